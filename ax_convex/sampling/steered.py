"""Choosing each trial for the greatest expected cut in the goal's loss, over its cost.

``goals.py`` has the losses, and ``lookahead.py`` the expectation. Three rules stand beside that:

1. A study opens with five points of the secant sampler's tree, since a posterior from fewer is
   little but its prior. Results at any five settings will do in their place.
2. In a long study, every fourth trial goes to the whole curve, so that the certified band keeps
   shrinking. If no trial promises any gain, they alternate between that and the answer itself.
3. A setting whose trials keep crashing is stepped around, since a crash says nothing of the curve.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask
from ax_convex.sampling.goals import Goal, goal_of
from ax_convex.sampling.lookahead import Beliefs
from ax_convex.sampling.policy import first_best
from ax_convex.sampling.secant import SecantPlan

OPENING_POINTS = 5
_RESULTS_FOR_GOAL_ALONE, _CURVE_TURN = 64, 4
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


class SteeredPlan(SecantPlan):
    """The secant plan that it extends keeps the design, and chooses under the three rules."""

    @cached_property
    def _goal(self) -> Goal:
        return goal_of(self.situation.estimate, self.situation.decision)

    @cached_property
    def _answers(self) -> Floats:
        return self._goal.answers()

    @cached_property
    def _candidates(self) -> Floats:
        estimate = self.situation.estimate
        axis = self.domain.on_its_own_scale if self.situation.decision else self.domain
        tried = np.union1d(estimate.pool.x if estimate.pool else [], estimate.far_worse.x)
        return candidates(tried, axis, self._answers)

    @cached_property
    def _beliefs(self) -> Beliefs:
        """The draws at the candidates, before any pending result is allowed for."""
        beliefs = self._goal.beliefs(self._candidates)
        return Beliefs(beliefs.draws, beliefs.noise / self.situation.size)

    @cached_property
    def _pending(self) -> list[float]:
        return []

    def add(self, x: float) -> None:
        super().add(x)
        self._pending.append(x)

    def next_point(self) -> float | None:
        pool, results = self.situation.pool, int(self.evaluations) // self.situation.size
        if pool and len(pool) >= OPENING_POINTS:  # the posterior judges whether a bound is worth it
            bounds = self.domain.lower, self.domain.upper
            self.opening = [x for x in self.opening if x not in bounds or x in pool.x]
        if self.opening or (results >= _RESULTS_FOR_GOAL_ALONE and results % _CURVE_TURN == 0):
            return super().next_point()
        if len(self.x) - len(self.avoided) < OPENING_POINTS and self.width.any():
            return float(self.middle[first_best(self.width / self.middle_cost)])
        if pool is None or pool.count.sum() < 3 or len(pool) < 2:
            return super().next_point()
        offer = self.offer()
        return offer.x if offer and (offer.gain > 0 or results % 2) else super().next_point()

    def offer(self) -> Offer | None:
        """None if no candidate may be tried."""
        x = self._candidates
        if not (usable := self._usable(x)).any():
            return None
        pending = np.abs(x - np.array(self._pending)[:, None]).argmin(axis=1)
        beliefs = self._beliefs.expecting(np.bincount(pending, minlength=len(x)))
        tried = np.isin(x, self.x[self.repeatable])
        repeats = 1 + _LOOK_AHEAD * self.evaluations / self.situation.size
        gains = self._goal.gains(beliefs, x, tried, repeats)
        gains = np.where(usable, gains / self.cost(x), -np.inf)
        if gains.max() > 0:
            return Offer(float(gains.max()), float(x[first_best(gains)]))
        distance = np.abs(x - np.quantile(self._answers, 0.5, method="lower"))
        return Offer(0.0, float(x[np.where(usable, distance, np.inf).argmin()]))

    @property
    def _repeats_are_copies(self) -> bool:
        """The fit counts those once, so another would change nothing."""
        table = self.situation.estimate.table
        return table.finite is not None and table.prepared.independent is not table.prepared.pool

    def _usable(self, x: Floats) -> Mask:
        usable = ~np.isin(x, self.options.known_x)
        if self.exact or not self.options.repeats or self._repeats_are_copies:
            usable &= ~np.isin(x, self.x)
        if len(blocked := self.situation.blocked.x):
            nearest = np.searchsorted((self.x[1:] + self.x[:-1]) / 2, x)
            usable &= ~np.isin(self.x[nearest], blocked)
        return usable
