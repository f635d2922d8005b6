"""From Ax's request for points to the sampler's choice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted, UserInputError

from ax_convex.data.inputs import is_number
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.tracker import Snapshot


def choose_arms(
    snapshot: Snapshot, count: int, unlisted: Sequence[float], fixed: ObservationFeatures | None
) -> Counter[float]:
    """The next settings, each with how often it is wanted.

    Args:
        unlisted: Settings that are pending but not yet in a trial.
    """
    problem, reading = snapshot.problem, snapshot.reading
    asked = dict(fixed.parameters) if fixed else {}
    x = asked.pop(problem.parameter, None)
    if any(problem.fixed.get(name) != value for name, value in asked.items()):
        raise UserInputError(
            f"fixed_parameters {asked} disagree with the search space's {problem.fixed}."
        )
    if x is not None:
        setting = problem.domain.settle(np.array([x if is_number(x) else np.nan], dtype=float))
        if not problem.domain.allows(setting)[0]:
            raise UserInputError(
                f"{x!r} is not an allowed value of {problem.parameter!r}. Fix it at one that is."
            )
        return Counter({float(setting[0]): count})
    extra = np.array(unlisted, dtype=float)
    pending = np.append(reading.pending, extra[problem.domain.allows(extra)])
    chosen = snapshot.study.choose(pending, count, reading.size)
    if not len(chosen):
        raise SearchSpaceExhausted(
            f"Every allowed value of {problem.parameter!r} has been asked for, and repeats=False."
        )
    return Counter(chosen.tolist())


def unlisted_settings(
    pending: Mapping[str, list[ObservationFeatures]] | None, problem: Problem
) -> list[float]:
    """The settings that Ax has just generated. Those in trials are counted from the trials."""
    points = (pending or {}).get(problem.metric, [])
    return [problem.x_of(point.parameters) for point in points if point.trial_index is None]
