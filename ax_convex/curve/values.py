"""The curve's value at one x, and what one new result there may be."""

from __future__ import annotations

import numpy as np
from scipy import stats

from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import central_interval

_NOISE_QUANTILES = 2048
_MOST_SKEW = 3.0
_FREEDOM_OF_THE_CURVE = 3  # about how many results the fit uses up
_LEAST_FREEDOM = 3


def credible_values(estimate: Estimate, at: Floats) -> tuple[Floats, Floats]:
    """For the convex form, at each position alone. They keep within the credible band."""
    summary = estimate.summary
    low, high = central_interval(summary.samples(at), estimate.options.delta)
    value, (lower, upper) = summary.estimate(at), summary.band(at)
    return np.minimum(low, value).clip(lower, upper), np.maximum(high, value).clip(lower, upper)


def next_results(estimate: Estimate, at: Floats) -> tuple[Floats, Floats]:
    """The middle ``1 - delta`` of a new result at each position, in the convex form."""
    options = estimate.diagnosis.options if estimate.pool else estimate.options
    size, tails = options.replicates, np.array([options.delta / 2, 1 - options.delta / 2])
    # Each draw of the curve meets the noise at evenly spread chances, in a fixed random order.
    chances = (np.random.default_rng(0).permutation(_NOISE_QUANTILES) + 0.5) / _NOISE_QUANTILES
    curves = estimate.summary.samples(at).T
    curves = curves[:, np.arange(_NOISE_QUANTILES) % curves.shape[1]]
    if options.tallied:
        totals = _tallies(estimate, options.noise == "binary", options.sign * curves, chances)
        low, high = np.quantile(options.sign * totals / size, tails, axis=1, method="nearest")
        return low, high
    if options.noise == 0:
        return credible_values(estimate, at)
    deviation = np.sqrt(estimate.posterior.noise(at) / size)[:, None]
    low, high = np.quantile(curves + deviation * _standard_noise(estimate, chances), tails, axis=1)
    if estimate.pool is None or not estimate.diagnosis.coarse or estimate.pool.rows is None:
        return low, high
    step, origin = estimate.diagnosis.step, options.sign * estimate.pool.rows.y[0]
    slack = 1e-9 * step
    return (
        origin + step * np.floor((low - origin) / step + 0.25) - slack,
        origin + step * np.ceil((high - origin) / step - 0.25) + slack,
    )


def _tallies(estimate: Estimate, binary: bool, rates: Floats, chances: Floats) -> Floats:
    """The total of a result's evaluations: binomial, or negative binomial."""
    size = estimate.options.replicates
    if binary:
        return np.asarray(stats.binom.ppf(chances, size, rates.clip(0, 1)))
    mean, dispersion = size * np.maximum(rates, 1e-9), _dispersion(estimate) / size
    return np.asarray(stats.nbinom.ppf(chances, 1 / dispersion, 1 / (1 + dispersion * mean)))


def _dispersion(estimate: Estimate) -> float:
    """How far counts scatter beyond Poisson's, by the method of moments."""
    if (pool := estimate.pool) is None:
        return 1e-6
    fit = estimate.posterior.centre(pool.position)
    squares, rate = pool.squares + pool.count * (pool.plain.mean - fit) ** 2, np.abs(fit)
    excess = np.sum(squares - (pool.freedom + 1) * rate)
    return max(float(excess / (np.sum((pool.freedom + 1) * rate**2) + 1e-300)), 1e-6)


def _standard_noise(estimate: Estimate, chances: Floats) -> Floats:
    """In working SDs: a gamma law with the residuals' size and skew, and the doubt about both."""
    stated = estimate.options.stated_sd is not None
    if estimate.pool is None or (stated and not estimate.diagnosis.excess):
        return np.asarray(stats.norm.ppf(chances))
    pool, posterior = estimate.data.without_sems(), estimate.posterior
    variance, gap = (
        posterior.noise(pool.position),
        pool.plain.mean - posterior.centre(pool.position),
    )
    # The curve's own doubt stands in for the part of the noise that the fit has taken up.
    taken_up = posterior.at(pool.position).var(axis=0)
    squares = pool.squares + pool.count * (gap**2 + taken_up)
    cubes = (
        pool.plain.cubes
        + 3 * pool.squares * gap
        + np.sqrt(pool.count * (pool.freedom + 1)) * gap**3
    )
    count = float(np.sum(pool.freedom + 1))
    size = max(float(np.sum(squares / variance)) / count, 1.0)
    skew = float(np.sum(cubes / (size * variance) ** 1.5)) / count
    skew *= max(1 - 6 / count / (skew**2 + 1e-300), 0)  # less what chance would give
    skew = float(np.clip(skew / np.sqrt(estimate.options.replicates), -_MOST_SKEW, _MOST_SKEW))
    # Half of the freedom goes to how the noise changes along x.
    freedom = max((count - _FREEDOM_OF_THE_CURVE) / 2, _LEAST_FREEDOM)
    doubt = np.sqrt(freedom / np.random.default_rng(1).chisquare(freedom, len(chances)))
    return np.asarray(np.sqrt(size) * doubt * stats.pearson3.ppf(chances, skew))
