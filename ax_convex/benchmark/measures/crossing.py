"""``goal="crossing"`` against a GP with the straddle rule, and against Robbins-Monro.

The level lies half-way down the curve, and the crossing sought is on its higher side. Every
method is told which way the curve crosses there.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from ax_convex.benchmark.cases.curves import SCORE_POINTS, Function, curve_named
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import (
    FIRST_SEED,
    Measure,
    answers,
    as_chance,
    gaussian,
    holds,
    random_for,
    spend,
)
from ax_convex.benchmark.rivals.designs import PooledGP
from ax_convex.sampling.sampler import SecantSampler

LEVEL, SD, TRIALS = 0.5, 0.05, 50
_GRID = np.linspace(0, 1, 257)
_GP_OPENING, _GP_REFIT = 6, 1.2  # even points, and the growth of the data between fits
# Robbins-Monro steps by gain / n^power, and averages all but its first part. These were the
# best of a small search on the development curves, for Gaussian and for binary results.
_GAIN, _POWER, _DISCARDED = 0.6, 0.9, {False: 0.15, True: 0.4}


class Search(NamedTuple):
    """A curve that falls through the level, and how it is measured."""

    truth: Function
    measure: Measure
    binary: bool

    @property
    def true_x(self) -> float:
        values = self.truth(SCORE_POINTS)
        below = int(np.argmax(values <= LEVEL))
        return float(np.interp(LEVEL, values[[below, below - 1]], SCORE_POINTS[[below, below - 1]]))


def ours(search: Search, goal: bool = True, shape: str = "convex") -> list[float]:
    aim = {"goal": "crossing", "level": LEVEL, "direction": "decreasing"} if goal else {}
    sampler = SecantSampler(shape=shape, noise="binary" if search.binary else None, **aim)  # type: ignore[arg-type]
    spend(sampler, search.measure, TRIALS)
    curve = sampler.curve()
    for found in curve.crossing(LEVEL):
        if found.direction == "decreasing":
            return [found.x, holds(found.x_credible, search.true_x), np.ptp(found.x_credible)]
    return [0.0 if curve(0) < LEVEL else curve.optimum().x, False, 1.0]


def straddle(search: Search) -> list[float]:
    """Bryan et al. (2005): sample where 1.96 SD most exceeds the distance to the level."""
    x = np.linspace(0, 1, _GP_OPENING)
    y, fitted = search.measure(x), 0
    while True:
        if len(x) >= _GP_REFIT * fitted or len(x) == TRIALS:
            model, fitted = PooledGP("matern", x, y, None), len(x)
            mean, covariance = model(_GRID), model.covariance(_GRID)
        falling = slice(int(mean.argmin()) + 1)
        if len(x) == TRIALS:
            lowest = np.minimum.accumulate(mean[falling])
            return [float(np.interp(-LEVEL, -lowest, _GRID[falling]))]
        score = 1.96 * np.sqrt(covariance.diagonal().clip(0)) - np.abs(mean - LEVEL)
        best = int(score[falling].argmax())
        x, y = np.append(x, _GRID[best]), np.append(y, search.measure(_GRID[[best]]))
        gain = covariance[best] / (covariance[best, best] + model.noise_variance)
        mean, covariance = (
            mean + gain * (y[-1] - mean[best]),
            covariance - np.outer(gain, covariance[best]),
        )


def _robbins_monro(search: Search) -> list[float]:
    path = [0.25]
    for step in range(1, TRIALS + 1):
        excess = search.measure(np.array(path[-1:]))[0] - LEVEL
        path.append(float(np.clip(path[-1] + _GAIN * excess / step**_POWER, 0, 1)))
    return [float(np.mean(path[int(_DISCARDED[search.binary] * TRIALS) :]))]


METHODS: dict[str, Callable[[Search], list[float]]] = {
    "goal='crossing'": ours,
    "goal='curve'": partial(ours, goal=False),
    "GP with the straddle rule": straddle,
    "Robbins-Monro with averaging": _robbins_monro,
}


def run_once(method: str, binary: bool, seed: int) -> list[float]:
    """The miss of the level over the limit, and for us whether the interval holds and its width."""
    curve, random = curve_named(f"random-{seed}"), random_for("crossing", seed)
    falling = curve if curve(0) > curve(1) else lambda x: curve(1 - x)
    truth = as_chance(falling) if binary else falling
    measure = answers(truth, random) if binary else gaussian(truth, SD, random)
    return scored(METHODS[method], Search(truth, measure, binary))


def scored(method: Callable[[Search], list[float]], search: Search) -> list[float]:
    x, *interval = method(search)
    limit = (0.5 if search.binary else SD) / np.sqrt(TRIALS)
    return [float((search.truth(x) - LEVEL) / limit), *map(float, interval)]


def run_crossing(harness: Harness, curves: str, runs: int | None) -> None:
    compare(harness, "crossing", run_once, METHODS, curves, runs)


def compare(
    harness: Harness,
    name: str,
    job: Callable[[str, bool, int], list[float]],
    methods: Collection[str],
    curves: str,
    runs: int | None,
) -> None:
    runs, first = runs or (2 if harness.quick else 48), FIRST_SEED[curves]
    cases = [(method, binary) for binary in (False, True) for method in methods]
    jobs = [(*case, seed) for seed in range(first, first + runs) for case in cases]
    results, rows = harness.run(name, job, jobs), []
    for case in cases:
        found = np.array([run for key, run in results.items() if key[:2] == case])
        interval = ["", ""]
        if found.shape[1] > 1:
            interval = [f"{found[:, 1].mean():.0%}", f"{np.median(found[:, 2]):.3f}"]
        miss = f"{np.sqrt(np.mean(found[:, 0] ** 2)):.2f}"
        typical = f"{np.median(np.abs(found[:, 0])) / 0.6745:.2f}"
        rows.append(["binary" if case[1] else "Gaussian", case[0], miss, typical, *interval])
    header = ["noise", "method", "miss", "from the median", "interval holds", "its width"]
    print_table(f"Root mean square miss over SD / sqrt({TRIALS}), on {runs} curves", header, rows)
