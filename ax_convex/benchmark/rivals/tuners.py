"""Ways to tune one log-scaled setting of a sweep. Each gives its regrets at every budget."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from ax.api.client import Client
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_convex.benchmark.cases.sweeps import Sweep, sweeps
from ax_convex.benchmark.harness.clients import new_client, predict
from ax_convex.benchmark.harness.studies import random_for

BUDGETS = (25, 50)
_GRID_POINTS = 501
_REPEATS_ON_THE_GRID = 2


def tuned_clients(
    sweep: Sweep, name: str, seed: int, sign: int, strategy: GenerationStrategy | None
) -> Iterator[Client]:
    """The client at each budget. With a sign of -1 it maximises the score 1 - loss."""
    client, random = new_client(strategy, seed, sweep.bounds, "log", sign), random_for(name, seed)
    for trial in range(1, BUDGETS[-1] + 1):
        ((index, parameters),) = client.get_next_trials(1).items()
        loss = sweep.evaluate(float(parameters["x"]), random)
        client.complete_trial(index, {"y": loss if sign > 0 else 1 - loss})
        if trial in BUDGETS:
            yield client


def ax_default(path: str, name: str, seed: int, sign: int) -> list[list[float]]:
    """By its best prediction on a grid, and by ``get_best_parameterization``."""
    sweep, rows = sweeps(path)[name], []
    grid = np.geomspace(*sweep.bounds, _GRID_POINTS)
    with warnings.catch_warnings(action="ignore"):
        for client in tuned_clients(sweep, name, seed, sign, None):
            predicted = grid[np.argmin(sign * predict(client, grid).mean)]
            arm = float(client.get_best_parameterization()[0]["x"])
            rows.append([sweep.regret(predicted), sweep.regret(arm)])
    return rows


def optuna_default(path: str, name: str, seed: int) -> list[float]:
    """Its TPE sampler, which recommends its best result."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sweep, random, regrets = sweeps(path)[name], random_for(name, seed), []
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    for budget in BUDGETS:
        study.optimize(
            lambda trial: sweep.evaluate(trial.suggest_float("x", *sweep.bounds, log=True), random),
            n_trials=budget - len(study.trials),
        )
        regrets.append(sweep.regret(study.best_params["x"]))
    return regrets


def even_grid(path: str, name: str, seed: int) -> list[float]:
    """The best mean on a grid that is even in log x, with each point taken at least twice."""
    sweep, random, regrets = sweeps(path)[name], random_for(name, seed), []
    for budget in BUDGETS:
        grid = np.geomspace(*sweep.bounds, budget // _REPEATS_ON_THE_GRID)
        point = np.arange(budget) % len(grid)
        totals = np.bincount(point, [sweep.evaluate(x, random) for x in grid[point]])
        regrets.append(sweep.regret(grid[np.argmin(totals / np.bincount(point))]))
    return regrets
