"""The sampler, rebuilt from an experiment's trials."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from ax.core.data import Data
from ax.core.experiment import Experiment

from ax_convex.curve.curve import Curve
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import ConvexWarning
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.trials import ArmTable, Reading, read_trials
from ax_convex.sampling.study import Study

# What holds for the objective need not hold for another metric.
SHARED_BY_METRICS = ("delta", "convex_in", "replicates")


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
    """One reading of an experiment. Only its study moves on at the next."""

    problem: Problem
    reading: Reading
    study: Study
    estimate: Estimate

    @cached_property
    def curve(self) -> Curve:
        estimate = self.estimate.followed
        self.study.warn_about(estimate)
        # The paper's tree is replayed in trial order, so a late result can still change it.
        if self.reading.gaps and estimate.uses_epsilon and estimate.options.noise != 0:
            why = "the paper's bound is proved only while no earlier trial is pending"
            return Curve(replace(estimate, uncovered=why))
        return Curve(estimate)


class Tracker(Transient):
    """Reads the trials afresh each time, and reuses the last study if they only grew."""

    def __init__(self, warned: set[str] | None = None) -> None:
        self.warned = warned or set()
        self._last: Snapshot | None = None
        self._arms: ArmTable | None = None

    def read(
        self,
        experiment: Experiment,
        options: Options,
        data: Data | None = None,
        metric: str | None = None,
        per_trial: bool = False,
        resize: bool = False,
    ) -> Snapshot:
        """The objective, or another metric.

        Args:
            per_trial: The metric is summed over replicates.
            resize: ``options.replicates`` overrides that under which each trial was made.
        """
        problem = Problem.of(experiment, options, metric)
        if self._arms is None or self._arms.problem != problem:
            self._arms = ArmTable(problem)
        reading = read_trials(experiment, data, self._arms, options, self.warned, resize)
        if per_trial:
            rows = reading.data
            each = replace(rows, y=rows.y / rows.replicates, replicates=np.ones(len(rows)))
            reading = replace(reading, data=each)
        settings = reading.resolution, self.warned, problem.parameter, problem.minimize
        study, seen = Study(problem.domain, options, *settings), 0
        last, self._last = self._last, None  # an interrupt must not leave a half-fed study
        if (
            last
            and (last.problem, last.study.options) == (problem, options)
            and last.study.resolution == reading.resolution
            and _starts_with(reading.data, last.reading.data)
        ):
            study, seen = last.study, len(last.reading.data)
        study.observe(reading.data[seen:])
        study.failures = reading.failure_log()
        self._last = Snapshot(problem, reading, study, study.estimate)
        return self._last


def tracked_curve(
    experiment: Experiment, options: Options, data: Data | None, metric: str
) -> Curve:
    """A metric of which nothing is stated, as convex or as concave, whichever fits better."""
    shared = Options.parse({name: getattr(options, name) for name in SHARED_BY_METRICS})
    with warnings.catch_warnings(action="ignore", category=ConvexWarning):
        fits = [
            Tracker()
            .read(experiment, replace(shared, shape=shape), data, metric, metric == options.cost)
            .estimate
            for shape in ("convex", "concave")
        ]
    return Curve(fits[0] if fits[0].pool is None else min(fits, key=_squared_residuals))


def _squared_residuals(estimate: Estimate) -> float:
    bins = estimate.diagnosis.bins
    return float(bins.count @ (bins.mean - bins.pilot) ** 2)


def _starts_with(data: Observations, start: Observations) -> bool:
    pairs = zip(vars(data[: len(start)]).values(), vars(start).values(), strict=True)
    return all(np.array_equal(new, old, equal_nan=True) for new, old in pairs)
