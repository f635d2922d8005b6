"""``goal="optimum"`` against Ax's default strategy, and how soon we can rightly stop.

A ratio is a geometric mean of regret + 0.01, so that no single run decides it. Ax has its default
model and acquisition, and recommends by ``get_best_parameterization``. Its search for each trial
has 2 restarts from 128 points, which in one dimension finds what its default does.
"""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas

from ax_convex.benchmark.cases.sweeps import problems
from ax_convex.benchmark.harness.clients import new_client
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.curve.goal_error import meets
from ax_convex.sampling.sampler import SecantSampler

BUDGETS, TOLERANCE = (10, 20, 40), 0.1
_FLOOR, _LOOKS = 0.01, range(10, 41, 5)


def _trials(folder: str, name: str, seed: int) -> Callable[[float], float]:
    luck = iter(np.random.default_rng(zlib.crc32(f"{name}{seed}".encode())).random(BUDGETS[-1]))
    return lambda u: problems(folder)[name].measure(u, next(luck))


def ours(folder: str, name: str, seed: int) -> dict[str, Any]:
    """The regrets, the first look at which the tolerance is met, and the regret then."""
    problem, measure = problems(folder)[name], _trials(folder, name, seed)
    sampler, regrets, stop = SecantSampler(goal="optimum"), [], None
    for count in range(1, BUDGETS[-1] + 1):
        (u,) = sampler.ask(1).tolist()
        sampler.tell(u, measure(u))
        if count in BUDGETS:
            regrets.append(problem.regret(sampler.curve().optimum().x))
        if count in _LOOKS and not stop and meets(sampler.curve(), TOLERANCE * problem.unit, False):
            stop = count, problem.regret(sampler.curve().optimum().x)
    return {"regrets": regrets, "stop": stop}


def ax_default(name: str, seed: int, folder: str) -> list[float]:
    """A failed run is given the worst result so far."""
    measure, results, regrets = _trials(folder, name, seed), [], []
    client = new_client(None, zlib.crc32(name.encode()) % 10_000 + seed)
    client.configure_generation_strategy()
    search = {"optimizer_kwargs": {"num_restarts": 2, "raw_samples": 128}}
    (spec,) = client._generation_strategy._nodes[-1].generator_specs
    spec.generator_gen_kwargs = {"model_gen_options": search}
    with warnings.catch_warnings(action="ignore"):
        for count in range(1, BUDGETS[-1] + 1):
            ((index, asked),) = client.get_next_trials(1).items()
            results.append(y := measure(float(asked["x"])))
            client.complete_trial(index, {"y": y if np.isfinite(y) else np.nanmax([*results, 0])})
            if count in BUDGETS:
                best = float(client.get_best_parameterization()[0]["x"])
                regrets.append(problems(folder)[name].regret(best))
    return regrets


def run_race(harness: Harness, folder: str, seeds: int | None) -> None:
    names = list(problems(folder))[:: 12 if harness.quick else 1]
    jobs = [(name, seed) for name in names for seed in range(seeds or 1)]
    rival = harness.run("ax_race", partial(ax_default, folder=folder), jobs)
    own = harness.run("race", partial(ours, folder), jobs)
    runs = []
    for job in jobs:
        logs = np.log(np.add(own[job]["regrets"], _FLOOR) / np.add(rival[job], _FLOOR))
        kinds, stop = (problems(folder)[job[0]].kind, "all"), own[job]["stop"] or (np.inf, np.nan)
        runs += [(kind, *logs, logs.mean(), *stop) for kind in kinds]
    table = pandas.DataFrame(runs, columns=["kind", *BUDGETS, "mean", "trials", "regret"])
    ratios, stops = [], []
    for kind, rows in table.groupby("kind"):
        mean, stopped = np.exp(rows["mean"].mean()), rows.dropna()
        each = [f"{np.exp(rows[budget].mean()):.2f}" for budget in BUDGETS]
        ratios.append([kind, len(rows), *each, f"{mean:.2f} ± {mean * rows['mean'].sem():.2f}"])
        shares = [f"{np.mean(rows.trials <= budget):.0%}" for budget in BUDGETS]
        wrong = f"{np.sum(stopped.regret > TOLERANCE)} of {len(stopped)}"
        stops.append([kind, *shares, np.quantile(rows.trials, 0.5, method="lower"), wrong])
    print_table("Our regret over Ax's, by trials", ["", "runs", *map(str, BUDGETS), "all"], ratios)
    header = ["", *(f"by {budget}" for budget in BUDGETS), "median trials", "wrong"]
    print_table(f"Runs that stop at a tolerance of {TOLERANCE}", header, stops)
