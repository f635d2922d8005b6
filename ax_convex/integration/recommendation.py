"""The best among the arms that were run, which are all that Ax can recommend."""

from __future__ import annotations

from itertools import compress
from operator import itemgetter
from typing import Any

import numpy as np
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.exceptions.core import DataRequiredError

from ax_convex.curve.curve import estimate_of
from ax_convex.curve.decision import LIKELY
from ax_convex.curve.locations import expected_loss
from ax_convex.data.inputs import Floats
from ax_convex.experiment.snapshot import Snapshot, decisions_of

_Tried = tuple[list[Arm], Floats]


def best_arm(experiment: Experiment, snapshot: Snapshot) -> Arm | None:
    """The one of least expected loss, in any group. None if there is no result.

    Raises:
        DataRequiredError: If no arm is likely to be feasible. Given None, Ax would name one that
            only looked so by luck.
    """
    parts = {
        label: part
        for label, part in (snapshot.groups or {None: snapshot}).items()
        if part.estimate.pool
    }
    if not parts:
        return None
    tried = {label: _tried(experiment, part) for label, part in parts.items()}
    if snapshot.criteria is not None:
        return _best_within_limits(snapshot, tried)
    scored: list[tuple[float, Arm]] = []
    for label, (arms, x) in tried.items():
        estimate = estimate_of(snapshot.by_group[label])
        scored += zip(expected_loss(estimate)(estimate.domain.to_unit(x)), arms, strict=True)
    return min(scored, key=itemgetter(0))[1]


def _tried(experiment: Experiment, snapshot: Snapshot) -> _Tried:
    """The arms with ordinary results or known values, and their x."""
    problem, reading, arms = snapshot.problem, snapshot.reading, experiment.arms_by_name
    ordinary = compress(reading.keys, np.isin(reading.data.x, snapshot.estimate.data.x))
    tried = [arms[name] for name in dict.fromkeys(name for _, name in ordinary)]
    if len(known := snapshot.study.options.known_x):
        tried += [arm for arm in arms.values() if problem.x_of(arm.parameters) in known]
    return tried, problem.domain.settle(np.array([problem.x_of(arm.parameters) for arm in tried]))


def _best_within_limits(snapshot: Snapshot, tried: dict[Any, _Tried]) -> Arm:
    """Being infeasible has one loss for all groups: the greatest that any of them can expect."""
    decisions = decisions_of(snapshot)
    worst = np.max([each.outcomes.penalised.max(axis=1).mean() for each in decisions.values()])
    scored: list[tuple[float, Arm]] = []
    for label in (label for label in tried if label in decisions):
        arms, x = tried[label]
        outcomes = decisions[label].judged(decisions[label].draws(x), x)
        losses = np.where(outcomes.feasible, outcomes.losses[0], worst).mean(axis=0)
        scored += compress(zip(losses, arms, strict=True), outcomes.feasible.mean(axis=0) >= LIKELY)
    if scored:
        return min(scored, key=itemgetter(0))[1]
    likeliest = max(decisions.values(), key=lambda each: each.chance_feasible[each.best])
    if finding := likeliest.finding():
        raise DataRequiredError(finding.message)
    raise DataRequiredError(
        "No setting that was tried is likely to meet the constraints, though "
        f"{snapshot.problem.parameter} = {likeliest.x[likeliest.best]:.4g} is. Run another trial."
    )
