"""The best among the arms that were run, which are all that Ax can recommend."""

from __future__ import annotations

from itertools import compress
from operator import itemgetter

import numpy as np
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.exceptions.core import DataRequiredError

from ax_convex.curve.regret import LIKELY, Regret
from ax_convex.data.inputs import Floats
from ax_convex.experiment.snapshot import Snapshot, regrets_of


def best_arm(experiment: Experiment, snapshot: Snapshot) -> Arm | None:
    """The one of least expected loss, in any group. None if there is no result.

    Raises:
        DataRequiredError: If no arm is likely to be feasible. Given None, Ax would name one that
            only looked so by luck.
    """
    parts = snapshot.groups or {None: snapshot}
    if not any(part.draws.exist for part in parts.values()):
        return None
    regrets, scored = regrets_of(snapshot), list[tuple[bool, float, Arm]]()
    # Being infeasible has one loss for all groups: the greatest that any of them can expect.
    worst = max(float(each.outcomes.worst.mean()) for each in regrets.values())
    for label in (label for label in regrets if parts[label].draws.exist):
        arms, x = _tried(experiment, parts[label])
        outcomes = regrets[label].at(x)
        losses = regrets[label].expected(outcomes, x, worst)
        scored += zip(outcomes.chance_feasible < LIKELY, losses, arms, strict=True)
    unlikely, _, arm = min(scored, key=itemgetter(0, 1))
    if unlikely and snapshot.criteria and snapshot.criteria.texts:
        likeliest = max(regrets.values(), key=lambda each: each.chance_feasible)
        raise DataRequiredError(_none_is_feasible(likeliest, snapshot.problem.parameter))
    return arm


def _tried(experiment: Experiment, snapshot: Snapshot) -> tuple[list[Arm], Floats]:
    """The arms with ordinary results or known values, and their x."""
    problem, reading, arms = snapshot.problem, snapshot.reading, experiment.arms_by_name
    ordinary = compress(reading.keys, np.isin(reading.data.x, snapshot.draws.data.usable.x))
    tried = [arms[name] for name in dict.fromkeys(name for _, name in ordinary)]
    if len(known := snapshot.study.options.known_x):
        tried += [arm for arm in arms.values() if problem.x_of(arm.parameters) in known]
    return tried, problem.domain.settle(np.array([problem.x_of(arm.parameters) for arm in tried]))


def _none_is_feasible(regret: Regret, parameter: str) -> str:
    if finding := regret.finding():
        return finding.message
    return (
        "No setting that was tried is likely to meet the constraints, though "
        f"{parameter} = {regret.x[regret.best]:.4g} is. Run another trial."
    )
