"""From Ax's request for points to the sampler's choice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted, UserInputError

from ax_convex.data.inputs import Floats, is_number, warn_once
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.tracker import Snapshot
from ax_convex.experiment.trials import Reading

_RESULTS_BEFORE_A_KNOWN_POINT = 4
_FEW_SETTINGS = 32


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
    chosen = next_settings(snapshot, pending, count)
    if not len(chosen):
        raise SearchSpaceExhausted(
            f"Every allowed value of {problem.parameter!r} has been asked for, and repeats=False."
        )
    _warn_if_early_stopping_breaks(snapshot, chosen, pending)
    return Counter(chosen.tolist())


def next_settings(snapshot: Snapshot, pending: Floats, count: int) -> Floats:
    """Fewer than ``count`` if ``repeats=False`` leaves no more."""
    known = _best_known_point(snapshot, pending)
    if len(known) == count:
        return known
    return np.append(
        known,
        snapshot.study.choose(
            pending, count - len(known), snapshot.reading.size, snapshot.quick_decision
        ),
    )


def settings_left(snapshot: Snapshot) -> int | None:
    """How many more ``repeats=False`` allows; None if there is no end to them."""
    domain, reading = snapshot.problem.domain, snapshot.reading
    left = domain.size - len(np.unique(_settings_in_trials(reading, reading.pending)))
    if left > _FEW_SETTINGS:
        return int(left) if np.isfinite(left) else None
    # Some that failed may be asked for again, and some that were never tried are stepped around.
    return len(next_settings(snapshot, reading.pending, int(domain.size)))


def _best_known_point(snapshot: Snapshot, pending: Floats) -> Floats:
    """Ax can recommend only a setting that is in a trial. So a known one that is best gets one."""
    problem, reading, estimate = snapshot.problem, snapshot.reading, snapshot.study.estimate
    points = [
        (x, y)
        for x, y in estimate.options.known_points or ()
        if problem.domain.snap(np.array(x)) == x
    ]
    if not points or snapshot.criteria or len(reading.finite.keys) < _RESULTS_BEFORE_A_KNOWN_POINT:
        return np.empty(0)
    worse = 1 if problem.minimize else -1
    price = estimate.options.price
    x, y = min(points, key=lambda point: worse * point[1] + price * point[0])
    if x in _settings_in_trials(reading, pending):
        return np.empty(0)
    bins = estimate.diagnosis.bins
    losses = worse * estimate.options.sign * bins.pilot + price * estimate.domain.from_unit(
        bins.position
    )
    return np.array([x] if worse * y + price * x <= losses.min() else [])


def _settings_in_trials(reading: Reading, pending: Floats) -> Floats:
    failed = [x for _, x in reading.failed]
    return np.concatenate([reading.data.x, failed, reading.stopped, pending])


def _warn_if_early_stopping_breaks(snapshot: Snapshot, chosen: Floats, pending: Floats) -> None:
    reading = snapshot.reading
    if reading.progressive and np.isin(chosen, _settings_in_trials(reading, pending)).any():
        warn_once(
            snapshot.study.warned,
            "early stopping",
            "A setting is being repeated, and Ax's early-stopping rules that compare trials, the "
            "default among them, stop nothing once one arm is in two trials. If you rely on such "
            "a rule, start with repeats=False, or use ThresholdEarlyStoppingStrategy.",
        )


def unlisted_settings(
    pending: Mapping[str, list[ObservationFeatures]] | None, problem: Problem
) -> list[float]:
    """The settings that Ax has just generated. Those in trials are counted from the trials."""
    points = (pending or {}).get(problem.metric, [])
    return [problem.x_of(point.parameters) for point in points if point.trial_index is None]
