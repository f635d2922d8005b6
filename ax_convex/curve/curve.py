"""The result: an estimated curve with its two bands, in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ax_convex.curve.answers import Crossing, Optimum, Quantity
from ax_convex.curve.calculus import area_of, slope_of
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.collect import findings_of
from ax_convex.curve.locations import best_position, crossings_of, optimum_of
from ax_convex.data.inputs import Floats, as_floats, check_count, check_number, is_number, warn
from ax_convex.data.piecewise import extrapolate

if TYPE_CHECKING:
    import pandas

_MOST_DRAWN_VALUES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """An estimate of a curve of a simple shape, with two kinds of interval.

    A *credible* interval holds about ``1 - delta`` of the time on realistic curves, and is
    usable after a dozen trials. A *certified* one holds by a theorem, for the worst curve of
    the shape and at every look, and is far wider. ``docs/intervals.md`` says which to use.

    Get a curve from ``get_curve``, ``learn_curve``, ``fit_convex`` or ``SecantSampler.curve``.
    It is immutable. Methods that take x accept a number or an array, and answer in kind.
    """

    _estimate: Estimate
    _stop_reason: str | None = None
    _in_context: Callable[[tuple[Finding, ...]], tuple[Finding, ...]] = tuple

    def __call__(self, x: Any) -> Any:
        """The estimate. Outside the bounds it continues in a straight line."""
        estimate = self._estimate

        def value(at: Floats) -> Floats:
            if estimate.options.continues_last_piece or (at == at.clip(0, 1)).all():
                return extrapolate(at, *estimate.line).clip(*estimate.options.limits)
            return estimate.summary.estimate(at)

        return estimate.options.sign * self._evaluate(x, value) + 0.0

    def sem(self, x: Any) -> Any:
        """An approximate standard error: the root mean square distance to the draws."""
        return self._evaluate(x, self._estimate.summary.sem)

    def credible_band(self, x: Any) -> tuple[Any, Any]:
        """The lower and the upper edge of the credible band.

        About ``1 - delta`` of the time, the true curve lies between them at every x within
        the bounds at once. Outside the bounds they widen with the distance.
        """
        return self._edges(x, self._estimate.summary.band)

    @property
    def credible_error(self) -> float:
        """The greatest distance from this curve to the credible band, over the allowed x."""
        estimate = self._estimate
        return np.inf if estimate.pool is None else estimate.summary.error(estimate.domain)

    def draws(self, x: Any, n: int = 1000, seed: int = 0) -> Floats:
        """Curves from the posterior, with the shape ``(n, len(x))``.

        Each obeys ``shape``, ``monotone``, ``y_range`` and ``known_points``. With the same
        ``n`` and ``seed``, a row is the same curve at any x within the bounds. The posterior
        holds some hundreds of curves, so more than that include repeats.
        """
        at, count = self._positions(x).ravel(), check_count(n, "n")
        if count * len(at) > _MOST_DRAWN_VALUES:
            raise ValueError(
                f"{count:,} draws at {len(at):,} x are past the limit of {_MOST_DRAWN_VALUES:,} "
                "values. Ask for fewer draws, or for some of the x at a time."
            )
        summary, random = (
            self._estimate.summary,
            np.random.default_rng(check_count(seed, "seed", 0)),
        )
        order = random.permutation(len(summary.posterior.draws))[:count]
        values = summary.draws(at, order)[np.arange(count) % len(order)]
        return self._estimate.options.sign * values + 0.0

    def band(self, x: Any) -> tuple[Any, Any]:
        """The edges of the certified band. They are infinite where the data say nothing.

        If ``certified``, the true curve stays between them at every x, however often
        you look, except with chance ``delta``.
        """
        band, (floor, ceiling) = self._estimate.band, self._estimate.options.limits

        def edges(at: Floats) -> tuple[Floats, Floats]:
            inside = at.clip(0, 1)
            lower = np.where(at == inside, band.lower(inside), floor)
            return lower, np.where(at == inside, band.upper(inside), ceiling)

        return self._edges(x, edges)

    @property
    def error_bound(self) -> float:
        """A certified bound on this curve's greatest error over the allowed x, or ``inf``."""
        return self._estimate.error_bound

    @property
    def certified(self) -> bool:
        """Whether a theorem covers ``band`` and ``error_bound``. If not, a finding says why."""
        return self._estimate.certified

    @property
    def shape_violated(self) -> bool:
        """Whether the data rule out every curve of the stated shape."""
        return self._estimate.band.conflict is not None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong or worth knowing, each with a ``name``, ``severity`` and ``message``."""
        return self._in_context(findings_of(self._estimate))

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of x that the bands cover."""
        return self._estimate.domain.lower, self._estimate.domain.upper

    @property
    def stop_reason(self) -> str | None:
        """Why ``learn_curve`` stopped, or None. ``docs/experiments.md`` lists the reasons."""
        return self._stop_reason

    def optimum(self) -> Optimum:
        """The minimum over the allowed x, or the maximum of a concave curve or a peak."""
        estimate = self._estimate
        if estimate.contrary:
            sought, given = ("maximises", "minimum")
            if estimate.options.sign < 0:
                sought, given = ("minimises", "maximum")
            warn(
                f"The experiment {sought} a {estimate.options.shape_name} response, so its best "
                f"x is the end {self.bounds[int(best_position(estimate))]:g}. optimum() gives "
                f"the {given}, which is the worst."
            )
        return optimum_of(estimate)

    def crossing(self, level: float) -> tuple[Crossing, ...]:
        """Where the estimate meets ``level``, from left to right: nowhere, once or twice.

        If x is discrete, the curve is taken as straight between the allowed values.
        """
        return crossings_of(self._estimate, check_number(level, "level"))

    def area(self, low: float | None = None, high: float | None = None) -> Quantity:
        """The integral of the curve over x, by default between the bounds."""
        first = self.bounds[0] if low is None else self._within_bounds(low, "low")
        last = self.bounds[1] if high is None else self._within_bounds(high, "high")
        if first > last:
            raise ValueError(f"low must not be above high; got {first:g} and {last:g}.")
        return area_of(self._estimate, first, last)

    def slope(self, x: Any) -> Quantity:
        """The derivative in x. At a kink, the certified interval holds both one-sided slopes."""
        settings = as_floats(x, "x")
        found = [slope_of(self._estimate, self._within_bounds(at, "x")) for at in settings.flat]
        if settings.ndim == 0:
            return found[0]
        table = np.array([[each.value, *each.credible, *each.interval] for each in found])
        value, *ends = table.T.reshape(5, *settings.shape)
        return Quantity(value=value, credible=(ends[0], ends[1]), interval=(ends[2], ends[3]))

    def to_frame(self, x: Any = None, *, points: int = 101) -> pandas.DataFrame:
        """A table at ``x``, or at evenly spread points.

        Its columns are ``x``, ``estimate``, ``sem``, ``credible_lower``, ``credible_upper``,
        and then the certified band as ``lower`` and ``upper``.
        """
        import pandas

        if x is None:
            domain = self._estimate.domain
            spread = np.linspace(0, 1, check_count(points, "points", 2))
            x = np.unique(domain.snap(domain.from_unit(spread)))
        x = as_floats(x, "x").ravel()
        columns = {"x": x, "estimate": self(x), "sem": self.sem(x)}
        columns["credible_lower"], columns["credible_upper"] = self.credible_band(x)
        columns["lower"], columns["upper"] = self.band(x)
        return pandas.DataFrame(columns)

    def __repr__(self) -> str:
        estimate = self._estimate
        parts = [f"shape={estimate.options.shape_name!r}", f"bounds={self.bounds}"]
        if estimate.pool is not None:
            parts.append(f"credible_error={self.credible_error:.3g}")
            if estimate.bound_is_useful:
                parts += [f"error_bound={self.error_bound:.3g}", f"certified={self.certified}"]
        if names := [finding.name for finding in self.findings]:
            parts.append(f"findings={names}")
        return f"Curve({', '.join(parts)})"

    def _within_bounds(self, x: Any, name: str) -> float:
        lower, upper = self.bounds
        if not is_number(x) or not self._estimate.domain.spans(float(x)):
            raise ValueError(
                f"{name} must be a number within the bounds [{lower:g}, {upper:g}]; got {x}."
            )
        return min(max(float(x), lower), upper)

    def _positions(self, x: Any) -> Floats:
        settings, domain = as_floats(x, "x"), self._estimate.domain
        if not np.isfinite(settings).all():
            raise ValueError(f"x must be finite; got {x!r}.")
        if domain.log and (settings <= 0).any():
            raise ValueError(f"x must be positive, since convex_in='log_x'; got {x!r}.")
        return np.asarray(domain.to_unit(settings))

    def _evaluate(self, x: Any, function: Callable[[Floats], Floats]) -> Any:
        at = self._positions(x)
        return _in_kind(function(at.ravel()), at)

    def _edges(self, x: Any, edges: Callable[[Floats], tuple[Floats, Floats]]) -> tuple[Any, Any]:
        at = self._positions(x)
        lower, upper = (_in_kind(edge, at) for edge in edges(at.ravel()))
        return (lower, upper) if self._estimate.options.sign > 0 else (0.0 - upper, 0.0 - lower)


def _in_kind(values: Floats, given: Floats) -> Any:
    return float(values[0]) if given.ndim == 0 else values.reshape(given.shape)


def estimate_of(curve: Curve) -> Estimate:
    """What lies behind a curve, for the other layers of this package."""
    return curve._estimate
