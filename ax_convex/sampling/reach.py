"""Where ``max_step`` lets the next trial go. It limits steps, and guarantees no safety."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.checks.kinds import Kinds
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.posterior.draws import Draws

_ROUNDING = 1e-12  # as a share of the range


@dataclass(frozen=True, eq=False)
class Reach:
    """The allowed x within a step of an anchor: ``start``, or a setting with an ordinary result.

    Attributes:
        domain: On the parameter's own scale.
        anchors: Sorted, as values of x.
    """

    domain: Domain
    step: float
    anchors: Floats

    @classmethod
    def of(cls, draws: Draws, origin: float | None) -> Reach | None:
        """None if steps are not limited. ``origin`` is the anchor if there is no other."""
        options, pool = draws.options, draws.data.pool
        start = checked_start(draws.domain, options)
        if options.max_step is None:
            return None
        anchors = [] if start is None else [start]
        if pool is not None:
            kinds = Kinds.of(draws)
            anchors += pool.rows.x[~(kinds.rare | kinds.odd)].tolist()
        if not anchors and origin is not None:
            anchors = [origin]
        if not anchors:
            raise ValueError(
                "max_step needs somewhere to begin. Give `start`, or earlier results, or in Ax a "
                "status quo within the bounds."
            )
        reach = cls(draws.domain.on_its_own_scale, options.max_step, np.unique(anchors))
        return reach.checked()

    def checked(self) -> Reach:
        if len(self.edges) == 1:
            raise ValueError(
                f"No other allowed value is within max_step={self.step:g} of {self.edges[0]:g}, "
                "where that is a share of the range. Raise it."
            )
        return self

    @cached_property
    def _spans(self) -> tuple[Floats, Floats]:
        """The least and the greatest allowed x within a step of each anchor."""
        domain, position = self.domain, self.domain.to_unit(self.anchors)
        step = self.step + _ROUNDING * domain.discrete
        low, high = (domain.from_unit(position + side * step) for side in (-1, 1))
        return domain.bracket(low)[1], domain.bracket(high)[0]

    @property
    def edges(self) -> Floats:
        """The ends of each stretch that is within reach."""
        low, high = self._spans
        gap = low[1:] > high[:-1]
        return np.union1d(low[np.append(True, gap)], high[np.append(gap, True)])

    def hull(self, domain: Domain) -> Domain:
        """That domain, cut to the outermost edges."""
        return replace(domain, lower=float(self.edges[0]), upper=float(self.edges[-1]))

    def toward(self, x: Floats) -> Floats:
        """For each allowed x, the nearest that is within reach."""
        position = self.domain.to_unit(self.anchors)
        nearest = np.searchsorted((position[1:] + position[:-1]) / 2, self.domain.to_unit(x))
        return np.asarray(np.clip(x, *(end[nearest] for end in self._spans)))

    def holds(self, x: Floats) -> Mask:
        return np.asarray(self.toward(x) == x)

    def trials_to(self, x: Floats) -> Floats:
        """How many trials it takes to get a result at each x."""
        beyond = np.abs(self.domain.to_unit(x) - self.domain.to_unit(self.toward(x)))
        return np.asarray(1 + np.ceil(beyond / self.step - _ROUNDING).clip(0))


def checked_start(domain: Domain, options: Options) -> float | None:
    """``start`` as an allowed value. It raises if no study could begin there."""
    if options.start is None:
        return None
    start = domain.settle(np.array([options.start]))
    if not domain.allows(start)[0]:
        allowed = ", and be an allowed value" if domain.discrete else ""
        raise ValueError(
            f"start={options.start:g} must lie within the bounds [{domain.lower:g}, "
            f"{domain.upper:g}]{allowed}."
        )
    if options.max_step is not None:
        Reach(domain.on_its_own_scale, options.max_step, start).checked()
    return float(start[0])
