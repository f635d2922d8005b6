"""How near a study is to its goal, in the units of y, by either kind of figure."""

from __future__ import annotations

import numpy as np

from ax_convex.curve import certified
from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.curve.loss import Miss, stays_clear
from ax_convex.curve.regret import Regret

FIGURES = {"curve": "error", "optimum": "regret", "crossing": "miss of the level"}
"""What a tolerance limits under each goal."""


def goal_error(curve: Curve, certify: bool) -> float:
    """The error over the whole curve, the regret at the best x, or the miss of the level."""
    draws, certificate = draws_of(curve), certificate_of(curve)
    goal, band = draws.options.goal, certificate.band
    if goal == "curve" or not draws.exist:
        return curve.error_bound if certify else curve.credible_error
    if not certify:
        return (Regret.of(draws) if goal == "optimum" else Miss([draws])).credible
    if draws.options.beyond_the_theorem or band.conflict or np.isinf(band.upper.values).all():
        return np.inf
    if goal == "optimum":
        regret = Regret.of(draws)
        return certified.regret(certificate, regret.x[regret.best])
    miss = Miss([draws])
    knots = draws.domain.around(np.sort(miss.crossings))
    edges = np.array([band.lower(knots), band.upper(knots)])
    if not len(knots) or np.isinf(edges).any():
        return np.inf
    return max(np.abs(np.interp(miss.crossings, knots, e) - miss.level).max() for e in edges).item()


def meets(curve: Curve, tolerance: float, certify: bool) -> bool:
    draws = draws_of(curve)
    if draws.data.pool is None or not (certify or draws.have_enough_results):
        return False
    if certify and draws.options.goal == "curve":
        return certificate_of(curve).is_within(tolerance)
    return goal_error(curve, certify) <= tolerance


def never_crosses(curve: Curve, certify: bool) -> bool:
    """Whether the crossing asked for is ruled out, by the certified band or by the draws."""
    draws = draws_of(curve)
    if draws.options.goal != "crossing" or not (draws.data.pool and draws.have_enough_results):
        return False
    miss, band = Miss([draws]), certificate_of(curve).band
    if not certify:
        return miss.ruled_out
    edges = band.lower.outline().values, band.upper.values
    return not band.conflict and stays_clear(*edges, miss.level, draws.options.crossing_sides)
