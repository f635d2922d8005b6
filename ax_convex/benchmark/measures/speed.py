"""Speed and memory. Each figure is a ratio within one run, on one thread."""

from __future__ import annotations

import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import cvxpy
import numpy as np
from ax.api.client import Client
from ax.core.arm import Arm
from ax.core.generator_run import GeneratorRun
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_convex.benchmark.cases.constrained import constrained
from ax_convex.benchmark.cases.curves import NAMED, Function
from ax_convex.benchmark.harness.clients import new_client
from ax_convex.benchmark.harness.jobs import Harness, print_table, use_one_thread
from ax_convex.benchmark.harness.studies import gaussian, geometric_mean, noisy, spend
from ax_convex.benchmark.rivals.default_gp import default_gp
from ax_convex.curve.fit import fit_convex
from ax_convex.integration.attach import attach_observations
from ax_convex.integration.node import ConvexNode, convex_strategy
from ax_convex.sampling.sampler import SecantSampler

SD = 0.1
_TRUTH = NAMED["exponential"]


class _IdleNode(ConvexNode):
    """Always proposes the middle, so an ask costs only Ax's own bookkeeping."""

    def _gen(self, *args: Any, **kwargs: Any) -> GeneratorRun:
        return GeneratorRun([Arm({"x": 0.5})])


def _seconds(action: Callable[[], Any]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def _grown(size: int, random: np.random.Generator) -> tuple[SecantSampler, np.ndarray, np.ndarray]:
    """A sampler after so many observations in small batches, and those observations."""
    sampler, x, y = SecantSampler(noise=SD), np.empty(0), np.empty(0)
    while len(x) < size:
        new = sampler.ask(min(1 + len(x) // 50, size - len(x)))
        x, y = np.append(x, new), np.append(y, noisy(_TRUTH, new, SD, random))
        sampler.tell(new, y[-len(new) :])
    return sampler, x, y


def _ask_times(strategies: list[GenerationStrategy | None], trials: int, asks: int) -> list[float]:
    """The median ask of each strategy. They take turns, so that all meet the same load."""
    random = np.random.default_rng(0)
    clients, (_, x, y) = [new_client(strategy) for strategy in strategies], _grown(trials, random)
    for client in clients:
        attach_observations(client, x, y)

    times = [[_ask(client, _TRUTH, random) for client in clients] for _ in range(asks)]
    return np.median(times, axis=0).tolist()


def _ask(client: Client, truth: Function, random: np.random.Generator) -> float:
    """The seconds for an ask, whose trial is then completed."""
    start = time.perf_counter()
    ((index, parameters),) = client.get_next_trials(1).items()
    seconds = time.perf_counter() - start
    client.complete_trial(index, {"y": float(random.normal(truth(parameters["x"]), SD))})
    return seconds


def _least_squares_times(size: int) -> list[float]:
    """Geometric means over the named curves.

    They are for our whole call with no noise stated, with it stated, and with ``error_bound``
    too, and then for CVXPY.
    """
    x, times = np.linspace(0, 1, size), []
    for truth in NAMED.values():
        y, values = noisy(truth, x, SD, np.random.default_rng(0)), cvxpy.Variable(size)
        loss, convex = cvxpy.sum_squares(values - y), cvxpy.diff(values, 2) >= 0
        fit = partial(fit_convex, x, y, estimator="least_squares")
        calls = [lambda: fit()(x), lambda: fit(noise=SD)(x), lambda: fit(noise=SD).error_bound]  # noqa: B023
        ours = [np.median([_seconds(call) for _ in range(3)]) for call in calls]
        problem = cvxpy.Problem(cvxpy.Minimize(loss), [convex])
        times.append([*ours, _seconds(partial(problem.solve, solver="CLARABEL"))])
    return list(map(geometric_mean, np.transpose(times)))


def _first_band_times(trials: int) -> list[float]:
    """Geometric means over the named curves, for ``credible_band`` and for fitting Ax's GP."""
    times = []
    for truth in NAMED.values():
        sampler = SecantSampler()
        data = spend(sampler, gaussian(truth, SD / 2, np.random.default_rng(0)), trials)
        default_gp(*data)()  # the first fit also loads libraries
        ours = _seconds(lambda: sampler.curve().credible_band(0.5))  # noqa: B023
        times.append([ours, _seconds(default_gp(*data))])
    return list(map(geometric_mean, np.transpose(times)))


def _goal_times(trials: int, **goal: Any) -> list[float]:
    """An ask of ours and of Ax's default, after so many trials under the goal."""
    truth, random = NAMED["quadratic"], np.random.default_rng(0)
    clients, times = [new_client(convex_strategy(**goal)), new_client(None)], []
    data = spend(SecantSampler(**goal), gaussian(truth, SD / 2, random), trials)
    for client in clients:
        attach_observations(client, *data)
    for _ in range(7):
        times.append([_ask(client, truth, random) for client in clients])
    return np.median(times, axis=0).tolist()


def _constrained_times(trials: int) -> list[float]:
    """An ask of ours and of Ax's default, with three metrics, on the trials that ours chose."""
    problem, random = constrained("between", 0), np.random.default_rng(0)
    clients, times = [new_client(convex_strategy(goal="optimum")), new_client(None)], []
    for client in clients:
        client.configure_optimization(
            "-y", [f"{name} <= {most:.6f}" for name, most in problem.limits.items()]
        )
    for trial in range(trials + 5):
        start = time.perf_counter()
        ((index, parameters),) = clients[0].get_next_trials(1).items()
        ours, values = time.perf_counter() - start, problem.measure(float(parameters["x"]), random)
        clients[0].complete_trial(index, values)
        if trial >= trials:
            times.append([ours, _seconds(partial(clients[1].get_next_trials, 1))])
            clients[1].mark_trial_abandoned(max(clients[1]._experiment.trials))
        clients[1].complete_trial(clients[1].attach_trial(parameters), values)
    return np.median(times, axis=0).tolist()


def _observation_times(sizes: list[int]) -> list[float]:
    random = np.random.default_rng(0)
    samplers = [_grown(size, random)[0] for size in sizes]

    def step(sampler: SecantSampler) -> float:
        return _seconds(lambda: sampler.tell(x := sampler.ask(), noisy(_TRUTH, x, SD, random)))

    return np.mean([[step(sampler) for sampler in samplers] for _ in range(500)], axis=0).tolist()


def _fit_cost(distinct: int, size: int) -> tuple[float, float]:
    """The seconds, and the growth of peak memory in MB, for the default fit with both bands."""
    import resource  # Unix only

    use_one_thread()
    before, random = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, np.random.default_rng(0)
    x = np.resize(random.random(distinct), size)
    y = noisy(_TRUTH, x, SD, random)

    seconds = _seconds(lambda: fit_convex(x, y, noise=SD).to_frame())
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def run_speed(harness: Harness) -> None:
    use_one_thread()
    warnings.simplefilter("ignore")
    shrink, timings = 10 if harness.quick else 1, []
    for trials in (1000 // shrink, 3000 // shrink):
        strategies = [convex_strategy(), GenerationStrategy(nodes=[_IdleNode()])]
        timings.append(
            (
                f"An ask at {trials:,} trials, against a node that does nothing",
                _ask_times([*strategies], trials, 31),
            )
        )
    timings += [
        (
            f"An ask at {200 // shrink} trials, against Ax's default GP",
            _ask_times([convex_strategy(), None], 200 // shrink, 7),
        ),
        (
            "An ask for the optimum at 50 trials, against Ax's default GP",
            _goal_times(50, goal="optimum"),
        ),
        (
            "An ask for a crossing at 50 trials, likewise",
            _goal_times(50, goal="crossing", level=0.5),
        ),
        ("An ask with three metrics at 40 trials, likewise", _constrained_times(40)),
        ("The first credible_band at 60 trials, against fitting Ax's GP", _first_band_times(60)),
        (
            f"Ask and tell at {100_000 // shrink:,} observations, against a tenth as many",
            _observation_times([100_000 // shrink, 10_000 // shrink]),
        ),
    ]
    *calls, solver = _least_squares_times(10_000 // shrink)
    for words, seconds in zip(
        ("no noise stated", "noise stated", "with error_bound"), calls, strict=True
    ):
        label = (
            f"Least squares on {10_000 // shrink:,} points, {words}, against CVXPY with Clarabel"
        )
        timings.append((label, [seconds, solver]))
    rows = [
        [label, f"{1000 * ours:.1f}", f"{1000 * other:.1f}", ours / other]
        for label, (ours, other) in timings
    ]
    print_table("Time", ["what", "ours (ms)", "other (ms)", "ratio"], rows)

    rows = []
    sizes = [(1000, 1000), (100_000 // shrink, 100_000 // shrink), (100, 1_000_000 // shrink)]
    for distinct, size in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as fresh:
            rows.append(
                [
                    f"{size:,} observations on {distinct:,} points",
                    *fresh.submit(_fit_cost, distinct, size).result(),
                ]
            )
    print_table(
        "The default fit with both bands", ["data", "seconds", "peak MB beyond the imports"], rows
    )
