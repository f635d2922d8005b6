"""Sampling for the optimum or a crossing, from quick draws of the posterior.

The draws give a mean and a covariance over candidate settings, which are then treated as
Gaussian. That makes the worth of one more result, and the effect of a pending one, simple
algebra. For the optimum the worth is the knowledge gradient (Frazier, Powell and Dayanik,
2009). For a crossing it is the variance removed from the curve where it may cross, and
for the whole of a valley or a sigmoid, that removed where there is most.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.posterior.functionals import falling_places, lowest_places
from ax_convex.sampling.plan import Plan
from ax_convex.sampling.policy import Situation, first_best

OPENING_POINTS = 5
# Past this many results, every so many go to the whole curve. That keeps the certified band
# shrinking, and lets a wrong shape show.
_RESULTS_FOR_GOAL_ALONE, _CURVE_TURN = 64, 4
_EVEN = np.linspace(0, 1, 33)
_MOST_TRIED = 40  # settings with results that stay candidates, with the middles between them
_QUANTILES = np.linspace(0.05, 0.95, 13)
_REPEAT_BONUS = 1.05  # repeats show the noise, and certify
_OUTCOMES, _OUTCOME_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
TIE_BREAK = 0.01  # the weight of the variance removed, for when the best x is beyond doubt
# The best x tried may be worse than the best estimate by this share of the expected regret, for
# each result so far. In a long study the estimate moves often, and chasing it wastes trials.
TRIED_GAP = 0.03
_LEAST_CHANCE = 0.05  # of a yes or a no, in the variance of a binary answer
_LEAST_SIDE = 0.2  # of the draws, that must cross on a side for it to be followed


@dataclass(frozen=True)
class Outlook:
    """What the results so far say about the candidates.

    Attributes:
        x: The candidates, sorted.
        noise: The variance of one evaluation at each.
        interest: How likely each is to be the answer. The sum is 1.
        regret: The expected regret at the candidate whose mean is least.
    """

    x: Floats
    mean: Floats
    covariance: Floats
    noise: Floats
    interest: Floats
    regret: float

    @classmethod
    def of(cls, estimate: Estimate) -> Outlook:
        pool, domain, options = estimate.pool, estimate.domain, estimate.options
        posterior = estimate.sketch
        answers = _answers(estimate)
        x = candidates(pool, domain, answers)
        position = domain.to_unit(x)
        draws = posterior.at(position)
        chance = (options.sign * draws.mean(axis=0)).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        draws = estimate.losses(position, draws)
        mean = draws.mean(axis=0)
        noise = chance * (1 - chance) if options.noise == "binary" else posterior.noise(position)
        nearest = np.searchsorted((position[1:] + position[:-1]) / 2, answers)
        interest = np.bincount(nearest, minlength=len(x)) / len(answers)
        regret = float(mean.min() - draws.min(axis=1).mean())
        return cls(x, mean, (draws - mean).T @ (draws - mean) / len(draws), noise, interest, regret)


def _answers(estimate: Estimate) -> Floats:
    """The positions of the draws' optima or crossings; for the curve, spread as its variance is."""
    posterior, options = estimate.sketch, estimate.options
    knots = estimate.domain.around(posterior.knots)
    draws = posterior.at(knots)
    if options.goal == "curve":
        doubt = np.cumsum(draws.var(axis=0) * np.gradient(knots) + 1e-300)
        return np.interp(np.linspace(0, doubt[-1], len(draws)), doubt, knots)
    if options.level is None:
        return lowest_places(knots, estimate.losses(knots, draws))[0]
    level = options.sign * options.level
    sides = [falling_places(knots, draws, level, side) for side in options.crossing_sides]
    likely = [side for side in sides if side.crosses.mean() >= _LEAST_SIDE]
    return np.concatenate([side.position for side in likely or sides])


def candidates(pool: Pool | None, domain: Domain, answers: Floats) -> Floats:
    """An even grid, the nearer settings tried with their middles, and likely answers."""
    likely = np.quantile(answers, _QUANTILES, method="nearest")
    position, x = (pool.position, pool.x) if pool else np.empty((2, 0))
    distance = np.abs(position[:, None] - likely).min(axis=1)
    tried = x[np.sort(np.argsort(distance.round(9), kind="stable")[:_MOST_TRIED])]
    middles = domain.between(tried[:-1], tried[1:])
    # On a binary grid, a choice survives rounding in y, and can be repeated.
    step = 2.0 ** np.floor(np.log2(max(np.diff(likely).max() / 2, 2.0**-40)) + 0.01)
    step = min(step, 2.0 ** np.floor(np.log2(max(np.median(np.diff(likely)), step / 16)) + 0.01))
    spread = domain.from_unit(np.append(_EVEN, np.round(likely / step + 1e-6) * step))
    every = np.concatenate([tried, middles[~np.isnan(middles)], *domain.bracket(spread)])
    # Of two that only rounding parts, keep the one that was tried.
    return every[np.unique(domain.to_unit(every).round(13), return_index=True)[1]]


class SteeredPlan(Plan):
    """Opens as the plan for the whole curve does, and then takes the worthiest candidate."""

    def __init__(
        self, domain: Domain, options: Options, situation: Situation, resolution: float
    ) -> None:
        super().__init__(domain, options, situation, resolution)
        self.candidates = self._look() if self._informed else None

    @property
    def _informed(self) -> bool:
        pool = self.situation.pool
        return pool is not None and pool.count.sum() >= 3 and len(pool) >= 2

    def _look(self) -> Floats:
        """Weigh the results so far, and return the sorted candidates."""
        raise NotImplementedError

    def _promise(self, at: int) -> None:
        """Count a result at a candidate as on its way."""
        raise NotImplementedError

    def _untried_best(self, tried: Mask) -> int | None:
        """The flanks teach most, but Ax can recommend only a setting that was tried."""
        raise NotImplementedError

    def _worth(self, tried: Mask) -> Floats:
        raise NotImplementedError

    def add(self, x: float) -> None:
        super().add(x)
        if self.candidates is not None:
            self._promise(int(np.abs(self.candidates - x).argmin()))

    def next_point(self) -> float | None:
        results, x = int(self.evaluations) // self.situation.size, self.candidates
        if self.opening or (results >= _RESULTS_FOR_GOAL_ALONE and results % _CURVE_TURN == 0):
            return super().next_point()
        if len(self.x) - len(self.situation.blocked.x) < OPENING_POINTS and self.width.any():
            return float(self.middle[first_best(self.width / self.middle_cost)])
        if x is None or not (usable := self._usable(x)).any():
            return super().next_point()
        tried = np.isin(x, self.x[self.repeatable])
        if (best := self._untried_best(tried)) is not None and usable[best]:
            return float(x[best])
        worth = self._worth(tried) * np.where(np.isin(x, self.x), _REPEAT_BONUS, 1)
        return float(x[first_best(np.where(usable, worth / self.cost(x), -1))])

    def _usable(self, x: Floats) -> Mask:
        usable = ~np.isin(x, self.options.known_x)
        if self.exact or not self.options.repeats:
            usable &= ~np.isin(x, self.x)
        if len(blocked := self.situation.blocked.x):
            nearest = np.searchsorted((self.x[1:] + self.x[:-1]) / 2, x)
            usable &= ~np.isin(self.x[nearest], blocked)
        return usable


class GoalPlan(SteeredPlan):
    """For a goal that one curve decides."""

    def _look(self) -> Floats:
        self.outlook = outlook = Outlook.of(self.situation.estimate)
        self.covariance = outlook.covariance.copy()
        rounding = 1e-12 * outlook.covariance.diagonal().max() + 1e-300
        self.noise = outlook.noise / self.situation.size + rounding
        return outlook.x

    def _promise(self, at: int) -> None:
        shift = self.covariance[at] / np.sqrt(self._variance()[at] + self.noise[at])
        self.covariance -= np.outer(shift, shift)

    def _variance(self) -> Floats:
        return np.maximum(self.covariance.diagonal(), 0)

    def _moves(self) -> Floats:
        """Row i: how far the mean at each candidate moves, for each SD of surprise at i."""
        return self.covariance / np.sqrt(self._variance() + self.noise)[:, None]

    def _untried_best(self, tried: Mask) -> int | None:
        if self.options.goal != "optimum":
            return None
        mean = self.outlook.mean
        allowed = TRIED_GAP * self.evaluations / self.situation.size * self.outlook.regret
        return (
            int(mean.argmin()) if mean[tried].min(initial=np.inf) - mean.min() > allowed else None
        )

    def _worth(self, tried: Mask) -> Floats:
        outlook = self.outlook
        moves = self._moves()
        removed = moves**2 @ outlook.interest
        if self.options.goal != "optimum" or not removed.any():
            return removed
        mean = outlook.mean
        after = (mean - mean.min() + _OUTCOMES[:, None, None] * moves).min(axis=2)
        gain = -_OUTCOME_WEIGHTS @ after / _OUTCOME_WEIGHTS.sum()
        return np.maximum(gain, 0) + TIE_BREAK * removed / np.sqrt(removed.max())
