"""Every method of the accuracy suite, by name."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from ax_convex.benchmark.cases.curves import Function
from ax_convex.benchmark.harness.studies import Random, noisy
from ax_convex.benchmark.rivals.designs import (
    Method,
    anchored_design,
    average_learner,
    dyadic_design,
    fixed_design,
    gp_design,
    warped_gp,
)
from ax_convex.curve.curve import Curve
from ax_convex.sampling.sampler import SecantSampler


def sequential(
    truth: Function,
    sd: float,
    budgets: Sequence[int],
    random: Random,
    batch: int = 1,
    **options: Any,
) -> Iterator[Curve]:
    """``SecantSampler``, told the noise unless the options say otherwise."""
    sampler, spent = SecantSampler(**{"noise": sd, **options}), 0
    for budget in budgets:
        while spent < budget:
            x = sampler.ask(min(batch, budget - spent))
            sampler.tell(x, noisy(truth, x, sd, random))
            spent += len(x)
        yield sampler.curve()


def in_ten_batches(
    truth: Function, sd: float, budgets: Sequence[int], random: Random
) -> Iterator[Curve]:
    for budget in budgets:
        yield from sequential(truth, sd, [budget], random, batch=-(-budget // 10))


RIVALS: dict[str, Method] = {
    "passive": partial(fixed_design, dyadic_design),
    "anchored": partial(fixed_design, anchored_design),
    "gp_rbf": partial(gp_design, "rbf"),
    "gp_matern": partial(gp_design, "matern"),
    "warped_gp": warped_gp,
    "average_learner": average_learner,
    "paper": partial(sequential, policy="paper"),
    "paper_practical": partial(sequential, policy="paper_practical"),
}
OURS: dict[str, Method] = {
    "ours": sequential,
    "ours_unknown_noise": partial(sequential, noise=None),
    "ours_in_batches": in_ten_batches,
}
# Our estimator without our design, to part the two.
HALF_OURS: dict[str, Method] = {
    "anchored_our_estimator": partial(fixed_design, anchored_design, estimator="auto"),
}
METHODS = RIVALS | HALF_OURS | OURS
