"""The area under the curve, and its slope, in the user's units."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.answers import Quantity, Span, credible_span, signed
from ax_convex.curve.estimate import Estimate
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Edge

_STEP = 2.0**-9  # a slope is the secant over this much on each side
_SHORTEST_REACH, _LONGEST_REACH = 1e-6, 0.25  # of the secant at an end
_MOST_CORNERS = 500


def area_of(estimate: Estimate, low: float, high: float) -> Quantity:
    domain, sign, posterior = estimate.domain, estimate.options.sign, estimate.posterior
    first, last = domain.to_unit(np.array([low, high])).clip(0, 1)

    def within(knots: Floats) -> Floats:
        return np.union1d(knots.clip(first, last), [first, last])

    def under_rows(knots: Floats, rows: Floats) -> Floats:
        at_start, at_end = _piece_weights(knots, domain)
        return rows[..., :-1] @ at_start + rows[..., 1:] @ at_end

    def under_edge(edge: Edge) -> float:
        fine = edge.on(np.union1d(edge.knots, [first, last]))
        kept = (fine.knots[:-1] >= first) & (fine.knots[1:] <= last)
        starts, ends = fine.starts[kept], fine.ends[kept]
        if np.isinf(starts).any():
            return float(starts.sum())
        at_start, at_end = _piece_weights(fine.knots, domain)
        return float(starts @ at_start[kept] + ends @ at_end[kept])

    knots = within(estimate.line.knots)
    value = float(under_rows(knots, estimate.line(knots)))
    certified = under_edge(estimate.band.lower), under_edge(estimate.band.upper)
    knots = within(posterior.knots)
    credible = credible_span(estimate, under_rows(knots, posterior.at(knots)), value, certified)
    return Quantity(
        value=sign * value + 0.0, credible=signed(credible, sign), interval=signed(certified, sign)
    )


def _piece_weights(knots: Floats, domain: Domain) -> tuple[Floats, Floats]:
    """What the values at the start and the end of each straight piece add to the area."""
    x = domain.from_unit(knots)
    length = np.diff(x)
    if not domain.log:
        return length / 2, length / 2
    growth = np.diff(knots) * domain.log_length
    at_start = (x[:-1] + domain.offset) * (np.expm1(growth) / growth - 1)
    return at_start, length - at_start


def slope_of(estimate: Estimate, x: float) -> Quantity:
    domain, sign = estimate.domain, estimate.options.sign
    position = float(domain.to_unit(np.array(x)).clip(0, 1))
    at = _secant_ends(estimate, position)
    value = float(np.diff(estimate.line(at))[0] / np.diff(at)[0])
    samples = np.diff(estimate.posterior.at(at), axis=1)[:, 0] / np.diff(at)[0]
    certified = _certified_slope(estimate, position)
    credible = credible_span(estimate, samples, value, certified)
    # The length of x for each unit of position, at x.
    unit = (x + domain.offset) * domain.log_length if domain.log else domain.upper - domain.lower
    return Quantity(
        value=sign * value / unit + 0.0,
        credible=signed((credible[0] / unit, credible[1] / unit), sign),
        interval=signed((certified[0] / unit, certified[1] / unit), sign),
    )


def _secant_ends(estimate: Estimate, position: float) -> Floats:
    """The ends of the secant that stands for the slope. At a bound it is one-sided and longer."""
    if position in (0, 1):
        reach = _reach(estimate, int(position))
        return np.array([0, reach] if position == 0 else [1 - reach, 1])
    step = min(_STEP, position, 1 - position)
    return np.array([position - step, position + step])


def _reach(estimate: Estimate, end: int) -> float:
    """The least distance from an end, 0 or 1, over which the data tell the slope."""
    posterior = estimate.posterior
    distances = np.unique(np.abs(np.append(estimate.position, [0.0, 1.0]) - end))
    reach = max(distances[1] / 4, _SHORTEST_REACH)
    height = float(np.ptp(posterior.centre.values) + posterior.draws.std(axis=0).mean())
    while 2 * reach <= _LONGEST_REACH:
        slopes = np.diff(posterior.shaped.at(np.array([end, abs(end - reach)]))) / reach
        if slopes.std() <= (abs(slopes.mean()) + height) / 2:
            break
        reach *= 2
    return reach


def _certified_slope(estimate: Estimate, position: float) -> Span:
    """A convex curve's slope at x is above that of any secant before x, and below any after."""
    if not estimate.options.form.convex:
        return -np.inf, np.inf
    band, trend = estimate.band, estimate.options.trend
    knots = np.union1d(band.lower.knots, [position])
    corners = band.upper.knots[np.isfinite(band.upper.values)]
    bounds = []
    for side in (1, -1):
        # Secants from a corner of the upper edge, on this side, to the lower edge nearer x.
        near, far = _some_before(knots, position, side), _some_before(corners, position, side)
        run = side * (near - far[:, None])
        rise = band.lower(near) - band.upper(far)[:, None]
        steepest = np.max(rise[run > 0] / run[run > 0], initial=0.0 if trend == side else -np.inf)
        bounds.append(side * float(steepest))
    return bounds[0], bounds[1]


def _some_before(knots: Floats, position: float, side: int) -> Floats:
    """The knots on one side of a position, thinned if they are many. Any subset gives a bound."""
    before = knots[side * knots <= side * position][::-side]
    if len(before) <= _MOST_CORNERS:
        return before
    return before[np.unique(np.geomspace(1, len(before), _MOST_CORNERS).astype(int)) - 1]
