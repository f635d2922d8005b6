"""What Ax needs from us to find the Pareto front: its candidates, and thresholds.

Ax takes the candidates from the adapter's training data, and keeps those whose predictions are
feasible, within the thresholds and not dominated.
"""

from __future__ import annotations

from itertools import compress

import numpy as np
import pandas
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.outcome_constraint import OutcomeConstraint

from ax_convex.data.inputs import warn_once
from ax_convex.experiment.aims import Aims
from ax_convex.experiment.snapshot import Snapshot, regrets_of
from ax_convex.experiment.trials import Key

_MARGIN = 0.1  # of an objective's range, by which a threshold lies beyond its worst value


def ordinary_keys(snapshot: Snapshot) -> set[Key]:
    """The trials' arms that are on the curve, and in which no metric diverged or timed out."""
    every, failed = set[Key](), set[Key]()
    for metric in (snapshot, *snapshot.others):
        for part in metric.groups.values() or [metric]:
            keys, data, (x, y) = part.reading.keys, part.reading.data, part.draws.data.far_worse
            pairs = np.isin(data.x, x) & np.isin(data.y, y)
            every.update(keys)
            failed.update(compress(keys, data.diverged | pairs))
    return every - failed


def _past_a_summed_limit(experiment: Experiment, snapshot: Snapshot) -> set[Key]:
    """With two objectives, the arms that are expected to break a constraint on a sum.

    Ax's front would keep them, since it judges such a constraint by its first metric alone.
    """
    aims, past = Aims.of(experiment), set[Key]()
    summed = np.array([len(limit.weights) > 1 for limit in aims.limits])
    if len(aims.losses) < 2 or not summed.any():
        return past
    for label, regret in snapshot.regrets.items():
        reading = snapshot.groups.get(label, snapshot).reading
        excesses = regret.at(reading.data.x).excesses.mean(axis=1)
        past.update(compress(reading.keys, (excesses[summed] > 0).any(axis=0)))
    return past


def training_data(
    experiment: Experiment, snapshot: Snapshot, ordinary: set[Key], data: Data
) -> Data:
    """The ordinary results. A baseline that is off the curve comes too, for relative limits."""
    metrics, tables = (snapshot, *snapshot.others), []
    ordinary = ordinary - _past_a_summed_limit(experiment, snapshot) or ordinary
    for metric in metrics:
        reading, problem = metric.reading, metric.problem
        table = pandas.DataFrame(reading.keys, columns=["trial_index", "arm_name"]).assign(
            metric_name=problem.metric,
            metric_signature=problem.signature,
            mean=reading.data.y,
            sem=reading.data.sem,
        )
        tables.append(table[np.array([key in ordinary for key in reading.keys], dtype=bool)])
    baseline = experiment.status_quo
    if baseline and baseline.name not in {name for _, name in ordinary}:
        rows = data.df[(data.df.arm_name == baseline.name) & np.isfinite(data.df["mean"])]
        named = rows.metric_name.isin([metric.problem.metric for metric in metrics])
        off_the_curve = not snapshot.problem.is_on_the_curve(baseline.parameters)
        tables.append(rows.loc[named & off_the_curve, tables[0].columns])
    filled = [table for table in tables if len(table)]
    return Data(df=pandas.concat(filled or tables[:1], ignore_index=True))


def objective_thresholds(experiment: Experiment, snapshot: Snapshot) -> list[OutcomeConstraint]:
    """For two objectives that have none. They are loose enough to rule nothing out."""
    regrets, thresholds = regrets_of(snapshot).values(), []
    results = {
        each.problem.metric: each.reading.finite.data.y for each in (snapshot, *snapshot.others)
    }
    for row, ((name, weight),) in enumerate(Aims.of(experiment).losses):
        if "baseline" in name:  # Ax would read any threshold on it as relative, and needs none
            return []
        curves = [regret.metrics[row] for regret in regrets]
        values = np.concatenate(
            [results[name], *(each.options.sign * each.line.values for each in curves)]
        )
        worst = np.max(np.sign(weight) * values) + _MARGIN * np.ptp(values)
        # Ax compares the weighted value with the threshold, so it must hold for that too.
        bound = np.sign(weight) * max(worst, abs(weight) * worst)
        thresholds.append(
            OutcomeConstraint(
                f"{name} {'<=' if weight > 0 else '>='} {bound:.17g}",
                metric_name_to_signature={name: experiment.metrics[name].signature},
            )
        )
    return thresholds


def warn_of_misread_limits(experiment: Experiment, warned: set[str]) -> None:
    _warn_of_weighted_thresholds(experiment, warned)
    aims = Aims.of(experiment)
    for limit in aims.limits if len(aims.losses) > 1 else ():
        # A budget on a plain sum of costs holds for its first cost too, so nothing is lost there.
        budget = limit.sign > 0 and all(weight >= 1 for _, weight in limit.weights)
        if len(limit.weights) > 1 and not budget:
            warn_once(
                warned,
                f"front within {limit.text}",
                f"Ax's get_pareto_frontier applies the constraint {limit.text!r} to its first "
                "metric alone, and so may leave feasible settings out. Report the sum as a metric "
                "of its own, and constrain that.",
            )


def _warn_of_weighted_thresholds(experiment: Experiment, warned: set[str]) -> None:
    stated = getattr(experiment.optimization_config, "objective_thresholds", [])
    weights = dict(term for loss in Aims.of(experiment).losses for term in loss) if stated else {}
    for threshold in stated:
        if abs(weights[name := threshold.metric_names[0]]) != 1:
            warn_once(
                warned,
                f"weighted {name}",
                f"Ax's get_pareto_frontier applies the threshold {threshold.expression!r} to the "
                f"weighted objective, and not to {name!r}. A weight does not change a front, so "
                "leave it out of the objective.",
            )
