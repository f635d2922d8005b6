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
        if parameter.is_disabled or label is None or not parameter.is_valid_type(label):
            kind = parameter.parameter_type.name.lower()
            why = "it is disabled" if parameter.is_disabled else f"its values have the type {kind}"
            raise UnsupportedExperimentError(
                f"{label!r} cannot be added to {options.group!r}, since {why}."
            )
    check_group_count(len(known) + len(new))
    if isinstance(parameter, FixedParameter):  # Ax makes one of a choice with a single value
        name, values = parameter.name, [*known, *new]
        space.update_parameter(
            ChoiceParameter(name, parameter.parameter_type, values, False, sort_values=False)
        )
    else:
        parameter.add_values(new)
    experiment._properties[JOINED_KEY] = [*joined_groups(experiment), *new]


def readmit(experiment: Experiment, options: Options) -> None:
    """After a load, add the labels that joined since the search space was saved."""
    if options.group is not None:
        recorded, had = newest_record(experiment).get(JOINED_KEY, ()), joined_groups(experiment)
        admit(experiment, options, [label for label in recorded if label not in had])
