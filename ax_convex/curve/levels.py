"""What ``Curve.crossing`` answers, for each way of giving a level."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ax_convex.curve.answers import Crossing
from ax_convex.curve.crossings import (
    NEVER,
    WHOLE_RANGE,
    Level,
    crossing_within,
    crossings_at,
    direction_of,
    drawn_positions,
    forecast_crossing,
    side_of,
    x_at,
)
from ax_convex.curve.plateaus import baseline, not_levelled, plateau_at, still_moving
from ax_convex.data.inputs import Floats, check_number
from ax_convex.data.piecewise import Line, span_at_or_below
from ax_convex.posterior.credible import central_interval, robust_sd
from ax_convex.posterior.draws import Draws

_CLEAR_CHANGE = 2  # two levels must differ by this many SDs for a relative crossing
_NOTABLE_CUT = 0.1  # the share of the draws that cross past a bound, from which that is said
_ADVICE = ("pass beyond='below' to crossing", "pass beyond=True to crossing")
_ENDS_BEYOND: dict[bool | str, tuple[int, ...]] = {
    True: (1,),
    "below": (0,),
    "both": (0, 1),
}


class Found(NamedTuple):
    """Crossings from left to right, their level, and what the user should be warned of."""

    crossings: tuple[Crossing, ...]
    level: Level
    caveats: tuple[str, ...] = ()


def find_crossings(draws: Draws, level: Any, relative: Any, beyond: Any) -> Found:
    """The arguments are those of ``Curve.crossing``, unchecked."""
    level = check_number(level, "level")
    relative = _choice(relative, "relative", ("plateaus", "peak"))
    beyond = _choice(beyond, "beyond", ("below", "both"))
    if not relative:
        return _at_level(draws, Level.exactly(draws, level), beyond)
    if relative is True:
        if beyond or not 0 <= level <= 1:
            raise ValueError(
                "With relative=True the level is a share between 0 and 1, such as 0.9, and is met "
                f"within the bounds; got level={level:g} and beyond={beyond!r}."
            )
        return _between_ends(draws, level)
    if not 0 < level < 1:
        raise ValueError(
            f"With relative={relative!r} the level is a share above 0 and below 1, such as 0.5; "
            f"got {level:g}."
        )
    if relative == "peak":
        return _below_peak(draws, level, beyond)
    return _between_plateaus(draws, level)


def _choice(value: Any, name: str, words: tuple[str, ...]) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value in words:
        return value
    raise ValueError(
        f"{name} must be True or False, {' or '.join(map(repr, words))}; got {value!r}."
    )


def _at_level(draws: Draws, level: Level, beyond: bool | str) -> Found:
    ends = _ENDS_BEYOND.get(beyond, ())
    uncut = [_uncut(draws, level, each, ends) for each in crossings_at(draws, level)]
    within, cuts = tuple(each for each, _ in uncut), [cut for _, cut in uncut if cut]
    if not beyond:
        return Found(within, level, tuple(cuts) if within else (_not_met(draws, level),))
    forecasts = {end: forecast_crossing(draws, level, end) for end in ends}
    possible = {end: each for end, each in forecasts.items() if each}
    likely = {end: each for end, each in possible.items() if not _is_open(draws, each.x)}
    nearest = sorted(possible.items(), key=lambda pair: _distance(draws, *pair))[:1]
    added = likely if within or likely else dict(nearest)
    crossings = tuple(sorted([*within, *added.values()], key=lambda each: each.x))
    caveats = [
        f"The data cannot tell whether the curve ever meets the level {_side(draws, end)}, so "
        "that interval is open-ended. Measure there."
        for end, each in added.items()
        if _is_open(draws, each.x_credible[end]) and beyond is not True  # whose end is then inf
    ]
    return Found(crossings, level, (*cuts, *caveats))


def _uncut(
    draws: Draws, level: Level, crossing: Crossing, ends: tuple[int, ...]
) -> tuple[Crossing, str]:
    """The crossing, with its interval run on past these ends; and a caveat if another cuts it."""
    domain, span, caveat = draws.domain, list(crossing.x_credible), ""
    cut = [end for end, bound in enumerate((domain.lower, domain.upper)) if span[end] == bound]
    if not cut:
        return crossing, caveat
    side = side_of(draws.options, crossing)
    drawn = drawn_positions(draws, level, side, float(domain.to_unit(np.array(crossing.x))))
    whole = x_at(draws, np.array(central_interval(drawn, draws.options.delta))).tolist()
    for end in cut:
        if end in ends:
            span[end] = (min, max)[end](span[end], whole[end])
        elif (past := np.mean(drawn > 1 if end else drawn < 0)) > _NOTABLE_CUT:
            caveat = (
                f"With a chance of {past:.0%} the crossing is {_side(draws, end)}, where its "
                f"interval is cut. For all of it, {_ADVICE[end]}."
            )
    anywhere = open_ended(draws, crossing, [end for end in cut if end in ends])
    return replace(anywhere, x_credible=(span[0], span[1])), caveat


def _distance(draws: Draws, end: int, crossing: Crossing) -> float:
    """From an end to the near side of a forecast's interval."""
    near = np.array(crossing.x_credible[1 - end])
    return np.inf if _is_open(draws, float(near)) else abs(float(draws.domain.to_unit(near)) - end)


def _is_open(draws: Draws, x: float) -> bool:
    return bool(np.isinf(x) or (draws.domain.log and x == 0))


def _side(draws: Draws, end: int) -> str:
    domain = draws.domain
    return (
        f"above the upper bound, {domain.upper:g}"
        if end
        else f"below the lower bound, {domain.lower:g}"
    )


def _not_met(draws: Draws, level: Level) -> str:
    """The warning for a level that is not met, which says on which side it would be."""
    start = f"The curve does not meet {draws.options.sign * level.value:g} within the bounds"
    gaps = np.abs(draws.line.values - level.value)
    ends = sorted((0, 1), key=lambda end: gaps[-end])
    for end in ends:
        ahead = forecast_crossing(draws, level, end)
        if ahead and not _is_open(draws, ahead.x):
            return (
                f"{start}, but is forecast to at x = {ahead.x:.3g}, {_side(draws, end)}. For "
                f"that and its interval, {_ADVICE[end]}."
            )
    end = ends[0]
    if gaps[-end] > gaps.min() + 0.05 * np.ptp(gaps) or (draws.domain.offset and not end):
        nearest = draws.domain.from_unit(draws.line.knots[gaps.argmin()])
        way = "above" if draws.options.sign * (draws.line.values[0] - level.value) > 0 else "below"
        return f"{start}. It stays {way} that level, and comes nearest at x = {nearest:.3g}."
    where = _side(draws, end)
    return f"{start}. If it ever does, that is {where}. For an interval, {_ADVICE[end]}."


def _between_ends(draws: Draws, share: float) -> Found:
    """The crossing at a share of the way from the value at one bound to that at the other.

    If no bounds were given, a group uses its own least and greatest x.
    """
    stretch, pool = WHOLE_RANGE, draws.data.pool
    if not draws.data.bounds_given and pool and len(pool) > 1:
        stretch = float(pool.position[0]), float(pool.position[-1])
    at, weights = np.array(stretch), np.array([1 - share, share])
    ends, drawn, used = draws.line(at), draws.at(at), weights > 0
    value = float(np.clip(weights @ ends, ends.min(), ends.max()))
    level = Level(value, drawn @ weights, lambda edge: float(weights[used] @ edge(at)[used]))
    if abs(ends[1] - ends[0]) > _CLEAR_CHANGE * robust_sd(np.diff(drawn)):
        side = 1 if ends[0] > ends[1] else -1
        if crossing := crossing_within(draws, level, side, stretch):
            return Found((crossing,), level)
    return Found((), level, (_no_shares("at both bounds"),))


def _no_shares(where: str) -> str:
    return (
        f"The curve may be the same {where}, so a share of the way between them means nothing. "
        "Give a level in the units of y, or narrow the bounds."
    )


def _between_plateaus(draws: Draws, share: float) -> Found:
    """The crossing at a share of the way between the plateaus, such as the ED50.

    Its estimate is the median of the draws' crossings, even if that is outside the bounds.
    """
    first, last = baseline(draws), plateau_at(draws, 1)
    drawn = first.drawn + share * (last.drawn - first.drawn)
    level = Level(first.value + share * (last.value - first.value), drawn)
    changes = np.diff(draws.at(np.array(WHOLE_RANGE)))
    if abs(np.median(changes)) <= _CLEAR_CHANGE * robust_sd(changes) or np.isnan(drawn).all():
        return Found((), level, (_no_shares("on both plateaus"),))
    side, line = 1 if np.median(changes) < 0 else -1, draws.line
    reached = span_at_or_below(Line(line.knots, side * line.values), side * level.value)
    places = drawn_positions(draws, level, side, reached[0] if reached else 1.0)
    places = places[~np.isnan(places)]
    low, high = x_at(draws, np.array(central_interval(places, draws.options.delta)))
    crossing = Crossing(
        x=float(x_at(draws, np.median(places))),
        x_credible=(float(low), float(high)),
        x_interval=(float(x_at(draws, -NEVER)), np.inf),
        direction=direction_of(draws.options, side),
    )
    open_ends = [end for end, plateau in enumerate((first, last)) if plateau.open_sides]
    caveats = tuple(not_levelled(draws, end) for end in open_ends)
    return Found((open_ended(draws, crossing, open_ends),), level, caveats)


def open_ended(draws: Draws, crossing: Crossing, ends: list[int]) -> Crossing:
    """The crossing, with its intervals made open-ended toward the given ends (0 or 1)."""
    limits = x_at(draws, np.array([-NEVER, NEVER])).tolist()

    def opened(span: tuple[float, float]) -> tuple[float, float]:
        return limits[0] if 0 in ends else span[0], limits[1] if 1 in ends else span[1]

    return replace(
        crossing, x_credible=opened(crossing.x_credible), x_interval=opened(crossing.x_interval)
    )


def _below_peak(draws: Draws, share: float, beyond: bool | str) -> Found:
    """The crossings at a share of the curve's maximum."""
    options = draws.options
    if options.shape not in ("peak", "concave", "auto"):
        raise ValueError(
            f"relative='peak' needs a curve that has one, and shape={options.shape_name!r} has "
            "none. Fit with shape='peak', or use relative='plateaus' or relative=True."
        )

    def of_peak(values: Floats) -> Floats:
        return np.asarray(share * options.sign * np.max(options.sign * values, axis=-1))

    value = float(of_peak(draws.line.values))
    if options.sign * value <= 0:
        raise ValueError(
            "relative='peak' takes a share of the curve's maximum, which must be above 0. "
            "Subtract the baseline from y, or give a level in the units of y."
        )
    level = Level(value, of_peak(draws.values), lambda edge: float(of_peak(edge.values)))
    found = _at_level(draws, level, beyond)
    tops = (options.sign * draws.values).argmax(axis=1)
    rising = [
        end
        for end, knot in enumerate((0, len(draws.knots) - 1))
        if np.mean(tops == knot) > options.delta / 2 and options.sign in still_moving(draws, end)
    ]
    return Found(
        tuple(open_ended(draws, crossing, rising) for crossing in found.crossings),
        found.level,
        (*found.caveats, *(not_levelled(draws, end) for end in rising)),
    )
