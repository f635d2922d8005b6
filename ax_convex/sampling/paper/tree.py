"""The paper's binary tree of intervals, held as its leaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.domain import Domain


class Leaf(NamedTuple):
    """An interval in the user's units.

    Attributes:
        middle: The allowed value nearest its middle, or None if it has none inside.
        share: How far along the interval that is: 1/2, unless x is discrete.
    """

    left: float
    middle: float | None
    right: float
    share: float

    @classmethod
    def spanning(cls, left: float, right: float, domain: Domain) -> Leaf:
        middle = float(domain.between(np.array(left), np.array(right)))
        if np.isnan(middle):
            return cls(left, None, right, 0.5)
        start, centre, end = domain.to_unit(np.array([left, middle, right])).tolist()
        return cls(left, middle, right, (centre - start) / (end - start))

    @property
    def points(self) -> tuple[float, ...]:
        ends = (self.left, self.right)
        return ends if self.middle is None else (*ends, self.middle)

    @property
    def reach(self) -> float:
        """The secant's greatest error is at most this many times its error at the middle."""
        return 1 / min(self.share, 1 - self.share)

    def secant_gap(self, left: float, middle: float, right: float) -> float:
        """How far the middle value lies below the secant (the paper's Delta)."""
        return (1 - self.share) * (left - middle) + self.share * (right - middle)

    def halves(self, domain: Domain) -> list[Leaf]:
        assert self.middle is not None
        return [
            Leaf.spanning(self.left, self.middle, domain),
            Leaf.spanning(self.middle, self.right, domain),
        ]
