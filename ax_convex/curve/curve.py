"""The result: an estimated curve with its two bands, in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ax_convex.checks.diagnosis import SURE, Diagnosis
from ax_convex.curve import certified
from ax_convex.curve.answers import Crossing, Optimum, Quantity, Span, signed
from ax_convex.curve.calculus import area_of, slope_of
from ax_convex.curve.certificate import Certificate, band_of
from ax_convex.curve.display import curve_html, curve_text
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.collect import findings_of, new_alarms
from ax_convex.curve.findings.shape import direction_caveat, shape_chances
from ax_convex.curve.inverse import read_off
from ax_convex.curve.knee import knee_of
from ax_convex.curve.levels import Found, find_crossings
from ax_convex.curve.plateaus import not_levelled, plateau_at
from ax_convex.curve.regret import Regret
from ax_convex.curve.values import credible_values, next_results
from ax_convex.data.inputs import (
    Floats,
    as_floats,
    check_count,
    check_flag,
    check_number,
    check_positive,
    is_number,
    warn,
)
from ax_convex.data.piecewise import extrapolate
from ax_convex.fitting.recording import rounding_step
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.shapes import has_family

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

    _draws: Draws
    _certificate: Certificate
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
        draws = self._draws

        def value(at: Floats) -> Floats:
            if draws.options.continues_last_piece or (at == at.clip(0, 1)).all():
                return extrapolate(at, *draws.line).clip(*draws.options.limits)
            return draws.spread.estimate(at)

        return draws.options.sign * self._evaluate(x, value) + 0.0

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
        return self._evaluate(x, self._draws.spread.sem)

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
        return self._edges(x, self._credible_edges)

    @property
    def credible_error(self) -> float:
        """The greatest distance from this curve to the credible band, over the allowed x.

        Examples:
            >>> curve.credible_error < 0.5
            True
        """
        draws, band = self._draws, self._certificate.band
        if not draws.exist:
            return np.inf
        corners = [draws.knots, draws.line.knots]
        if self._certificate.limits_the_credible:
            corners += [band.lower.knots, band.upper.knots]
        at = draws.domain.around(np.unique(np.concatenate(corners)))
        return float(np.abs(np.array(self._credible_edges(at)) - draws.line(at)).max())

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
        shaped, random = self._draws.shaped, np.random.default_rng(check_count(seed, "seed", 0))
        order = random.permutation(len(shaped.values))[:count]
        values = shaped.at(at, order)[np.arange(count) % len(order)]
        return self._draws.options.sign * values + 0.0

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
        return self._edges(x, self._certified_edges)

    @property
    def error_bound(self) -> float:
        """A certified bound on this curve's greatest error over the allowed x, or ``inf``.

        Examples:
            >>> curve.error_bound  # with no repeats, it needs the noise to be stated
            inf
            >>> fit_convex(x, y, noise=0.1).error_bound < 2
            True
        """
        return self._certificate.error_bound

    @property
    def certified(self) -> bool:
        """Whether a theorem covers ``band`` and ``error_bound``. If not, a finding says why.

        Examples:
            >>> curve.certified
            True
        """
        return not self._certificate.void

    @property
    def shape_violated(self) -> bool:
        """Whether the data rule out every curve of the stated shape.

        Examples:
            >>> curve.shape_violated
            False
        """
        return self._certificate.band.conflict is not None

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
        return shape_chances(self._draws)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What is wrong or worth knowing, each with a ``name``, ``severity`` and ``message``.

        Examples:
            >>> [finding.name for finding in curve.findings]
            ['bound_not_useful']
        """
        return self._in_context(findings_of(self._certificate))

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of x that the bands cover.

        Examples:
            >>> curve.bounds
            (0.0, 10.0)
        """
        return self._draws.domain.lower, self._draws.domain.upper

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
        value, interval = self(x), self.band(x)
        credible = self._edges(x, lambda at: self._cut(at, *credible_values(self._draws, at)))
        useful = bool(
            np.isfinite(self.error_bound) and np.isfinite(interval).all() and self.certified
        )
        return Quantity(value=value, credible=credible, interval=interval, certified=useful)

    def _value_or_plateau(self, x: float) -> Quantity:
        draws, sign, end = self._draws, self._draws.options.sign, int(x > 0)
        if not np.isinf(x):
            return self.value(x)
        if draws.domain.log and not end:
            raise ValueError("x cannot be negative, since convex_in='log_x'; got -inf.")
        plateau = plateau_at(draws, end)
        if plateau.open_sides:
            warn(not_levelled(draws, end))
        return Quantity(
            value=sign * plateau.value + 0.0,
            credible=signed(plateau.interval(draws), sign),
            interval=signed(draws.options.limits, sign),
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
        return self._edges(x, partial(next_results, self._draws, size))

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
        return _in_kind(self._draws.failures.chance(within), settings)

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
        draws, options, certificate = self._draws, self._draws.options, self._certificate
        price = options.price if price is None else check_number(price, "price")
        greatest = self._seeks_greatest(maximize)
        best = Regret.of(draws, price, greatest).optimum()
        if draws.data.pool and (certificate.diagnosis.misfit or self.shape_violated):
            warn(
                f"The data refute shape={options.shape_name!r}, so this optimum may mean nothing. "
                "Fit them with shape='auto'."
            )
        elif maximize is None and (caveat := direction_caveat(draws, best, price)):
            warn(caveat)
        return certified.optimum(certificate, best, price, greatest)

    def within(self, tolerance: float, *, maximize: bool | None = None) -> Span | None:
        """The settings around the best one that are good enough.

        With a chance of ``1 - delta``, every x in the stretch is within the tolerance of the best
        value. It counts the study's price and any runs that fail, but no outcome constraint.

        Args:
            tolerance: The greatest regret to accept, in the units of y.
            maximize: As for ``optimum``.

        Returns:
            The widest such pair ``(low, high)`` around ``optimum().x``, or None if there is none.

        Examples:
            >>> [round(end) for end in curve.within(1.0)]
            [3, 5]
        """
        regret = Regret.of(self._draws, greatest=self._seeks_greatest(maximize))
        return regret.within(check_positive(tolerance, "tolerance"))

    def _seeks_greatest(self, maximize: bool | None) -> bool:
        """Whether the best x is where the convex form is greatest."""
        data = self._draws.data
        if maximize is None:
            return data.seeks_greatest and data.options.shape in (None, "auto")
        return check_flag(maximize, "maximize") == (data.options.sign > 0)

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
        knee, shown = knee_of(self._draws)
        if not shown:
            warn(
                "The data show no knee: the curve may be a straight line, so this x means little. "
                "Measure more, or widen the bounds."
            )
        return certified.knee(self._certificate, knee)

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
        return self._reported(find_crossings(self._draws, level, relative, beyond))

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
        return self._reported(read_off(self._draws, y, size))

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
        ends = self._positions([first, last]).clip(0, 1).tolist()
        return certified.area(self._certificate, area_of(self._draws, *ends), *ends)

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
        at = self._positions([self._within_bounds(each, "x") for each in settings.flat]).clip(0, 1)
        found = [certified.slope(self._certificate, slope_of(self._draws, u), u) for u in at]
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
            domain = self._draws.domain
            spread = np.linspace(0, 1, check_count(points, "points", 2))
            x = np.unique(domain.snap(domain.from_unit(spread)))
        x = as_floats(x, "x").ravel()
        columns = {"x": x, "estimate": self(x), "sem": self.sem(x)}
        columns["credible_lower"], columns["credible_upper"] = self.credible_band(x)
        columns["lower"], columns["upper"] = self.band(x)
        return pandas.DataFrame(columns)

    def __repr__(self) -> str:
        return curve_text(self)

    def _repr_html_(self) -> str:
        return curve_html(self)

    def _credible_edges(self, at: Floats) -> tuple[Floats, Floats]:
        lower, upper = self._draws.spread.band(at)
        if self._draws.options.noise == 0 and self._certificate.limits_the_credible:
            # Exact values leave no doubt but what the shape does.
            least, most = self._certified_edges(at)
            inside = at == at.clip(0, 1)
            lower = np.where(inside & np.isfinite(least), least, lower)
            upper = np.where(inside & np.isfinite(most), most, upper)
        return self._cut(at, lower, upper)

    def _certified_edges(self, at: Floats) -> tuple[Floats, Floats]:
        band, inside = self._certificate.band, at.clip(0, 1)
        lower = np.where(at == inside, band.lower(inside), band.limits[0])
        return lower, np.where(at == inside, band.upper(inside), band.limits[1])

    def _cut(self, at: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Credible edges, cut to the certified ones if the noise was stated."""
        if not self._certificate.limits_the_credible:
            return lower, upper
        (least, most), value = self._certified_edges(at), self._draws.spread.estimate(at)
        return np.clip(least, lower, value), np.clip(most, value, upper)

    def _reported(self, found: Found) -> tuple[Crossing, ...]:
        if found.caveats:
            warn(" ".join(found.caveats))
        return tuple(certified.crossing(self._certificate, c, found.level) for c in found.crossings)

    def _within_bounds(self, x: Any, name: str) -> float:
        lower, upper = self.bounds
        if not is_number(x) or not self._draws.domain.spans(float(x)):
            raise ValueError(
                f"{name} must be a number within the bounds [{lower:g}, {upper:g}]; got {x}."
            )
        return min(max(float(x), lower), upper)

    def _positions(self, x: Any) -> Floats:
        settings, domain = as_floats(x, "x"), self._draws.domain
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
        return (lower, upper) if self._draws.options.sign > 0 else (0.0 - upper, 0.0 - lower)


def _stacked(found: list[Quantity], settings: Floats) -> Quantity:
    """One for each setting, as one in the settings' shape."""
    if settings.ndim == 0:
        return found[0]
    table = np.array([[each.value, *each.credible, *each.interval] for each in found])
    value, *ends = table.T.reshape(5, *settings.shape)
    credible, interval, useful = tuple(ends[:2]), tuple(ends[2:]), all(q.certified for q in found)
    return Quantity(value=value, credible=credible, interval=interval, certified=useful)


def _in_kind(values: Floats, given: Floats) -> Any:
    return float(values[0]) if given.ndim == 0 else values.reshape(given.shape)


def curve_of(draws: Draws) -> Curve:
    """The curve that a user gets. This is where the draws meet the certificate.

    Values that are said to be exact are treated as rounded, if only that makes them fit the shape.
    With no shape stated, the curve is convex while that is credible, and otherwise "auto".
    """
    certificate, data = Certificate(Diagnosis(draws)), draws.data
    if data.pool and draws.are_exact and certificate.band.conflict and not data.pool.squares.any():
        resolution = data.resolution + rounding_step(data.pool) / 2
        if not band_of(rounded := replace(data, resolution=resolution, rounded=True)).conflict:
            return curve_of(Draws.of(rounded, draws.quick))
    if data.options.shape is None and (draws.pooled or len(data.pool or ()) >= 3):
        credible = draws.are_exact or has_family(draws.flags, "convex").mean() >= 1 - SURE
        if not credible or certificate.band.conflict:
            return curve_of(replace(draws, data=data.as_fitted))
    if data.options.chosen_estimator == "minimax" or data.options.noise not in (None, 0):
        draws = replace(draws, estimator=partial(getattr, certificate, "line"))
    return Curve(draws, certificate)


def draws_of(curve: Curve) -> Draws:
    """What lies behind a curve, for the other layers of this package."""
    return curve._draws


def certificate_of(curve: Curve) -> Certificate:
    return curve._certificate


def best_of(curve: Curve) -> Optimum:
    """The optimum at the study's price, or the best endpoint if the objective opposes the shape."""
    data, best = curve._draws.data, Regret.of(curve._draws).optimum()
    return certified.optimum(curve._certificate, best, data.options.price, data.seeks_greatest)


def warn_of_findings(curve: Curve, warned: set[str]) -> None:
    """One warning for all the alarms that the owner of ``warned`` has not yet had."""
    if message := new_alarms(curve._certificate, warned):
        warn(message)
