"""The estimators that need no posterior: least squares and the projection."""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import Line, extrapolate
from ax_convex.fitting.data import Data
from ax_convex.fitting.least_squares import bounded_least_squares, kinks_of
from ax_convex.fitting.noise import least_squares_data, with_heavy_points


def plain_line(data: Data) -> Line:
    """Least squares or the projection, whichever the options choose."""
    options, pool, knowledge = data.options, data.usable, data.knowledge
    if options.shape == "auto":  # they are then for the objective's own shape
        shaped = data.reshaped("peak" if data.seeks_greatest else "valley", known_points=None)
        knots, values = plain_line(shaped)
        return knowledge.line(knots, shaped.options.sign * values)
    position, (mean, weight) = pool.position, least_squares_data(pool)
    if options.chosen_estimator == "least_squares":
        position, mean, weight = with_heavy_points(
            position, mean, weight, knowledge.position, knowledge.value
        )
        fit = bounded_least_squares(position, mean, weight, knowledge)
        return completed(position, fit, knowledge)
    if data.secant and len(data.secant.x):
        position, mean = data.domain.to_unit(data.secant.x), data.secant.values
    return completed(position, knowledge.form.projection(position, mean), knowledge)


def completed(position: Floats, values: Floats, knowledge: Knowledge) -> Line:
    """Extend a fit to both ends: in a straight line if it is convex, and otherwise flat."""
    knots = np.union1d(position, [0.0, 1.0])
    if not knowledge.form.convex:
        return knowledge.line(knots, np.interp(knots, position, values))
    bends = kinks_of(position, values)  # two close points would give a poor slope
    beyond = extrapolate(knots, position[bends], values[bends])
    inside = (knots >= position[0]) & (knots <= position[-1])
    return knowledge.line(knots, np.where(inside, np.interp(knots, position, values), beyond))


def possible_sag(position: Floats, fit: Floats) -> Floats:
    """How far a convex curve through three or more points can sag below each piece.

    It cannot pass below the neighbouring pieces, continued.
    """
    width = np.diff(position)
    bend = np.maximum(np.diff(np.diff(fit) / width), 1e-300)
    inverse = np.concatenate([[0], 1 / bend, [0]])
    return width / (inverse[:-1] + inverse[1:])
