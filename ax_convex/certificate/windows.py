"""The fixed family of windows over which observations are pooled, with shares of delta.

At depth j = 0, 1, ... the windows are the open intervals of half-width 2^-j around
0, 2^-j, ..., 1. Their shares are fixed before any data are seen and sum to at most 1.
Windows that hold the same points give the same interval, so their shares add up.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import digamma

from ax_convex.data.inputs import Floats, Indices, sum_by

DEPTH = 40
# A part of delta goes to the deepest windows at the ends, the middle, the quarters and so on,
# level by level. The band is widest at the ends, and the sampler measures at those very points.
_LEVEL_SHARES = 0.3 * np.array([0.2, 0.1, 0.15, 0.2, 0.17, 0.1, 0.05, 0.03])
_DEPTH_SHARES = 1 / (1 + ((np.arange(DEPTH + 1) - 4) / 1.7) ** 2)
_DEPTH_SHARES[:2] = 0.03, 0.1
_DEPTH_SHARES *= (1 - _LEVEL_SHARES.sum()) / _DEPTH_SHARES.sum()
_END_OFFSET = 1.5
_FEW_POINTS = 300  # for which all depths are quicker in one pass than one at a time


@dataclass(frozen=True)
class Windows:
    """Runs ``start:stop`` of the sorted points, each with its share of delta."""

    start: Indices
    stop: Indices
    share: Floats

    def total(self, values: Floats) -> Floats:
        """The sum of ``values`` over each run, free of the cancellation of running sums."""
        bounds = np.column_stack([self.start, self.stop]).ravel()
        return np.add.reduceat(np.append(values, 0.0), bounds)[::2]


@cache
def _depth_totals() -> Floats:
    """For each depth, the sum over its windows of 1 / (offset + steps to the nearer end)."""
    half = 2.0 ** np.arange(DEPTH + 1) // 2
    totals = 2 * (digamma(half + _END_OFFSET) - digamma(_END_OFFSET)) + 1 / (half + _END_OFFSET)
    totals[0] = 2 / _END_OFFSET
    return totals


def window_share(depth: Indices | int, index: Indices) -> Floats:
    """The share of the window around ``index / 2**depth``.

    Windows near the ends get more: there a convex curve can be steepest, and the band
    has support from one side only.
    """
    steps_to_end = np.minimum(index, (1 << depth) - index)
    share = _DEPTH_SHARES[depth] / _depth_totals()[depth] / (steps_to_end + _END_OFFSET)
    if np.any(deepest := np.equal(depth, DEPTH)):
        share = share + deepest * _level_share(index)
    return share


def _level_share(tick: Indices) -> Floats:
    """Level 0 has the two ends, and level j the 2^(j - 1) odd multiples of 2^-j."""
    share = np.zeros(len(tick))
    for level in reversed(range(len(_LEVEL_SHARES))):
        points = 2 ** (level - 1) if level else 2
        share[tick % (1 << (DEPTH - level)) == 0] = _LEVEL_SHARES[level] / points
    return share


def ticks(position: Floats) -> Indices:
    """Positions on a lattice, where a change of units cannot move a point over a border."""
    return np.round(position * 2.0**DEPTH).astype(np.int64)


def occupied_windows(position: Floats) -> Windows:
    """The distinct runs of sorted positions that some window holds."""
    tick, size = ticks(position), len(position)
    if size <= _FEW_POINTS:
        parts = [_windows_around(tick, tick, np.arange(DEPTH + 1)[:, None])]
    else:
        parts = list(_depth_by_depth(tick))
    start, stop, share = map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
    key, run = np.unique(start * (size + 1) + stop, return_inverse=True)
    return Windows(key // (size + 1), key % (size + 1), sum_by(run, share, len(key)))


def _depth_by_depth(tick: Indices) -> Iterator[Windows]:
    """At each depth, only points with a near neighbour need a search for who shares a window."""
    gaps = np.diff(tick, prepend=-(4 << DEPTH), append=4 << DEPTH)
    order = np.argsort(np.minimum(gaps[:-1], gaps[1:]), kind="stable")
    room, ranked = np.minimum(gaps[:-1], gaps[1:])[order], tick[order]
    own = np.zeros(len(tick))
    for depth in range(DEPTH + 1):
        crowded = int(np.searchsorted(room, 2 << (DEPTH - depth)))
        if crowded:
            yield _windows_around(tick, ranked[:crowded], np.array([[depth]]))
        below, above = _centres_beside(ranked[crowded:], depth)
        own[crowded:] += window_share(depth, below) + window_share(depth, above) * (above > below)
    alone = own > 0
    yield Windows(order[alone], order[alone] + 1, own[alone])


def _centres_beside(tick: Indices, depth: Indices | int) -> tuple[Indices, Indices]:
    below = tick >> (DEPTH - depth)
    return below, below + (below << (DEPTH - depth) != tick)


def _windows_around(tick: Indices, some: Indices, depth: Indices) -> Windows:
    """The windows that hold any of ``some`` ticks, at each depth of a column."""
    code = np.concatenate(_centres_beside(some, depth), axis=1) + (depth << (DEPTH + 1))
    code = np.sort(code, axis=None)
    code = code[np.append(True, code[1:] != code[:-1])]
    depth, index = code >> (DEPTH + 1), code & ((1 << (DEPTH + 1)) - 1)
    start = np.searchsorted(tick, (index - 1) << (DEPTH - depth), side="right")
    stop = np.searchsorted(tick, (index + 1) << (DEPTH - depth), side="left")
    return Windows(start, stop, window_share(depth, index))
