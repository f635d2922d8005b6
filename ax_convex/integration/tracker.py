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
from ax_convex.integration.problem import Problem
from ax_convex.integration.trials import ArmTable, Reading, read_trials
from ax_convex.sampling.sampler import Study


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
            return Curve(replace(estimate, covered=False))
        return curve


class Tracker(Transient):
    """Reads the trials afresh each time, and reuses the last study if they only grew."""

    def __init__(self) -> None:
        self.warned: set[str] = set()
        self._last: Snapshot | None = None
        self._arms: ArmTable | None = None

    def read(self, experiment: Experiment, options: Options, data: Data | None = None) -> Snapshot:
        problem = Problem.of(experiment, options)
        if self._arms is None or self._arms.problem != problem:
            self._arms = ArmTable(problem)
        reading = read_trials(experiment, data, self._arms, options, self.warned)
        study, seen = Study(problem.domain, options, reading.resolution, self.warned), 0
        last, self._last = self._last, None  # an interrupt must not leave a half-fed study
        if (
            last
            and (last.problem, last.study.options) == (problem, options)
            and last.study.resolution == reading.resolution
            and _starts_with(reading.data, last.reading.data)
        ):
            study, seen = last.study, len(last.reading.data)
        study.observe(reading.data[seen:])
        self._last = Snapshot(problem, reading, study)
        return self._last


def _starts_with(data: Observations, start: Observations) -> bool:
    pairs = zip(vars(data[: len(start)]).values(), vars(start).values(), strict=True)
    return all(np.array_equal(new, old, equal_nan=True) for new, old in pairs)
