"""What an Ax experiment asks of us: one setting, one metric."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from ax.core.experiment import Experiment
from ax.core.parameter import (
    ChoiceParameter,
    DerivedParameter,
    FixedParameter,
    Parameter,
    ParameterType,
    RangeParameter,
)

from ax_convex.data.domain import Domain
from ax_convex.data.options import Options
from ax_convex.experiment.aims import Aims, UnsupportedExperimentError


def _refuse(found: str, fix: str) -> NoReturn:
    raise UnsupportedExperimentError(
        f"{found} {fix} ax_convex supports exactly one tunable parameter (a range, or an ordered "
        "choice of numbers) beside any fixed ones, and one objective metric with no constraints."
    )


@dataclass(frozen=True)
class Problem:
    """The tunable parameter with its domain, the other parameters, and the metric.

    Attributes:
        backfill: For a parameter that was added later, its value in the older trials.
        minimize: None for a tracking metric.
    """

    parameter: str
    domain: Domain
    integer: bool
    fixed: Mapping[str, Any]
    backfill: Mapping[str, Any]
    derived: tuple[DerivedParameter, ...]
    metric: str
    signature: str
    minimize: bool | None

    @classmethod
    def of(cls, experiment: Experiment, options: Options, metric: str | None = None) -> Problem:
        parameter, aims = _tunable_parameter(experiment), Aims.of(experiment)
        _check_aims(aims)
        metric = aims.metrics[0] if metric is None else metric
        if not isinstance(metric, str) or metric not in experiment.metrics:
            raise UnsupportedExperimentError(
                f"The experiment has no metric {metric!r}. It has {sorted(experiment.metrics)}."
            )
        others = [p for p in experiment.search_space.parameters.values() if p is not parameter]
        return cls(
            parameter=parameter.name,
            domain=_domain(parameter, options),
            integer=parameter.parameter_type is ParameterType.INT,
            fixed={
                p.name: p.value if isinstance(p, FixedParameter) else p.default_value
                for p in others
                if not isinstance(p, DerivedParameter)
            },
            backfill={
                p.name: p.backfill_value
                for p in [parameter, *others]
                if p.backfill_value is not None
            },
            derived=tuple(p for p in others if isinstance(p, DerivedParameter)),
            metric=metric,
            signature=experiment.metrics[metric].signature,
            minimize=aims.minimizes(metric),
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


def _tunable_parameter(experiment: Experiment) -> Parameter:
    space = experiment.search_space
    tunable = [p for p in space.tunable_parameters.values() if not p.is_disabled]
    if len(tunable) != 1:
        _refuse(
            f"The search space has {len(tunable)} tunable parameters: {[p.name for p in tunable]}.",
            "Leave one free, and fix the rest with a choice of one value.",
        )
    if space.parameter_constraints:
        _refuse("The search space has parameter constraints.", "Narrow the bounds instead.")
    if space.is_hierarchical:
        _refuse("The search space is hierarchical.", "Remove the dependent parameters.")
    return tunable[0]


def _domain(parameter: Parameter, options: Options) -> Domain:
    log_scale = bool(getattr(parameter, "log_scale", False))
    log = options.takes_log(log_scale)
    if isinstance(parameter, RangeParameter):
        digits = 0 if parameter.parameter_type is ParameterType.INT else parameter.digits
        return Domain(
            float(parameter.lower), float(parameter.upper), log, digits, log_scale=log_scale
        )
    if not (isinstance(parameter, ChoiceParameter) and parameter.is_numeric):
        _refuse(f"Parameter {parameter.name!r} is not numeric.", "Give its values as numbers.")
    if not parameter.is_ordered:
        _refuse(f"Parameter {parameter.name!r} is an unordered choice.", "Set is_ordered=True.")
    values = tuple(np.sort(np.array(parameter.values, dtype=float)).tolist())
    return Domain(values[0], values[-1], log, values=values, log_scale=log_scale)


def _check_aims(aims: Aims) -> None:
    if aims.limits:
        _refuse(
            "The experiment has outcome constraints, which the sampler would ignore.",
            "Make their metrics tracking metrics.",
        )
    if len(aims.metrics) > 1:
        _refuse(
            f"The objective has several metrics: {aims.metrics}.",
            "Keep one, and make the others tracking metrics.",
        )
