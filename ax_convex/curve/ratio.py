"""One group's crossing over another's, as for a relative potency."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ax_convex.curve.answers import Crossing, Quantity
from ax_convex.curve.crossings import drawn_positions, side_of, x_at
from ax_convex.curve.curve import draws_of
from ax_convex.curve.difference import JointDraws
from ax_convex.curve.levels import find_crossings
from ax_convex.data.inputs import Floats, warn
from ax_convex.posterior.credible import central_interval

_FURTHEST = 1e100  # an x or a ratio beyond this, or below its inverse, stands for infinity or 0


class _Term(NamedTuple):
    """The numerator or the denominator, with the log of its x in each joint draw."""

    crossing: Crossing
    logs: Floats
    caveats: list[str]


def _term(group: Any, joint: JointDraws, level: Any, relative: Any) -> _Term:
    draws = draws_of(joint.curve)
    found = find_crossings(draws, level, relative, beyond=False)
    if len(found.crossings) != 1:
        advice = " ".join(found.caveats) or "Choose a level that it meets once."
        raise ValueError(
            f"A ratio needs exactly one crossing in each group, and group {group!r} has "
            f"{len(found.crossings)}. {advice}"
        )
    (crossing,) = found.crossings
    if not 0 < crossing.x < np.inf:
        raise ValueError(
            f"A ratio needs positive x, and group {group!r} crosses at {crossing.x:g}. If x is a "
            "log dose, fit the dose itself with convex_in='log_x'."
        )
    side = side_of(draws.options, crossing)
    near = float(draws.domain.to_unit(np.array(crossing.x)))
    places = drawn_positions(draws, found.level, side, near)[joint.rows]
    x = np.where(np.isnan(places), np.nan, x_at(draws, places))
    caveats = [f"Group {group!r}: {caveat}" for caveat in found.caveats]
    return _Term(crossing, np.log(x.clip(1 / _FURTHEST, _FURTHEST)), caveats)


def ratio_of(groups: list[tuple[Any, JointDraws]], level: Any, relative: Any) -> Quantity:
    """The ratio of two groups' crossings. Each group comes as its label and its draws."""
    top, bottom = (_term(group, joint, level, relative) for group, joint in groups)
    value, logs = top.crossing.x / bottom.crossing.x, top.logs - bottom.logs
    logs, delta = logs[~np.isnan(logs)], draws_of(groups[0][1].curve).options.delta
    low, high = central_interval(logs, delta) if len(logs) else (-np.inf, np.inf)
    (least_top, most_top), (least_bottom, most_bottom) = (
        term.crossing.x_credible for term in (top, bottom)
    )
    caveats, far = top.caveats + bottom.caveats, np.log(_FURTHEST) / 2
    open_below = low < -far or bool(caveats and (least_top <= 0 or np.isinf(most_bottom)))
    open_above = high > far or bool(caveats and (least_bottom <= 0 or np.isinf(most_top)))
    if open_below or open_above:
        warn(
            " ".join(caveats) or "A group may never meet the level, so the interval is open-ended."
        )
    credible = (
        0.0 if open_below else min(float(np.exp(low)), value),
        np.inf if open_above else max(float(np.exp(high)), value),
    )
    return Quantity(value=value, credible=credible, interval=(0.0, np.inf))
