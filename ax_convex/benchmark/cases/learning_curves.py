"""Real learning curves, replayed.

A curve's truth is the weighted convex least-squares fit to its means. An evaluation at a size is
that truth plus one of the real errors at that size, drawn with replacement. So the noise is real,
and the truth is known and convex.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.studies import Measure, Random
from ax_convex.data.inputs import Floats
from ax_convex.fitting.least_squares import convex_least_squares

BUDGETS = (40, 200)


@dataclass(frozen=True)
class Replay:
    """For each size: the truth, the errors of the real runs, and their mean."""

    sizes: Floats
    values: Floats
    errors: list[Floats]
    means: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.interp(x, self.sizes, self.values)

    def measure(self, random: Random) -> Measure:
        def evaluate(x: Floats) -> Floats:
            rows = np.searchsorted(self.sizes, x)
            return self.values[rows] + [random.choice(self.errors[row]) for row in rows]

        return evaluate


@cache
def replays(path: str, column: str = "y") -> dict[str, Replay]:
    """From a file with the columns curve, x and y, and many runs at each x."""
    table, found = (
        read_table(Path(path), ["x", column], ["curve"]).rename(columns={column: "y"}),
        {},
    )
    if not (np.isfinite(table[["x", "y"]].to_numpy()).all() and (table.x > 0).all()):
        raise ValueError("Every size x must be positive, and every y finite.")
    for name, rows in table.groupby("curve"):
        runs = [group.to_numpy() for _, group in rows.groupby("x").y]
        if len(runs) < 3 or min(map(len, runs)) < 2:
            raise ValueError(f"Curve {name!r} needs three or more sizes, with repeats at each.")
        means, variance = (np.array([f(run) for run in runs]) for f in (np.mean, np.var))
        weight = np.array([len(run) for run in runs]) / (variance + 1e-6 * variance.max() + 1e-100)
        sizes = np.unique(rows.x)
        errors = [run - run.mean() for run in runs]
        found[str(name)] = Replay(sizes, convex_least_squares(sizes, means, weight), errors, means)
    return found
