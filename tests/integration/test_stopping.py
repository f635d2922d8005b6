"""Stopping, and Ax's other ways to run an experiment."""

import numpy as np
import pytest
from ax.api.configs import RangeParameterConfig
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.benchmark.benchmark import benchmark_replication
from ax.benchmark.benchmark_method import BenchmarkMethod
from ax.benchmark.benchmark_problem import BenchmarkProblem, get_soo_opt_config
from ax.benchmark.benchmark_test_functions.synthetic import IdentityTestFunction
from ax.core.trial_status import TrialStatus
from ax.exceptions.core import OptimizationShouldStop
from ax.exceptions.generation_strategy import GenerationStrategyCompleted
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.orchestration.orchestrator import Orchestrator, OrchestratorOptions
from ax.service.ax_client import AxClient, ObjectiveProperties
from support import decay, make_client, next_x, noisy, run_trials, statuses

from ax_convex import (
    ConvexNode,
    ConvexWarning,
    ToleranceCriterion,
    ToleranceStoppingStrategy,
    convex_strategy,
    get_curve,
)

pytestmark = pytest.mark.usefixtures("short_chains")


def client_that_stops(criterion):
    return make_client(
        strategy=GenerationStrategy(nodes=[ConvexNode(noise=0.01, transition_criteria=[criterion])])
    )


def test_the_criterion_fires_at_the_first_trial_that_reaches_the_tolerance():
    criterion, measure, bounds = ToleranceCriterion(0.15), noisy(decay, 0.01), []
    client = client_that_stops(criterion)
    with pytest.raises(GenerationStrategyCompleted):
        for _ in range(60):
            run_trials(client, measure, 1)
            bounds.append(get_curve(client).error_bound)
    assert bounds[-1] <= 0.15 < min(bounds[:-1]) and "tolerance 0.15 is reached" in criterion.reason


def test_the_criterion_fires_on_a_refuted_shape():
    client = client_that_stops(criterion := ToleranceCriterion(1e-3))
    with pytest.warns(ConvexWarning), pytest.raises(GenerationStrategyCompleted):
        run_trials(client, np.sqrt, 10)
    assert "shape is refuted" in criterion.reason


class Runner(IRunner):
    def run_trial(self, trial_index, parameterization):
        return {
            "y": float(
                np.random.default_rng(trial_index).normal(decay(parameterization["x"]), 0.01)
            )
        }

    def poll_trial(self, trial_index, trial_metadata):
        return TrialStatus.COMPLETED


class Metric(IMetric):
    def fetch(self, trial_index, trial_metadata):
        return 0, trial_metadata["y"]


def automated_client():
    client = make_client(noise=0.01)
    client.configure_runner(Runner())
    client.configure_metrics([Metric(name="y")])
    return client


@pytest.mark.slow
def test_run_trials():
    client = automated_client()
    client.run_trials(max_trials=6, parallelism=3, initial_seconds_between_polls=0)
    assert statuses(client) == ["COMPLETED"] * 6 and get_curve(client)(0) == pytest.approx(
        1, abs=0.05
    )


def test_the_orchestrator_stops_at_the_tolerance():
    client = automated_client()
    options = OrchestratorOptions(
        max_pending_trials=3,
        min_seconds_before_poll=0,
        init_seconds_between_polls=0,
        global_stopping_strategy=ToleranceStoppingStrategy(0.15),
    )
    Orchestrator(client._experiment, client._generation_strategy, options).run_n_trials(100)
    assert len(statuses(client)) < 50 and get_curve(client).error_bound <= 0.15


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_ax_client():
    client = AxClient(
        convex_strategy(noise=0),
        global_stopping_strategy=ToleranceStoppingStrategy(0.05),
        verbose_logging=False,
    )
    client.create_experiment(
        [{"name": "x", "type": "range", "bounds": [0.0, 1.0]}],
        objectives={"y": ObjectiveProperties(minimize=True)},
    )
    with pytest.raises(OptimizationShouldStop, match=r"tolerance 0\.05 is reached"):
        for _ in range(30):
            parameters, index = client.get_next_trial()
            client.complete_trial(index, {"y": (float(decay(parameters["x"])), 0.0)})
    assert client.get_best_parameters()[0] == {"x": 1.0}
    loaded = AxClient.from_json_snapshot(client.to_json_snapshot())
    assert get_curve(loaded).error_bound == pytest.approx(get_curve(client).error_bound, abs=1e-8)


def test_ax_benchmark():
    config, metrics = get_soo_opt_config(outcome_names=["objective"])
    problem = BenchmarkProblem(
        name="line",
        optimization_config=config,
        opt_config_metrics=metrics,
        search_space=make_client(
            [RangeParameterConfig("x0", (0, 1), "float")]
        )._experiment.search_space,
        test_function=IdentityTestFunction(),
        num_trials=6,
        optimal_value=0.0,
        baseline_value=1.0,
    )
    result = benchmark_replication(
        problem, BenchmarkMethod(name="convex", generation_strategy=convex_strategy()), seed=0
    )
    assert result.optimization_trace == [0.0] * 6


def test_a_cloned_strategy_starts_afresh():
    client = make_client(noise=0.1)
    run_trials(client, decay, 5)
    assert next_x(make_client(strategy=client._generation_strategy.clone_reset()), 3) == [0, 1, 0.5]


@pytest.mark.parametrize(
    "build",
    [
        lambda: ToleranceCriterion(0),
        lambda: ToleranceStoppingStrategy(0.1, shape="flat"),
        lambda: convex_strategy(delta=2),
    ],
)
def test_bad_options_are_refused_at_once(build):
    with pytest.raises(ValueError, match="must be"):
        build()
