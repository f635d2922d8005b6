"""The posterior of the noise, and the predictive distribution of a new result."""

from __future__ import annotations

import numpy as np
from scipy import special, stats

from ax_convex.data.inputs import Floats
from ax_convex.posterior.evaluation import noise_shapes, variances_at
from ax_convex.posterior.likelihoods import GAUSSIAN_FREEDOM
from ax_convex.posterior.sampling import Sample

_RESULTS_FOR_EACH_DRAW = 2


def noise_variance(sample: Sample, position: Floats, curve: Floats) -> Floats:
    """The usual variance of one evaluation, where the convex form has these values."""
    model, draws = sample.model, sample.draws[:: 1 + len(sample.draws) // 64]
    freedom, dispersion = noise_shapes(model.record, draws)
    if not model.options.discrete_noise:
        # This Gaussian variance has the same Fisher information as the Student's t noise.
        factor = np.where(freedom < GAUSSIAN_FREEDOM, (freedom + 3) / (freedom + 1), 1)
        variances = _variances(sample, draws, position, curve).T * factor
        return np.asarray(np.exp(np.log(variances).mean(axis=1)))
    rate = np.maximum(model.options.sign * curve, 0)
    if model.options.noise == "binary":
        return np.maximum(rate * (1 - rate), 1e-6)
    return np.maximum(rate * (1 + dispersion.mean() * rate), 1e-6)


def _variances(sample: Sample, draws: Floats, position: Floats, curve: Floats) -> Floats:
    model = sample.model
    height = model.heights((curve - model.centre) / model.unit)
    return model.unit**2 * variances_at(model.record, draws, position.clip(0, 1), height)


def new_results(sample: Sample, position: Floats, curves: Floats, size: int, skew: float) -> Floats:
    """Draws of a new mean of ``size`` evaluations, by draw and position.

    Args:
        curves: The sample's draws there.
        skew: Of one evaluation.
    """
    model, sign = sample.model, sample.model.options.sign
    rows = np.tile(np.arange(len(sample.draws)), _RESULTS_FOR_EACH_DRAW)
    freedom, dispersion = noise_shapes(model.record, sample.draws)[:, rows, None]
    centre, curves = np.median(curves, axis=0), curves[rows * len(curves) // len(sample.draws)]
    # Stratified sampling: each draw gets one of an even grid of quantiles, in a fixed random order.
    random = np.random.default_rng(0)
    chances, inflation_chances = (
        (random.permutation(len(rows))[:, None] + 0.5) / len(rows) for _ in range(2)
    )
    if model.options.noise == "binary":
        return np.asarray(sign * stats.binom.ppf(chances, size, (sign * curves).clip(0, 1)) / size)
    if model.options.noise == "counts":
        chance = 1 / (1 + dispersion * np.maximum(sign * curves, 1e-9))
        return np.asarray(sign * stats.nbinom.ppf(chances, size / dispersion, chance) / size)
    if model.points.sems.any():  # a result whose SEM is the median one
        inflation_chances = np.full_like(chances, 0.5)
    inflation = (
        freedom / 2 / np.maximum(special.gammaincinv(freedom / 2, inflation_chances), 1e-100)
    )
    variances = _variances(sample, sample.draws, position, centre)[rows] * inflation / size
    return np.asarray(curves + np.sqrt(variances) * stats.pearson3.ppf(chances, skew / size**0.5))
