"""What the values themselves show: that they are rounded, counted, or answers of yes and no."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas

from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.noise import rough_fit

_DECADES = 6  # a step that is this far below the range of the values is of no concern
_SLACK = 1e-6  # of a step, which covers single precision and Ax's storage on coarse values
_DISTINCT_FOR_TENS = 4  # with fewer distinct values, round numbers are no sign of a large step
_LEAST_COUNTS = 8
_LEAST_SPARE = 0.4  # a curve of a simple shape leaves this share of the degrees of freedom, or more
_SMALL_COUNT = 10  # above it, counts are near enough to Gaussian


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
    """The step to which a pool's values are rounded, or 0."""
    rows = pool.first_rows
    return step_of(pandas.unique(rows.x + 1j * rows.y).imag)  # ties at one x may be copies


def rounding_variance(pool: Pool, step: float) -> Floats:
    """The variance that rounding adds to the mean at each point, and that no repeat removes.

    Noise dithers the rounding, so this variance decays with it, as the first Fourier term of the
    rounding error does. Where the repeats show no noise, a run of equal neighbours shares one
    rounding error, and so counts as one point.
    """
    if step == 0:
        return np.zeros(len(pool))
    plain = pool.without_sems().plain
    steady = plain.squares == 0
    joined = steady[1:] & steady[:-1] & (np.diff(plain.mean) == 0)
    run = np.append(0, np.cumsum(~joined))
    noise = np.maximum(plain.squares / np.maximum(plain.weight - 1, 1) / step**2 - 1 / 6, 0)
    return step**2 / 12 * np.where(steady, np.bincount(run)[run], np.exp(-4 * np.pi**2 * noise) / 2)


def clipped_sides(values: Floats, options: Options) -> Indices:
    """1 for a value of the convex form that was clipped at the ceiling, -1 at the floor, else 0.

    Values that equal a limit of ``y_range`` are clipped readings, unless some pass it.
    """
    (floor, ceiling), sides = options.limits, np.zeros(len(values), dtype=np.intp)
    if not (options.discrete_noise or options.noise == 0):
        sides += (values == ceiling) & (values.max() <= ceiling)
        sides -= (values == floor) & (values.min() >= floor)
    return sides


def with_inferred_noise(pools: Sequence[Pool], options: Options) -> Options:
    """With a noise of "counts" or "binary", if none is stated and the values say so."""
    if options.noise is None and (kind := _inferred_noise(pools, options)):
        with suppress(ValueError):  # another option rules that kind out
            return replace(options, noise=kind)  # type: ignore[arg-type]
    return options


def _could_be_counts(pool: Pool, sign: int) -> bool:
    totals = sign * pool.plain.mean * pool.plain.weight
    totals = np.append(totals, pool.first_rows.y * pool.first_rows.replicates)
    return not (pool.reported or pool.weighted) and totals.min() >= 0 and _are_whole(totals)


def _inferred_noise(pools: Sequence[Pool], options: Options) -> str | None:
    """ "counts" or "binary", if that likelihood has more evidence than rounded Gaussian noise.

    Each likelihood is scored at a least-squares fit, with the BIC penalty for its parameters.
    """
    if not all(_could_be_counts(pool, options.sign) for pool in pools):
        return None
    columns = [(pool.plain.weight, pool.plain.mean, pool.squares, pool.freedom) for pool in pools]
    count, mean, squares, repeats = map(np.concatenate, zip(*columns, strict=True))
    mean = options.sign * mean
    if count.sum() < _LEAST_COUNTS or np.median(mean) > _SMALL_COUNT:
        return None
    fits = [rough_fit(p.position, p.plain.mean, p.plain.weight, options.form) for p in pools]
    rate = np.maximum(options.sign * np.concatenate([values for values, _ in fits]), 0)
    charge = np.log(count.sum()) / 2
    only_zeros_and_ones = np.allclose(squares, count * mean * (1 - mean), 1e-6, 1e-9)
    # The sum below is the log likelihood ratio of binary answers against Poisson counts.
    if only_zeros_and_ones and np.ptp(mean) > 0 and count @ (rate - np.log1p(rate)) > 2 * charge:
        return "binary"
    # Poisson counts have a variance equal to their rate. Test that against any multiple of it.
    seen = rate > _SLACK
    pearson = np.sum((squares + count * (mean - rate) ** 2)[seen] / rate[seen])
    spare = max(sum(spare for _, spare in fits), _LEAST_SPARE * len(mean))
    freedom = repeats[seen].sum() + spare - np.sum(~seen)
    if freedom < 1 or pearson >= freedom:
        return "counts"
    multiple = max(pearson / freedom, 1e-12)
    return "counts" if freedom * (multiple - 1 - np.log(multiple)) / 2 < charge else None
