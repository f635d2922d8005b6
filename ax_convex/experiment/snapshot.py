"""One reading of an experiment, and the curves that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ax_convex.curve.curve import Curve, certificate_of, curve_of, draws_of
from ax_convex.curve.curves import Curves, warn_of_groups
from ax_convex.curve.family import Family
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.shape import likeliest_shape
from ax_convex.curve.outcomes import Criteria
from ax_convex.curve.regret import Regret
from ax_convex.experiment.aims import UnsupportedExperimentError
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.trials import Reading
from ax_convex.posterior.draws import Draws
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
    draws: Draws
    others: tuple[Snapshot, ...] = ()
    criteria: Criteria | None = None
    groups: Mapping[Any, Snapshot] = field(default_factory=dict)
    family: Family | None = None

    @cached_property
    def curves(self) -> Curves:
        if self.family:
            warn_of_groups(self.family, self.study.warned)
            return Curves(self.family, _regrets=self._regrets_by_label)
        if not self.problem.labels:
            raise UnsupportedExperimentError(
                "The study has no groups. Call get_curve, or name a choice parameter with `group`."
            )
        family = Family(self.problem.labels, [certificate_of(self.curve).diagnosis.draws])
        return Curves(family, _regrets=self._regrets_by_label)

    def _regrets_by_label(self) -> dict[Any, Regret]:
        if self.criteria is None:
            return {}
        return regrets_of(self) if self.groups else {self.problem.labels[0]: regrets_of(self)[None]}

    @property
    def by_group(self) -> Mapping[Any, Curve]:
        """The curves by the ``group`` of a ``Setting``."""
        return self.curves if self.groups else {None: self.curve}

    @cached_property
    def unannounced(self) -> Mapping[Any, Curve]:
        """The same with no warning, as for a metric that the user has not asked about."""
        return Curves(self.family) if self.family else {None: curve_of(self.draws)}

    @cached_property
    def curve(self) -> Curve:
        if self.groups:
            raise UnsupportedExperimentError(
                f"The study has a curve for each {self.problem.group!r}. Call get_curves(client), "
                "and its optima() for each one's best x."
            )
        curve = self.study.curve_of(self.draws)
        # The paper's tree is replayed in trial order, so a late result can still change it.
        if (
            self.reading.gaps
            and certificate_of(curve).uses_epsilon
            and self.draws.options.noise != 0
        ):
            why = "the paper's bound is proved only while no earlier trial is pending"
            curve = curve_of(replace(self.draws, data=replace(self.draws.data, uncovered=why)))
        in_context = self.criteria or self.problem.held
        return replace(curve, _in_context=self._in_context) if in_context else curve

    @cached_property
    def regrets(self) -> dict[Any, Regret]:
        """By the ``group`` of a ``Setting``. A group has none while some metric has no draws."""
        metrics = [each.unannounced for each in (self, *self.others)]
        return self._regrets([{k: draws_of(c) for k, c in each.items()} for each in metrics])

    @property
    def regrets_for_choosing(self) -> dict[Any, Regret]:
        """Those from the shorter chains. None are needed if one curve tells the best x."""
        if self.criteria is None or self.draws.options.goal != "optimum":
            return {}
        metrics = [each.members for each in (self, *self.others)]
        return self._regrets([{k: d.for_choosing for k, d in each.items()} for each in metrics])

    @property
    def members(self) -> dict[Any, Draws]:
        """The draws by the ``group`` of a ``Setting``."""
        if self.family:
            return dict(zip(self.groups, self.family.members, strict=False))
        return {None: self.draws}

    def _regrets(self, by_metric: list[dict[Any, Draws]]) -> dict[Any, Regret]:
        regrets, price = {}, self.draws.options.price
        for label, lead in by_metric[0].items():
            metrics, criteria = [each[label] for each in by_metric], self.criteria
            if all(draws.exist for draws in metrics):
                regrets[label] = Regret(metrics, criteria, price) if criteria else Regret.of(lead)
        return regrets

    def _in_context(self, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """The curve's own findings, and those about the experiment around it."""
        found = [
            each for each in findings if not (self.criteria and each.name == "optimum_at_bound")
        ]
        if self.criteria and self.regrets and (infeasible := self.regrets[None].finding()):
            found.insert(0, infeasible)
        if chosen := [
            f"{other.problem.metric!r} as {likeliest_shape(other.draws)!r}"
            for other in self.others
            if other.draws.options.shape == "auto" and other.draws.exist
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


def regrets_of(snapshot: Snapshot) -> dict[Any, Regret]:
    """``snapshot.regrets``, where there must be some."""
    if not snapshot.regrets:
        parts = (snapshot, *snapshot.others)
        empty = next((each for each in parts if not each.draws.exist), snapshot)
        raise UnsupportedExperimentError(
            f"There is no result of {empty.problem.metric!r} yet. Complete a trial that reports "
            "every metric first."
        )
    return snapshot.regrets
