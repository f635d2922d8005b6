"""Several groups' draws, linked so that each learns from the others."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ax_convex.checks.likeness import unlike_the_rest
from ax_convex.curve.curve import Curve, curve_of
from ax_convex.curve.findings.base import Finding
from ax_convex.fitting.data import Data
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.fit import Fit

MAX_GROUPS = 1000
_LEAST_EXACT_POINTS = 3  # with so many, a group with no noise has nothing to borrow


def check_group_count(count: int) -> None:
    if count > MAX_GROUPS:
        raise ValueError(
            f"{count:,} groups is past the limit of {MAX_GROUPS:,}. Fit them in parts."
        )


@dataclass(frozen=True, eq=False)
class Family:
    """``alone`` has each group's draws from its own results, all under the same options."""

    labels: Sequence[Hashable]
    alone: Sequence[Draws]

    @property
    def shares(self) -> bool:
        """Whether the groups are fitted jointly: they are pooled, and one has results."""
        return self.alone[0].options.pooled and any(each.data.pool for each in self.alone)

    @cached_property
    def members(self) -> list[Draws]:
        """One for each group, and a last for a group that is yet to come."""
        first = self.alone[0]
        new = Data(first.domain, first.options, minimize=first.data.minimize)
        alone = [*self.alone, Draws.of(new, first.quick)]
        if not self.shares:
            return alone
        fit = Fit([each.data.as_fitted for each in alone])
        return [
            each if self._stands_alone(each.data) else replace(each, fit=fit, place=place)
            for place, each in enumerate(alone)
        ]

    @cached_property
    def curves(self) -> list[Curve]:
        """Of the members."""
        return list(map(curve_of, self.members))

    def _stands_alone(self, data: Data) -> bool:
        if data.pool is None:
            return False
        exact = data.options.noise == 0 and len(data.pool) >= _LEAST_EXACT_POINTS
        return exact or len(self.alone) == 1

    @cached_property
    def _unlike(self) -> list[Hashable]:
        pairs = zip(self.labels, self.members, strict=False)
        traces = {label: each.trace for label, each in pairs if each.pooled and each.data.pool}
        if len(traces) < 3:
            return []
        unlike = unlike_the_rest(list(traces.values()))
        return [label for label, is_unlike in zip(traces, unlike, strict=True) if is_unlike]

    def in_context(self, label: Hashable, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """A group's own findings, and that about its place among the others."""
        if label not in self._unlike:
            return findings
        message = (
            f"Group {label!r} is unlike the rest, so it is pulled little toward them. If that is "
            "a surprise, check its results."
        )
        return (*findings, Finding("unlike_the_rest", "caution", message))
