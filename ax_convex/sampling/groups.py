"""Choosing the group and the x together.

Each group offers its worthiest x, judged by the joint posterior, and the best offer gets the trial.
The worth is that of ``acquisition.py``, which is in the same units for every group.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats, Mask
from ax_convex.sampling.acquisition import OPENING_POINTS, GoalPlan
from ax_convex.sampling.plan import END_WEIGHT
from ax_convex.sampling.policy import first_best
from ax_convex.sampling.study import Study, check_ask

# With this many results a group has little left to borrow. Its own plan then chooses its x, which
# also gives the repeats that a certificate needs.
_RESULTS_TO_STAND_ALONE = 32
_DOUBT_POWER = 3  # of the variance, so that trials go where it is greatest


class Offer(NamedTuple):
    """``x`` is None if the group has nothing left to try."""

    worth: float
    x: float | None


class _MemberPlan(GoalPlan):
    """It needs no opening of its own, since the other groups have shown the shape."""

    @property
    def _informed(self) -> bool:
        return True

    def _worth(self, tried: Mask) -> Floats:
        if self.options.goal != "curve":
            return super()._worth(tried)
        before = self._variance()
        after = np.maximum(before - self._moves() ** 2, 0)
        weight = np.ones(len(before))
        weight[[0, -1]] = END_WEIGHT
        return (before**_DOUBT_POWER - after**_DOUBT_POWER) @ weight**_DOUBT_POWER

    def offer(self) -> Offer:
        x = self.outlook.x
        if not (usable := self._usable(x)).any():
            return Offer(0.0, None)
        tried = np.isin(x, self.x[self.repeatable])
        worth = np.where(usable, self._worth(tried) / self.cost(x), -1)
        best = self._untried_best(tried)
        chosen = best if best is not None and usable[best] else first_best(worth)
        return Offer(float(worth.max()), float(x[chosen]))


@dataclass
class Bidder:
    """One group: its own study, its estimate among the others, and the x that it waits for."""

    study: Study
    estimate: Estimate
    pending: Floats
    size: int
    whole: Study

    @property
    def load(self) -> float:
        """Its trials, with those under way."""
        pool = self.study.pool
        return len(self.pending) + (float(pool.count.sum()) / self.size if pool else 0)

    @cached_property
    def _plan(self) -> _MemberPlan | None:
        """None while there is no posterior to judge by."""
        pool = self.estimate.pool
        if self.estimate.member is None and (pool is None or len(pool) < 3):
            return None
        situation = self.study.situation(self.estimate, self.pending, self.size)
        situation, fit = replace(situation, costs=self.whole.costs or None), situation.estimate
        plan = _MemberPlan(fit.domain, fit.options, situation, self.study.resolution)
        for x in self.pending.tolist():
            plan.add(x)
        return plan

    @cached_property
    def offer(self) -> Offer:
        """A group that is fitted alone opens as one curve does, before any other is refined."""
        borrows, options = self.estimate.member is not None, self.study.options
        opened = borrows or self.load >= OPENING_POINTS
        offer = self._plan.offer() if opened and self._plan else Offer(np.inf, None)
        plain = options.policy == "auto" and options.noise != 0
        if borrows and plain and self.load < _RESULTS_TO_STAND_ALONE and offer.x is not None:
            return offer
        own = self.study.choose(self.pending, 1, self.size)
        return Offer(offer.worth, float(own[0]) if len(own) else None)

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
        index = open_to_it[first_best([bidders[index].offer.worth for index in open_to_it])]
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
