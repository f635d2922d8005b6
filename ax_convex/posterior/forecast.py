"""Forecasts: how each draw continues past the bounds.

Its atoms are evaluated there, and its slope is multiplied by a random power of the distance, so
that uncertainty grows. There are no data past the bounds, so the shape and the limits are imposed
on each draw directly.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.posterior import priors

DISTANCES = np.append(0, 2.0 ** np.concatenate([np.arange(-8, 6, 0.125), np.arange(6, 31, 0.5)]))
"""Outward from an end, in lengths of the range. A tail is straight between them, and then flat."""
_LAST_STRETCH = 1 / 64
_STEEPENING = (1 + DISTANCES[1:]) * np.exp(np.minimum(10 * DISTANCES[1:], 5))
# The grid on which ``_damped`` solves for its power, in steps of 0.05.
_DAMPINGS = (1 + DISTANCES[1:]) ** -np.linspace(0, 4, 81)[:, None]


def positions_past(end: int) -> Floats:
    """At the ``DISTANCES`` from an end, which is 0 or 1."""
    return 1 + DISTANCES if end else -DISTANCES


def outward(at: Floats) -> Iterator[tuple[int, Mask, Floats]]:
    """Each end that some positions lie past, with which they are, and how far past."""
    for end, distance in enumerate((-at, at - 1)):
        if (past := distance > 0).any():
            yield end, past, np.minimum(distance[past], DISTANCES[-1])


class Continuation(NamedTuple):
    """The constraints that the draws obey past the bounds.

    Attributes:
        decade: From 0 to 1, how far x grows by factors. A falling convex curve then seldom
            turns, and mostly levels off.
        shown: Whether users see the draws. A convex one must then be convex across the bound too.
    """

    knowledge: Knowledge
    decade: float = 0.0
    shown: bool = True
    drift_sd: float = priors.DRIFT_SD


def continued(knots: Floats, draws: Floats, atoms: Floats, end: int, rules: Continuation) -> Floats:
    """Each draw's change from its value at the end, at the ``DISTANCES``.

    Args:
        atoms: Each draw's sum of atoms there.
    """
    way, form, limits = 1 if end else -1, rules.knowledge.form, rules.knowledge.limits
    knots, draws = way * knots[::way], draws[:, ::way]
    start, lowest = draws[:, -1:], draws.min(axis=1, keepdims=True)
    random = np.random.default_rng(end)
    z = random.standard_normal(start.shape)
    drift = rules.drift_sd * z * abs(z)
    slopes = np.diff(atoms) / np.diff(DISTANCES) * (1 + DISTANCES[1:]) ** drift

    # An atom can be nearly vertical at a bound. So a slope may outgrow the draw's own steepness no
    # faster than an exponential does.
    last_rise = np.abs(start - interpolate_rows(knots[-1:] - _LAST_STRETCH, knots, draws))
    steepest = (last_rise / _LAST_STRETCH + 4 * np.ptp(draws, axis=1)[:, None]) * _STEEPENING
    slopes = slopes.clip(-steepest, steepest)

    if form.convex:
        if rules.shown:
            # The last piece is so short that rounding can spoil its slope, so try every secant.
            at_end = np.max((start - draws[:, :-1]) / (knots[-1] - knots[:-1]), axis=1)
            slopes[:, 0] = np.maximum(slopes[:, 0], at_end)
        slopes = np.maximum.accumulate(slopes, axis=1)
    elif form.family == "valley":
        risen = (start > lowest) | (np.maximum.accumulate(slopes, axis=1) > 0)
        slopes = np.where(risen, np.maximum(slopes, 0), slopes)
    trend = way * form.trend + 0 * start
    if form == Form("sigmoid"):
        trend = np.where(start > draws[:, :1], 1, -1)
    may_turn = priors.TURN_OVER_DECADES ** (rules.decade * form.convex)
    keeps_falling = (start <= lowest) & (random.random(start.shape) > may_turn) & (trend == 0)
    trend = np.where(keeps_falling, -1, trend)
    slopes = np.where(trend * slopes < 0, 0, slopes)
    if end and form.convex and rules.decade:
        room = start - limits[0] if np.isfinite(limits[0]) else _likely_room(draws, slopes)
        levels_off = random.random(start.shape) < priors.LEVELS_OFF_OVER_DECADES * rules.decade
        slopes = _damped(slopes, np.where(levels_off, room, np.inf))

    rises = np.cumsum(np.hstack([0 * start, slopes * np.diff(DISTANCES)]), axis=1)
    return (start + rises).clip(np.minimum(limits[0], start), np.maximum(limits[1], start)) - start


def _likely_room(draws: Floats, slopes: Floats) -> Floats:
    """How much further each draw may fall: a share of its fall so far, or more if data are sure."""
    near = DISTANCES[1:] <= 1
    low, middle, high = np.quantile(slopes[:, near] @ np.diff(DISTANCES)[near], [0.16, 0.5, 0.84])
    precision = (2 * middle / max(high - low, 1e-100)) ** 2
    share = priors.REMAINING_FALL * (1 + precision / priors.LEVELLING_PRECISION)
    return np.asarray(share * np.ptp(draws, axis=1, keepdims=True))


def _damped(slopes: Floats, room: Floats) -> Floats:
    """Damp each draw's fall by the least power of the distance that keeps it within its room."""
    falls = -(np.minimum(slopes, 0) * np.diff(DISTANCES)) @ _DAMPINGS[:-1].T
    return np.maximum(slopes, slopes * _DAMPINGS[np.sum(falls > room, axis=1)])


def median_rise(rises: Floats, end: int, form: Form) -> Floats:
    """The estimate's change past an end: the median of the draws', since a few of them diverge."""
    seen = form._replace(trend=form.trend if end else -form.trend)
    return seen.minorant(DISTANCES, np.median(rises, axis=0))(DISTANCES)


def straight_rise(line: Line, end: int) -> Floats:
    """The change past an end, of a broken line that goes on as its last piece does."""
    last = [-1, -2] if end else [0, 1]
    return DISTANCES * -np.diff(line.values[last]) / np.abs(np.diff(line.knots[last]))
