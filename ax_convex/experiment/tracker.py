"""The sampler, rebuilt from an experiment's trials."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from ax.core.data import Data
from ax.core.experiment import Experiment

from ax_convex.curve.curve import Curve
from ax_convex.curve.decision import Criteria, Decision
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.experiment.aims import Aims, UnsupportedExperimentError
from ax_convex.experiment.arms import ArmTable
from ax_convex.experiment.criteria import criteria_of
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.trials import Reading, read_trials
from ax_convex.sampling.study import Study


class Transient:
    """State that is no part of what its Ax owner is: equality and copies ignore it."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Transient:
        return type(self)()


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One reading of one metric. Only its study moves on at the next.

    Attributes:
        others: For the objective's first metric, the others that the aims name.
        criteria: Likewise, unless one curve tells the best x.
    """

    problem: Problem
    reading: Reading
    study: Study
    estimate: Estimate
    others: tuple[Snapshot, ...] = ()
    criteria: Criteria | None = None

    @cached_property
    def curve(self) -> Curve:
        estimate = self.estimate.followed
        self.study.warn_about(estimate)
        # The paper's tree is replayed in trial order, so a late result can still change it.
        if self.reading.gaps and estimate.uses_epsilon and estimate.options.noise != 0:
            why = "the paper's bound is proved only while no earlier trial is pending"
            estimate = replace(estimate, uncovered=why)
        return Curve(
            estimate, _in_context=self._in_context if self.criteria or self.problem.held else tuple
        )

    @cached_property
    def decision(self) -> Decision | None:
        """None if one curve tells the best x, or while some metric has no result."""
        return self._decision(self.estimate.followed, quick=False) if self.criteria else None

    @property
    def quick_decision(self) -> Decision | None:
        """As the sampler sees it."""
        return (
            self._decision(self.estimate.alternative or self.estimate, quick=True)
            if self.criteria
            else None
        )

    def _decision(self, lead: Estimate, quick: bool) -> Decision | None:
        assert self.criteria is not None
        fits = [lead, *(other.estimate for other in self.others)]
        return Decision(self.criteria, fits, quick) if all(fit.pool for fit in fits) else None

    def _in_context(self, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """The curve's own findings, and those about the experiment around it."""
        found = [
            each for each in findings if not (self.criteria and each.name == "optimum_at_bound")
        ]
        if self.decision and (infeasible := self.decision.finding()):
            found.insert(0, infeasible)
        if chosen := [
            f"{other.problem.metric!r} as a {other.estimate.options.shape}"
            for other in self.others
            if other.estimate.inferred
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


class Tracker(Transient):
    """Reads the trials afresh each time, and reuses each metric's study if they only grew."""

    def __init__(self, warned: set[str] | None = None) -> None:
        self.warned = warned or set()
        self._last: dict[str, Snapshot] = {}
        self._arms: dict[str, ArmTable] = {}

    def read(
        self,
        experiment: Experiment,
        options: Options,
        data: Data | None = None,
        resize: bool = False,
    ) -> Snapshot:
        """The objective's first metric, with all that bears on the best x.

        Args:
            resize: ``options.replicates`` overrides that under which each trial was made.
        """
        aims = Aims.of(experiment)
        first, *rest = aims.metrics
        lead = self.read_metric(
            experiment, options.of_metric(first, leads=True), data, first, resize=resize
        )
        if aims.single:
            return lead
        others = tuple(self.read_further(experiment, options, data, name, resize) for name in rest)
        return replace(
            lead, others=others, criteria=criteria_of(experiment, aims, lead.problem, data)
        )

    def read_further(
        self,
        experiment: Experiment,
        options: Options,
        data: Data | None,
        metric: str,
        resize: bool = False,
    ) -> Snapshot:
        """Another metric, under its own options. If they state no shape, the data choose."""
        own = options.of_metric(metric, leads=False)
        snapshot = self.read_metric(experiment, own, data, metric, metric == options.cost, resize)
        return replace(snapshot, estimate=snapshot.estimate.either_way)

    def read_metric(
        self,
        experiment: Experiment,
        options: Options,
        data: Data | None,
        metric: str,
        summed: bool = False,
        resize: bool = False,
    ) -> Snapshot:
        """One metric alone. With ``summed``, each value is a total over its replicates."""
        problem = Problem.of(experiment, options, metric)
        if metric not in self._arms or self._arms[metric].problem != problem:
            self._arms[metric] = ArmTable(problem)
        reading = read_trials(experiment, data, self._arms[metric], options, self.warned, resize)
        if summed:
            rows = reading.data
            each = replace(rows, y=rows.y / rows.replicates, replicates=np.ones(len(rows)))
            reading = replace(reading, data=each)
        settings = reading.resolution, self.warned, problem.parameter, problem.minimize
        study, seen = Study(problem.domain, options, *settings), 0
        last = self._last.pop(metric, None)  # an interrupt must not leave a half-fed study
        if (
            last
            and (last.problem, last.study.options) == (problem, options)
            and last.study.resolution == reading.resolution
            and _starts_with(reading.data, last.reading.data)
        ):
            study, seen = last.study, len(last.reading.data)
        study.observe(reading.data[seen:])
        study.failures = reading.failure_log()
        self._last[metric] = Snapshot(problem, reading, study, study.estimate)
        return self._last[metric]


def decision_of(snapshot: Snapshot) -> Decision:
    if snapshot.decision is None:
        empty = [
            each.problem.metric for each in (snapshot, *snapshot.others) if not each.estimate.pool
        ]
        raise UnsupportedExperimentError(
            f"There is no result of {empty[0]!r} yet. Complete a trial that reports it first."
        )
    return snapshot.decision


def _starts_with(data: Observations, start: Observations) -> bool:
    pairs = zip(vars(data[: len(start)]).values(), vars(start).values(), strict=True)
    return all(np.array_equal(new, old, equal_nan=True) for new, old in pairs)
