"""The line through a search space along which we study: one parameter, with the rest held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from ax.core.parameter import (
    ChoiceParameter,
    FixedParameter,
    Parameter,
    ParameterType,
    RangeParameter,
)
from ax.core.search_space import SearchSpace

from ax_convex.data.domain import Domain
from ax_convex.data.options import Options
from ax_convex.experiment.aims import UnsupportedExperimentError


def _refuse(found: str, fix: str) -> NoReturn:
    raise UnsupportedExperimentError(
        f"{found} {fix} ax_convex supports exactly one varied parameter: a range, or an ordered "
        "choice of numbers."
    )


def _tunable(space: SearchSpace, options: Options) -> dict[str, Parameter]:
    """Apart from the one that names the group."""
    every = space.tunable_parameters.items()
    return {name: p for name, p in every if not p.is_disabled and name != options.group}


def group_labels(space: SearchSpace, options: Options) -> tuple[Any, ...]:
    """The values of the parameter that names the group; none if there is no such option."""
    if options.group is None:
        return ()
    parameter = space.parameters.get(options.group)
    if isinstance(parameter, FixedParameter):
        return (parameter.value,)
    if not isinstance(parameter, ChoiceParameter):
        choices = [name for name, p in space.parameters.items() if isinstance(p, ChoiceParameter)]
        raise UnsupportedExperimentError(
            f"group={options.group!r} must name a choice parameter. The search space has {choices}."
        )
    if any(options.group in each.constraint_dict for each in space.parameter_constraints):
        raise UnsupportedExperimentError(
            f"All groups have the same bounds, so leave {options.group!r} out of the parameter "
            "constraints."
        )
    return (parameter.default_value,) if parameter.is_disabled else tuple(parameter.values)


def varied_parameter(space: SearchSpace, options: Options) -> Parameter:
    if space.is_hierarchical:
        _refuse("The search space is hierarchical.", "Remove the dependent parameters.")
    tunable = _tunable(space, options)
    for name in [options.parameter or "", *(options.fixed or {})]:
        if name and name not in tunable:
            _refuse(f"There is no tunable parameter {name!r}.", f"Name one of {list(tunable)}.")
    free = [name for name in tunable if name not in (options.fixed or {})]
    if options.parameter is None and len(free) != 1:
        _refuse(
            f"The search space has {len(free)} tunable parameters: {free}.",
            "Name the one to vary with the option `parameter`, or one that tells curves apart with "
            "`group`.",
        )
    return tunable[options.parameter or free[0]]


def other_parameters(space: SearchSpace, options: Options) -> dict[str, Parameter]:
    """The tunable ones that are to be held."""
    varied = varied_parameter(space, options).name
    return {name: p for name, p in _tunable(space, options).items() if name != varied}


def checked_values(others: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """The values at which to hold those parameters, each of its own type."""
    values = dict(given)
    for name, parameter in others.items():
        value = values[name]
        if parameter.is_numeric and not isinstance(value, str) and parameter.cast(value) == value:
            values[name] = value = parameter.cast(value)
        if not parameter.validate(value):
            _refuse(
                f"{name!r} cannot be held at {value!r}, which {parameter} does not allow.",
                "Give an allowed value in `fixed`.",
            )
    return {name: values[name] for name in others}


def domain_of(
    space: SearchSpace, parameter: Parameter, others: Mapping[str, Any], options: Options
) -> Domain:
    """The values that the parameter and the parameter constraints allow."""
    domain = _own_domain(parameter, options)
    if not space.parameter_constraints:
        return domain
    lower, upper = domain.lower, domain.upper
    for constraint in space.parameter_constraints:
        weights = dict(constraint.constraint_dict)
        slope = weights.pop(parameter.name, 0.0)
        room = constraint.bound - sum(weight * others[name] for name, weight in weights.items())
        if slope > 0 or (slope and constraint.is_equality):
            upper = min(upper, room / slope)
        if slope < 0 or (slope and constraint.is_equality):
            lower = max(lower, room / slope)
        if not slope and not constraint.check(dict(others)):
            _refuse(f"The values {dict(others)} break {constraint}.", "Give others in `fixed`.")
    first, last = domain.settle(np.array([lower, upper]))
    lower, upper = float(domain.bracket(first)[1]), float(domain.bracket(last)[0])
    if not (first < last and lower < upper):
        _refuse(
            f"The parameter constraints leave {parameter.name!r} no room at {dict(others)}.",
            "Give other values in `fixed`.",
        )
    values = domain.values and tuple(value for value in domain.values if lower <= value <= upper)
    return replace(domain, lower=lower, upper=upper, values=values)


def _own_domain(parameter: Parameter, options: Options) -> Domain:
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
