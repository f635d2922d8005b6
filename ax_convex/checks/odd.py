"""Single values that lie far from what all the others say.

A convex fit follows a high value at an end wherever it goes, so no residual betrays it. Each
suspect is therefore judged against the fit to the rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import extrapolate
from ax_convex.data.pool import Pool
from ax_convex.fitting.least_squares import kinks_of
from ax_convex.fitting.noise import rough_fit

_LEAST_POINTS, _MANY_POINTS, _MOST_ODD = 8, 5000, 4
# A smaller gap is not worth a warning, least of all where a convex curve may well shoot up.
_SHARE_OF_RANGE, _SHARE_OF_RANGE_AT_END = 0.2, 0.5
_TIMES_THE_WORST = 4  # times the largest error among the rest
# A real curve can shoot up at an end, but it begins to do so at the points before,
# unless they are far away.
_WIDEST_END_GAP = 0.12
_TIMES_THE_RISE = 20


def odd_rows(pool: Pool, options: Options) -> list[int]:
    """The rows of the pool that hold odd values."""
    single = pool.count == 1
    if options.noise == 0 or options.tallied or len(pool) < _LEAST_POINTS or not single.any():
        return []
    mean, weight = pool.measured_mean, pool.count
    rows = _suspects(mean, single)
    # Odd values hide each other, so all suspects are left out, and the innocent then put back.
    while rows:
        rest = _Rest.of(pool, mean, weight, rows, options)
        guilty = [row for row in rows if _is_odd(pool.position[row], mean[row], rest, options)]
        guilty = [row for row in guilty if not _is_part_of_a_rise(row, mean, rest)]
        if guilty == rows:
            break
        rows = guilty or rows[:-1]
    return sorted(rows)


def _suspects(mean: Floats, single: np.ndarray) -> list[int]:
    """The single values that jump most from their neighbours, the worst first."""
    jump = np.abs(mean - median_filter(mean, 5, mode="mirror")) * single
    if len(mean) > _MANY_POINTS:  # a refit is slow then, and most steps are noise alone
        jump *= jump > _TIMES_THE_WORST * np.median(np.abs(np.diff(mean)))
    ranked = np.argsort(-jump, kind="stable")[: min(_MOST_ODD, len(mean) // 4)]
    least = _SHARE_OF_RANGE * np.ptp(np.delete(mean, ranked)) / 2
    return [int(row) for row in ranked if jump[row] > least]


class _Rest(NamedTuple):
    """The fit to the other points, and the largest of their errors."""

    position: Floats
    fit: Floats
    worst: float

    @classmethod
    def of(
        cls, pool: Pool, mean: Floats, weight: Floats, rows: list[int], options: Options
    ) -> _Rest:
        position, mean, weight, count = (
            np.delete(each, rows) for each in (pool.position, mean, weight, pool.count)
        )
        fit = rough_fit(position, mean, weight, options.form)[0]
        spread = np.sqrt(pool.squares / np.maximum(pool.freedom, 1))
        if pool.reported:
            spread = np.append(spread, np.sqrt(np.median(pool.reported.variance_sum)))
        errors = np.sqrt(count) * np.abs(mean - fit)
        return cls(position, fit, max(errors.max(), 2 * spread.max(), 2 * (options.stated_sd or 0)))


def _is_part_of_a_rise(row: int, mean: Floats, rest: _Rest) -> bool:
    """Whether a value is on the way up to an end that is higher still."""
    outward = {1: 0, len(mean) - 2: len(mean) - 1}.get(row)
    return outward is not None and bool(rest.fit.max() < mean[row] < mean[outward])


def _is_odd(x: float, y: float, rest: _Rest, options: Options) -> bool:
    position, fit, worst = rest
    kinks, after = kinks_of(position, fit), int(np.searchsorted(position, x))
    # The outermost piece of a fit can be wild, so past it anything from flat to that is usual.
    usual = np.interp(x, position, fit), extrapolate(np.array([x]), position[kinks], fit[kinks])[0]
    gap, inside = y - np.clip(y, min(usual), max(usual)), 0 < after < len(position)
    least = max(_SHARE_OF_RANGE * np.ptp(fit), _TIMES_THE_WORST * worst)
    if abs(gap) <= least:
        return False
    if not options.form.convex:  # a valley can be as narrow, and its sides as steep, as it likes
        return bool(inside and y - fit[after - 1 : after + 1].max() > _TIMES_THE_WORST * least)
    if inside:
        return bool(
            gap > 0 or -gap > _possible_dip(position, fit, after) + _TIMES_THE_WORST * worst
        )
    beside = position[0] if after == 0 else position[-1]
    near, further = np.interp([beside, 2 * beside - x], position, fit)
    sudden = abs(x - beside) < _WIDEST_END_GAP and gap > _TIMES_THE_RISE * abs(near - further)
    return bool(gap < 0 or (sudden and gap > _SHARE_OF_RANGE_AT_END * np.ptp(fit)))


def _possible_dip(position: Floats, fit: Floats, row: int) -> float:
    """A kink can hide in a gap, as deep as the change of slope across that gap allows."""
    if not 2 <= row <= len(position) - 2:
        return float(np.ptp(fit))
    slopes = np.diff(fit) / np.diff(position)
    return float((slopes[row] - slopes[row - 2]) * (position[row] - position[row - 1]))
