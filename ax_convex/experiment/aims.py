"""What an experiment seeks: its objectives and its constraints, over any number of metrics."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ax.core.experiment import Experiment
from ax.core.types import ComparisonOp
from ax.exceptions.core import UnsupportedError

Weights = tuple[tuple[str, float], ...]
"""A weighted sum of metrics, by name."""


class UnsupportedExperimentError(UnsupportedError, ValueError):
    """The experiment is not of a kind that we can study."""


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
        loss = tuple((name, -weight) for name, weight in gains)
        limits = tuple(
            Limit(
                _by_name(constraint.metric_names, constraint.metric_weights),
                1 if constraint.op is ComparisonOp.LEQ else -1,
                constraint.bound,
                constraint.relative,
                constraint.expression,
            )
            for constraint in config.outcome_constraints
        )
        parts = tuple((term,) for term in loss) if objective.is_multi_objective else (loss,)
        return cls(parts, limits)

    @property
    def metrics(self) -> list[str]:
        """Every metric that they name. The objective's first leads."""
        sums = [*self.losses, *(limit.weights for limit in self.limits)]
        return list(dict.fromkeys(name for weights in sums for name, _ in weights))

    def minimizes(self, metric: str) -> bool | None:
        """Whether an objective wants less of a metric; None if none names it."""
        weights = [weight for loss in self.losses for name, weight in loss if name == metric]
        return weights[0] > 0 if weights else None


def _by_name(names: list[str], by_signature: list[tuple[str, float]]) -> Weights:
    return tuple((name, weight) for name, (_, weight) in zip(names, by_signature, strict=True))
