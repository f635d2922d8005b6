"""``learn_curve``: the ask, evaluate and tell loop."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

from ax.api.client import Client

from ax_convex.data.inputs import check_count, check_positive
from ax_convex.data.options import Options
from ax_convex.integration.access import find_node, take_snapshot, unwrap
from ax_convex.integration.attach import MAX_TRIALS
from ax_convex.integration.node import convex_strategy
from ax_convex.integration.stopping import check_certify
from ax_convex.loop.budget import Budget, Progress
from ax_convex.loop.scheduler import Scheduler, Target
from ax_convex.loop.workers import Workers


def learn_curve(
    client: Client,
    evaluate: Callable[..., Any],
    *,
    max_trials: int = 1000,
    tolerance: float | None = None,
    certify: bool | None = None,
    max_cost: float | None = None,
    max_seconds: float | None = None,
    executor: Executor | None = None,
    replicates: int | None = None,
    parallelism: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Any:
    """Run trials until the tolerance is reached, a budget is spent, or more would be of no use.

    An evaluation that raises, or returns something unusable, fails its own trial.
    Ctrl-C abandons the trials under way and keeps the rest. Call it again to go on; it
    first finishes any trials that a killed run left behind.

    Args:
        client: An Ax ``Client``, with its experiment and its objective configured.
        evaluate: Takes x, and then the group if the option ``group`` is set. Returns y, a tuple
            ``(mean, sem)``, or a dict of those by metric name, as ``complete_trial`` takes it.
        max_trials: The most trials that this call may run, failed ones included.
        tolerance: Stop once the goal's error is at most this, in the units of y: the error
            over the whole curve, the regret at the best x, or the miss of the level.
        certify: Judge that by the certified figure if True, and by the credible one, which takes
            far fewer trials, if False. By default only the whole of a convex or concave curve is
            certified.
        max_cost: Start no trial that is expected to take this call's cost past this. It
            needs the ``cost`` option.
        max_seconds: Start no trial after this long.
        executor: Where to evaluate. A worker gets its next trial as soon as it is free.
        replicates: How many evaluations go into each trial.
        parallelism: How many trials run at once; by default, the executor's workers.
        progress: Whether to show a progress bar, and why the run stopped.
        **options: For a client that has no ``ConvexNode``. If it has no strategy at
            all, it gets ``convex_strategy(**options)``.

    Returns:
        The ``Curve``, or with ``group`` the ``Curves``. Its ``stop_reason`` says why the run ended.

    Raises:
        RuntimeError: If trials fail wherever they are tried, or the executor breaks.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import learn_curve
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> curve = learn_curve(client, lambda x: x**2, noise=0, tolerance=0.05, progress=False)
        >>> curve.stop_reason, curve.error_bound <= 0.05
        ('tolerance', True)
    """
    if not isinstance(client, Client):
        raise TypeError(f"client must be an ax.api.client.Client; got {type(client).__name__}.")
    workers = Workers(evaluate, executor)
    for name, count in (("replicates", replicates), ("parallelism", parallelism)):
        if count is not None:
            check_count(count, name)
    limits = {"tolerance": tolerance, "max_cost": max_cost, "max_seconds": max_seconds}
    given = [check_positive(value, name) for name, value in limits.items() if value is not None]
    if check_count(max_trials, "max_trials", least=0) > MAX_TRIALS and not given:
        raise ValueError(
            f"max_trials is past the limit of {MAX_TRIALS:,} trials in an experiment. "
            "Use `replicates` to put many evaluations in each."
        )
    target = Target(tolerance, check_certify(certify))
    overrides = _settle_options(client, options, needs_cost=max_cost is not None)

    budget = Budget(min(max_trials, MAX_TRIALS), max_cost, max_seconds)
    run = Scheduler(client, workers, budget, target, replicates, overrides)
    with _quiet_client(), closing(Progress(budget, progress)) as bar:
        try:
            stop = run.until_done(parallelism, bar)
        except BaseException:
            run.wind_up()
            raise
    if progress:
        print(run.last_words(stop))
    snapshot = run.snapshot()
    if snapshot.problem.labels:
        return replace(snapshot.curves, _stop_reason=stop.reason)
    return replace(snapshot.curve, _stop_reason=stop.reason)


def _settle_options(client: Client, options: dict[str, Any], needs_cost: bool) -> dict[str, Any]:
    """Give a client with no strategy ours, and return the options that no node holds."""
    experiment, strategy = unwrap(client)
    parsed, node = Options.parse(options), find_node(strategy)
    if options and node:
        raise ValueError(
            f"The client's ConvexNode has its own options. Pass {list(options)} to convex_strategy."
        )
    if needs_cost and (node._options if node else parsed).cost is None:
        raise ValueError(
            "max_cost needs the option `cost`: the name of the metric that holds each trial's "
            "cost, or of the parameter if the cost is x itself. For time, use max_seconds."
        )
    if strategy is not None:
        return options
    strategy = convex_strategy(**options)
    take_snapshot(experiment, strategy)  # refuses options that do not suit the experiment
    client.set_generation_strategy(strategy)
    return {}


@contextmanager
def _quiet_client() -> Iterator[None]:
    """The client logs two lines for each trial, which would bury the progress bar."""
    logger = logging.getLogger("ax.api.client")
    level = logger.level
    logger.setLevel(max(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)
