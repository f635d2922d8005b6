"""Where each of many piecewise linear curves has its minimum, or crosses a level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior.credible import central_interval


class Meetings(NamedTuple):
    """For each line, where it falls to the level, or else comes nearest to doing so."""

    position: Floats
    crosses: Mask


def lowest_span(
    knots: Floats, rows: Floats, slack: float, delta: float, between: bool
) -> tuple[float, float]:
    """The credible interval of the minimiser: any knot within ``slack`` of its row's least value.

    Args:
        between: Whether it may lie between the knots. A row that is least at an end has not
            turned, so its place stays there.
    """
    least, end = rows <= rows.min(axis=1, keepdims=True) + slack, len(knots) - 1
    first, last = least.argmax(axis=1), end - least[:, ::-1].argmax(axis=1)
    if between:
        first, last = first - (first % end > 0), last + (last % end > 0)
    low, high = central_interval(knots[first], delta)[0], central_interval(knots[last], delta)[1]
    return max(float(low), knots[0]), min(float(high), knots[-1])


def widest_stretch(knots: Floats, good: Mask, inside: int, delta: float) -> tuple[int, int] | None:
    """The ends of the widest run of knots around one that is all good in ``1 - delta`` of rows."""
    left, right = (
        np.cumprod(part, axis=1).sum(axis=1) - 1 for part in (good[:, inside::-1], good[:, inside:])
    )
    order, spare = np.argsort(left), int(delta * len(good))
    # Give up the k rows that reach least far to the left, and the rest of the spare on the right.
    runs = [
        (inside - left[order[k]], inside + np.sort(right[order[k:]])[spare - k])
        for k in range(int(np.sum(left < 0)), spare + 1)
    ]
    return max(runs, key=lambda run: knots[run[1]] - knots[run[0]], default=None)


def falling_places(knots: Floats, rows: Floats, level: float, side: int) -> Meetings:
    """Where each row first falls to the level, coming from the left (side 1) or the right (-1)."""
    knots, rows = knots[::side], rows[:, ::side]
    reached = rows <= level
    after, each = reached.argmax(axis=1), np.arange(len(rows))
    crosses = after > 0
    before = np.maximum(after - 1, 0)
    drop = np.where(crosses, rows[each, before] - rows[each, after], 1)
    share = (rows[each, before] - level) / drop
    position = knots[before] + share * (knots[after] - knots[before])
    return Meetings(np.where(reached.any(axis=1), position, knots[rows.argmin(axis=1)]), crosses)


def nearest_falls(knots: Floats, rows: Floats, near: float) -> Floats:
    """Where each row falls through 0, nearest to a place.

    For a row that never does, it is infinity if the row is above 0 at that place, and otherwise
    minus infinity. For a row of NaN it is NaN.
    """
    before, after = rows[:, :-1], rows[:, 1:]
    falls = (before > 0) & (after <= 0)
    places = knots[:-1] + np.diff(knots) * before / np.where(falls, before - after, np.inf)
    nearest = np.where(falls, np.abs(places - near), np.inf).argmin(axis=1)
    there = rows[:, np.abs(knots - near).argmin()]
    never = np.where(np.isnan(there), np.nan, np.copysign(np.inf, there))
    return np.where(falls.any(axis=1), places[np.arange(len(rows)), nearest], never)
