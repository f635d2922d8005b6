"""What is known of the convex form of a curve before any data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line


@dataclass(frozen=True)
class Knowledge:
    """The form, ``y_range`` and ``known_points`` on [0, 1].

    Attributes:
        position, value: The known points, sorted.
    """

    form: Form
    floor: float
    ceiling: float
    position: Floats
    value: Floats

    @classmethod
    def of(cls, options: Options, domain: Domain) -> Knowledge:
        x, y = np.array(options.known_points or (), dtype=float).reshape(-1, 2).T
        if (outside := (x < domain.lower) | (x > domain.upper)).any():
            raise ValueError(
                f"known_points has x = {x[outside][0]:g}, outside the bounds [{domain.lower:g}, "
                f"{domain.upper:g}]. Widen the bounds to take it in, or leave it out."
            )
        return cls(options.form, *options.limits, domain.to_unit(x), options.sign * y)

    @property
    def trend(self) -> int:
        return self.form.trend

    @property
    def limits(self) -> tuple[float, float]:
        return self.floor, self.ceiling

    def scaled(self, start: float, unit: float) -> Knowledge:
        """The same knowledge about the curve ``(f - start) / unit``."""
        floor, ceiling = (self.floor - start) / unit, (self.ceiling - start) / unit
        return replace(self, floor=floor, ceiling=ceiling, value=(self.value - start) / unit)

    def imposed(self, knots: Floats, curves: Floats) -> Floats:
        """Curves, one in each row, moved to meet the knowledge and still of the form.

        A convex one is cut down to the ceiling and the known points, and then raised to the floor
        and to a line that supports it at each known point. The knots must include those
        points, and the curves must already follow the trend.
        """
        known = np.searchsorted(knots, self.position)
        if not self.form.convex:
            return self.form.through(curves, known, self.value).clip(*self.limits)
        if not len(self.position) and self.floor <= curves.min() <= curves.max() <= self.ceiling:
            return curves
        curves = curves.copy()
        caps = [(0, self.ceiling), (len(knots) - 1, self.ceiling)]
        for column, cap in [*caps, *zip(known, self.value, strict=True)]:
            _cut_down(knots, curves, column, cap)
        if self.trend:
            running = np.minimum.accumulate(curves[:, :: -self.trend], axis=1)
            curves = running[:, :: -self.trend]
        for index, column in enumerate(known):
            curves = np.maximum(curves, self._support(knots, curves, index, column))
        curves[:, known] = self.value
        return curves.clip(self.floor, self.ceiling)

    def _support(self, knots: Floats, curves: Floats, index: int, column: int) -> Floats:
        """For each curve, a line through one known point that keeps below all the caps."""
        here, value = self.position[index], self.value[index]
        x = np.append(self.position, [0.0, 1.0])
        y = np.append(self.value, [self.ceiling, self.ceiling])
        left, right = x < here, x > here
        least = np.max((y[left] - value) / (x[left] - here), initial=-np.inf)
        most = np.min((y[right] - value) / (x[right] - here), initial=np.inf)
        if self.trend > 0:
            least = max(least, 0.0)
        if self.trend < 0:
            most = min(most, 0.0)
        before, after = max(column - 1, 0), min(column + 1, len(knots) - 1)
        slope = (curves[:, after] - curves[:, before]) / (knots[after] - knots[before])
        return value + slope.clip(least, most)[:, None] * (knots - here)

    def line(self, knots: Floats, values: Floats) -> Line:
        """One broken line, moved likewise. It gains a knot where it meets the floor."""
        if not len(self.position) and self.floor <= values.min() <= values.max() <= self.ceiling:
            return Line(knots, values)
        under = values < self.floor
        cross = np.flatnonzero(under[1:] != under[:-1])
        share = (self.floor - values[cross]) / np.diff(values)[cross]
        met = knots[cross] + share * np.diff(knots)[cross]
        more = np.unique(np.concatenate([knots, met, self.position]))
        moved = self.imposed(more, np.interp(more, knots, values)[None])[0]
        return self.form.minorant(more, moved)


def _cut_down(knots: Floats, curves: Floats, column: int, cap: float) -> None:
    """Replace each curve, in place, by the greatest convex one below it and one point."""
    rows = np.flatnonzero(curves[:, column] > cap)
    if not len(rows):
        return
    for side in (slice(column + 1, None), slice(None, column)):
        distance, part = np.abs(knots[side] - knots[column]), curves[rows, side]
        if len(distance):
            slopes = (part - cap) / distance
            tangent = slopes.argmin(axis=1)
            line = cap + slopes.min(axis=1, keepdims=True) * distance
            curves[rows, side] = np.where(distance < distance[tangent, None], line, part)
    curves[rows, column] = cap
