"""Each goal's loss, as a function of the posterior draws.

| Goal | The decision | Its loss |
|---|---|---|
| the optimum | a setting | its regret, which is the worst if it is infeasible or its run fails |
| two objectives | a setting for each trade-off between them | its regret at that trade-off |
| a crossing | a setting for each direction | the square of its miss of the level |
| the whole curve | the estimate | the square of its greatest error |
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ax_convex.curve.decision import Decision, Outcomes
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior.functionals import falling_places
from ax_convex.sampling.lookahead import Beliefs, decision_gains, sup_error_gains

_TRADE_OFFS = 16
_ALL_BUT_SURE = 0.1  # the quantile of a setting's regret that it is all but sure to have
_BEYOND_THE_WORST = 0.1  # of an objective's range on the front, where hypervolume is counted from


class Goal(Protocol):
    def answers(self) -> Floats:
        """Where the draws put the answer, as values of x. Candidates are dense there."""

    def beliefs(self, x: Floats) -> Beliefs:
        """The posterior draws at the candidates, with the noise of one evaluation."""

    def gains(self, beliefs: Beliefs, x: Floats, tried: Mask, repeats: float) -> Floats:
        """For each candidate, how much a trial there is expected to cut the loss."""


def goal_of(estimate: Estimate, decision: Decision | None) -> Goal:
    if estimate.options.goal == "optimum":
        return BestSetting(decision or Decision.of_one(estimate, quick=True))
    return (WholeCurve if estimate.options.goal == "curve" else LevelCrossing)(estimate)


@dataclass(frozen=True)
class BestSetting:
    decision: Decision

    def answers(self) -> Floats:
        """The draws' best x. With two objectives, that is all that lies between their optima."""
        outcomes = self.decision.outcomes
        first = last = outcomes.answers()
        if len(outcomes.losses) > 1:
            last = outcomes._replace(losses=outcomes.losses[1:]).answers()
        between = first + np.linspace(0, 1, len(first)) * (last - first)
        return np.asarray(self.decision.x[between.round().astype(int)])

    def beliefs(self, x: Floats) -> Beliefs:
        noise = [fit.coarse_posterior.noise(fit.domain.to_unit(x)) for fit in self.decision.fits]
        return Beliefs(self.decision.draws(x), np.array([*noise, 0 * x]))

    def gains(self, beliefs: Beliefs, x: Floats, tried: Mask, repeats: float) -> Floats:
        """Ax can recommend only a setting that was tried, so the best of those counts too.

        A setting that is surely bad informs the optimum only if the model is right all the way
        between them, and on real sweeps it is not. So a gain is divided by the root of the regret
        that the setting is all but sure to have, in multiples of the recommendation's.
        """
        outcomes = self.decision.judged(beliefs.draws, x)
        if len(outcomes.losses) > 1:
            return decision_gains(beliefs, _trade_off_losses(outcomes), tried, repeats)[1]
        losses = outcomes.penalised
        free, among_tried = decision_gains(beliefs, losses[None], tried, repeats)
        regrets = losses - losses.min(axis=1, keepdims=True)
        least, sure = regrets.mean(axis=0).min(), np.quantile(regrets, _ALL_BUT_SURE, axis=0)
        return np.asarray((free + among_tried) * np.sqrt(least / (least + sure + 1e-300)))


def reference_point(losses: Floats) -> Floats:
    """Just beyond each objective's value at the other's optimum, for losses by objective and x."""
    worst = losses[[0, 1], losses.argmin(axis=1)[::-1]]
    spread = np.maximum(worst - losses.min(axis=1), _BEYOND_THE_WORST * np.ptp(losses, axis=1))
    return np.asarray(worst + _BEYOND_THE_WORST * spread)


def _trade_off_losses(outcomes: Outcomes) -> Floats:
    """Minus the squared reach of each setting from the reference point, in several directions.

    The best reaches have a mean that is proportional to the hypervolume (Zhang and Golovin, 2020).
    """
    means = outcomes.losses.mean(axis=1)
    likely = outcomes.feasible.mean(axis=0) >= outcomes.feasible.mean(axis=0).max() / 2
    reference = reference_point(means[:, likely])
    unit = reference - means[:, likely].min(axis=1) + 1e-300
    first, second = np.maximum(reference - outcomes.losses.T, 0).T / unit[:, None, None]
    angle = (np.arange(_TRADE_OFFS)[:, None, None] + 0.5) / _TRADE_OFFS * np.pi / 2
    reach = np.minimum(first / np.cos(angle), second / np.sin(angle))
    return np.asarray(-(reach**2) * outcomes.feasible)


@dataclass(frozen=True)
class _OneCurve:
    estimate: Estimate

    def _on_knots(self) -> tuple[Floats, Floats]:
        knots = self.estimate.domain.around(self.estimate.coarse_posterior.knots)
        return knots, self.estimate.coarse_posterior.at(knots)

    def beliefs(self, x: Floats) -> Beliefs:
        posterior, position = self.estimate.coarse_posterior, self.estimate.domain.to_unit(x)
        return Beliefs(posterior.at(position)[None], posterior.noise(position)[None])

    def _fails(self, beliefs: Beliefs, x: Floats) -> Mask:
        return self.estimate.failures.infeasible(x, beliefs.draws.shape[1])


class WholeCurve(_OneCurve):
    def answers(self) -> Floats:
        """Spread as the posterior variance is."""
        knots, draws = self._on_knots()
        total = np.cumsum(draws.var(axis=0) * np.gradient(knots) + 1e-300)
        spread = np.interp(np.linspace(0, total[-1], len(draws)), total, knots)
        return self.estimate.domain.from_unit(spread)

    def gains(self, beliefs: Beliefs, x: Floats, tried: Mask, repeats: float) -> Floats:
        """Where runs fail there is no curve to be wrong about, and no result to be had."""
        works = ~self._fails(beliefs, x)
        errors = (beliefs.draws - beliefs.draws.mean(axis=1, keepdims=True)) * works
        return sup_error_gains(Beliefs(errors, beliefs.noise))


class LevelCrossing(_OneCurve):
    @property
    def _level(self) -> float:
        options = self.estimate.options
        assert options.level is not None
        return options.sign * options.level

    def answers(self) -> Floats:
        sides, (knots, draws) = self.estimate.options.crossing_sides, self._on_knots()
        found = [falling_places(knots, draws, self._level, side).position for side in sides]
        return self.estimate.domain.from_unit(np.concatenate(found))

    def gains(self, beliefs: Beliefs, x: Floats, tried: Mask, repeats: float) -> Floats:
        """Seen from one side, the curve's running minimum meets the level at most once."""
        misses = [
            np.minimum.accumulate(beliefs.draws[0, :, ::side], axis=1)[:, ::side] - self._level
            for side in self.estimate.options.crossing_sides
        ]
        works = 1 - self._fails(beliefs, x).mean(axis=0)
        return works * decision_gains(beliefs, np.square(misses), tried, repeats)[0]
