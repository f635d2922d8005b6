"""Groups that arrive unannounced: a new label joins the search space.

Ax's SQL storage saves each new trial, but not the search space again. So each trial records the
labels that have joined, and the search space takes in any of those that it has never had.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ax.core.experiment import Experiment
from ax.core.parameter import ChoiceParameter, FixedParameter

from ax_convex.curve.family import check_group_count
from ax_convex.data.options import Options
from ax_convex.experiment.aims import UnsupportedExperimentError
from ax_convex.experiment.saved_options import JOINED_KEY, joined_groups, newest_record
from ax_convex.experiment.space import group_labels


def admit(experiment: Experiment, options: Options, labels: Iterable[Any]) -> None:
    """Add those of the labels that are new. If any is unfit, none is added."""
    space = experiment.search_space
    known = group_labels(space, options)
    if not (new := [label for label in dict.fromkeys(labels) if label not in known]):
        return
    parameter: Any = space.parameters[options.group or ""]
    for label in new:
        if why := _refusal(parameter, label):
            raise UnsupportedExperimentError(
                f"{label!r} cannot be added to {options.group!r}, since {why}."
            )
    check_group_count(len(known) + len(new))
    if isinstance(parameter, FixedParameter):  # Ax makes one of a choice with a single value
        name, kind, values = parameter.name, parameter.parameter_type, [*known, *new]
        space.update_parameter(
            ChoiceParameter(name, kind, values, False, sort_values=kind.is_numeric, log_scale=False)
        )
    else:
        parameter.add_values(new)
    experiment._properties[JOINED_KEY] = [*joined_groups(experiment), *new]


def _refusal(parameter: Any, label: Any) -> str | None:
    if parameter.is_disabled:
        return "it is disabled"
    if label is None or not parameter.is_valid_type(label):
        return f"its values have the type {parameter.parameter_type.name.lower()}"
    if getattr(parameter, "log_scale", False) and label <= 0:
        return "Ax has put it on a log scale. Use a positive label"
    return None


def readmit(experiment: Experiment, options: Options) -> None:
    """After a load, add the labels that joined since the search space was saved."""
    if options.group is not None:
        recorded, had = newest_record(experiment).get(JOINED_KEY, ()), joined_groups(experiment)
        admit(experiment, options, [label for label in recorded if label not in had])
