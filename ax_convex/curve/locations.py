"""Where the curve is best, with or without a price on x, and where its knee is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ax_convex.curve.answers import Optimum, Span, credible_span, reconciled, signed
from ax_convex.curve.decision import penalised
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line, interpolate_rows, span_at_or_below
from ax_convex.posterior.credible import optimum_interval, robust_sd
from ax_convex.posterior.functionals import lowest_cells, lowest_places

_ENDS = np.array([0.0, 1.0])
_FINE = np.linspace(0, 1, 1025)  # on a log axis a price is curved, so it needs knots of its own
# On a flat stretch, a draw's least point is set by the faint tails of its atoms, and no data bear
# on those. So every x counts that is within this many posterior SDs of the draw's least value.
_UNRESOLVED = 0.07
_AT_A_BOUND = 2.0**-7  # a shorter stretch there is no flat one, but a plain slope into the bound
_CLEAR_BEND = 2.5  # the least depth below the secant, in its own SDs, that shows a knee


class Paths(NamedTuple):
    """A function to minimise, as straight between the allowed x.

    Attributes:
        line, lower, upper: Its estimate, and its certified edges.
        knots, draws: Its posterior.
    """

    line: Line
    lower: Line
    upper: Line
    knots: Floats
    draws: Floats

    def plus(self, term: Callable[[Floats], Floats]) -> Paths:
        line, lower, upper = (
            Line(at, values + term(at)) for at, values in (self.line, self.lower, self.upper)
        )
        return Paths(line, lower, upper, self.knots, self.draws + term(self.knots))

    def negated(self) -> Paths:
        line, lower, upper = (
            Line(at, -values) for at, values in (self.line, self.upper, self.lower)
        )
        return Paths(line, lower, upper, self.knots, -self.draws)


def allowed_draws(estimate: Estimate) -> tuple[Floats, Floats]:
    """Knots and the draws there, as straight between the allowed x."""
    posterior = estimate.posterior
    if not estimate.domain.discrete:
        return posterior.knots, posterior.draws
    at = estimate.domain.around(posterior.knots)
    return at, posterior.at(at)


def paths_of(estimate: Estimate, price: float = 0.0, greatest: bool = False) -> Paths:
    """The convex form of the curve, negated if its greatest value is sought, plus ``price * x``."""
    band, domain, line = estimate.band, estimate.domain, estimate.line
    more = _FINE if price and domain.log else _ENDS
    if domain.discrete:
        at = domain.around(np.concatenate([line.knots, band.lower.knots, band.upper.knots, more]))
        line, lower, upper = (Line(at, path(at)) for path in (line, band.lower, band.upper))
    else:
        lower, upper = (
            edge.on(np.union1d(edge.knots, more)).outline() for edge in (band.lower, band.upper)
        )
    paths = Paths(line, lower, upper, *allowed_draws(estimate))
    paths = paths.negated() if greatest else paths
    if not price:
        return paths
    if domain.log:
        # The price sags below its chords by at most this much.
        sag = (
            max(price, 0) * (domain.upper + domain.offset) * (domain.log_length * _FINE[1]) ** 2 / 8
        )
        at = line.knots if domain.discrete else np.union1d(line.knots, more)
        paths = paths._replace(
            line=Line(at, paths.line(at)), lower=Line(paths.lower.knots, paths.lower.values - sag)
        )
    return paths.plus(lambda position: price * domain.from_unit(position))


def _lowest(line: Line, trend: int) -> float:
    """The position of the line's minimum. On a flat stretch, a falling curve takes the far end."""
    first, last = lowest_places(line.knots, line.values[None])
    return float(last[0] if trend < 0 else first[0])


def expected_loss(estimate: Estimate) -> Line:
    """The expected loss of choosing each position, for the objective and at the study's price."""
    return _expected_loss(
        estimate, paths_of(estimate, estimate.options.price, estimate.seeks_greatest)
    )


def _expected_loss(estimate: Estimate, paths: Paths) -> Line:
    """The posterior mean loss, in which a failed run has the worst loss.

    For exact data, least squares and the projection, it is the estimate itself.
    """
    if estimate.is_exact or estimate.options.continues_last_piece:
        return paths.line
    if estimate.seeks_greatest and estimate.options.shape in ("convex", "concave"):
        # The stated shape puts the best x at a bound, but the free draws may turn just short of it.
        paths = paths._replace(draws=np.broadcast_to(paths.line(paths.knots), paths.draws.shape))
    return Line(paths.knots, _losses(estimate, paths).mean(axis=0))


def _losses(estimate: Estimate, paths: Paths) -> Floats:
    """The draws, each with its worst loss wherever runs fail."""
    fails = estimate.failures.infeasible(estimate.domain.from_unit(paths.knots), len(paths.draws))
    return penalised(paths.draws, fails, fails)


def best_position(estimate: Estimate) -> float:
    """The position of least expected loss."""
    return _lowest(
        expected_loss(estimate), (-1 if estimate.seeks_greatest else 1) * estimate.options.trend
    )


def best_of(estimate: Estimate) -> Optimum:
    """The optimum at the study's price, or the best endpoint if the objective opposes the shape."""
    return optimum_of(estimate, estimate.options.price, estimate.seeks_greatest)


def optimum_of(estimate: Estimate, price: float, greatest: bool) -> Optimum:
    """Where the convex form is least, or greatest."""
    paths, way = paths_of(estimate, price, greatest), -1 if greatest else 1
    if greatest == estimate.seeks_greatest:  # a failed run is on the objective's bad side only
        paths = paths._replace(line=_expected_loss(estimate, paths), draws=_losses(estimate, paths))
    best, x, likely_place, place = _least_place(estimate, paths, way)
    height, sign = (
        (float(paths.lower.values.min()), float(paths.upper.values.min())),
        way * estimate.options.sign,
    )
    at = estimate.domain.to_unit(np.array([x]))
    value = way * float(estimate.summary.estimate(at)[0]) + price * x
    # On a flat curve every draw dips below the truth, so the top comes from the value at one x.
    at_best = interpolate_rows(np.array([best]), paths.knots, paths.draws)[:, 0]
    likely_height = (
        credible_span(estimate, paths.draws.min(axis=1), value, height)[0],
        credible_span(estimate, at_best, value, height)[1],
    )
    return Optimum(
        x=x,
        value=sign * value + 0.0,
        x_credible=likely_place,
        value_credible=signed(likely_height, sign),
        x_interval=place,
        value_interval=signed(height, sign),
    )


def _least_place(estimate: Estimate, paths: Paths, way: int = 1) -> tuple[float, float, Span, Span]:
    """The minimum's position, its x, and the credible and the certified interval for that."""
    domain, best = estimate.domain, _lowest(paths.line, way * estimate.options.trend)
    # No minimiser can lie where the lower edge is above the upper edge's minimum.
    first, last = span_at_or_below(paths.lower, float(paths.upper.values.min())) or (0.0, 1.0)
    place = min(first, best), max(last, best)
    lowest = lowest_places if domain.discrete else lowest_cells
    slack = _UNRESOLVED * robust_sd(paths.draws.min(axis=1))
    by_draws = optimum_interval(*lowest(paths.knots, paths.draws, slack), estimate.options.delta)
    if best in (0, 1) and by_draws[1] - by_draws[0] < _AT_A_BOUND:
        by_draws = optimum_interval(*lowest(paths.knots, paths.draws), estimate.options.delta)
    positions = np.array([best, *reconciled(estimate, by_draws, best, place), *place]).clip(0, 1)
    x, *ends = domain.snap(domain.from_unit(positions)).tolist()
    return best, x, (ends[0], ends[1]), (ends[2], ends[3])


def knee_of(estimate: Estimate) -> tuple[Optimum, bool]:
    """The knee, and whether the data show one. If not, its intervals are the whole range."""
    paths, sign = _below_the_secant(estimate), estimate.options.sign
    best, x, likely_place, place = _least_place(estimate, paths)
    depths = -interpolate_rows(np.array([best]), paths.knots, paths.draws)
    least_depth = _CLEAR_BEND * depths.std() + 1e-9 * np.abs(paths_of(estimate).line.values).max()

    value, band = float(estimate.line(np.array(best))), paths_of(estimate)
    first, last = estimate.domain.to_unit(np.array(place))
    edges = [_within(edge, first, last) for edge in (band.lower, band.upper)]
    height = float(edges[0].min()), float(edges[1].max())
    at_own_knees = band.draws[np.arange(len(band.draws)), paths.draws.argmin(axis=1)]
    knee = Optimum(
        x=x,
        value=sign * value + 0.0,
        x_credible=likely_place,
        value_credible=signed(credible_span(estimate, at_own_knees, value, height), sign),
        x_interval=place,
        value_interval=signed(height, sign),
    )
    if shown := bool(-paths.line.values.min() > least_depth):
        return knee, shown
    return replace(
        knee, x_credible=place, value_credible=signed(_range_of(band, estimate), sign)
    ), shown


def _range_of(paths: Paths, estimate: Estimate) -> Span:
    lower, upper = estimate.summary.band(paths.knots)
    return float(lower.min()), float(upper.max())


def _within(path: Line, first: float, last: float) -> Floats:
    """Its values at the knots that enclose a stretch."""
    start = max(np.searchsorted(path.knots, first, side="left") - 1, 0)
    return path.values[start : np.searchsorted(path.knots, last, side="right") + 1]


def _below_the_secant(estimate: Estimate) -> Paths:
    """The curve minus the secant between its ends, whose minimum is the knee.

    Each draw has its own secant. Each certified edge takes the secant that widens the band most.
    """
    paths, band = paths_of(estimate), estimate.band

    def less_secant(path: Line, ends: Floats, unknown: float) -> Line:
        if not np.isfinite(ends).all():
            return Line(path.knots, np.full(len(path.knots), unknown))
        return Line(path.knots, path.values - np.interp(path.knots, _ENDS, ends))

    line = less_secant(paths.line, estimate.line(_ENDS), np.nan)
    draws = paths.draws - interpolate_rows(paths.knots, _ENDS, paths.draws[:, [0, -1]])
    lower = less_secant(paths.lower, band.upper(_ENDS), -np.inf)
    upper = less_secant(paths.upper, band.lower(_ENDS), np.inf)
    if estimate.options.form.convex:
        return Paths(line, lower, upper, paths.knots, draws)
    # Another shape may be further above its secant than below. Nothing is certified for it.
    unknown = [Line(_ENDS, np.full(2, side * np.inf)) for side in (-1, 1)]
    return Paths(
        Line(line.knots, -np.abs(line.values)), unknown[0], unknown[1], paths.knots, -np.abs(draws)
    )
