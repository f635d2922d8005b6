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
def fill_rare_chance(
    model: Record, draw: Record, position: Floats, along: Floats, out: Floats
) -> None:
    """Fill in p. ``along`` has the same positions on the design's axis."""
    if not draw.has_rare:
        for i in range(len(out)):
            out[i] = 0.0
        return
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
def known_law(model: Record, state: Record, row: int) -> tuple[float, float, float]:
    """A known value is Gaussian about f. Returns a and b of ``f = a + b g``, and the variance."""
    if not state.draw.has_rare or model.typical:
        return 0.0, 1.0, model.known_variance
    kind, chance = rare_kind(model, state.draw), state.chance[model.point[row]]
    base, gain = chance * recorded_intercept(model, kind), chance * (kind.slope - 1)
    slack = priors.KNOWN_SLACK_IF_RARE * (base + gain * model.observed[row])
    return base, 1 + gain, model.known_variance + slack * slack


@compiled
def fill_curve(model: Record, draw: Record, atoms: Floats, chance: Floats, out: Floats) -> None:
    """The curve, from the sum of the atoms: the mean result, or else the typical one."""
    counts = draw.has_rare and not model.typical
    intercept = slope = 0.0
    if counts:
        kind = rare_kind(model, draw)
        intercept, slope = recorded_intercept(model, kind), kind.slope
    low, high = model.clipped_at[0], model.clipped_at[1]
    for i in range(len(out)):
        ordinary = min(max(atoms[i], low), high)
        out[i] = ordinary + counts * chance[i] * (intercept + (slope - 1) * ordinary)
