"""The best among the arms that were run, which are all that Ax can recommend."""

from __future__ import annotations

from itertools import compress

import numpy as np
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.core.outcome_constraint import OutcomeConstraint
from ax.exceptions.core import DataRequiredError

from ax_convex.curve.curve import Curve
from ax_convex.curve.decision import LIKELY
from ax_convex.data.inputs import Floats
from ax_convex.experiment.snapshot import Snapshot, decision_of
from ax_convex.sampling.tradeoffs import reference_point


def best_arm(experiment: Experiment, snapshot: Snapshot) -> Arm | None:
    """None if there is no result.

    Raises:
        DataRequiredError: If no arm is likely to be feasible. Given None, Ax would name one that
            only looked so by luck.
    """
    if snapshot.family:
        return _best_of_groups(experiment, snapshot)
    if snapshot.estimate.pool is None:
        return None
    tried, x = _tried(experiment, snapshot)
    if snapshot.criteria is not None:
        return tried[_best_within_limits(snapshot, x)]
    return tried[int(np.argmin(_losses(snapshot, snapshot.curve, x)))]


def _tried(experiment: Experiment, snapshot: Snapshot) -> tuple[list[Arm], Floats]:
    """The arms with ordinary results or known values, and their x."""
    problem, reading, arms = snapshot.problem, snapshot.reading, experiment.arms_by_name
    ordinary = compress(reading.keys, np.isin(reading.data.x, snapshot.estimate.data.x))
    tried = [arms[name] for name in dict.fromkeys(name for _, name in ordinary)]
    if len(known := snapshot.study.options.known_x):
        tried += [arm for arm in arms.values() if problem.x_of(arm.parameters) in known]
    return tried, problem.domain.settle(np.array([problem.x_of(arm.parameters) for arm in tried]))


def _losses(snapshot: Snapshot, curve: Curve, x: Floats) -> Floats:
    return (1 if snapshot.problem.minimize else -1) * curve(x) + snapshot.study.options.price * x


def _best_of_groups(experiment: Experiment, snapshot: Snapshot) -> Arm | None:
    """Ax asks for one arm, so this is the best x of the best group."""
    scored: list[tuple[float, Arm]] = []
    for label, part in snapshot.groups.items():
        if part.estimate.pool:
            tried, x = _tried(experiment, part)
            scored += zip(_losses(part, snapshot.curves[label], x), tried, strict=True)
    return min(scored, key=lambda pair: pair[0])[1] if scored else None


def _best_within_limits(snapshot: Snapshot, x: Floats) -> int:
    decision = decision_of(snapshot)
    # The grid comes too, since it sets the loss of being infeasible.
    every = np.append(x, decision.x)
    outcomes = decision.judged(decision.draws(every), every)
    best = outcomes.recommended(among=np.arange(len(x) + len(decision.x)) < len(x))
    if outcomes.feasible[:, best].mean() >= LIKELY:
        return best
    if finding := decision.finding():
        raise DataRequiredError(finding.message)
    raise DataRequiredError(
        "No setting that was tried is likely to meet the constraints, though "
        f"{snapshot.problem.parameter} = {decision.x[decision.best]:.4g} is. Run another trial, or "
        "call get_optimum."
    )


def objective_thresholds(experiment: Experiment, snapshot: Snapshot) -> list[OutcomeConstraint]:
    """For two objectives that have none: just beyond the ends of the front."""
    decision = decision_of(snapshot)
    losses, likely = decision.outcomes.losses.mean(axis=1), decision.chance_feasible >= LIKELY
    reference = reference_point(losses[:, likely] if likely.any() else losses)
    thresholds = []
    for weights, worst in zip(decision.criteria.losses, reference, strict=True):
        name, weight = decision.criteria.metrics[np.abs(weights).argmax()], weights.sum()
        thresholds.append(
            OutcomeConstraint(
                f"{name} {'<=' if weight > 0 else '>='} {worst / weight:.17g}",
                metric_name_to_signature={name: experiment.metrics[name].signature},
            )
        )
    return thresholds
