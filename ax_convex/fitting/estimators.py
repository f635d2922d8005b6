"""The estimators of the curve, and their approximate standard errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import convex_minorant, extrapolate, project
from ax_convex.data.pool import Pool
from ax_convex.fitting.averaging import average_models
from ax_convex.fitting.least_squares import (
    bounded_least_squares,
    convex_least_squares,
    kinks_of,
)
from ax_convex.fitting.noise import Measured, least_squares_data

Line = tuple[Floats, Floats]
"""A broken line over [0, 1]: its knots, and its values there."""

_MOST_POINTS = 150
_MOST_KINKS = 100
# The models cannot be exactly right. This brings two SEM to 95% on the development curves.
_CALIBRATION = 1.12
_TOWARD_END = 2.0 ** -np.arange(5, 30, 0.125)
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 513), _TOWARD_END, 1 - _TOWARD_END]))


@dataclass(frozen=True)
class Belief:
    """An approximate posterior for the convex form of the curve, at knots from 0 to 1.

    Attributes:
        phase: Increasing. The errors at two knots are nearly the same where their
            phases are close, and nearly independent where those differ by 2 or more.
    """

    knots: Floats
    mean: Floats
    deviation: Floats
    phase: Floats


def least_squares_line(pool: Pool, options: Options) -> Line:
    mean, weight = least_squares_data(pool)
    fit = bounded_least_squares(pool.position, mean, weight, options.direction, options.limits)
    return completed(pool.position, fit, options)


def projection_line(position: Floats, mean: Floats, options: Options) -> Line:
    return completed(position, project(position, mean, options.direction), options)


def completed(position: Floats, values: Floats, options: Options) -> Line:
    """Continue a convex broken line to both ends, within the limits and the direction."""
    knots = np.union1d(position, [0.0, 1.0])
    bends = kinks_of(position, values)  # two close points would give a poor slope
    beyond = extrapolate(knots, position[bends], values[bends])
    inside = (knots >= position[0]) & (knots <= position[-1])
    values = np.where(inside, np.interp(knots, position, values), beyond)
    floor, ceiling = options.limits
    if values.min() < floor or values.max() > ceiling:
        under = values < floor
        cross = np.flatnonzero(under[1:] != under[:-1])
        share = (floor - values[cross]) / np.diff(values)[cross]
        more = np.union1d(knots, knots[cross] + share * np.diff(knots)[cross])
        return convex_minorant(more, np.interp(more, knots, values).clip(floor, ceiling))
    return knots, values


def believe(data: Measured, options: Options, quick: bool = False) -> Belief:
    """The average over models, or least squares where the data are too precise for that."""
    weight = data.variance.min() / data.variance
    fit = convex_least_squares(data.position, data.mean, weight, options.direction)
    kinks, noise = kinks_of(data.position, fit), float(np.sqrt(np.median(data.variance)))
    scale = max(np.ptp(fit), 3 * noise)
    if options.noise == 0 or data.variance.min() < (1e-6 * scale) ** 2 or len(kinks) > _MOST_KINKS:
        return _local_belief(data, fit, options)
    position, mean, variance = _binned(data, kinks)
    centre = np.median(fit)
    average = average_models(
        position, (mean - centre) / scale, variance / scale**2, options.direction, quick
    )
    least_misfit = np.sum((mean - np.interp(position, data.position, fit)) ** 2 / variance)
    if average.misfit > least_misfit + 4 * len(kinks) + 30:
        return _local_belief(data, fit, options)
    knots = np.unique(np.concatenate([_GRID, position, average.atoms.kinks(average.used)]))
    knots = knots[np.append(np.diff(knots) > 1e-10, True)]
    knots[0] = 0
    basis = scale * average.basis(knots)
    errors = (average.draws - average.mean) @ basis
    deviation = np.sqrt(np.mean(errors**2, axis=0))
    turns = np.sqrt(np.mean(np.diff(errors / deviation, axis=1) ** 2, axis=0))
    return Belief(
        knots,
        centre + average.mean @ basis,
        _CALIBRATION * deviation,
        np.append(0, np.cumsum(turns)),
    )


def _binned(data: Measured, kinks: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """Merge neighbours down to a size that the average can handle, never across a kink."""
    size = len(data.position)
    if size <= _MOST_POINTS:
        return data.position, data.mean, data.variance
    even = np.linspace(0, size, _MOST_POINTS - len(kinks), endpoint=False).astype(int)
    spread = np.searchsorted(data.position, np.linspace(0, 1, 33))
    starts = np.unique(np.concatenate([even, spread, kinks, kinks + 1]).clip(0, size - 1))
    precision = np.add.reduceat(1 / data.variance, starts)
    position, mean = (
        np.add.reduceat(column / data.variance, starts) / precision
        for column in (data.position, data.mean)
    )
    return position.clip(0, 1), mean, 1 / precision


def _local_belief(data: Measured, fit: Floats, options: Options) -> Belief:
    """Each point's own error, and between points a part of the sag that convexity allows."""
    position = data.position
    knots = np.unique(np.concatenate([position, (position[1:] + position[:-1]) / 2, [0, 1]]))
    mean = np.interp(knots, *completed(position, fit, options))
    deviation = np.sqrt(np.interp(knots, position, data.variance))
    if len(position) > 2:
        rank = np.interp(knots, position, np.arange(len(position)))
        sag = possible_sag(position, fit)[rank.astype(int).clip(max=len(position) - 2)]
        deviation = np.hypot(deviation, 0.5 * sag * (rank % 1 > 0))
    else:
        deviation = np.hypot(deviation, np.ptp(fit) / 4 * ~np.isin(knots, position))
    beyond = np.maximum(position[0] - knots, knots - position[-1]).clip(min=0)
    deviation = np.hypot(deviation, beyond * (np.ptp(mean) or abs(mean[0]) or 1.0))
    return Belief(knots, mean, deviation, np.arange(len(knots), dtype=float))


def possible_sag(position: Floats, fit: Floats) -> Floats:
    """How far a convex curve through three or more points can sag below each piece.

    It cannot pass below the neighbouring pieces, continued.
    """
    width = np.diff(position)
    bend = np.maximum(np.diff(np.diff(fit) / width), 1e-300)
    inverse = np.concatenate([[0], 1 / bend, [0]])
    return width / (inverse[:-1] + inverse[1:])
