"""Forecasts: how each draw continues past the bounds.

By default its atoms are evaluated there, and its slope is multiplied by a random power of the
distance, so that uncertainty grows. If the curve flattens over a decade of x or more, as a learning
curve does, most draws continue instead as one new power of x. There are no data past the bounds, so
the shape and the limits are imposed on each draw directly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.posterior import priors

DISTANCES = np.append(0, 2.0 ** np.concatenate([np.arange(-8, 6, 0.125), np.arange(6, 31, 0.5)]))
"""Outward from an end, in lengths of the range. A tail is straight between them, and then flat."""
_MIDDLES = (DISTANCES[1:] + DISTANCES[:-1]) / 2
_LAST_STRETCH = 1 / 64
_TINY = 1e-150


def positions_past(end: int) -> Floats:
    """At the ``DISTANCES`` from an end, which is 0 or 1."""
    return 1 + DISTANCES if end else -DISTANCES


class Continuation(NamedTuple):
    """The constraints that the draws obey past the bounds.

    Attributes:
        may_turn: The share of the draws that may turn up, if they are falling at the end.
        span: See ``Domain.span``.
        shown: Whether users see the draws. A convex one must then be convex across the bound too.
    """

    knowledge: Knowledge
    may_turn: float = 1.0
    span: float = 1.0
    shown: bool = True


def continued(knots: Floats, draws: Floats, atoms: Floats, end: int, rules: Continuation) -> Floats:
    """Each draw's change from its value at the end, at the ``DISTANCES``.

    Args:
        atoms: Each draw's sum of atoms there.
    """
    outward, form, limits = 1 if end else -1, rules.knowledge.form, rules.knowledge.limits
    knots, draws = outward * knots[::outward], draws[:, ::outward]
    start, lowest = draws[:, -1:], draws.min(axis=1, keepdims=True)
    random = np.random.default_rng(end)
    drift = random.normal(*priors.DRIFT, start.shape)
    slopes = np.diff(atoms) / np.diff(DISTANCES) * (1 + DISTANCES[1:]) ** drift

    # An atom can be nearly vertical at a bound, so cap the slope by the draw's own steepness.
    last_rise = np.abs(start - interpolate_rows(knots[-1:] - _LAST_STRETCH, knots, draws))
    steepest = (last_rise / _LAST_STRETCH + 4 * np.ptp(draws, axis=1)[:, None]) * (
        1 + DISTANCES[1:]
    )
    slopes = slopes.clip(-steepest, steepest)

    if end and form.convex and rules.span > priors.DECADE[0]:
        new_slopes, chance = _new_power_of_x(knots, draws, rules, random)
        slopes = np.where(random.random(start.shape) < chance, new_slopes, slopes)

    if form.convex:
        if rules.shown:
            # The last piece is so short that rounding can spoil its slope, so try every secant.
            at_end = np.max((start - draws[:, :-1]) / (knots[-1] - knots[:-1]), axis=1)
            slopes[:, 0] = np.maximum(slopes[:, 0], at_end)
        slopes = np.maximum.accumulate(slopes, axis=1)
    elif form.family == "valley":
        risen = (start > lowest) | (np.maximum.accumulate(slopes, axis=1) > 0)
        slopes = np.where(risen, np.maximum(slopes, 0), slopes)
    trend = outward * form.trend + 0 * start
    if form == Form("sigmoid"):
        trend = np.where(start > draws[:, :1], 1, -1)
    keeps_falling = (start <= lowest) & (random.random(start.shape) > rules.may_turn) & (trend == 0)
    trend = np.where(keeps_falling, -1, trend)
    slopes = np.where(trend * slopes < 0, 0, slopes)

    rises = np.cumsum(np.hstack([0 * start, slopes * np.diff(DISTANCES)]), axis=1)
    return (start + rises).clip(np.minimum(limits[0], start), np.maximum(limits[1], start)) - start


def _new_power_of_x(
    knots: Floats, draws: Floats, rules: Continuation, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """For each draw, a power of x that falls as much as it did over its last stretch.

    Returns that power's slopes past the upper bound, and the chance that the draw follows it.
    """
    # 1. How far each draw fell over the stretch before last, the last, and the last's final third.
    zero = 1 / (rules.span - 1)
    last_x, stretch = 1 + zero, min(priors.NEW_POWER_LOG_STRETCH, np.log(rules.span) / 2)
    marks = last_x * np.exp(-stretch * np.array([2, 1, 1 / 3, 0])) - zero
    first, middle, late, final = np.hsplit(interpolate_rows(marks, knots, draws), 4)
    earlier, last, latest = np.maximum([first - middle, middle - final, late - final], _TINY)
    # 2. The exponent's prior is updated by the exponent that the two stretches show.
    seen, usual = (
        (np.log(last / earlier) / stretch).clip(*priors.EXPONENTS_SEEN),
        priors.NEW_EXPONENT,
    )
    doubt = seen.var() + priors.EXPONENT_CHANGE_SD**2
    pull = doubt / (doubt + usual.sd**2)
    exponent = random.normal(seen + pull * (usual.mean - seen), np.sqrt(pull) * usual.sd)
    exponent = np.minimum(exponent, 1)
    if np.isfinite(floor := rules.knowledge.limits[0]):  # it must level off above that
        exponent = np.minimum(
            exponent, -np.log1p(last / np.maximum(final - floor, _TINY)) / stretch
        )
    # 3. A draw that has flattened sooner than its power is less likely to follow it.
    fall, final_fall = (part * exprel(-exponent * part) for part in (stretch, stretch / 3))
    misfit = np.log(latest / last * fall / final_fall)
    chance = priors.NEW_POWER_CHANCE * np.interp(rules.span, priors.DECADE, [0, 1]) * (late > final)
    slopes = -last / fall / last_x * (1 + _MIDDLES / last_x) ** (exponent - 1)
    return slopes, chance * np.exp(-((misfit / priors.NEW_POWER_MISFIT_SD) ** 2) / 2)


def median_rise(rises: Floats, end: int, form: Form) -> Floats:
    """The estimate's change past an end: the median of the draws', since a few of them diverge."""
    outward = form._replace(trend=form.trend if end else -form.trend)
    return outward.minorant(DISTANCES, np.median(rises, axis=0))(DISTANCES)


def straight_rise(line: Line, end: int) -> Floats:
    """The change past an end, of a broken line that goes on as its last piece does."""
    last = [-1, -2] if end else [0, 1]
    return DISTANCES * -np.diff(line.values[last]) / np.abs(np.diff(line.knots[last]))
