"""How the curve goes on past an end of the bounds.

Each draw follows a simple law that is fitted to its last stretch: a power of x with a free level,
or failing that a parabola. The stretch is the longest over which such a law follows the
posterior's mean. No law holds for ever, so each draw's slope and exponent also drift at random.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line
from ax_convex.data.restraints import Restraints
from ax_convex.posterior.groups.atoms import power_law_prior
from ax_convex.posterior.draws import Posterior

DISTANCES = np.append(0, 2.0 ** np.concatenate([np.arange(-8, 6, 0.125), np.arange(6, 31, 0.5)]))
"""Outward from an end, in lengths of the range. A tail is straight between them, and then flat."""

_EXPONENTS = np.concatenate([[-24, -16, -11, -8, -6, -4.5], np.arange(-14, 13) / 4, [3.5, 4]])
_EXPONENTS = np.union1d(_EXPONENTS, np.arange(-19, 10, 2) / 20) + 1e-9  # 0 is the logarithm
_STRETCHES = (31 / 32, 15 / 16, 7 / 8, 3 / 4, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
_PROBES = 12
_RECENCY = 0.5  # the power of x by which later values count more in a law's fit
_FOLLOWS = 2  # the most that a law may be from the mean, in SDs of the posterior
_LEAST_SD = 1e-4  # of the range, for exact data
# Where a stretch hardly tells the exponent, it stays near the usual one.
_USUAL_FALLING, _USUAL_RISING, _EXPONENT_SPREAD = -0.5, 1.0, 0.4
_DRIFT = 0.4  # the SD of the change in an exponent
_SLOPE_DRIFT = 0.2  # the same for the log of the slope
_TURN_ODDS = 0.005  # beforehand, that an error or a loss turns up again as its size grows
_BEND_LASTS = 2  # times the stretch on which a parabola was seen. It then goes straight.
_FURTHEST_ORIGIN = 0.25  # before the lower bound, in lengths of the range

_SHARE_OF_FIRST_GAP = 0.25
_SHORTEST_REACH, _LONGEST_REACH = 1e-6, 0.25
_SLOPE_DOUBT = 0.5  # a slope is told once its SD is this share of its size plus the range


@dataclass(frozen=True)
class Tail:
    """The change from the value at one end, at each of the ``DISTANCES``.

    Attributes:
        rise: Of the estimate.
        rises: Of each draw, in rows.
    """

    rise: Floats
    rises: Floats


class _Laws(NamedTuple):
    """For each of several curves, its outward slope at the end and how that changes.

    Attributes:
        bend: Half the second derivative, if the law is a parabola, and otherwise 0.
        misfit: Its greatest distance from the curve, in SDs.
    """

    slope: Floats
    exponent: Floats
    bend: Floats
    misfit: Floats
    stretch: float = 1.0


def _falls_over_decades(posterior: Posterior, restraints: Restraints, position: Floats) -> bool:
    mean, span = posterior.centre.values, restraints.span
    return bool(mean[0] > mean[-1] and (power_law_prior(position, span) or _ladder(position, span)))


def _ladder(position: Floats, span: float) -> bool:
    """Whether x grows by factors, as 16, 32, 64 do. That marks a size, however few the rungs."""
    x = np.unique(1 + (min(span, 1e100) - 1) * position)
    if len(x) < 3:
        return False
    in_logs, in_x = (gaps.std() / gaps.mean() for gaps in (np.diff(np.log(x)), np.diff(x)))
    return bool(in_logs < in_x / 2)


def _kept_positive(posterior: Posterior, restraints: Restraints) -> Restraints:
    """Such a curve is an error, a loss or a time, unless it is already below zero."""
    if restraints.floor > -np.inf or posterior.centre.values.min() <= 0:
        return restraints
    return replace(restraints, floor=0.0)


def levelled(posterior: Posterior, restraints: Restraints, position: Floats) -> Posterior:
    """A curve that falls over decades of x is unlikely to turn up again, unless the data say so.

    Noise alone turns up many draws in the long last gap, and a convex draw cannot turn back. So
    they stay at their least value instead, but for the share that the odds of a turn allow.
    """
    form, mean, draws = restraints.form, posterior.centre.values, posterior.draws
    open_to_it = form.convex and not form.trend and not len(restraints.position)
    if not (open_to_it and _falls_over_decades(posterior, restraints, position)):
        return posterior
    turned = np.mean(np.diff(posterior.at(np.array([posterior.knots[mean.argmin()], 1.0]))) > 0)
    if turned == 1 or posterior.unloosened is not None:
        return posterior
    chance = _TURN_ODDS * turned / (_TURN_ODDS * turned + 1 - turned)
    free = np.diff(np.floor(chance * np.arange(len(draws) + 1))) > 0  # that share, evenly spread
    draws = np.where(free[:, None], draws, np.minimum.accumulate(draws, axis=1))
    return Posterior.of(posterior.knots, draws, restraints, posterior.noise)


def reach_of(posterior: Posterior, position: Floats, end: int) -> float:
    """The least distance from ``end``, 0 or 1, over which the data tell the slope.

    A convex curve can be all but vertical at an end, so its last piece is no guide.
    """
    distances = np.unique(np.abs(np.append(position, [0.0, 1.0]) - end))
    reach = max(_SHARE_OF_FIRST_GAP * distances[1], _SHORTEST_REACH)
    height = float(np.ptp(posterior.centre.values) + posterior.errors.std(axis=0).mean())
    while 2 * reach <= _LONGEST_REACH:
        slopes = _outward_slopes(posterior, end, reach)
        if slopes.std() <= _SLOPE_DOUBT * (abs(slopes.mean()) + height):
            break
        reach *= 2
    return reach


def _outward_slopes(posterior: Posterior, end: int, reach: float) -> Floats:
    return -np.diff(posterior.shaped_at(np.array([end, abs(end - reach)])), axis=1)[:, 0] / reach


def tail_of(posterior: Posterior, restraints: Restraints, position: Floats, end: int) -> Tail:
    """Past ``end``, 0 or 1, given the positions of the data."""
    if end and _falls_over_decades(posterior, restraints, position):
        restraints = _kept_positive(posterior, restraints)
    origin = 1 + (
        min(1 / (restraints.span - 1), _FURTHEST_ORIGIN) if end and restraints.span > 1 else 0
    )
    outward_trend = restraints.trend if end else -restraints.trend
    may_turn = outward_trend >= 0 and restraints.form.family != "sigmoid"
    laws = _last_laws(posterior, end, origin, may_turn)

    random = np.random.default_rng(end)
    drift, gain = random.standard_normal((2, len(laws.slope)))
    slope, exponent = laws.slope * np.exp(_SLOPE_DRIFT * gain), laws.exponent + _DRIFT * drift
    if outward_trend:
        slope = outward_trend * np.maximum(outward_trend * slope, 0)
    start = posterior.shaped_at(np.array([float(end)]))
    limits = np.minimum(restraints.limits[0], start), restraints.limits[1]
    exponent = _allowed_exponent(exponent, slope * origin, start[:, 0], restraints)
    powers = origin * _power(1 + DISTANCES / origin, exponent[:, None])
    bent = np.minimum(DISTANCES, _BEND_LASTS * laws.stretch)
    rises = np.where(
        laws.bend[:, None] > 0,
        slope[:, None] * DISTANCES + laws.bend[:, None] * bent * (2 * DISTANCES - bent),
        slope[:, None] * powers,
    )
    rises = (start + rises).clip(*limits) - start
    # A few draws run away, so the estimate is their median.
    deepest = min(restraints.limits[0] - posterior.centre.values[-end], 0)
    rise = restraints.form._replace(trend=outward_trend).minorant(
        DISTANCES, np.maximum(np.median(rises, axis=0), deepest)
    )
    if restraints.form.convex:  # a draw that has bent up at the last cannot bend back
        rises = np.maximum(
            rises,
            _outward_slopes(posterior, end, reach_of(posterior, position, end))[:, None]
            * DISTANCES,
        )
    return Tail(rise(DISTANCES), (start + rises).clip(*limits) - start)


def straight_tail(line: Line, end: int) -> Floats:
    """The rise of a broken line that goes on as its last piece does."""
    last = [-1, -2] if end else [0, 1]
    return DISTANCES * -np.diff(line.values[last]) / np.abs(np.diff(line.knots[last]))


def _power(ratio: Floats, exponent: Floats) -> Floats:
    """It is 0 at a ratio of 1, with a slope of 1 there."""
    return np.expm1(exponent * np.log(ratio)) / exponent


def _last_laws(posterior: Posterior, end: int, origin: float, may_turn: bool) -> _Laws:
    least_sd = _LEAST_SD * np.ptp(posterior.shaped_draws) + 1e-150
    for stretch in _STRETCHES:
        ratio = np.geomspace(1 - stretch / origin, 1, _PROBES)
        draws = posterior.shaped_at(np.abs(end - origin * (1 - ratio)))
        weight = 1 / np.maximum(draws.std(axis=0), least_sd)
        for fit in (_power_laws, _parabolas)[: 1 + may_turn]:
            law = fit(draws.mean(axis=0)[None], weight, ratio, origin)
            if law.misfit[0] < _FOLLOWS:
                return fit(draws, weight * ratio**_RECENCY, ratio, origin)._replace(stretch=stretch)
    return _power_laws(draws, weight, ratio, origin)


def _whitened(rows: Floats, weight: Floats) -> Floats:
    """For least squares with a free level."""
    return weight * (rows - np.average(rows, axis=1, weights=weight**2, keepdims=True))


def _power_laws(curves: Floats, weight: Floats, ratio: Floats, origin: float) -> _Laws:
    seen = _whitened(curves, weight)
    terms = _whitened(origin * _power(ratio, _EXPONENTS[:, None]), weight)
    lengths = np.linalg.norm(terms, axis=1)
    overlaps = seen @ (terms / lengths[:, None]).T
    usual = np.where(overlaps > 0, _USUAL_RISING, _USUAL_FALLING)
    best = np.argmax(overlaps**2 - ((_EXPONENTS - usual) / _EXPONENT_SPREAD) ** 2, axis=1)
    slope = overlaps[np.arange(len(best)), best] / lengths[best]
    misfit = np.abs(seen - slope[:, None] * terms[best]).max(axis=1)
    return _Laws(slope, _EXPONENTS[best], 0 * slope, misfit)


def _parabolas(curves: Floats, weight: Floats, ratio: Floats, origin: float) -> _Laws:
    distance = origin * (ratio - 1)
    seen, terms = _whitened(curves, weight), _whitened(np.array([distance, distance**2]), weight)
    found = (seen @ np.linalg.pinv(terms)).clip([-np.inf, 0])
    return _Laws(
        found[:, 0], np.ones(len(found)), found[:, 1], np.abs(seen - found @ terms).max(axis=1)
    )


def _allowed_exponent(
    exponent: Floats, scale: Floats, start: Floats, restraints: Restraints
) -> Floats:
    """One that keeps the form, and whose whole change, ``-scale / exponent``, fits the range."""
    falls, convex = scale < 0, restraints.form.convex
    exponent = np.where(falls | (not convex), np.minimum(exponent, 1), np.maximum(exponent, 1))
    room = np.where(
        falls, start - restraints.floor, np.inf if convex else restraints.ceiling - start
    )
    most = np.maximum(-np.abs(scale) / np.maximum(room, 1e-150), _EXPONENTS[0]) - 1e-9
    return np.where(np.isfinite(room), np.minimum(exponent, most), exponent)
