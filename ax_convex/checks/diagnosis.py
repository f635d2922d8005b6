"""What the approximate tests find in one set of data, and the posterior that allows for it."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.checks import scatter
from ax_convex.checks.dependence import dependence
from ax_convex.checks.misfit import SIGNIFICANCE, Misfit, against_knowledge, lack_of_fit
from ax_convex.checks.odd import odd_rows
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned
from ax_convex.fitting.evidence import Evidence
from ax_convex.fitting.lattice import rounding_step, tally_kind
from ax_convex.posterior.draws import Posterior, posterior_of

_COARSE_STEPS = 50  # or fewer, in the range of the values
_STRETCHES = 3  # in which residuals are compared, where there are no repeats


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Each test is run when it is first needed.

    Attributes:
        rounded: Whether values that are said to be exact have proved to be rounded.
    """

    pool: Pool
    stated: Options
    restraints: Restraints
    rounded: bool = False

    @cached_property
    def options(self) -> Options:
        """With the noise that the values show, if none is stated."""
        if self.stated.noise is None and (kind := tally_kind(self.pool, self.stated)):
            with suppress(ValueError):  # another option rules that kind out
                return replace(self.stated, noise=kind)  # type: ignore[arg-type]
        return self.stated

    @cached_property
    def step(self) -> float:
        """To which the values are rounded, or 0."""
        exact = self.options.noise == 0 and not self.rounded
        return 0.0 if exact or self.options.tallied else rounding_step(self.pool)

    @property
    def coarse(self) -> bool:
        """Whether the rounding is enough to make repeats equal."""
        return bool(self.step * _COARSE_STEPS > np.ptp(self.pool.plain.mean) and self.step)

    @cached_property
    def whole(self) -> Evidence:
        return Evidence(self.pool, self.options, self.step)

    @cached_property
    def copies(self) -> bool:
        if self.coarse or self.options.tallied or self.options.noise == 0:
            return False
        return scatter.has_copies(self.pool, self.options) or scatter.has_duplicates(self.pool)

    @cached_property
    def tied_points(self) -> Floats:
        """The x whose repeats are all equal, though the noise is taken as Gaussian."""
        return scatter.tied_points(self.pool) if self.options.learns_noise else np.empty(0)

    @cached_property
    def odd_rows(self) -> list[int]:
        return odd_rows(self.pool, self.options)

    @cached_property
    def _independent(self) -> Evidence:
        """Equal repeats are no further evidence if none differ, so each set counts once."""
        pool = self.pool
        all_tied = pool.freedom.any() and not pool.squares.any() and not self.options.tallied
        if not (self.copies or all_tied) or self.options.noise == 0:
            return self.whole
        return replace(self.whole, pool=pool.without_copies())

    @cached_property
    def ordinary(self) -> Evidence:
        """Without copies and odd values."""
        if not self.odd_rows:
            return self._independent
        kept = ~np.isin(np.arange(len(self.pool)), self.odd_rows)
        return replace(self.whole, pool=self._independent.pool.only(kept))

    @property
    def bins(self) -> Binned:
        return self.ordinary.bins

    @cached_property
    def dependence(self) -> str | None:
        return (
            None
            if self.copies
            else dependence(self.ordinary, self.restraints, self.misfit is not None)
        )

    @cached_property
    def shape_evidence(self) -> Misfit | None:
        return lack_of_fit(self.bins, self.options, self.pool.reported is not None)

    @property
    def misfit(self) -> Misfit | None:
        return self._significant(self.shape_evidence)

    @cached_property
    def contradiction(self) -> Misfit | None:
        """Evidence against ``y_range`` or ``known_points``."""
        reported = self.pool.reported is not None
        return self._significant(
            against_knowledge(self.bins, self.options, reported, self.restraints)
        )

    @cached_property
    def repeats(self) -> scatter.Scatter | None:
        return scatter.scatter_of_repeats(self.pool, self.options, self.whole.measured)

    @cached_property
    def excess(self) -> scatter.Scatter | None:
        """Scatter beyond the stated noise or SEMs: among repeats, or else about the fit."""
        if self.repeats and self.repeats.too_large:
            return self.repeats
        if not (self.options.stated_sd or self.pool.reported) or self.misfit:
            return None
        bins = self.bins
        found = scatter.scatter_about(
            bins.pilot, bins.mean, bins.variance + bins.rounding, self.options
        )
        return found if found.too_large else None

    @cached_property
    def skew(self) -> float | None:
        """For the convex form of the curve, where the noise is assumed to be Gaussian."""
        return (
            scatter.skewness(self.pool) if self.options.learns_noise and not self.coarse else None
        )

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

    def posterior(self, quick: bool, grid: Floats | None = None) -> Posterior:
        """The posterior, under the noise in force, and loosened where the shape fails."""
        restraints = replace(
            self.restraints, floor=self.options.limits[0], ceiling=self.options.limits[1]
        )

        def given(evidence: Evidence) -> Posterior:
            if self.options.stated_sd and (self.excess or self.misfit):
                evidence = replace(evidence, options=replace(self.options, noise=None))
            elif self.excess:
                evidence = replace(evidence, pool=evidence.pool.without_sems())
            return posterior_of(evidence, restraints, quick, grid)

        exact = self.copies and self.options.learns_noise and self._has_the_shape()
        posterior = given(self.whole if exact else self.ordinary)
        if self._has_a_high_end():
            posterior = given(self._independent).mixed_with(posterior, restraints)
        return posterior.loosened(self.bins) if self.misfit or self.contradiction else posterior

    def _has_the_shape(self) -> bool:
        bins = self.bins
        return bool(np.abs(bins.mean - bins.pilot).max() <= 1e-9 * np.abs(bins.mean).max())

    def _has_a_high_end(self) -> bool:
        """Whether an odd value may be right: a convex curve can shoot up at an end."""
        mean, last = self.whole.measured.mean, len(self.pool) - 1
        ends = [(0, 1), (last, last - 1)]
        return any(end in self.odd_rows and mean[end] > mean[beside] for end, beside in ends)

    def _significant(self, found: Misfit | None) -> Misfit | None:
        """Rounding explains a misfit of up to a step."""
        return (
            found if found and found.chance < SIGNIFICANCE and abs(found.size) > self.step else None
        )
