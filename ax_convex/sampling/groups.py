"""Choosing the group and the x together.

Each group offers the x that is expected to cut its own loss most, judged by the joint posterior,
and the best offer gets the trial. The losses are in the same units for every group.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.curve.decision import Decision
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.sampling.policy import first_best
from ax_convex.sampling.steered import OPENING_POINTS, SteeredPlan
from ax_convex.sampling.study import Study, check_ask

# With this many results a group has little left to borrow. Its own plan then chooses its x, which
# also gives the repeats that a certificate needs.
_RESULTS_TO_STAND_ALONE = 32


class Bid(NamedTuple):
    """``x`` is None if the group has nothing left to try."""

    gain: float
    x: float | None


@dataclass
class Bidder:
    """One group: its own study, its estimate among the others, and the x that it waits for."""

    study: Study
    estimate: Estimate
    pending: Floats
    size: int
    whole: Study
    decision: Decision | None = None

    @property
    def load(self) -> float:
        """The number of the group's trials, including those under way."""
        pool = self.study.pool
        return len(self.pending) + (float(pool.count.sum()) / self.size if pool else 0)

    @cached_property
    def _plan(self) -> SteeredPlan | None:
        """None while there is no posterior to judge by."""
        pool = self.estimate.pool
        if self.estimate.member is None and (pool is None or len(pool) < 3):
            return None
        situation = self.study.situation(self.estimate, self.pending, self.size)
        situation = replace(situation, costs=self.whole.costs or None, decision=self.decision)
        fit = situation.estimate
        plan = SteeredPlan(fit.domain, fit.options, situation, self.study.resolution)
        for x in self.pending.tolist():
            plan.add(x)
        return plan

    @cached_property
    def offer(self) -> Bid:
        """A group that is fitted alone opens as one curve does, before any other is refined."""
        borrows, options = self.estimate.member is not None, self.study.options
        gain = np.inf
        if (borrows or self.load >= OPENING_POINTS) and self._plan:
            offer = self._plan.offer()
            plain = options.policy == "auto" and options.noise != 0
            if offer and borrows and plain and self.load < _RESULTS_TO_STAND_ALONE:
                return Bid(*offer)
            gain = offer.gain if offer else 0.0
        own = self.study.choose(self.pending, 1, self.size, self.decision)
        return Bid(gain, float(own[0]) if len(own) else None)

    def add(self, x: float) -> None:
        if plan := vars(self).get("_plan"):
            plan.add(x)
        self.pending = np.append(self.pending, x)
        vars(self).pop("offer", None)


def choose_among(bidders: Sequence[Bidder], pending: Floats, count: int) -> list[tuple[int, float]]:
    """The next trials, each as the index of a bidder and an x; fewer if none has more to try.

    Args:
        pending: The x that any group waits for, bidding or not.
    """
    check_ask(count)
    whole, chosen = bidders[0].whole, []
    # 1. Until the shape has shown, the groups take turns along the design of one curve.
    if _is_opening(whole):
        for x in whole.choose(pending, count, bidders[0].size).tolist():
            chosen.append((index := first_best([-bidder.load for bidder in bidders]), x))
            bidders[index].add(x)
    # 2. After that, each trial goes to the best offer. Of equal offers, the least tried wins.
    while len(chosen) < count:
        open_to_it = [index for index, bidder in enumerate(bidders) if bidder.offer.x is not None]
        if not open_to_it:
            break
        open_to_it.sort(key=lambda index: bidders[index].load)
        index = open_to_it[first_best([bidders[index].offer.gain for index in open_to_it])]
        x = bidders[index].offer.x
        assert x is not None
        chosen.append((index, x))
        bidders[index].add(x)
    return chosen


def _is_opening(whole: Study) -> bool:
    options, pool = whole.options, whole.pool
    if not options.pooled or options.policy != "auto":
        return False
    return pool is None or pool.count.sum() < OPENING_POINTS * options.replicates or len(pool) < 2
