"""Where a convex curve is least, and where it meets a level, with intervals from its band.

Everything here is on [0, 1] and for the convex form of the curve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.data.inputs import Floats

Path = tuple[Floats, Floats]
Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The curve's minimum, or its maximum if it is concave.

    The intervals hold whenever the band does. ``x_interval`` holds every optimal x.
    """

    x: float
    value: float
    x_interval: tuple[float, float]
    value_interval: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """A place where the estimated curve meets a level.

    Attributes:
        x_interval: Whenever the band holds, it holds any x at which the true curve
            meets the level going the same way.
        direction: ``"decreasing"`` or ``"increasing"``.
        certain: Whether the band shows that the true curve does cross there.
    """

    x: float
    x_interval: tuple[float, float]
    direction: str
    certain: bool


def span_at_or_below(path: Path, level: float) -> Span | None:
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


def minimiser_span(lower: Path, upper: Path) -> Span:
    """No minimiser can lie where the lower edge is above the upper edge's minimum."""
    return span_at_or_below(lower, float(upper[1].min())) or (0.0, 1.0)


def falling_crossing(
    line: Path, band: Band, level: float, side: int
) -> tuple[float, Span, bool] | None:
    """Where the line first falls to the level, seen from the left (or the right, side -1).

    Returns that position, its interval, and whether the band proves a crossing.
    """

    def seen(path: Path) -> Path:
        return side * path[0][::side], path[1][::side]

    line, lower, upper = seen(line), seen(band.lower.outline()), seen(band.upper.outline())
    reached = span_at_or_below(line, level)
    if reached is None or line[1][0] < level:
        return None
    possibly = span_at_or_below(lower, level) or reached
    surely = span_at_or_below(upper, np.nextafter(level, -np.inf))
    last = surely[0] if surely else possibly[1]
    above_before = lower[1][lower[0] <= possibly[0]].max(initial=-np.inf) > level
    ends = sorted([side * min(possibly[0], reached[0]), side * max(last, reached[0])])
    return side * reached[0], (ends[0], ends[1]), bool(surely and above_before)
