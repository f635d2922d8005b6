"""The points that come before any choice: the ends, the middle, and stand-ins for failing x."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.sampling.failures import Blocked

_STEPS_ASIDE = (1 / 64, 1 / 16, 1 / 4)  # as shares of the range


def opening_points(domain: Domain, taken: Floats, blocked: Blocked) -> list[float]:
    """The opening points still wanted, given the sorted x that are measured, known or blocked."""
    wanted = [domain.lower, domain.upper]
    if len(taken) < 3:
        middle = float(domain.between(np.array(domain.lower), np.array(domain.upper)))
        wanted += [] if np.isnan(middle) else [middle]
    wanted = [x for x in wanted if x not in taken]
    for x in blocked.proven.tolist():
        wanted += _stand_in(domain, x, taken, blocked.x)
    return wanted


def _stand_in(domain: Domain, failing: float, taken: Floats, blocked: Floats) -> list[float]:
    """The nearest step aside that has not failed too, unless a result is as near already."""
    working = domain.to_unit(np.setdiff1d(taken, blocked))
    centre = domain.to_unit(np.array(failing))
    nearest = np.abs(working - centre).min(initial=np.inf)
    for x in _steps_aside(domain, failing):
        if abs(domain.to_unit(np.array(x)) - centre) >= nearest * (1 - 1e-9):
            break
        if x not in taken:
            return [x]
    return []


def _steps_aside(domain: Domain, failing: float) -> Iterator[float]:
    centre = domain.to_unit(np.array(failing))
    for step in _STEPS_ASIDE:
        for position in (centre + step, centre - step):
            if 0 <= position <= 1:
                below, above = domain.bracket(domain.from_unit(position))
                yield float(above if position > centre else below)
