"""What each trial holds that cannot change: its arms, and the size under which it was made."""

from __future__ import annotations

import numpy as np
import pandas
from ax.core.base_trial import BaseTrial
from ax.core.batch_trial import BatchTrial

from ax_convex.experiment.problem import Problem
from ax_convex.experiment.saved_options import record_of


class ArmTable:
    """The name, x and weight of each trial's active arms.

    Ax takes some microseconds to list a trial's arms, which would double the cost of an
    ask. A one-arm trial cannot change its arm once it has left the candidate stage, so
    those are remembered.
    """

    def __init__(self, problem: Problem, one_of_several: bool = False) -> None:
        self.problem, self._one_of_several = problem, one_of_several
        self._settled: dict[int, tuple[BaseTrial, list[tuple[str, float, float]]]] = {}
        self._sizes: dict[int, tuple[BaseTrial, int]] = {}

    def sizes(self, trials: list[tuple[int, BaseTrial]], now: int) -> list[int]:
        """The ``replicates`` under which each trial was made, given that in force now.

        A trial that we did not make takes the lesser of those before and after it, since too
        large a size would make a band too narrow.
        """
        own = [self._recorded_size(index, trial) for index, trial in trials]
        if set(own) <= {None, now}:
            return [now] * len(own)
        recorded = pandas.Series([*own, now], dtype=float)
        return np.fmin(recorded.ffill(), recorded.bfill()).astype(int).tolist()[:-1]

    def _recorded_size(self, index: int, trial: BaseTrial) -> int | None:
        if (known := self._sizes.get(index)) and known[0] is trial:
            return known[1]
        if record := record_of(trial):
            self._sizes[index] = trial, record["replicates"]
        return record["replicates"] if record else None

    def of(self, index: int, trial: BaseTrial) -> list[tuple[str, float, float]]:
        if (known := self._settled.get(index)) and known[0] is trial:
            return known[1]
        if isinstance(trial, BatchTrial):
            weights = trial.arm_weights
            return [
                (arm.name, self.problem.x_of(arm.parameters), weights[arm])
                for arm in trial.active_arms
                if not self._one_of_several
                or self.problem.label_of(arm.parameters) in self.problem.labels
            ]
        arms = [(arm.name, self.problem.x_of(arm.parameters), 1.0) for arm in trial.arms]
        if not trial.status.is_candidate:
            self._settled[index] = trial, arms
        return arms
