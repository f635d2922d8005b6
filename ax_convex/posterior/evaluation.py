"""Evaluating the recorded draws at any positions, in standard units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Indices
from ax_convex.posterior.atoms import add_atoms, warp
from ax_convex.posterior.compiled import any_int, entry_point
from ax_convex.posterior.likelihoods import apply_link, dispersion_of, smooth_variances
from ax_convex.posterior.rare import fill_curve, fill_rare_chance, rare_kind, recorded_intercept
from ax_convex.posterior.records import Record
from ax_convex.posterior.shapes import flags_of

CURVE, ORDINARY, RARE_CHANCE = range(3)
"""What can be evaluated. Under a logit link, the ordinary result is on the scale of the logit."""


class Noise(NamedTuple):
    """The noise in each draw, with a row for each.

    Attributes:
        variance: Of one ordinary evaluation, at each position.
        dispersion: Of counts.
        intercept, slope, spread, least_variance: As in ``rare.RareKind``.
    """

    variance: Floats
    dispersion: Floats
    intercept: Floats
    slope: Floats
    spread: Floats
    least_variance: Floats


def in_frame(model: Record, position: Floats) -> Floats:
    """Positions within the bounds, as the chains see them."""
    return np.asarray((position - model.axis.start) / model.axis.width)


def in_bounds(model: Record, position: Floats) -> Floats:
    """The inverse of ``in_frame``."""
    return np.clip(model.axis.start + position * model.axis.width, 0, 1)


def design_positions(model: Record, position: Floats) -> Floats:
    """From the frame onto the design's axis, which turns linear half-way to its pole."""
    axis = model.axis
    ratio = (1 - position if axis.pole_is_upper else position) / axis.pole
    along = (np.log1p(np.maximum(ratio, -0.5)) + 2 * np.minimum(ratio + 0.5, 0)) / axis.length
    return np.asarray(1 - along if axis.pole_is_upper else along)


def curves_at(
    model: Record, draws: Record, shared: Record, position: Floats, what: int = CURVE
) -> Floats:
    """Evaluate each draw at each position. ``shared`` is read only for a group's model."""
    curves, work = np.zeros((len(draws), len(position))), np.empty((4, len(position) + 4))
    records = np.ascontiguousarray(draws), np.ascontiguousarray(shared)
    position = _plain(in_frame(model, position))
    if len(position):
        _curves_at(model, *records, position, design_positions(model, position), what, work, curves)
    return curves


def noise_at(model: Record, draws: Record, position: Floats, height: Floats) -> Noise:
    variances, rest = np.empty((len(draws), len(position))), np.empty((len(draws), 5))
    position = _plain(in_frame(model, position))
    _noise_at(model, np.ascontiguousarray(draws), position, _plain(height), variances, rest)
    return Noise(variances, *np.hsplit(rest, 5))


def flags_of_rows(position: Floats, curves: Floats) -> Indices:
    """The shapes of each broken line through sorted positions."""
    flags = np.empty(len(curves), dtype=np.int64)
    order = np.arange(len(position), dtype=np.int64)
    _flags_of_rows(_plain(position), _plain(curves), order, flags)
    return flags


def _plain(values: Floats) -> Floats:
    """A contiguous, writable float array, so that Numba compiles each function only once."""
    return np.require(values, np.float64, ["C", "W"])


@entry_point
def _curves_at(
    model: Record,
    draws: Record,
    shared: Record,
    position: Floats,
    along: Floats,
    what: int,
    work: Floats,
    curves: Floats,
) -> None:
    size, probes = len(position), work[0, :4]
    column, warped, warped_along = work[1, :size], work[2, :size], work[3, :size]
    for row in range(len(draws)):
        draw, curve = draws[row], curves[row]
        if model.fixed_terms > 1:
            warp(model.axis, draw, along, warped, warped_along)
            add_atoms(model, shared[row], any_int(1), warped, warped_along, curve, column, probes)
            for i in range(size):
                curve[i] *= draw.weights[1]
        add_atoms(model, draw, model.fixed_terms, position, along, curve, column, probes)
        if what == RARE_CHANCE:
            fill_rare_chance(model, draw, position, along, curve)
        elif what == CURVE:
            fill_rare_chance(model, draw, position, along, column)
            fill_curve(model, draw, curve, column, curve)
            apply_link(model, draw, curve)


@entry_point
def _noise_at(
    model: Record, draws: Record, position: Floats, height: Floats, variances: Floats, rest: Floats
) -> None:
    for row in range(len(draws)):
        smooth_variances(model, draws[row], position, height, variances[row])
        kind, own = rare_kind(model, draws[row]), rest[row]
        own[0], own[1] = dispersion_of(draws[row]), recorded_intercept(model, kind)
        own[2], own[3], own[4] = kind.slope, kind.spread, kind.least_variance


@entry_point
def _flags_of_rows(position: Floats, curves: Floats, order: Indices, flags: Indices) -> None:
    for row in range(len(curves)):
        flags[row] = flags_of(position, curves[row], order)
