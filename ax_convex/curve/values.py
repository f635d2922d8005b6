"""The curve's value at one x, and what one new result there may be."""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import interval_within
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.prediction import new_results

_AT_A_TIME = 1000  # positions


def credible_values(draws: Draws, at: Floats) -> tuple[Floats, Floats]:
    """Pointwise credible intervals for the convex form. They keep within the credible band."""
    low, high = interval_within(draws.at(at), draws.options.delta, draws.options.limits)
    value, (lower, upper) = draws.spread.estimate(at), draws.spread.band(at)
    return np.minimum(low, value).clip(lower, upper), np.maximum(high, value).clip(lower, upper)


def next_results(draws: Draws, size: int | None, at: Floats) -> tuple[Floats, Floats]:
    """The middle ``1 - delta`` of a new result at each position, in the convex form.

    Args:
        size: The evaluations that it is the mean of; by default, as for the median result.
    """
    options = draws.options
    if options.noise == 0:
        return credible_values(draws, at)
    usual, tails = _usual_size(draws), [options.delta / 2, 1 - options.delta / 2]
    edges = []
    for part in np.array_split(at, 1 + len(at) // _AT_A_TIME):
        curves = draws.at(part)
        position = draws.trace.position_of(draws.domain, part)
        results = new_results(draws.trace, position, curves, size or usual, usual)
        edges.append(np.quantile(results, tails, axis=0, method="nearest"))
    low, high = np.hstack(edges)
    if draws.data.pool is None or not draws.data.coarse:
        return low, high
    step, origin = draws.data.step, options.sign * draws.data.pool.rows.y[0]
    slack = 1e-9 * step
    return (
        origin + step * np.floor((low - origin) / step + 0.25) - slack,
        origin + step * np.ceil((high - origin) / step - 0.25) + slack,
    )


def _usual_size(draws: Draws) -> int:
    if draws.data.finite is None:
        return draws.options.replicates
    return int(np.quantile(draws.data.finite.rows.replicates, 0.5, method="lower"))
