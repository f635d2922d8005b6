"""How the curve is continued past an end of the bounds.

A convex curve can be all but vertical at an end, so the slope of its last piece is no guide.
The slope is read over a *reach* instead: the least distance over which the data tell it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.piecewise import Line
from ax_convex.posterior.draws import Posterior

_SHARE_OF_FIRST_GAP = 0.25
_SHORTEST_REACH, _LONGEST_REACH = 1e-6, 0.25
_SLOPE_DOUBT = 0.5  # a slope is told once its SD is this share of its size plus the range
_FURTHER_BEND = 0.25  # the mean gain in slope past the end, as a share of the same


@dataclass(frozen=True)
class Continuation:
    """The rise for each unit of distance outward from one end.

    Attributes:
        rise: Of the estimate.
        rises: Of each draw, which may also bend further.
    """

    reach: float
    rise: float
    rises: Floats


def continuation(
    posterior: Posterior, line: Line, position: Floats, end: int, form: Form
) -> Continuation:
    """Past ``end``, 0 or 1, given the positions of the data."""
    distances = np.unique(np.abs(np.append(position, [0.0, 1.0]) - end))
    reach = max(_SHARE_OF_FIRST_GAP * distances[1], _SHORTEST_REACH)
    height = float(np.ptp(line.values) + posterior.errors.std(axis=0).mean())
    while True:
        at = np.array([end, abs(end - reach)], dtype=float)
        rises = -np.diff(posterior.at(at), axis=1)[:, 0] / reach
        size = abs(rises.mean()) + height
        if rises.std() <= _SLOPE_DOUBT * size or 2 * reach > _LONGEST_REACH:
            break
        reach *= 2
    bends = np.random.default_rng(end).standard_exponential(len(rises)) ** 2 / 2
    if form.convex:
        rises = rises + _FURTHER_BEND * size * bends
    if form.trend == (-1 if end else 1):  # the curve may not turn upward at its low end
        rises = np.minimum(rises, 0)
    return Continuation(reach, float(-np.diff(line(at))[0] / reach), rises)
