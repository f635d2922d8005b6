"""What the approximate tests find in one set of data, and the posterior that allows for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.checks import scatter
from ax_convex.checks.misfit import SIGNIFICANCE, Misfit, against_knowledge, lack_of_fit
from ax_convex.checks.odd import odd_row
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned, binned, pilot_fit
from ax_convex.fitting.noise import measure
from ax_convex.posterior.draws import Posterior, posterior_of

_STRETCHES = 3  # in which residuals are compared, where there are no repeats


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Each test is run when it is first needed."""

    pool: Pool
    options: Options
    restraints: Restraints

    @cached_property
    def copies(self) -> bool:
        return scatter.has_copies(self.pool, self.options)

    @cached_property
    def odd_row(self) -> int | None:
        return odd_row(self.pool, self.options)

    @cached_property
    def _independent(self) -> Pool:
        """Copies are no further evidence, so each set of them counts once."""
        return self.pool.without_copies() if self.copies else self.pool

    @cached_property
    def _ordinary(self) -> Pool:
        if self.odd_row is None:
            return self._independent
        return self._independent.only(np.arange(len(self.pool)) != self.odd_row)

    @cached_property
    def bins(self) -> Binned:
        data = measure(self._ordinary, self.options)
        return binned(self._ordinary, data, pilot_fit(data, self.options.form))

    @cached_property
    def shape_evidence(self) -> Misfit | None:
        return lack_of_fit(self.bins, self.options, self.pool.reported is not None)

    @property
    def misfit(self) -> Misfit | None:
        return _significant(self.shape_evidence)

    @cached_property
    def contradiction(self) -> Misfit | None:
        """Evidence against ``y_range`` or ``known_points``."""
        reported = self.pool.reported is not None
        return _significant(against_knowledge(self.bins, self.options, reported, self.restraints))

    @cached_property
    def repeats(self) -> scatter.Scatter | None:
        return scatter.scatter_of_repeats(self.pool, self.options)

    @cached_property
    def excess(self) -> scatter.Scatter | None:
        """Scatter beyond the stated noise or SEMs: among repeats, or else about the fit."""
        if self.repeats and self.repeats.too_large:
            return self.repeats
        if not (self.options.stated_sd or self.pool.reported) or self.misfit:
            return None
        bins = self.bins
        found = scatter.scatter_about(bins.pilot, bins.mean, bins.variance, self.options)
        return found if found.too_large else None

    @cached_property
    def skew(self) -> float | None:
        """For the convex form of the curve, where the noise is assumed to be Gaussian."""
        return scatter.skewness(self.pool) if self.options.learns_noise else None

    @cached_property
    def uneven(self) -> tuple[float, float] | None:
        """A calm and a noisy position, if they contradict ``noise="constant"``."""
        if self.options.noise != "constant":
            return None
        pool, bins = self.pool, self.bins
        if rows := scatter.unevenness(pool.squares, pool.freedom):
            return pool.position[rows[0]], pool.position[rows[1]]
        if self.misfit or len(bins) < _STRETCHES * bins.kinks:
            return None
        starts = np.arange(_STRETCHES) * len(bins) // _STRETCHES
        squares = np.add.reduceat(bins.squares + bins.count * (bins.mean - bins.pilot) ** 2, starts)
        freedom = np.add.reduceat(bins.freedom + 1 - bins.kinks / len(bins), starts)
        if rows := scatter.unevenness(squares, freedom):
            middles = bins.position[starts + len(bins) // (2 * _STRETCHES)]
            return middles[rows[0]], middles[rows[1]]
        return None

    def posterior(self, quick: bool) -> Posterior:
        """The posterior, widened wherever a test has found the model wanting."""
        exact = self.copies and self.options.learns_noise and self._is_convex()
        options = replace(self.options, noise=None) if self.excess else self.options

        def given(pool: Pool) -> Posterior:
            pool = pool.without_sems() if self.excess else pool
            return posterior_of(pool, options, self.restraints, quick)

        posterior = given(self.pool if exact else self._independent)
        if self.odd_row is not None:
            posterior = posterior.mixed_with(given(self._ordinary), self.restraints)
        if found := self.misfit or self.contradiction:
            posterior = posterior.widened(abs(found.size) / 2, self.restraints)
        return posterior

    def _is_convex(self) -> bool:
        bins = self.bins
        return bool(np.abs(bins.mean - bins.pilot).max() <= 1e-9 * np.abs(bins.mean).max())


def _significant(found: Misfit | None) -> Misfit | None:
    return found if found and found.chance < SIGNIFICANCE else None
