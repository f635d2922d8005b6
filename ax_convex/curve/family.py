"""Several groups' estimates, linked so that each learns from the others."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.checks.likeness import unlike_the_rest
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.data.dataset import Dataset
from ax_convex.posterior.joint import Joint, Member

MAX_GROUPS = 1000
_LEAST_EXACT_POINTS = 3  # with so many, a group with no noise has nothing to borrow


def check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise ValueError(
            f"{count:,} groups is past the limit of {MAX_GROUPS:,}. Fit them in parts."
        )


@dataclass(frozen=True, eq=False)
class Family:
    """``fits`` are the groups' estimates, each from its own results, under the same options."""

    labels: Sequence[Hashable]
    fits: Sequence[Estimate]

    @property
    def shares(self) -> bool:
        """Whether the groups are fitted jointly: they are pooled, and one has results."""
        return self.fits[0].options.pooled and any(fit.dataset.finite for fit in self.fits)

    @cached_property
    def members(self) -> list[Estimate]:
        """One for each group, and a last for a group that is yet to come."""
        new = replace(self.fits[0], dataset=Dataset(), secant=None)
        fits = [*self.fits, new]
        if not self.shares:
            return fits
        joint = Joint([fit.table for fit in fits])
        return [
            fit if self._stands_alone(fit) else replace(fit, member=Member(joint, place))
            for place, fit in enumerate(fits)
        ]

    def _stands_alone(self, fit: Estimate) -> bool:
        if fit.dataset.finite is None:
            return False
        exact = fit.options.noise == 0 and len(fit.dataset.finite) >= _LEAST_EXACT_POINTS
        return exact or len(self.fits) == 1

    @cached_property
    def with_free_shape(self) -> Family:
        return Family(self.labels, [fit.with_free_shape for fit in self.fits])

    @cached_property
    def _unlike(self) -> list[Hashable]:
        pairs = zip(self.labels, self.members, strict=False)
        fits = {label: each.fit for label, each in pairs if each.member and each.dataset.finite}
        if len(fits) < 3:
            return []
        position = np.concatenate([fit.free.model.position for fit in fits.values()])
        unlike = unlike_the_rest([fit.free for fit in fits.values()], position)
        return [label for label, is_unlike in zip(fits, unlike, strict=True) if is_unlike]

    def in_context(self, label: Hashable, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """A group's own findings, and that about its place among the others."""
        if label not in self._unlike:
            return findings
        message = (
            f"Group {label!r} is unlike the rest, so it is pulled little toward them. If that is "
            "a surprise, check its results."
        )
        return (*findings, Finding("unlike_the_rest", "caution", message))
