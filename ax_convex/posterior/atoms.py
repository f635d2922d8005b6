"""The simple functions of which a curve is a weighted sum. Each spans about 1 within the frame.

An atom may lie along x, or along the *design's axis*: the logarithmic one on which the middle of
the design is half-way. So doses or sizes that grow by factors get atoms at every scale, and an
even design is unaffected. Every atom goes on past the bounds. If the frame is only a part of the
bounds, an atom that lies along x is stretched over a random span between the two.
"""

from __future__ import annotations

from math import exp, expm1, log, log1p
from typing import NamedTuple

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.compiled import compiled
from ax_convex.posterior.elementary import vector_exp, vector_log
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.records import (
    FLIPPED,
    KIND,
    ON_DESIGN_AXIS,
    OWN_SIZE,
    PLACE,
    REACH,
    SHIFT,
    SIZE,
    STRETCH,
    WIDTH,
    Record,
)

KINDS = (
    *("line", "parabola", "vee", "kink", "bend", "decay", "power"),
    *("step", "lopsided step", "well"),
)
LINE, PARABOLA, VEE, KINK, BEND, DECAY, POWER, STEP, LOPSIDED_STEP, WELL, POWER_OF_X = range(11)
GROWING = {
    False: [LINE, PARABOLA, VEE, KINK, BEND],
    True: [LINE, PARABOLA, VEE, DECAY, POWER],
}
"""The kinds that grow at least as fast as x does, keyed by whether the atom is flipped."""
NEAREST_POLE = 1e-12
_MOST_GROWTH = 5.0  # of an exponential past the frame, in its log
_FURTHEST = 100.0  # in the log of the distance from the pole


class Atom(NamedTuple):
    """An atom's coordinates, turned into the numbers of its formula.

    Attributes:
        flipped: It is a function of ``1 - position``.
        on_design_axis: It is a function of the position on that axis.
        centre: Its place; for a power, its exponent.
        width: For a power, the distance to its pole. For a vee, the ratio of its two slopes.
        zoom: The frame's length, as a share of the span that the atom is stretched over.
    """

    kind: int
    flipped: bool
    on_design_axis: bool
    centre: float
    width: float
    zoom: float


@compiled
def heavy_tailed(mean: float, sd: float, z: float) -> float:
    """Map a standard normal coordinate to a variable with heavy tails. See ``priors``."""
    return mean + sd * (z + priors.HEAVY_TAIL * z * z * z)


@compiled
def weight_sd(row: Floats, model: Record, draw: Record) -> float:
    """The prior SD of an atom's weight. See ``priors.CONVEX_FAINTNESS``."""
    log_sd = heavy_tailed(model.prior.weight[0], model.prior.weight[1], row[SIZE])
    fading = model.prior.faintness * (model.height_halvings - 1) * max(-row[SIZE], 0.0)
    return exp(log_sd - fading + draw.traits[OWN_SIZE])


@compiled
def draw_atom(row: Floats, prior: Record, random: Stream) -> None:
    """Draw an atom's coordinates from the prior, into ``row``."""
    index, chance = 0, uniform(random)
    while index < 2 * POWER_OF_X + 1 and chance > prior.cumulative_kinds[index]:
        index += 1
    row[KIND], row[FLIPPED], row[PLACE] = index // 2, index % 2, uniform(random)
    row[ON_DESIGN_AXIS] = uniform(random) < priors.DESIGN_AXIS_CHANCE
    row[REACH], row[WIDTH], row[SIZE] = uniform(random), normal(random), normal(random)


@compiled
def place_of_centre(centre: float) -> float:
    """The coordinate ``PLACE`` that puts a step or a well as near as it can be to this centre."""
    return min(max((centre + priors.STEP_MARGIN) / (1 + 2 * priors.STEP_MARGIN), 0.0), 1.0)


@compiled
def decode(row: Floats, prior: Record, axis: Record) -> Atom:
    """Turn a row of coordinates into the centre and the width of the atom's formula."""
    kind, flipped, place = int(row[KIND]), row[FLIPPED] > 0, row[PLACE]
    along_design = row[ON_DESIGN_AXIS] > 0
    zoom = 1.0 if along_design or axis.width == 1 else axis.width ** row[REACH]
    if STEP <= kind <= WELL:
        width = exp(prior.step_width[0] + prior.step_width[1] * row[WIDTH])
        centre = (1 + 2 * priors.STEP_MARGIN) * place - priors.STEP_MARGIN
        return Atom(kind, flipped, along_design, centre, width, zoom)

    # The other kinds are convex in x, so the design's axis sets only their place and their width.
    length = axis.length
    width = exp(prior.bend_width[0] + prior.bend_width[1] * row[WIDTH])
    if VEE <= kind <= BEND and along_design:
        distance = axis.pole * expm1(place * length)
        width *= (distance + axis.pole) * length
        place = distance if flipped == axis.pole_is_upper else 1 - distance
    if kind == VEE:
        width = exp(priors.VEE_SD * row[WIDTH])
    if kind in (POWER, POWER_OF_X):
        width = exp(heavy_tailed(priors.POLE[0], priors.POLE[1], row[WIDTH]))
        place = priors.EXPONENTS[0] + place * (priors.EXPONENTS[1] - priors.EXPONENTS[0])
    if kind == POWER_OF_X:
        logit = log(row[PLACE] / (1 - row[PLACE]))
        exponent = min(priors.EXPONENT_OF_X[0] + priors.EXPONENT_OF_X[1] * logit, 0.95)
        if flipped:  # it has no mirror image, so this is one that grows faster than x
            exponent = 1 + row[PLACE] * (priors.STEEPEST_POWER_OF_X - 1)
        return Atom(POWER, False, False, exponent, axis.zero * (1 + width), 1.0)
    if kind in (DECAY, POWER) and along_design and flipped == axis.pole_is_upper and width < 1:
        width = axis.pole * expm1(width * length)
    return Atom(kind, flipped, False, place, max(width, NEAREST_POLE), zoom)


@compiled
def _apply_formula(atom: Atom, out: Floats) -> None:
    """Replace positions by the values of the atom's formula there, before it is scaled.

    Each kind has its own loop, so that the compiler vectorises it.
    """
    kind, size = atom.kind, len(out)
    start, way = (1.0, -1.0) if atom.flipped else (0.0, 1.0)
    centre, rate = 0.0 if kind in (LINE, DECAY, POWER) else atom.centre, 1 / atom.width
    for i in range(size):
        out[i] = (start + way * out[i] - centre) * rate
    if kind == PARABOLA:
        for i in range(size):
            out[i] *= out[i]
    elif kind == VEE:
        for i in range(size):
            out[i] = max(out[i], -atom.width * out[i])
    elif kind == KINK:
        for i in range(size):
            out[i] = max(out[i], 0.0)
    elif kind == BEND:  # the softplus
        for i in range(size):
            out[i] = max(2 * out[i], 0.0) + vector_log(1 + vector_exp(-2 * abs(out[i])))
    elif kind == DECAY:  # far past its steep end, it goes on as a parabola
        for i in range(size):
            past = min(out[i] + _MOST_GROWTH, 0.0)
            out[i] = vector_exp(past - out[i]) * (1 + past * (past / 2 - 1))
    elif kind == POWER:  # it goes on straight from half-way to its pole
        for i in range(size):
            base = max(1 + out[i], 0.5)
            power = vector_exp(atom.centre * vector_log(base))
            out[i] = (1 - power) * (1 / atom.centre) - 2 * power * min(out[i] + 0.5, 0.0)
    elif kind == STEP:  # the logistic
        for i in range(size):
            out[i] = 1 / (1 + vector_exp(-2 * out[i]))
    elif kind == LOPSIDED_STEP:  # the Gompertz curve
        for i in range(size):
            out[i] = vector_exp(-log(2.0) * vector_exp(-1.5 * out[i]))
    elif kind == WELL and atom.flipped:  # a well is symmetric, so this is one with a flatter floor
        for i in range(size):
            out[i] = vector_exp(-0.425 * out[i] * out[i] * abs(out[i]))
    elif kind == WELL:  # the Gaussian, which is as wide at half its depth
        for i in range(size):
            out[i] = vector_exp(-out[i] * out[i] / 2)


@compiled
def evaluate(
    atom: Atom, axis: Record, position: Floats, design_position: Floats, out: Floats, probes: Floats
) -> None:
    """Evaluate the atom, scaled to a range of about 1 and shifted to be 0 at the anchor.

    Args:
        probes: Work space for four numbers.
    """
    start = axis.start * (1 - atom.zoom) / (1 - axis.width) if atom.zoom < 1 else 0.0
    along = design_position if atom.on_design_axis else position
    probes[0] = start + atom.zoom * (axis.design_anchor if atom.on_design_axis else axis.anchor)
    probes[1], probes[2], probes[3] = 0.0, 1.0, 0.5
    _apply_formula(atom, probes)
    span = 1.0
    if atom.kind < STEP:  # these keep their slope when they are stretched, and not their range
        turns = atom.kind in (PARABOLA, VEE)
        span = atom.zoom * (max(probes[1], probes[2]) if turns else abs(probes[2] - probes[1]))
    offset, factor = probes[0], 1 / max(span, NEAREST_POLE)
    for i in range(len(out)):
        out[i] = start + atom.zoom * along[i]
    _apply_formula(atom, out)
    for i in range(len(out)):
        out[i] = (out[i] - offset) * factor


@compiled
def add_atoms(
    model: Record,
    draw: Record,
    first: int,
    position: Floats,
    design_position: Floats,
    out: Floats,
    column: Floats,
    probes: Floats,
) -> None:
    """Add the level, and the atoms from the first on, to ``out``. ``column`` is work space."""
    for i in range(len(out)):
        out[i] += draw.weights[0]
    for term in range(first, draw.terms):
        atom = decode(draw.atoms[term], model.prior, model.axis)
        evaluate(atom, model.axis, position, design_position, column, probes)
        for i in range(len(out)):
            out[i] += draw.weights[term] * column[i]


@compiled
def _warp_affinely(
    axis: Record, draw: Record, along: Floats, position: Floats, warped: Floats
) -> None:
    """Shift and stretch x itself, which keeps a convex curve convex.

    The more logarithmic the design, the more this becomes a change of rate, about the pole's end.
    """
    sign = -1 if axis.pole_is_upper else 1
    growth = expm1(draw.traits[STRETCH] * (1 + axis.length / 2))
    shift = (sign * draw.traits[SHIFT] - growth / 2) * axis.pole * axis.length
    shift /= (1 + axis.length) ** 2
    for i in range(len(warped)):
        logged = axis.length * (1 - along[i] if axis.pole_is_upper else along[i])
        distance = _distance_at(axis, logged) * (1 + growth) + shift
        ratio = distance / axis.pole
        read = (log1p(max(ratio, -0.5)) + 2 * min(ratio + 0.5, 0.0)) / axis.length
        position[i] = 1 - distance if axis.pole_is_upper else distance
        warped[i] = 1 - read if axis.pole_is_upper else read


@compiled
def _distance_at(axis: Record, logged: float) -> float:
    """From the pole's end of the frame. It inverts ``design_positions``."""
    straight = min(logged + log(2.0), 0.0)
    return float(axis.pole * (expm1(min(logged - straight, _FURTHEST)) + straight / 2))


@compiled
def warp(axis: Record, draw: Record, along: Floats, position: Floats, warped: Floats) -> None:
    """Where a group reads the shared curve: it shifts and stretches the design's axis.

    Args:
        along: Positions on that axis.
        position, warped: Filled with the places to read, along x and on that axis.
    """
    if axis.warps_affinely:
        _warp_affinely(axis, draw, along, position, warped)
        return
    shift, growth = draw.traits[SHIFT], expm1(draw.traits[STRETCH])
    for i in range(len(warped)):
        warped[i] = along[i] + shift + growth * (along[i] - 0.5)
        logged = axis.length * (1 - warped[i] if axis.pole_is_upper else warped[i])
        distance = _distance_at(axis, logged)
        position[i] = 1 - distance if axis.pole_is_upper else distance
