"""The curve's value at one x, and what one new result there may be."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import central_interval
from ax_convex.posterior.prediction import new_results

_MOST_SKEW = 3.0
_AT_A_TIME = 1000  # positions


def credible_values(estimate: Estimate, at: Floats) -> tuple[Floats, Floats]:
    """Pointwise credible intervals for the convex form. They keep within the credible band."""
    summary = estimate.summary
    low, high = central_interval(summary.samples(at), estimate.options.delta)
    value, (lower, upper) = summary.estimate(at), summary.band(at)
    return np.minimum(low, value).clip(lower, upper), np.maximum(high, value).clip(lower, upper)


def next_results(estimate: Estimate, size: int | None, at: Floats) -> tuple[Floats, Floats]:
    """The middle ``1 - delta`` of a new result at each position, in the convex form.

    Args:
        size: The evaluations that it is the mean of; by default, as for the median result.
    """
    options = estimate.options
    if options.noise == 0:
        return credible_values(estimate, at)
    size, tails = size or _usual_size(estimate), [options.delta / 2, 1 - options.delta / 2]
    skew, edges = _skew(estimate), []
    for part in np.array_split(at, 1 + len(at) // _AT_A_TIME):
        curves = estimate.summary.samples(part)
        position = estimate.fit.model_position(estimate.domain, part)
        results = new_results(estimate.fit.free, position, curves, size, skew)
        edges.append(np.quantile(results, tails, axis=0, method="nearest"))
    low, high = np.hstack(edges)
    if estimate.pool is None or estimate.pool.rows is None or not estimate.prepared.coarse:
        return low, high
    step, origin = estimate.prepared.step, options.sign * estimate.pool.rows.y[0]
    slack = 1e-9 * step
    return (
        origin + step * np.floor((low - origin) / step + 0.25) - slack,
        origin + step * np.ceil((high - origin) / step - 0.25) + slack,
    )


def _usual_size(estimate: Estimate) -> int:
    rows = estimate.dataset.finite and estimate.dataset.finite.rows
    if not rows:
        return estimate.options.replicates
    return int(np.quantile(rows.replicates, 0.5, method="lower"))


def _skew(estimate: Estimate) -> float:
    """The skewness of the residuals, shrunk by its sampling error. The model's noise has none."""
    if estimate.pool is None or not estimate.options.learns_noise:
        return 0.0
    pool, posterior = estimate.pool.without_sems(), estimate.posterior
    gap = pool.plain.mean - posterior.centre(pool.position)
    variance, results = posterior.noise(pool.position), pool.freedom + 1
    squares = (pool.squares + pool.count * gap**2) / variance
    cubes = pool.plain.cubes + 3 * pool.squares * gap + np.sqrt(pool.count * results) * gap**3
    spread = max(squares.sum() / results.sum(), 1.0)
    skew = np.sum(cubes / (spread * variance) ** 1.5) / results.sum()
    shrunk = skew * max(1 - 6 / results.sum() / (skew**2 + 1e-300), 0)
    return float(np.clip(shrunk, -_MOST_SKEW, _MOST_SKEW))
