"""What the fit and the approximate tests find wrong in one table. Nothing here feeds the fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.checks import scatter
from ax_convex.checks.dependence import change_of_level, dependence
from ax_convex.checks.kinds import Kinds
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.fitting.data import Data
from ax_convex.fitting.least_squares import kinks_of
from ax_convex.fitting.recording import rounding_variance
from ax_convex.posterior.draws import Draws

SURE = 0.95
"""The posterior chance at which a fault is named."""
_NOT_CONVERGED = 1.4  # R-hat is about 1.5 if one chain of four never meets the others
_PLAIN_GAP, _NOTABLE_GAP = 3.0, 0.02  # in posterior SDs, and as a share of the curve's range
_STEP_OVER_NOISE = 4  # in squares; beyond it, rounded Gaussian noise is far from Gaussian
_STRETCHES = 3  # in which residuals are compared, where there are no repeats


class Departure(NamedTuple):
    """Where the data are furthest from what was stated, and by how much they are higher there."""

    position: float
    size: float


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The checks of one fit. Each is run when it is first needed."""

    draws: Draws

    @property
    def options(self) -> Options:
        """As stated. The fit's may differ, if no shape was stated."""
        return self.draws.options

    @property
    def data(self) -> Data:
        """As the model read them, less any clipped readings."""
        return self.draws.fit.groups[self.draws.place].unclipped

    @property
    def _exact(self) -> bool:
        return self.options.noise == 0 and not self.data.rounded

    @cached_property
    def misfit(self) -> Departure | None:
        """Where the data contradict the shape or ``monotone``, if they do."""
        if not self._exact:
            return self._departure(self.draws.trace.keeps_shape)
        points = self.data.measured
        gap = points.mean - self.data.pilot
        worst = int(np.abs(gap).argmax())
        plain = abs(gap[worst]) > 1e-6 * np.ptp(points.mean) + np.sqrt(points.variance[worst])
        # On exact data, the certificate judges whether a curve is convex.
        judged = self.options.form.family in ("valley", "sigmoid")
        return Departure(points.position[worst], gap[worst]) if plain and judged else None

    @cached_property
    def contradiction(self) -> Departure | None:
        """Where they contradict ``y_range`` or ``known_points``, if they do.

        It is judged given the shape, unless that is refuted too: a narrow hump can meet any point.
        """
        stated = self.options.y_range or self.options.known_points
        certified = self._exact and self.options.form.convex
        if certified or not stated:
            return None
        keeps, shaped = self.draws.trace.keeps_knowledge, self.draws.trace.keeps_shape
        return self._departure(keeps[shaped] if shaped.mean() > 1 - SURE else keeps)

    def _departure(self, keeps: Mask) -> Departure | None:
        if keeps.mean() > 1 - SURE:
            return None
        free, strict = self.draws.trace, self.draws.strict_trace
        position = free.model.position
        curves = free.curves(position)
        gap = curves.mean(axis=0) - strict.curves(position).mean(axis=0)
        # The family of the rare chance seldom gives a shape exactly, so then the gap must be plain.
        plain = np.maximum(_PLAIN_GAP * curves.std(axis=0), _NOTABLE_GAP * abs(free.model.unit))
        if free.records["has_rare"].mean() > 0.5 and (abs(gap) <= plain).all():
            return None
        worst = int(np.abs(gap).argmax())
        return Departure(position[worst], gap[worst])

    @property
    def not_converged(self) -> bool:
        """Whether R-hat is too large. Copies explain that, and have their own finding."""
        return not (self._exact or self.data.copies) and self.draws.trace.r_hat > _NOT_CONVERGED

    @cached_property
    def blocks_differ(self) -> bool:
        """If so, the checks of the noise are not run: they take the results at one x as alike."""
        return self.draws.fit.has_blocks and self.draws.trace.chance_that_blocks_differ > SURE

    @cached_property
    def drift(self) -> int | None:
        """With no blocks: the number of results after which the level changed, if it did."""
        lone = not (self.draws.fit.has_blocks or self.draws.pooled or self.data.copies)
        return change_of_level(self.data) if lone and self.options.noise != 0 else None

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of(self.draws)

    @cached_property
    def _ordinary(self) -> Data:
        """The data without copied repeats, rare results and odd values."""
        apart = (self.kinds.rare | self.kinds.odd)[self.draws.data.clipped == 0]
        data = self.data.without(apart & ~apart.all())
        if data.independent is self.data.pool:
            return data
        settled = replace(data, options=self.data.in_force, screened=True, settled=True)
        return replace(settled, finite=data.independent)

    @cached_property
    def tied_points(self) -> Floats:
        """The x whose repeats are all equal, though the noise is taken as Gaussian."""
        learnt = self.data.in_force.learns_noise
        return scatter.tied_points(self.data.usable) if learnt else np.empty(0)

    @property
    def looks_discrete(self) -> bool:
        """Whether noise that is assumed to be Gaussian plainly is not."""
        data = self.draws.data
        noise = np.median(data.measured.unit_variance)
        hidden = data.coarse and data.step**2 > _STEP_OVER_NOISE * noise
        ties = len(self.tied_points) or data.clipped.any()
        return self.options.learns_noise and bool(data.in_force.discrete_noise or hidden or ties)

    @cached_property
    def dependence(self) -> str | None:
        if self.drift:
            return "time"
        if self.blocks_differ or self.data.copies or self.data.in_force.noise in (0, "binary"):
            return None
        if self.kinds.rare.any() and self.options.summary == "mean":
            return None  # the ordinary results need not have the shape
        return dependence(self._ordinary, self.draws, self.misfit is not None)

    @cached_property
    def repeats(self) -> scatter.Scatter | None:
        if self.blocks_differ:
            return None
        return scatter.scatter_of_repeats(self.data.usable, self.data.in_force, self.data.measured)

    @cached_property
    def excess(self) -> scatter.Scatter | None:
        """Scatter beyond the stated noise or SEMs: among repeats, or else about least squares."""
        if self.repeats and self.repeats.too_large:
            return self.repeats
        if (
            not (self.options.stated_sd or self.data.usable.reported)
            or self.misfit
            or self.blocks_differ
        ):
            return None
        ordinary = self._ordinary
        variance = ordinary.measured.variance + rounding_variance(ordinary.usable, ordinary.step)
        found = scatter.scatter_about(
            ordinary.pilot, ordinary.measured.mean, variance, self.options
        )
        return found if found.too_large else None

    @cached_property
    def skew(self) -> float | None:
        """The repeats' skewness in the convex form, if it refutes Gaussian noise."""
        gaussian = self.data.in_force.learns_noise and not (self.data.coarse or self.blocks_differ)
        return scatter.skewness(self.data.usable) if gaussian else None

    @cached_property
    def uneven(self) -> tuple[float, float] | None:
        """A calm and a noisy position, if they contradict ``noise="constant"``."""
        if self.options.noise != "constant" or self.blocks_differ:
            return None
        pool, pilot = self._ordinary.usable, self._ordinary.pilot
        if rows := scatter.unevenness(pool.squares, pool.freedom):
            return pool.position[rows[0]], pool.position[rows[1]]
        size, kinks = len(pool), len(kinks_of(pool.position, pilot))
        if self.misfit or size < _STRETCHES * kinks:
            return None
        starts = np.arange(_STRETCHES) * size // _STRETCHES
        about_pilot = pool.squares + pool.count * (pool.plain.mean - pilot) ** 2
        squares = np.add.reduceat(about_pilot, starts)
        freedom = np.add.reduceat(pool.freedom + 1 - kinks / size, starts)
        if rows := scatter.unevenness(squares, freedom):
            middles = pool.position[starts + size // (2 * _STRETCHES)]
            return middles[rows[0]], middles[rows[1]]
        return None
