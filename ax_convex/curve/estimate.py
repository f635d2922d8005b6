"""What lies behind a ``Curve``: its parts on [0, 1], each computed when first needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.certificate.band import Band, build_band
from ax_convex.certificate.intervals import Intervals, confidence_intervals, is_certified
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import convex_minorant
from ax_convex.data.pool import Pool, rounding_slack
from ax_convex.fitting.estimators import (
    Belief,
    Line,
    believe,
    completed,
    least_squares_line,
    projection_line,
)
from ax_convex.fitting.noise import Measured, least_squares_data, measure

Secant = tuple[Floats, Floats, float]
"""The x and the values of the paper's secant estimator, and its epsilon_t.

The arrays are empty while epsilon_t is infinite.
"""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit and the band for the convex form of the curve.

    Attributes:
        pool: None before any data. The band is then infinite and there is no fit.
        resolution: How far storage may have rounded each y.
        secant: From the paper's policy, whose own estimator and bound then apply.
        covered: False if the way the data were gathered voids the guarantee.
        quick: Spend less on the default estimate, as for a fold of cross-validation.
    """

    pool: Pool | None
    domain: Domain
    options: Options
    resolution: float = 0.0
    secant: Secant | None = None
    covered: bool = True
    quick: bool = False

    @property
    def data(self) -> Pool:
        if self.pool is None:
            raise ValueError("There is no estimate yet. Record at least one observation first.")
        return self.pool

    @cached_property
    def intervals(self) -> list[Intervals]:
        return confidence_intervals(self.pool, self.options, self.resolution) if self.pool else []

    @cached_property
    def band(self) -> Band:
        return build_band(self.intervals, self.options.direction, self.options.limits)

    @property
    def certified(self) -> bool:
        if self.pool is None or self.band.conflict:
            return False
        return self.covered and is_certified(self.pool, self.options)

    @cached_property
    def measured(self) -> Measured:
        return measure(self.data, self.options)

    @cached_property
    def belief(self) -> Belief:
        return believe(self.measured, self.options, self.quick)

    @cached_property
    def line(self) -> Line:
        pool, options = self.data, self.options
        if options.chosen_estimator == "least_squares":
            return least_squares_line(pool, options)
        if options.chosen_estimator == "auto":
            return self._within_band(*completed(self.belief.knots, self.belief.mean, options))
        if self.secant and len(self.secant[0]):
            return projection_line(self.domain.to_unit(self.secant[0]), self.secant[1], options)
        return projection_line(pool.position, least_squares_data(pool)[0], options)

    @cached_property
    def standard_error(self) -> Line:
        """The root mean square distance from the line to the posterior's curves."""
        knots = self.belief.knots
        return knots, np.hypot(
            self.belief.deviation, np.interp(knots, *self.line) - self.belief.mean
        )

    @cached_property
    def doubt_beyond_bounds(self) -> float:
        """How fast the standard error grows outside [0, 1]."""
        return float(np.ptp(self.line[1]) + self.standard_error[1].max())

    @property
    def uses_epsilon(self) -> bool:
        """Whether the bound is the paper's epsilon_t, and not the distance to the band."""
        return self.secant is not None and self.options.chosen_estimator == "projection"

    @cached_property
    def error_bound(self) -> float:
        if self.pool is None or self.band.conflict:
            return np.inf
        if self.secant and self.uses_epsilon:
            return self.secant[2] + rounding_slack(self.pool, self.resolution)
        if np.isinf(self._least_bound):
            return np.inf
        return self.band.distance(*self.line, self.domain)

    def is_within(self, tolerance: float) -> bool:
        """Whether ``error_bound <= tolerance``, with no fit while the band is too wide."""
        possible = self.uses_epsilon or self._least_bound <= tolerance
        return possible and self.error_bound <= tolerance

    @cached_property
    def _least_bound(self) -> float:
        """No curve is nearer than this to both edges."""
        at = self.domain.around(np.union1d(self.band.lower.knots, self.band.upper.knots))
        return float(np.max(self.band.upper(at) - self.band.lower(at))) / 2

    def _within_band(self, knots: Floats, values: Floats) -> Line:
        """Move a convex line into the band, in the rare case that it is outside.

        It is cut down to the upper edge, and then blended with that edge, which is
        convex too, just enough to clear the lower one.
        """
        lower, upper = self.band.lower, self.band.upper
        if self.band.conflict or self.options.noise == 0:
            return knots, values
        if (np.interp(upper.knots, knots, values) > upper.values).any():
            known = np.isfinite(upper.values)
            points = np.append(knots, upper.knots[known]), np.append(values, upper.values[known])
            knots, values = convex_minorant(*points, self.options.direction)
        at = np.unique(np.concatenate([knots, lower.knots, upper.knots]))
        line, top = np.interp(at, knots, values), upper(at)
        shortfall = lower(at) - line
        if (short := shortfall > 0).any() and np.isfinite(top).all():
            blend = np.max(shortfall[short] / np.maximum((top - line)[short], shortfall[short]))
            return at, line + blend * (top - line)
        return knots, values
