"""From a client or an experiment to its curve. The client's private parts are used only here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ax.api.client import Client
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_convex.curve.answers import Optimum
from ax_convex.curve.curve import Curve, best_of
from ax_convex.curve.curves import Curves
from ax_convex.data.inputs import warn, warn_once
from ax_convex.data.options import Options
from ax_convex.data.overrides import overridden
from ax_convex.experiment.aims import Aims, UnsupportedExperimentError
from ax_convex.experiment.saved_options import recorded_options
from ax_convex.experiment.snapshot import Snapshot, regrets_of
from ax_convex.experiment.tracker import Tracker
from ax_convex.integration.node import ConvexNode
from ax_convex.integration.registry import ConvexGenerators

NO_OPTIONS = "no options"
"""The topic of the warning that the defaults apply."""


def get_curve(client: Any, *, metric: str | None = None, **options: Any) -> Curve:
    """The curve from all the data so far.

    Args:
        client: An Ax ``Client``, ``AxClient`` or ``Experiment``.
        metric: Another than the objective's first. It has its own options from ``metrics``, and
            of the study's only ``delta``, ``convex_in``, ``replicates`` and what is held.
        **options: Any that should differ from those of the client's ``ConvexNode``, or
            from those under which the experiment's trials were generated.

    Returns:
        A ``Curve``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy, get_curve
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(noise=0.001))
        >>> x = [step / 10 for step in range(11)]
        >>> _ = attach_observations(client, x, [(at - 0.3) ** 2 for at in x])
        >>> round(get_curve(client)(0.8), 2)
        0.25
    """
    return take_snapshot(*unwrap(client), options, metric=metric).curve


def get_curves(client: Any, *, metric: str | None = None, **options: Any) -> Curves:
    """The curve of each group, from all the data so far.

    Args:
        client: An Ax ``Client``, ``AxClient`` or ``Experiment``, whose strategy has the
            option ``group``.
        metric: As for ``get_curve``.
        **options: Likewise.

    Returns:
        A ``Curves``, which maps each label to its ``Curve``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy, get_curves
        >>> client, site = Client(), ChoiceParameterConfig("site", ["a", "b"], "str", False)
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 2.0), "float"), site])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(group="site", noise=0))
        >>> _ = attach_observations(client, 2 * [0, 1, 2], [4, 1, 0, 3, 2, 2], group=list("aaabbb"))
        >>> get_curves(client)["b"](1)
        2.0
    """
    return take_snapshot(*unwrap(client), options, metric=metric).curves


def get_optimum(client: Any) -> Optimum:
    """The best x under the experiment's whole objective and its outcome constraints.

    With constraints it leans to the safe side of an edge, and nothing about it is certified.

    Args:
        client: An Ax ``Client``, ``AxClient`` or ``Experiment``.

    Returns:
        An ``Optimum``. Its x is the one with the least expected loss, and need not have
        been tried.

    Warns:
        ConvexWarning: If no x is likely to be feasible. The answer is then the nearest miss, with
            a ``chance_feasible`` below a half.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy, get_optimum
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(noise=0.001))
        >>> x = [step / 10 for step in range(11)]
        >>> _ = attach_observations(client, x, [(at - 0.3) ** 2 for at in x])
        >>> round(get_optimum(client).x, 1)
        0.3
    """
    snapshot = take_snapshot(*unwrap(client))
    curve = snapshot.curve
    if snapshot.criteria is None:
        return best_of(curve)
    if len(snapshot.criteria.losses) > 1:
        raise UnsupportedExperimentError(
            "With two objectives no one x is best. Call client.get_pareto_frontier()."
        )
    regret = regrets_of(snapshot)[None]
    if finding := regret.finding():
        warn(finding.message)
    return regret.optimum()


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


def seed_of(client: Client) -> int | None:
    return client._random_seed


def next_trial(client: Client, seeded: bool, fixed: dict[str, Any] | None) -> int:
    """The index of a new trial.

    A client with a seed rewinds the global generators around each ask, so that evaluations in
    other threads would draw the same noise again. ``seeded=False`` sets the seed aside.
    """
    seed = client._random_seed
    client._random_seed = seed if seeded else None
    try:
        return next(iter(client.get_next_trials(1, fixed)))
    finally:
        client._random_seed = seed


def take_snapshot(
    experiment: Experiment,
    strategy: GenerationStrategy | None,
    overrides: dict[str, Any] | None = None,
    tracker: Tracker | None = None,
    metric: str | None = None,
) -> Snapshot:
    """Read the experiment under the options in force, with any overrides."""
    node, tracker, overrides = find_node(strategy), tracker or Tracker(), overrides or {}
    if node:
        node._finish_loading(experiment)
    aims = Aims.of(experiment)
    tracked = metric is not None and metric != aims.metrics[0]
    if node and not overrides and not tracked:
        return node._snapshot(experiment)
    stated = asdict(node._options) if node else recorded_options(experiment)
    if tracked:
        assert metric is not None
        study = Options.parse(stated or {})
        if node and not overrides and metric in aims.metrics:
            return node._cache.tracker.read_further(experiment, study, None, metric)
        own = asdict(study.of_metric(metric, leads=False))
        if metric not in [*aims.metrics, *(study.metrics or {})]:
            own["shape"] = None  # a tracking metric is convex unless it is said not to be
        options = overridden(own, overrides)
        return tracker.read_metric(
            experiment, options, None, metric, metric == study.cost, "replicates" in overrides
        )
    options = overridden(stated or {}, overrides)
    snapshot = tracker.read(experiment, options, resize="replicates" in overrides)
    if stated is None and not overrides and snapshot.reading.keys:
        warn_once(
            tracker.warned,
            NO_OPTIONS,
            "The experiment holds no ax_convex options, so the defaults apply: a convex curve, "
            "with unknown noise. Pass the options that are right, such as shape='convex', or "
            "use the client that has the ConvexNode.",
        )
    return snapshot


def options_are_lost(experiment: Experiment) -> bool:
    """Whether our node made trials here, under options that a load has since dropped."""
    runs = (run for trial in experiment.trials.values() for run in trial.generator_runs)
    key = ConvexGenerators.CONVEX.value
    return recorded_options(experiment) is None and any(run._generator_key == key for run in runs)
