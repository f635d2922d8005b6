"""``Draws``: all that the answers, the findings and the samplers see of a fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line
from ax_convex.fitting.data import Data
from ax_convex.fitting.estimators import plain_line
from ax_convex.posterior import exact, grid
from ax_convex.posterior.failures import Failures
from ax_convex.posterior.fit import Fit
from ax_convex.posterior.grid import Grid
from ax_convex.posterior.prediction import noise_variance
from ax_convex.posterior.spread import Spread
from ax_convex.posterior.trace import Trace

_ENOUGH_SHAPED = 0.5  # with a smaller share of such draws, strict chains are run for more
_NOISE_KNOTS = 64
_LEAST_RESULTS = 10


@dataclass(frozen=True, eq=False)
class Draws:
    """The posterior of one curve's convex form. Each part is made when first needed.

    Positions are on the axis of ``data``, from 0 to 1 within the bounds.

    Attributes:
        fit, place: The chains, and this curve's place among their groups.
        quick: Use shorter chains, as for a fold of cross-validation or for choosing a trial.
        estimator: Gives the point estimate, if that is not the one that the data alone give.
    """

    data: Data
    fit: Fit
    place: int = 0
    quick: bool = False
    estimator: Callable[[], Line] | None = None

    @classmethod
    def of(cls, data: Data, quick: bool = False) -> Draws:
        """Of one curve alone."""
        return cls(data, Fit([data.as_fitted]), quick=quick)

    @cached_property
    def for_choosing(self) -> Draws:
        """From the short chains that choose a trial, on the model's own axis."""
        return replace(self, data=self.data.as_fitted, quick=True, estimator=None)

    @property
    def options(self) -> Options:
        return self.data.options

    @property
    def domain(self) -> Domain:
        return self.data.domain

    @property
    def pooled(self) -> bool:
        """Whether it learns from other groups. It then needs no results of its own."""
        return len(self.fit.given) > 1

    @property
    def exist(self) -> bool:
        return self.data.pool is not None or self.pooled

    @property
    def are_exact(self) -> bool:
        """Whether the values are exact, so that every draw passes through them."""
        return self.options.noise == 0 and not (self.data.rounded or self.pooled)

    @property
    def have_enough_results(self) -> bool:
        """For a credible figure to stop a study. A few results can agree by luck."""
        results = sum(data.pool.count.sum() for data in self.fit.given if data.pool)
        if self.options.noise != 0:
            return bool(results >= _LEAST_RESULTS)
        bounded = self.options.shape in ("convex", "concave")  # by its secants
        return bounded or bool(results >= min(_LEAST_RESULTS, self.domain.size))

    # The chains.

    @property
    def trace(self) -> Trace:
        """Of chains that may leave what was stated, at a cost in their prior."""
        return self.fit.trace(self.place, self.quick, strict=False)

    @cached_property
    def strict_trace(self) -> Trace:
        """Conditioned on all that was stated. A few of its draws may still break that."""
        if np.mean(self.trace.keeps_shape & self.trace.keeps_knowledge) >= _ENOUGH_SHAPED:
            return self.trace
        return self.fit.trace(self.place, self.quick, strict=True)

    @property
    def flags(self) -> Indices:
        """The shapes of each draw, as in ``shapes.py``."""
        return grid.flags_on(self.trace, self.data)

    # The curves.

    @cached_property
    def free(self) -> Grid:
        """All the draws, even those that break the stated shape. Intervals and trials use these."""
        if self.are_exact:
            return exact.exact_grid(self.data, partial(getattr, self, "strict_trace"))
        return grid.free_grid(self.trace, self.data)

    @cached_property
    def shaped(self) -> Grid:
        """Those that obey all that was stated. ``Curve.draws`` returns these."""
        if self.are_exact:
            return self.free
        return grid.shaped_grid(self.strict_trace, self.data, self.knots)

    @property
    def knots(self) -> Floats:
        return self.free.knots

    @property
    def values(self) -> Floats:
        """By draw and knot."""
        return self.free.values

    def at(self, position: Floats) -> Floats:
        """By draw and position, within the bounds or past them."""
        return self.free.at(position)

    @cached_property
    def control(self) -> Floats:
        """By draw, the value of ``Fit.control`` in the average block."""
        trace = self.fit.trace(len(self.fit.given), self.quick, strict=False)
        return trace.curves(np.array([0.5]))[:, 0]

    # What follows from them.

    @cached_property
    def centre(self) -> Line:
        """The default estimate."""
        return exact.exact_centre(self.data) if self.are_exact else self.shaped.centre()

    @cached_property
    def line(self) -> Line:
        """The point estimate within the bounds, by the chosen estimator."""
        if self.estimator:
            return self.estimator()
        plain = self.options.continues_last_piece and self.data.pool is not None
        return plain_line(self.data) if plain else self.centre

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.free, self.shaped, self.centre, self.line, self.options)

    @cached_property
    def noise(self) -> Line:
        """The variance of one evaluation."""
        if self.are_exact:
            return Line(self.data.measured.position, self.data.measured.unit_variance)
        at = np.union1d(self.knots[:: 1 + len(self.knots) // _NOISE_KNOTS], [1.0])
        position = self.trace.position_of(self.domain, at)
        return Line(at, noise_variance(self.trace, position, self.at(at).mean(axis=0)))

    @cached_property
    def failures(self) -> Failures:
        data = self.data
        failed = np.sort(np.append(data.far_worse[0], data.crashed))
        worked = data.pool.rows.x if data.pool else np.empty(0)
        return Failures(self.domain, failed, worked, self.fit.seed)
