"""The executor that runs trials, and the ways in which it can be of no use."""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Collection
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from multiprocessing.reduction import ForkingPickler
from typing import Any

from ax_convex.loop.evaluation import Outcome, Task, evaluate_trial
from ax_convex.loop.streams import generators_of

_SECONDS_BETWEEN_CHECKS = 1.0


class EvaluationError(RuntimeError):
    """The run cannot go on, because evaluations keep failing or cannot be started."""


class Workers:
    """Runs tasks on an executor, or with none at once in the caller's thread."""

    def __init__(self, evaluate: Callable[..., Any], executor: Executor | None) -> None:
        if not callable(evaluate):
            raise TypeError(f"evaluate must be a function of x; got {evaluate!r}.")
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. "
                "For a Dask client, pass client.get_executor()."
            )
        if isinstance(executor, ProcessPoolExecutor):
            _check_sendable(evaluate)
        self.evaluate, self.executor = evaluate, executor
        self.generators = frozenset(map(id, generators_of(evaluate))) if executor else None
        client: Any = getattr(executor, "_client", None)
        self._dask = client if hasattr(client, "nthreads") else None

    def count(self) -> int:
        """The executor's workers, where it shows them; otherwise this machine's cores."""
        if self.executor is None:
            return 1
        if self._dask is None:
            return getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1
        self.check()
        try:
            return max(sum(self._dask.nthreads().values()), 1)
        except Exception as error:
            raise _unusable(f"The Dask client does not answer: {error!r}") from error

    def submit(self, task: Task) -> Future[Outcome]:
        if self.executor is None:
            future: Future[Outcome] = Future()
            try:
                future.set_result(evaluate_trial(self.evaluate, task))
            except Exception as error:
                future.set_exception(error)
            return future
        self.check()
        try:
            return self.executor.submit(evaluate_trial, self.evaluate, task)
        except Exception as error:
            raise _unusable(f"The executor refused a trial: {error!r}") from error

    def finished(self, futures: Collection[Future[Outcome]]) -> set[Future[Outcome]]:
        """Wait for at least one. A closed Dask client may leave its futures waiting for ever."""
        while not (done := wait(futures, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done):
            self.check()
            if cancelled := {future for future in futures if future.cancelled()}:
                return cancelled
        return done

    def check(self, error: BaseException | None = None) -> None:
        """Raise if the executor is at fault, and not the evaluation that gave this error."""
        if self._dask is not None and self._dask.status in ("closing", "closed"):
            raise _unusable("The Dask client is closed") from error
        if isinstance(error, BrokenExecutor):
            raise _unusable(f"A worker died, which broke the pool: {error!r}") from error


def _unusable(cause: str) -> EvaluationError:
    return EvaluationError(
        f"{cause}. The completed trials are kept: call learn_curve again with a working executor."
    )


def _check_sendable(evaluate: Callable[..., Any]) -> None:
    try:
        ForkingPickler.dumps(evaluate)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise UnsendableError(
            f"evaluate cannot be pickled, so a process pool cannot run it: {error}. Define it "
            "with `def` at the top level of a module, and not as a lambda, or use threads."
        ) from error


class UnsendableError(EvaluationError, TypeError):
    """The function cannot be sent to another process."""
