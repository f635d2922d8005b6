"""One curve's results as the model sees them. The values are those of the curve's convex form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.penalties import penalties
from ax_convex.fitting.prepared import Prepared
from ax_convex.fitting.recording import clipped_sides, rounding_variance
from ax_convex.posterior.records import MOST_KNOWN
from ax_convex.posterior.rows import Results, Rows


@dataclass(frozen=True, eq=False)
class Data:
    """Each part is computed when first needed.

    Attributes:
        finite: None for a group with no finite result.
        bad_side: -1 if a penalty is low, and otherwise 1.
        rounded, settled: See ``Prepared``.
    """

    finite: Pool | None
    domain: Domain
    stated: Options
    bad_side: int = 1
    rounded: bool = False
    settled: bool = False

    @property
    def options(self) -> Options:
        """With the kind of noise that is in force."""
        return self.prepared.options if self.finite else self.stated

    @cached_property
    def is_penalty(self) -> Mask:
        """For each finite result."""
        if self.finite is None:
            return np.zeros(0, dtype=bool)
        told, options = self.finite.rows, self.stated
        if options.discrete_noise:
            return np.zeros(len(told), dtype=bool)
        settings = options.form.family, self.bad_side, options.stated_sd or 0.0
        return penalties(told.x, options.sign * told.y, *settings)

    @cached_property
    def usable(self) -> Pool:
        """The results that are no penalties."""
        assert self.finite is not None
        return self._without(self.finite, self.is_penalty)

    def _without(self, pool: Pool, results: Mask) -> Pool:
        return Pool.of(pool.rows[~results], self.domain, self.stated) if results.any() else pool

    @cached_property
    def clipped(self) -> Indices:
        """For each usable result: see ``clipped_sides``."""
        sides = clipped_sides(self.stated.sign * self.usable.rows.y, self.stated)
        return sides * (not sides.all())

    @cached_property
    def prepared(self) -> Prepared:
        """The usable results that are not clipped."""
        pool = self._without(self.usable, self.clipped != 0)
        return Prepared(pool, self.stated, self.rounded, self.settled)

    @cached_property
    def step(self) -> float:
        """To which the values are rounded. A constant shows no rounding."""
        varies = self.finite is not None and np.ptp(self.prepared.pool.measured_mean) > 0
        return self.prepared.step if varies else 0.0

    @cached_property
    def known(self) -> tuple[Floats, Floats]:
        """The positions and values of the known points that the chains pass through."""
        known = Knowledge.of(self.stated, self.domain)
        count = len(known.position)
        some = np.linspace(0, count - 1, min(count, MOST_KNOWN)).round().astype(int)
        return known.position[some], known.value[some]

    @cached_property
    def rows(self) -> Rows:
        if self.finite is None:
            return Rows.of(Results(*np.empty((len(Results._fields), 0))), True)
        if self.options.discrete_noise:
            return Rows.of(_by_setting(self.usable), one_for_each_point=True)
        return Rows.of(self._results, one_for_each_point=False)

    @cached_property
    def _setting(self) -> Indices:
        """For each usable result, its index in the prepared pool, unless it is clipped."""
        pool = self.prepared.pool
        position = self.domain.to_unit(self.usable.rows.x)
        return np.searchsorted(pool.position, position).clip(max=len(pool) - 1)

    @cached_property
    def counted(self) -> Mask:
        """Which usable results the model reads: all but the later ones of a set of copies."""
        prepared, measured = self.prepared, self.clipped == 0
        is_copy = (prepared.independent.evaluations < prepared.pool.evaluations)[self._setting]
        copies = np.flatnonzero(is_copy & measured)
        counted = ~(is_copy & measured)
        counted[copies[np.unique(self._setting[copies], return_index=True)[1]]] = True
        return counted

    @property
    def _results(self) -> Results:
        told, side = self.usable.rows[self.counted], self.clipped[self.counted]
        pool, setting = self.prepared.independent, self._setting[self.counted]
        copied = (pool.evaluations < self.prepared.pool.evaluations)[setting] & (side == 0)
        # The results at one x share their rounding error, so each has it in full measure.
        shared = rounding_variance(pool, self.step) * np.bincount(setting, side == 0, len(pool))
        own_variance = _own_variances(told, self.stated) * (side == 0)
        return Results(
            position=self.domain.to_unit(told.x),
            value=self.stated.sign * told.y,
            size=np.where(copied, pool.count[setting], told.replicates * told.weight),
            side=side.astype(float),
            own_variance=own_variance,
            freedom=(told.replicates - 1) * (own_variance > 0),
            rounding=shared[setting] * (side == 0),
        )


def _own_variances(told: Observations, options: Options) -> Floats:
    """The SEM of a single evaluation counts only if nothing is stated of the noise."""
    used = ~np.isnan(told.sem) & ((told.replicates > 1) | (options.noise is None))
    return np.where(used, told.sem**2 * told.replicates, 0)


def _by_setting(pool: Pool) -> Results:
    """Answers and counts at one x act only through their total and their scatter."""
    pool, zero = pool.without_sems(), np.zeros(len(pool))
    variance = pool.squares / np.maximum(pool.freedom, 1)
    return Results(pool.position, pool.plain.mean, pool.count, zero, variance, pool.freedom, zero)
