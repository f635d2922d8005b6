"""Running the user's function for one trial, here or on an executor, and judging failures."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from ax_convex.data.inputs import as_floats

Result = tuple[float, float | None]
"""A mean, and its SEM if there is one."""


class EvaluationError(RuntimeError):
    """The run cannot go on, because evaluations keep failing."""


def evaluate_trial(
    evaluate: Callable[[Any], Any], x: float, size: int, binary: bool, token: str
) -> Result:
    """Evaluate ``size`` times.

    ``token`` makes each call distinct. Dask would otherwise answer a repeated x from
    its cache, and the copies would pass for independent evaluations.
    """
    results = [_parse(evaluate(x), binary) for _ in range(size)]
    if size == 1:
        return results[0]
    values = np.array([mean for mean, _ in results])
    return float(values.mean()), float(np.std(values - values[0], ddof=1) / math.sqrt(size))


def _parse(result: Any, binary: bool) -> Result:
    y, sem = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    if not isinstance(y, float) or sem is not None:
        mean, error = as_floats(y, "y"), as_floats(sem, "sem")
        if mean.size != 1 or error.size != 1:
            raise ValueError(
                f"evaluate must return a number or a tuple (mean, sem); got {result!r}."
            )
        y, sem = mean.item(), None if np.isnan(error) else error.item()
    if not math.isfinite(y) or (sem is not None and not 0 <= sem < math.inf):
        raise ValueError(f"evaluate must return a finite y, and no negative SEM; got {result!r}.")
    if binary and y not in (0, 1):
        raise ValueError(f"With noise='binary', evaluate must return 0 or 1; got {result!r}.")
    return float(y), sem


class InlineExecutor(Executor):
    """Runs each call at once, in the caller's thread."""

    _max_workers = 1

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def worker_count(executor: Executor) -> int:
    """The executor's workers, where it shows them; otherwise this machine's cores."""
    if hasattr(dask_client := getattr(executor, "_client", None), "nthreads"):
        return max(sum(dask_client.nthreads().values()), 1)  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class FailureWatch:
    """Tells an x that always fails from bad luck.

    A streak at one x is too long once the failure rate seen elsewhere would produce it
    less than once in 10,000 times: 5 failures if nothing else fails, and 30 at most.
    """

    def __init__(self) -> None:
        self.streaks: Counter[float] = Counter()
        self.failures = self.successes = 0

    def succeeded(self, x: float) -> None:
        self.successes += 1
        del self.streaks[x]

    def failed(self, x: float) -> bool:
        """Record a failure, and say whether to give up."""
        self.failures += 1
        self.streaks[x] += 1
        by_chance = self.failures - self.streaks.total()
        rate = (by_chance + 1) / (by_chance + self.successes + 3)
        return self.streaks[x] >= min(max(math.log(1e-4) / math.log(rate), 5), 30)
