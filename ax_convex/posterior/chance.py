"""A chance that depends on x: that of a rare result, or that of a failed run.

It is the chance that any of three causes strikes. The first, the *base*, has a logit that is
quadratic in x. The other two are *hazards*: an edge that rises or falls, or a window, either hard
or logistic. Each cause may be absent. All of it is a function of standard normal coordinates, under
a ``priors.Chance``.
"""

from __future__ import annotations

from math import erfc, exp, inf, sqrt

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.compiled import compiled
from ax_convex.posterior.elementary import vector_exp
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.records import CHANCE_COORDINATES

_AXIS, _HAS_BASE, _BASE, _TREND, _BEND, _FIRST_HAZARD = range(6)
_FORM, _CENTRE, _SOFTNESS, _HEIGHT, _BREADTH = range(5)  # of each hazard
_OF_A_HAZARD = _BREADTH + 1
FIRST_CENTRE = _FIRST_HAZARD + _CENTRE
_REDRAW = 0.25  # the chance that a step forgets a coordinate's value
_HARD = 1e12  # the slope of a hard edge's logit
_FINEST = -9.0  # the log of the smallest step


@compiled
def normal_cdf(z: float) -> float:
    return erfc(-z / sqrt(2.0)) / 2


@compiled
def fill_chance(
    z: Floats, prior: priors.Chance, position: Floats, design_position: Floats, out: Floats
) -> None:
    """The chance that any cause strikes. They all lie along x, or all along the design's axis."""
    along = design_position if normal_cdf(z[_AXIS]) < priors.CHANCE_ALONG_DESIGN else position
    has_base = normal_cdf(z[_HAS_BASE]) < prior.has_base
    logit, trend = prior.base.mean + prior.base.sd * z[_BASE], prior.trend_sd * z[_TREND]
    bend = prior.trend_sd * priors.BASE_BEND * z[_BEND]
    for i in range(len(out)):
        offset = along[i] - 0.5
        out[i] = has_base / (1 + vector_exp(bend / 12 - logit - offset * (trend + bend * offset)))
    for first in range(_FIRST_HAZARD, CHANCE_COORDINATES, _OF_A_HAZARD):
        form = normal_cdf(z[first + _FORM])
        if has_base or first > _FIRST_HAZARD:
            form /= prior.has_hazard
        if form >= 1:
            continue
        centre = (1 + 2 * priors.STEP_MARGIN) * normal_cdf(z[first + _CENTRE]) - priors.STEP_MARGIN
        reach = exp(priors.WINDOW_REACH.mean + priors.WINDOW_REACH.sd * z[first + _BREADTH])
        low, high = centre - reach, centre + reach
        if form < 1 - priors.WINDOW_CHANCE:
            low, high = (centre, inf) if form < (1 - priors.WINDOW_CHANCE) / 2 else (-inf, centre)
        softness, (least, most) = normal_cdf(z[first + _SOFTNESS]), priors.SOFT_HAZARDS
        share = (softness - prior.is_hard) / (1 - prior.is_hard)
        rate = (least / most) ** share / least if share > 0 else _HARD
        height = min(normal_cdf(z[first + _HEIGHT]) / (1 - prior.always_strikes), 1.0)
        for i in range(len(out)):
            outside = max(low - along[i], along[i] - high)
            out[i] += (1 - out[i]) * height / (1 + vector_exp(outside * rate))


@compiled
def step(z: Floats, first: int, last: int, random: Stream) -> None:
    """Move a range of coordinates by a Crank-Nicolson step, which leaves their prior as it is."""
    stride = 1.0 if uniform(random) < _REDRAW else exp(_FINEST * uniform(random) ** 3)
    for index in range(first, last):
        z[index] = sqrt(1 - stride * stride) * z[index] + stride * normal(random)


@compiled
def step_chance(z: Floats, prior: priors.Chance, random: Stream) -> None:
    """Propose a new chance, by a step in one coordinate, in one cause, or in all of them."""
    cause, scope = max(int(4 * uniform(random)) - 1, 0), uniform(random)  # the base twice as often
    first = 0 if cause == 0 else _FIRST_HAZARD + (cause - 1) * _OF_A_HAZARD
    size = _FIRST_HAZARD if cause == 0 else _OF_A_HAZARD
    if scope < 0.2:
        first, size = 0, CHANCE_COORDINATES
    elif scope < 0.7:
        first, size = first + int(size * uniform(random)), 1
    step(z, first, first + size, random)
