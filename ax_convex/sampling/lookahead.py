"""The value of one more trial: how much it is expected to cut a loss.

This is the knowledge gradient (Frazier, Powell and Dayanik, 2009), computed on posterior draws. A
possible result reweights the draws, the best decision is taken under those weights, and its
expected loss is averaged over the possible results. No step assumes a Gaussian posterior, so a few
draws with a second dip, or with a cliff, count for what they would gain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import comb

from ax_convex.curve.loss import CurveError, Loss, Miss
from ax_convex.data.inputs import Floats, Indices, Mask

_RESULTS = 12  # the possible results of a trial are rounded to this many values
# A result that is far more precise than the posterior would single out one draw, and so seem to
# reveal the whole curve. So its noise is taken to be at least this many posterior SDs.
_LEAST_NOISE = 0.35
_WILD = 7.0  # in robust SDs of a result
_LOW_QUANTILE = 0.1
_ROUNDING = 1e-12  # as a share of the usual loss; a smaller gain is none


@dataclass(frozen=True)
class Beliefs:
    """Posterior draws at the candidate settings.

    Attributes:
        draws: By quantity, draw and candidate. The quantities are what a trial observes.
        noise: By quantity and candidate, the variance of one result.
        answers: By quantity, how many answers of yes or no a result holds; 0 for other results.
    """

    draws: Floats
    noise: Floats
    answers: Indices

    @classmethod
    def of(cls, loss: Loss, x: Floats, size: int) -> Beliefs:
        """For results that are each the mean of ``size`` evaluations."""
        noise = [each.noise(each.domain.to_unit(x)) / size for each in loss.metrics]
        answers = [size * (each.options.noise == "binary") for each in loss.metrics]
        return cls(loss.observed(x), np.array([*noise, 0 * x]), np.array([*answers, 0]))

    def expecting(self, pending: Indices) -> Beliefs:
        """The draws shrunk toward their mean, as so many results at each candidate will do."""
        shrunk = self.draws.copy()
        for draws, noise in zip(shrunk, self.noise, strict=True):
            for at in np.flatnonzero(pending):
                errors = draws - draws.mean(axis=0)
                gain = _shrinkage(errors, errors[:, [at]], noise[[at]] / pending[at])
                draws -= errors[:, [at]] * gain
        return replace(self, draws=shrunk)

    def likelihoods(self, quantity: int, repeats: float) -> Floats:
        """By candidate, result and draw: the chance of that result, as a mean of ``repeats``."""
        noise = self.noise[quantity]
        draws = np.ascontiguousarray(self.draws[quantity, :, : len(noise)].T)
        if 0 < self.answers[quantity] < _RESULTS:
            count = min(round(self.answers[quantity] * repeats), _RESULTS - 1)
            yes, chance = np.arange(count + 1)[:, None], draws.clip(0, 1)[:, None]
            return np.asarray(comb(count, yes) * chance**yes * (1 - chance) ** (count - yes))
        # Winsorise, or a few wild draws would blur the result for all the others.
        lower, middle, upper = np.quantile(draws, [0.16, 0.5, 0.84], axis=1, keepdims=True)
        most = _WILD * np.sqrt((upper - lower) ** 2 / 4 + noise[:, None] / repeats)
        errors = (draws - middle).clip(-most, most)
        sd = np.sqrt(noise / repeats + _LEAST_NOISE**2 * errors.var(axis=1)) + 1e-300
        errors = errors / sd[:, None]
        low, high = np.quantile(errors, [0.005, 0.995], axis=1)
        results = np.linspace(low - 1.5, high + 1.5, _RESULTS, axis=1)
        errors = errors.clip(low[:, None] - 3, high[:, None] + 3)
        densities = results[..., None] - errors[:, None]  # it is large, so the rest is in place
        densities *= densities
        densities *= -0.5
        np.exp(densities, out=densities)
        densities /= densities.sum(axis=1, keepdims=True)
        return np.asarray(densities)


def _shrinkage(errors: Floats, observed: Floats, noise: Floats) -> Floats:
    """Row i is the gain of the square-root Kalman update for a result at observed column i."""
    total = observed.var(axis=0) + noise + 1e-300
    covariance = observed.T @ errors / len(errors)
    return np.asarray(covariance / (total + np.sqrt(noise) * np.sqrt(total))[:, None])


def gains_of(loss: Loss, beliefs: Beliefs, x: Floats, tried: Mask, repeats: float) -> Floats:
    """For each candidate, how much a trial there is expected to cut the loss."""
    costs = loss.costs(beliefs.draws, x)
    if isinstance(loss, CurveError):
        return sup_error_gains(replace(beliefs, draws=costs))
    works = 1 - beliefs.draws[-1, :, : len(x)].mean(axis=0)
    if isinstance(loss, Miss):
        curve = replace(beliefs, draws=beliefs.draws[:1])
        return np.asarray(decision_gains(curve, costs, tried, repeats, [works])[0] * _trust(costs))
    # Ax can recommend only a setting that was tried, so the best of those counts too.
    seen = [*[works] * len(loss.metrics), np.ones(len(x))]
    free, among_tried = decision_gains(beliefs, costs, tried, repeats, seen)
    if len(costs) > 1:  # a front is made of tried settings alone
        return among_tried
    return np.asarray((free + among_tried) * _trust(costs))


def _trust(costs: Floats) -> Floats:
    """Down-weight candidates whose 10th-percentile regret is large, in every decision.

    Such a setting informs the answer only if the model is right all the way between them, and on
    real sweeps it is not.
    """
    regrets = costs - costs.min(axis=2, keepdims=True)
    least = regrets.mean(axis=1).min(axis=1, keepdims=True)
    low = np.quantile(regrets, _LOW_QUANTILE, axis=1)
    return np.asarray(np.sqrt(least / (least + low + 1e-300)).max(axis=0))


def decision_gains(
    beliefs: Beliefs, losses: Floats, tried: Mask, repeats: float, seen: Sequence[Floats] = ()
) -> tuple[Floats, Floats]:
    """For each candidate, the expected cut in the loss of the best decisions.

    Args:
        losses: By decision, draw and candidate chosen. The decisions' losses are averaged.
        repeats: How many results the trial is taken to be the first of.
        seen: By quantity and candidate, the chance that a trial observes it; by default 1. A run
            that fails gives no value.

    Returns:
        The cut if any candidate may be chosen, and that if only a tried one may.
    """
    losses = losses - losses.min(axis=2, keepdims=True)
    expected, candidate = losses.mean(axis=1), np.arange(len(tried))
    tried = tried | ~tried.any()
    best, best_tried = expected.min(axis=1).mean(), expected[:, tried].min(axis=1).mean()
    # Merely trying a candidate makes it one that may be chosen.
    once_tried = np.minimum(expected, expected[:, tried].min(axis=1, keepdims=True)).mean(axis=0)
    free, among_tried = np.zeros(len(tried)), best_tried - once_tried

    by_draw = losses.transpose(1, 0, 2).reshape(losses.shape[1], -1) / losses.shape[1]
    for quantity in np.flatnonzero(np.ptp(beliefs.draws, axis=1).any(axis=1)).tolist():
        chances = beliefs.likelihoods(quantity, repeats).reshape(-1, len(by_draw))
        # By candidate, result, decision and candidate chosen: the loss, times the result's chance.
        after = (chances @ by_draw).reshape(len(tried), -1, len(losses), len(tried))
        share = seen[quantity] if seen else 1
        free += share * (best - after.min(axis=3).sum(axis=1).mean(axis=1))
        allowed = np.minimum(after[..., tried].min(axis=3), after[candidate, :, :, candidate])
        among_tried += share * (once_tried - allowed.sum(axis=1).mean(axis=1))
    rounding = _ROUNDING * np.median(expected)
    return free * (free > rounding), among_tried * (among_tried > rounding)


def sup_error_gains(beliefs: Beliefs) -> Floats:
    """For each candidate, the expected cut in the square of the estimate's greatest error.

    The square lets the group with the greatest error come first, where there are several.
    """
    errors = beliefs.draws[0] - beliefs.draws[0].mean(axis=0)
    shrinkage = _shrinkage(errors, errors, beliefs.noise[0])
    after = errors - errors.T[:, :, None] * shrinkage[:, None]
    return np.asarray(np.max(errors**2, axis=1).mean() - np.max(after**2, axis=2).mean(axis=1))
