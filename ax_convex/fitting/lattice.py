"""What the values themselves show: that they are rounded, counted, or answers of yes and no."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtr

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.noise import rough_fit

_DECADES = 6  # a step that is this far below the range of the values is of no concern
_SLACK = 1e-6  # of a step, which covers single precision and Ax's storage on coarse values
_DISTINCT_FOR_TENS = 4  # with fewer distinct values, round numbers are no sign of a large step
_LEAST_TALLIES = 8
_SMALL_COUNT = 10  # above it, counts are near enough to Gaussian
_UNLIKE_POISSON = 0.01


def step_of(values: Floats) -> float:
    """The step to which values are rounded, or 0.

    It is a power of ten; or, if some values tie, the least gap, if that divides all the others.
    """
    distinct = np.unique(values)
    if len(distinct) == 0:
        return 0.0
    if 2 < len(distinct) < len(values):
        gap = float(np.diff(distinct).min())
        if gap > 10**-_DECADES * np.ptp(distinct) and _are_whole((distinct - distinct[0]) / gap):
            return gap
    top = int(np.floor(np.log10(np.ptp(distinct) or abs(distinct[0]) or 1.0) + _SLACK))
    for power in range(
        top if len(distinct) >= _DISTINCT_FOR_TENS else min(top, 0), top - _DECADES, -1
    ):
        if np.abs(distinct).max() < 10.0 ** (power + 9) and _are_whole(distinct / 10.0**power):
            return 10.0**power
    return 0.0


def _are_whole(values: Floats) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) <= _SLACK * np.minimum(np.abs(values), 1)))


def rounding_step(pool: Pool) -> float:
    """Of a pool too large to keep its rows, only the points with one value show the step."""
    if pool.rows is None:
        return step_of(pool.plain.mean[pool.plain.squares == 0])
    # Ties at one x may be copies, so each counts once.
    return step_of(np.unique(pool.rows.x + 1j * pool.rows.y).imag)


def rounding_variance(pool: Pool, step: float) -> Floats:
    """The variance that rounding adds to the mean at each point, and that no repeat removes.

    Noise smooths rounding away, as the first Fourier term of the sawtooth says. Where there is
    none to be seen, a run of equal neighbours shares one error, and so counts as one point.
    """
    if step == 0:
        return np.zeros(len(pool))
    plain = pool.without_sems().plain
    steady = plain.squares == 0
    joined = steady[1:] & steady[:-1] & (np.diff(plain.mean) == 0)
    run = np.append(0, np.cumsum(~joined))
    noise = np.maximum(plain.squares / np.maximum(plain.weight - 1, 1) / step**2 - 1 / 6, 0)
    return step**2 / 12 * np.where(steady, np.bincount(run)[run], np.exp(-4 * np.pi**2 * noise) / 2)


def tally_kind(pool: Pool, options: Options) -> str | None:
    """``"counts"`` or ``"binary"``, if values of which nothing is stated look like those."""
    count, mean = pool.plain.weight, options.sign * pool.plain.mean
    if pool.reported or count.sum() < _LEAST_TALLIES or mean.min() < 0:
        return None
    if np.median(mean) > _SMALL_COUNT or not _are_whole(mean * count):
        return None
    if pool.rows and (pool.rows.y.min() < 0 or not _are_whole(pool.rows.y * pool.rows.replicates)):
        return None
    fit, spare = rough_fit(pool.position, pool.plain.mean, count, options.form)
    rate = np.maximum(options.sign * fit, 0)
    only_zeros_and_ones = np.allclose(pool.plain.squares, count * mean * (1 - mean), 1e-6, 1e-9)
    if (
        only_zeros_and_ones
        and np.ptp(mean) > 0
        and count @ (np.log1p(rate) - rate) < np.log(_UNLIKE_POISSON)
    ):
        return "binary"
    seen = rate > _SLACK
    pearson = np.sum((pool.squares + count * (mean - rate) ** 2)[seen] / rate[seen])
    freedom = pool.freedom[seen].sum() + spare - np.sum(~seen)
    return None if freedom >= 1 and chdtr(freedom, pearson) < _UNLIKE_POISSON else "counts"
