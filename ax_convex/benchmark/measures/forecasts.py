"""Forecasts past the bounds, on real learning curves and on published scaling curves."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from ax_convex.benchmark.cases.learning_curves import replays
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.studies import random_for
from ax_convex.benchmark.rivals.power_law import power_law
from ax_convex.curve.fit import fit_convex

_AHEAD, _RUNS = 8, 5
_CALLS: dict[str, dict[str, Any]] = {
    "no options": {},
    "monotone and y_range": {"monotone": "decreasing", "y_range": (0, None)},
}
_IMAGES = "IC"


def learning_run(path: str, name: str, call: str, seed: int) -> list[float]:
    """At the largest size: our error and the power law's, whether the band holds, and its width.

    The runs are real, and the truth is the mean of all those at that size.
    """
    replay, random = replays(path)[name], random_for(name, seed)
    seen, last = np.flatnonzero(replay.sizes <= replay.sizes[-1] / _AHEAD), replay.sizes[-1:]
    x = np.repeat(replay.sizes[seen], _RUNS)
    y = np.concatenate([replay.means[i] + random.choice(replay.errors[i], _RUNS) for i in seen])
    curve, truth = fit_convex(x, y, **_CALLS[call]), replay.means[-1]
    (lower, upper), fall = curve.credible_band(last[0]), np.ptp(replay.means)
    # The rival weighs its runs, or not, as serves it better over all curves.
    errors = [
        abs(fit(last)[0] - truth) / fall
        for fit in (curve, power_law(x, y, floor=True), power_law(x, y, floor=True, weighted=True))
    ]
    return [*errors, float(lower <= truth <= upper), (upper - lower) / 2 / fall]


@cache
def scaling_curves(path: str) -> dict[str, pandas.DataFrame]:
    table = read_table(Path(path), ["x", "y", "train"], ["domain", "curve"])
    if not (np.isfinite(values := table[["x", "y"]].to_numpy()) & (values > 0)).all():
        raise ValueError("Every x and y must be positive and finite.")
    curves = {
        f"{domain}: {name}": rows for (domain, name), rows in table.groupby(["domain", "curve"])
    }
    for name, rows in curves.items():
        if set(rows.train) != {0, 1}:
            raise ValueError(f"Curve {name!r} needs rows with train 1 to fit, and 0 to score.")
    return curves


def scaling_run(path: str, name: str, call: str) -> list[float]:
    """The published score, of ours, the power law and the last value; and the share in the band."""
    rows = scaling_curves(path)[name].sort_values("x")
    (x, y), (ahead, truth) = (rows[rows.train == part][["x", "y"]].to_numpy().T for part in (1, 0))
    curve = fit_convex(x, y, **_CALLS[call])
    forecasts = curve(ahead), power_law(x, y, floor=True)(ahead), y[-1]
    scores = [np.sqrt(np.mean(np.log(np.maximum(f, 1e-9) / truth) ** 2)) for f in forecasts]
    lower, upper = curve.credible_band(ahead)
    return [*scores, np.mean((lower <= truth) & (truth <= upper))]


def run_forecasts(harness: Harness, learning: str, scaling: str, seeds: int | None) -> None:
    if learning:
        _learning_table(harness, learning, seeds or (1 if harness.quick else 5))
    if scaling:
        _scaling_table(harness, scaling)


def _learning_table(harness: Harness, path: str, seeds: int) -> None:
    names, rows = list(replays(path)), []
    for index, call in enumerate(_CALLS):
        jobs = [(path, name, call, seed) for name in names for seed in range(seeds)]
        found = np.array(list(harness.run(f"forecasts-{index}", learning_run, jobs).values()))
        ours, *rivals = found[:, :3].reshape(len(names), seeds, -1).mean(axis=1).T
        rival = min(rivals, key=np.mean)
        cells = ours.mean(), rival.mean(), f"{ours.mean() / rival.mean():.2f}", np.sum(ours > rival)
        rows.append([call, *cells, f"{found[:, 3].mean():.0%}", f"{np.median(found[:, 4]):.2f}"])
    header = [
        "call",
        "our error",
        "a power law's",
        "ratio",
        "curves lost",
        "band holds",
        "half-width",
    ]
    title = f"At {_AHEAD} times the last size, as shares of the whole fall, over {seeds} seeds"
    print_table(title, header, rows)


def _scaling_table(harness: Harness, path: str) -> None:
    jobs = [(path, name, call) for call in _CALLS for name in scaling_curves(path)]
    cells: dict[tuple[str, Any], list[Any]] = {}
    for (_, name, call), run in harness.run("forecasts-scaling", scaling_run, jobs).items():
        cells.setdefault(
            ("images" if str(name).startswith(_IMAGES) else "others", call), []
        ).append(run)
    rows = []
    for (kind, call), runs in sorted(cells.items()):
        *scores, inside = np.mean(runs, axis=0)
        rows.append([f"{len(runs)} {kind}", call, *scores, f"{inside:.0%}"])
    header = ["curves", "call", "ours", "a power law", "the last value", "within the band"]
    print_table("The root mean square error in log y, as a mean over scaling curves", header, rows)
