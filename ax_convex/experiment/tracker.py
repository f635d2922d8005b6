"""The sampler, rebuilt from an experiment's trials."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from ax.core.base_trial import BaseTrial
from ax.core.data import Data
from ax.core.experiment import Experiment

from ax_convex.curve.family import Family
from ax_convex.data.inputs import is_number
from ax_convex.data.options import Options
from ax_convex.experiment.aims import Aims
from ax_convex.experiment.arms import ArmTable
from ax_convex.experiment.criteria import criteria_of
from ax_convex.experiment.held import Holder
from ax_convex.experiment.newcomers import readmit
from ax_convex.experiment.problem import Problem, check_metrics
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.sums import warn_of_lost_sums
from ax_convex.experiment.trials import Reading, Results, read_trials
from ax_convex.sampling.study import Study

_Trials = list[tuple[int, BaseTrial]]
_Key = tuple[Any, ...]  # a metric, and perhaps a group


class Transient:
    """State that is no part of what its Ax owner is: equality and copies ignore it."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Transient:
        return type(self)()


class Tracker(Transient):
    """Reads the trials afresh each time, and reuses each metric's study if they only grew."""

    def __init__(self, warned: set[str] | None = None) -> None:
        self.warned = warned or set()
        self._last: dict[_Key, Snapshot] = {}
        self._arms: dict[_Key, ArmTable] = {}
        self._families: dict[str, Family] = {}
        self._holder = Holder(_read_afresh)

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
        warn_of_lost_sums(experiment, self.warned)
        lead = self.read_metric(
            experiment, options.of_metric(first, leads=True), data, first, resize=resize
        )
        if aims.single:
            return lead
        others = tuple(self.read_further(experiment, options, data, name, resize) for name in rest)
        controlled = all(
            draws.fit.control for each in (lead, *others) for draws in each.members.values()
        )
        return replace(
            lead,
            others=others,
            criteria=criteria_of(experiment, aims, lead.problem, data, controlled),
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
        return self.read_metric(experiment, own, data, metric, metric == options.cost, resize)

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
        check_metrics(experiment, [metric, *(options.metrics or {})])
        readmit(experiment, options)
        problem = Problem.of(experiment, options, metric, self._holder.values(experiment, options))
        trials = sorted(experiment.trials.items())
        results = Results(experiment.lookup_data() if data is None else data)

        origin = _status_quo_x(experiment, problem)

        def read(key: _Key, part: Problem, own: _Trials, whole: Reading | None = None) -> Snapshot:
            if key not in self._arms or self._arms[key].problem != part:
                self._arms[key] = ArmTable(part, one_of_several=part is not problem)
            reading = read_trials(own, results, self._arms[key], options, self.warned, resize)
            if whole:  # a status quo off the curve is that of every group
                reading = replace(reading, control=whole.control)
            found = self._studied(
                key, part, _per_evaluation(reading) if summed else reading, options
            )
            # With no status quo, a new group begins where the first one did.
            first = whole.finite.data.x[:1].tolist() if whole else []
            found.study.origin = next(iter([*origin, *first]), None)
            return found

        whole = read((metric,), problem, trials)
        if not problem.grouped:
            return whole
        groups = {
            label: read((metric, label), problem.of_group(label), own, whole.reading)
            for label, own in _trials_by_group(trials, problem).items()
        }
        return replace(whole, groups=groups, family=self._family(metric, groups))

    def _studied(self, key: _Key, problem: Problem, reading: Reading, options: Options) -> Snapshot:
        settings = reading.resolution, self.warned, problem.parameter, problem.minimize
        study, seen = Study(problem.domain, options, *settings), 0
        last = self._last.pop(key, None)  # an interrupt must not leave a half-fed study
        if (
            last
            and (last.problem, last.study.options) == (problem, options)
            and last.study.resolution == reading.resolution
            and reading.data[: len(last.reading.data)].equals(last.reading.data)
        ):
            study, seen = last.study, len(last.reading.data)
        study.observe(reading.data[seen:])
        study.set_control(reading.control)
        study.failures = reading.failure_log()
        self._last[key] = Snapshot(problem, reading, study, study.draws)
        return self._last[key]

    def _family(self, metric: str, groups: dict[Any, Snapshot]) -> Family:
        """The last one, with its draws, if no group has changed."""
        alone, last = [each.draws for each in groups.values()], self._families.get(metric)
        if last is None or last.alone != alone:
            self._families[metric] = Family(list(groups), alone)
        return self._families[metric]


def _read_afresh(experiment: Experiment, options: Options) -> Snapshot:
    return Tracker().read(experiment, options)


def _per_evaluation(reading: Reading) -> Reading:
    data, control = (
        replace(rows, y=rows.y / rows.replicates, replicates=np.ones(len(rows)))
        for rows in (reading.data, reading.control)
    )
    return replace(reading, data=data, control=control)


def _status_quo_x(experiment: Experiment, problem: Problem) -> list[float]:
    """Its setting, if it has one within the bounds. Its other parameters do not matter."""
    x: Any = experiment.status_quo and experiment.status_quo.parameters.get(problem.parameter)
    return [float(x)] if is_number(x) and problem.domain.spans(x) else []


def _trials_by_group(trials: _Trials, problem: Problem) -> dict[Any, _Trials]:
    """The trials of each group. A batch trial may be in several groups."""
    found: dict[Any, _Trials] = {label: [] for label in problem.labels}
    for index, trial in trials:
        for label in {problem.label_of(arm.parameters) for arm in trial.arms} & found.keys():
            found[label].append((index, trial))
    return found
