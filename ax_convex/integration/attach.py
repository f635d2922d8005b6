"""Past data into an experiment, in bulk."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas
from ax.core.arm import Arm
from ax.core.data import Data

from ax_convex.data.inputs import check_aligned
from ax_convex.data.labels import rows_by_label
from ax_convex.data.observations import Observations, check_size
from ax_convex.experiment.newcomers import admit
from ax_convex.experiment.problem import Problem
from ax_convex.experiment.saved_options import as_metadata, joined_groups
from ax_convex.experiment.sums import summed_constraints
from ax_convex.experiment.tracker import Tracker
from ax_convex.experiment.trials import REPLICATES_KEY
from ax_convex.integration.access import NO_OPTIONS, find_node, save_trials, take_snapshot, unwrap

MAX_TRIALS = 100_000


def attach_observations(
    client: Any, x: Any, y: Any, sem: Any = None, *, replicates: Any = None, group: Any = None
) -> list[int]:
    """Add each observation to the experiment as a completed trial.

    Everything is checked before anything is attached.

    Args:
        client: An Ax ``Client``, ``AxClient`` or ``Experiment``, with its objective set.
        x, y: Lists, arrays, tensors or pandas columns of one length.
        sem: The standard error of each y, or one for all; NaN or None where unknown.
        replicates: How many evaluations each y is the mean of. Above 1, ``sem`` is
            their sample SD over the root of their number.
        group: The label of each row, in a study with the option ``group``. A new one is added.

    Returns:
        The indices of the new trials.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> attach_observations(client, [0.1, 0.5, 0.9], [0.8, 0.3, 0.4])
        [0, 1, 2]
    """
    experiment, strategy = unwrap(client)
    snapshot = take_snapshot(experiment, strategy, tracker=Tracker(warned={NO_OPTIONS}))
    problem, options = snapshot.problem, snapshot.study.options
    data = Observations.parse(x, y, sem, options.replicates if replicates is None else replicates)
    check_size(len(experiment.trials) + len(data), MAX_TRIALS, "trials in an experiment")
    data = replace(data, x=problem.domain.settle(data.x))
    data.check(problem.domain, options)
    check_aligned({"x": x, "group": group})
    labels = _labels(group, problem, len(data))
    if group is not None and not set(labels) <= set(problem.labels):
        admit(experiment, options, labels)
        problem = Problem.of(experiment, options, problem.metric, problem.held)
    labels = labels if group is None else [problem.known_label(label) for label in labels]
    settings = zip(data.x.tolist(), labels, strict=True)
    arms = [Arm(problem.parameters_at(*setting)) for setting in settings]

    trials = []
    for arm, size in zip(arms, data.replicates.tolist(), strict=True):
        trial = experiment.new_trial().add_arm(arm).mark_running(no_runner_required=True)
        trial.update_run_metadata({REPLICATES_KEY: int(size)})
        trials.append(trial.mark_completed())
    if find_node(strategy):
        trials[-1].update_run_metadata(
            as_metadata(
                options, problem.held, summed_constraints(experiment), joined_groups(experiment)
            )
        )
    frame = {
        "trial_index": [trial.index for trial in trials],
        "arm_name": [trial.arm.name for trial in trials],
        "metric_name": problem.metric,
        "metric_signature": problem.signature,
        "mean": data.y,
        "sem": data.sem,
    }
    experiment.attach_data(Data(df=pandas.DataFrame(frame)))
    save_trials(client, trials)
    return [trial.index for trial in trials]


def _labels(group: Any, problem: Problem, size: int) -> list[Any]:
    labels: list[Any] = [None] * size
    if group is None and problem.grouped:
        raise ValueError(f"The study has groups. Pass each row's {problem.group!r} as `group`.")
    if group is None:
        return labels
    if not problem.labels:
        raise ValueError("The study has no groups. Leave `group` out, or give the strategy one.")
    for label, rows in rows_by_label(group, size).items():
        for row in rows:
            labels[row] = label
    return labels
