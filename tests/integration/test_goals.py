"""The contract that every goal meets through the ``Client``, and what each goal is for."""

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.exceptions.generation_strategy import GenerationStrategyCompleted
from ax.generation_strategy.generation_strategy import GenerationStrategy
from support import (
    alarms,
    assert_covers,
    count_of,
    decay,
    drive,
    error_cards,
    holds,
    ignoring_convergence,
    ignoring_findings,
    make_client,
    next_x,
    noisy,
    run_trials,
    statuses,
)

from ax_convex import (
    ConvexNode,
    ConvexWarning,
    SecantSampler,
    ToleranceCriterion,
    ToleranceStoppingStrategy,
    attach_observations,
    get_curve,
    learn_curve,
)
from ax_convex.sampling.steered import OPENING_POINTS

short_chains = pytest.mark.usefixtures("short_chains")


def bowl(x):
    return 2 * (x - 0.3) ** 2


@pytest.mark.parametrize(
    "goal",
    [
        {},
        {"goal": "optimum"},
        {"goal": "crossing", "level": 0.4},
        {"cost": "x"},
        {"estimator": "minimax"},
    ],
    ids=str,
)
@short_chains
class TestEveryGoal:
    def test_batches_pending_trials_and_a_reload_change_nothing(self, goal, tmp_path):
        client, sampler = make_client(noise=0.03, **goal), SecantSampler(noise=0.03, **goal)
        asked = run_trials(client, noisy(bowl, 0.03), 16, batch=4)
        assert asked == drive(sampler, noisy(bowl, 0.03), 16, batch=4).tolist()
        assert next_x(client) + next_x(client, 2) == sampler.ask(3).tolist()
        client.save_to_json_file(tmp_path / "study.json")
        assert next_x(Client.load_from_json_file(tmp_path / "study.json"), 4) == next_x(client, 4)
        assert get_curve(client).certified
        assert_covers(get_curve(client), bowl)

    @pytest.mark.slow
    def test_a_failing_stretch_is_stepped_around(self, goal):
        client, measure = make_client(**goal), noisy(bowl, 0.03)
        with pytest.warns(ConvexWarning, match="steps around"):
            learn_curve(client, lambda x: np.nan if 0.45 < x < 0.55 else measure(x), max_trials=22)
        assert statuses(client).count("COMPLETED") >= 14

    def test_the_criterion_and_the_stopping_strategy_judge_the_goal(self, goal):
        criterion, stopper = ToleranceCriterion(0.1, certify=False), ToleranceStoppingStrategy
        node = ConvexNode(transition_criteria=[criterion], **goal)
        client = make_client(strategy=GenerationStrategy(nodes=[node]))
        with pytest.raises(GenerationStrategyCompleted):
            run_trials(client, noisy(bowl, 0.01), 80, batch=5)
        figure = {"optimum": "regret", "crossing": "miss of the level"}.get(
            goal.get("goal"), "error"
        )
        assert f"the credible {figure} is" in criterion.reason
        assert stopper(0.1, certify=False).should_stop_optimization(client._experiment)[0]
        assert not stopper(0.1, certify=True).should_stop_optimization(client._experiment)[0]
        by_default = stopper(0.1).should_stop_optimization(client._experiment)[0]
        assert by_default == (figure != "error")


@pytest.mark.parametrize(
    ("parameter", "options", "truth", "best"),
    [
        (RangeParameterConfig("x", (1, 100), "int"), {}, lambda x: bowl(x / 100), 30),
        (
            ChoiceParameterConfig("x", [1, 2, 4, 8, 16], "int", is_ordered=True),
            {},
            lambda x: x / 4 + 4 / x,
            4,
        ),
        (
            RangeParameterConfig("x", (1e-5, 1.0), "float", scaling="log"),
            {"convex_in": "log_x"},
            lambda x: np.log10(x / 1e-3) ** 2 / 9,
            1e-3,
        ),
        (
            RangeParameterConfig("x", (1.0, 1e4), "float", scaling="log"),
            {},
            lambda x: x / 300 + 3 / x,
            30,
        ),
    ],
)
@ignoring_convergence  # the last is very precise
def test_the_optimum_is_found_on_any_kind_of_range(parameter, options, truth, best):
    client = make_client([parameter], goal="optimum", **options)
    run_trials(client, noisy(truth, 0.02), 26, batch=2)
    found, arm = get_curve(client).optimum(), client.get_best_parameterization()[0]["x"]
    assert holds(found.x_credible, best) and max(truth(found.x), truth(arm)) < truth(best) + 0.02


@pytest.mark.slow
@ignoring_findings
def test_the_best_arm_is_the_models_and_not_the_luckiest(random):
    client, x = make_client(goal="optimum"), np.append([0, 1], np.linspace(0.2, 0.4, 40))
    y = random.normal(bowl(x), 0.03)
    y[-1] = -0.09
    attach_observations(client, x, y)
    parameters, prediction, *_ = client.get_best_parameterization()
    assert abs(parameters["x"] - 0.3) < 0.06
    assert prediction["y"][0] == pytest.approx(get_curve(client)(parameters["x"]))
    assert error_cards(client) == []


@pytest.mark.parametrize(
    ("objective", "shape", "sign"), [("y", "convex", 1), ("-y", "concave", -1)]
)
def test_when_the_best_x_is_an_end_it_finds_which(objective, shape, sign):
    client = make_client(objective=objective, shape=shape, goal="optimum")
    asked = run_trials(client, noisy(lambda x: sign * (x - 0.47) ** 2, 0.03), 24, batch=2)
    # Once nothing is left to gain, every other trial checks the shape.
    assert np.isin(asked[OPENING_POINTS:], [0, 1]).mean() > 0.4
    assert client.get_best_parameterization()[0] == {"x": 1}
    with pytest.warns(ConvexWarning, match="best x is the end 1"):
        assert get_curve(client).optimum().x == pytest.approx(0.47, abs=0.2)


@pytest.mark.parametrize(("direction", "truth"), [("decreasing", 0.1), ("increasing", 0.5)])
def test_the_crossing_asked_for_gets_the_trials(direction, truth):
    sampler = SecantSampler(goal="crossing", level=0.08, direction=direction)
    asked = drive(sampler, noisy(bowl, 0.01), 30, batch=3)
    (found,) = [each for each in sampler.curve().crossing(0.08) if each.direction == direction]
    assert np.mean(np.abs(asked - truth) < 0.1) > 0.5
    assert holds(found.x_credible, truth) and np.ptp(found.x_credible) < 0.03


@pytest.mark.filterwarnings("ignore:.*its interval is cut")
@pytest.mark.slow
def test_an_indifference_point_from_binary_answers(random):
    intervals = []
    for _ in range(5):
        sampler = SecantSampler(goal="crossing", level=0.5, noise="binary", monotone="decreasing")
        drive(sampler, lambda x: random.random(len(x)) < decay(x), 100, batch=10)
        intervals += [found.x_credible for found in sampler.curve().crossing(0.5)]
    assert len(intervals) == 5 and np.median(np.ptp(intervals, axis=1)) < 0.2
    assert sum(holds(interval, np.log(2) / 5) for interval in intervals) >= 4


@pytest.mark.parametrize("level", [-0.5, 2])
@pytest.mark.parametrize("certify", [True, False])
@short_chains
def test_a_level_that_is_never_reached_is_reported(level, certify):
    client = make_client(goal="crossing", level=level, noise=0.02)
    with pytest.warns(ConvexWarning, match=f"does not reach level={level}"):
        curve = learn_curve(
            client, noisy(decay, 0.02), tolerance=0.01, certify=certify, max_trials=30
        )
    assert curve.stop_reason == "level_not_reached" and alarms(curve) == ["level_not_reached"]


@pytest.mark.parametrize("goal", [{"goal": "optimum"}, {"goal": "crossing", "level": 0.4}])
@short_chains
def test_a_certified_tolerance_bounds_the_goals_true_error(goal, capsys):
    curve = learn_curve(
        make_client(noise=0.01, **goal),
        noisy(bowl, 0.01),
        tolerance=0.08,
        max_trials=60,
        certify=True,
    )
    assert curve.stop_reason == "tolerance" and "certified bound on the" in capsys.readouterr().out
    x = curve.crossing(0.4)[0].x if "level" in goal else curve.optimum().x
    assert abs(bowl(x) - goal.get("level", 0)) < 0.08


@pytest.mark.parametrize("replicates", [1, 3])
@short_chains
@pytest.mark.slow
def test_max_cost_binds_and_the_cost_has_its_own_curve(random, capsys, replicates):
    def evaluate(x):
        return {"y": random.normal(decay(x), 0.05), "seconds": random.normal(1 + 9 * x**2, 0.01)}

    client = make_client(cost="seconds")
    curve = learn_curve(client, evaluate, max_cost=80 * replicates, replicates=replicates)
    assert curve.stop_reason == "max_cost" and f"/{80 * replicates} [" in capsys.readouterr().err
    assert 69 < client.summarize().seconds.sum() / replicates < 80.5
    assert get_curve(client, metric="seconds")(1) == pytest.approx(10, abs=0.1)


def test_max_seconds_stops_the_run():
    curve = learn_curve(client := make_client(), noisy(decay, 0.05), max_seconds=1e-9)
    assert curve.stop_reason == "max_seconds" and statuses(client) == []


@pytest.mark.parametrize("cost", [{}, {"seconds": -1.0}, {"seconds": np.inf}])
@short_chains
def test_an_unusable_cost_loses_no_result(cost):
    client = make_client(cost="seconds", noise=0)
    with pytest.warns(ConvexWarning, match="'seconds'") as caught:
        learn_curve(client, lambda x: {"y": decay(x), **cost}, max_trials=5)
    assert count_of(caught) == 1 and statuses(client) == ["COMPLETED"] * 5
