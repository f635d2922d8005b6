"""One curve's results, with what their values show of how they were recorded."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.copies import has_copies, has_duplicates, tied_points
from ax_convex.fitting.noise import Measured, measure, pilot_fit
from ax_convex.fitting.penalties import penalties
from ax_convex.fitting.recording import clipped_sides, rounding_step, with_inferred_noise

NO_DATA = "There is no estimate yet. Record at least one observation first."
UNEQUAL_WEIGHTS = "the theorem does not cover unequal weights"
_COARSE_STEPS = 50  # or fewer, in the range of the values


class Secant(NamedTuple):
    """The paper's secant estimator. Its arrays are empty while its bound is infinite."""

    x: Floats
    values: Floats
    epsilon: float


@dataclass(frozen=True, eq=False)
class Data:
    """There may be no results. Each part is computed when first needed.

    Attributes:
        options: As stated.
        finite: The results whose y is finite, or None if there are none.
        diverged: The x of the others.
        crashed: The x of each run that gave no y at all.
        minimize: The direction of the objective, if there is one.
        resolution: How far storage may have rounded each y.
        rounded: Whether values under ``noise=0`` have the shape only within their rounding.
        screened: Whether the penalties are out of ``finite`` already.
        settled: Whether the kind of noise is decided already, as it is for all groups at once.
        inferred: Whether the shape is "auto" because none was stated.
        as_asked: The same results at the x that were asked for, if some were told at other x.
        uncovered: Why the way they were gathered voids the guarantee, if it does.
        bounds_given: False for a group whose bounds are only the range of all the groups' x.
        control: The results of a status quo that is off the curve.
        secant: From the paper's policy, whose own estimator and bound then apply.
    """

    domain: Domain
    options: Options
    finite: Pool | None = None
    diverged: Floats = field(default_factory=lambda: np.empty(0))
    crashed: Floats = field(default_factory=lambda: np.empty(0))
    minimize: bool | None = None
    resolution: float = 0.0
    rounded: bool = False
    screened: bool = False
    settled: bool = False
    inferred: bool = False
    as_asked: Pool | None = None
    uncovered: str | None = None
    bounds_given: bool = True
    control: Observations | None = None
    secant: Secant | None = None

    # What was stated.

    @property
    def seeks_greatest(self) -> bool:
        """Whether the objective seeks the greatest value of the convex form."""
        return self.minimize is not None and self.minimize != (self.options.sign > 0)

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge.of(self.options, self.domain)

    @cached_property
    def as_fitted(self) -> Data:
        """A shape that is not stated is fitted as "auto", on the parameter's own scale."""
        if self.options.shape is not None:
            return self
        return replace(self.reshaped("auto"), inferred=True, as_asked=None)

    def reshaped(self, shape: Any, **changes: Any) -> Data:
        """The same results under other options. It raises ValueError if those cannot hold."""
        options = replace(self.options, shape=shape, **changes)
        domain = replace(self.domain, log=options.takes_log(self.domain.log_scale))
        finite = self.finite and self.finite.seen_as(options.sign * self.options.sign, domain)
        return replace(self, domain=domain, options=options, finite=finite)

    # Which results have a usable value.

    @cached_property
    def is_penalty(self) -> Mask:
        """For each finite result."""
        options = self.as_fitted.options
        if self.finite is None or self.screened or options.discrete_noise:
            return np.zeros(len(self.finite.rows) if self.finite else 0, dtype=bool)
        told, bad_side = (
            self.finite.rows,
            -1 if options.shape == "auto" and self.seeks_greatest else 1,
        )
        settings = options.form.family, bad_side, options.stated_sd or 0.0
        return penalties(told.x, options.sign * told.y, *settings)

    @cached_property
    def pool(self) -> Pool | None:
        """The finite results that are no penalties."""
        if self.finite is None or not self.is_penalty.any():
            return self.finite
        return Pool.of(self.finite.rows[~self.is_penalty], self.domain, self.options)

    @property
    def usable(self) -> Pool:
        """The pool, where there must be one."""
        if self.pool is None:
            raise ValueError(NO_DATA)
        return self.pool

    @cached_property
    def far_worse(self) -> tuple[Floats, Floats]:
        """The x and the y of the penalties, and of the results that are not finite."""
        rows = self.finite.rows[self.is_penalty] if self.finite else None
        x, y = (rows.x, rows.y) if rows else np.empty((2, 0))
        return np.append(x, self.diverged), np.append(y, np.nan * self.diverged)

    def without(self, results: Mask) -> Data:
        """With some of the usable results left out."""
        if not results.any():
            return self
        pool = Pool.of(self.usable.rows[~results], self.domain, self.options)
        return replace(self, finite=pool, screened=True)

    # How their values were recorded.

    @cached_property
    def clipped(self) -> Indices:
        """For each usable result: see ``clipped_sides``."""
        sides = clipped_sides(self.options.sign * self.usable.rows.y, self.options)
        return sides * (not sides.all())

    @cached_property
    def unclipped(self) -> Data:
        return self.without(self.clipped != 0) if self.pool else self

    @cached_property
    def in_force(self) -> Options:
        """The options, with the kind of noise that the values show if none is stated."""
        if self.settled or self.pool is None:
            return self.options
        return with_inferred_noise([self.pool], self.options)

    @cached_property
    def step(self) -> float:
        """The step to which the values are rounded, or 0."""
        exact = self.options.noise == 0 and not self.rounded
        return 0.0 if exact or self.in_force.discrete_noise else rounding_step(self.usable)

    @property
    def coarse(self) -> bool:
        """Whether the rounding is enough to make repeats equal."""
        return bool(self.step * _COARSE_STEPS > np.ptp(self.usable.plain.mean) and self.step)

    @cached_property
    def copies(self) -> bool:
        if self.coarse or self.in_force.discrete_noise or self.options.noise == 0:
            return False
        return has_copies(self.usable, self.in_force) or has_duplicates(self.usable)

    @cached_property
    def independent(self) -> Pool:
        """The pool with each set of copied repeats counted once."""
        pool, continuous = self.usable, not self.in_force.discrete_noise
        all_tied = continuous and pool.freedom.any() and not pool.squares.any()
        return pool.without_copies(tied_points(pool)) if self.copies or all_tied else pool

    # Working estimates, which need no posterior.

    @cached_property
    def measured(self) -> Measured:
        return measure(self.usable, self.in_force, self.step)

    @cached_property
    def pilot(self) -> Floats:
        """The least-squares fit at each x."""
        return pilot_fit(self.measured, self.options.form)
