"""From Ax's request for points to the sampler's choice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import SearchSpaceExhausted, UserInputError

from ax_convex.data.inputs import Floats, is_number, warn_once
from ax_convex.experiment.aims import AwaitedResultError
from ax_convex.experiment.problem import Problem, Setting
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.trials import Reading
from ax_convex.sampling.groups import Bidder, choose_among

_RESULTS_BEFORE_A_KNOWN_POINT = 4
_FEW_SETTINGS = 32


def choose_arms(
    snapshot: Snapshot, count: int, unlisted: Sequence[Setting], fixed: ObservationFeatures | None
) -> Counter[Setting]:
    """The next settings, each with how often it is wanted.

    Args:
        unlisted: Settings that are pending but not yet in a trial.
    """
    problem = snapshot.problem
    x, labels = _left_open(problem, dict(fixed.parameters) if fixed else {})
    if x is not None:
        return _spread_over(labels, x, count, snapshot, unlisted)
    chosen = next_settings(snapshot, count, unlisted, labels)
    if (
        not chosen
        and snapshot.study.options.max_step
        and (unlisted or len(snapshot.reading.pending))
    ):
        raise AwaitedResultError(
            "Every value within max_step has been asked for. Complete a trial."
        )
    if not chosen:
        raise SearchSpaceExhausted(
            f"Every allowed value of {problem.parameter!r} has been asked for, and repeats=False."
        )
    for label, part in (snapshot.groups or {None: snapshot}).items():
        own = np.array([setting.x for setting in chosen if setting.group == label])
        _warn_if_early_stopping_breaks(part, own, _pending(part, unlisted, label))
    return Counter(chosen)


def _left_open(problem: Problem, asked: dict[str, Any]) -> tuple[float | None, Sequence[Any]]:
    """From Ax's ``fixed_parameters``: the x if it is fixed, and the groups to choose among."""
    x, labels = asked.pop(problem.parameter, None), problem.labels if problem.grouped else [None]
    if problem.grouped and problem.group in asked:
        labels = [problem.known_label(asked.pop(problem.group))]
    if any(problem.fixed.get(name) != value for name, value in asked.items()):
        raise UserInputError(
            f"fixed_parameters {asked} disagree with the search space's {problem.fixed}."
        )
    if x is None:
        return None, labels
    setting = problem.domain.settle(np.array([x if is_number(x) else np.nan], dtype=float))
    if not problem.domain.allows(setting)[0]:
        raise UserInputError(
            f"{x!r} is not an allowed value of {problem.parameter!r}. Fix it at one that is."
        )
    return float(setting[0]), labels


def _spread_over(
    labels: Sequence[Any], x: float, count: int, snapshot: Snapshot, unlisted: Sequence[Setting]
) -> Counter[Setting]:
    """Trials at one x, for the groups that have the fewest there."""
    taken, chosen = {}, Counter[Setting]()
    for label in labels:
        part = snapshot.groups.get(label, snapshot)
        taken[label] = np.sum(
            _settings_in_trials(part.reading, _pending(part, unlisted, label)) == x
        )
    for _ in range(count):
        chosen[
            Setting(x, min(labels, key=lambda each: taken[each] + chosen[Setting(x, each)]))
        ] += 1
    return chosen


def _pending(part: Snapshot, unlisted: Sequence[Setting], label: Any) -> Floats:
    extra = np.array([setting.x for setting in unlisted if setting.group == label], dtype=float)
    return np.append(part.reading.pending, extra[part.problem.domain.allows(extra)])


def next_settings(
    snapshot: Snapshot, count: int, unlisted: Sequence[Setting] = (), labels: Sequence[Any] = ()
) -> list[Setting]:
    """Among the given groups, or all. Fewer than ``count`` if ``repeats=False`` leaves no more."""
    size, losses = snapshot.reading.size, snapshot.regrets_for_choosing
    if snapshot.family is None:
        pending = _pending(snapshot, unlisted, None)
        chosen = _best_known_point(snapshot, pending)
        if more := count - len(chosen):
            chosen = np.append(chosen, snapshot.study.choose(pending, more, size, losses.get(None)))
        return [Setting(x) for x in chosen.tolist()]
    members, whole = snapshot.members, snapshot.study
    bidders = {
        label: Bidder(
            part.study,
            members[label],
            _pending(part, unlisted, label),
            size,
            whole,
            losses.get(label),
        )
        for label, part in snapshot.groups.items()
    }
    waiting, labels = (
        np.concatenate([each.pending for each in bidders.values()]),
        labels or list(bidders),
    )
    trials = choose_among([bidders[label] for label in labels], waiting, count)
    return [Setting(x, labels[index]) for index, x in trials]


def settings_left(snapshot: Snapshot) -> int | None:
    """How many more ``repeats=False`` allows; None if there is no end to them."""
    if snapshot.groups:
        each = [settings_left(part) for part in snapshot.groups.values()]
        return None if None in each else sum(filter(None, each))
    domain, reading = snapshot.problem.domain, snapshot.reading
    left = domain.size - len(np.unique(_settings_in_trials(reading, reading.pending)))
    if left > _FEW_SETTINGS:
        return int(left) if np.isfinite(left) else None
    # Some that failed may be asked for again, and some that were never tried are stepped around.
    return len(next_settings(snapshot, int(domain.size)))


def _best_known_point(snapshot: Snapshot, pending: Floats) -> Floats:
    """Ax can recommend only a setting that is in a trial. So a known one that is best gets one."""
    problem, reading, data = snapshot.problem, snapshot.reading, snapshot.draws.data
    points = [
        (x, y) for x, y in data.options.known_points or () if problem.domain.snap(np.array(x)) == x
    ]
    too_soon = len(reading.finite.keys) < _RESULTS_BEFORE_A_KNOWN_POINT
    if not points or snapshot.criteria or too_soon or data.options.max_step:
        return np.empty(0)
    worse = 1 if problem.minimize else -1
    price = data.options.price
    x, y = min(points, key=lambda point: worse * point[1] + price * point[0])
    if x in _settings_in_trials(reading, pending):
        return np.empty(0)
    losses = worse * data.options.sign * data.pilot + price * data.usable.x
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
) -> list[Setting]:
    """The settings that Ax has just generated. Those in trials are counted from the trials."""
    points = (pending or {}).get(problem.metric, [])
    return [problem.setting_of(point.parameters) for point in points if point.trial_index is None]
