"""The data as the model sees them: up to a few hundred points, in standard units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool, reported_means
from ax_convex.fitting.prepared import Prepared
from ax_convex.fitting.recording import clipped_sides, rounding_variance
from ax_convex.posterior.failures import chances_out_of_scale
from ax_convex.posterior.records import CLIPPED_HIGH, CLIPPED_LOW, KNOWN, MEASURED, NOT_FINITE

_MOST_ORDINARY, _MOST_OF_ANOTHER_ROLE = 150, 24  # more are merged into runs of neighbours
_END_RUNS = 2 ** np.arange(6)  # runs shrink toward the ends, where a curve can be steepest
_NEGLIGIBLE = 0.01  # a result with a smaller chance of being out of scale stays with its repeats


class Points(NamedTuple):
    """Each field has one entry for each point.

    Attributes:
        role: As in ``records.py``.
        count: The evaluations behind the mean.
        squares, freedom: Their scatter about it, and its degrees of freedom.
        rounding: The variance that rounding adds to the mean.
        sems, sem_squares: How many results came with a SEM, and the sum of their squared SEMs.
        out_of_scale: The chance of that, which is negative for a value that is too low.
    """

    position: Floats
    role: Indices
    mean: Floats
    count: Floats  # type: ignore[assignment]  # it hides the tuple's method
    squares: Floats
    freedom: Floats
    rounding: Floats
    sems: Floats
    sem_squares: Floats
    out_of_scale: Floats

    @classmethod
    def plain(cls, position: Floats, mean: Floats, role: int, **columns: Any) -> Points:
        """Points with one evaluation each. ``columns`` overrides any of the other fields."""
        zero = np.zeros(len(position))
        given = {"position": position, "mean": mean, "count": 1, **columns}
        found = cls._make(zero + given.get(name, 0) for name in cls._fields)
        return found._replace(role=np.full(len(position), role))

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, which: Any) -> Points:
        return Points._make(column[which] for column in self)

    def standardised(self, centre: float, unit: float) -> Points:
        return self._replace(
            mean=(self.mean - centre) / unit,
            squares=self.squares / unit / unit,
            rounding=self.rounding / unit / unit,
            sem_squares=self.sem_squares / unit / unit,
        )


@dataclass(frozen=True, eq=False)
class Table:
    """One curve's results, sorted by role. The values are those of the curve's convex form.

    Attributes:
        pool: None for a group with no finite result.
        diverged: The x at which y was not finite.
        bad_side: 1 if a failure is high, -1 if it is low, and 0 if it has no side.
        rounded, settled: See ``Prepared``.
    """

    pool: Pool | None
    diverged: Floats
    domain: Domain
    stated: Options
    bad_side: int
    rounded: bool = False
    settled: bool = False

    @property
    def options(self) -> Options:
        """With the kind of noise that is in force."""
        return self.prepared.options if self.pool else self.stated

    @property
    def varies(self) -> bool:
        return len(np.unique(self.points.mean[self.points.role != NOT_FINITE])) > 1

    @cached_property
    def results(self) -> tuple[Floats, Floats]:
        """The x and the value of each result; of each setting, if they are too many to keep."""
        if (pool := self.pool) is None:
            return np.empty(0), np.empty(0)
        rows = pool.rows
        return (rows.x, self.stated.sign * rows.y) if rows else (pool.x, pool.measured_mean)

    @cached_property
    def out_of_scale(self) -> Floats:
        """For each of the ``results``: see ``chances_out_of_scale``."""
        (x, y), options = self.results, self.stated
        if options.discrete_noise or not len(y):
            return np.zeros(len(y))
        settings = options.form.family, self.bad_side, options.stated_sd or 0.0
        chances = chances_out_of_scale(self.domain.to_unit(x), y, *settings)
        return np.where(np.abs(chances) > _NEGLIGIBLE, chances, 0)

    def without(self, results: Mask) -> Pool:
        pool = self.pool
        assert pool is not None
        if not results.any():
            return pool
        if pool.rows is None:
            return pool.only(~results)
        return Pool.of(pool.rows[~results], self.domain, self.stated)

    @cached_property
    def clipped(self) -> Indices:
        """For each of the ``results``: see ``clipped_sides``."""
        if self.pool is None:
            return np.zeros(0, dtype=np.intp)
        sides = clipped_sides(self.results[1], self.stated) * (self.out_of_scale == 0)
        usable = self.pool.rows is not None and not np.all(sides | (self.out_of_scale != 0))
        return sides * usable

    @cached_property
    def prepared(self) -> Prepared:
        """The results that are neither clipped nor perhaps out of scale."""
        apart = (self.out_of_scale != 0) | (self.clipped != 0)
        return Prepared(self.without(apart), self.stated, self.rounded, self.settled)

    @cached_property
    def points(self) -> Points:
        x, y = self.results
        position, chance = self.domain.to_unit(x), self.out_of_scale
        parts = [
            Points.plain(position[rows], y[rows], MEASURED, out_of_scale=chance[rows])
            for rows in (chance > 0, chance < 0)
        ]
        for side, role in ((1, CLIPPED_HIGH), (-1, CLIPPED_LOW)):
            at, count = np.unique(position[self.clipped == side], return_counts=True)
            limit = np.full(len(at), self.stated.limits[side > 0])
            parts.append(Points.plain(at, limit, role, count=count, freedom=count - 1))
        lost = self.domain.to_unit(self.diverged)
        parts.append(Points.plain(lost, 0 * lost, NOT_FINITE, out_of_scale=self.bad_side))
        known = Knowledge.of(self.stated, self.domain)
        parts.append(Points.plain(known.position, known.value, KNOWN))
        ordinary = [_merged(_ordinary_points(self.prepared))] if self.pool else []
        return Points.joined([*ordinary, *map(_thinned, parts)])


def _ordinary_points(prepared: Prepared) -> Points:
    pool = prepared.independent
    step = prepared.step if np.ptp(pool.measured_mean) else 0.0  # a constant shows no rounding
    mean, squares, freedom = pool.measured_mean.copy(), pool.squares, pool.freedom
    count, (sems, sem_squares) = pool.count.copy(), np.zeros((2, len(pool)))
    if (reported := pool.reported) is not None:
        has_sem, combined, variance = reported_means(reported)
        results = reported.by_count.weight
        # Where one precise result outweighs the rest, it stands for them all.
        weighted = np.zeros(len(pool), dtype=bool)
        weighted[has_sem] = combined != reported.by_count.mean[has_sem]
        sems = np.where(weighted, 1, results)
        sem_squares[has_sem] = variance * sems[has_sem] ** 2
        mean[weighted], count[weighted] = combined[weighted[has_sem]], 1
        squares = np.where(weighted, 0, pool.without_sems().squares)
        freedom = np.where(weighted, 0, pool.without_sems().freedom)
    return Points.plain(
        pool.position,
        mean,
        MEASURED,
        count=count,
        squares=np.where(squares > 0, squares, freedom * step**2 / 12),  # a tie is no exact value
        freedom=freedom,
        rounding=rounding_variance(pool, step),
        sems=sems,
        sem_squares=sem_squares,
    )


def _thinned(points: Points) -> Points:
    """Sort the points by position, and keep an even subsample if there are many."""
    order = np.lexsort((points.mean, points.position))
    ranks = np.linspace(0, len(order) - 1, min(len(order), _MOST_OF_ANOTHER_ROLE))
    return points.rows(order[ranks.round().astype(int)])


def _merged(points: Points) -> Points:
    """Bin a large table into runs of neighbours. A bin's scatter is about its own fitted line."""
    size = len(points.position)
    if size <= _MOST_ORDINARY:
        return points
    by_rank = np.linspace(0, size, _MOST_ORDINARY - 50, endpoint=False).astype(int)
    by_distance = np.searchsorted(points.position, np.linspace(0, 1, 33))
    cuts = np.concatenate([by_rank, by_distance, _END_RUNS, size - _END_RUNS])
    starts = np.unique(cuts.clip(0, size - 1))
    sizes = np.diff(starts, append=size)

    def total(column: Floats) -> Floats:
        return np.add.reduceat(column, starts)

    count = total(points.count)
    position, mean = (total(points.count * each) / count for each in (points.position, points.mean))
    run, rise = points.position - position.repeat(sizes), points.mean - mean.repeat(sizes)
    slope = total(points.count * run * rise) / np.maximum(total(points.count * run**2), 1e-300)
    about_line = total(points.count * (rise - slope.repeat(sizes) * run) ** 2)
    return Points.plain(
        position.clip(0, 1),
        mean,
        MEASURED,
        count=count,
        squares=total(points.squares) + about_line * (sizes > 2),
        freedom=total(points.freedom) + np.maximum(sizes - 2, 0),
        rounding=total(points.rounding) / sizes**2,
        sems=total(points.sems),
        sem_squares=total(points.sem_squares),
    )
