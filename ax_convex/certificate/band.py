"""The band: all that confidence intervals and convexity together say about the curve.

``docs/guarantee.md`` has the proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.certificate.intervals import Intervals
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Edge, Line, convex_minorant, ray_envelope

Limits = tuple[float, float]
UNLIMITED = (-np.inf, np.inf)


class Conflict(NamedTuple):
    """The positions between which the data lie furthest from every allowed curve."""

    first: float
    last: float
    too_high: bool = True


@dataclass(frozen=True)
class Band:
    """Edges on [0, 1] for convex curves within the limits that follow the trend.

    If there is a conflict, the edges are only the limits.
    """

    intervals: Sequence[Intervals]
    trend: int = 0
    limits: Limits = UNLIMITED

    @cached_property
    def conflict(self) -> Conflict | None:
        hull = self._hull
        if hull is None:
            return None
        if hull.values.min() < self.limits[0]:
            lowest = float(hull.knots[hull.values.argmin()])
            return Conflict(lowest, lowest, too_high=False)
        return _worst_conflict(self.intervals, hull)

    @cached_property
    def upper(self) -> Edge:
        if self._hull is None or self.conflict:
            return Edge.constant(self.limits[1])
        return Edge.through(*self._hull, outside=np.inf)

    @cached_property
    def lower(self) -> Edge:
        lower = Edge.constant(self.limits[0])
        if self._hull is None or self.conflict:
            return lower
        for part in self.intervals:
            if len(part.lower):
                for side in (1, -1):
                    lower = lower.maximum(_rays(part, self._hull, side, flat=self.trend == side))
        return lower

    @cached_property
    def _hull(self) -> Line | None:
        return _upper_hull(self.intervals, self.trend, self.limits[1])

    def width(self, domain: Domain) -> Line:
        """The distance between the edges, wherever it can be greatest among the allowed x."""
        at = np.union1d(self.lower.knots, self.upper.knots)
        if domain.discrete:
            at = domain.around(at)
            return Line(at, self.upper(at) - self.lower(at))
        upper, lower = self.upper.on(at).outline(), self.lower.on(at).outline()
        return Line(upper.knots, upper.values - lower.values)

    def distance(self, knots: Floats, values: Floats, domain: Domain) -> float:
        """The exact sup distance from a broken line to the edges, over the allowed x."""
        distances = []
        for edge in (self.lower, self.upper):
            at = np.union1d(edge.knots, knots)
            if domain.discrete:
                at = domain.around(at)
                heights = edge(at)
            else:
                at, heights = edge.on(at).outline()
            distances.append(np.max(np.abs(heights - np.interp(at, knots, values))))
        return float(max(distances))


def _upper_hull(intervals: Sequence[Intervals], trend: int, ceiling: float) -> Line | None:
    """By Jensen's inequality, each upper bound holds for the curve at its window's centre."""
    x = np.concatenate([[], *(part.centre for part in intervals if len(part.upper))])
    y = np.concatenate([[], *(part.upper for part in intervals)])
    if np.isfinite(ceiling):
        x, y = np.append(x, [0, 1]), np.append(y, [ceiling, ceiling])
    if not len(x):
        return None
    if trend:
        x, y = np.append(x, 0.0 if trend > 0 else 1.0), np.append(y, y.min())
    return convex_minorant(x, y)


def _worst_conflict(intervals: Sequence[Intervals], hull: Line) -> Conflict | None:
    worst, where = 0.0, None
    for part in intervals:
        if len(part.lower):
            upper = np.interp(part.position, *hull, left=np.inf, right=np.inf)
            excess = part.lower - part.average(upper)
            if excess[window := excess.argmax()] > worst:
                worst, where = excess[window], Conflict(part.first[window], part.last[window])
    return where


def _rays(part: Intervals, hull: Line, side: int, flat: bool) -> Edge:
    """The lower bound that each window puts on the curve to its right (or left, side -1).

    A line from the upper edge behind a window, through the window's lower bound,
    stays below the curve from the window's far end on. With ``flat``, the curve is
    known not to fall in that trend.
    """
    near, far = (part.first, part.last) if side > 0 else (-part.last, -part.first)
    centre, height = side * part.centre, part.lower
    slope = _steepest(side * hull.knots[::side], hull.values[::side], near, centre, height)
    if flat:
        slope = np.maximum(slope, 0)
    ray = np.isfinite(slope)
    begins, heights, slopes = ray_envelope(
        far[ray], height[ray] + slope[ray] * (far - centre)[ray], slope[ray]
    )
    # A ray without a slope still bounds the curve at its own point.
    lone = ~ray & (near == far)
    start = min(side, 0)
    knots = np.unique(np.concatenate([[start, start + 1], begins[begins < start + 1], far[lone]]))
    # A first piece of minus infinity covers the stretch before any ray.
    begins, heights = np.append(start, begins), np.append(-np.inf, heights)
    piece = np.searchsorted(begins, knots, side="right") - 1
    slopes = np.append(0, slopes)[piece]
    values = heights[piece] + slopes * (knots - begins[piece])
    starts = values[:-1].copy()
    ends = starts + slopes[:-1] * np.diff(knots)
    np.maximum.at(values, np.searchsorted(knots, far[lone]), height[lone])
    if side > 0:
        return Edge(knots, values, starts, ends)
    return Edge(0.0 - knots[::-1], values[::-1], ends[::-1], starts[::-1])


def _steepest(
    hull_x: Floats, hull_y: Floats, near: Floats, centre: Floats, height: Floats
) -> Floats:
    """The greatest slope from the hull, at or before ``near``, to ``(centre, height)``."""

    def slope_from(x: Floats, y: Floats) -> Floats:
        usable = (x <= near) & (x < centre)
        return np.where(usable, (height - y) / np.where(usable, centre - x, 1), -np.inf)

    # Along the vertices the slope rises and then falls, so bisection finds the top.
    low = np.zeros(len(near), dtype=np.intp)
    high = np.maximum(np.searchsorted(hull_x, near, side="left") - 1, 0)
    while (low < high).any():
        middle = (low + high) // 2
        after = np.minimum(middle + 1, high)
        rising = slope_from(hull_x[after], hull_y[after]) > slope_from(
            hull_x[middle], hull_y[middle]
        )
        low, high = np.where(rising, after, low), np.where(rising, high, middle)
    at_near = np.interp(near, hull_x, hull_y, left=np.inf, right=np.inf)
    return np.maximum(slope_from(hull_x[low], hull_y[low]), slope_from(near, at_near))
