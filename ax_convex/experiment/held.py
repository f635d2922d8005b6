"""The values at which the other parameters are held.

They are as stated in ``fixed``; or else as in the study's latest trial, if that varied the same
parameter; or else the answer of the earlier stage, once all its trials have finished. That answer
comes from our curve if the stage was ours, and otherwise from Ax's GP.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import pandas
from ax.adapter.registry import Generators
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.observation import ObservationFeatures
from ax.core.trial_status import TrialStatus
from botorch.utils.sampling import manual_seed

from ax_convex.curve.regret import LIKELY, Regret
from ax_convex.data.inputs import warn
from ax_convex.data.options import Options
from ax_convex.experiment.aims import Aims, AwaitedResultError, UnsupportedExperimentError, Weights
from ax_convex.experiment.criteria import absolute_bound
from ax_convex.experiment.saved_options import load_options, record_of, recorded_held
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.space import checked_values, other_parameters, varied_parameter
from ax_convex.fitting.penalties import penalties

_LEAST_ARMS_FOR_A_GP = 3
_NEAREST_MISS = (
    "No setting of the earlier stage is likely to meet the constraints, so the other parameters "
    "are held at the nearest miss. To choose their values yourself, pass `fixed`."
)


class Holder:
    """Remembers the earlier stage's answer, which is slow to find, until the data change.

    Args:
        read: Gives the experiment's snapshot under the options of an earlier stage.
    """

    def __init__(self, read: Callable[[Experiment, Options], Snapshot]) -> None:
        self._read = read
        self._last: tuple[Data, Any, dict[str, Any]] | None = None

    def values(self, experiment: Experiment, options: Options) -> dict[str, Any]:
        space, values = experiment.search_space, dict(options.fixed or {})
        others = other_parameters(space, options)
        if others.keys() - values.keys():
            values = recorded_held(experiment, varied_parameter(space, options).name) | values
        if missing := sorted(others.keys() - values.keys()):
            values = self._earlier_answer(experiment, missing) | values
        return checked_values(others, values)

    def _earlier_answer(self, experiment: Experiment, missing: list[str]) -> dict[str, Any]:
        trials, aims, data = experiment.trials, Aims.of(experiment), experiment.lookup_data()
        if len(aims.losses) > 1:
            _refuse(missing, "With two objectives, no one arm is best.")
        if waiting := [index for index, trial in trials.items() if not trial.status.is_terminal]:
            raise AwaitedResultError(
                f"{missing} will be held at the best values so far, once trial "
                f"{', '.join(map(str, waiting[:5]))} has finished. Complete or abandon it, or give "
                "the values with the option `fixed`."
            )
        state = aims, experiment.search_space.clone(), [trial.status for trial in trials.values()]
        if not (self._last and self._last[0] is data and self._last[1] == state):
            answer = self._by_our_curve(experiment) or {}
            if not answer.keys() >= set(missing):
                answer = _by_ax_gp(experiment, aims) or _refuse(missing, "No trial has a result.")
            self._last = data, state, answer
        return self._last[2]

    def _by_our_curve(self, experiment: Experiment) -> dict[str, Any] | None:
        """None unless the latest trial that was generated is ours."""
        if (record := _record_of_last_stage(experiment)) is None:
            return None
        try:
            with warnings.catch_warnings(action="ignore"):  # that stage has given its warnings
                snapshot = self._read(experiment, Options.parse(load_options(record)))
        except UnsupportedExperimentError:  # the search space has changed since
            return None
        if not (regrets := snapshot.regrets):
            return None
        label = min(regrets, key=lambda label: _rank(regrets[label]))
        regret = regrets[label]
        if regret.chance_feasible < LIKELY:
            warn(_NEAREST_MISS)
        return snapshot.problem.parameters_at(regret.x[regret.best], label)


def _rank(regret: Regret) -> tuple[bool, float]:
    infeasible = bool(regret.chance_feasible < LIKELY)
    return infeasible, float(regret.outcomes.losses[0, :, regret.best].mean())


def _refuse(missing: list[str], why: str) -> NoReturn:
    raise UnsupportedExperimentError(
        f"There is no best arm at which to hold {missing}. {why} Give their values with the "
        "option `fixed`, or run some trials first."
    )


def _record_of_last_stage(experiment: Experiment) -> dict[str, Any] | None:
    for _, trial in sorted(experiment.trials.items(), reverse=True):
        record = record_of(trial)
        if record or any(run._generator_key for run in trial.generator_runs):
            return record
    return None


def _by_ax_gp(experiment: Experiment, aims: Aims) -> dict[str, Any] | None:
    """The arm whose prediction is best, among those predicted to be feasible."""
    means = _ordinary_means(experiment, aims)
    if means.empty:
        return None
    arms = [experiment.arms_by_name[name] for name in means.index]
    if len(arms) >= _LEAST_ARMS_FOR_A_GP:
        table = experiment.lookup_data().df
        with warnings.catch_warnings(action="ignore"), manual_seed(0):
            model = Generators.BOTORCH_MODULAR(
                experiment=experiment, data=Data(df=table[table.arm_name.isin(means.index)])
            )
            predicted = model.predict([ObservationFeatures(arm.parameters) for arm in arms])[0]
        for name in aims.metrics:
            means[name] = predicted[experiment.metrics[name].signature]

    def total(weights: Weights) -> np.ndarray:
        return np.sum([weight * means[name] for name, weight in weights], axis=0)

    violation = np.zeros(len(arms))
    for limit in aims.limits:
        excess = limit.sign * (total(limit.weights) - absolute_bound(limit, experiment, None))
        violation = np.maximum(violation, excess / (np.ptp(excess) or 1.0))
    if violation.min() > 0:
        warn(_NEAREST_MISS)
    return dict(arms[np.lexsort((total(aims.losses[0]), violation))[0]].parameters)


def _ordinary_means(experiment: Experiment, aims: Aims) -> pandas.DataFrame:
    """By arm and metric, for the arms in the search space that have every metric and no failure."""
    table = experiment.lookup_data(experiment.trial_indices_by_status[TrialStatus.COMPLETED]).df
    means = table.groupby(["arm_name", "metric_name"])["mean"].mean(skipna=False).unstack()
    means = means.reindex(columns=aims.metrics).astype(float)
    arms, space = experiment.arms_by_name, experiment.search_space
    inside = [space.check_membership(arms[name].parameters) for name in means.index]
    means = means[np.isfinite(means).all(axis=1) & np.array(inside, dtype=bool)]
    for name in aims.metrics if len(means) else ():
        side, values = 1 if aims.prefers_less(name) else -1, means[name].to_numpy()
        means = means[~penalties(np.arange(len(values), dtype=float), values, "auto", side)]
    return means
