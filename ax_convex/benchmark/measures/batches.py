"""Three simulated batches of eight arms and a status quo, whose levels may drift."""

from __future__ import annotations

import numpy as np

from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_FIT_SEED, holds, random_for
from ax_convex.curve.fit import fit_convex

_BOUNDS, _STATUS_QUO, _BEST, _SEM = (2.0, 16.0), 5.0, 8.0, 0.02
_STEADY, _DRIFTING = (1.0, 1.0, 1.0), (1.0, 0.9, 0.95)
_CASES = {
    "steady, as blocks": (_STEADY, True),
    "steady, with no blocks": (_STEADY, False),
    "drifting by 10%, as blocks": (_DRIFTING, True),
    "drifting by 10%, with no blocks": (_DRIFTING, False),
}


def run_once(name: str, seed: int) -> list[float]:
    """The length of the optimum's interval, and whether it and that of the best value hold.

    Each batch has one arm at random in each eighth of the range.
    """
    (levels, blocked), random = _CASES[name], random_for("batches", seed)
    arms = np.interp((np.arange(8) + random.random((3, 8))) / 8, [0, 1], _BOUNDS)
    x, block = np.column_stack([arms, np.full(3, _STATUS_QUO)]).ravel(), np.repeat(range(3), 9)
    y = random.normal(np.take(levels, block) * 3 * x / _BEST * np.exp(1 - x / _BEST), _SEM)
    blocks = block if blocked else None
    best = fit_convex(x, y, _SEM, bounds=_BOUNDS, block=blocks, shape="auto").optimum(maximize=True)
    held = holds(best.x_credible, _BEST), holds(best.value_credible, 3 * float(np.mean(levels)))
    return [float(np.ptp(best.x_credible)), *held]


def run_batches(harness: Harness, curves: str, runs: int | None) -> None:
    first = FIRST_FIT_SEED[curves]
    seeds = range(first, first + (runs or (4 if harness.quick else 60)))
    found = harness.run("batches", run_once, [(name, seed) for name in _CASES for seed in seeds])
    rows = []
    for name in _CASES:
        length, *held = np.transpose([found[name, seed] for seed in seeds])
        rows.append([name, float(np.median(length)), *(f"{each.mean():.0%}" for each in held)])
    print_table(
        "The optimum's interval", ["batches", "median length", "holds", "its value's"], rows
    )
