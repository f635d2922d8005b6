"""The area under the curve, and its slope, in the user's units."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.answers import Quantity, credible_span, signed
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.posterior.draws import Draws

_STEP = 2.0**-9  # a slope is the secant over this much on each side
_SHORTEST_REACH, _LONGEST_REACH = 1e-6, 0.25  # of the secant at an end


def area_of(draws: Draws, first: float, last: float) -> Quantity:
    """Between two positions."""
    knots = np.union1d(draws.knots.clip(first, last), [first, last])
    own = np.union1d(draws.line.knots.clip(first, last), [first, last])
    value = float(_under(own, draws.line(own), draws.domain))
    return _quantity(draws, _under(knots, draws.at(knots), draws.domain), value, draws.options.sign)


def _under(knots: Floats, rows: Floats, domain: Domain) -> Floats:
    at_start, at_end = piece_weights(knots, domain)
    return rows[..., :-1] @ at_start + rows[..., 1:] @ at_end


def piece_weights(knots: Floats, domain: Domain) -> tuple[Floats, Floats]:
    """What the values at the start and the end of each straight piece add to the area."""
    x = domain.from_unit(knots)
    length = np.diff(x)
    if not domain.log:
        return length / 2, length / 2
    growth = np.diff(knots) * domain.log_length
    at_start = (x[:-1] + domain.offset) * (np.expm1(growth) / growth - 1)
    return at_start, length - at_start


def slope_of(draws: Draws, position: float) -> Quantity:
    """At a bound, its secant is one-sided and longer."""
    step = min(_STEP, position, 1 - position)
    at = np.array([position - step, position + step])
    if not step:
        at = np.sort([position, abs(position - _reach(draws, int(position)))])
    value, samples = np.diff(draws.line(at))[0], np.diff(draws.at(at))[:, 0]
    factor = draws.options.sign / np.diff(at)[0] / draws.domain.x_per_unit(position)
    return _quantity(draws, samples, float(value), float(factor))


def _quantity(draws: Draws, samples: Floats, value: float, factor: float) -> Quantity:
    credible = credible_span(samples, value, draws.options.delta)
    return Quantity(value=factor * value + 0.0, credible=signed(credible, factor))


def _reach(draws: Draws, end: int) -> float:
    """The least distance from an end, 0 or 1, over which the data tell the slope."""
    tried = np.concatenate([data.usable.x for data in draws.fit.given if data.pool])
    distances = np.unique(np.abs(np.append(draws.domain.to_unit(tried), [0.0, 1.0]) - end))
    reach = max(distances[1] / 4, _SHORTEST_REACH)
    height = float(np.ptp(draws.centre.values) + draws.values.std(axis=0).mean())
    while 2 * reach <= _LONGEST_REACH:
        slopes = np.diff(draws.shaped.at(np.array([end, abs(end - reach)]))) / reach
        if slopes.std() <= (abs(slopes.mean()) + height) / 2:
            break
        reach *= 2
    return reach
