"""Evaluating the recorded draws at any positions, in standard units."""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats, Indices
from ax_convex.posterior.atoms import add_atoms, warp
from ax_convex.posterior.compiled import any_int, entry_point
from ax_convex.posterior.likelihoods import (
    dispersion_of,
    linked,
    smooth_variances,
    tail_freedom,
)
from ax_convex.posterior.records import Record
from ax_convex.posterior.shapes import flags_of


def design_positions(model: Record, position: Floats) -> Floats:
    """Map positions onto the design's axis, which turns linear half-way to its pole."""
    axis = model.axis
    ratio = (1 - position if axis.pole_is_upper else position) / axis.pole
    along = (np.log1p(np.maximum(ratio, -0.5)) + 2 * np.minimum(ratio + 0.5, 0)) / axis.length
    return np.asarray(1 - along if axis.pole_is_upper else along)


def curves_at(model: Record, draws: Record, shared: Record, position: Floats) -> Floats:
    """Evaluate each draw at each position. ``shared`` is read only for a group's model."""
    curves, work = np.zeros((len(draws), len(position))), np.empty((4, len(position) + 4))
    records = np.ascontiguousarray(draws), np.ascontiguousarray(shared)
    _curves_at(model, *records, _plain(position), design_positions(model, position), work, curves)
    return curves


def variances_at(model: Record, draws: Record, position: Floats, height: Floats) -> Floats:
    """The smooth part of the noise, by draw and position."""
    variances = np.empty((len(draws), len(position)))
    _variances_at(model, np.ascontiguousarray(draws), _plain(position), _plain(height), variances)
    return variances


def noise_shapes(model: Record, draws: Record) -> Floats:
    """The degrees of freedom of each draw's noise, and the dispersion of its counts."""
    found = np.empty((2, len(draws)))
    _noise_shapes(model, np.ascontiguousarray(draws), found)
    return found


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
        if model.logit:
            for i in range(len(curve)):
                curve[i] = linked(model, curve[i]) * np.sign(model.unit)


@entry_point
def _variances_at(
    model: Record, draws: Record, position: Floats, height: Floats, variances: Floats
) -> None:
    for row in range(len(draws)):
        smooth_variances(model, draws[row], position, height, variances[row])


@entry_point
def _noise_shapes(model: Record, draws: Record, found: Floats) -> None:
    for row in range(len(draws)):
        found[0, row], found[1, row] = tail_freedom(model, draws[row]), dispersion_of(draws[row])


@entry_point
def _flags_of_rows(position: Floats, curves: Floats, order: Indices, flags: Indices) -> None:
    for row in range(len(curves)):
        flags[row] = flags_of(position, curves[row], order)
