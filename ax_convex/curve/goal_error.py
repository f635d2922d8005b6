"""How near a study is to its goal, in the units of y, by either kind of figure."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.crossings import falling_position
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.locations import allowed_draws, best_position, paths_of
from ax_convex.data.piecewise import interpolate_rows
from ax_convex.posterior.credible import upper_limit
from ax_convex.posterior.functionals import falling_places

LEAST_RESULTS = 10
"""No credible figure stops a study sooner, since a few results can agree by luck."""

FIGURES = {"curve": "error", "optimum": "regret", "crossing": "miss of the level"}
"""What a tolerance limits under each goal."""


def goal_error(estimate: Estimate, certify: bool) -> float:
    """The error over the whole curve, the regret at the best x, or the miss of the level."""
    if not estimate.has_fit or (certify and (estimate.pool is None or estimate.band.conflict)):
        return np.inf
    goal = estimate.options.goal
    if goal == "curve":
        return estimate.error_bound if certify else estimate.summary.error(estimate.domain)
    if certify and (
        np.isinf(estimate.band.upper.values).all() or estimate.options.beyond_the_theorem
    ):
        return np.inf
    return (_regret if goal == "optimum" else _miss)(estimate, certify)


def meets(estimate: Estimate, tolerance: float, certify: bool) -> bool:
    if estimate.pool is None or not (certify or has_enough(estimate)):
        return False
    if certify and estimate.options.goal == "curve":
        return estimate.is_within(tolerance)
    return goal_error(estimate, certify) <= tolerance


def has_enough(estimate: Estimate) -> bool:
    results = estimate.member.joint.evaluations if estimate.member else estimate.data.count.sum()
    if estimate.options.noise != 0:
        return bool(results >= LEAST_RESULTS)
    bounded = estimate.options.shape in ("convex", "concave")  # by its secants
    return bounded or results >= min(LEAST_RESULTS, estimate.domain.size)


def _regret(estimate: Estimate, certify: bool) -> float:
    best, band = np.array([best_position(estimate)]), estimate.band
    if (
        certify and estimate.seeks_greatest and best[0] in (0, 1)
    ):  # only the other end can be better
        other = estimate.losses(1 - best, band.upper(1 - best))
        return max(float(estimate.losses(best, band.lower(best))[0] - other[0]), 0.0)
    if certify:
        worst = estimate.losses(best, (band.lower if estimate.seeks_greatest else band.upper)(best))
        paths = paths_of(estimate, estimate.options.price, estimate.seeks_greatest)
        return float(worst[0] - paths.lower.values.min())
    chosen = estimate.losses(best, estimate.posterior.at(best))[:, 0]
    regrets = chosen - estimate.losses(*allowed_draws(estimate)).min(axis=1)
    return max(upper_limit(regrets, estimate.options.delta), 0.0)


def goal_level(estimate: Estimate) -> float:
    """The level of a crossing, for the convex form of the curve."""
    assert estimate.options.level is not None
    return estimate.options.sign * estimate.options.level


def _crossing(estimate: Estimate, side: int) -> float | None:
    """A study learns only the allowed x, so its goal takes the curve as straight between them."""
    knots = estimate.domain.around(estimate.line.knots)
    return falling_position(estimate, goal_level(estimate), side, knots)


def _miss(estimate: Estimate, certify: bool) -> float:
    """The worse of the crossings asked for; infinite while the estimate has none."""
    level, options = goal_level(estimate), estimate.options
    found = [_crossing(estimate, side) for side in options.crossing_sides]
    at = np.array([position for position in found if position is not None])
    if not len(at):
        return np.inf
    if not certify:
        misses = np.abs(interpolate_rows(at, *allowed_draws(estimate)) - level)
        return upper_limit(misses.max(axis=1), options.delta)
    domain, band = estimate.domain, estimate.band
    knots = domain.around(np.sort(at))
    edges = np.array([band.lower(knots), band.upper(knots)])
    if np.isinf(edges).any():
        return np.inf
    return float(max(np.abs(np.interp(at, knots, edge) - level).max() for edge in edges))


def never_crosses(estimate: Estimate, certify: bool) -> bool:
    """Whether the crossing asked for is ruled out, by the certified band or by the draws."""
    options = estimate.options
    if options.goal != "crossing" or estimate.pool is None or not has_enough(estimate):
        return False
    level, sides = goal_level(estimate), options.crossing_sides
    if certify:
        band = estimate.band
        # A curve that falls to the level, seen from one end, starts above it and gets there.
        starts_below = all(band.upper.values[0 if side > 0 else -1] < level for side in sides)
        stays_above = band.lower.outline().values.min() > level
        return not band.conflict and bool(starts_below or stays_above)
    if any(_crossing(estimate, side) is not None for side in sides):
        return False
    knots, draws = allowed_draws(estimate)
    crosses = np.any([falling_places(knots, draws, level, side).crosses for side in sides], axis=0)
    lower, upper = estimate.summary.band(knots)
    clear = lower.min() > level or all(upper[0 if side > 0 else -1] < level for side in sides)
    return bool(clear and not crosses.any())
