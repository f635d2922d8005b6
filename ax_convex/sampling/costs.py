"""What an evaluation costs, learnt as a function of x."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.observations import Observations

_LEAST_SHARE = 1e-4  # of the greatest cost, so that a free x does not take every trial


@dataclass
class Costs:
    """The mean cost at each x tried, joined by power laws where x is positive.

    Attributes:
        is_x: The cost is x itself, so there is nothing to learn.
        totals: At each x, the cost so far and the evaluations that it paid for.
    """

    domain: Domain
    is_x: bool = False
    totals: dict[float, tuple[float, float]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.is_x or any(cost > 0 for cost, _ in self.totals.values())

    def observe(self, data: Observations) -> None:
        known = data[~np.isnan(data.cost)]
        columns = known.x.tolist(), known.cost.tolist(), known.replicates.tolist()
        for x, cost, size in zip(*columns, strict=True):
            paid, evaluations = self.totals.get(x, (0.0, 0.0))
            self.totals[x] = paid + cost, evaluations + size

    def __call__(self, x: Floats) -> Floats:
        """The expected cost of one evaluation at each x, which is positive."""
        if self.is_x:
            return np.maximum(x, _LEAST_SHARE * self.domain.upper)
        tried, paid, evaluations = np.array(
            [(at, *self.totals[at]) for at in sorted(self.totals)]
        ).T
        mean = paid / evaluations
        mean = np.maximum(mean, _LEAST_SHARE * mean.max())
        if self.domain.lower > 0:
            return np.exp(np.interp(np.log(x), np.log(tried), np.log(mean)))
        return np.interp(x, tried, mean)
