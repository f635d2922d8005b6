"""What lies behind a ``Curve``: its parts on [0, 1], each computed when first needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.certificate.intervals import Intervals, confidence_intervals, known_intervals
from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.checks.far_worse import FarWorse, set_aside
from ax_convex.curve import shape_choice
from ax_convex.curve.lines import minimax_line, within_band
from ax_convex.curve.summary import PosteriorSummary
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line
from ax_convex.data.pool import Pool, rounding_slack
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.estimators import least_squares_line, projection_line
from ax_convex.fitting.noise import Measured, least_squares_data
from ax_convex.posterior.beyond import levelled
from ax_convex.posterior.draws import Posterior, sketch_grid

if TYPE_CHECKING:
    from ax_convex.curve.family import Member

_NONE_FAR_WORSE = FarWorse()
_STEP_OVER_NOISE = 4  # in squares; beyond it, rounded Gaussian noise is far from Gaussian


class Secant(NamedTuple):
    """The paper's secant estimator. Its arrays are empty while its bound is infinite."""

    x: Floats
    values: Floats
    epsilon: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit and the bands for the convex form of the curve.

    Attributes:
        pool: None before any data. The band is then infinite and there is no fit.
        resolution: How far storage may have rounded each y.
        secant: From the paper's policy, whose own estimator and bound then apply.
        uncovered: Why the way the data were gathered voids the guarantee, if it does.
        quick: Spend less on the posterior, as for a fold of cross-validation.
        minimize: The direction of the objective, if there is one.
        as_asked: The pool at the x that were asked for, if some were told at other x.
        far_worse: The results that the pool leaves out.
        inferred: Whether the data chose the shape.
        rounded: Whether values under ``noise=0`` have the shape only within their rounding.
        member: Its place among groups that learn from each other. It then has a fit with no pool.
    """

    pool: Pool | None
    domain: Domain
    options: Options
    resolution: float = 0.0
    secant: Secant | None = None
    uncovered: str | None = None
    quick: bool = False
    minimize: bool | None = None
    as_asked: Pool | None = None
    far_worse: FarWorse = _NONE_FAR_WORSE
    inferred: bool = False
    rounded: bool = False
    member: Member | None = None

    def screened(self, diverged: Floats) -> Estimate:
        """With the far worse results set aside, given the x at which y was not finite."""
        pool, far = self.pool, FarWorse()
        if pool is not None:
            pool, far = set_aside(pool, self.domain, self.options, self._worse)
        far = FarWorse(np.append(far.x, diverged), np.append(far.y, np.nan * diverged))
        return replace(self, pool=pool, far_worse=far) if len(far.x) else self

    @property
    def _worse(self) -> int:
        """1 if a higher y is worse, -1 if a lower, and 0 if either may be."""
        sign = self.options.sign
        if self.options.form.family == "valley":
            return sign
        return (-sign if self.contrary else sign) if self.options.goal == "optimum" else 0

    @property
    def contrary(self) -> bool:
        """Whether the objective seeks the convex form's greatest value, which is at an end."""
        return self.minimize is not None and self.minimize != (self.options.sign > 0)

    @cached_property
    def alternative(self) -> Estimate | None:
        """The valley or the peak, on the parameter's own scale, if convexity is a hypothesis."""
        if self.member:
            family = self.member.family.alternative
            return family.members[self.member.index] if family else None
        return shape_choice.alternative_to(self)

    @cached_property
    def followed(self) -> Estimate:
        """What a curve shows: this estimate, or another that the data favour."""
        if self.member:
            return self.member.family.followed.members[self.member.index]
        return shape_choice.as_rounded(self) or shape_choice.favoured(self)

    @cached_property
    def either_way(self) -> Estimate:
        """As a valley or a peak, whichever the data favour, if nothing suggests a shape."""
        return shape_choice.valley_or_peak(self)

    @property
    def has_fit(self) -> bool:
        return self.pool is not None or self.member is not None

    @property
    def position(self) -> Floats:
        """Where the results are on which the fit rests."""
        return self.member.family.position if self.member else self.data.position

    @property
    def data(self) -> Pool:
        if self.pool is None:
            raise ValueError("There is no estimate yet. Record at least one observation first.")
        return self.pool

    @cached_property
    def restraints(self) -> Restraints:
        return Restraints.of(self.options, self.domain)

    @cached_property
    def intervals(self) -> list[Intervals]:
        if self.options.beyond_the_theorem:
            return []
        known = known_intervals(self.restraints, self.resolution)
        if self.pool is None:
            return known
        return [*confidence_intervals(self.pool, self.options, self.resolution), *known]

    @cached_property
    def band(self) -> Band:
        return Band(self.intervals, self.options.trend, self.options.limits)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.data, self.options, self.restraints, self.rounded)

    @cached_property
    def certified(self) -> bool:
        """Whether the theorem's model is in use, and no test has found against it."""
        if self.pool is None or self.band.conflict or self.uncovered or self.pool.reported:
            return False
        if self.options.beyond_the_theorem or np.isfinite(self.far_worse.y).any():
            return False
        found = self.diagnosis
        faults = (
            found.copies,
            found.excess,
            found.skew,
            found.uneven,
            found.misfit,
            found.dependence,
        )
        return not (any(faults) or found.contradiction or self.looks_discrete)

    @property
    def looks_discrete(self) -> bool:
        """Whether noise that is assumed to be Gaussian plainly is not."""
        found = self.diagnosis
        hidden = found.coarse and found.step**2 > _STEP_OVER_NOISE * np.median(
            self.measured.unit_variance
        )
        return self.options.learns_noise and bool(
            found.options.tallied or hidden or len(found.tied_points)
        )

    @property
    def stated_band(self) -> Band | None:
        """The certified band, if it rests on a stated noise, and so may cut the credible one."""
        return self.band if self.options.noise is not None and self.certified else None

    @property
    def measured(self) -> Measured:
        return self.diagnosis.whole.measured

    @cached_property
    def posterior(self) -> Posterior:
        posterior = self._shared(self.quick) or self.diagnosis.posterior(quick=self.quick)
        if self.options.goal != "optimum" and self.options.noise != 0:
            posterior = levelled(posterior, self.restraints, self.position)
        return self._walled(posterior)

    @cached_property
    def sketch(self) -> Posterior:
        """Few draws on few knots, for choosing the next x."""
        return self._walled(
            self._shared(True) or self.diagnosis.posterior(True, sketch_grid(self.data.position))
        )

    def _shared(self, quick: bool) -> Posterior | None:
        return self.member.posterior(quick) if self.member else None

    def charge(self, position: Floats) -> Floats:
        """What the price adds to the convex form. It counts against a greater x in either case."""
        return (-1 if self.contrary else 1) * self.options.price * self.domain.from_unit(position)

    def priced(self, posterior: Posterior) -> Posterior:
        if not self.options.price:
            return posterior
        knots = posterior.knots
        charge = self.charge(knots)
        centre = Line(knots, posterior.centre(knots) + charge)
        return Posterior(knots, posterior.draws + charge, centre, posterior.noise)

    def _walled(self, posterior: Posterior) -> Posterior:
        """Raised above every ordinary result, wherever far worse ones stand alone."""
        if self.pool is None:
            return posterior
        options, mean = self.options, self.measured.mean
        for good, bad in self.far_worse.borders(self.data):
            y = options.sign * self.far_worse.y[self.far_worse.x == bad][0]
            if y < mean.min() or (
                np.isnan(y) and self.contrary
            ):  # worse is downward, where no ramp can lead
                continue
            top = (
                mean.max()
                if options.level is None
                else max(mean.max(), options.sign * options.level)
            )
            positions = self.domain.to_unit(np.array([good, bad]))
            posterior = posterior.walled(
                positions[0], positions[1], 2 * top - mean.min(), self.restraints
            )
        return posterior

    @cached_property
    def summary(self) -> PosteriorSummary:
        return PosteriorSummary(
            self.posterior,
            self.line,
            self.stated_band,
            self.position,
            self.options,
            self.restraints,
        )

    @cached_property
    def line(self) -> Line:
        if self.pool is None and self.member:
            return self.posterior.centre
        pool, estimator = self.data, self.options.chosen_estimator
        if estimator == "least_squares":
            return least_squares_line(pool, self.restraints)
        if estimator == "projection":
            if self.secant and len(self.secant.x):
                position = self.domain.to_unit(self.secant.x)
                return projection_line(position, self.secant.values, self.restraints)
            return projection_line(pool.position, least_squares_data(pool)[0], self.restraints)
        line = self.posterior.centre
        if self.stated_band and self.options.noise != 0 and not self.diagnosis.odd_rows:
            line = within_band(line, self.band)
        if estimator == "minimax" and np.isfinite(self.least_bound):
            return minimax_line(line, self.band, self.least_bound, self.domain)
        return line

    @property
    def uses_epsilon(self) -> bool:
        """Whether the bound is the paper's epsilon_t, and not the distance to the band.

        Its proof is for the plain projection, which a range or a known point would move.
        """
        options = self.options
        plain = options.y_range is None and options.known_points is None
        return self.secant is not None and options.chosen_estimator == "projection" and plain

    @cached_property
    def error_bound(self) -> float:
        if self.pool is None or self.band.conflict or self.options.beyond_the_theorem:
            return np.inf
        if self.secant and self.uses_epsilon:
            return self.secant.epsilon + rounding_slack(self.pool, self.resolution)
        if np.isinf(self.least_bound):
            return np.inf
        return self.band.distance(*self.line, self.domain)

    def is_within(self, tolerance: float) -> bool:
        """Whether ``error_bound <= tolerance``, with no fit while the band is too wide."""
        possible = self.uses_epsilon or self.least_bound <= tolerance
        return possible and self.error_bound <= tolerance

    @cached_property
    def least_bound(self) -> float:
        """No curve is nearer than this to both edges."""
        if self.band.conflict or self.options.beyond_the_theorem:
            return np.inf
        return float(self.band.width(self.domain).values.max()) / 2

    @cached_property
    def bound_is_useful(self) -> bool:
        """Whether the bound says more than the range of the results does."""
        spread = np.ptp(self.measured.mean) if self.pool else 0.0
        return bool(self.least_bound <= spread and self.error_bound <= spread)
