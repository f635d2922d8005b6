"""How a table's results are laid out on the points and the rows that the chains read.

A small table has a point for each x, and a row for each result. A large one has its x binned, and
the results of a bin pooled between the widest gaps in their values. So a rare result is never
pooled with ordinary ones, and no result is dropped.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Indices, sum_by
from ax_convex.posterior.records import MOST_KNOWN, MOST_MEASURED, MOST_ROWS

_MOST_UNPOOLED = 540
_BINS_BY_RANK, _BINS_BY_DISTANCE = 100, 32
_END_RUNS = 2 ** np.arange(6)  # bins shrink toward the ends, where a curve can be steepest


class Results(NamedTuple):
    """Each field has one entry for each result.

    Attributes:
        size: The evaluations that it is the mean of, times its weight.
        side: 1 if it was clipped at the ceiling, -1 at the floor, and otherwise 0.
        own_variance: Of one evaluation, by its SEM; 0 if it has none.
        freedom: The degrees of freedom behind that; 0 if they are unknown.
        block: Its block's number, from 0.
        rounding: The variance that rounding adds to it.
    """

    position: Floats
    value: Floats
    size: Floats
    side: Floats
    own_variance: Floats
    freedom: Floats
    block: Floats
    rounding: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Results, with the point and the row of each.

    Attributes:
        position: Of each point.
    """

    results: Results
    position: Floats
    point: Indices
    row: Indices

    @classmethod
    def of(cls, results: Results, discrete: bool) -> Rows:
        """Answers and counts have one row for each point and block."""
        position, point = binned(results.position, results.size)
        # A row's results share their block and side, and whether they have a SEM and its freedom.
        has_sem = (results.own_variance > 0) * (1 + (results.freedom > 0))
        sort = np.where(results.side, 3 + (results.side > 0), has_sem) * (not discrete)
        sort = sort + 5 * results.block.astype(int)
        while True:
            cells, cell = np.unique(point * (sort.max(initial=0) + 1) + sort, return_inverse=True)
            if len(cells) <= MOST_ROWS - MOST_KNOWN:
                return cls(
                    results, position, point, cell if discrete else _pooled(cell, results.value)
                )
            point = point // 2  # many blocks leave room for fewer points
            position = weighted_means(point, results.position, results.size)

    @property
    def count(self) -> Floats:
        """The results in each row."""
        return np.bincount(self.row).astype(float)

    @property
    def is_binned(self) -> bool:
        return bool((self.position[self.point] != self.results.position).any())

    def mean(self, column: Floats) -> Floats:
        """In each row, weighted by the results' sizes. Equal values give that value exactly."""
        return weighted_means(self.row, column, self.results.size)

    def scatter(self, column: Floats) -> Floats:
        """The mean square about that."""
        return self.mean((column - self.mean(column)[self.row]) ** 2)

    def at_points(self, column: Floats) -> Floats:
        """The mean at each point."""
        return weighted_means(self.point, column, self.results.size)


def weighted_means(group: Indices, values: Floats, weights: Floats) -> Floats:
    size = group.max(initial=-1) + 1
    member = np.zeros(size)
    member[group] = values
    return member + sum_by(group, weights * (values - member[group]), size) / sum_by(
        group, weights, size
    )


def binned(position: Floats, weights: Floats) -> tuple[Floats, Indices]:
    """Sorted points that stand for many positions, and the point of each."""
    distinct, index = np.unique(position, return_inverse=True)
    size = len(distinct)
    if size <= MOST_MEASURED:
        return distinct, index
    by_rank = np.arange(_BINS_BY_RANK) * size // _BINS_BY_RANK
    least, most = distinct[0], distinct[-1]
    by_distance = np.searchsorted(distinct, np.linspace(least, most, _BINS_BY_DISTANCE + 1))
    starts = np.unique(np.concatenate([by_rank, by_distance, _END_RUNS, size - _END_RUNS]))
    point = np.searchsorted(starts, index, side="right") - 1
    return weighted_means(point, position, weights), point


def _pooled(group: Indices, values: Floats) -> Indices:
    """The row of each value. Rows are in order of group and value, so the table's order is lost."""
    order = np.lexsort((values, group))
    starts = np.ones(len(order), dtype=bool)
    if len(order) > _MOST_UNPOOLED:
        group, gaps = group[order], np.diff(values[order], prepend=0)
        gaps[np.diff(group, prepend=-1) > 0] = np.inf
        widest_first = np.lexsort((-gaps, group))
        rank = np.arange(len(order)) - np.searchsorted(group, group)
        starts[widest_first] = rank < max(_MOST_UNPOOLED // np.isinf(gaps).sum(), 1)
        starts &= gaps > 0
    row = np.empty(len(order), dtype=np.intp)
    row[order] = np.cumsum(starts) - 1
    return row
