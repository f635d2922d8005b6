"""Where each of many piecewise linear curves has its minimum, or crosses a level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Mask


class Meetings(NamedTuple):
    """For each line, where it falls to the level, or else comes nearest to doing so."""

    position: Floats
    crosses: Mask


def lowest_places(knots: Floats, rows: Floats, slack: float = 0.0) -> tuple[Floats, Floats]:
    """The first and the last knot at which each row is least, or within ``slack`` of that."""
    least = rows <= rows.min(axis=1, keepdims=True) + slack
    return knots[least.argmax(axis=1)], knots[::-1][least[:, ::-1].argmax(axis=1)]


def lowest_cells(knots: Floats, rows: Floats, slack: float = 0.0) -> tuple[Floats, Floats]:
    """Those places, moved half-way out to the next knots, as a smooth curve turns between knots.

    A row that is least at an end has not turned, so its place stays there.
    """
    middles = (knots[1:] + knots[:-1]) / 2
    before = np.concatenate([knots[:1], middles[:-1], knots[-1:]])
    after = np.concatenate([knots[:1], middles[1:], knots[-1:]])
    first, last = np.searchsorted(knots, lowest_places(knots, rows, slack))
    return before[first], after[last]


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
