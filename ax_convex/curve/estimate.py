"""What lies behind a ``Curve``: its parts on [0, 1], each computed when first needed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.certificate.intervals import Intervals, confidence_intervals, known_intervals
from ax_convex.checks.diagnosis import SURE, Diagnosis
from ax_convex.curve.lines import minimax_line, within_band
from ax_convex.curve.summary import PosteriorSummary
from ax_convex.data.dataset import UNEQUAL_WEIGHTS, Dataset
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line
from ax_convex.data.pool import Pool, rounding_slack
from ax_convex.fitting.estimators import least_squares_line, projection_line
from ax_convex.fitting.noise import Measured, least_squares_data
from ax_convex.fitting.prepared import Prepared
from ax_convex.fitting.recording import rounding_step
from ax_convex.posterior import sampling
from ax_convex.posterior.data import Data
from ax_convex.posterior.exact import exact_posterior
from ax_convex.posterior.failures import Failures
from ax_convex.posterior.fit import Fit
from ax_convex.posterior.grid import Posterior
from ax_convex.posterior.joint import Member
from ax_convex.posterior.shapes import class_shares, has_family, negated

_NO_DATA = "There is no estimate yet. Record at least one observation first."
_STEP_OVER_NOISE = 4  # in squares; beyond it, rounded Gaussian noise is far from Gaussian


class Secant(NamedTuple):
    """The paper's secant estimator. Its arrays are empty while its bound is infinite."""

    x: Floats
    values: Floats
    epsilon: float


class FarWorse(NamedTuple):
    """The penalties and the results that are not finite, in the user's units. A y may be NaN."""

    x: Floats
    y: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit and the bands for the convex form of the curve.

    Before any result, the certified band is infinite and there is no fit.

    Attributes:
        minimize: The direction of the objective, if there is one.
        secant: From the paper's policy, whose own estimator and bound then apply.
        member: Its place among groups that learn from each other. It then has a fit even with no
            results of its own.
        quick: Run shorter chains, as for a fold of cross-validation or for choosing a trial.
        inferred: Whether its shape is "auto" because none was stated.
    """

    dataset: Dataset
    domain: Domain
    options: Options
    minimize: bool | None = None
    secant: Secant | None = None
    member: Member | None = None
    quick: bool = False
    inferred: bool = False

    def with_dataset(self, **changes: Any) -> Estimate:
        return replace(self, dataset=replace(self.dataset, **changes))

    @property
    def seeks_greatest(self) -> bool:
        """Whether the objective seeks the greatest value of the convex form."""
        return self.minimize is not None and self.minimize != (self.options.sign > 0)

    @cached_property
    def table(self) -> Data:
        """A shape that is not stated is fitted as "auto", on the parameter's own scale."""
        if self.options.shape is None:
            return self.as_fitted.table
        bad_side = -1 if self.options.shape == "auto" and self.seeks_greatest else 1
        return Data(self.dataset.finite, self.domain, self.options, bad_side, self.dataset.rounded)

    @cached_property
    def fit(self) -> Fit:
        if self.options.shape is None:
            return self.as_fitted.fit
        if not self.has_fit:
            raise ValueError(_NO_DATA)
        return self.member.fit(self.quick) if self.member else Fit(self.table, self.quick)

    @cached_property
    def as_fitted(self) -> Estimate:
        """The estimate whose chains are run: this one, or "auto" if no shape is stated."""
        if self.options.shape is not None:
            return self
        free = self.reshaped("auto").with_dataset(as_asked=None)
        return replace(free, inferred=True, member=self.member)

    @cached_property
    def with_short_chains(self) -> Estimate:
        """The same estimate from the shorter chains that choose the next trial."""
        return self if self.quick else replace(self, quick=True)

    @cached_property
    def with_free_shape(self) -> Estimate:
        """The estimate for a further metric, which is fitted as "auto" unless it has a shape."""
        if self.options.shape is not None:
            return self
        return self.as_fitted.reshaped("auto", goal="curve", price=0.0)

    @cached_property
    def as_shown(self) -> Estimate:
        """The estimate that a user gets.

        Values that are said to be exact are treated as rounded, if only that makes them fit the
        shape. With no shape stated, the curve is convex while that is credible, and otherwise
        "auto".
        """
        if not self.has_fit:
            return self
        if self.is_exact and self.band.conflict and not self.data.squares.any():
            resolution = self.dataset.resolution + rounding_step(self.data) / 2
            rounded = self.with_dataset(resolution=resolution, rounded=True)
            if not rounded.band.conflict:
                return rounded
        if self.options.shape is not None or len(self.position) < 3:
            return self
        credible = (
            self.is_exact or has_family(self.fit.flags(self.domain), "convex").mean() >= 1 - SURE
        )
        return self if credible and not self.band.conflict else self.as_fitted

    @property
    def shape_chances(self) -> dict[str, float]:
        """The chance of each shape, for the user's curve and not its convex form."""
        flags = self.fit.flags(self.domain)
        shares = class_shares(flags if self.options.sign > 0 else negated(flags))
        return {name: float(share.mean()) for name, share in shares.items()}

    @property
    def likeliest_shape(self) -> str:
        chances = self.shape_chances
        return max(chances, key=chances.__getitem__)

    def reshaped(self, shape: Any, **changes: Any) -> Estimate:
        """The same results alone, under other options. It raises ValueError if they cannot hold."""
        options = replace(self.options, shape=shape, **changes)
        domain = replace(self.domain, log=options.takes_log(self.domain.log_scale))
        finite, sign = self.dataset.finite, options.sign * self.options.sign
        dataset = replace(self.dataset, finite=finite and finite.seen_as(sign, domain))
        return replace(self, dataset=dataset, domain=domain, options=options, member=None)

    @cached_property
    def pool(self) -> Pool | None:
        """The results, less any penalties."""
        if self.dataset.finite is None or not self.table.is_penalty.any():
            return self.dataset.finite
        return self.table.usable.seen_as(1, self.domain)

    @cached_property
    def far_worse(self) -> FarWorse:
        x, y = np.empty((2, 0))
        if self.dataset.finite is not None:
            penalties = self.dataset.finite.rows[self.table.is_penalty]
            x, y = penalties.x, penalties.y
        diverged = self.dataset.diverged
        return FarWorse(np.append(x, diverged), np.append(y, np.nan * diverged))

    @cached_property
    def failures(self) -> Failures:
        failed = np.sort(np.append(self.far_worse.x, self.dataset.crashed))
        worked = self.pool.rows.x if self.pool else np.empty(0)
        return Failures(self.domain, failed, worked, sampling.SEED)

    @property
    def is_exact(self) -> bool:
        """Whether the values are exact, so that the shape alone gives the posterior."""
        return self.options.noise == 0 and not (self.dataset.rounded or self.member)

    @property
    def has_fit(self) -> bool:
        return self.dataset.finite is not None or self.member is not None

    @property
    def position(self) -> Floats:
        """Where the results are on which the fit rests."""
        return self.domain.to_unit(self.member.joint.x) if self.member else self.data.position

    @property
    def data(self) -> Pool:
        if self.pool is None:
            raise ValueError(_NO_DATA)
        return self.pool

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge.of(self.options, self.domain)

    @cached_property
    def intervals(self) -> list[Intervals]:
        if self.options.beyond_the_theorem:
            return []
        known = known_intervals(self.knowledge, self.dataset.resolution)
        if self.pool is None or self.dataset.uncovered == UNEQUAL_WEIGHTS:
            return known
        return [*confidence_intervals(self.pool, self.options, self.dataset.resolution), *known]

    @cached_property
    def band(self) -> Band:
        return Band(self.intervals, self.options.trend, self.options.limits)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.fit, self.options)

    @cached_property
    def prepared(self) -> Prepared:
        if self.options.shape is not None and self.fit.data.prepared.pool is self.pool:
            return self.fit.data.prepared
        return Prepared(self.data, self.options, self.dataset.rounded)

    @cached_property
    def certified(self) -> bool:
        """Whether the theorem's model is in use, and no test has found against it."""
        if self.pool is None or self.band.conflict or self.dataset.uncovered or self.pool.reported:
            return False
        if self.options.beyond_the_theorem or np.isfinite(self.far_worse.y).any():
            return False
        found = self.diagnosis
        faults = (
            found.prepared.copies,
            found.excess,
            found.skew,
            found.uneven,
            found.misfit,
            found.dependence,
            found.kinds.rare.any(),
            found.kinds.odd.sum() > 1,
        )
        return not (any(faults) or found.contradiction or self.looks_discrete)

    @property
    def looks_discrete(self) -> bool:
        """Whether noise that is assumed to be Gaussian plainly is not."""
        prepared = self.prepared
        noise = np.median(prepared.measured.unit_variance)
        hidden = prepared.coarse and prepared.step**2 > _STEP_OVER_NOISE * noise
        ties = len(self.diagnosis.tied_points) or self.fit.data.clipped.any()
        return self.options.learns_noise and bool(prepared.options.discrete_noise or hidden or ties)

    @property
    def stated_band(self) -> Band | None:
        """The certified band if the noise and the shape were stated. It limits the credible one."""
        stated = self.options.noise is not None and (self.options.shape or self.options.noise == 0)
        return self.band if stated and self.certified else None

    @property
    def measured(self) -> Measured:
        return self.prepared.measured

    @cached_property
    def posterior(self) -> Posterior:
        if self.is_exact:
            return exact_posterior(self.fit, self.prepared, self.domain)
        return self.fit.posterior(self.domain)

    @cached_property
    def coarse_posterior(self) -> Posterior:
        """Few draws on few knots, for choosing the next x."""
        if self.is_exact:
            return self.posterior
        return replace(self.fit, quick=True).coarse_posterior(self.domain)

    def charge(self, position: Floats) -> Floats:
        """What the price adds to the convex form. Its sign always makes a greater x worse."""
        return (
            (-1 if self.seeks_greatest else 1)
            * self.options.price
            * self.domain.from_unit(position)
        )

    def losses(self, position: Floats, values: Floats) -> Floats:
        """Values of the convex form as what the objective minimises, with the price."""
        return (-1 if self.seeks_greatest else 1) * (values + self.charge(position))

    @cached_property
    def summary(self) -> PosteriorSummary:
        return PosteriorSummary(
            self.posterior,
            self.line,
            self.stated_band,
            self.position,
            self.options,
        )

    @cached_property
    def line(self) -> Line:
        """The point estimate, by the chosen estimator."""
        if self.pool is None and self.member:
            return self.posterior.centre
        pool, estimator = self.data, self.options.chosen_estimator
        if self.options.shape == "auto" and self.options.continues_last_piece:
            return self._valley_or_peak_line()
        if estimator == "least_squares":
            return least_squares_line(pool, self.knowledge)
        if estimator == "projection":
            if self.secant and len(self.secant.x):
                position = self.domain.to_unit(self.secant.x)
                return projection_line(position, self.secant.values, self.knowledge)
            return projection_line(pool.position, least_squares_data(pool)[0], self.knowledge)
        line = self.posterior.centre
        if self.stated_band and self.options.noise != 0 and not self.diagnosis.kinds.odd.any():
            line = within_band(line, self.band)
        if estimator == "minimax" and np.isfinite(self.least_bound):
            return minimax_line(line, self.band, self.least_bound, self.domain)
        return line

    def _valley_or_peak_line(self) -> Line:
        """Under "auto", least squares and the projection are for the objective's own shape."""
        shaped = self.reshaped("peak" if self.seeks_greatest else "valley", known_points=None)
        knots, values = shaped.line
        return self.knowledge.line(knots, shaped.options.sign * values)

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
            return self.secant.epsilon + rounding_slack(self.pool, self.dataset.resolution)
        if np.isinf(self.least_bound):
            return np.inf
        return self.band.distance(*self.line, self.domain)

    def is_within(self, tolerance: float) -> bool:
        """Whether ``error_bound <= tolerance``, with no fit while the band is too wide."""
        possible = self.uses_epsilon or self.least_bound <= tolerance
        return possible and self.error_bound <= tolerance

    @cached_property
    def least_bound(self) -> float:
        """The smallest error bound that any estimate could have: half the band's widest gap."""
        if self.band.conflict or self.options.beyond_the_theorem:
            return np.inf
        return float(self.band.width(self.domain).values.max()) / 2

    @cached_property
    def bound_is_useful(self) -> bool:
        """Whether the bound says more than the range of the results does."""
        spread = np.ptp(self.measured.mean) if self.pool else 0.0
        return bool(self.least_bound <= spread and self.error_bound <= spread)
