"""Ax's calls lose no data, and give no stale answer."""

import numpy as np
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.analysis import BestTrials
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.early_stopping.strategies import ThresholdEarlyStoppingStrategy
from ax.exceptions.core import SearchSpaceExhausted
from ax.service.ax_client import AxClient, ObjectiveProperties
from ax.storage.sqa_store.load import load_experiment
from support import count_of, database, ignoring_findings, make_client, next_x, noisy, run_trials

from ax_convex import ConvexWarning, attach_observations, convex_strategy, get_curve, learn_curve

pytestmark = pytest.mark.usefixtures("short_chains")
TEN = [RangeParameterConfig("x", (0.0, 10.0), "float")]


def bowl(x):
    return (x - 3) ** 2


def studied(trials=12, sd=1, **options):
    run_trials(client := make_client(TEN, **options), noisy(bowl, sd), trials, batch=4)
    return client


@pytest.mark.parametrize("options", [{"known_points": {0: 9}}, {}])
def test_nothing_of_ours_fails_a_save(tmp_path, options):
    """With no known point, the warning of trials left out is raised as an error here."""
    client, path = studied(**options), tmp_path / "study.json"
    client._experiment.search_space["x"].update_range(1, 10)
    client.save_to_json_file(path)
    loaded = Client.load_from_json_file(path)
    assert len(loaded.summarize()) == 12
    with pytest.raises((ValueError, ConvexWarning), match="bounds"):
        next_x(loaded)


def test_a_client_with_no_storage_writes_nothing(tmp_path):
    studied(4, storage=database(path := tmp_path / "live.db"), noise=1)
    before, watcher = path.read_bytes(), Client()
    watcher.set_experiment(load_experiment("study"))
    watcher.set_generation_strategy(convex_strategy(shape="concave"))
    next_x(watcher)
    attach_observations(watcher, [1.0], [4.0])
    assert path.read_bytes() == before


@ignoring_findings
def test_the_best_arm_follows_the_bounds_and_a_hand_over():
    client = studied(goal="optimum")
    assert abs(client.get_best_parameterization()[0]["x"] - 3) < 1
    client._experiment.search_space["x"].update_range(8, 10)
    assert client.get_best_parameterization()[0]["x"] >= 8
    client._experiment.search_space["x"].update_range(0, 10)
    client.get_best_parameterization()
    client.configure_generation_strategy()
    client.attach_data(1, {"y": -50.0})
    assert client.get_best_parameterization()[2] == 1


def test_on_a_flat_optimum_the_best_trial_is_the_models_and_folds_are_still_given(random):
    client, x = make_client(TEN, goal="optimum"), np.linspace(2.5, 3.5, 12)
    attach_observations(client, x, y := random.normal(bowl(x), 3))
    best = client.get_best_parameterization()
    assert best[1]["y"][0] == pytest.approx(get_curve(client)(x).min()) != y.min()
    (card,) = client.compute_analyses([BestTrials(use_model_predictions=True)], display=False)
    assert card.df.trial_index.tolist() == [best[2]]
    assert len(cross_validate(client._generation_strategy.adapter)) == 12


@pytest.mark.parametrize("goal", ["curve", "optimum"])
def test_a_known_point_that_is_best_is_tried_once(goal):
    client = make_client(TEN, "y", known_points={0: 1}, goal=goal)
    asked = run_trials(client, noisy(lambda x: np.exp(-x / 2), 0.03), 16, batch=2)
    assert asked.count(0) == 1 and client.get_best_parameterization()[0] == {"x": 0}


@pytest.mark.slow
def test_a_result_keeps_the_size_under_which_it_was_made(tmp_path):
    client = studied(20, noise=1, storage=database(tmp_path / "study.db"))
    client.complete_trial(client.attach_trial({"x": 3.0}), {"y": 0.5})
    bound = get_curve(client).error_bound
    client.set_generation_strategy(convex_strategy(noise=1, replicates=100))
    assert get_curve(client).error_bound == bound
    run_trials(client, bowl, 4)
    reloaded = get_curve(load_experiment("study", reduced_state=True))
    assert reloaded.error_bound == pytest.approx(get_curve(client).error_bound) != bound


def run_with_early_stopping(client, trials=30):
    measure, stopped = noisy(bowl, 1), []
    for _ in range(trials):
        ((index, parameters),) = client.get_next_trials(1).items()
        for step in (10, 20, 30):
            client.attach_data(index, {"y": measure(parameters["x"])}, progression=step)
            if step < 30 and client.should_stop_trial_early(index):
                client.mark_trial_early_stopped(index)
                stopped.append(parameters["x"])
                break
        else:
            client.complete_trial(index)
    return stopped


@ignoring_findings
@pytest.mark.parametrize("goal", ["curve", "optimum"])
@pytest.mark.slow
def test_a_setting_that_is_stopped_is_not_asked_for_again(goal):
    client = make_client(TEN, goal=goal)
    client.set_early_stopping_strategy(
        ThresholdEarlyStoppingStrategy(metric_threshold=30, min_curves=None)
    )
    stopped = run_with_early_stopping(client, 20)
    assert stopped.count(10) == 1 and len(stopped) <= 4
    assert get_curve(client)(3) == pytest.approx(0, abs=1.5)


@pytest.mark.slow
def test_the_default_early_stopping_rule_works_without_repeats_and_is_warned_of_with_them():
    with pytest.warns(ConvexWarning, match="repeats=False") as caught:
        assert run_with_early_stopping(make_client(TEN), 8) == []
    assert count_of(caught) == 1
    with pytest.warns(ConvexWarning, match="stopped early"):
        assert len(run_with_early_stopping(make_client(TEN, repeats=False), 14)) >= 3


@ignoring_findings
def test_the_trial_that_would_really_run_is_the_one_priced():
    client = make_client(TEN)
    client.configure_generation_strategy(method="random_search", initialization_random_seed=0)
    curve = learn_curve(client, noisy(bowl, 1), cost="x", max_cost=60, progress=False)
    trials = client.summarize().query("trial_status == 'COMPLETED'")
    assert curve.stop_reason == "max_cost" and 50 < trials.x.sum() <= 60


def test_a_batch_is_cut_to_the_values_that_remain():
    client = make_client([RangeParameterConfig("x", (1, 5), "int")], repeats=False)
    assert sorted(next_x(client, 3) + next_x(client, 3)) == [1, 2, 3, 4, 5]
    with pytest.raises(SearchSpaceExhausted):
        next_x(client, 3)


def test_an_ax_client_predicts_its_tracking_metrics_too():
    client, measure = AxClient(convex_strategy(), verbose_logging=False), noisy(bowl, 1)
    client.create_experiment(
        [{"name": "x", "type": "range", "bounds": [0.0, 10.0]}],
        objectives={"y": ObjectiveProperties(minimize=True)},
        tracking_metric_names=["size"],
    )
    for _ in range(10):
        parameters, index = client.get_next_trial()
        client.complete_trial(index, {"y": measure(x := parameters["x"]), "size": x**0.5})
    found = client.get_model_predictions(parameterizations={0: {"x": 5.0}})[0]
    assert found["y"][0] == pytest.approx(4, abs=2) and found["size"][0] == pytest.approx(
        5**0.5, abs=0.1
    )
