"""Where the curve meets a level, within the bounds or past them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ax_convex.curve.answers import Crossing, Span, credible_span
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Edge, Line, span_at_or_below
from ax_convex.posterior.credible import central_interval
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.forecast import DISTANCES
from ax_convex.posterior.functionals import Meetings, falling_places, nearest_falls

WHOLE_RANGE = (0.0, 1.0)
NEVER = DISTANCES[-1]
"""A position this far from the bounds stands for infinity."""


class Level(NamedTuple):
    """A level of the convex form, which may itself be uncertain.

    Attributes:
        drawn: In each free draw, or one for all. It is NaN for a draw that has none.
        of_curve: Gives it for an edge of the certified band. None if that bounds nothing.
    """

    value: float
    drawn: Floats
    of_curve: Callable[[Edge], float] | None = None

    @classmethod
    def exactly(cls, draws: Draws, y: float) -> Level:
        level = draws.options.sign * y
        return cls(level, np.array([level]), lambda _: level)


def crossings_at(draws: Draws, level: Level) -> tuple[Crossing, ...]:
    """The crossings within the bounds, from left to right."""
    parts = [(side, WHOLE_RANGE) for side in (1, -1) if side != draws.options.trend]
    if draws.options.form.family == "auto":
        parts = _stretches(draws, level.value) or parts
    found = [crossing_within(draws, level, side, stretch) for side, stretch in parts]
    return tuple({crossing.x: crossing for crossing in found[::-1] if crossing}.values())[::-1]


def _stretches(draws: Draws, level: float) -> list[tuple[int, Span]]:
    """Each time the estimate passes the level: 1 if it falls, and the stretch around that."""
    knots, gaps = draws.line.knots, draws.line.values - level
    runs = np.split(np.arange(len(knots)), np.flatnonzero(np.diff(gaps > 0)) + 1)
    turns = [run[np.abs(gaps[run]).argmax()] for run in runs]
    borders = [0.0, *knots[turns[1:-1]].tolist(), 1.0]
    return [
        (1 if gaps[turn] > 0 else -1, (borders[index], borders[index + 1]))
        for index, turn in enumerate(turns[:-1])
    ]


def falling_position(line: Line, level: float, side: int, knots: Floats) -> float | None:
    """Where the line on these knots first falls to the level, from the left (or the right, -1)."""
    line = seen_from(Line(knots, line(knots)), side)
    reached = span_at_or_below(line, level)
    return None if reached is None or line.values[0] < level else side * reached[0]


def _drawn_within(draws: Draws, level: Level, side: int, stretch: Span) -> Meetings:
    """Where each free draw falls to the level. One that never does counts as at the far end.

    The exception is a valley that dips below the level, whose other draws count at their lowest.
    """
    knots = np.unique(draws.knots.clip(*stretch))
    values = draws.values if stretch == WHOLE_RANGE else draws.at(knots)
    gaps, far_end = values - level.drawn[:, None], knots[::side][-1]
    places, crosses = falling_places(knots, gaps, 0.0, side)
    if not draws.line(knots).min() <= level.value < draws.line(far_end):
        places = np.where(gaps.min(axis=1) > 0, far_end, places)
    return Meetings(places, crosses)


def crossing_within(draws: Draws, level: Level, side: int, stretch: Span) -> Crossing | None:
    """The crossing at ``falling_position``, with its intervals, or None if there is none.

    If the estimate never meets the level but most draws do, it is at the median of theirs.
    """
    own_knots = np.unique(draws.line.knots.clip(*stretch))
    position = falling_position(draws.line, level.value, side, own_knots)
    if position is None and np.ptp(np.sign(draws.line.values - level.value)):
        return None
    places, crosses = _drawn_within(draws, level, side, stretch)
    if position is None and crosses.mean() <= 0.5:
        return None
    position = float(np.median(places)) if position is None else position
    span = credible_span(places, position, draws.options.delta)
    x, low, high = draws.domain.from_unit(np.array([position, *span])).tolist()
    bounds, direction = (draws.domain.lower, draws.domain.upper), direction_of(draws.options, side)
    return Crossing(x=x, x_credible=(low, high), x_interval=bounds, direction=direction)


def direction_of(options: Options, side: int) -> str:
    """The direction of the user's curve, where its convex form falls (1) or rises (-1)."""
    return "decreasing" if side == options.sign else "increasing"


def side_of(options: Options, crossing: Crossing) -> int:
    """The inverse of that."""
    return 1 if crossing.direction == direction_of(options, 1) else -1


def seen_from(path: Line, side: int) -> Line:
    """The path as it is (side 1), or mirrored (side -1)."""
    return Line(side * path.knots[::side], path.values[::side])


def x_at(draws: Draws, position: Floats | float) -> Floats:
    """The x at a position, which is infinite if the position stands for infinity."""
    position = np.where(np.abs(position) < NEVER / 2, position, np.copysign(np.inf, position))
    return draws.domain.past_the_bounds(position)


def every_position(draws: Draws) -> Floats:
    """The posterior's knots, and those of both forecasts."""
    below = np.empty(0) if draws.domain.offset else -DISTANCES[:0:-1]
    return np.concatenate([below, draws.knots, 1 + DISTANCES[1:]])


def drawn_positions(draws: Draws, level: Level, side: int, near: float) -> Floats:
    """For each free draw, its crossing that is nearest to a position, within the bounds or not."""
    at = every_position(draws)
    gaps = side * (draws.at(at) - level.drawn[:, None])
    return nearest_falls(at, gaps, float(np.clip(near, at[0], at[-1]))).clip(-NEVER, NEVER)


def forecast_crossing(draws: Draws, level: Level, end: int) -> Crossing | None:
    """Where the curve first gets to a level, going outward from the lower (0) or upper (1) bound.

    Its x, or the far end of its interval, is infinite if that may never happen; on a log axis, it
    is 0 toward the lower bound. There is none if hardly a draw gets there.
    """
    if draws.domain.offset and not end:
        return None
    outward, bound = 1 if end else -1, float(end)
    at = every_position(draws)[::outward]
    at = at[outward * at >= outward * bound]
    way = 1 if draws.line(np.array(bound)) > level.value else -1
    gaps = way * (draws.spread.estimate(at) - level.value)
    reached = span_at_or_below(Line(outward * at, gaps), 0.0)
    drawn = drawn_positions(draws, level, way * outward, bound)
    low, high = central_interval(drawn[~np.isnan(drawn)], draws.options.delta)
    places = np.array([outward * reached[0] if reached else np.nanmedian(drawn), low, high])
    if (outward * places >= NEVER / 2).all():
        return None
    places[0] = outward * max(outward * places[0], outward * bound)
    x, domain = x_at(draws, places), draws.domain
    anywhere = (domain.lower, np.inf) if end else (float(x_at(draws, -NEVER)), domain.upper)
    return Crossing(
        x=float(x[0]),
        x_credible=(float(x.min()), float(x.max())),
        x_interval=anywhere,
        direction=direction_of(draws.options, way * outward),
    )
