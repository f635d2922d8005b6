"""Constraints on a sum of metrics, of which Ax's JSON and SQL storage keep only one metric.

Our node saves their text, and puts them back into the loaded experiment when it is first used.
Trials keep the text too, so that a loss can be named where there is no such node.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import isclose

from ax.core.experiment import Experiment
from ax.core.map_metric import MapMetric
from ax.core.metric import Metric
from ax.core.outcome_constraint import OutcomeConstraint

from ax_convex.data.inputs import warn, warn_once
from ax_convex.experiment.saved_options import newest_record, saved_sums


@cache
def _parsed(text: str) -> OutcomeConstraint:
    return OutcomeConstraint(text, metric_name_to_signature={})


def _constraints(experiment: Experiment) -> list[OutcomeConstraint]:
    config = experiment.optimization_config
    return list(config.outcome_constraints) if config else []


def summed_constraints(experiment: Experiment) -> list[str]:
    return [each.expression for each in _constraints(experiment) if len(each.metric_names) > 1]


def _remnants(experiment: Experiment, sums: Sequence[str]) -> dict[int, str]:
    """The sums that were cut down, by the index of the constraint that is left of each."""
    present, found = summed_constraints(experiment), dict[int, str]()
    for text in (text for text in sums if text not in present):
        whole = _parsed(text)
        for index, left in enumerate(_constraints(experiment)):
            same_limit = (left.op, left.relative) == (whole.op, whole.relative) and isclose(
                left.bound, whole.bound, rel_tol=1e-5
            )
            single = len(left.metric_names) == 1 and left.metric_names[0] in whole.metric_names
            if same_limit and single and index not in found:
                found[index] = text
                break
    return found


def restore_sums(experiment: Experiment, sums: Sequence[str]) -> None:
    config, constraints = experiment.optimization_config, _constraints(experiment)
    for index, text in _remnants(experiment, sums).items():
        assert config is not None
        names = _parsed(text).metric_names
        _restore_metrics(experiment, [name for name in names if name not in experiment.metrics])
        signatures = {name: experiment.metrics[name].signature for name in names}
        whole = OutcomeConstraint(text, metric_name_to_signature=signatures)
        if (row := constraints[index].db_id) is not None:
            whole.db_id = row
        config.outcome_constraints[index] = whole


def _restore_metrics(experiment: Experiment, names: list[str]) -> None:
    """SQL storage drops the further metrics of a sum too, though it keeps their results."""
    fetched = any(type(each) not in (Metric, MapMetric) for each in experiment.metrics.values())
    for name in names:
        experiment.add_tracking_metric(MapMetric(name=name))
    if names and fetched:
        warn(
            f"Ax's SQL storage keeps only one metric of a summed constraint, so it has lost how to "
            f"fetch {names}. Pass those metrics to configure_metrics again before running trials."
        )


def warn_of_lost_sums(experiment: Experiment, warned: set[str]) -> None:
    if not (constraints := _constraints(experiment)):
        return
    for index, text in _remnants(experiment, saved_sums(newest_record(experiment))).items():
        warn_once(
            warned,
            f"lost {text}",
            f"The trials were run under the constraint {text!r}, but the experiment now has "
            f"{constraints[index].expression!r}. Ax keeps only one metric of a sum when it saves. "
            "Unless you meant this change, state the constraint again with configure_optimization.",
        )
