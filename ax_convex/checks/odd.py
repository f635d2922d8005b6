"""A single value that lies far from what all the others say.

A convex fit follows a high value at an end wherever it goes, so no residual betrays it. Each
suspect is therefore judged against the fit to the rest.
"""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import extrapolate
from ax_convex.data.pool import Pool
from ax_convex.fitting.least_squares import kinks_of
from ax_convex.fitting.noise import least_squares_data, rough_fit

_LEAST_POINTS, _MANY_POINTS = 8, 5000
# A smaller gap is not worth a warning, least of all where a convex curve may well shoot up.
_SHARE_OF_RANGE, _SHARE_OF_RANGE_AT_END = 0.2, 0.5
_TIMES_THE_WORST = 4  # times the largest error among the rest
# A real curve can shoot up at an end, but it begins to do so at the points before,
# unless they are far away.
_WIDEST_END_GAP = 0.12
_TIMES_THE_RISE = 20


def odd_row(pool: Pool, options: Options) -> int | None:
    """The row of the pool that holds an odd value, if there is one."""
    single = pool.count == 1
    if options.noise in (0, "binary") or len(pool) < _LEAST_POINTS or not single.any():
        return None
    mean, weight = least_squares_data(pool)
    for row in _suspects(mean, single):
        if _is_odd(pool, mean, weight, row, options):
            return row
    return None


def _suspects(mean: Floats, single: np.ndarray) -> list[int]:
    """The single values at the ends, and the one inside that stands out most, if they jump."""
    steps = np.diff(mean)
    inner = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    jump = np.concatenate([np.abs(steps[:1]), inner, np.abs(steps[-1:])]) * single
    if len(mean) > _MANY_POINTS:  # a refit is slow then, and most steps are noise alone
        jump *= jump > _TIMES_THE_WORST * np.median(np.abs(steps))
    rows = {0, len(mean) - 1, 1 + int(jump[1:-1].argmax())}
    return [
        row
        for row in sorted(rows, key=lambda row: -jump[row])
        if jump[row] > _SHARE_OF_RANGE * np.ptp(np.delete(mean, row)) / 2
    ]


def _is_odd(pool: Pool, mean: Floats, weight: Floats, row: int, options: Options) -> bool:
    rest = np.arange(len(pool)) != row
    x, position = pool.position[row], pool.position[rest]
    fit = rough_fit(position, mean[rest], weight[rest], options.form)[0]
    kinks = kinks_of(position, fit)
    # The outermost piece of a fit can be wild, so past it anything from flat to that is usual.
    usual = np.interp(x, position, fit), extrapolate(np.array([x]), position[kinks], fit[kinks])[0]
    gap = mean[row] - np.clip(mean[row], min(usual), max(usual))
    errors = np.sqrt(pool.count[rest]) * np.abs(mean[rest] - fit)
    spread = np.sqrt(pool.squares / np.maximum(pool.freedom, 1))
    worst = max(errors.max(), 2 * spread.max(), 2 * (options.stated_sd or 0))
    if abs(gap) <= max(_SHARE_OF_RANGE * np.ptp(fit), _TIMES_THE_WORST * worst):
        return False
    if not options.form.convex:  # a valley can be as narrow, and its sides as steep, as it likes
        return bool(
            0 < row < len(pool) - 1
            and mean[row] - fit[row - 1 : row + 1].max() > _TIMES_THE_WORST * worst
        )
    if 0 < row < len(pool) - 1:
        return bool(gap > 0 or -gap > _possible_dip(position, fit, row) + _TIMES_THE_WORST * worst)
    beside = position[0] if row == 0 else position[-1]
    near, further = np.interp([beside, 2 * beside - x], position, fit)
    sudden = abs(x - beside) < _WIDEST_END_GAP and gap > _TIMES_THE_RISE * abs(near - further)
    return bool(gap < 0 or (sudden and gap > _SHARE_OF_RANGE_AT_END * np.ptp(fit)))


def _possible_dip(position: Floats, fit: Floats, row: int) -> float:
    """A kink can hide in a gap, as deep as the change of slope across that gap allows."""
    if not 2 <= row <= len(position) - 2:
        return float(np.ptp(fit))
    slopes = np.diff(fit) / np.diff(position)
    return float((slopes[row] - slopes[row - 2]) * (position[row] - position[row - 1]))
