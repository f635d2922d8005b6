"""The posterior of the noise, and the predictive distribution of a new result."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats

from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import stratified
from ax_convex.posterior.evaluation import ORDINARY, Noise, noise_at
from ax_convex.posterior.trace import Trace

_RESULTS_FOR_EACH_DRAW = 2
_DRAWS_FOR_A_VARIANCE = 64
_LEAST_VARIANCE = 1e-6  # of an answer or a count


def _parts(trace: Trace, position: Floats, rows: Any) -> tuple[Noise, Floats, Floats]:
    """The noise, the chance of a rare result, and how far its mean is from the ordinary one.

    They are by draw and position, in standard units. Past a bound they are as at that bound.
    """
    model, position = trace.model, position.clip(0, 1)
    ordinary = trace.standard(position, rows, ORDINARY).clip(*model.record.clipped_at)
    height = model.heights(np.median(ordinary, axis=0))
    noise = noise_at(model.record, trace.records[rows], position, height)
    return noise, trace.rare_chance(position, rows), noise.intercept + (noise.slope - 1) * ordinary


def ordinary_variance(trace: Trace, position: Floats) -> Floats:
    """The usual variance of one ordinary evaluation, in standard units."""
    noise = _parts(trace, position, np.s_[:: 1 + len(trace) // _DRAWS_FOR_A_VARIANCE])[0]
    return np.asarray(np.exp(np.log(noise.variance).mean(axis=0)))


def noise_variance(trace: Trace, position: Floats, curve: Floats) -> Floats:
    """The usual variance of one evaluation about the curve, whose convex form has these values."""
    model = trace.model
    noise, chance, gap = _parts(trace, position, np.s_[:: 1 + len(trace) // _DRAWS_FOR_A_VARIANCE])
    if model.options.discrete_noise:
        rate = np.maximum(model.options.sign * curve, 0)
        growth = -1 if model.options.noise == "binary" else noise.dispersion.mean()
        return np.maximum(rate * (1 + growth * rate), _LEAST_VARIANCE)
    chance *= not model.record.typical
    of_rare = noise.variance * noise.spread + noise.least_variance + (1 - chance) * gap**2
    variances = (1 - chance) * noise.variance + chance * of_rare
    return np.asarray(model.unit**2 * np.exp(np.log(variances).mean(axis=0)))


def new_results(trace: Trace, position: Floats, curves: Floats, size: int, usual: int) -> Floats:
    """Draws of a new mean of ``size`` evaluations, by draw and position.

    Args:
        curves: The draws of the curve there.
        usual: The evaluations behind one of the results so far, which is what can be rare.
    """
    model, sign = trace.model, trace.model.options.sign
    rows = np.tile(np.arange(len(trace)), _RESULTS_FOR_EACH_DRAW)
    noise, chance, gap = _parts(trace, position, rows)
    curves = curves[rows * len(curves) // len(trace)]
    random = np.random.default_rng(0)
    luck, kind_luck = stratified(len(rows), random), stratified(len(rows), random)
    if model.options.noise == "binary":
        return np.asarray(sign * stats.binom.ppf(luck, size, (sign * curves).clip(0, 1)) / size)
    if model.options.noise == "counts":
        success = 1 / (1 + noise.dispersion * np.maximum(sign * curves, 1e-9))
        return np.asarray(sign * stats.nbinom.ppf(luck, size / noise.dispersion, success) / size)
    # The share of rare results in the new mean moves it, less what the curve allows for.
    results, share = max(round(size / usual), 1), kind_luck < chance
    if results > 1:
        share = stats.binom.ppf(kind_luck, results, chance) / results
    shift = (share - chance * (not model.record.typical)) * gap
    variance = noise.variance * (1 + share * (noise.spread - 1)) / size
    variance += share * noise.least_variance / results
    readings = curves + model.unit * (shift + np.sqrt(variance) * special.ndtri(luck))
    return np.asarray(readings.clip(*(model.centre + model.unit * model.record.clipped_at)))
