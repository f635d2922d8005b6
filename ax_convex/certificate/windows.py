"""The fixed family of windows over which observations are pooled, with shares of delta.

At depth j = 0, 1, ... the windows are the open intervals of half-width 2^-j around
0, 2^-j, ..., 1. Their shares are fixed before any data are seen and sum to at most 1.
Windows that hold the same points give the same interval, so their shares add up.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import digamma

from ax_convex.data.inputs import Floats, Indices, sum_by

DEPTH = 40
_DEPTH_SHARES = 1 / (1 + ((np.arange(DEPTH + 1) - 3.5) / 2.5) ** 2)
_DEPTH_SHARES[:2] = 0.1, 0.3
_DEPTH_SHARES /= _DEPTH_SHARES.sum()
_END_OFFSET = 2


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


def window_share(depth: Indices, index: Indices) -> Floats:
    """The share of the window around ``index / 2**depth``.

    Windows near the ends get more: there a convex curve can be steepest, and the band
    has support from one side only.
    """
    steps_to_end = np.minimum(index, (1 << depth) - index)
    return _DEPTH_SHARES[depth] / _depth_totals()[depth] / (steps_to_end + _END_OFFSET)


def occupied_windows(position: Floats) -> Windows:
    """The distinct runs of sorted positions that some window holds."""
    # On a lattice, rounding from a change of units cannot move a point over a border.
    tick = np.round(position * 2.0**DEPTH).astype(np.int64)
    size = len(tick)
    keys, shares = [], []
    # Few points take all depths in one pass; many take one at a time, to save memory.
    for depths in np.array_split(np.arange(DEPTH + 1), min(DEPTH + 1, 1 + size // 1000)):
        depth = depths[:, None]
        below = tick >> (DEPTH - depth)
        above = below + (below << (DEPTH - depth) != tick)
        code = np.concatenate([below, above], axis=1) + (depth << (DEPTH + 1))
        code = np.sort(code, axis=None)
        code = code[np.append(True, code[1:] != code[:-1])]
        depth, index = code >> (DEPTH + 1), code & ((1 << (DEPTH + 1)) - 1)
        start = np.searchsorted(tick, (index - 1) << (DEPTH - depth), side="right")
        stop = np.searchsorted(tick, (index + 1) << (DEPTH - depth), side="left")
        keys.append(start * (size + 1) + stop)
        shares.append(window_share(depth, index))
        key, run = np.unique(np.concatenate(keys), return_inverse=True)
        keys, shares = [key], [sum_by(run, np.concatenate(shares), len(key))]
    return Windows(keys[0] // (size + 1), keys[0] % (size + 1), shares[0])
