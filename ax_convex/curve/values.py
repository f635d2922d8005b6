"""The curve's value at one x, and what one new result there may be."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import central_interval
from ax_convex.posterior.prediction import new_results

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
    usual, tails = _usual_size(estimate), [options.delta / 2, 1 - options.delta / 2]
    edges = []
    for part in np.array_split(at, 1 + len(at) // _AT_A_TIME):
        curves = estimate.summary.samples(part)
        position = estimate.fit.model_position(estimate.domain, part)
        results = new_results(estimate.fit.free, position, curves, size or usual, usual)
        edges.append(np.quantile(results, tails, axis=0, method="nearest"))
    low, high = np.hstack(edges)
    if estimate.pool is None or not estimate.prepared.coarse:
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
