"""Ax's own strategies and ours, run through the real ``Client``."""

from __future__ import annotations

import time
import warnings

import numpy as np
from ax.adapter.registry import Generators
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
from ax_convex.benchmark.harness.clients import new_client, predict
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.rivals.methods import METHODS
from ax_convex.integration.node import convex_strategy

SD = 0.03
_CURVES = ("hinge", "quadratic", "exponential", "vee")
_THROUGH_CLIENT = ("Ax default", "Ax GP active learning", "ours")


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
