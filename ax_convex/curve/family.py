"""Several groups' estimates, linked so that each learns from the others."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import mode

import numpy as np

from ax_convex.checks.far_worse import FarWorse
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.shape_choice import reshaped
from ax_convex.data.inputs import Floats
from ax_convex.posterior.draws import Posterior
from ax_convex.posterior.groups.joint import Joint

MAX_GROUPS = 1000
_LEAST_POINTS_ALONE = 3
# A group may have a kink or a steep end of its own, which no departure can make. So a share of its
# draws come from its results alone, growing as its distinct x go through this range.
_POINTS_TO_HEDGE, _MOST_HEDGE = (4, 10), 0.3
_DECISIVE = 2.0  # the gain in log likelihood at which a valley or a peak is followed


def check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise ValueError(
            f"{count:,} groups is past the limit of {MAX_GROUPS:,}. Fit them in parts."
        )


@dataclass(frozen=True, eq=False)
class Family:
    """``fits`` are the groups' estimates, each from its own results, under the same options.

    Attributes:
        settled: The shape has been chosen already, so no other is tried.
    """

    labels: Sequence[Hashable]
    fits: Sequence[Estimate]
    settled: bool = False
    _joints: dict[bool, Joint] = field(default_factory=dict, init=False)

    @property
    def shares(self) -> bool:
        """Whether there is anything to learn from."""
        return self.fits[0].options.pooled and any(fit.pool for fit in self.fits)

    @cached_property
    def members(self) -> list[Estimate]:
        """One for each group, and a last for a group that is yet to come."""
        new = replace(self.fits[0], pool=None, secant=None, as_asked=None, far_worse=FarWorse())
        if not self.shares:
            return [*self.fits, new]
        linked = [
            replace(fit, member=Member(self, index)) for index, fit in enumerate([*self.fits, new])
        ]
        return [self.fits[0], linked[1]] if len(self.fits) == 1 else linked

    @cached_property
    def position(self) -> Floats:
        return np.unique(np.concatenate([fit.pool.position for fit in self.fits if fit.pool]))

    def joint(self, quick: bool) -> Joint:
        if quick not in self._joints:
            groups = [member.diagnosis.bins if member.pool else None for member in self.members]
            first = self.fits[0]
            self._joints[quick] = Joint.of(
                groups, first.options, first.restraints, first.domain.log, quick
            )
        return self._joints[quick]

    @cached_property
    def alternative(self) -> Family | None:
        """The groups as valleys or peaks, if convexity is only a hypothesis."""
        first = self.fits[0]
        if self.settled or first.options.shape is not None:
            return None
        fits = [reshaped(fit, "peak" if first.contrary else "valley") for fit in self.fits]
        return Family(self.labels, [fit for fit in fits if fit]) if all(fits) else None

    @cached_property
    def either_way(self) -> Family:
        """As valleys or as peaks, whichever more of the groups look like, if nothing says."""
        chosen = [fit.either_way.options.shape for fit in self.fits if fit.either_way.inferred]
        if not chosen:
            return self
        fits = [reshaped(fit, mode(chosen), goal="curve", price=0.0) or fit for fit in self.fits]
        return Family(self.labels, fits)

    @cached_property
    def followed(self) -> Family:
        if (rival := self.alternative) is None:
            return self
        # Convexity would send a user who maximises to an end, so there any gain will do.
        margin = 0 if self.fits[0].contrary else _DECISIVE
        return rival if rival.joint(True).evidence > self.joint(True).evidence + margin else self


@dataclass(frozen=True)
class Member:
    family: Family
    index: int

    def posterior(self, quick: bool) -> Posterior | None:
        """None if the group is better fitted alone."""
        if self.alone(quick):
            return None
        shared, fit = (
            self.family.joint(quick).posterior(self.index),
            self.family.members[self.index],
        )
        share = float(np.interp(len(fit.pool or ()), _POINTS_TO_HEDGE, [0, _MOST_HEDGE]))
        if quick or not share:
            return shared
        return shared.hedged(
            fit.diagnosis.posterior(True, shared.knots), share, fit.restraints, self.index
        )

    def alone(self, quick: bool) -> bool:
        fit = self.family.members[self.index]
        if fit.pool is None or len(fit.pool) < _LEAST_POINTS_ALONE:
            return False
        if (
            fit.options.noise == 0
            or fit.diagnosis.misfit
            or fit.diagnosis.contradiction
            or fit.diagnosis.excess
        ):
            return True
        return bool(self.family.joint(quick).chance_unlike[self.index] > 0.5)

    def findings(self) -> Iterator[Finding]:
        unlike = self.family.joint(self.family.fits[0].quick).chance_unlike > 0.5
        if unlike[self.index]:
            yield Finding(
                "unlike_the_rest",
                "caution",
                f"Group {self.family.labels[self.index]!r} is unlike the rest, so it is not pulled "
                "toward them. If that is a surprise, check its results.",
            )
