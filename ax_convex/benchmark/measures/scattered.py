"""The fit alone, on scattered points, against pyGAM's convex spline."""

from __future__ import annotations

import contextlib
import io
import warnings

import numpy as np

from ax_convex.benchmark.cases.curves import CURVE_SETS, SCORE_POINTS, curve_named, sup_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import geometric_mean, random_for
from ax_convex.curve.fit import fit_convex

POINTS, SD = 80, 0.05


def run_once(name: str, seed: int) -> list[float]:
    """Our sup error and pyGAM's, over the range of the data. Neither is told the noise."""
    from pygam import LinearGAM, s

    truth, random = curve_named(name), random_for(name, seed)
    x = random.random(POINTS)
    y, at = random.normal(truth(x), SD), SCORE_POINTS.clip(x.min(), x.max())
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        spline = LinearGAM(s(0, constraints="convex")).gridsearch(x[:, None], y, progress=False)
        return [sup_error(fit, truth, at) for fit in (fit_convex(x, y), spline.predict)]


def run_scattered(harness: Harness, curves: str, seeds: int | None) -> None:
    seeds, names = seeds or (1 if harness.quick else 9), CURVE_SETS[curves]
    jobs = [(name, seed) for name in names for seed in range(seeds)]
    runs = np.array(list(harness.run(f"scattered-{curves}", run_once, jobs).values()))
    ours, theirs = np.median(runs.reshape(len(names), seeds, 2), axis=1).T
    ratio = ours / theirs
    lost = [f"{name} {value:.2f}" for name, value in zip(names, ratio, strict=True) if value > 1]
    print_table(
        f"Sup error on {POINTS} scattered points at SD {SD}, median of {seeds} seeds",
        ["ours", "pyGAM", "ratio", "curves that we lose"],
        [[*map(geometric_mean, (ours, theirs, ratio)), ", ".join(lost)]],
    )
