"""From a client or an experiment to its curve. The client's private parts are used only here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ax.api.client import Client
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_convex.curve.curve import Curve
from ax_convex.data.options import Options
from ax_convex.integration.node import ConvexNode
from ax_convex.integration.problem import UnsupportedExperimentError
from ax_convex.integration.saved_options import METADATA_KEY, load_options
from ax_convex.integration.tracker import Snapshot, Tracker


def get_curve(client: Any, **options: Any) -> Curve:
    """The curve from all the data so far.

    Args:
        client: An Ax ``Client``, ``AxClient`` or ``Experiment``.
        **options: Any that should differ from those of the client's ``ConvexNode``, or
            from those under which the experiment's trials were generated.
    """
    return take_snapshot(*unwrap(client), options).curve


def unwrap(client: Any) -> tuple[Experiment, GenerationStrategy | None]:
    if isinstance(client, Experiment):
        return client, None
    if isinstance(client, Client):
        experiment, strategy = client._maybe_experiment, client._maybe_generation_strategy
    elif hasattr(client, "_experiment") and hasattr(client, "_generation_strategy"):
        experiment, strategy = client._experiment, client._generation_strategy  # an AxClient
    else:
        raise TypeError(
            f"Expected an Ax Client, AxClient or Experiment; got {type(client).__name__}. "
            "For plain x and y, use fit_convex."
        )
    if experiment is None:
        raise UnsupportedExperimentError(
            "The client has no experiment. Call configure_experiment first."
        )
    return experiment, strategy


def save_trials(client: Any, trials: Sequence[BaseTrial]) -> None:
    """Write trials to the client's database, if it has one."""
    if not isinstance(client, Experiment):
        client._save_or_update_trials_in_db_if_possible(
            experiment=unwrap(client)[0], trials=list(trials)
        )


def find_node(strategy: GenerationStrategy | None) -> ConvexNode | None:
    """The current node if it is ours, and otherwise the first that is."""
    nodes = [strategy.current_node, *strategy.nodes_by_name.values()] if strategy else []
    return next((node for node in nodes if isinstance(node, ConvexNode)), None)


def take_snapshot(
    experiment: Experiment,
    strategy: GenerationStrategy | None,
    overrides: dict[str, Any] | None = None,
    tracker: Tracker | None = None,
) -> Snapshot:
    """Read the experiment under the options in force, with any overrides."""
    node = find_node(strategy)
    if node and not overrides:
        return node._snapshot(experiment)
    stated = asdict(node._options) if node else _recorded_options(experiment)
    if overrides and overrides.get("policy") == "auto":
        stated.update(beta=None, radius=None)
    return (tracker or Tracker()).read(experiment, Options.parse({**stated, **(overrides or {})}))


def _recorded_options(experiment: Experiment) -> dict[str, Any]:
    for trial in reversed(experiment.trials.values()):
        for run in trial.generator_runs:
            if saved := (run.gen_metadata or {}).get(METADATA_KEY):
                return load_options(saved)
    return {}
