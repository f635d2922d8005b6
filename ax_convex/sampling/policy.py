"""What the sampler needs from a policy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ax_convex.curve.loss import Loss
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.sampling.design import Design


class Policy:
    """Chooses points. Asking never changes it: only observations do.

    Args:
        resolution: How far storage may have rounded each y.
    """

    def __init__(self, domain: Domain, options: Options, resolution: float = 0.0) -> None:
        self.domain, self.options, self.resolution = domain, options, resolution

    def observe(self, data: Observations) -> None:
        """Take in results in order. A policy that needs only the pool ignores them."""

    def choose(self, design: Design, count: int, loss: Loss | None = None) -> list[float]:
        """The next ``count`` points; fewer if ``repeats=False`` leaves no more.

        Args:
            loss: If other curves bear on the best x too.
        """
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
