"""Constraints, weighted sums, two objectives, and one setting among many."""

import numpy as np
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.core import DataRequiredError
from ax.storage.sqa_store.load import load_experiment
from support import UNIT, alarms, database, error_cards, holds, make_client, next_x

from ax_convex import (
    ConvexWarning,
    SecantSampler,
    convex_strategy,
    get_curve,
    get_optimum,
    learn_curve,
)
from ax_convex.analysis import ConvexHealthcheck, CurvePlot

pytestmark = pytest.mark.usefixtures("short_chains")
MANY = [
    UNIT,
    RangeParameterConfig("z", (0.0, 1.0), "float"),
    ChoiceParameterConfig("kind", ["a", "b", "c"], "str", is_ordered=False),
]


def truth(x):
    return {"y": 2 * (x - 0.7) ** 2, "cost": 1 + x**0.5, "gain": 1 - 3 * (x - 0.3) ** 2}


def study(objective="-y", constraints=None, parameters=(UNIT,), storage=None, **options):
    client = make_client(parameters, storage=storage, goal="optimum", **options)
    client.configure_optimization(objective, constraints)
    return client


def run(client, trials=20, metrics=("y", "cost"), batch=4, seed=0):
    random, asked = np.random.default_rng(seed + len(client._experiment.trials)), []
    while len(asked) < trials:
        for index, parameters in client.get_next_trials(batch).items():
            values = truth(parameters["x"])
            client.complete_trial(
                index, {name: random.normal(values[name], 0.02) for name in metrics}
            )
            asked.append(parameters)
    return np.array([parameters["x"] for parameters in asked])


@pytest.mark.slow
def test_on_an_edge_the_trials_go_there_and_the_answer_is_safe(tmp_path):
    client = study(constraints=["cost <= 1.6"], storage=database(tmp_path / "study.db"))
    asked, best = run(client), get_optimum(client)
    assert np.mean(np.abs(asked - 0.36) < 0.12) > 0.5
    assert 0.3 < best.x < 0.36 and holds(best.x_credible, 0.36) and best.chance_feasible > 0.85
    assert best.value == pytest.approx(truth(best.x)["y"], abs=0.03)
    parameters, predicted, *_ = client.get_best_parameterization()
    assert parameters["x"] == pytest.approx(best.x, abs=0.03) and predicted["cost"][0] < 1.6
    assert "The data chose 'cost' as" in get_curve(client).findings[-1].message
    assert get_curve(client, metric="cost")(0.5) == client.predict([{"x": 0.5}])[0]["cost"][0]

    client.save_to_json_file(tmp_path / "study.json")
    for loaded in (Client.load_from_json_file(tmp_path / "study.json"), load_experiment("study")):
        assert get_optimum(loaded).x == pytest.approx(best.x)
    assert next_x(Client.load_from_json_file(tmp_path / "study.json"), 2) == pytest.approx(
        next_x(client, 2)
    )


@pytest.mark.slow
def test_a_slack_constraint_leaves_the_optimum_alone_and_ax_sees_every_metric():
    client = study(
        constraints=["cost <= 2.5"], metrics={"cost": {"shape": "concave", "y_range": (0, None)}}
    )
    run(client, 12)
    assert holds(get_optimum(client).x_credible, 0.7) and get_optimum(client).chance_feasible == 1
    assert "concave" in repr(get_curve(client, metric="cost"))
    folds = cross_validate(client._generation_strategy.adapter)
    assert all(set(fold.predicted.metric_signatures) == {"y", "cost"} for fold in folds)
    assert error_cards(client, [SlicePlot("x", "cost"), CurvePlot(), ConvexHealthcheck()]) == []
    assert error_cards(client) == []


def test_between_two_constraints_with_a_metric_missing_from_some_trials():
    client = study(constraints=["cost >= 1.4", "gain >= 0.88"])
    run(client, 4, ("cost", "gain"))
    run(client, 20, ("y", "cost", "gain"))
    best = get_optimum(client)
    assert 0.44 < best.x < 0.5 and holds(best.x_credible, 0.5)
    assert client._generation_strategy.adapter._snapshot.others[0].draws.data.pool.count.sum() == 24


def test_a_constraint_relative_to_the_baseline():
    # The trials follow the chains, so a 95% interval would miss on one path in twenty.
    client = study(constraints=["cost <= 1.1 * baseline"], delta=0.001)
    with pytest.raises(ValueError, match="attach_baseline"):
        next_x(client)
    client.complete_trial(client.attach_baseline({"x": 0.25}), {"y": 0.4, "cost": 1.5})
    run(client)
    best = get_optimum(client)
    assert 0.33 < best.x < 0.4225 and holds(best.x_credible, 0.4225)


def test_where_nothing_is_feasible_no_x_is_passed_off_as_best(random):
    def evaluate(x):
        return {name: random.normal(value, 0.02) for name, value in truth(x).items()}

    client = study(constraints=["gain >= 1.2"])
    curve = learn_curve(client, evaluate, tolerance=0.1, certify=False, progress=False)
    assert curve.stop_reason == "infeasible" and alarms(curve) == ["nothing_feasible"]
    with pytest.warns(ConvexWarning, match="nearest miss.*gain >= 1.2"):
        nearest = get_optimum(client)
    assert nearest.chance_feasible == 0 and nearest.x == pytest.approx(0.3, abs=0.1)
    with pytest.raises(DataRequiredError, match="No x is likely"):
        client.get_best_parameterization()


def test_the_tolerance_is_on_the_constrained_answer(random):
    def evaluate(x):
        return {name: random.normal(value, 0.005) for name, value in truth(x).items()}

    client = study(constraints=["cost <= 1.6"])
    curve = learn_curve(
        client, evaluate, tolerance=0.05, certify=False, max_trials=30, progress=False
    )
    x = get_optimum(client).x
    assert curve.stop_reason == "tolerance" and x < 0.36 and truth(x)["y"] < truth(0.36)["y"] + 0.05


@pytest.mark.slow
def test_a_timeout_breaks_a_limit_that_no_ordinary_result_comes_near(random):
    def evaluate(x):
        cost = 1e10 if x > 0.55 else random.normal(truth(x)["cost"], 0.02)
        return {"y": random.normal(truth(x)["y"], 0.02), "cost": cost}

    client = study(constraints=["cost <= 100"])
    learn_curve(client, evaluate, max_trials=16, progress=False)
    assert 0.45 < client.get_best_parameterization()[0]["x"] <= 0.55 and get_optimum(client).x < 0.6


@pytest.mark.slow
def test_a_weighted_sum_is_optimised_from_its_parts():
    held = []
    for seed in range(3):
        client = study("2 * gain - y")
        run(client, 24, ("gain", "y"), seed=seed)
        best = get_optimum(client)
        held += [holds(best.x_credible, 0.4), holds(best.value_credible, 1.76)]
        assert client.get_best_parameterization()[0]["x"] == pytest.approx(0.4, abs=0.07)
    assert sum(held) >= 5  # each is a 95% interval


@pytest.mark.parametrize("thresholds", [None, ["y <= 0.4", "gain >= 0.4"]])
def test_two_objectives_fill_the_stretch_between_their_optima(thresholds):
    client = study("-y, gain", thresholds)
    asked, front = run(client, 16, ("y", "gain")), client.get_pareto_frontier()
    assert np.mean((asked > 0.2) & (asked < 0.8)) > 0.8 and len(front) >= 7
    for parameters, predicted, *_ in front:
        assert 0.22 < parameters["x"] < 0.78
        assert predicted["gain"][0] == pytest.approx(
            get_curve(client, metric="gain")(parameters["x"])
        )
    assert error_cards(client, [CurvePlot()]) == []
    with pytest.raises(ValueError, match="get_pareto_frontier"):
        get_optimum(client)


def test_with_one_curve_the_optimum_is_in_the_objectives_direction():
    client = study("y", shape="convex")
    run(client, 8, ("y",))
    assert get_optimum(client).x_credible == (0, 0) and get_optimum(client).chance_feasible == 1


@pytest.mark.slow
def test_the_rest_are_held_at_the_best_arm_which_is_chosen_once(tmp_path):
    client = study(
        parameters=MANY, parameter="x", storage=(storage := database(tmp_path / "study.db"))
    )
    with pytest.raises(ValueError, match="option `fixed`"):
        next_x(client)
    for z, kind, y in [(0.1, "a", 0.9), (0.6, "b", 0.5), (0.8, "c", 0.7)]:
        client.complete_trial(client.attach_trial({"x": 0.2, "z": z, "kind": kind}), {"y": y})
    run(client, 12, ("y",))
    client.complete_trial(client.attach_trial({"x": 0.2, "z": 0.3, "kind": "a"}), {"y": -5.0})
    client = Client.load_from_database("study", storage)
    (parameters,) = client.get_next_trials(1).values()
    assert (parameters["z"], parameters["kind"]) == (0.6, "b")
    assert "leaves out 3 trials" in get_curve(client).findings[-1].message
    assert client.get_best_parameterization()[0] == {
        "x": pytest.approx(0.7, abs=0.1),
        "z": 0.6,
        "kind": "b",
    }
    assert client.predict([{"x": 0.7, "z": 0.6, "kind": "b"}])[0]["y"][0] == pytest.approx(
        0, abs=0.04
    )


def test_parameter_constraints_narrow_the_range():
    client = Client()
    client.configure_experiment(MANY, parameter_constraints=["x + z <= 1"])
    client.configure_optimization("-y")
    client.set_generation_strategy(convex_strategy(parameter="x", fixed={"z": 0.25, "kind": "a"}))
    assert run(client, 8, ("y",)).max() == 0.75 and get_curve(client).bounds == (0, 0.75)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "option `parameter`"),
        ({"parameter": "w"}, "no tunable parameter 'w'"),
        ({"parameter": "x", "fixed": {"z": 2, "kind": "a"}}, "'z' cannot be held at 2"),
        ({"parameter": "x", "fixed": {"z": 0, "kind": "d"}}, "'kind' cannot be held at 'd'"),
        ({"parameter": "x", "fixed": {"x": 0}}, "leave it out of fixed"),
        ({"metrics": {"w": {}}}, "no metric 'w'"),
        ({"metrics": {"y": {"shape": "round"}}}, r"In metrics\['y'\]: shape must"),
        ({"metrics": {"y": {"goal": "curve"}}}, "no option of the metric"),
    ],
)
def test_what_does_not_exist_is_refused_before_any_trial(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        next_x(study(parameters=MANY, **options))


def test_a_sampler_with_no_experiment_refuses_those_options():
    with pytest.raises(ValueError, match="for an Ax experiment"):
        SecantSampler(parameter="x")
