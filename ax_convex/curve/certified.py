"""Each answer's certified interval, from the band. ``docs/guarantee.md`` has the proofs.

Each function takes an answer that the draws gave, and returns it with that interval.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ax_convex.curve.answers import Answer, Crossing, Optimum, Quantity, Span, signed
from ax_convex.curve.calculus import piece_weights
from ax_convex.curve.certificate import Certificate
from ax_convex.curve.crossings import Level, seen_from, side_of
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Edge, Line, span_at_or_below

_ENDS = np.array([0.0, 1.0])
_FINE = np.linspace(0, 1, 1025)  # on a log axis a price is curved, so it needs knots of its own
_MOST_CORNERS = 500
_CREDIBLE = {  # for each certified field: the credible one, and their estimate
    "interval": ("credible", "value"),
    "x_interval": ("x_credible", "x"),
    "value_interval": ("value_credible", "value"),
}
AnyAnswer = TypeVar("AnyAnswer", bound=Answer)


def _with(certificate: Certificate, answer: AnyAnswer, **intervals: Span) -> AnyAnswer:
    """If the noise was stated, the credible intervals are cut to these."""
    changes: dict[str, Any] = dict(intervals)
    for name, interval in intervals.items() if certificate.limits_the_credible else ():
        credible, estimate = (getattr(answer, field) for field in _CREDIBLE[name])
        low, high = np.clip(credible, *interval).tolist()
        changes[_CREDIBLE[name][0]] = min(low, estimate), max(high, estimate)
    useful = np.isfinite(list(intervals.values())).all() and np.isfinite(certificate.least_bound)
    return replace(answer, certified=bool(useful and not certificate.void), **changes)


def loss_edges(certificate: Certificate, price: float, greatest: bool) -> tuple[Line, Line]:
    """The band, negated if its greatest value is sought, plus ``price * x``, over the allowed x."""
    band, domain = certificate.band, certificate.data.domain
    more = _FINE if price and domain.log else _ENDS
    if domain.discrete:
        at = domain.around(np.concatenate([band.lower.knots, band.upper.knots, more]))
        edges = [Line(at, edge(at)) for edge in (band.lower, band.upper)]
    else:
        edges = [e.on(np.union1d(e.knots, more)).outline() for e in (band.lower, band.upper)]
    way = -1 if greatest else 1
    lower, upper = (Line(at, way * y + price * domain.from_unit(at)) for at, y in edges[::way])
    if price > 0 and domain.log:  # the price sags below its chords by at most this much
        sag = price * (domain.upper + domain.offset) * (domain.log_length * _FINE[1]) ** 2 / 8
        lower = Line(lower.knots, lower.values - sag)
    return lower, upper


def _least_place(certificate: Certificate, lower: Line, upper: Line, x: float) -> Span:
    """No minimiser can lie where the lower edge is above the upper edge's minimum."""
    domain = certificate.data.domain
    place = span_at_or_below(lower, float(upper.values.min())) or (0.0, 1.0)
    first, last = domain.snap(domain.from_unit(np.array(place))).tolist()
    return min(first, x), max(last, x)


def optimum(certificate: Certificate, best: Optimum, price: float, greatest: bool) -> Optimum:
    lower, upper = loss_edges(certificate, price, greatest)
    height, sign = (lower.values.min(), upper.values.min()), certificate.data.options.sign
    place = _least_place(certificate, lower, upper, best.x)
    value = signed(height, -sign if greatest else sign)
    return _with(certificate, best, x_interval=place, value_interval=value)


def regret(certificate: Certificate, x: float) -> float:
    """The most by which x can be worse than the best, for the objective and with its price."""
    data, band = certificate.data, certificate.band
    price, at = data.options.price, data.domain.to_unit(np.array([x]))
    if not data.seeks_greatest:
        worst = band.upper(at)[0] + price * x
    elif at[0] in (0, 1):  # only the other end can be better
        other = price * data.domain.from_unit(1 - at)[0] - band.upper(1 - at)[0]
        return max(float(price * x - band.lower(at)[0] - other), 0.0)
    else:
        worst = price * x - band.lower(at)[0]
    return float(worst - loss_edges(certificate, price, data.seeks_greatest)[0].values.min())


def knee(certificate: Certificate, found: Optimum) -> Optimum:
    """It is the minimum of the curve less its secant. Each edge takes the secant that is worst."""
    band, data = certificate.band, certificate.data
    lower, upper = loss_edges(certificate, 0.0, greatest=False)

    def less_secant(edge: Line, ends: Floats, unknown: float) -> Line:
        if not (data.options.form.convex and np.isfinite(ends).all()):
            return Line(edge.knots, np.full(len(edge.knots), unknown))
        return Line(edge.knots, edge.values - np.interp(edge.knots, _ENDS, ends))

    def over(edge: Line, first: float, last: float) -> Floats:
        start = max(np.searchsorted(edge.knots, first, side="left") - 1, 0)
        return edge.values[start : np.searchsorted(edge.knots, last, side="right") + 1]

    below = less_secant(lower, band.upper(_ENDS), -np.inf)
    place = _least_place(certificate, below, less_secant(upper, band.lower(_ENDS), np.inf), found.x)
    stretch = data.domain.to_unit(np.array(place))
    height = over(lower, *stretch).min(), over(upper, *stretch).max()
    value = signed(height, data.options.sign)
    return _with(certificate, found, x_interval=place, value_interval=value)


def crossing(certificate: Certificate, found: Crossing, level: Level) -> Crossing:
    """An end of its interval that is open already stays so."""
    band, domain = certificate.band, certificate.data.domain
    if level.of_curve is None or not domain.lower <= found.x <= domain.upper:
        return found
    side = side_of(certificate.data.options, found)
    lower, upper = seen_from(band.lower.outline(), side), seen_from(band.upper.outline(), side)
    least, most = level.of_curve(band.lower), level.of_curve(band.upper)
    reached = side * float(domain.to_unit(np.array(found.x)))
    first, last = span_at_or_below(lower, most) or (reached, reached)
    if surely := span_at_or_below(upper, np.nextafter(least, -np.inf)):
        last = surely[0]
    above_before = lower.values[lower.knots <= first].max(initial=-np.inf) > most
    low, high = domain.from_unit(np.array(signed((first, last), side)))
    ends = min(float(domain.bracket(low)[0]), found.x), max(float(domain.bracket(high)[1]), found.x)
    is_open = np.array(found.x_interval) != (domain.lower, domain.upper)
    low, high = np.where(is_open, found.x_interval, ends).tolist()
    found = replace(found, certain=bool(surely and above_before))
    return _with(certificate, found, x_interval=(low, high))


def area(certificate: Certificate, found: Quantity, first: float, last: float) -> Quantity:
    def under(edge: Edge) -> float:
        fine = edge.on(np.union1d(edge.knots, [first, last]))
        kept = (fine.knots[:-1] >= first) & (fine.knots[1:] <= last)
        starts, ends = fine.starts[kept], fine.ends[kept]
        if np.isinf(starts).any():
            return float(starts.sum())
        at_start, at_end = piece_weights(fine.knots, certificate.data.domain)
        return float(starts @ at_start[kept] + ends @ at_end[kept])

    interval = under(certificate.band.lower), under(certificate.band.upper)
    return _with(certificate, found, interval=signed(interval, certificate.data.options.sign))


def slope(certificate: Certificate, found: Quantity, position: float) -> Quantity:
    """A convex curve's slope at x is above that of any secant before x, and below any after."""
    band, data = certificate.band, certificate.data
    if not data.options.form.convex:
        return found
    knots = np.union1d(band.lower.knots, [position])
    corners = band.upper.knots[np.isfinite(band.upper.values)]
    bounds = []
    for side in (1, -1):
        # Secants from a corner of the upper edge, on this side, to the lower edge nearer x.
        near, far = _some_before(knots, position, side), _some_before(corners, position, side)
        run = side * (near - far[:, None])
        rise = band.lower(near) - band.upper(far)[:, None]
        least = 0.0 if data.options.trend == side else -np.inf
        bounds.append(side * float(np.max(rise[run > 0] / run[run > 0], initial=least)))
    factor = data.options.sign / data.domain.x_per_unit(position)
    return _with(certificate, found, interval=signed((bounds[0], bounds[1]), factor))


def _some_before(knots: Floats, position: float, side: int) -> Floats:
    """The knots on one side of a position, thinned if they are many. Any subset gives a bound."""
    before = knots[side * knots <= side * position][::-side]
    if len(before) <= _MOST_CORNERS:
        return before
    return before[np.unique(np.geomspace(1, len(before), _MOST_CORNERS).astype(int)) - 1]
