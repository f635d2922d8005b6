"""Other readings of the same results, where the options leave the choice to the data."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ax_convex.checks.hypothesis import (
    Fitted,
    fits_better,
    is_poor,
    looks_like_a_peak,
    rules_out_a_peak,
)
from ax_convex.fitting.lattice import rounding_step

if TYPE_CHECKING:
    from ax_convex.curve.estimate import Estimate


def alternative_to(convex: Estimate) -> Estimate | None:
    if convex.options.shape is not None:
        return None
    if convex.contrary and convex.pool and rules_out_a_peak(convex.pool, convex.measured.variance):
        return None
    return reshaped(convex, "peak" if convex.contrary else "valley")


def favoured(convex: Estimate) -> Estimate:
    if convex.pool is None or len(convex.pool) < 3 or (rival := convex.alternative) is None:
        return convex
    sketch, (knots, mean) = rival.priced(rival.sketch), convex.priced(convex.sketch).centre
    best = convex.domain.from_unit(knots[mean.argmax() if convex.contrary else mean.argmin()])
    misleading = is_poor(float(rival.domain.to_unit(best)), sketch)
    # Convexity would send a user who maximises to an end, so there any gain will do.
    inside = 0 < sketch.centre.values.argmin() < len(sketch.knots) - 1
    doubted = bool((convex.contrary and inside) or convex.band.conflict or convex.diagnosis.misfit)
    fits = Fitted(rival.data, rival.sketch), Fitted(convex.pool, convex.sketch)
    return rival if fits_better(*fits, convex.options.trend, doubted, misleading) else convex


def valley_or_peak(estimate: Estimate) -> Estimate:
    if estimate.options.shape is not None or estimate.pool is None:
        return estimate
    if estimate.far_worse.borders(estimate.pool):  # the curve must be able to turn toward them
        peak = estimate.contrary
    else:
        peak = looks_like_a_peak(estimate.pool.seen_as(1, estimate.domain.on_its_own_scale))
    return reshaped(estimate, "peak" if peak else "valley", goal="curve", price=0.0) or estimate


def as_rounded(exact: Estimate) -> Estimate | None:
    """If values that are said to be exact have the shape only within their rounding."""
    pool = exact.pool
    if pool is None or exact.options.noise != 0 or pool.squares.any() or not exact.band.conflict:
        return None
    rounded = replace(exact, resolution=exact.resolution + rounding_step(pool) / 2, rounded=True)
    return None if rounded.band.conflict else rounded


def reshaped(estimate: Estimate, shape: Any, **changes: Any) -> Estimate | None:
    try:
        options = replace(estimate.options, shape=shape, **changes)
    except ValueError:  # the known points rule that shape out
        return None
    domain = replace(estimate.domain, log=options.takes_log(estimate.domain.log_scale))
    pool = estimate.pool and estimate.pool.seen_as(options.sign, domain)
    return replace(
        estimate, pool=pool, domain=domain, options=options, as_asked=None, inferred=True
    )
