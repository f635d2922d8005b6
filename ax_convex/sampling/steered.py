"""Choosing each trial for the greatest expected cut in the goal's loss, over its cost.

``curve/loss.py`` has the losses, and ``lookahead.py`` the expectation. Two rules stand beside that:

1. A study opens with five spread settings, since a posterior from fewer is little but its prior.
   Results at any five settings will do in their place.
2. It passes up every other turn on which no trial promises any gain. If the curve may be certified,
   it also passes up every fourth turn of a long study, so that the certified band keeps shrinking.

Under ``max_step`` it opens with three settings within reach, and passes up no turn. A setting out
of reach has its gain divided by the trials that it takes to get there. If it wins, the trial is a
step toward it. No trial goes beyond a result that is surely past the level, or a limit.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.checks.diagnosis import SURE
from ax_convex.curve.loss import CurveError, Loss, Miss
from ax_convex.curve.regret import Regret
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.sampling.design import Design
from ax_convex.sampling.lookahead import Beliefs, gains_of
from ax_convex.sampling.policy import first_best
from ax_convex.sampling.reach import Reach

_OPENING = np.array([0, 1, 0.5, 0.25, 0.75])
OPENING_POINTS = len(_OPENING)
_CAUTIOUS_OPENING_POINTS = 3
_AS_GOOD_AS_TRIED = 1 / 16  # the distance from a setting within which no opening point is needed
_LONG_STUDY, _CERTIFICATE_TURN = 64, 4
_EVEN = np.linspace(0, 1, 33)
_MOST_TRIED = 40  # settings with results that stay candidates, with the middles between them
_QUANTILES = np.linspace(0.05, 0.95, 13)
# One noisy result seldom changes a decision, where several would. So a trial is valued as the first
# of a run of repeats, whose length is this share of the results so far.
_LOOK_AHEAD = 0.2


class Offer(NamedTuple):
    """The best candidate, and its expected gain over its cost."""

    gain: float
    x: float


def candidates(tried: Floats, domain: Domain, answers: Floats) -> Floats:
    """An even grid, the nearer settings tried with their middles, and likely answers."""
    likely = np.quantile(domain.to_unit(answers), _QUANTILES, method="nearest")
    distance = np.abs(domain.to_unit(tried)[:, None] - likely).min(axis=1)
    tried = tried[np.sort(np.argsort(distance.round(9), kind="stable")[:_MOST_TRIED])]
    middles = domain.between(tried[:-1], tried[1:])
    # On a binary grid, a choice survives rounding in y, and can be repeated.
    step = 2.0 ** np.floor(np.log2(max(np.diff(likely).max() / 2, 2.0**-40)) + 0.01)
    step = min(step, 2.0 ** np.floor(np.log2(max(np.median(np.diff(likely)), step / 16)) + 0.01))
    spread = domain.from_unit(np.append(_EVEN, np.round(likely / step + 1e-6) * step))
    every = np.concatenate([tried, middles[~np.isnan(middles)], *domain.bracket(spread)])
    # Of two that only rounding parts, keep the one that was tried.
    return every[np.unique(domain.to_unit(every).round(13), return_index=True)[1]]


class SteeredPlan:
    """A plan for one ask.

    Args:
        loss: If other curves bear on the best x too. Otherwise it is that of the goal.
    """

    def __init__(self, design: Design, loss: Loss | None = None) -> None:
        draws, self.design = design.draws, design
        by_goal = {"curve": CurveError([draws]), "crossing": Miss([draws])}
        self.loss = loss or by_goal.get(draws.options.goal) or Regret.of(draws)
        self.axis = draws.domain.on_its_own_scale if loss else draws.domain

    def add(self, x: float) -> None:
        """Count a result at x as on its way."""
        self.design = self.design.plus(x)

    def next_point(self) -> float | None:
        """None to pass up the turn."""
        data, turn = self.design.draws.data, int(self.design.trials)
        too_few = data.pool is None or len(data.pool) < 2 or data.pool.count.sum() < 3
        if reach := self.design.reach:
            if too_few or len(self.design.tried) < _CAUTIOUS_OPENING_POINTS:
                return self._furthest_within(reach)
            return offer.x if (offer := self.offer()) else None
        if (opening := self._opening()) is not None or too_few:
            return opening
        may_certify = data.inferred or not data.options.beyond_the_theorem
        if may_certify and turn >= _LONG_STUDY and turn % _CERTIFICATE_TURN == 0:
            return None
        offer = self.offer()
        return offer.x if offer and (offer.gain > 0 or turn % 2) else None

    def _opening(self) -> float | None:
        design, taken = self.design, self.axis.to_unit(self.design.taken)
        if len(taken) - len(design.avoided) >= OPENING_POINTS:
            return None
        x = self.axis.snap(self.axis.from_unit(_OPENING))
        distance = np.abs(self.axis.to_unit(x)[:, None] - taken).min(axis=1, initial=1.0)
        return next(iter(x[distance > _AS_GOOD_AS_TRIED].tolist()), None)

    def _furthest_within(self, reach: Reach) -> float | None:
        """The setting within reach that is furthest from those taken; of two such, the lower."""
        design, axis = self.design, reach.domain
        if not len(design.taken):
            return float(reach.anchors[0])
        x = np.unique(reach.toward(axis.snap(reach.hull(axis).from_unit(_EVEN))))
        if not len(x := x[design.allows(x) & ~np.isin(x, design.avoided)]):
            return None
        distance = np.abs(axis.to_unit(x)[:, None] - axis.to_unit(design.taken)).min(axis=1)
        return float(x[first_best(distance)])

    def offer(self) -> Offer | None:
        """None if no candidate may be tried."""
        design, x = self.design, self._candidates
        step, cost = design.toward(x), design.cost(x)
        # A step that is pending, or has failed, opens no ground beyond it.
        is_barred = (step != x) & np.isin(step, np.append(design.taken, design.draws.data.crashed))
        if not (allowed := design.allows(x) & ~is_barred).any():
            return None
        pending = np.abs(x - design.pending[:, None]).argmin(axis=1)
        beliefs = self._beliefs.expecting(np.bincount(pending, minlength=len(x)))
        tried, repeats = np.isin(x, design.tried), 1 + _LOOK_AHEAD * design.trials
        gains = gains_of(self.loss, beliefs, x, tried, repeats)
        trials = design.reach.trials_to(x) if design.reach else 1
        gains = np.where(allowed, gains / (cost * trials), -np.inf)
        if gains.max() > 0:
            return Offer(float(gains.max()), float(step[first_best(gains)]))
        distance = np.abs(x - np.quantile(self._answers, 0.5, method="lower"))
        return Offer(0.0, float(step[np.where(allowed, distance, np.inf).argmin()]))

    @cached_property
    def _answers(self) -> Floats:
        return self.loss.answers()

    @cached_property
    def _candidates(self) -> Floats:
        data = self.design.draws.data
        tried = np.union1d(data.pool.x if data.pool else [], data.far_worse[0])
        x = candidates(tried, self.axis, self._answers)
        if self.design.reach is None:
            return x
        x, past = np.union1d(x, self.design.reach.edges), self.loss.chance_past(tried) > SURE
        if past.all():
            return x
        low = tried[past & (tried < tried[~past].min())].max(initial=-np.inf)
        high = tried[past & (tried > tried[~past].max())].min(initial=np.inf)
        return x[(low <= x) & (x <= high)]

    @cached_property
    def _beliefs(self) -> Beliefs:
        """The draws at the candidates, before any pending result is allowed for."""
        return Beliefs.of(self.loss, self._candidates, self.design.size)
