"""The summary of the observations at each distinct x."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices, Mask, sum_by
from ax_convex.data.observations import MAX_DISTINCT, Observations, check_size
from ax_convex.data.options import Options

_BEYOND_LUCK = 500
_TELLING_ROWS = 5000


@dataclass(frozen=True)
class Moments:
    """Weighted means at a list of points, and the sums of squares and cubes about them."""

    weight: Floats
    mean: Floats
    squares: Floats
    cubes: Floats

    def grouped(self, group: Indices, first: Indices) -> Moments:
        """Merge the rows of each group. ``first`` holds one row of each group."""
        size = len(first)
        weight = sum_by(group, self.weight, size)
        # Centring on a member keeps the squares of equal replicates exactly zero.
        centre = self.mean[first]
        offset = self.mean - centre[group]
        shift = sum_by(group, self.weight * offset, size) / np.where(weight, weight, 1)
        gap = offset - shift[group]
        between = self.weight * gap**2
        squares = self.squares + between
        cubes = self.cubes + gap * (3 * self.squares + between)
        return Moments(
            weight, centre + shift, sum_by(group, squares, size), sum_by(group, cubes, size)
        )

    def mirrored(self) -> Moments:
        return Moments(self.weight, -self.mean, self.squares, -self.cubes)

    def followed_by(self, other: Moments) -> Moments:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Moments(*map(np.concatenate, pairs))


@dataclass(frozen=True)
class Reported:
    """At each point, the observations whose noise is known only by a reported SEM."""

    by_count: Moments
    by_precision: Moments
    variance_sum: Floats


@dataclass(frozen=True)
class Pool:
    """All that the data say at each distinct x, for the convex form of the curve.

    Attributes:
        x: The distinct settings, sorted, in the user's units.
        position: The same on [0, 1].
        plain: The observations that count as evaluations, weighted by their number, or by the
            table's weights.
        evaluations: How many evaluations those are.
        reported: The others, or None if there are none.
        scatter_known: Whether ``plain.squares`` covers every evaluation at the point.
            It does not if a mean of replicates came without its SEM.
        rows: The observations themselves.
    """

    x: Floats
    position: Floats
    plain: Moments
    evaluations: Floats
    reported: Reported | None
    scatter_known: Mask
    rows: Observations

    def __len__(self) -> int:
        return len(self.x)

    @property
    def count(self) -> Floats:
        """The number of evaluations at each point, or their total weight."""
        return self.plain.weight + (self.reported.by_count.weight if self.reported else 0)

    @property
    def weighted(self) -> bool:
        """Whether the rows have weights that differ."""
        return bool((self.plain.weight != self.evaluations).any())

    @property
    def measured_mean(self) -> Floats:
        """The plain mean of all the results at each point."""
        return self.without_sems().plain.mean

    @property
    def freedom(self) -> Floats:
        """The degrees of freedom that repeats give for the variance at each point."""
        return np.maximum(self.evaluations - 1, 0) * self.scatter_known

    @property
    def squares(self) -> Floats:
        """The sums of squares that go with ``freedom``."""
        return self.plain.squares * self.scatter_known

    def seen_as(self, sign: int, domain: Domain) -> Pool:
        """The pool on another axis, and turned over if the sign is -1."""
        return replace(self if sign > 0 else self.mirrored(), position=domain.to_unit(self.x))

    def mirrored(self) -> Pool:
        """The pool for the opposite shape."""
        reported = self.reported and Reported(
            self.reported.by_count.mirrored(),
            self.reported.by_precision.mirrored(),
            self.reported.variance_sum,
        )
        return replace(self, plain=self.plain.mirrored(), reported=reported)

    def without_sems(self) -> Pool:
        """The pool in which each result with a reported SEM counts as one evaluation."""
        if self.reported is None:
            return self
        rows, results = np.arange(len(self)), self.reported.by_count
        first = np.where(self.plain.weight > 0, rows, rows + len(self))
        plain = self.plain.followed_by(results).grouped(np.tile(rows, 2), first)
        return replace(self, plain=plain, evaluations=plain.weight, reported=None)

    @property
    def first_rows(self) -> Observations:
        """As many rows as it takes to tell how the values were recorded."""
        return self.rows[:_TELLING_ROWS]

    def without_copies(self, copied: Mask) -> Pool:
        """The pool in which the repeats at these points count as one evaluation."""
        copies = np.where(copied, self.evaluations, 1)
        plain = replace(self.plain, weight=self.plain.weight / copies)
        return replace(self, plain=plain, evaluations=self.evaluations / copies)

    @classmethod
    def of(cls, data: Observations, domain: Domain, options: Options) -> Pool:
        return cls._rows(data, domain, options)._merged()

    def plus(self, data: Observations, domain: Domain, options: Options) -> Pool:
        """A pool with more data. It merges only the distinct x again."""
        old, new = self, self._rows(data, domain, options)
        reported = None
        if old.reported or new.reported:
            first, second = old._reported_or_empty(), new._reported_or_empty()
            reported = Reported(
                first.by_count.followed_by(second.by_count),
                first.by_precision.followed_by(second.by_precision),
                np.concatenate([first.variance_sum, second.variance_sum]),
            )
        return Pool(
            np.concatenate([old.x, new.x]),
            np.concatenate([old.position, new.position]),
            old.plain.followed_by(new.plain),
            np.concatenate([old.evaluations, new.evaluations]),
            reported,
            np.concatenate([old.scatter_known, new.scatter_known]),
            old.rows.followed_by(data),
        )._merged()

    @classmethod
    def _rows(cls, data: Observations, domain: Domain, options: Options) -> Pool:
        """One row for each observation, neither sorted nor merged."""
        y, size = options.sign * data.y, data.replicates
        missing = np.isnan(data.sem)
        variance = np.where(missing, 0, data.sem**2)
        zero = np.zeros(len(y))
        plain = Moments(size * data.weight, y, variance * size * (size - 1), zero)
        evaluations, reported = size, None
        if options.noise is None and (uses_sem := (variance > 0) & (size == 1)).any():
            evaluations = size * ~uses_sem
            plain = replace(plain, weight=evaluations)
            reported = Reported(
                Moments(uses_sem.astype(float), y, zero, zero),
                Moments(uses_sem / np.where(uses_sem, variance, 1), y, zero, zero),
                variance * uses_sem,
            )
        known = ~missing | (size == 1)
        return cls(data.x + 0.0, domain.to_unit(data.x), plain, evaluations, reported, known, data)

    def _reported_or_empty(self) -> Reported:
        zero = np.zeros(len(self))
        empty = Moments(zero, self.plain.mean, zero, zero)
        return self.reported or Reported(empty, empty, zero)

    def _merged(self) -> Pool:
        position, first, group = np.unique(self.position, return_index=True, return_inverse=True)
        check_size(len(position), MAX_DISTINCT, "distinct x")
        reported = self.reported and Reported(
            self.reported.by_count.grouped(group, first),
            self.reported.by_precision.grouped(group, first),
            sum_by(group, self.reported.variance_sum, len(first)),
        )
        known = sum_by(group, ~self.scatter_known, len(first)) == 0
        plain, evaluations = (
            self.plain.grouped(group, first),
            sum_by(group, self.evaluations, len(first)),
        )
        return Pool(self.x[first], position, plain, evaluations, reported, known, self.rows)


def rounding_slack(pool: Pool, resolution: float = 0.0) -> float:
    """How far rounding may have moved a value: in arithmetic, and by ``resolution``."""
    mean = pool.plain.mean
    return float(1e-14 * np.abs(mean).max() + 1e-12 * np.ptp(mean) + resolution + 1e-150)


def reported_means(reported: Reported) -> tuple[Mask, Floats, Floats]:
    """Which points have reported SEMs, and there the combined mean and its variance.

    Weights of 1 / SEM^2 would let one SEM that is small by luck outvote the rest. So
    results at one point count equally, unless weighting would cut the variance far more than
    luck can.
    """
    has_sem = reported.by_count.weight > 0
    equal = reported.variance_sum[has_sem] / reported.by_count.weight[has_sem] ** 2
    weighted = 1 / reported.by_precision.weight[has_sem]
    weigh = _BEYOND_LUCK * weighted < equal
    mean = np.where(weigh, reported.by_precision.mean[has_sem], reported.by_count.mean[has_sem])
    return has_sem, mean, np.where(weigh, weighted, equal)
