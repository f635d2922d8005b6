"""Running the user's function for one trial, and reading what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ax_convex.data.inputs import as_floats
from ax_convex.loop.streams import Stream


class DivergedError(ValueError):
    """An evaluation gave a y that is not finite."""


class Value(NamedTuple):
    mean: float
    sem: float | None = None

    def for_ax(self) -> float | tuple[float, float]:
        return self.mean if self.sem is None else (self.mean, self.sem)


@dataclass(frozen=True)
class Outcome:
    """The usable values by metric, and what was returned for tracking metrics that are not."""

    values: dict[str, Value]
    unusable: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """One trial's work, which can be sent to another process.

    Attributes:
        size: How many times to evaluate.
        cost: The metric that is summed over those evaluations. The others are averaged.
        stream: It also makes each task distinct. Dask would otherwise answer a repeated x
            from its cache, and the copies would pass for independent evaluations.
        further: The other metrics of the objective and the constraints.
        group: The label to pass after x, if the study has groups.
    """

    x: float
    size: int
    metric: str
    cost: str | None
    noise: float | str | None
    stream: Stream
    further: tuple[str, ...] = ()
    group: tuple[Any, ...] = ()


def evaluate_trial(evaluate: Callable[..., Any], task: Task) -> Outcome:
    task.stream.start(evaluate)
    outcomes = [_outcome(evaluate(task.x, *task.group), task) for _ in range(task.size)]
    if task.size == 1:
        return outcomes[0]
    values = {}
    for name in outcomes[0].values:
        if all(name in outcome.values for outcome in outcomes):
            means = np.array([outcome.values[name].mean for outcome in outcomes])
            if not np.isfinite(means).all():
                values[name] = Value(float(means[~np.isfinite(means)][0]))
                continue
            sem = float(np.std(means - means[0], ddof=1) / math.sqrt(task.size))
            summed = name == task.cost != task.metric
            values[name] = Value(float(means.sum())) if summed else Value(float(means.mean()), sem)
    unusable = {name: text for outcome in outcomes for name, text in outcome.unusable.items()}
    return Outcome(values, unusable)


def _outcome(returned: Any, task: Task) -> Outcome:
    if task.further and not isinstance(returned, Mapping):
        raise ValueError(
            f"evaluate must return a dict with {[task.metric, *task.further]}; got {returned!r}."
        )
    by_metric = returned if isinstance(returned, Mapping) else {task.metric: returned}
    if not by_metric.keys() & {task.metric, *task.further}:
        raise ValueError(
            f"evaluate returned a dict without the objective {task.metric!r}; "
            f"its keys are {list(by_metric)}."
        )
    outcome = Outcome({})
    if task.metric in by_metric:
        outcome.values[task.metric] = _objective(by_metric[task.metric], task)
    for name, given in by_metric.items():
        if name != task.metric:
            try:
                value = _value(given)
            except ValueError:
                value = None
            may_diverge = name in task.further and name != task.cost  # that rules the setting out
            if value is not None and (may_diverge or math.isfinite(value.mean)):
                outcome.values[str(name)] = value
            else:
                outcome.unusable[str(name)] = repr(given)[:50]
    return outcome


def _objective(returned: Any, task: Task) -> Value:
    value = _value(returned)
    if not math.isfinite(y := value.mean):
        raise DivergedError(f"evaluate must return a finite y; got {returned!r}.")
    if task.noise == "binary" and y not in (0, 1):
        raise ValueError(f"With noise='binary', evaluate must return 0 or 1; got {returned!r}.")
    if task.noise == "counts" and not (y >= 0 and y.is_integer()):
        raise ValueError(f"With noise='counts', evaluate must return a count; got {returned!r}.")
    return value


def _value(given: Any) -> Value:
    y, sem = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if not isinstance(y, float) or sem is not None:
        mean, error = as_floats(y, "y"), as_floats(sem, "sem")
        if mean.size != 1 or error.size != 1:
            raise ValueError(
                "evaluate must return a number, a tuple (mean, sem), or a dict of those by "
                f"metric; got {given!r}."
            )
        y, sem = mean.item(), None if np.isnan(error) else error.item()
    if not math.isfinite(y):
        return Value(float(y))
    if sem is not None and not 0 <= sem < math.inf:
        raise ValueError(f"evaluate must return no infinite or negative SEM; got {given!r}.")
    return Value(float(y), sem)
