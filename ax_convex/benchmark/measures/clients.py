"""Ax's own strategies and ours, run through the real ``Client``."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from ax.adapter.registry import Generators
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.observation import ObservationFeatures
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials
from botorch.acquisition.analytic import PosteriorStandardDeviation
from botorch.acquisition.input_constructors import (
    ACQF_INPUT_CONSTRUCTOR_REGISTRY,
    acqf_input_constructor,
    construct_inputs_posterior_mean,
)

from ax_convex.benchmark.cases.curves import NAMED, SCORE_POINTS, sup_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.rivals.methods import METHODS
from ax_convex.data.inputs import Floats
from ax_convex.integration.attach import attach_observations
from ax_convex.integration.node import convex_strategy

SD = 0.03
_CURVES = ("hinge", "quadratic", "exponential", "vee")
_THROUGH_CLIENT = ("Ax default", "Ax GP active learning", "ours")


def new_client(strategy: GenerationStrategy | None, seed: int = 0) -> Client:
    """A client that minimises y over x in [0, 1]. With no strategy, Ax chooses."""
    logging.getLogger("ax.api.client").setLevel(logging.WARNING)
    client = Client(random_seed=seed)
    client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
    client.configure_optimization("-y")
    if strategy:
        client.set_generation_strategy(strategy)
    return client


def gp_active_learning(seed: int) -> GenerationStrategy:
    """Five Sobol points, and then the largest posterior SD of Ax's GP."""
    if PosteriorStandardDeviation not in ACQF_INPUT_CONSTRUCTOR_REGISTRY:
        acqf_input_constructor(PosteriorStandardDeviation)(construct_inputs_posterior_mean)
    sobol = GeneratorSpec(Generators.SOBOL, {"seed": seed})
    gp = GeneratorSpec(
        Generators.BOTORCH_MODULAR, {"botorch_acqf_class": PosteriorStandardDeviation}
    )
    start = GenerationNode("Sobol", [sobol], transition_criteria=[MinTrials(5, "GP")])
    return GenerationStrategy(nodes=[start, GenerationNode("GP", [gp])])


class Prediction(NamedTuple):
    mean: Floats
    sem: Floats


def predict(client: Client, x: Floats) -> Prediction:
    """The client's predictions from all its data. Ax's own nodes refit only when asked to."""
    client._generation_strategy.fit(client._experiment)
    parts = [
        client.predict([{"x": float(at)} for at in part])
        for part in np.array_split(x, 1 + len(x) // 300)
    ]
    return Prediction(*np.array([point["y"] for part in parts for point in part]).T)


def default_gp(x: Floats, y: Floats) -> Callable[[], Any]:
    """A call that fits Ax's default GP to the data, and returns its adapter."""
    client = new_client(None)
    attach_observations(client, x, y)
    return lambda: Generators.BOTORCH_MODULAR(experiment=client._experiment)


def default_gp_draws(x: Floats, y: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Its mean, and 1,000 draws. Ax gives the marginals in our units, and BoTorch the rest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adapter = default_gp(x, y)()
        means, variances = adapter.predict([ObservationFeatures({"x": float(p)}) for p in at])
        posterior = adapter.generator.surrogate.model.posterior(torch.tensor(at)[:, None])
    covariance = posterior.distribution.covariance_matrix.detach().numpy()
    errors = np.random.default_rng(0).multivariate_normal(
        0 * at, covariance, 1000, method="eigh", check_valid="ignore"
    )
    mean = np.array(means["y"])
    return mean, mean + errors * np.sqrt(variances["y"]["y"] / covariance.diagonal())


def run_once(method: str, curve: str, seed: int, budget: int) -> list[float]:
    """The sup error, and the seconds for an ask."""
    truth, random = NAMED[curve], np.random.default_rng(seed)
    if method in METHODS and method not in _THROUGH_CLIENT:
        return [sup_error(next(METHODS[method](truth, SD, [budget], random)), truth), np.nan]
    strategy = {
        "ours": convex_strategy(noise=SD),
        "Ax GP active learning": gp_active_learning(seed),
    }
    client, asking = new_client(strategy.get(method), seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(budget):
            start = time.perf_counter()
            ((index, parameters),) = client.get_next_trials(1).items()
            asking.append(time.perf_counter() - start)
            client.complete_trial(
                index, {"y": (float(random.normal(truth(parameters["x"]), SD)), SD)}
            )
        error = np.max(np.abs(predict(client, SCORE_POINTS).mean - truth(SCORE_POINTS)))
    return [float(error), float(np.median(asking))]


def run_clients(harness: Harness, seeds: int | None) -> None:
    seeds, budget = seeds or (1 if harness.quick else 5), 12 if harness.quick else 30
    methods = [*_THROUGH_CLIENT, "gp_rbf", "gp_matern"]
    jobs = [
        (method, curve, seed, budget)
        for method in methods
        for curve in _CURVES
        for seed in range(seeds)
    ]
    results = np.array(list(harness.run("client", run_once, jobs).values())).reshape(
        len(methods), -1, seeds, 2
    )
    rows = []
    for method, (error, seconds) in zip(
        methods, np.median(results, axis=2).transpose(0, 2, 1), strict=True
    ):
        ask = f"{1000 * seconds.mean():.0f}" if method in _THROUGH_CLIENT else "stand-alone"
        rows.append([method, *error, float(np.exp(np.log(error).mean())), ask])
    header = ["method", *_CURVES, "geometric mean", "ask (ms)"]
    print_table(
        f"Sup error after {budget} trials at SD {SD}, median of {seeds} seeds", header, rows
    )
