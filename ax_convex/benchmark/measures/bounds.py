"""The size of the certified bound, and the trials that a certified tolerance takes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ax_convex.benchmark.cases.curves import CURVE_SETS, curve_named, sup_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import geometric_mean, random_for
from ax_convex.curve.curve import certificate_of
from ax_convex.sampling.sampler import SecantSampler

SD, BUDGETS, TOLERANCES = 0.05, (60, 2000), (0.1, 0.03)
_GROWTH, _MOST_TRIALS = 0.05, 1_000_000
VARIANTS: dict[str, dict[str, Any]] = {
    "noise stated": {"noise": SD},
    "noise stated, minimax": {"noise": SD, "estimator": "minimax"},
    "noise='constant'": {"noise": "constant"},
    "noise=None": {},
    "Algorithm 2": {"noise": SD, "policy": "paper"},
}


def run_once(variant: str, name: str, seed: int) -> list[float]:
    """The bound at each budget, the true error at the last, and the trials for each tolerance.

    Looks come as the data grow by a twentieth.
    """
    truth, random = curve_named(name), random_for(name, seed)
    sampler, spent = SecantSampler(**VARIANTS[variant]), 0
    bounds, needed = [], dict.fromkeys(TOLERANCES, np.inf)
    while spent < BUDGETS[-1] or (np.isinf(needed[TOLERANCES[-1]]) and spent < _MOST_TRIALS):
        batch = 1 + int(_GROWTH * spent)
        batch = min([batch, *(budget - spent for budget in BUDGETS if budget > spent)])
        sampler.tell(x := sampler.ask(batch), random.normal(truth(x), SD))
        spent += batch
        curve = sampler.curve()
        if spent in BUDGETS:
            bounds.append(curve.error_bound)
        if spent == BUDGETS[-1]:
            bounds.append(sup_error(curve, truth))
        for tolerance in TOLERANCES:
            if np.isinf(needed[tolerance]) and certificate_of(curve).is_within(tolerance):
                needed[tolerance] = spent
    return [*bounds, *needed.values()]


def run_bounds(harness: Harness, curves: str, seeds: int | None) -> None:
    seeds, names = seeds or (1 if harness.quick else 3), CURVE_SETS[curves]
    variants = list(VARIANTS)[:3] if harness.quick else list(VARIANTS)
    jobs = [
        (variant, name, seed) for variant in variants for name in names for seed in range(seeds)
    ]
    runs = np.array(list(harness.run(f"bounds-{curves}", run_once, jobs).values()))
    medians = np.median(runs.reshape(len(variants), len(names), seeds, -1), axis=2)
    rows = []
    for variant, cells in zip(variants, medians, strict=True):
        *sizes, loose, tight = map(geometric_mean, cells.T)
        rows.append([variant, *sizes, f"{loose:,.0f}", f"{tight:,.0f}"])
    header = [f"bound at {budget:,}" for budget in BUDGETS] + [f"true error at {BUDGETS[-1]:,}"]
    header += [f"trials for {tolerance}" for tolerance in TOLERANCES]
    print_table(f"At SD {SD}, geometric mean over the {curves} curves", ["options", *header], rows)
