"""The data cut down to about 150 points, with their scatter and a pilot fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.pool import Pool
from ax_convex.fitting.least_squares import kinks_of, least_squares
from ax_convex.fitting.noise import Measured

MOST_POINTS = 150
MOST_KINKS = 100
_EVEN_BORDERS = np.linspace(0, 1, 33)
_END_RUNS = 2 ** np.arange(6)  # bins shrink toward the ends, where a curve can be steepest


@dataclass(frozen=True)
class Binned:
    """Runs of neighbouring points, each merged into one. Means of a convex curve stay convex.

    Attributes:
        starts: The first point of the pool in each run.
        variance: Of the mean, by the working estimate of the noise.
        count: The evaluations in each run.
        squares, freedom: Their scatter within the run, and its degrees of freedom.
        pilot: Least squares on the whole pool, averaged over each run.
        kinks: How many knots that fit has.
    """

    starts: Indices
    position: Floats
    mean: Floats
    variance: Floats
    count: Floats
    squares: Floats
    freedom: Floats
    pilot: Floats
    kinks: int

    def __len__(self) -> int:
        return len(self.position)


def pilot_fit(data: Measured, form: Form) -> Floats:
    weight = data.variance.min() / data.variance
    return least_squares(data.position, data.mean, weight, form)


def binned(pool: Pool, data: Measured, pilot: Floats) -> Binned:
    kinks = kinks_of(data.position, pilot)
    squares, freedom = _scatter(pool, data)
    if len(pool) <= MOST_POINTS:
        columns = data.position, data.mean, data.variance, pool.count, squares, freedom, pilot
        return Binned(np.arange(len(pool)), *columns, len(kinks))
    starts = _run_starts(data.position, kinks)
    sizes = np.diff(starts, append=len(pool))
    weight = data.variance.min() / data.variance
    total = np.add.reduceat(weight, starts)
    position, mean, fit = (
        np.add.reduceat(column * weight, starts) / total
        for column in (data.position, data.mean, pilot)
    )
    about_run = data.mean - pilot - np.repeat(mean - fit, sizes)
    return Binned(
        starts,
        position.clip(data.position[starts], data.position[starts + sizes - 1]),
        mean,
        data.variance.min() / total,
        np.add.reduceat(pool.count, starts),
        np.add.reduceat(squares + pool.count * about_run**2, starts),
        np.add.reduceat(freedom, starts) + sizes - 1,
        fit,
        len(kinks),
    )


def _scatter(pool: Pool, data: Measured) -> tuple[Floats, Floats]:
    """The squares among repeats, where results with SEMs count by those SEMs."""
    if pool.reported is None:
        return pool.squares, pool.freedom
    results = pool.reported.by_count.weight
    squares = pool.reported.by_precision.squares * data.variance * pool.count
    return pool.squares + squares, pool.freedom + np.maximum(results - 1, 0)


def _run_starts(position: Floats, kinks: Indices) -> Indices:
    """Runs of even size, cut also at even distances, near the ends, and at each kink."""
    size = len(position)
    if len(kinks) > MOST_KINKS:
        kinks = kinks[:0]
    even = np.linspace(0, size, MOST_POINTS - len(kinks), endpoint=False).astype(int)
    spread = np.searchsorted(position, _EVEN_BORDERS)
    cuts = np.concatenate([even, spread, kinks, kinks + 1, _END_RUNS, size - _END_RUNS])
    return np.unique(cuts.clip(0, size - 1))
