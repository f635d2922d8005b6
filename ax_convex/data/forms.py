"""The families of curve, and the geometry that differs between them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line, convex_minorant


class Form(NamedTuple):
    """The shape of a curve, once a concave one or a peak has been turned over.

    Attributes:
        family: ``"convex"``; ``"valley"``, which falls and then rises; ``"sigmoid"``, which
            is monotone one way or the other; or ``"auto"``, which may be anything.
        trend: 1 if the curve rises, -1 if it falls, 0 if that is unknown.
    """

    family: str = "convex"
    trend: int = 0

    @property
    def convex(self) -> bool:
        return self.family == "convex"

    def minorant(self, x: Floats, y: Floats) -> Line:
        """The greatest curve of the form at or below the points.

        Unless the form is convex, the x must be sorted. A sigmoid takes the nearer direction.
        """
        if self.convex:
            return convex_minorant(x, y, self.trend)
        falling, rising = np.minimum.accumulate(y), np.minimum.accumulate(y[::-1])[::-1]
        if self.trend:
            return Line(x, rising if self.trend > 0 else falling)
        if self.family == "auto":
            return Line(x, y)
        if self.family == "valley":
            return Line(x, np.maximum(falling, rising))
        return Line(x, min(falling, rising, key=lambda below: np.max(y - below)))

    def projection(self, x: Floats, y: Floats) -> Floats:
        """A curve of the form that is nearest in sup norm to the line through the points.

        It is the minorant, raised by half its largest gap.
        """
        below = self.minorant(x, y)(x)
        return below + np.max(y - below) / 2

    def through(self, curves: Floats, columns: np.ndarray, values: Floats) -> Floats:
        """Valleys or sigmoids, one in each row, made to take given values in given columns."""
        if self == Form("auto"):
            curves = curves.copy()
            curves[:, columns] = values
            return curves
        width = curves.shape[1]
        index, turn = np.arange(width), self._turns(curves, columns, values)[:, None]
        before = np.searchsorted(columns, index, side="right")
        after = np.searchsorted(columns, index, side="left")
        caps = np.concatenate([[np.inf], values, [np.inf]])
        floors = np.concatenate([[-np.inf], values, [-np.inf]])
        places = np.concatenate([[-1], columns, [width]])
        # On each side of the turn, a curve lies between the given values beside it on that side.
        low = np.where(places[after + 1] < turn, floors[after + 1], -np.inf)
        falling = np.minimum.accumulate(np.minimum(np.maximum(curves, low), caps[before]), axis=1)
        low = np.where(places[before] >= turn, floors[before], -np.inf)
        rising = np.minimum(np.maximum(curves, low), caps[after + 1])
        rising = np.minimum.accumulate(rising[:, ::-1], axis=1)[:, ::-1]
        return np.where(index < turn, falling, rising)

    def _turns(self, curves: Floats, columns: np.ndarray, values: Floats) -> np.ndarray:
        """For each curve, the first column of its rising part."""
        count, width = curves.shape
        if self.trend:
            return np.full(count, 0 if self.trend > 0 else width)
        if self.family == "sigmoid":
            change = np.full(count, values[-1] - values[0] if len(values) else 0.0)
            return np.where(np.where(change, change, curves[:, -1] - curves[:, 0]) > 0, 0, width)
        if not len(values):
            return curves.argmin(axis=1)
        lowest = np.flatnonzero(values == values.min())
        places = np.concatenate([[-1], columns, [width]])
        return curves.argmin(axis=1).clip(places[lowest[0]] + 1, places[lowest[-1] + 2])
