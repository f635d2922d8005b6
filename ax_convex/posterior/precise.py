"""Draws for data that are exact, or too precise for a short sum of atoms to match.

Each draw refits least squares to the data with fresh noise added, and then sags between the
points by a random part of what convexity allows.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import interpolate_rows
from ax_convex.fitting.least_squares import least_squares, secant_gaps
from ax_convex.fitting.noise import Measured

_MOST_DRAWS, _LEAST_DRAWS, _MOST_VALUES = 400, 20, 4_000_000
_MOST_REFITS, _LEAST_REFITS, _MOST_REFITTED_POINTS = 60, 4, 200_000
_INNER_KNOTS = 1000  # shared among the gaps between points
_SPLINE_POINTS = 5
_LEAN = 0.5  # both parameters of a beta distribution, which favours kinks and straight pieces


def precise_knots(position: Floats) -> Floats:
    """The points and both ends, with an odd number of further knots in each gap."""
    points = np.union1d(position, [0.0, 1.0])
    parts = 2 * max(_INNER_KNOTS // (2 * len(points)), 1)
    ranks = np.arange(parts * (len(points) - 1) + 1) / parts
    return np.unique(np.interp(ranks, np.arange(len(points)), points))


def with_turning_point(position: Floats, fit: Floats) -> tuple[Floats, Floats]:
    """The points, and the bottom of a spline through the lowest five, if that keeps them convex."""
    lowest = int(fit.argmin())
    if len(fit) < _SPLINE_POINTS or lowest in (0, len(fit) - 1):
        return position, fit
    start = int(np.clip(lowest - _SPLINE_POINTS // 2, 0, len(fit) - _SPLINE_POINTS))
    near = slice(start, start + _SPLINE_POINTS)
    spline = CubicSpline(position[near], fit[near])
    turns = spline.derivative().roots(extrapolate=False)
    for turn in turns[(turns > position[lowest - 1]) & (turns < position[lowest + 1])]:
        at = int(np.searchsorted(position, turn))
        x, y = np.insert(position, at, turn), np.insert(fit, at, spline(turn))
        bent = slice(max(at - 2, 0), at + 3)
        apart = np.abs(position - turn).min() > 1e-6 * np.ptp(position[near])
        if apart and y[at] < fit[lowest] and secant_gaps(x[bent], y[bent]).min() >= 0:
            return x, y
    return position, fit


def precise_draws(data: Measured, fit: Floats, form: Form, exact: bool, knots: Floats) -> Floats:
    """Curves of the form at the knots, one in each row."""
    random = np.random.default_rng(0)
    count = int(np.clip(_MOST_VALUES // len(knots), _LEAST_DRAWS, _MOST_DRAWS))
    fits = fit[None] if exact else _refits(data, form, random)
    values = fits[np.arange(count) % len(fits)]
    doubt = float(np.ptp(fit) or abs(fit[0]) or 1.0)
    tangents = _tangents(data.position, values, form.trend, doubt, random)
    draws = _through(data.position, values, tangents, knots, random)
    if form.convex:
        return draws
    # Where the points bend the other way, a draw bulges above its secant instead.
    bulged = -_through(data.position, -values, -tangents, knots, random)
    draws += bulged - np.array([np.interp(knots, data.position, row) for row in values])
    outside = (knots < data.position[0]) | (knots > data.position[-1])
    draws[:, outside] = bulged[:, outside]
    columns = np.searchsorted(knots, data.position)
    for first, refit in enumerate(fits):
        draws[first :: len(fits)] = form.through(draws[first :: len(fits)], columns, refit)
    return draws


def _refits(data: Measured, form: Form, random: np.random.Generator) -> Floats:
    count = int(np.clip(_MOST_REFITTED_POINTS // len(data.mean), _LEAST_REFITS, _MOST_REFITS))
    weight, deviation = data.variance.min() / data.variance, np.sqrt(data.variance)
    noisy = (random.normal(data.mean, deviation) for _ in range(count))
    return np.array([least_squares(data.position, y, weight, form) for y in noisy])


def _tangents(
    position: Floats, values: Floats, trend: int, doubt: float, random: np.random.Generator
) -> Floats:
    """A slope at each point, between those of the secants on its two sides.

    The outermost points have a secant on one side only. There the curve is taken to bend
    about as it does at the next point, or by ``doubt`` if there is no such point.
    """
    count = len(values)
    secants = np.diff(values, axis=1) / np.diff(position)
    if len(position) > 2:
        bends = np.maximum(np.diff(secants, axis=1)[:, [0, -1]], 0)
    else:
        bends = np.full((count, 2), doubt)
    if len(position) == 1:
        slope = doubt * random.standard_normal((count, 1))
        return trend * np.abs(slope) if trend else slope
    further = 2 * bends * random.standard_exponential((count, 2))
    sides = np.hstack([secants[:, :1] - further[:, :1], secants, secants[:, -1:] + further[:, 1:]])
    if trend:
        sides = trend * np.maximum(trend * sides, 0)
    return sides[:, :-1] + random.beta(_LEAN, _LEAN, values.shape) * np.diff(sides, axis=1)


def _through(
    position: Floats, values: Floats, tangents: Floats, knots: Floats, random: np.random.Generator
) -> Floats:
    """In each gap, a blend of the secant and the two tangents; beyond the points, a tangent."""
    last = len(position) - 1
    left = (np.searchsorted(position, knots, side="right") - 1).clip(0, last)
    right = np.searchsorted(position, knots, side="left").clip(0, last)
    lowest = np.maximum(
        values[:, left] + tangents[:, left] * (knots - position[left]),
        values[:, right] + tangents[:, right] * (knots - position[right]),
    )
    inner = left != right
    if inner.any():
        secant = interpolate_rows(knots[inner], position, values)
        share = random.beta(2 * _LEAN, _LEAN, values.shape)[:, left[inner]]
        lowest[:, inner] = secant + share * np.minimum(lowest[:, inner] - secant, 0)
    return lowest
