"""One curve of an Ax experiment: a metric against a parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ax.core.experiment import Experiment
from ax.core.parameter import (
    DerivedParameter,
    FixedParameter,
    ParameterType,
)
from ax.core.search_space import SearchSpace

from ax_convex.data.domain import Domain
from ax_convex.data.options import Options
from ax_convex.experiment.aims import Aims, UnsupportedExperimentError
from ax_convex.experiment.space import domain_of, held_values, varied_parameter


@dataclass(frozen=True)
class Problem:
    """The tunable parameter with its domain, the other parameters, and the metric.

    Attributes:
        held: Those of the fixed values whose parameters are tunable.
        backfill: For a parameter that was added later, its value in the older trials.
        minimize: Whether less is better, or safer. None for a tracking metric.
    """

    parameter: str
    domain: Domain
    integer: bool
    fixed: Mapping[str, Any]
    held: Mapping[str, Any]
    backfill: Mapping[str, Any]
    derived: tuple[DerivedParameter, ...]
    metric: str
    signature: str
    minimize: bool | None

    @classmethod
    def of(cls, experiment: Experiment, options: Options, metric: str | None = None) -> Problem:
        space, aims = experiment.search_space, Aims.of(experiment)
        metric = aims.metrics[0] if metric is None else metric
        for name in [metric, *(options.metrics or {})]:
            if not isinstance(name, str) or name not in experiment.metrics:
                raise UnsupportedExperimentError(
                    f"The experiment has no metric {name!r}. It has {sorted(experiment.metrics)}."
                )
        parameter = varied_parameter(space, options)
        held = held_values(experiment, parameter.name, options)
        others = [p for p in space.parameters.values() if p is not parameter]
        fixed = {
            p.name: p.value if isinstance(p, FixedParameter) else held.get(p.name, p.default_value)
            for p in others
            if not isinstance(p, DerivedParameter)
        }
        return cls(
            parameter=parameter.name,
            domain=domain_of(space, parameter, fixed, options),
            integer=parameter.parameter_type is ParameterType.INT,
            fixed=fixed,
            held=held,
            backfill={
                p.name: p.backfill_value
                for p in [parameter, *others]
                if p.backfill_value is not None
            },
            derived=tuple(p for p in others if isinstance(p, DerivedParameter)),
            metric=metric,
            signature=experiment.metrics[metric].signature,
            minimize=aims.prefers_less(metric),
        )

    def search_space(self, whole: SearchSpace) -> SearchSpace:
        """With the held parameters fixed."""
        if not self.held:
            return whole
        return SearchSpace(
            [
                FixedParameter(name, p.parameter_type, self.held[name])
                if name in self.held
                else p.clone()
                for name, p in whole.parameters.items()
            ]
        )

    def parameters_at(self, x: float) -> dict[str, Any]:
        """The whole parameterization for an allowed x."""
        parameters = {self.parameter: round(x) if self.integer else float(x) + 0.0, **self.fixed}
        for derived in self.derived:
            parameters[derived.name] = derived.compute(parameters=parameters)
        return parameters

    def x_of(self, parameters: Mapping[str, Any]) -> float:
        """The setting of a parameterization; NaN if it is not on our curve."""
        x = parameters.get(self.parameter, self.backfill.get(self.parameter))
        for name, value in self.fixed.items():
            if parameters.get(name, self.backfill.get(name, value)) != value:
                return float("nan")
        return float("nan") if x is None or isinstance(x, str) else float(x)
