"""One curve of an Ax experiment: a metric against a parameter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from ax.core.experiment import Experiment
from ax.core.parameter import (
    DerivedParameter,
    FixedParameter,
    Parameter,
    ParameterType,
)
from ax.core.search_space import SearchSpace

from ax_convex.data.domain import Domain
from ax_convex.data.options import Options
from ax_convex.experiment.aims import Aims, UnsupportedExperimentError
from ax_convex.experiment.space import domain_of, group_labels, varied_parameter


def check_metrics(experiment: Experiment, names: list[Any]) -> None:
    for name in names:
        if not isinstance(name, str) or name not in experiment.metrics:
            raise UnsupportedExperimentError(
                f"The experiment has no metric {name!r}. It has {sorted(experiment.metrics)}."
            )


class Setting(NamedTuple):
    """What a trial is run at. The group is None unless there are several."""

    x: float
    group: Any = None


@dataclass(frozen=True)
class Problem:
    """The tunable parameter with its domain, the other parameters, and the metric.

    Attributes:
        held: Those of the fixed values whose parameters are tunable.
        backfill: For a parameter that was added later, its value in the older trials.
        minimize: Whether less is better, or safer. None for a tracking metric.
        group, labels: The parameter that names the group, if any, and its values. With one
            value, it is among the fixed ones.
        status_quo: The name of that arm, if there is one.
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
    group: str | None = None
    labels: tuple[Any, ...] = ()
    status_quo: str | None = None

    @classmethod
    def of(
        cls, experiment: Experiment, options: Options, metric: str, held: Mapping[str, Any]
    ) -> Problem:
        space, aims = experiment.search_space, Aims.of(experiment)
        labels = group_labels(space, options)
        parameter = varied_parameter(space, options)
        others = [p for p in space.parameters.values() if p is not parameter]
        fixed = {
            p.name: p.value if isinstance(p, FixedParameter) else held.get(p.name, p.default_value)
            for p in others
            if not isinstance(p, DerivedParameter) and (p.name != options.group or len(labels) == 1)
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
            group=options.group,
            labels=labels,
            status_quo=experiment.status_quo.name if experiment.status_quo else None,
        )

    @property
    def grouped(self) -> bool:
        return len(self.labels) > 1

    @property
    def inputs(self) -> list[str]:
        """The parameters that a prediction depends on."""
        return [self.parameter, self.group] if self.group and self.grouped else [self.parameter]

    def of_group(self, label: Any) -> Problem:
        assert self.group is not None
        return replace(self, fixed={**self.fixed, self.group: label}, labels=(label,))

    def label_of(self, parameters: Mapping[str, Any]) -> Any:
        name = self.group or ""
        return parameters.get(name, self.backfill.get(name))

    def known_label(self, label: Any) -> Any:
        """A group's label as the search space has it. It raises if there is no such group."""
        if label not in self.labels:
            raise UnsupportedExperimentError(f"{label!r} is not a value of {self.group!r}.")
        return self.labels[self.labels.index(label)]

    def setting_of(self, parameters: Mapping[str, Any]) -> Setting:
        return Setting(self.x_of(parameters), self.label_of(parameters) if self.grouped else None)

    def search_space(self, whole: SearchSpace) -> SearchSpace:
        """The search space with the held parameters fixed."""
        if not self.held:
            return whole
        return SearchSpace([self._with_held_values(each) for each in whole.parameters.values()])

    def _with_held_values(self, parameter: Parameter) -> Parameter:
        """Ax will not derive from a fixed parameter, so held values join the intercept."""
        name, kind = parameter.name, parameter.parameter_type
        if name in self.held:
            return FixedParameter(name, kind, self.held[name])
        if not isinstance(parameter, DerivedParameter):
            return parameter.clone()
        weights = parameter.parameter_names_to_weights
        if not (varied := [source for source in weights if source not in self.held]):
            return FixedParameter(name, kind, parameter.compute(dict(self.held)))
        if len(varied) == len(weights):
            return parameter.clone()
        intercept = parameter.compute({**self.held, **dict.fromkeys(varied, 0)})
        terms = [f"{weights[source]!r} * {source}" for source in varied]
        return DerivedParameter(name, kind, " + ".join([*terms, repr(intercept)]))

    def parameters_at(self, x: float, group: Any = None) -> dict[str, Any]:
        """The whole parameterization for an allowed x."""
        parameters = {self.parameter: round(x) if self.integer else float(x) + 0.0, **self.fixed}
        if self.group and self.grouped:
            parameters[self.group] = group
        for derived in self.derived:
            parameters[derived.name] = derived.compute(parameters=parameters)
        return parameters

    def is_on_the_curve(self, parameters: Mapping[str, Any]) -> bool:
        x = self.domain.settle(np.array([self.x_of(parameters)]))
        return bool(self.domain.allows(x)[0])

    def x_of(self, parameters: Mapping[str, Any]) -> float:
        """The setting of a parameterization; NaN if it is not on our curve."""
        x = parameters.get(self.parameter, self.backfill.get(self.parameter))
        if self.grouped and self.label_of(parameters) not in self.labels:
            return float("nan")
        for name, value in self.fixed.items():
            if parameters.get(name, self.backfill.get(name, value)) != value:
                return float("nan")
        return float("nan") if x is None or isinstance(x, str) else float(x)
