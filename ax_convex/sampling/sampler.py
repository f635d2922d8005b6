"""Ask and tell, with no Ax experiment."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve
from ax_convex.curve.fit import build_curve
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, as_floats, check_count
from ax_convex.data.observations import MAX_DISTINCT, Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.sampling.paper_noiseless import NoiselessSecant
from ax_convex.sampling.paper_noisy import NoisySecant, PracticalSecant
from ax_convex.sampling.policy import Policy
from ax_convex.sampling.tuned import TunedSecant


def _policy_class(options: Options) -> type[Policy]:
    if options.policy == "auto":
        return TunedSecant
    if options.noise == 0:
        return NoiselessSecant
    return NoisySecant if options.policy == "paper" else PracticalSecant


class Study:
    """Checked observations, and a policy that has seen them in order.

    ``SecantSampler`` and the Ax node are both thin layers over this.

    Args:
        resolution: How far storage may have rounded each y.
        warned: The topics already warned about; it is updated in place.
    """

    def __init__(
        self,
        domain: Domain,
        options: Options,
        resolution: float = 0.0,
        warned: set[str] | None = None,
    ) -> None:
        self.domain, self.options, self.resolution = domain, options, resolution
        self.warned = set() if warned is None else warned
        self.policy = _policy_class(options)(domain, options, resolution)
        self.pool: Pool | None = None
        self._curve: Curve | None = None

    def observe(self, data: Observations) -> None:
        if len(data):
            extend = Pool.of if self.pool is None else self.pool.plus
            self.pool, self._curve = extend(data, self.domain, self.options), None
            self.policy.observe(data)

    def choose(self, pending: Floats, count: int, size: int) -> Floats:
        if count > MAX_DISTINCT:
            raise ValueError(
                f"{count:,} points is past the limit of {MAX_DISTINCT:,} for one ask. "
                "Ask for fewer, and use `replicates` to put many evaluations in each."
            )
        return np.array(self.policy.choose(self.pool, pending, count, size)) + 0.0

    def curve(self) -> Curve:
        if self._curve is None:
            secant = self.policy.estimate() if self.pool else None
            self._curve = build_curve(
                self.pool, self.domain, self.options, self.warned, self.resolution, secant
            )
        return self._curve


class SecantSampler:
    """Chooses where to measure a convex or concave curve, and estimates it.

    It implements the recursive secant sampler of Simchowitz, Jamieson, Suchow and
    Griffiths, "Adaptive Sampling for Convex Regression" (2018). It draws no random
    numbers. Memory and the cost of a call grow with the distinct x, not with the
    number of observations.

    Args:
        bounds: The least and the greatest x.
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.
    """

    def __init__(self, bounds: tuple[float, float] = (0, 1), **options: Any) -> None:
        parsed = Options.parse(options)
        self._study = Study(Domain.parse(bounds, parsed.convex_in), parsed)
        self._pending: list[float] = []

    def ask(self, n: int = 1) -> Floats:
        """The next ``n`` points. They count as pending until they are told or cancelled."""
        if check_count(n, "n", least=0) == 0:
            return np.empty(0)
        points = self._study.choose(np.array(self._pending), n, self._study.options.replicates)
        self._pending += points.tolist()
        return points

    def tell(self, x: Any, y: Any, sem: Any = None, *, replicates: Any = None) -> None:
        """Record results at any x within the bounds, asked for or not.

        Args:
            x, y: Numbers, or sequences of one length.
            sem: The standard error of each y, where it is known.
            replicates: How many evaluations each y is the mean of. Above 1, ``sem``
                is their sample SD over the root of their number.

        Raises:
            ValueError: If any value is unusable. Nothing is recorded then.
        """
        study = self._study
        size = study.options.replicates if replicates is None else replicates
        data = Observations.parse(x, y, sem, size)
        data.check(study.domain, study.options)
        study.observe(data.interpreted(study.options, study.warned))
        self.cancel(data.x)

    def cancel(self, x: Any) -> None:
        """Stop waiting for points that were asked for, as when an evaluation failed."""
        done, waiting = Counter(as_floats(x, "x").ravel().tolist()), []
        for point in self._pending:
            if done[point] > 0:
                done[point] -= 1
            else:
                waiting.append(point)
        self._pending = waiting

    def curve(self) -> Curve:
        """The curve from everything told so far."""
        return self._study.curve()
