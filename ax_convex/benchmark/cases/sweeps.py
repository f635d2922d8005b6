"""Real sweeps: the test loss of a scikit-learn model against one setting, on random splits.

An evaluation is one split's loss, interpolated in log x, and the truth is the mean over the
splits. ``recipes.py`` says how the two built-in sets are measured.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ax_convex.benchmark.cases.recipes import SWEEP_SETS, measure_sweep
from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.stored import stored_runs
from ax_convex.benchmark.harness.studies import Random
from ax_convex.data.inputs import Floats


@dataclass(frozen=True)
class Sweep:
    """``losses`` has a row for each split, and a column for each setting."""

    settings: Floats
    losses: Floats

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.settings[0]), float(self.settings[-1])

    @property
    def best(self) -> float:
        return float(self.settings[self.losses.mean(axis=0).argmin()])

    def __call__(self, x: Any) -> Any:
        return np.interp(np.log(x), np.log(self.settings), self.losses.mean(axis=0))

    def evaluate(self, x: float, random: Random) -> float:
        split = self.losses[random.integers(len(self.losses))]
        return float(np.interp(np.log(x), np.log(self.settings), split))

    def regret(self, x: float) -> float:
        """As a share of the truth's range."""
        truth = self(self.settings)
        return float((self(x) - truth.min()) / np.ptp(truth))


@cache
def sweeps(source: str) -> dict[str, Sweep]:
    """A built-in set, or those of a file with the columns sweep, setting, split and loss."""
    if source in SWEEP_SETS:
        stored = stored_runs("measured_sweeps")
        tables = {
            name: np.array(stored.get((name,)) or measure_sweep(name))
            for name in SWEEP_SETS[source]
        }
        return {name: Sweep(rows[0], rows[1:]) for name, rows in tables.items()}
    table, found = read_table(Path(source), ["setting", "split", "loss"], ["sweep"]), {}
    for name, rows in table.groupby("sweep"):
        grid = rows.pivot_table("loss", "split", "setting")
        if grid.isna().any(axis=None) or grid.columns[0] <= 0:
            raise ValueError(f"Sweep {name!r} needs every split at every setting, all positive.")
        found[str(name)] = Sweep(grid.columns.to_numpy(float), grid.to_numpy())
    return found
