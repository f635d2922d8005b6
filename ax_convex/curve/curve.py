"""The result: an estimated curve with its two bands, in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ax_convex.curve.answers import Crossing, Optimum, Quantity, signed
from ax_convex.curve.calculus import area_of, slope_of
from ax_convex.curve.display import curve_html
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.collect import findings_of
from ax_convex.curve.findings.shape import optimum_caveat
from ax_convex.curve.inverse import read_off
from ax_convex.curve.levels import Found, find_crossings
from ax_convex.curve.locations import knee_of, optimum_of
from ax_convex.curve.plateaus import not_levelled, plateau_at
from ax_convex.curve.values import credible_values, next_results
from ax_convex.data.inputs import (
    Floats,
    as_floats,
    check_count,
    check_flag,
    check_number,
    is_number,
    warn,
)
from ax_convex.data.piecewise import extrapolate

if TYPE_CHECKING:
    import pandas

_MOST_DRAWN_VALUES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """An estimate of a curve of a simple shape, with two kinds of interval.

    A *credible* interval holds about ``1 - delta`` of the time on realistic curves, and is usable
    after a dozen trials. A *certified* one holds by a theorem, for the worst curve of the shape and
    however often you look, but is far wider.

    Get a curve from ``get_curve``, ``learn_curve``, ``fit_convex`` or ``SecantSampler.curve``. It
    is immutable. A method that takes x returns a number for a number, and an array for an array.
    The members' examples go on from the one below.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import fit_convex
        >>> x = np.linspace(0, 10, 31)
        >>> y = np.random.default_rng(0).normal((x - 4) ** 2, 0.1)  # simulated
        >>> curve = fit_convex(x, y)
        >>> round(curve(6))
        4
    """

    _estimate: Estimate
    _stop_reason: str | None = None
    _in_context: Callable[[tuple[Finding, ...]], tuple[Finding, ...]] = tuple

    def __call__(self, x: Any) -> Any:
        """The estimate. Past the bounds it is a forecast.

        Args:
            x: A number or an array.

        Returns:
            The estimate at each x.

        Examples:
            >>> curve([2, 7]).round()
            array([4., 9.])
        """
        estimate = self._estimate

        def value(at: Floats) -> Floats:
            if estimate.options.continues_last_piece or (at == at.clip(0, 1)).all():
                return extrapolate(at, *estimate.line).clip(*estimate.options.limits)
            return estimate.summary.estimate(at)

        return estimate.options.sign * self._evaluate(x, value) + 0.0

    def sem(self, x: Any) -> Any:
        """An approximate standard error: the root mean square distance to the draws.

        Args:
            x: A number or an array.

        Returns:
            The standard error of the estimate at each x.

        Examples:
            >>> curve.sem(5) < 0.1
            True
        """
        return self._evaluate(x, self._estimate.summary.sem)

    def credible_band(self, x: Any) -> tuple[Any, Any]:
        """The lower and the upper edge of the credible band.

        About ``1 - delta`` of the time, the true curve lies between them at every x within
        the bounds at once. Past the bounds they are a forecast, and widen with the distance.

        Args:
            x: A number or an array.

        Returns:
            The pair ``(lower, upper)``.

        Examples:
            >>> lower, upper = curve.credible_band(5)
            >>> lower < 1 < upper
            True
        """
        return self._edges(x, self._estimate.summary.band)

    @property
    def credible_error(self) -> float:
        """The greatest distance from this curve to the credible band, over the allowed x.

        Examples:
            >>> curve.credible_error < 0.5
            True
        """
        estimate = self._estimate
        return estimate.summary.error(estimate.domain) if estimate.has_fit else np.inf

    def draws(self, x: Any, n: int = 1000, seed: int = 0) -> Floats:
        """Curves from the posterior, with the shape ``(n, len(x))``.

        Each obeys ``shape``, ``monotone``, ``y_range`` and ``known_points``. With the same
        ``n`` and ``seed``, a row is the same curve at any x within the bounds. The posterior
        holds some hundreds of curves, so more than that include repeats.

        Args:
            x: A number or an array.
            n: How many curves to draw.
            seed: Chooses among the curves that the posterior holds.

        Returns:
            An array with a row for each curve.

        Examples:
            >>> curve.draws([1, 2, 3], n=50).shape
            (50, 3)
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
        order = random.permutation(len(summary.posterior.shaped))[:count]
        values = summary.draws(at, order)[np.arange(count) % len(order)]
        return self._estimate.options.sign * values + 0.0

    def band(self, x: Any) -> tuple[Any, Any]:
        """The edges of the certified band.

        They are infinite where the data say nothing, or if the data refute the shape.
        If ``certified``, the true curve stays between them at every x, however often
        you look, except with chance ``delta``.

        Args:
            x: A number or an array.

        Returns:
            The pair ``(lower, upper)``.

        Examples:
            >>> lower, upper = fit_convex(x, y, noise=0.1).band(5)
            >>> lower < 1 < upper
            True
        """
        band, (floor, ceiling) = self._estimate.band, self._estimate.options.limits

        def edges(at: Floats) -> tuple[Floats, Floats]:
            inside = at.clip(0, 1)
            lower = np.where(at == inside, band.lower(inside), floor)
            return lower, np.where(at == inside, band.upper(inside), ceiling)

        return self._edges(x, edges)

    @property
    def error_bound(self) -> float:
        """A certified bound on this curve's greatest error over the allowed x, or ``inf``.

        Examples:
            >>> curve.error_bound  # with no repeats, it needs the noise to be stated
            inf
            >>> fit_convex(x, y, noise=0.1).error_bound < 2
            True
        """
        return self._estimate.error_bound

    @property
    def certified(self) -> bool:
        """Whether a theorem covers ``band`` and ``error_bound``. If not, a finding says why.

        Examples:
            >>> curve.certified
            True
        """
        return self._estimate.certified

    @property
    def shape_violated(self) -> bool:
        """Whether the data rule out every curve of the stated shape.

        Examples:
            >>> curve.shape_violated
            False
        """
        return self._estimate.band.conflict is not None

    @property
    def shape_chances(self) -> dict[str, float]:
        """The posterior chance of each shape, on the axis of ``convex_in``. They sum to 1.

        The keys are ``convex``, ``concave``, ``sigmoid``, ``valley``, ``peak`` and ``other``. A
        draw counts under the first that it has, and a line is split between the first two. A stated
        shape is favoured beforehand, so use ``shape="auto"`` for an even-handed comparison.

        Examples:
            >>> curve.shape_chances["convex"] > 0.9
            True
        """
        return self._estimate.shape_chances

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong or worth knowing, each with a ``name``, ``severity`` and ``message``.

        Examples:
            >>> [finding.name for finding in curve.findings]
            ['bound_not_useful']
        """
        return self._in_context(findings_of(self._estimate))

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of x that the bands cover.

        Examples:
            >>> curve.bounds
            (0.0, 10.0)
        """
        return self._estimate.domain.lower, self._estimate.domain.upper

    @property
    def stop_reason(self) -> str | None:
        """Why ``learn_curve`` stopped, or None. ``docs/experiments.md`` lists the reasons.

        Examples:
            >>> curve.stop_reason is None
            True
        """
        return self._stop_reason

    def value(self, x: Any) -> Quantity:
        """The curve at x. Its credible interval is for that x alone, so narrower than the band.

        At ``np.inf`` it is the plateau, given that there is one. The same holds at ``-np.inf``, on
        a linear axis.

        Args:
            x: A number or an array.

        Returns:
            A ``Quantity``.

        Warns:
            ConvexWarning: If the data show no such levelling off. The interval is then open-ended.

        Examples:
            >>> low, high = curve.value(5).credible
            >>> low < 1 < high
            True
        """
        settings = as_floats(x, "x")
        if np.isinf(settings).any():
            return _stacked([self._value_or_plateau(at) for at in settings.flat], settings)
        credible = self._edges(x, partial(credible_values, self._estimate))
        return Quantity(value=self(x), credible=credible, interval=self.band(x))

    def _value_or_plateau(self, x: float) -> Quantity:
        estimate, sign, end = self._estimate, self._estimate.options.sign, int(x > 0)
        if not np.isinf(x):
            return self.value(x)
        if estimate.domain.log and not end:
            raise ValueError("x cannot be negative, since convex_in='log_x'; got -inf.")
        plateau = plateau_at(estimate, end)
        if plateau.open_sides:
            warn(not_levelled(estimate, end))
        return Quantity(
            value=sign * plateau.value + 0.0,
            credible=signed(plateau.interval(estimate), sign),
            interval=signed(estimate.options.limits, sign),
        )

    def prediction_interval(self, x: Any, *, replicates: int | None = None) -> tuple[Any, Any]:
        """Where one new result at x falls, about ``1 - delta`` of the time.

        It follows the size of the noise there and any rare results, and is whole for counts. Past
        the bounds, the noise is taken to be as at the nearer bound.

        Args:
            x: A number or an array.
            replicates: How many evaluations the new result is the mean of. By default it is like
                the median result so far, in its replicates and its SEM.

        Returns:
            The pair ``(lower, upper)`` at each x.

        Examples:
            >>> lower, upper = curve.prediction_interval(5)
            >>> 0.5 < lower < 1 < upper < 1.5
            True
        """
        size = None if replicates is None else check_count(replicates, "replicates")
        return self._edges(x, partial(next_results, self._estimate, size))

    def failure_chance(self, x: Any) -> Any:
        """The chance that a run at x has no usable value.

        A run has none if it gives NaN or a penalty, raises, is marked as failed or is cancelled.
        The chance is 0 until one has.

        Args:
            x: A number or an array.

        Returns:
            The posterior mean of that chance at each x.

        Examples:
            >>> curve.failure_chance(9)
            0.0
        """
        settings = as_floats(x, "x")
        self._positions(settings)  # refuses an x that has no place on the axis
        within = settings.ravel().clip(*self.bounds)
        return _in_kind(self._estimate.failures.chance(within), settings)

    def optimum(self, *, price: float | None = None, maximize: bool | None = None) -> Optimum:
        """The minimum over the allowed x, or the maximum of a concave curve or a peak.

        Under ``shape="auto"``, or with no shape under ``goal="optimum"``, it is in the direction of
        the experiment's objective, and otherwise the minimum.

        Args:
            price: What a unit of x costs, in units of y; by default the study's, or 0. The answer
                is then for ``f + price * x``, or for ``f - price * x`` if a maximum is sought,
                and its ``value`` is net of the price.
            maximize: Seek the maximum if True, and the minimum if False, whatever the shape.

        Returns:
            An ``Optimum``. Its x is the one with the least expected loss.

        Warns:
            ConvexWarning: If the direction is not given, and the default is likely the wrong one;
                or if the data refute the shape.

        Examples:
            >>> round(curve.optimum().x), round(curve.optimum(price=2).x)
            (4, 3)
        """
        estimate, options = self._estimate, self._estimate.options
        price = options.price if price is None else check_number(price, "price")
        greatest = estimate.seeks_greatest and options.shape in (None, "auto")
        if maximize is not None:
            greatest = check_flag(maximize, "maximize") == (options.sign > 0)
        best = optimum_of(estimate, price, greatest)
        if caveat := optimum_caveat(estimate, best, price, directed=maximize is not None):
            warn(caveat)
        return best

    def knee(self) -> Optimum:
        """Where the curve is furthest from the secant between its ends, and its value there.

        The secant is straight on the axis of ``convex_in``, and the knee moves with the bounds.

        Returns:
            An ``Optimum``.

        Warns:
            ConvexWarning: If the curve may be straight, and so have no knee.

        Examples:
            >>> round(curve.knee().x)
            5
        """
        knee, shown = knee_of(self._estimate)
        if not shown:
            warn(
                "The data show no knee: the curve may be a straight line, so this x means little. "
                "Measure more, or widen the bounds."
            )
        return knee

    def crossing(
        self, level: float, *, relative: bool | str = False, beyond: bool | str = False
    ) -> tuple[Crossing, ...]:
        """Where the estimate meets ``level``, from left to right.

        If it never does but most draws do, that is the median of their crossings. If x is discrete,
        a crossing may lie between the allowed values.

        Args:
            level: A value of y, unless it is ``relative``.
            relative: The level is a share. With ``"plateaus"``, it is of the way from the curve's
                plateau at low x, or its value at dose 0, to its plateau at high x: 0.5 gives the
                ED50. With ``"peak"``, it is of the curve's maximum. With True, it is of the way
                from the curve's value at the lower bound to that at the upper.
            beyond: Add the forecast of where the level is reached past the upper bound (True), the
                lower (``"below"``) or ``"both"``. Its interval is open-ended if that may never
                happen, and then its x may be infinite too, or 0 on a log axis.

        Returns:
            A tuple with a ``Crossing`` for each place. An empty one does not prove that the true
            curve has none.

        Warns:
            ConvexWarning: If there is none within the bounds, to say on which side it would lie; if
                a bound cuts its interval; if the curve has not levelled off; or if a share is asked
                of two levels that may be equal.

        Examples:
            >>> [(round(found.x), found.direction) for found in curve.crossing(9)]
            [(1, 'decreasing'), (7, 'increasing')]
        """
        return _with_warning(find_crossings(self._estimate, level, relative, beyond))

    def inverse(self, y: float, *, replicates: int = 1) -> tuple[Crossing, ...]:
        """The x of a new sample that read ``y``, as from a standard curve.

        It is ``crossing(y)``, with the reading's noise in each ``x_credible``.

        Args:
            y: The reading.
            replicates: How many evaluations the reading is the mean of.

        Returns:
            A tuple with a ``Crossing`` for each x that gives this reading.

        Warns:
            ConvexWarning: If the reading is off the curve, or so near its end that the interval is
                open-ended.

        Examples:
            >>> (sample,) = curve.inverse(25)
            >>> round(sample.x)
            9
        """
        y, size = check_number(y, "y"), check_count(replicates, "replicates")
        return _with_warning(read_off(self._estimate, y, size))

    def area(self, low: float | None = None, high: float | None = None) -> Quantity:
        """The integral of the curve over x, by default between the bounds.

        Args:
            low: Where the integral starts.
            high: Where it ends.

        Returns:
            A ``Quantity``.

        Examples:
            >>> round(curve.area(4, 7).value)
            9
        """
        first = self.bounds[0] if low is None else self._within_bounds(low, "low")
        last = self.bounds[1] if high is None else self._within_bounds(high, "high")
        if first > last:
            raise ValueError(f"low must not be above high; got {first:g} and {last:g}.")
        return area_of(self._estimate, first, last)

    def slope(self, x: Any) -> Quantity:
        """The derivative in x. At a kink, the certified interval holds both one-sided slopes.

        Args:
            x: A number or an array, within the bounds.

        Returns:
            A ``Quantity``.

        Examples:
            >>> round(curve.slope(7).value)
            6
        """
        settings = as_floats(x, "x")
        found = [slope_of(self._estimate, self._within_bounds(at, "x")) for at in settings.flat]
        return _stacked(found, settings)

    def to_frame(self, x: Any = None, *, points: int = 101) -> pandas.DataFrame:
        """A table at ``x``, or at evenly spread points.

        Its columns are ``x``, ``estimate``, ``sem``, ``credible_lower``, ``credible_upper``,
        and then the certified band as ``lower`` and ``upper``.

        Args:
            x: Where to evaluate the curve.
            points: How many rows to make, if x is not given.

        Returns:
            A pandas ``DataFrame``.

        Examples:
            >>> curve.to_frame(points=5).x.tolist()
            [0.0, 2.5, 5.0, 7.5, 10.0]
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
        if estimate.has_fit:
            parts.append(f"credible_error={self.credible_error:.3g}")
            if estimate.bound_is_useful:
                parts += [f"error_bound={self.error_bound:.3g}", f"certified={self.certified}"]
        if names := [finding.name for finding in self.findings]:
            parts.append(f"findings={names}")
        return f"Curve({', '.join(parts)})"

    def _repr_html_(self) -> str:
        return curve_html(self._estimate, self.findings)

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
            hint = " For the plateau, call value(np.inf)." if np.isinf(settings).any() else ""
            raise ValueError(f"x must be finite; got {x!r}.{hint}")
        if domain.log and (settings < 0 if domain.offset else settings <= 0).any():
            allowed = "0 or positive" if domain.offset else "positive"
            raise ValueError(f"x must be {allowed}, since convex_in='log_x'; got {x!r}.")
        return np.asarray(domain.to_unit(settings))

    def _evaluate(self, x: Any, function: Callable[[Floats], Floats]) -> Any:
        at = self._positions(x)
        return _in_kind(function(at.ravel()), at)

    def _edges(self, x: Any, edges: Callable[[Floats], tuple[Floats, Floats]]) -> tuple[Any, Any]:
        at = self._positions(x)
        lower, upper = (_in_kind(edge, at) for edge in edges(at.ravel()))
        return (lower, upper) if self._estimate.options.sign > 0 else (0.0 - upper, 0.0 - lower)


def _stacked(found: list[Quantity], settings: Floats) -> Quantity:
    """One for each setting, as one in the settings' shape."""
    if settings.ndim == 0:
        return found[0]
    table = np.array([[each.value, *each.credible, *each.interval] for each in found])
    value, *ends = table.T.reshape(5, *settings.shape)
    return Quantity(value=value, credible=(ends[0], ends[1]), interval=(ends[2], ends[3]))


def _with_warning(found: Found) -> tuple[Crossing, ...]:
    if found.caveats:
        warn(" ".join(found.caveats))
    return found.crossings


def _in_kind(values: Floats, given: Floats) -> Any:
    return float(values[0]) if given.ndim == 0 else values.reshape(given.shape)


def estimate_of(curve: Curve) -> Estimate:
    """What lies behind a curve, for the other layers of this package."""
    return curve._estimate
