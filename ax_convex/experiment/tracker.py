"""The sampler, rebuilt from an experiment's trials."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from ax.core.data import Data
from ax.core.experiment import Experiment

from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.trials import ArmTable, Reading, read_trials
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
    """One reading of an experiment. Its study moves on at the tracker's next reading."""

    problem: Problem
    reading: Reading
    study: Study

    @cached_property
    def curve(self) -> Curve:
        curve = self.study.curve()
        estimate = estimate_of(curve)
        # The paper's tree is replayed in trial order, so a late result can still change it.
        if self.reading.gaps and estimate.uses_epsilon and estimate.options.noise != 0:
            why = "the paper's bound is proved only while no earlier trial is pending"
            return Curve(replace(estimate, uncovered=why))
        return curve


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
    ) -> Snapshot:
        """The objective, or another metric; with ``per_trial``, one summed over replicates."""
        problem = Problem.of(experiment, options, metric)
        if self._arms is None or self._arms.problem != problem:
            self._arms = ArmTable(problem)
        reading = read_trials(experiment, data, self._arms, options, self.warned)
        if per_trial:
            rows = reading.data
            each = replace(rows, y=rows.y / rows.replicates, replicates=np.ones(len(rows)))
            reading = replace(reading, data=each)
        settings = reading.resolution, self.warned, problem.parameter, problem.is_contrary(options)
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
        self._last = Snapshot(problem, reading, study)
        return self._last


def _starts_with(data: Observations, start: Observations) -> bool:
    pairs = zip(vars(data[: len(start)]).values(), vars(start).values(), strict=True)
    return all(np.array_equal(new, old, equal_nan=True) for new, old in pairs)
