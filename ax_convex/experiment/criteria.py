"""From an experiment's aims to the arrays by which its curves are judged."""

from __future__ import annotations

import numpy as np
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.experiment import Experiment

from ax_convex.curve.outcomes import Criteria
from ax_convex.data.inputs import Floats
from ax_convex.experiment.aims import (
    Aims,
    AwaitedResultError,
    Limit,
    UnsupportedExperimentError,
    Weights,
)
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.trials import COUNTED


def criteria_of(
    experiment: Experiment, aims: Aims, problem: Problem, data: Data | None, controlled: bool
) -> Criteria:
    """If ``controlled``, each metric's fit has a status quo off the curve, tied to its batches."""

    def row(weights: Weights) -> Floats:
        return np.array([dict(weights).get(metric, 0.0) for metric in aims.metrics])

    baseline = _baseline_x(experiment, aims, problem)
    if controlled and any(limit.relative for limit in aims.limits):
        baseline = np.nan
    bounds, changes = [], []
    for limit in aims.limits:
        follows_the_curve = limit.relative and baseline is not None
        bounds.append(
            0.0 if follows_the_curve else limit.sign * absolute_bound(limit, experiment, data)
        )
        changes.append(limit.sign * limit.bound / 100 if follows_the_curve else np.nan)
    return Criteria(
        metrics=aims.metrics,
        losses=np.array([row(loss) for loss in aims.losses]),
        limits=np.reshape(
            [limit.sign * row(limit.weights) for limit in aims.limits], (-1, len(aims.metrics))
        ),
        bounds=np.array(bounds),
        changes=np.array(changes),
        signs=np.array([limit.sign for limit in aims.limits]),
        texts=[limit.text for limit in aims.limits],
        baseline=baseline,
    )


def _baseline_x(experiment: Experiment, aims: Aims, problem: Problem) -> float | None:
    """Where the baseline is on our curve, if a constraint needs it, and it is."""
    relative = [limit.text for limit in aims.limits if limit.relative]
    if not relative:
        return None
    parameters = _baseline(experiment, relative[0]).parameters
    x = problem.domain.settle(np.array([problem.x_of(parameters)]))
    return float(x[0]) if problem.domain.allows(x)[0] and not problem.grouped else None


def _baseline(experiment: Experiment, constraint: str) -> Arm:
    if experiment.status_quo is None:
        raise UnsupportedExperimentError(
            f"The constraint {constraint!r} is relative, but there is no baseline. Call "
            "attach_baseline first."
        )
    return experiment.status_quo


def absolute_bound(limit: Limit, experiment: Experiment, data: Data | None) -> float:
    """A baseline that is off our curve, or on one group's only, is known by its own results."""
    if not limit.relative:
        return limit.bound
    baseline, table = (
        _baseline(experiment, limit.text),
        (experiment.lookup_data() if data is None else data).df,
    )
    counted = [index for index, trial in experiment.trials.items() if trial.status in COUNTED]
    own = table[(table.arm_name == baseline.name) & table.trial_index.isin(counted)]
    means = own.groupby("metric_name")["mean"].mean()
    value = sum(weight * means.get(name, np.nan) for name, weight in limit.weights)
    if np.isfinite(value):
        return float(value + abs(value) * limit.bound / 100)
    problem = f"The constraint {limit.text!r} needs the baseline's own result"
    for index, trial in experiment.trials.items():
        if baseline.name in trial.arms_by_name and not trial.status.is_terminal:
            raise AwaitedResultError(f"{problem}. Complete trial {index} first.")
    raise UnsupportedExperimentError(f"{problem}, but it has none. Attach a trial there.")
