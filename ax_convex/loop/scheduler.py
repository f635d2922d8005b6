"""One call of ``learn_curve``: starting trials, finishing them, and winding up."""

from __future__ import annotations

from concurrent.futures import CancelledError, Future
from typing import Any, NamedTuple

import numpy as np
from ax.api.client import Client
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import DataRequiredError, OptimizationComplete, SearchSpaceExhausted
from ax.exceptions.generation_strategy import MaxParallelismReachedException

from ax_convex.data.inputs import warn_once
from ax_convex.experiment.aims import UnsupportedExperimentError
from ax_convex.experiment.saved_options import as_metadata, joined_groups
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.sums import summed_constraints
from ax_convex.experiment.tracker import Tracker
from ax_convex.experiment.trials import DIVERGED_KEY, REPLICATES_KEY
from ax_convex.integration.access import next_trial, save_trials, seed_of, take_snapshot, unwrap
from ax_convex.integration.asking import next_settings
from ax_convex.integration.node import ConvexNode
from ax_convex.integration.stopping import Stop, certifies, describe_study, study_error, verdict
from ax_convex.loop.budget import Budget, Progress
from ax_convex.loop.evaluation import DivergedError, Outcome, Task
from ax_convex.loop.streams import Stream
from ax_convex.loop.workers import EvaluationError, Workers
from ax_convex.sampling.failures import FailureLog

_OWNER_KEY = "ax_convex_learn_curve"
# Nothing works once this many streaks, each enough to block an x, come with no result between.
_STREAKS_TO_GIVE_UP = 5
_BUDGETS = ("max_trials", "max_cost", "max_seconds")


class Target(NamedTuple):
    tolerance: float | None
    certify: bool | None

    def shows_certified(self, snapshot: Snapshot) -> bool:
        """With no tolerance to judge, the credible figure is the useful one."""
        return self.tolerance is not None and certifies(snapshot, self.certify)


class Scheduler:
    """The trials under way, and what has been spent.

    Args:
        size: The evaluations in each trial, if not as the options say.
        overrides: The options, if the strategy has no node of ours.
    """

    def __init__(
        self,
        client: Client,
        workers: Workers,
        budget: Budget,
        target: Target,
        size: int | None,
        overrides: dict[str, Any],
    ) -> None:
        self.client, self.workers, self.budget, self.target = client, workers, budget, target
        self.experiment, self.strategy = unwrap(client)
        self.overrides, self.tracker, self.failures = overrides, Tracker(), FailureLog()
        snapshot = self.snapshot()
        self.problem, self.options = snapshot.problem, snapshot.study.options
        self.warned = snapshot.study.warned
        self.further = tuple(other.problem.metric for other in snapshot.others)
        self.size = int(size or self.options.replicates)
        self.first_index = max(self.experiment.trials, default=-1) + 1
        self.left_behind = self._left_behind(snapshot)
        self.under_way: dict[Future[Outcome], int] = {}
        self.last_error: BaseException | None = None

    def snapshot(self) -> Snapshot:
        return take_snapshot(self.experiment, self.strategy, self.overrides, self.tracker)

    def _left_behind(self, snapshot: Snapshot) -> list[int]:
        """Our trials that a killed run left running. Others are the user's to finish."""
        running, trials = sorted(self.experiment.running_trial_indices), self.experiment.trials
        ours = [index for index in running if trials[index].run_metadata.get(_OWNER_KEY)]
        observed = {index for index, _ in snapshot.reading.keys}
        if others := sorted(set(running) - set(ours) - observed):
            warn_once(
                self.warned,
                f"running {others}",
                f"Trial {', '.join(map(str, others))} is running, but not under learn_curve, so "
                "it counts as pending and is not evaluated here. If nothing is evaluating it, as "
                "after a kill, call client.mark_trial_abandoned on it.",
            )
        return ours

    def until_done(self, parallelism: int | None, bar: Progress) -> Stop:
        while True:
            stop = verdict(self.snapshot(), *self.target)
            bar.show(self._figure)
            while not stop and len(self.under_way) < (parallelism or self.workers.count()):
                running = len(self.under_way)
                stop = self.budget.refusal(self._next_cost) or self._start_trial()
                if len(self.under_way) == running:
                    break
            if not self.under_way:
                break
            for future in sorted(
                self.workers.finished(self.under_way), key=self.under_way.__getitem__
            ):
                self._finish_trial(future)
        if self.failures.in_a_row == self.budget.finished > 0:
            raise EvaluationError(
                f"Every trial failed. The last error: {self.last_error!r}"
            ) from self.last_error
        bar.show(self._figure, final=True)
        assert stop is not None
        return stop

    def _figure(self) -> str:
        certify = self.target.shows_certified(snapshot := self.snapshot())
        error = study_error(snapshot, certify)
        return f"{'bound' if certify else 'credible'} {error:.3g}" if np.isfinite(error) else ""

    def last_words(self, stop: Stop) -> str:
        if stop.reason not in _BUDGETS:
            return stop.message
        certify = self.target.shows_certified(snapshot := self.snapshot())
        words = f"{stop.message}: {describe_study(snapshot, certify)}."
        if certify and snapshot.draws.exist:
            words += f" With certify=False, {describe_study(snapshot, False)}."
        return words

    def _expected_cost(self, x: float, snapshot: Snapshot) -> float:
        costs = snapshot.study.costs
        return self.size * float(costs(np.array([x], dtype=float))[0]) if costs else 0.0

    def _next_cost(self) -> float:
        """Our node's choice is known before its trial is made. Another's is priced afterwards."""
        snapshot = self.snapshot()
        if self.left_behind:
            return self._expected_cost(self._x_of(self.left_behind[0]), snapshot)
        if self.strategy is None or not isinstance(self.strategy.current_node, ConvexNode):
            return 0.0
        chosen = next_settings(snapshot, 1)
        return self._expected_cost(chosen[0].x, snapshot) if chosen else 0.0

    @property
    def _held_for_ax(self) -> dict[str, Any] | None:
        """``evaluate`` gets only x, so Ax's own nodes must hold the other parameters too."""
        nodes = self.strategy.nodes_by_name.values() if self.strategy else []
        foreign = not all(isinstance(node, ConvexNode) for node in nodes)
        return dict(self.problem.held) if foreign and self.problem.held else None

    def _check_held(self, index: int) -> None:
        parameters = self.experiment.trials[index].arms[0].parameters
        if np.isnan(self.problem.x_of(parameters)):
            self.client.mark_trial_abandoned(index)
            raise UnsupportedExperimentError(
                f"Trial {index} is at {parameters}, but evaluate gets only "
                f"{self.problem.parameter!r}, with the rest held at {dict(self.problem.fixed)}. It "
                "was abandoned, and the completed trials are kept. Call learn_curve once for each "
                "parameter, with an evaluate for that one, or use get_next_trials."
            )

    def _start_trial(self) -> Stop | None:
        """Start one, unless the strategy is complete or wants to wait for those under way."""
        try:
            if self.left_behind:
                index = self.left_behind.pop(0)
            else:
                index = next_trial(self.client, self.workers.executor is None, self._held_for_ax)
        except SearchSpaceExhausted as error:
            return Stop("exhausted", error.message)
        except OptimizationComplete:
            return Stop("strategy_completed", "The generation strategy is complete.")
        except (DataRequiredError, MaxParallelismReachedException):
            if self.under_way:
                return None
            raise
        self._check_held(index)
        trial, x = self.experiment.trials[index], self._x_of(index)
        if self.budget.max_cost is not None:
            cost = self._expected_cost(x, self.snapshot())
            if stop := self.budget.too_dear(cost):
                self.client.mark_trial_abandoned(index)
                return stop
            self.budget.promised[index] = cost
        record = {}
        if self.overrides or self._held_for_ax:
            record = as_metadata(
                self.options,
                self.problem.held,
                summed_constraints(self.experiment),
                joined_groups(self.experiment),
            )
        trial.update_run_metadata({REPLICATES_KEY: self.size, _OWNER_KEY: True, **record})
        save_trials(self.client, [trial])
        stream = Stream(seed_of(self.client), index, self.workers.generators)
        task = Task(
            x,
            self.size,
            self.problem.metric,
            self.options.cost,
            self.options.noise,
            stream,
            self.further,
            (self.problem.label_of(trial.arms[0].parameters),) if self.problem.labels else (),
        )
        self.budget.started += 1
        self.under_way[self.workers.submit(task)] = index
        return None

    def _x_of(self, index: int) -> Any:
        return self.experiment.trials[index].arms[0].parameters[self.problem.parameter]

    def _finish_trial(self, future: Future[Outcome]) -> None:
        index = self.under_way.pop(future)
        expected = self.budget.promised.pop(index, 0.0)
        self.budget.finished += 1
        try:
            outcome = future.result()
        except (Exception, CancelledError) as error:
            self.workers.check(error)
            self.budget.cost += expected
            self._fail(index, error)
            return
        self._complete(index, outcome)
        cost = outcome.values.get(self.options.cost or "")
        if cost is None or cost.mean < 0:
            self.budget.cost += expected
        else:
            self.budget.cost += cost.mean * (
                self.size if self.options.cost == self.problem.metric else 1
            )
        for name, text in outcome.unusable.items():
            warn_once(
                self.warned,
                "cost" if name == self.options.cost else f"unusable {name}",
                f"evaluate returned {text} for {name!r} in trial {index}, which is not a finite "
                "number. That value is left out, as is any later like it. The result is kept.",
            )

    def _complete(self, index: int, outcome: Outcome) -> None:
        values = {name: value.for_ax() for name, value in outcome.values.items()}
        self.client.complete_trial(index, values)
        self.failures.succeeded([self._x_of(index)])

    def _fail(self, index: int, error: BaseException) -> None:
        self.last_error, x = error, self._x_of(index)
        if isinstance(error, DivergedError):
            self.experiment.trials[index].update_run_metadata({DIVERGED_KEY: True})
        self.client.mark_trial_failed(index, failed_reason=repr(error)[:100])
        self.failures.failed(x)
        if self.failures.in_a_row >= _STREAKS_TO_GIVE_UP * self.failures.longest_by_chance:
            raise EvaluationError(
                f"evaluate failed {self.failures.in_a_row} times in a row, wherever it was tried, "
                f"last at {self.problem.parameter} = {x!r} with {error!r}. Mend it, and call "
                "learn_curve again. The completed trials are kept."
            ) from error

    def wind_up(self) -> None:
        """Keep the results that are in, and leave none of our trials running."""
        for future, index in self.under_way.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                self._complete(index, future.result())
            future.cancel()
        with_data = self.experiment.lookup_data().trial_indices
        for index, trial in self.experiment.trials.items():
            ours = index >= self.first_index or trial.run_metadata.get(_OWNER_KEY)
            if ours and trial.status is TrialStatus.RUNNING and index in with_data:
                self.client.complete_trial(index)
            elif ours and not trial.status.is_terminal:
                self.client.mark_trial_abandoned(index)
