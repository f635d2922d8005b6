"""The band: all that confidence intervals and convexity together say about the curve.

``docs/guarantee.md`` has the proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ax_convex.certificate.intervals import Intervals
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Edge, convex_minorant, ray_envelope

Limits = tuple[float, float]
UNLIMITED = (-np.inf, np.inf)


@dataclass(frozen=True)
class Band:
    """Edges on [0, 1] for the convex form of the curve.

    Attributes:
        conflict: The positions between which the data lie highest above every curve of
            the shape, if they do. The edges are then only the limits.
    """

    lower: Edge
    upper: Edge
    conflict: tuple[float, float] | None = None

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


def build_band(
    intervals: Sequence[Intervals], direction: int = 0, limits: Limits = UNLIMITED
) -> Band:
    """The band for convex curves within ``limits`` that rise or fall with ``direction``."""
    floor, ceiling = Edge.constant(limits[0]), Edge.constant(limits[1])
    hull = _upper_hull(intervals, direction, limits[1])
    if hull is None:
        return Band(floor, ceiling)
    upper = Edge.through(*hull, outside=np.inf)
    if conflict := _worst_conflict(intervals, upper):
        return Band(floor, ceiling, conflict)
    lower = floor
    for part in intervals:
        if len(part.lower):
            for side in (1, -1):
                lower = lower.maximum(_rays(part, hull, side, flat=direction == side))
    return Band(lower, upper)


def _upper_hull(
    intervals: Sequence[Intervals], direction: int, ceiling: float
) -> tuple[Floats, Floats] | None:
    """By Jensen's inequality, each upper bound holds for the curve at its window's centre."""
    x = np.concatenate([[], *(part.centre for part in intervals)])
    y = np.concatenate([[], *(part.upper for part in intervals)])
    if np.isfinite(ceiling):
        x, y = np.append(x, [0, 1]), np.append(y, [ceiling, ceiling])
    if not len(x):
        return None
    if direction:
        x, y = np.append(x, 0.0 if direction > 0 else 1.0), np.append(y, y.min())
    return convex_minorant(x, y)


def _worst_conflict(intervals: Sequence[Intervals], upper: Edge) -> tuple[float, float] | None:
    worst, where = 0.0, None
    for part in intervals:
        if len(part.lower):
            excess = part.lower - part.average(upper(part.position))
            if excess[window := excess.argmax()] > worst:
                worst, where = excess[window], (part.first[window], part.last[window])
    return where


def _rays(part: Intervals, hull: tuple[Floats, Floats], side: int, flat: bool) -> Edge:
    """The lower bound that each window puts on the curve to its right (or left, side -1).

    A line from the upper edge behind a window, through the window's lower bound,
    stays below the curve from the window's far end on. With ``flat``, the curve is
    known not to fall in that direction.
    """
    near, far = (part.first, part.last) if side > 0 else (-part.last, -part.first)
    centre, height = side * part.centre, part.lower
    slope = _steepest(side * hull[0][::side], hull[1][::side], near, centre, height)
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
