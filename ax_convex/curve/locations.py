"""Where the curve is best, and where it meets a level."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.curve.answers import Crossing, Optimum, Span, credible_span, reconciled, signed
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line
from ax_convex.posterior.credible import optimum_interval
from ax_convex.posterior.functionals import falling_places, lowest_cells, lowest_places


class Allowed(NamedTuple):
    """The estimate and the certified edges, as straight between the allowed x."""

    line: Line
    lower: Line
    upper: Line


def allowed_paths(estimate: Estimate) -> Allowed:
    band, domain = estimate.band, estimate.domain
    if not domain.discrete:
        return Allowed(estimate.line, band.lower.outline(), band.upper.outline())
    at = domain.around(np.concatenate([estimate.line.knots, band.lower.knots, band.upper.knots]))
    return Allowed(*(Line(at, path(at)) for path in (estimate.line, band.lower, band.upper)))


def allowed_draws(estimate: Estimate) -> tuple[Floats, Floats]:
    """Knots and the draws there, as straight between the allowed x."""
    posterior = estimate.posterior
    if not estimate.domain.discrete:
        return posterior.knots, posterior.draws
    at = estimate.domain.around(posterior.knots)
    return at, posterior.at(at)


def lowest_position(estimate: Estimate) -> float:
    """Where the estimate is least. On a flat stretch, a falling curve takes the far end."""
    knots = estimate.domain.around(estimate.line.knots)
    first, last = lowest_places(knots, estimate.line(knots)[None])
    return float(last[0] if estimate.options.trend < 0 else first[0])


def best_position(estimate: Estimate) -> float:
    """Where the estimate is best for the objective: at its lowest, or at its higher end."""
    if estimate.contrary:
        return float(estimate.line.values[-1] > estimate.line.values[0])
    return lowest_position(estimate)


def optimum_of(estimate: Estimate) -> Optimum:
    domain, sign, best = estimate.domain, estimate.options.sign, lowest_position(estimate)
    line, lower, upper = allowed_paths(estimate)
    # No minimiser can lie where the lower edge is above the upper edge's minimum.
    first, last = _span_at_or_below(lower, float(upper.values.min())) or (0.0, 1.0)
    place = min(first, best), max(last, best)
    height = float(lower.values.min()), float(upper.values.min())

    knots, draws = allowed_draws(estimate)
    lowest = lowest_places if domain.discrete else lowest_cells
    by_draws = optimum_interval(*lowest(knots, draws), estimate.options.delta)
    likely_place = reconciled(estimate, by_draws, best, place)
    value = float(line.values.min())
    # On a flat curve every draw dips below the truth, so the top comes from the value at one x.
    at_best = estimate.posterior.at(np.array([best]))[:, 0]
    likely_height = (
        credible_span(estimate, draws.min(axis=1), value, height)[0],
        credible_span(estimate, at_best, value, height)[1],
    )
    positions = np.array([best, *place, *likely_place]).clip(0, 1)
    x, low, high, likely_low, likely_high = domain.snap(domain.from_unit(positions)).tolist()
    return Optimum(
        x=x,
        value=sign * float(estimate.summary.estimate(domain.to_unit(np.array([x])))[0]) + 0.0,
        x_credible=(likely_low, likely_high),
        value_credible=signed(likely_height, sign),
        x_interval=(low, high),
        value_interval=signed(height, sign),
    )


def best_end_of(estimate: Estimate) -> Optimum:
    """The optimum for an objective that seeks the convex form's greatest value."""
    domain, sign, best = estimate.domain, estimate.options.sign, best_position(estimate)
    ends, x = np.array([0.0, 1.0]), [domain.lower, domain.upper][int(best)]
    lower, upper, draws = (
        estimate.band.lower(ends),
        estimate.band.upper(ends),
        estimate.posterior.at(ends),
    )
    value, height = float(estimate.line(ends).max()), (float(lower.max()), float(upper.max()))
    likely = np.mean(draws.argmax(axis=1) != best) < estimate.options.delta
    certain = lower[int(best)] > upper[1 - int(best)]
    return Optimum(
        x=x,
        value=sign * value + 0.0,
        x_credible=(x, x) if likely else (domain.lower, domain.upper),
        value_credible=signed(credible_span(estimate, draws.max(axis=1), value, height), sign),
        x_interval=(x, x) if certain else (domain.lower, domain.upper),
        value_interval=signed(height, sign),
    )


def crossings_of(estimate: Estimate, level: float) -> tuple[Crossing, ...]:
    options = estimate.options
    sides = [side for side in (1, -1) if side != options.trend]
    found = [_crossing(estimate, options.sign * level, side) for side in sides]
    crossings = [crossing for crossing in found if crossing]
    touches = len(crossings) == 2 and crossings[0].x == crossings[1].x
    return tuple(crossings[:1] if touches else crossings)


def falling_position(estimate: Estimate, level: float, side: int) -> float | None:
    """Where the estimate first falls to the level, seen from the left (or right, side -1)."""
    knots = estimate.domain.around(estimate.line.knots)
    line = _seen(Line(knots, estimate.line(knots)), side)
    reached = _span_at_or_below(line, level)
    return None if reached is None or line.values[0] < level else side * reached[0]


def _crossing(estimate: Estimate, level: float, side: int) -> Crossing | None:
    if (position := falling_position(estimate, level, side)) is None:
        return None
    band, domain, reached = estimate.band, estimate.domain, side * position
    lower, upper = _seen(band.lower.outline(), side), _seen(band.upper.outline(), side)
    first, last = _span_at_or_below(lower, level) or (reached, reached)
    if surely := _span_at_or_below(upper, np.nextafter(level, -np.inf)):
        last = surely[0]
    above_before = lower.values[lower.knots <= first].max(initial=-np.inf) > level
    span = signed((min(first, reached), max(last, reached)), side)

    meetings = falling_places(*allowed_draws(estimate), level, side)
    x, low, high = domain.from_unit(np.array([position, *span]))
    low, high = domain.bracket(low)[0], domain.bracket(high)[1]
    certified = float(domain.to_unit(low)), float(domain.to_unit(high))
    likely = domain.from_unit(
        np.array(credible_span(estimate, meetings.position, position, certified))
    )
    return Crossing(
        x=float(x),
        x_credible=(float(likely[0]), float(likely[1])),
        x_interval=(float(low), float(high)),
        direction="decreasing" if side == estimate.options.sign else "increasing",
        certain=bool(surely and above_before),
    )


def _seen(path: Line, side: int) -> Line:
    return Line(side * path.knots[::side], path.values[::side])


def _span_at_or_below(path: Line, level: float) -> Span | None:
    """The first and the last position at which a path is at or below a level."""
    x, y = path
    low = np.flatnonzero(y <= level)
    if not len(low):
        return None

    def border(inside: int, outside: int) -> float:
        if not 0 <= outside < len(x) or not np.isfinite(y[inside] + y[outside]):
            return float(x[inside])
        share = (level - y[inside]) / (y[outside] - y[inside])
        return float(x[inside] + share * (x[outside] - x[inside]))

    with np.errstate(invalid="ignore"):
        return border(low[0], low[0] - 1), border(low[-1], low[-1] + 1)
