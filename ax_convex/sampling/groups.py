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

from ax_convex.curve.loss import Loss
from ax_convex.data.inputs import Floats
from ax_convex.posterior.draws import Draws
from ax_convex.sampling.design import Design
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
    """One group: its own study, its draws among the others, and the x that it waits for."""

    study: Study
    draws: Draws
    pending: Floats
    size: int
    whole: Study
    loss: Loss | None = None

    @cached_property
    def _plan(self) -> SteeredPlan:
        design = self.study.design(self.draws, self.pending, self.size)
        return SteeredPlan(replace(design, costs=self.whole.costs or None), self.loss)

    @property
    def design(self) -> Design:
        return self._plan.design

    @cached_property
    def offer(self) -> Bid:
        """A group that is fitted alone opens as one curve does, before any other is refined."""
        design, options, gain = self.design, self.study.options, np.inf
        opens = design.start is not None or (options.is_cautious and _is_opening(self.whole))
        stands = design.trials >= OPENING_POINTS and len(design.pool or ()) >= 3
        if (self.draws.pooled or stands) and not opens:
            offer = self._plan.offer()
            plain = options.policy == "auto" and options.noise != 0
            if offer and self.draws.pooled and plain and design.trials < _RESULTS_TO_STAND_ALONE:
                return Bid(*offer)
            gain = offer.gain if offer else 0.0
        own = self.study.choose(design.pending, 1, self.size, self.loss)
        return Bid(gain, float(own[0]) if len(own) else None)

    def add(self, x: float) -> None:
        self._plan.add(x)
        vars(self).pop("offer", None)


def choose_among(bidders: Sequence[Bidder], pending: Floats, count: int) -> list[tuple[int, float]]:
    """The next trials, each as the index of a bidder and an x; fewer if none has more to try.

    Args:
        pending: The x that any group waits for, bidding or not.
    """
    check_ask(count)
    whole, chosen = bidders[0].whole, []
    # 1. Until the shape has shown, the groups take turns along the design of one curve. Under
    #    ``start`` or ``max_step``, each opens by itself instead.
    if _is_opening(whole) and not whole.options.is_cautious:
        for x in whole.choose(pending, count, bidders[0].size).tolist():
            chosen.append((index := first_best([-bidder.design.trials for bidder in bidders]), x))
            bidders[index].add(x)
    # 2. After that, each trial goes to the best offer. Of equal offers, the least tried wins.
    while len(chosen) < count:
        open_to_it = [index for index, bidder in enumerate(bidders) if bidder.offer.x is not None]
        if not open_to_it:
            break
        open_to_it.sort(key=lambda index: bidders[index].design.trials)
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
