"""The data cut down to about 150 points, with their scatter and a pilot fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.pool import Pool, reported_means
from ax_convex.fitting.lattice import rounding_variance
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
        rounding: The variance that rounding adds to the mean.
        sems: How many of the results came with a SEM.
        sem_squares: The sum of their squared SEMs.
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
    rounding: Floats
    sems: Floats
    sem_squares: Floats

    def __len__(self) -> int:
        return len(self.position)


def pilot_fit(data: Measured, form: Form) -> Floats:
    weight = data.variance.min() / data.variance
    return least_squares(data.position, data.mean, weight, form)


def binned(pool: Pool, data: Measured, pilot: Floats, step: float = 0.0) -> Binned:
    kinks = kinks_of(data.position, pilot)
    squares, freedom, sems, sem_squares = _scatter(pool)
    rounding = rounding_variance(pool, step)
    squares = np.where(squares > 0, squares, freedom * step**2 / 12)  # a tie is no exact value
    if len(pool) <= MOST_POINTS:
        columns = data.position, data.mean, data.variance, pool.count, squares, freedom, pilot
        return Binned(np.arange(len(pool)), *columns, len(kinks), rounding, sems, sem_squares)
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
        np.add.reduceat(rounding, starts) / sizes**2,
        np.add.reduceat(sems, starts),
        np.add.reduceat(sem_squares, starts),
    )


def _scatter(pool: Pool) -> tuple[Floats, Floats, Floats, Floats]:
    """The squares among repeats and their freedom, and the number and the squares of the SEMs."""
    sems, sem_squares = np.zeros((2, len(pool)))
    if (reported := pool.reported) is None:
        return pool.squares, pool.freedom, sems, sem_squares
    has_sem, mean, variance = reported_means(reported)
    results = reported.by_count.weight
    # Where one precise result outweighs the rest, their scatter says nothing of its noise.
    sems[has_sem] = np.where(mean == reported.by_count.mean[has_sem], results[has_sem], 1)
    sem_squares[has_sem] = variance * results[has_sem] * sems[has_sem]
    squares = np.where(sems > 1, reported.by_count.squares, 0)
    return pool.squares + squares, pool.freedom + np.maximum(sems - 1, 0), sems, sem_squares


def _run_starts(position: Floats, kinks: Indices) -> Indices:
    """Runs of even size, cut also at even distances, near the ends, and at each kink."""
    size = len(position)
    if len(kinks) > MOST_KINKS:
        kinks = kinks[:0]
    even = np.linspace(0, size, MOST_POINTS - len(kinks), endpoint=False).astype(int)
    spread = np.searchsorted(position, _EVEN_BORDERS)
    cuts = np.concatenate([even, spread, kinks, kinks + 1, _END_RUNS, size - _END_RUNS])
    return np.unique(cuts.clip(0, size - 1))
