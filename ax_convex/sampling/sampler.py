"""Ask and tell, with no Ax experiment."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, as_floats, check_count, warn_once
from ax_convex.data.labels import block_numbers
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.sampling.pending import Pending
from ax_convex.sampling.reach import checked_start
from ax_convex.sampling.study import Study

_UNIT = (0, 1)
_SINGLE_PRECISION = 1e-6  # about how far y moves, as a share of its size, when x is rounded so


class SecantSampler:
    """Chooses where to measure a curve of a simple shape, and estimates it.

    It implements the recursive secant sampler of Simchowitz, Jamieson, Suchow and
    Griffiths, "Adaptive Sampling for Convex Regression" (2018). The same results always
    lead to the same choices. It keeps every result, but the cost of a call grows mainly
    with the distinct x.

    Args:
        bounds: The least and the greatest x.
        values: The allowed x, in place of ``bounds``.
        **options: ``shape``, ``noise``, ``goal`` and the others in ``docs/options.md``.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import SecantSampler
        >>> sampler, random = SecantSampler((0, 4), shape="concave"), np.random.default_rng(0)
        >>> for _ in range(8):
        ...     x = sampler.ask(3)
        ...     sampler.tell(x, random.normal(np.sqrt(x), 0.01))  # simulated
        >>> round(sampler.curve()(1), 1)
        1.0
    """

    def __init__(
        self, bounds: tuple[float, float] = _UNIT, *, values: Any = None, **options: Any
    ) -> None:
        parsed = Options.parse(options).without_an_experiment()
        if values is None:
            domain = Domain.parse(bounds, parsed.convex_in)
        elif bounds is _UNIT or bounds is None:
            domain = Domain.listing(values, parsed.convex_in)
        else:
            raise ValueError("Give bounds or values, not both: the values set the bounds.")
        checked_start(domain, parsed)
        self._study, self._pending = Study(domain, parsed), Pending(domain)
        self._blocks: dict[Hashable, int] = {}

    def ask(self, n: int = 1) -> Floats:
        """The next ``n`` points. They count as pending until they are told or cancelled.

        Under ``repeats=False`` there are fewer, or none, once the allowed values run out, or
        those within ``max_step`` do.

        Args:
            n: How many points to choose.

        Returns:
            An array of x.

        Examples:
            >>> SecantSampler((0, 4)).ask(3)
            array([0., 4., 2.])
        """
        if check_count(n, "n", least=0) == 0:
            return np.empty(0)
        points = self._study.choose(self._pending.x, n, self._study.options.replicates)
        self._pending.add(points)
        return points

    def tell(
        self,
        x: Any,
        y: Any,
        sem: Any = None,
        *,
        replicates: Any = None,
        cost: Any = None,
        block: Any = None,
    ) -> None:
        """Record results at any x within the bounds, asked for or not.

        An x within a hundredth of the range of a pending ask answers that ask, so x may be
        read back from an instrument.

        Args:
            x, y: Numbers, or sequences of one length.
            sem: The standard error of each y, where it is known.
            replicates: How many evaluations each y is the mean of. Above 1, ``sem``
                is their sample SD over the root of their number.
            cost: What each result cost. Later asks then choose by gain for the cost. An
                unusable cost gets a warning, and its result is kept.
            block: The plate, day or batch of these results, or of each. Those told without one
                form a block together.

        Raises:
            ValueError: If any other value is unusable. Nothing is recorded then.

        Examples:
            >>> sampler.tell(3.0, 1.73, cost=2.5)
        """
        study, domain = self._study, self._study.domain
        size = study.options.replicates if replicates is None else replicates
        data = Observations.parse(x, y, sem, size)
        data = replace(data, block=block_numbers(block, len(data), study.options, self._blocks))
        asked, remaining = self._pending.matched(data.x)
        rounded = np.abs(data.x - asked) <= domain.rounding(asked)
        misread = ~rounded & ~domain.allows(data.x) & domain.allows(asked)
        told, data = data.x, replace(data, x=np.where(rounded | misread, asked, data.x))
        data.check(domain, study.options)
        data = data.interpreted(study.options, study.warned)
        data, complaint = data.with_costs(cost, expected=self._expects_cost(cost))

        if study.options.noise == 0 and (told != asked)[rounded].any():
            study.resolution = max(study.resolution, _SINGLE_PRECISION * np.abs(data.y).max())
        if misread.any():
            study.uncovered = "results at x that are not allowed were recorded at the x asked"
        study.observe(data, asked)
        self._pending = remaining
        study.failures.succeeded(asked.tolist())
        if complaint:
            warn_once(study.warned, "cost", complaint)
        if misread.any():
            warn_once(
                study.warned,
                "misread",
                f"x = {told[misread][0]:.8g} is not allowed, so its result is recorded at "
                f"{asked[misread][0]:.8g}, which was asked for, and `band` is not certified. If "
                "the difference is only in the reading, tell the x that was asked.",
            )

    def _expects_cost(self, cost: Any) -> bool:
        costs = self._study.costs
        return not costs.is_x and bool(cost is not None or costs or self._study.options.cost)

    def cancel(self, x: Any) -> None:
        """Stop waiting for points that were asked for, as when an evaluation failed.

        It counts as a run with no usable value. If such runs depend on x, their settings are
        infeasible. A point that is cancelled a few times in a row is stepped around.

        Args:
            x: A number or an array, as ``ask`` gave it.

        Examples:
            >>> fresh = SecantSampler((0, 4))
            >>> fresh.cancel(fresh.ask(2))
            >>> fresh.ask(1)
            array([0.])
        """
        waiting = self._pending.x
        asked, self._pending = self._pending.matched(as_floats(x, "x").ravel())
        for point in np.intersect1d(asked, waiting).tolist():
            self._study.failures.failed(point)

    def curve(self) -> Curve:
        """The curve from everything told so far.

        Returns:
            A ``Curve``, which later results do not change.

        Examples:
            >>> sampler.curve().bounds
            (0.0, 4.0)
        """
        return self._study.curve_of(self._study.draws)
