"""Estimates that take the certified band into account."""

from __future__ import annotations

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.data.domain import Domain
from ax_convex.data.piecewise import Edge, Line, convex_minorant

_MOST_BLEND = 0.25  # more would drag the whole line away from the data, to mend one place


def within_band(line: Line, band: Band) -> Line:
    """Move a convex line into the band, in the rare case that it is outside.

    It is cut down to the upper edge, and then blended with that edge, which is convex too,
    just enough to clear the lower one.
    """
    lower, upper = band.lower, band.upper
    if (line(upper.knots) > upper.values).any():
        known = np.isfinite(upper.values)
        x, y = (
            np.append(line.knots, upper.knots[known]),
            np.append(line.values, upper.values[known]),
        )
        line = convex_minorant(x, y, band.trend)
    at = np.unique(np.concatenate([line.knots, lower.knots, upper.knots]))
    values, top = line(at), upper(at)
    shortfall = lower(at) - values
    if (short := shortfall > 0).any() and np.isfinite(top).all():
        blend = np.max(shortfall[short] / np.maximum((top - values)[short], shortfall[short]))
        if blend <= _MOST_BLEND:
            return Line(at, values + blend * (top - values))
    return line


def minimax_line(line: Line, band: Band, half_width: float, domain: Domain) -> Line:
    """A convex line within ``half_width`` of both edges, and otherwise close to ``line``.

    No curve is nearer to both edges than half their greatest distance. The upper edge,
    lowered by that much, is convex and attains it. So does the greater of that and any
    convex line that stays within as much of the lower edge.
    """
    knots = np.union1d(line.knots, band.lower.knots)
    if domain.discrete:
        at = domain.around(knots)
        lowest = Line(at, band.lower(at))
    else:
        lowest = band.lower.on(knots).outline()
    capped = np.minimum(line(lowest.knots), lowest.values + half_width)
    below = Edge.through(*convex_minorant(lowest.knots, capped, band.trend), outside=np.inf)
    lowered = Edge.through(band.upper.knots, band.upper.values - half_width, outside=np.inf)
    best = below.maximum(lowered)
    return Line(best.knots, best.values)
