"""The rare kind of result, and the mean f = (1 - p) g + p mu that it gives with the ordinary g."""

from __future__ import annotations

from math import asinh, exp, sinh
from typing import NamedTuple

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.atoms import heavy_tailed
from ax_convex.posterior.chance import fill_chance, normal_cdf
from ax_convex.posterior.compiled import compiled
from ax_convex.posterior.records import (
    IS_CONSTANT,
    RARE_ODDS,
    RARE_SHIFT,
    RARE_SLOPE,
    RARE_SPREAD,
    Record,
)

_LEAST_CHANCE = 1e-9  # of either kind, so that every result has a finite likelihood


class RareKind(NamedTuple):
    """A rare result is Gaussian, with a mean of ``intercept + slope * g``.

    Attributes:
        spread, least_variance: Its variance is the first times the ordinary one, plus the second.
    """

    is_constant: bool
    intercept: float
    slope: float
    spread: float
    least_variance: float


@compiled
def _slope_share(draw: Record) -> float:
    return sinh(priors.RARE_SLOPE * draw.rare[RARE_SLOPE])


@compiled
def rare_kind(model: Record, draw: Record) -> RareKind:
    z = draw.rare
    shift = priors.RARE_SHIFT[0] * sinh(priors.RARE_SHIFT[1] * z[RARE_SHIFT])
    spread = exp(2 * heavy_tailed(priors.RARE_SPREAD.mean, priors.RARE_SPREAD.sd, z[RARE_SPREAD]))
    form = normal_cdf(z[IS_CONSTANT])
    if form < priors.TIED_CHANCE:
        return RareKind(True, shift, 0.0, 0.0, model.tied_variance)
    if form < priors.CONSTANT_CHANCE:
        least = priors.LEAST_CONSTANT_SPREAD**2
        return RareKind(True, shift, 0.0, least + spread, model.tied_variance)
    return RareKind(False, shift, 1 + shift * _slope_share(draw), 1 + spread, 0.0)


@compiled
def aim_rare_kind(model: Record, draw: Record, value: float, ordinary: float) -> None:
    """Set the rare kind's mean to ``value``, at a place where g is ``ordinary``."""
    shift = value
    if not rare_kind(model, draw).is_constant:
        shift = (value - ordinary) / (1 + _slope_share(draw) * ordinary)
    draw.rare[RARE_SHIFT] = asinh(shift / priors.RARE_SHIFT[0]) / priors.RARE_SHIFT[1]


@compiled
def _fill_rare_chance(
    model: Record, draw: Record, position: Floats, along: Floats, out: Floats
) -> None:
    fill_chance(draw.rare, priors.RARE_CHANCE, position, along, out)
    odds = exp(draw.traits[RARE_ODDS])
    most = 0.5 if model.typical else 1 - _LEAST_CHANCE
    for i in range(len(out)):
        out[i] = max(most * out[i] * odds / (1 + out[i] * (odds - 1)), _LEAST_CHANCE)


@compiled
def recorded_intercept(model: Record, kind: RareKind) -> float:
    """A constant past a limit at which readings are clipped is recorded as that limit."""
    if kind.is_constant:
        return min(max(kind.intercept, model.clipped_at[0]), model.clipped_at[1])
    return kind.intercept


@compiled
def fill_mixture(
    model: Record, draw: Record, position: Floats, along: Floats, chance: Floats, shift: Floats
) -> None:
    """Fill in p, and the ``shift`` that takes the sum of the atoms to g.

    The atoms pass through the known points. The shift is the polynomial that makes f do so too.
    """
    for i in range(len(chance)):
        chance[i] = shift[i] = 0.0
    if not draw.has_rare:
        return
    kind = rare_kind(model, draw)
    for known in range(model.measured, model.measured if model.typical else model.points):
        _fill_rare_chance(
            model, draw, model.position[known:], model.design_position[known:], chance[:1]
        )
        value, here = model.observed[model.rows + known - model.points], model.position[known]
        added = chance[0] * (recorded_intercept(model, kind) + (kind.slope - 1) * value)
        needed = -added / (1 + chance[0] * (kind.slope - 1))
        for i in range(len(shift)):
            term = needed
            for other in range(model.measured, model.points):
                if other != known:
                    term *= (position[i] - model.position[other]) / (here - model.position[other])
            shift[i] += term
    _fill_rare_chance(model, draw, position, along, chance)


@compiled
def fill_curve(
    model: Record, draw: Record, atoms: Floats, chance: Floats, shift: Floats, out: Floats
) -> None:
    """The curve, from the sum of the atoms: the mean result, or else the typical one."""
    counts = draw.has_rare and not model.typical
    intercept = slope = 0.0
    if counts:
        kind = rare_kind(model, draw)
        intercept, slope = recorded_intercept(model, kind), kind.slope
    low, high = model.clipped_at[0], model.clipped_at[1]
    for i in range(len(out)):
        ordinary = min(max(atoms[i] + shift[i], low), high)
        out[i] = ordinary + counts * chance[i] * (intercept + (slope - 1) * ordinary)
