"""Draws for exact data, whose only uncertainty is what the shape allows between the points.

Each passes through the points, and sags between them by a random part of what convexity allows.
Another shape may change its curvature between two points, so half of its draws are the model's own,
moved onto the points.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.fitting.data import Data
from ax_convex.fitting.estimators import completed
from ax_convex.fitting.least_squares import secant_gaps
from ax_convex.fitting.noise import pilot_fit
from ax_convex.posterior.forecast import Continuation
from ax_convex.posterior.grid import Grid
from ax_convex.posterior.trace import Trace

_MOST_DRAWS, _LEAST_DRAWS, _MOST_VALUES = 400, 20, 4_000_000
_INNER_KNOTS = 1000  # shared among the gaps between points
_SPLINE_POINTS = 5
_LEAN = 0.5  # both parameters of a beta distribution, which favours kinks and straight pieces


def exact_grid(data: Data, trace: Callable[[], Trace]) -> Grid:
    """The draws under ``noise=0``. For a convex curve, only forecasts need the chains."""
    (position, fit), knowledge = _points(data), data.knowledge
    knots = _knots(position)
    values = _draws(position, fit, knowledge.form, knots)
    atoms = partial(_some_curves, trace, data, len(values))
    if not knowledge.form.convex:
        values[::2] = _moved_onto(position, fit, knowledge.form, knots, atoms(knots)[::2])
    return Grid(knots, knowledge.imposed(knots, values), atoms, Continuation(knowledge))


def _some_curves(get_trace: Callable[[], Trace], data: Data, count: int, at: Floats) -> Floats:
    trace = get_trace()
    return trace.on_axis(data.domain, np.arange(count) * len(trace) // count)(at)


def exact_centre(data: Data) -> Line:
    return completed(*_with_turning_point(*_points(data)), data.knowledge)


def _points(data: Data) -> tuple[Floats, Floats]:
    """The positions of the results and the known points, and the nearest values of the shape."""
    every = data.measured.with_exact(data.knowledge.position, data.knowledge.value)
    return every.position, pilot_fit(every, data.knowledge.form)


def _moved_onto(position: Floats, fit: Floats, form: Form, knots: Floats, curves: Floats) -> Floats:
    """Each curve plus the broken line through its misses, so that it passes through the points."""
    columns = knots.searchsorted(position)
    corrections = [np.interp(knots, position, fit - curve[columns]) for curve in curves]
    return form.through(curves + corrections, columns, fit)


def _knots(position: Floats) -> Floats:
    """The points and both ends, with an odd number of further knots in each gap."""
    points = np.union1d(position, [0.0, 1.0])
    parts = 2 * max(_INNER_KNOTS // (2 * len(points)), 1)
    ranks = np.arange(parts * (len(points) - 1) + 1) / parts
    return np.unique(np.interp(ranks, np.arange(len(points)), points))


def _with_turning_point(position: Floats, fit: Floats) -> tuple[Floats, Floats]:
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


def _draws(position: Floats, fit: Floats, form: Form, knots: Floats) -> Floats:
    """Random curves of the given shape through the points, with a row for each draw."""
    random = np.random.default_rng(0)
    count = int(np.clip(_MOST_VALUES // len(knots), _LEAST_DRAWS, _MOST_DRAWS))
    values, doubt = np.tile(fit, (count, 1)), float(np.ptp(fit) or abs(fit[0]) or 1.0)
    tangents = _tangents(position, values, form.trend, doubt, random)
    draws = _through(position, values, tangents, knots, random)
    if form.convex:
        return draws
    # Where the points bend the other way, a draw bulges above its secant instead.
    bulged = -_through(position, -values, -tangents, knots, random)
    draws += bulged - np.interp(knots, position, fit)
    outside = (knots < position[0]) | (knots > position[-1])
    draws[:, outside] = bulged[:, outside]
    return form.through(draws, np.searchsorted(knots, position), fit)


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
