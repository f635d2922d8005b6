"""Piecewise-linear functions: convex minorants, and the edges of a band."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Mask

_FEW_POINTS = 200  # for which a plain loop is as quick as pruning first
_SAMPLE_STEP = 5


class Line(NamedTuple):
    """A broken line, or a path that may step vertically where a knot is repeated."""

    knots: Floats
    values: Floats

    def __call__(self, at: Floats) -> Floats:
        return np.interp(at, self.knots, self.values)


def interpolate_rows(at: Floats, knots: Floats, rows: Floats) -> Floats:
    """``np.interp`` for each row, at points within the knots."""
    piece = (np.searchsorted(knots, at, side="right") - 1).clip(0, len(knots) - 2)
    share = (at - knots[piece]) / (knots[piece + 1] - knots[piece])
    return rows[:, piece] * (1 - share) + rows[:, piece + 1] * share


def convex_minorant(x: Floats, y: Floats, direction: int = 0) -> Line:
    """The vertices of the greatest convex function at or below the points.

    A ``direction`` of 1 or -1 asks for a function that also rises or falls.
    The points may come in any order, and may share an x.
    """
    if direction:
        x, y = np.append(x, x.min() if direction > 0 else x.max()), np.append(y, y.min())
    order = np.argsort(x, kind="stable")
    first = np.flatnonzero(np.append(True, np.diff(x[order]) > 0))
    x, y = _without_plain_peaks(x[order[first]], np.minimum.reduceat(y[order], first))
    xs: list[float] = []
    ys: list[float] = []
    for new_x, new_y in zip(x.tolist(), y.tolist(), strict=True):
        while len(xs) > 1 and (
            (ys[-1] - ys[-2]) * (new_x - xs[-1]) >= (new_y - ys[-1]) * (xs[-1] - xs[-2])
        ):
            del xs[-1], ys[-1]
        xs.append(new_x)
        ys.append(new_y)
    return Line(np.array(xs), np.array(ys))


def _without_plain_peaks(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Drop points at or above the secant of their neighbours, while that drops many."""
    while len(x) > _FEW_POINTS:
        run, rise = np.diff(x), np.diff(y)
        kept = np.concatenate([[True], rise[:-1] * run[1:] < rise[1:] * run[:-1], [True]])
        x, y = x[kept], y[kept]
        if kept.mean() > 0.9:
            break
    return x, y


def extrapolate(at: Floats, knots: Floats, values: Floats) -> Floats:
    """Linear interpolation that continues the first and the last piece."""
    result = np.interp(at, knots, values)
    if len(knots) > 1:
        result += np.minimum(at - knots[0], 0) * (values[1] - values[0]) / (knots[1] - knots[0])
        slope = (values[-1] - values[-2]) / (knots[-1] - knots[-2])
        result += np.maximum(at - knots[-1], 0) * slope
    return result


def _blend(start: Floats, end: Floats, share: Floats) -> Floats:
    """Interpolate along pieces that are either finite or infinite throughout."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(start), start + share * (end - start), start)


@dataclass(frozen=True)
class Edge:
    """A piecewise-linear function on [0, 1] that may jump, and may be infinite.

    Attributes:
        knots: Increasing, from 0 to 1.
        values: The function at the knots.
        starts, ends: Its limits at both ends of each open piece between knots.
    """

    knots: Floats
    values: Floats
    starts: Floats
    ends: Floats

    @classmethod
    def constant(cls, value: float) -> Edge:
        return cls(np.array([0.0, 1.0]), np.full(2, value), np.full(1, value), np.full(1, value))

    @classmethod
    def through(cls, x: Floats, y: Floats, outside: float) -> Edge:
        """The line through sorted points, and the infinite ``outside`` beyond them."""
        knots = np.union1d(x, [0.0, 1.0])
        values = np.interp(knots, x, y, left=outside, right=outside)
        inside = np.isfinite(values[:-1]) & np.isfinite(values[1:])
        starts, ends = (np.where(inside, side, outside) for side in (values[:-1], values[1:]))
        return cls(knots, values, starts, ends)

    def __call__(self, at: Floats) -> Floats:
        piece = np.clip(np.searchsorted(self.knots, at, side="right") - 1, 0, len(self.starts) - 1)
        nearest = piece + (at >= self.knots[piece + 1])
        return np.where(at == self.knots[nearest], self.values[nearest], self._along(piece, at))

    def _along(self, piece: np.ndarray, at: Floats) -> Floats:
        share = (at - self.knots[piece]) / (self.knots[piece + 1] - self.knots[piece])
        return _blend(self.starts[piece], self.ends[piece], share)

    def on(self, knots: Floats) -> Edge:
        """The same function on a superset of its knots."""
        piece = np.searchsorted(self.knots, knots[:-1], side="right") - 1
        starts, ends = self._along(piece, knots[:-1]), self._along(piece, knots[1:])
        return Edge(knots, self(knots), starts, ends)

    def maximum(self, other: Edge) -> Edge:
        knots = np.union1d(self.knots, other.knots)
        first, second = self.on(knots), other.on(knots)
        with np.errstate(invalid="ignore"):
            before, after = first.starts - second.starts, first.ends - second.ends
        cross = np.sign(before) * np.sign(after) < 0
        share = before[cross] / (before[cross] - after[cross])
        knots = np.union1d(knots, knots[:-1][cross] + share * np.diff(knots)[cross])
        first, second = self.on(knots), other.on(knots)
        # One function wins a whole piece, so rounding at a crossing stays at that point.
        wins = first.starts + first.ends > second.starts + second.ends
        starts = np.where(wins, first.starts, second.starts)
        ends = np.where(wins, first.ends, second.ends)
        return Edge(knots, np.maximum(first.values, second.values), starts, ends)

    def outline(self) -> Line:
        """The graph as a path from left to right, with each jump as a vertical step."""
        before = np.append(self.values[0], self.ends)
        after = np.append(self.starts, self.values[-1])
        return Line(np.repeat(self.knots, 3), np.column_stack([before, self.values, after]).ravel())


def ray_envelope(origin: Floats, height: Floats, slope: Floats) -> tuple[Floats, Floats, Floats]:
    """The upper envelope of rays that run right from ``(origin, height)``.

    Returns the pieces from left to right: where each begins, its height there and
    its slope. Each lasts until the next begins. Pieces may be empty.
    """
    if len(origin) > _FEW_POINTS:
        kept = _may_lead(origin, height, slope)
        origin, height, slope = origin[kept], height[kept], slope[kept]
    order = np.lexsort((-height, origin))
    rays = list(zip(*(column[order].tolist() for column in (origin, height, slope)), strict=True))
    pieces: list[tuple[float, float, float]] = []
    alive: list[tuple[float, float, float]] = []
    for ray, following in pairwise([*rays, (np.inf, 0.0, 0.0)]):
        alive.append(ray)
        now = ray[0]
        while now < following[0]:
            # A lower ray matters later only if it is steeper than every higher one.
            ranked = sorted(((h + s * (now - o), s, o, h) for o, h, s in alive), reverse=True)
            top, top_slope = ranked[0][:2]
            alive, steepest, overtaken, successor = [], -np.inf, np.inf, 0
            for level, rise, start, start_height in ranked:
                if rise > steepest:
                    steepest = rise
                    if alive and (meet := now + (top - level) / (rise - top_slope)) < overtaken:
                        overtaken, successor = meet, len(alive)
                    alive.append((start, start_height, rise))
            pieces.append((now, top, top_slope))
            if overtaken < following[0]:
                alive = alive[successor:]
            now = overtaken
    begins, heights, slopes = np.array(pieces).reshape(-1, 3).T
    return begins, heights, slopes


def _may_lead(origin: Floats, height: Floats, slope: Floats) -> Mask:
    """False for rays that start below the envelope of a sample, and rise no faster than it."""
    sample = slice(None, None, _SAMPLE_STEP)
    begins, heights, slopes = ray_envelope(origin[sample], height[sample], slope[sample])
    piece = np.searchsorted(begins, origin, side="right") - 1
    lower = height < heights[piece] + slopes[piece] * (origin - begins[piece])
    kept = (piece < 0) | ~lower | (slope > slopes[piece])
    kept[sample] |= np.isin(slope[sample], slopes)  # whatever the rounding
    return kept


def span_at_or_below(path: Line, level: float) -> tuple[float, float] | None:
    """The first and the last position at which a path is at or below a level."""
    x, y = path
    low = np.flatnonzero(y <= level)
    if not len(low):
        return None

    def border(inside: int, outside: int) -> float:
        if not 0 <= outside < len(x) or not np.isfinite(y[inside] + y[outside]):
            return float(x[inside])
        share = (level - y[inside]) / (y[outside] - y[inside])
        return float(x[inside] + share * (x[outside] - x[inside]))

    with np.errstate(invalid="ignore"):
        return border(low[0], low[0] - 1), border(low[-1], low[-1] + 1)
