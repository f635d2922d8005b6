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
    x_at,
)
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.plateaus import baseline, not_levelled, plateau_at, still_moving
from ax_convex.data.inputs import Floats, check_number
from ax_convex.data.piecewise import Line, span_at_or_below
from ax_convex.posterior.credible import central_interval, robust_sd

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


def find_crossings(estimate: Estimate, level: Any, relative: Any, beyond: Any) -> Found:
    """The arguments are those of ``Curve.crossing``, unchecked."""
    level = check_number(level, "level")
    relative = _choice(relative, "relative", ("plateaus", "peak"))
    beyond = _choice(beyond, "beyond", ("below", "both"))
    if not relative:
        return _at_level(estimate, Level.exactly(estimate, level), beyond)
    if relative is True:
        if beyond or not 0 <= level <= 1:
            raise ValueError(
                "With relative=True the level is a share between 0 and 1, such as 0.9, and is met "
                f"within the bounds; got level={level:g} and beyond={beyond!r}."
            )
        return _between_ends(estimate, level)
    if not 0 < level < 1:
        raise ValueError(
            f"With relative={relative!r} the level is a share above 0 and below 1, such as 0.5; "
            f"got {level:g}."
        )
    if relative == "peak":
        return _below_peak(estimate, level, beyond)
    return _between_plateaus(estimate, level)


def _choice(value: Any, name: str, words: tuple[str, ...]) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value in words:
        return value
    raise ValueError(
        f"{name} must be True or False, {' or '.join(map(repr, words))}; got {value!r}."
    )


def _at_level(estimate: Estimate, level: Level, beyond: bool | str) -> Found:
    ends = _ENDS_BEYOND.get(beyond, ())
    uncut = [_uncut(estimate, level, each, ends) for each in crossings_at(estimate, level)]
    within, cuts = tuple(each for each, _ in uncut), [cut for _, cut in uncut if cut]
    if not beyond:
        return Found(within, level, tuple(cuts) if within else (_not_met(estimate, level),))
    forecasts = {end: forecast_crossing(estimate, level, end) for end in ends}
    possible = {end: each for end, each in forecasts.items() if each}
    likely = {end: each for end, each in possible.items() if not _is_open(estimate, each.x)}
    nearest = sorted(possible.items(), key=lambda pair: _distance(estimate, *pair))[:1]
    added = likely if within or likely else dict(nearest)
    crossings = tuple(sorted([*within, *added.values()], key=lambda each: each.x))
    caveats = [
        f"The data cannot tell whether the curve ever meets the level {_side(estimate, end)}, so "
        "that interval is open-ended. Measure there."
        for end, each in added.items()
        if _is_open(estimate, each.x_credible[end]) and beyond is not True  # which never warned
    ]
    return Found(crossings, level, (*cuts, *caveats))


def _uncut(
    estimate: Estimate, level: Level, crossing: Crossing, ends: tuple[int, ...]
) -> tuple[Crossing, str]:
    """The crossing, with its interval run on past these ends; and a caveat if another cuts it."""
    domain, span, caveat = estimate.domain, list(crossing.x_credible), ""
    cut = [end for end, bound in enumerate((domain.lower, domain.upper)) if span[end] == bound]
    if not cut:
        return crossing, caveat
    side = 1 if crossing.direction == direction_of(estimate, 1) else -1
    drawn = drawn_positions(estimate, level, side, float(domain.to_unit(np.array(crossing.x))))
    whole = x_at(estimate, np.array(central_interval(drawn, estimate.options.delta))).tolist()
    for end in cut:
        if end in ends:
            span[end] = (min, max)[end](span[end], whole[end])
        elif (past := np.mean(drawn > 1 if end else drawn < 0)) > _NOTABLE_CUT:
            caveat = (
                f"With a chance of {past:.0%} the crossing is {_side(estimate, end)}, where its "
                f"interval is cut. For all of it, {_ADVICE[end]}."
            )
    anywhere = open_ended(estimate, crossing, [end for end in cut if end in ends])
    return replace(anywhere, x_credible=(span[0], span[1])), caveat


def _distance(estimate: Estimate, end: int, crossing: Crossing) -> float:
    """From an end to the near side of a forecast's interval."""
    near = np.array(crossing.x_credible[1 - end])
    return (
        np.inf
        if _is_open(estimate, float(near))
        else abs(float(estimate.domain.to_unit(near)) - end)
    )


def _is_open(estimate: Estimate, x: float) -> bool:
    return bool(np.isinf(x) or (estimate.domain.log and x == 0))


def _side(estimate: Estimate, end: int) -> str:
    domain = estimate.domain
    return (
        f"above the upper bound, {domain.upper:g}"
        if end
        else f"below the lower bound, {domain.lower:g}"
    )


def _not_met(estimate: Estimate, level: Level) -> str:
    """The warning for a level that is not met, which says on which side it would be."""
    start = f"The curve does not meet {estimate.options.sign * level.value:g} within the bounds"
    gaps = np.abs(estimate.line.values - level.value)
    ends = sorted((0, 1), key=lambda end: gaps[-end])
    for end in ends:
        ahead = forecast_crossing(estimate, level, end)
        if ahead and not _is_open(estimate, ahead.x):
            return (
                f"{start}, but is forecast to at x = {ahead.x:.3g}, {_side(estimate, end)}. For "
                f"that and its interval, {_ADVICE[end]}."
            )
    end = ends[0]
    if gaps[-end] > gaps.min() + 0.05 * np.ptp(gaps) or (estimate.domain.offset and not end):
        nearest = estimate.domain.from_unit(estimate.line.knots[gaps.argmin()])
        way = (
            "above"
            if estimate.options.sign * (estimate.line.values[0] - level.value) > 0
            else "below"
        )
        return f"{start}. It stays {way} that level, and comes nearest at x = {nearest:.3g}."
    where = _side(estimate, end)
    return f"{start}. If it ever does, that is {where}. For an interval, {_ADVICE[end]}."


def _between_ends(estimate: Estimate, share: float) -> Found:
    """The crossing at a share of the way from the value at one bound to that at the other.

    If no bounds were given, a group uses its own least and greatest x.
    """
    stretch, pool = WHOLE_RANGE, estimate.pool
    if not estimate.dataset.bounds_given and pool and len(pool) > 1:
        stretch = float(pool.position[0]), float(pool.position[-1])
    at, weights, band = np.array(stretch), np.array([1 - share, share]), estimate.band
    ends, drawn, used = estimate.line(at), estimate.posterior.at(at), weights > 0
    low, high = (float(weights[used] @ edge(at)[used]) for edge in (band.lower, band.upper))
    level = Level(
        float(np.clip(weights @ ends, ends.min(), ends.max())), drawn @ weights, (low, high)
    )
    if abs(ends[1] - ends[0]) > _CLEAR_CHANGE * robust_sd(np.diff(drawn)):
        side = 1 if ends[0] > ends[1] else -1
        if crossing := crossing_within(estimate, level, side, stretch):
            return Found((crossing,), level)
    return Found((), level, (_no_shares("at both bounds"),))


def _no_shares(where: str) -> str:
    return (
        f"The curve may be the same {where}, so a share of the way between them means nothing. "
        "Give a level in the units of y, or narrow the bounds."
    )


def _between_plateaus(estimate: Estimate, share: float) -> Found:
    """The crossing at a share of the way between the plateaus, such as the ED50.

    Its estimate is the median of the draws' crossings, even if that is outside the bounds.
    """
    first, last = baseline(estimate), plateau_at(estimate, 1)
    drawn = first.drawn + share * (last.drawn - first.drawn)
    level = Level(first.value + share * (last.value - first.value), drawn, (-np.inf, np.inf))
    changes = np.diff(estimate.posterior.at(np.array(WHOLE_RANGE)))
    if abs(np.median(changes)) <= _CLEAR_CHANGE * robust_sd(changes) or np.isnan(drawn).all():
        return Found((), level, (_no_shares("on both plateaus"),))
    side, line = 1 if np.median(changes) < 0 else -1, estimate.line
    reached = span_at_or_below(Line(line.knots, side * line.values), side * level.value)
    places = drawn_positions(estimate, level, side, reached[0] if reached else 1.0)
    places = places[~np.isnan(places)]
    low, high = x_at(estimate, np.array(central_interval(places, estimate.options.delta)))
    crossing = Crossing(
        x=float(x_at(estimate, np.median(places))),
        x_credible=(float(low), float(high)),
        x_interval=(float(x_at(estimate, -NEVER)), np.inf),
        direction=direction_of(estimate, side),
        certain=False,
    )
    open_ends = [end for end, plateau in enumerate((first, last)) if plateau.open_sides]
    caveats = tuple(not_levelled(estimate, end) for end in open_ends)
    return Found((open_ended(estimate, crossing, open_ends),), level, caveats)


def open_ended(estimate: Estimate, crossing: Crossing, ends: list[int]) -> Crossing:
    """The crossing, with its intervals made open-ended toward the given ends (0 or 1)."""
    limits = x_at(estimate, np.array([-NEVER, NEVER])).tolist()

    def opened(span: tuple[float, float]) -> tuple[float, float]:
        return limits[0] if 0 in ends else span[0], limits[1] if 1 in ends else span[1]

    return replace(
        crossing, x_credible=opened(crossing.x_credible), x_interval=opened(crossing.x_interval)
    )


def _below_peak(estimate: Estimate, share: float, beyond: bool | str) -> Found:
    """The crossings at a share of the curve's maximum."""
    options, band = estimate.options, estimate.band
    if options.shape not in ("peak", "concave", "auto"):
        raise ValueError(
            f"relative='peak' needs a curve that has one, and shape={options.shape_name!r} has "
            "none. Fit with shape='peak', or use relative='plateaus' or relative=True."
        )

    def of_peak(values: Floats) -> Floats:
        return np.asarray(share * options.sign * np.max(options.sign * values, axis=-1))

    value = float(of_peak(estimate.line.values))
    if options.sign * value <= 0:
        raise ValueError(
            "relative='peak' takes a share of the curve's maximum, which must be above 0. "
            "Subtract the baseline from y, or give a level in the units of y."
        )
    limits = float(of_peak(band.lower.values)), float(of_peak(band.upper.values))
    found = _at_level(estimate, Level(value, of_peak(estimate.posterior.draws), limits), beyond)
    tops = (options.sign * estimate.posterior.draws).argmax(axis=1)
    rising = [
        end
        for end, knot in enumerate((0, len(estimate.posterior.knots) - 1))
        if np.mean(tops == knot) > options.delta / 2 and options.sign in still_moving(estimate, end)
    ]
    return Found(
        tuple(open_ended(estimate, crossing, rising) for crossing in found.crossings),
        found.level,
        (*found.caveats, *(not_levelled(estimate, end) for end in rising)),
    )
