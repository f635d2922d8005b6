"""What an experiment seeks: its objectives and its constraints, over any number of metrics."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from ax.core.experiment import Experiment
from ax.core.outcome_constraint import OutcomeConstraint
from ax.core.types import ComparisonOp
from ax.exceptions.core import DataRequiredError, UnsupportedError

from ax_convex.experiment.saved_options import first_format

Weights = tuple[tuple[str, float], ...]
"""A weighted sum of metrics, by name."""
_LAST_SORTED_FORMAT = 3


class UnsupportedExperimentError(UnsupportedError, ValueError):
    """The experiment is not of a kind that we can study."""


class AwaitedResultError(DataRequiredError, ValueError):
    """The study cannot go on until a trial that is under way has finished. Ax waits on this."""


class Limit(NamedTuple):
    """An outcome constraint.

    Attributes:
        sign: 1 if the sum must be at most the bound, and -1 if at least.
        relative: The bound is a change from the baseline, in percent.
    """

    weights: Weights
    sign: int
    bound: float
    relative: bool
    text: str


@dataclass(frozen=True)
class Aims:
    """``losses`` has one weighted sum for each objective, turned so that less is better."""

    losses: tuple[Weights, ...]
    limits: tuple[Limit, ...]

    @classmethod
    def of(cls, experiment: Experiment) -> Aims:
        config = experiment.optimization_config
        if config is None:
            raise UnsupportedExperimentError(
                "The experiment has no objective. Call configure_optimization first."
            )
        objective = config.objective
        gains = _by_name(objective.metric_names, objective.metric_weights)
        written = _as_written(gains, objective.expression)
        # A study that began in formats 1 to 3 keeps the first metric that it was run with.
        if written != gains and first_format(experiment) > _LAST_SORTED_FORMAT:
            gains = written
        loss = tuple((name, -weight) for name, weight in gains)
        parts = tuple((term,) for term in loss) if objective.is_multi_objective else (loss,)
        if len(parts) > 2:
            raise UnsupportedExperimentError(
                f"The experiment has {len(parts)} objectives, and ax_convex supports up to two. "
                "Make the others constraints, or tracking metrics."
            )
        # An x that is past an objective's threshold is of no use, as if it were infeasible.
        stated = [*config.outcome_constraints, *getattr(config, "objective_thresholds", [])]
        return cls(parts, tuple(map(_limit, stated)))

    @property
    def metrics(self) -> list[str]:
        """Every metric that they name. The objective's first leads."""
        sums = [*self.losses, *(limit.weights for limit in self.limits)]
        return list(dict.fromkeys(name for weights in sums for name, _ in weights))

    @property
    def single(self) -> bool:
        """Whether one curve tells the best x."""
        return len(self.metrics) == 1 and not self.limits

    def prefers_less(self, metric: str) -> bool | None:
        """Whether less of a metric is better, or else safer; None if nothing names it."""
        weights = [weight for loss in self.losses for name, weight in loss if name == metric]
        for limit in self.limits:
            weights += [limit.sign * weight for name, weight in limit.weights if name == metric]
        return weights[0] > 0 if weights else None


def _limit(constraint: OutcomeConstraint) -> Limit:
    if constraint.relative and not re.search(r"\bbaseline\b", constraint.expression):
        raise UnsupportedExperimentError(
            f"Ax reads the constraint {constraint.expression!r} as relative to the baseline, since "
            "a metric's name contains 'baseline'. Rename that metric."
        )
    return Limit(
        _as_written(
            _by_name(constraint.metric_names, constraint.metric_weights), constraint.expression
        ),
        1 if constraint.op is ComparisonOp.LEQ else -1,
        constraint.bound,
        constraint.relative,
        constraint.expression,
    )


def _by_name(names: list[str], by_signature: list[tuple[str, float]]) -> Weights:
    return tuple((name, weight) for name, (_, weight) in zip(names, by_signature, strict=True))


def _as_written(weights: Weights, expression: str) -> Weights:
    """The terms in the user's order. Ax sorts the terms of a sum by name."""

    def place(term: tuple[str, float]) -> int:
        found = re.search(rf"(?<![\w./:]){re.escape(term[0])}(?![\w.:])", expression)
        return found.start() if found else len(expression)

    return tuple(sorted(weights, key=place))
