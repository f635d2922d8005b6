"""``learn_curve``: the ask, evaluate and tell loop."""

from __future__ import annotations

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ax.api.client import Client
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import DataRequiredError, OptimizationComplete
from ax.exceptions.generation_strategy import MaxParallelismReachedException
from tqdm.auto import tqdm

from ax_convex.certificate.intervals import has_identical_replicates
from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.data.inputs import check_count, check_positive, warn_once
from ax_convex.data.options import Options
from ax_convex.integration.access import find_node, save_trials, take_snapshot, unwrap
from ax_convex.integration.attach import MAX_TRIALS
from ax_convex.integration.evaluation import (
    EvaluationError,
    FailureWatch,
    InlineExecutor,
    Result,
    evaluate_trial,
    worker_count,
)
from ax_convex.integration.node import convex_strategy
from ax_convex.integration.stopping import verdict
from ax_convex.integration.tracker import Snapshot, Tracker
from ax_convex.integration.trials import REPLICATES_KEY

_OWNER_KEY = "ax_convex_learn_curve"


def learn_curve(
    client: Client,
    evaluate: Callable[[Any], Any],
    *,
    max_trials: int = 1000,
    tolerance: float | None = None,
    executor: Executor | None = None,
    replicates: int | None = None,
    parallelism: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Curve:
    """Run trials until the tolerance is reached, the shape is refuted or the budget is spent.

    An evaluation that raises, or returns something unusable, fails its own trial.
    Ctrl-C abandons the trials under way and keeps the rest. Call it again to go on; it
    first finishes any trials that a killed run left behind.

    Args:
        evaluate: Takes x, and returns y or a tuple ``(mean, sem)``.
        max_trials: The most trials that this call may run, failed ones included.
        tolerance: Stop once ``error_bound`` is at most this.
        executor: Where to evaluate. A worker gets its next trial as soon as it is free.
        replicates: How many evaluations go into each trial.
        parallelism: How many trials run at once; by default, the executor's workers.
        progress: Whether to show a progress bar, and why the run stopped.
        **options: For a client that has no ``ConvexNode``. If it has no strategy at
            all, it gets ``convex_strategy(**options)``.

    Returns:
        The curve, whose ``stop_reason`` says why the run ended.

    Raises:
        RuntimeError: If one x keeps failing, or every trial does.
    """
    if not isinstance(client, Client):
        raise TypeError(f"client must be an ax.api.client.Client; got {type(client).__name__}.")
    if not callable(evaluate):
        raise TypeError(f"evaluate must be a function of x; got {evaluate!r}.")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    if check_count(max_trials, "max_trials", least=0) > MAX_TRIALS and tolerance is None:
        raise ValueError(
            f"max_trials is past the limit of {MAX_TRIALS:,} trials in an experiment. "
            "Use `replicates` to put many evaluations in each."
        )
    for name, value in (("replicates", replicates), ("parallelism", parallelism)):
        if value is not None:
            check_count(value, name)
    if tolerance is not None:
        check_positive(tolerance, "tolerance")
    Options.parse(options)
    strategy = unwrap(client)[1]
    if options and find_node(strategy):
        raise ValueError(
            f"The client's ConvexNode has its own options. Pass {list(options)} to convex_strategy."
        )
    if strategy is None:
        client.set_generation_strategy(convex_strategy(**options))
        options = {}

    run = _Run(client, evaluate, executor or InlineExecutor(), replicates, options)
    with _quiet_client(), tqdm(total=max_trials, unit="trial", disable=not progress) as bar:
        try:
            reason, message = run.until_done(
                min(max_trials, MAX_TRIALS), tolerance, parallelism, bar
            )
        except BaseException:
            run.wind_up()
            raise
        curve = run.snapshot().curve
        bar.set_postfix_str(f"bound {curve.error_bound:.3g}")
    if progress:
        print(message)
    return replace(curve, _stop_reason=reason)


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


class _Run:
    """One call of ``learn_curve``."""

    def __init__(
        self,
        client: Client,
        evaluate: Callable[[Any], Any],
        executor: Executor,
        size: int | None,
        options: dict[str, Any],
    ) -> None:
        self.client, self.evaluate, self.executor = client, evaluate, executor
        self.experiment, self.strategy = unwrap(client)
        self.overrides, self.tracker, self.watch = options, Tracker(), FailureWatch()
        snapshot = self.snapshot()
        self.problem, self.options = snapshot.problem, snapshot.study.options
        self.size = int(size or self.options.replicates)
        self.first_index = max(self.experiment.trials, default=-1) + 1
        self.left_behind = [
            index
            for index in sorted(self.experiment.running_trial_indices)
            if self.experiment.trials[index].run_metadata.get(_OWNER_KEY)
        ]
        self.under_way: dict[Future[Result], int] = {}
        self.last_error: BaseException | None = None

    def snapshot(self) -> Snapshot:
        return take_snapshot(self.experiment, self.strategy, self.overrides, self.tracker)

    def until_done(
        self, budget: int, tolerance: float | None, parallelism: int | None, bar: Any
    ) -> tuple[str, str]:
        started, shown = 0, 0.0
        while True:
            curve = self.snapshot().curve
            stop = verdict(curve, tolerance)
            # The bound needs a fit, which can cost more than a trial.
            if not bar.disable and time.monotonic() > shown + 1:
                bar.set_postfix_str(f"bound {curve.error_bound:.3g}")
                shown = time.monotonic()
            free = (parallelism or worker_count(self.executor)) - len(self.under_way)
            try:
                while not stop and free > 0 and started < budget and self._start_trial():
                    started, free = started + 1, free - 1
            except OptimizationComplete:
                stop = "strategy_completed", "The generation strategy is complete."
            if not self.under_way:
                break
            for future in sorted(
                wait(self.under_way, return_when=FIRST_COMPLETED).done,
                key=self.under_way.__getitem__,
            ):
                self._finish_trial(future)
                bar.update()
        if self.watch.failures and not self.watch.successes:
            raise EvaluationError(
                f"Every trial failed. The last error: {self.last_error!r}"
            ) from self.last_error
        self._warn_if_copied(curve)
        spent = f"All {started} trials are spent: the error bound is {curve.error_bound:.3g}."
        return stop or ("max_trials", spent)

    def _start_trial(self) -> bool:
        """Start one, unless the strategy wants to wait for those under way."""
        try:
            index = (
                self.left_behind.pop(0)
                if self.left_behind
                else next(iter(self.client.get_next_trials(1)))
            )
        except (DataRequiredError, MaxParallelismReachedException):
            if self.under_way:
                return False
            raise
        trial = self.experiment.trials[index]
        trial.update_run_metadata({REPLICATES_KEY: self.size, _OWNER_KEY: True})
        save_trials(self.client, [trial])
        task = (
            self.evaluate,
            self._x_of(index),
            self.size,
            self.options.noise == "binary",
            uuid.uuid4().hex,
        )
        self.under_way[self.executor.submit(evaluate_trial, *task)] = index
        return True

    def _x_of(self, index: int) -> Any:
        return self.experiment.trials[index].arms[0].parameters[self.problem.parameter]

    def _finish_trial(self, future: Future[Result]) -> None:
        index = self.under_way.pop(future)
        x = self._x_of(index)
        try:
            mean, sem = future.result()
        except (Exception, CancelledError) as error:
            self.last_error = error
            self.client.mark_trial_failed(index, failed_reason=repr(error)[:100])
            if self.watch.failed(x):
                raise EvaluationError(
                    f"evaluate failed {self.watch.streaks[x]} times in a row at "
                    f"{self.problem.parameter} = {x!r}, last with {error!r}. Mend it, or narrow "
                    "the bounds to leave that value out, and call learn_curve again. "
                    "The completed trials are kept."
                ) from error
        else:
            self.client.complete_trial(
                index, {self.problem.metric: mean if sem is None else (mean, sem)}
            )
            self.watch.succeeded(x)

    def wind_up(self) -> None:
        """Keep the results that are in, and leave none of our trials running."""
        for future in list(self.under_way):
            if not future.cancel() and future.done() and future.exception() is None:
                self._finish_trial(future)
        with_data = self.experiment.lookup_data().trial_indices
        for index, trial in self.experiment.trials.items():
            ours = index >= self.first_index or trial.run_metadata.get(_OWNER_KEY)
            if ours and trial.status is TrialStatus.RUNNING and index in with_data:
                self.client.complete_trial(index)
            elif ours and not trial.status.is_terminal:
                self.client.mark_trial_abandoned(index)

    def _warn_if_copied(self, curve: Curve) -> None:
        pool, noise = estimate_of(curve).pool, self.options.noise
        remote = not isinstance(self.executor, InlineExecutor)
        if remote and pool and noise not in (0, "binary") and has_identical_replicates(pool):
            warn_once(
                self.tracker.warned,
                "copied",
                "Repeats at one x gave identical values. If evaluate holds a random generator, "
                "each worker gets a copy of it, and the band is void. "
                "Make the generator inside evaluate. If the values are exact, pass noise=0.",
            )
