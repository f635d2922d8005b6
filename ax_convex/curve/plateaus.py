"""The level at which the curve settles, far past an end of the bounds.

A plateau is the limit of a draw's forecast, among the draws that have one. That is a guess unless
the data show the curve levelling off, so its interval is open on any side to which the curve may
still be moving at the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.curve.answers import Span
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import interval_within
from ax_convex.posterior.design import along_the_design
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.forecast import DISTANCES

_STEPS, _WINDOW = 32, 4  # along the design's axis, and in a secant
_SLOWED = 0.6  # a draw has levelled off if its last secant is below this share of its steepest
# A draw has a limit if it moves by less than this share of its range beyond about seven decades.
_SETTLED, _FAR_IN_X, _FAR_IN_LOG_X = 0.02, 2.0**24, 2.0
_LEAST_SHARE = 0.03  # of the draws that must have one
_NEAR_ZERO = 0.1  # a range that starts within this share of its length above 0 is one of doses


class Plateau(NamedTuple):
    """The posterior of a plateau of the curve's convex form.

    Attributes:
        drawn: In each free draw; NaN for one that has none.
        open_sides: -1 if it may lie any distance lower, and 1 if higher.
    """

    drawn: Floats
    open_sides: tuple[int, ...]

    @property
    def value(self) -> float:
        return float(np.nanmedian(self.drawn))

    def interval(self, draws: Draws) -> Span:
        drawn, (floor, ceiling) = self.drawn[~np.isnan(self.drawn)], draws.options.limits
        low, high = interval_within(drawn, draws.options.delta, (floor, ceiling))
        return (
            floor if -1 in self.open_sides else float(low),
            ceiling if 1 in self.open_sides else float(high),
        )


def still_moving(draws: Draws, end: int) -> tuple[int, ...]:
    """The directions, -1 or 1, in which the curve may still be moving steeply at an end."""
    along = np.sort(along_the_design(draws.trace.model.record, np.linspace(0, 1, _STEPS + 1)))
    values = draws.trace.curves(along if end else along[::-1])
    secants = values[:, _WINDOW:] - values[:, :-_WINDOW]
    fast = np.abs(secants[:, -1]) > _SLOWED * np.abs(secants).max(axis=1)
    chances = {side: np.mean(fast & (side * secants[:, -1] > 0)) for side in (-1, 1)}
    return tuple(side for side, chance in chances.items() if chance > draws.options.delta / 2)


def plateau_at(draws: Draws, end: int) -> Plateau:
    """The plateau past the lower (0) or the upper (1) bound."""
    rises, start = draws.free.rises[end], draws.values[:, -end]
    far = np.searchsorted(DISTANCES, _FAR_IN_LOG_X if draws.domain.log else _FAR_IN_X)
    slack = _SETTLED * np.ptp(draws.values, axis=1)
    slopes = np.abs(np.diff(rises)) / np.diff(DISTANCES)
    # A second rise or fall that begins past the bound is not the plateau that the data approach.
    slows_down = slopes.max(axis=1) <= 1.5 * slopes[:, 0] + 5 * slack
    settled = slows_down & (np.abs(rises[:, -1] - rises[:, far]) <= slack)
    sides = still_moving(draws, end)
    if settled.mean() >= _LEAST_SHARE:
        return Plateau(np.where(settled, start + rises[:, -1], np.nan), sides)
    heading = 1 if np.median(rises[:, -1]) > 0 else -1
    return Plateau(start, tuple({*sides, heading}))


def baseline(draws: Draws) -> Plateau:
    """The lower plateau. A dose cannot be negative, so for doses it is the value at 0."""
    domain = draws.domain
    if not domain.log or domain.offset:
        zero = domain.to_unit(np.zeros(1))
        if -_NEAR_ZERO <= zero[0] <= 0:
            return Plateau(draws.at(zero)[:, 0], ())
    return plateau_at(draws, 0)


def not_levelled(draws: Draws, end: int) -> str:
    bound, way = (draws.domain.upper, "larger") if end else (draws.domain.lower, "smaller")
    return (
        f"The data do not show the curve levelling off by x = {bound:g}, so the interval is "
        f"open-ended, and the estimate is a guess. Measure at {way} x."
    )
