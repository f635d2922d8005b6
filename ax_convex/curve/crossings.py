"""Where the curve meets a level, or a share of its whole change, within the bounds or past them."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.answers import Crossing, credible_span, signed
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.locations import allowed_draws
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line, span_at_or_below
from ax_convex.posterior.forecast import DISTANCES
from ax_convex.posterior.functionals import falling_places

_ENDS = np.array([0.0, 1.0])
_CLEAR_CHANGE = 2  # the least difference between the ends, in its own SDs, that has shares


def crossings_of(estimate: Estimate, level: float) -> tuple[Crossing, ...]:
    options = estimate.options
    level, sides = options.sign * level, [side for side in (1, -1) if side != options.trend]
    found = [_crossing(estimate, side, level, np.array([level]), (level, level)) for side in sides]
    crossings = [crossing for crossing in found if crossing]
    touches = len(crossings) == 2 and crossings[0].x == crossings[1].x
    return tuple(crossings[:1] if touches else crossings)


def relative_crossing(estimate: Estimate, share: float) -> tuple[Crossing, ...]:
    """Each draw has its own level. There is none if the two ends may be level."""
    weights, ends = np.array([1 - share, share]), estimate.line(_ENDS)
    drawn = estimate.posterior.at(_ENDS)
    if abs(ends[1] - ends[0]) <= _CLEAR_CHANGE * np.diff(drawn).std():
        return ()
    used, band = weights > 0, estimate.band
    low, high = (float(weights[used] @ edge(_ENDS)[used]) for edge in (band.lower, band.upper))
    level = float(np.clip(weights @ ends, ends.min(), ends.max()))
    side = 1 if ends[0] > ends[1] else -1
    found = _crossing(estimate, side, level, drawn @ weights, (low, high))
    return (found,) if found else ()


def falling_position(estimate: Estimate, level: float, side: int) -> float | None:
    """Where the estimate first falls to the level, seen from the left (or right, side -1)."""
    knots = estimate.domain.around(estimate.line.knots)
    line = _seen(Line(knots, estimate.line(knots)), side)
    reached = span_at_or_below(line, level)
    return None if reached is None or line.values[0] < level else side * reached[0]


def _crossing(
    estimate: Estimate, side: int, level: float, levels: Floats, limits: tuple[float, float]
) -> Crossing | None:
    """Given the level for the estimate, that for each draw, and its certified limits."""
    if (position := falling_position(estimate, level, side)) is None:
        return None
    band, domain, reached = estimate.band, estimate.domain, side * position
    lower, upper = _seen(band.lower.outline(), side), _seen(band.upper.outline(), side)
    first, last = span_at_or_below(lower, limits[1]) or (reached, reached)
    if surely := span_at_or_below(upper, np.nextafter(limits[0], -np.inf)):
        last = surely[0]
    above_before = lower.values[lower.knots <= first].max(initial=-np.inf) > limits[1]
    span = signed((min(first, reached), max(last, reached)), side)

    knots, draws = allowed_draws(estimate)
    meetings = falling_places(knots, draws - levels[:, None], 0.0, side)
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


def forecast_crossing(estimate: Estimate, level: float) -> tuple[Crossing, ...]:
    """Where the curve first gets to a level from the side that it is on at the upper bound.

    Its x, or the far end of its interval, is infinite if that may never happen. There is none if
    even the band does not get there.
    """
    summary, domain, level = estimate.summary, estimate.domain, estimate.options.sign * level
    at = np.append(estimate.posterior.knots, 1 + DISTANCES[1:])
    values, past = summary.estimate(at), at >= 1
    way = 1 if values[past][0] > level else -1

    def reached(path: Floats) -> float:
        """It may be there already, and then this is where it last got there."""
        gap = way * (path - level)
        start = np.flatnonzero((gap > 0) & (at <= 1)).max(initial=0)
        span = span_at_or_below(Line(at[start:], gap[start:]), 0.0)
        return np.inf if span is None else float(domain.past_the_bounds(np.array(span[0])))

    x, edges = reached(values), [reached(edge) for edge in summary.band(at)]
    if np.isinf(min(edges)):
        return ()
    return (
        Crossing(
            x=x,
            x_credible=(min(*edges, x), max(*edges, x)),
            x_interval=(domain.lower, np.inf),
            direction="decreasing" if way == estimate.options.sign else "increasing",
            certain=False,
        ),
    )
