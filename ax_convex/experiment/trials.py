"""The one rule for which trials count as observed, and which as pending.

A value is *final* if its trial is completed (the last progression counts), or if it
came with no progression. Final values of trials and arms that have not failed or been
abandoned are observed. An arm with no final value is pending while its trial is a
candidate, staged or running. It has *failed* if its trial has, or was completed with no usable
value. It was *stopped* if its trial was stopped early with no final value. Nothing else counts.

Each ``BatchTrial`` is a block, and the trials of one arm form one more together.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from ax.core.base_trial import BaseTrial
from ax.core.batch_trial import BatchTrial
from ax.core.data import MAP_KEY, Data
from ax.core.trial_status import TrialStatus

from ax_convex.data.inputs import Floats, Mask, is_number, warn_once
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.experiment.arms import ArmTable
from ax_convex.experiment.problem import Problem
from ax_convex.sampling.failures import FailureLog

REPLICATES_KEY = "ax_convex_replicates"
"""In a trial's run metadata: the evaluations behind its value, or a dict of them by arm name."""
DIVERGED_KEY = "ax_convex_diverged"
"""In a failed trial's run metadata: its evaluation gave a y that is not finite."""

_WAITING = (TrialStatus.CANDIDATE, TrialStatus.STAGED, TrialStatus.RUNNING)
COUNTED = (TrialStatus.COMPLETED, TrialStatus.EARLY_STOPPED, *_WAITING)
_MOST_COPIES = 1000
_MEAN, _SEM, _NO_PROGRESSION = range(3)  # a named tuple for each value would slow every ask
# Ax's storage keeps 10 decimals of y.
_STORED_RESOLUTION, _TOO_SMALL = 1e-10, 1e-6

Key = tuple[int, str]
"""A trial's index and an arm's name."""


@dataclass(frozen=True)
class Reading:
    """The experiment as the sampler sees it.

    Attributes:
        control: The results in batches of a status quo that is off the curve.
        keys: The trial and the arm of each observation, in order of trial.
        failed: The trial and the x of each arm that failed, in order of trial.
        stopped: The x of each arm that was stopped.
        progressive: Whether any value came with a progression, as early stopping needs.
        elsewhere: How many results are at other values of the held parameters.
        gaps: Whether a trial is pending while a later one is observed.
        size: The evaluations in the newest trial, which the next are taken to have too.
    """

    data: Observations
    control: Observations
    keys: list[Key]
    pending: Floats
    failed: list[tuple[int, float]]
    stopped: Floats
    progressive: bool
    elsewhere: int
    gaps: bool
    size: int

    @property
    def finite(self) -> Reading:
        """The results without those that diverged."""
        rows = np.flatnonzero(~self.data.diverged)
        return replace(self, data=self.data[rows], keys=[self.keys[row] for row in rows])

    def failure_log(self) -> FailureLog:
        log, seen = FailureLog(), 0
        log.stopped = _mostly_stopped(self.stopped, self.data.x)
        if self.failed:
            trials, x = [index for index, _ in self.keys], self.data.x.tolist()
            for index, setting in self.failed:
                before = bisect_left(trials, index)
                log.succeeded(x[seen:before])
                log.failed(setting)
                seen = before
            log.succeeded(x[seen:])
        return log

    @property
    def resolution(self) -> float:
        """How far a save and load may move y. Values too small for that get a warning instead."""
        return _STORED_RESOLUTION * bool((np.abs(self.data.y) >= _TOO_SMALL).any())


def _mostly_stopped(stopped: Floats, finished: Floats) -> Floats:
    """Noise can stop a good setting, so one counts as poor only if it stops more than it ends."""
    x, stops = np.unique(stopped, return_counts=True)
    return x[stops > (finished == x[:, None]).sum(axis=1)]


class Results:
    """An experiment's data, of which each metric is read once."""

    def __init__(self, data: Data) -> None:
        self.progressive = data.has_step_column and bool(data.full_df[MAP_KEY].notna().any())
        self.of = cache(partial(_last_values, data))


def read_trials(
    trials: list[tuple[int, BaseTrial]],
    results: Results,
    arms: ArmTable,
    options: Options,
    warned: set[str],
    resize: bool,
) -> Reading:
    """Apply the rule to trials in order. Values that cannot be used are left out with a warning."""
    problem, values = arms.problem, results.of(arms.problem.metric)
    rows: list[float] = []
    keys, pending, stopped, failed = [], [], [], []
    size, first_pending, completed = options.replicates, np.inf, TrialStatus.COMPLETED
    sizes = [size] * len(trials) if resize else arms.sizes(trials, size)
    for (index, trial), usual in zip(trials, sizes, strict=True):
        if (status := trial.status) not in COUNTED:
            if options.expects_divergence and trial.run_metadata.get(DIVERGED_KEY):
                for name, x, _ in arms.of(index, trial):
                    rows += x, np.nan, np.nan, 1, 0
                    keys.append((index, name))
            elif status is TrialStatus.FAILED:
                failed += [(index, x) for _, x, _ in arms.of(index, trial)]
            continue
        stated = trial.run_metadata.get(REPLICATES_KEY, usual)
        block = index + 1 if isinstance(trial, BatchTrial) else 0
        for name, x, weight in arms.of(index, trial):
            value = values.get(key := (index, name))
            size = stated.get(name, usual) if isinstance(stated, dict) else stated
            if value and (status is completed or value[_NO_PROGRESSION]):
                rows += x, value[_MEAN], value[_SEM], size, block
                keys.append(key)
            elif status in _WAITING:
                # A batch merges repeats of an arm into its weight.
                pending += [x] * min(max(round(weight), 1), _MOST_COPIES)
                first_pending = min(first_pending, index)
            elif status is completed:
                failed.append((index, x))
            else:
                stopped.append((index, x))
    if stopped:
        why = "they were stopped early, so their values are not final. Their settings count as poor"
        _warn_left_out(warned, [index for index, _ in stopped], why)
    if trials and REPLICATES_KEY not in trials[-1][1].run_metadata:
        size = options.replicates
    at, y, sem, replicates, blocks = np.array(rows, dtype=float).reshape(-1, 5).T
    unknown, ones = np.full(len(at), np.nan), np.ones(len(at))
    told = Observations(problem.domain.settle(at), y, sem, replicates, unknown, ones, blocks)
    control = told[:0]
    if (is_control := _is_control(told, keys, problem)).any():
        control = _sound(told[is_control], problem, options).interpreted(options, warned)
        told, keys = told[~is_control], [keys[row] for row in np.flatnonzero(~is_control)]
    elsewhere = int(np.isnan(told.x).sum()) if problem.held else 0
    if not (good := _usable(told, keys, problem, options, warned)).all():
        failed += [(keys[row][0], told.x[row]) for row in np.flatnonzero(~good)]
        told, keys = told[good], [keys[row] for row in np.flatnonzero(good)]
    observed = _with_costs(told, keys, results, problem, options, warned).interpreted(
        options, warned
    )
    _warn_if_tiny(observed, problem, options, warned)
    waiting = problem.domain.settle(np.array(pending, dtype=float))
    return Reading(
        data=observed,
        control=control,
        keys=keys,
        pending=waiting[problem.domain.allows(waiting)],
        failed=_on_the_curve(failed, problem),
        stopped=np.array([x for _, x in _on_the_curve(stopped, problem)]),
        progressive=results.progressive,
        elsewhere=elsewhere,
        gaps=bool(keys) and first_pending < keys[-1][0],
        size=int(size) if is_number(size) and size >= 1 else 1,
    )


def _is_control(told: Observations, keys: list[Key], problem: Problem) -> Mask:
    off = (told.block > 0) & ~problem.domain.allows(told.x)
    return off & [name == problem.status_quo for _, name in keys] if off.any() else off


def _sound(control: Observations, problem: Problem, options: Options) -> Observations:
    """Those of its results that can be used. They are given the x of the lower bound."""
    control = replace(control, x=np.full(len(control), problem.domain.lower))
    faults = [rows for _, rows, _ in control.faults(problem.domain, options)]
    return control[~np.any([control.diverged, *faults], axis=0)]


def _on_the_curve(failed: list[tuple[int, float]], problem: Problem) -> list[tuple[int, float]]:
    if not failed:
        return failed
    x = problem.domain.settle(np.array([x for _, x in failed]))
    return sorted(
        (failed[row][0], float(x[row])) for row in np.flatnonzero(problem.domain.allows(x))
    )


def _with_costs(
    told: Observations,
    keys: list[Key],
    results: Results,
    problem: Problem,
    options: Options,
    warned: set[str],
) -> Observations:
    if options.cost in (None, problem.parameter) or not keys:
        return told
    assert options.cost is not None
    values = results.of(options.cost)
    cost = np.array([values[key][_MEAN] if key in values else np.nan for key in keys])
    if options.cost == problem.metric:  # the objective is a mean over its replicates
        cost *= told.replicates
    told, complaint = told.with_costs(cost, expected=True)
    if complaint:
        warn_once(warned, "cost", f"{complaint} Report it as the metric {options.cost!r}.")
    return told


def _last_values(data: Data, metric: str) -> dict[Key, tuple[float, float, bool]]:
    """For each arm: the last mean and SEM, and whether they came with no progression."""
    frame = data.full_df
    steps = frame[MAP_KEY].to_numpy(float) if MAP_KEY in frame else np.full(len(frame), np.nan)
    rows = np.flatnonzero(frame["metric_name"].to_numpy() == metric)
    rows = rows[np.argsort(steps[rows], kind="stable")]  # no progression sorts last
    trials, arms, means, sems = (
        frame[column].to_numpy()[rows].tolist()
        for column in ("trial_index", "arm_name", "mean", "sem")
    )
    values = zip(means, sems, np.isnan(steps[rows]).tolist(), strict=True)
    return dict(zip(zip(trials, arms, strict=True), values, strict=True))


def _usable(
    data: Observations, keys: list[Key], problem: Problem, options: Options, warned: set[str]
) -> Mask:
    good = ~np.isnan(data.x)
    if not good.all() and not problem.held:  # then it was asked for, and a finding counts them
        why = f"it has no value of {problem.parameter!r}"
        if problem.fixed:
            why = f"its other parameters are not {dict(problem.fixed)}"
        if problem.grouped:
            why += f", or its {problem.group!r} is not in the search space"
        _warn_left_out(warned, [keys[row][0] for row in np.flatnonzero(~good)], why)
    for _, rows, rule in data.faults(problem.domain, options):
        if (rows := rows & good).any():
            _warn_left_out(warned, [keys[row][0] for row in np.flatnonzero(rows)], rule)
            good &= ~rows
    return good


def _warn_if_tiny(data: Observations, problem: Problem, options: Options, warned: set[str]) -> None:
    tiny_noise = isinstance(options.noise, float) and 0 < options.noise < _TOO_SMALL / 100
    if len(data) >= 3 and (0 < np.abs(data.y).max() < _TOO_SMALL or tiny_noise):
        warn_once(
            warned,
            "tiny",
            f"The values of {problem.metric!r}, or their noise, are so small that saving would "
            "harm them: Ax rounds y to 10 decimals in JSON and SQL. Use smaller units.",
        )


def _warn_left_out(warned: set[str], trials: list[int], why: str) -> None:
    listed = ", ".join(map(str, trials[:5])) + (
        f" and {len(trials) - 5} more" if trials[5:] else ""
    )
    warn_once(warned, why, f"The curve leaves out trial {listed}, and any later like it: {why}.")
