"""Where the curve meets a level, within the bounds or past them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.curve.answers import Crossing, Span, credible_span, signed
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line, interpolate_rows, span_at_or_below
from ax_convex.posterior.credible import central_interval
from ax_convex.posterior.forecast import DISTANCES
from ax_convex.posterior.functionals import Meetings, falling_places, nearest_falls

WHOLE_RANGE = (0.0, 1.0)
NEVER = DISTANCES[-1]
"""A position this far from the bounds stands for infinity."""


class Level(NamedTuple):
    """A level of the convex form, which may itself be uncertain.

    Attributes:
        drawn: In each free draw, or one for all. It is NaN for a draw that has none.
        limits: Its certified interval.
    """

    value: float
    drawn: Floats
    limits: Span

    @classmethod
    def exactly(cls, estimate: Estimate, y: float) -> Level:
        level = estimate.options.sign * y
        return cls(level, np.array([level]), (level, level))


def crossings_of(estimate: Estimate, level: float) -> tuple[Crossing, ...]:
    return crossings_at(estimate, Level.exactly(estimate, level))


def crossings_at(estimate: Estimate, level: Level) -> tuple[Crossing, ...]:
    """The crossings within the bounds, from left to right."""
    parts = [(side, WHOLE_RANGE) for side in (1, -1) if side != estimate.options.trend]
    if estimate.options.form.family == "auto":
        parts = _stretches(estimate, level.value) or parts
    found = [crossing_within(estimate, level, side, stretch) for side, stretch in parts]
    return tuple({crossing.x: crossing for crossing in found[::-1] if crossing}.values())[::-1]


def _stretches(estimate: Estimate, level: float) -> list[tuple[int, Span]]:
    """Each time the estimate passes the level: 1 if it falls, and the stretch around that."""
    knots, gaps = estimate.line.knots, estimate.line.values - level
    runs = np.split(np.arange(len(knots)), np.flatnonzero(np.diff(gaps > 0)) + 1)
    turns = [run[np.abs(gaps[run]).argmax()] for run in runs]
    borders = [0.0, *knots[turns[1:-1]].tolist(), 1.0]
    return [
        (1 if gaps[turn] > 0 else -1, (borders[index], borders[index + 1]))
        for index, turn in enumerate(turns[:-1])
    ]


def falling_position(estimate: Estimate, level: float, side: int, knots: Floats) -> float | None:
    """Where the estimate on these knots first falls to the level, from the left (or right, -1)."""
    line = _seen(Line(knots, estimate.line(knots)), side)
    reached = span_at_or_below(line, level)
    return None if reached is None or line.values[0] < level else side * reached[0]


def _drawn_within(estimate: Estimate, level: Level, side: int, stretch: Span) -> Meetings:
    """Where each free draw falls to the level. One that never does counts as at the far end.

    The exception is a valley that dips below the level, whose other draws count at their lowest.
    """
    knots, draws = estimate.posterior.knots, estimate.posterior.draws
    if stretch != WHOLE_RANGE:
        inner = np.unique(knots.clip(*stretch))
        knots, draws = inner, interpolate_rows(inner, knots, draws)
    gaps, far_end = draws - level.drawn[:, None], knots[::side][-1]
    places, crosses = falling_places(knots, gaps, 0.0, side)
    if not estimate.line(knots).min() <= level.value < estimate.line(far_end):
        places = np.where(gaps.min(axis=1) > 0, far_end, places)
    return Meetings(places, crosses)


def crossing_within(estimate: Estimate, level: Level, side: int, stretch: Span) -> Crossing | None:
    """The crossing at ``falling_position``, with its intervals, or None if there is none.

    If the estimate never meets the level but most draws do, it is at the median of theirs.
    """
    own_knots = np.unique(estimate.line.knots.clip(*stretch))
    position = falling_position(estimate, level.value, side, own_knots)
    if position is None and np.ptp(np.sign(estimate.line.values - level.value)):
        return None
    places, crosses = _drawn_within(estimate, level, side, stretch)
    if position is None and crosses.mean() <= 0.5:
        return None
    position = float(np.median(places)) if position is None else position
    band, domain, reached = estimate.band, estimate.domain, side * position
    lower, upper = _seen(band.lower.outline(), side), _seen(band.upper.outline(), side)
    least, most = level.limits
    first, last = span_at_or_below(lower, most) or (reached, reached)
    if surely := span_at_or_below(upper, np.nextafter(least, -np.inf)):
        last = surely[0]
    above_before = lower.values[lower.knots <= first].max(initial=-np.inf) > most
    span = signed((min(first, reached), max(last, reached)), side)

    x, low, high = domain.from_unit(np.array([position, *span]))
    low, high = domain.bracket(low)[0], domain.bracket(high)[1]
    certified = float(domain.to_unit(low)), float(domain.to_unit(high))
    likely = domain.from_unit(np.array(credible_span(estimate, places, position, certified)))
    return Crossing(
        x=float(x),
        x_credible=(float(likely[0]), float(likely[1])),
        x_interval=(float(low), float(high)),
        direction=direction_of(estimate, side),
        certain=bool(surely and above_before),
    )


def direction_of(estimate: Estimate, side: int) -> str:
    """The direction of the user's curve, where its convex form falls (1) or rises (-1)."""
    return "decreasing" if side == estimate.options.sign else "increasing"


def _seen(path: Line, side: int) -> Line:
    """The path as it is (side 1), or mirrored (side -1)."""
    return Line(side * path.knots[::side], path.values[::side])


def x_at(estimate: Estimate, position: Floats | float) -> Floats:
    """The x at a position, which is infinite if the position stands for infinity."""
    position = np.where(np.abs(position) < NEVER / 2, position, np.copysign(np.inf, position))
    return estimate.domain.past_the_bounds(position)


def every_position(estimate: Estimate) -> Floats:
    """The posterior's knots, and those of both forecasts."""
    below = np.empty(0) if estimate.domain.offset else -DISTANCES[:0:-1]
    return np.concatenate([below, estimate.posterior.knots, 1 + DISTANCES[1:]])


def drawn_positions(estimate: Estimate, level: Level, side: int, near: float) -> Floats:
    """For each free draw, its crossing that is nearest to a position, within the bounds or not."""
    at = every_position(estimate)
    gaps = side * (estimate.summary.samples(at) - level.drawn[:, None])
    return nearest_falls(at, gaps, float(np.clip(near, at[0], at[-1]))).clip(-NEVER, NEVER)


def forecast_crossing(estimate: Estimate, level: Level, end: int) -> Crossing | None:
    """Where the curve first gets to a level, going outward from the lower (0) or upper (1) bound.

    Its x, or the far end of its interval, is infinite if that may never happen; on a log axis, it
    is 0 toward the lower bound. There is none if hardly a draw gets there.
    """
    if estimate.domain.offset and not end:
        return None
    summary, outward, bound = estimate.summary, 1 if end else -1, float(end)
    at = every_position(estimate)[::outward]
    at = at[outward * at >= outward * bound]
    way = 1 if estimate.line(np.array(bound)) > level.value else -1
    gaps = way * (summary.estimate(at) - level.value)
    reached = span_at_or_below(Line(outward * at, gaps), 0.0)
    drawn = drawn_positions(estimate, level, way * outward, bound)
    low, high = central_interval(drawn[~np.isnan(drawn)], estimate.options.delta)
    places = np.array([outward * reached[0] if reached else np.nanmedian(drawn), low, high])
    if (outward * places >= NEVER / 2).all():
        return None
    places[0] = outward * max(outward * places[0], outward * bound)
    x, domain = x_at(estimate, places), estimate.domain
    anywhere = (domain.lower, np.inf) if end else (float(x_at(estimate, -NEVER)), domain.upper)
    return Crossing(
        x=float(x[0]),
        x_credible=(float(x.min()), float(x.max())),
        x_interval=anywhere,
        direction=direction_of(estimate, way * outward),
        certain=False,
    )
