"""What the sampler needs from a policy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ax_convex.curve.decision import Decision
from ax_convex.curve.estimate import Estimate
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.sampling.costs import Costs
from ax_convex.sampling.failures import Blocked


@dataclass(frozen=True)
class Situation:
    """All that a choice may depend on.

    Attributes:
        estimate: From the results so far, under the shape that the sampler follows.
        pending: The x of each result that is asked for and not yet told.
        size: The number of evaluations in each result to come.
        costs: None if the cost is unknown, or of no concern.
        decision: If other curves bear on the best x too.
    """

    estimate: Estimate
    pending: Floats
    size: int
    blocked: Blocked
    costs: Costs | None
    decision: Decision | None = None

    @property
    def pool(self) -> Pool | None:
        return self.estimate.pool

    @property
    def avoided(self) -> Floats:
        """The sorted x that are blocked, or whose only results were far worse than the rest."""
        only_failed = np.setdiff1d(self.estimate.far_worse.x, self.pool.x if self.pool else [])
        return np.union1d(self.blocked.x, only_failed)


class Policy:
    """Chooses points. Asking never changes it: only observations do.

    Args:
        resolution: How far storage may have rounded each y.
    """

    def __init__(self, domain: Domain, options: Options, resolution: float = 0.0) -> None:
        self.domain, self.options, self.resolution = domain, options, resolution

    def observe(self, data: Observations) -> None:
        """Take in results in order. A policy that needs only the pool ignores them."""

    def choose(self, situation: Situation, count: int) -> list[float]:
        """The next ``count`` points; fewer if ``repeats=False`` leaves no more."""
        raise NotImplementedError

    def estimate(self) -> tuple[Floats, Floats, float] | None:
        """The x and values of the paper's secant estimator with its bound, if there is one."""
        return None


def first_best(scores: Floats | Sequence[float]) -> int:
    """The first index with the top score. Scores that differ by rounding alone are tied.

    So the choice survives a change of units, or Ax's rounding of y on a save.
    """
    values = np.asarray(scores)
    top = values.max()
    return int((values >= (top if np.isinf(top) else top - 1e-6 * abs(top))).argmax())
