"""The points that were asked for and not yet told."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats

_FURTHEST_READING = 0.01  # from the x asked, as a share of the range


class Pending:
    """The x that were asked for and have no result yet, in the order asked."""

    def __init__(self, domain: Domain, points: Sequence[float] = ()) -> None:
        self._domain, self._points = domain, list(points)

    @property
    def x(self) -> Floats:
        return np.array(self._points)

    def add(self, points: Floats) -> None:
        self._points += points.tolist()

    def matched(self, told: Floats) -> tuple[Floats, Pending]:
        """The ask that each x answers, or else that x; and the asks that remain.

        Equal values are matched first, and then each other x with the nearest ask.
        """
        domain, asked = self._domain, self._domain.settle(told)
        waiting, others = Counter(self._points), []
        for row, x in enumerate(asked.tolist() if waiting else []):
            if waiting[x] > 0:
                waiting[x] -= 1
            elif not (domain.discrete and domain.allows(asked[row])):
                others.append(row)
        if others and (waiting := +waiting):
            self._match_nearest(asked, others, waiting)
        remaining = []
        for point in reversed(self._points):  # of equal asks, the earliest are answered
            if waiting[point] > 0:
                waiting[point] -= 1
                remaining.append(point)
        return asked, Pending(domain, remaining[::-1])

    def _match_nearest(self, asked: Floats, rows: list[int], waiting: Counter[float]) -> None:
        """Move each row onto an ask that is near enough, and strike that ask off."""
        points = np.array(sorted(waiting))
        position = self._domain.to_unit(points)
        with np.errstate(divide="ignore", invalid="ignore"):
            told = self._domain.to_unit(asked[rows])
        for row, at, after in zip(rows, told, np.searchsorted(position, told), strict=True):
            near = [i for i in (after - 1, after) if 0 <= i < len(points) and waiting[points[i]]]
            best = min(near, key=lambda i: abs(position[i] - at), default=None)
            if best is not None and abs(position[best] - at) <= _FURTHEST_READING:
                asked[row] = points[best]
                waiting[points[best]] -= 1
