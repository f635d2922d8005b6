"""One reading of an experiment, and the curves that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.curves import Curves, warn_of_groups
from ax_convex.curve.decision import Criteria, Decision
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.family import Family
from ax_convex.curve.findings.base import Finding
from ax_convex.experiment.aims import UnsupportedExperimentError
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.trials import Reading
from ax_convex.sampling.study import Study


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One reading of one metric. Only its study moves on at the next.

    Attributes:
        others: For the objective's first metric, the others that the aims name.
        criteria: Likewise, unless one curve tells the best x.
        groups, family: If there are several groups, the reading of each, and their joint fit. This
            one then takes all the results as one curve's, which serves only to open the design.
    """

    problem: Problem
    reading: Reading
    study: Study
    estimate: Estimate
    others: tuple[Snapshot, ...] = ()
    criteria: Criteria | None = None
    groups: Mapping[Any, Snapshot] = field(default_factory=dict)
    family: Family | None = None

    @cached_property
    def curves(self) -> Curves:
        if self.family:
            warn_of_groups(self.family, self.study.warned)
            return Curves(self.family, _decisions=self._decisions_by_label)
        if not self.problem.labels:
            raise UnsupportedExperimentError(
                "The study has no groups. Call get_curve, or name a choice parameter with `group`."
            )
        family = Family(self.problem.labels, [estimate_of(self.curve)])
        return Curves(family, _decisions=self._decisions_by_label)

    def _decisions_by_label(self) -> dict[Any, Decision]:
        if self.criteria is None:
            return {}
        return decisions_of(self) if self.groups else {self.problem.labels[0]: decision_of(self)}

    @property
    def by_group(self) -> Mapping[Any, Curve]:
        """The curves by the ``group`` of a ``Setting``."""
        return self.curves if self.groups else {None: self.curve}

    @property
    def with_free_shape(self) -> Snapshot:
        """With the shape left to the data, if none is stated."""
        family = self.family.with_free_shape if self.family else None
        return replace(self, estimate=self.estimate.with_free_shape, family=family)

    @cached_property
    def curve(self) -> Curve:
        if self.groups:
            raise UnsupportedExperimentError(
                f"The study has a curve for each {self.problem.group!r}. Call get_curves(client), "
                "and its optima() for each one's best x."
            )
        estimate = self.estimate.as_shown
        self.study.warn_about(estimate)
        # The paper's tree is replayed in trial order, so a late result can still change it.
        if self.reading.gaps and estimate.uses_epsilon and estimate.options.noise != 0:
            why = "the paper's bound is proved only while no earlier trial is pending"
            estimate = estimate.with_dataset(uncovered=why)
        return Curve(
            estimate, _in_context=self._in_context if self.criteria or self.problem.held else tuple
        )

    @cached_property
    def decisions(self) -> dict[Any, Decision]:
        """By the ``group`` of a ``Setting``. None are needed if one curve tells the best x."""
        return self._decisions(quick=False) if self.criteria else {}

    @property
    def quick_decisions(self) -> dict[Any, Decision]:
        """The decisions from the shorter chains that choose the next trial."""
        return self._decisions(quick=True) if self.criteria else {}

    @property
    def decisions_of_any_goal(self) -> dict[Any, Decision]:
        if self.criteria:
            return self.decisions
        fits = self._estimates.items()
        return {label: Decision.of_one(fit.as_shown) for label, fit in fits if fit.has_fit}

    @property
    def decision(self) -> Decision | None:
        """The decision of a study that has no groups."""
        return self.decisions.get(None)

    @property
    def _estimates(self) -> dict[Any, Estimate]:
        if self.family:
            return dict(zip(self.groups, self.family.members, strict=False))
        return {None: self.estimate}

    def _decisions(self, quick: bool) -> dict[Any, Decision]:
        """A group has none while some metric has no fit for it."""
        assert self.criteria is not None
        decisions = {}
        for label, lead in self._estimates.items():
            fits = [lead, *(other._estimates[label] for other in self.others)]
            if all(fit.has_fit for fit in fits):
                fits = [fit.as_fitted.with_short_chains if quick else fit.as_shown for fit in fits]
                decisions[label] = Decision(self.criteria, fits, quick)
        return decisions

    def _in_context(self, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """The curve's own findings, and those about the experiment around it."""
        found = [
            each for each in findings if not (self.criteria and each.name == "optimum_at_bound")
        ]
        if self.decision and (infeasible := self.decision.finding()):
            found.insert(0, infeasible)
        if chosen := [
            f"{other.problem.metric!r} as {other.estimate.likeliest_shape!r}"
            for other in self.others
            if other.estimate.inferred and other.estimate.pool
        ]:
            message = f"The data chose {', and '.join(chosen)}. State any known shape in `metrics`."
            found.append(Finding("metric_shapes", "info", message))
        if count := self.reading.elsewhere:
            message = (
                f"The other parameters are held at {dict(self.problem.held)}. The curve leaves "
                f"out {count} trial{'s' * (count > 1)} at other values."
            )
            found.append(Finding("trials_left_out", "info", message))
        return tuple(found)


def decisions_of(snapshot: Snapshot) -> dict[Any, Decision]:
    if not snapshot.decisions:
        parts = (snapshot, *snapshot.others)
        empty = next((each for each in parts if not each.estimate.pool), snapshot)
        raise UnsupportedExperimentError(
            f"There is no result of {empty.problem.metric!r} yet. Complete a trial that reports "
            "every metric first."
        )
    return snapshot.decisions


def decision_of(snapshot: Snapshot) -> Decision:
    return decisions_of(snapshot)[None]
