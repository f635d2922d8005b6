"""Several groups through the ``Client``."""

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from support import (
    UNIT,
    database,
    decay,
    error_cards,
    groups_named,
    make_client,
    noisy,
    run_trials,
)

from ax_convex import attach_observations, get_curve, get_curves, get_optimum, learn_curve
from ax_convex.analysis import ConvexHealthcheck, CurvePlot

pytestmark = pytest.mark.usefixtures("short_chains")

LEVELS = {"a": 0.0, "b": 0.5, "<b>$c$</b>": 1.0}
SPACE = [UNIT, groups_named(*LEVELS)]


def measurer(truth=decay, sd=0.02):
    random = np.random.default_rng(0)
    return lambda x, group: float(random.normal(truth(x) + LEVELS.get(group, 0), sd))


def filled(**settings):
    client, measure = make_client(SPACE, group="g", **settings), measurer()
    x, group = np.tile(np.linspace(0, 1, 5), 3), np.repeat(list(LEVELS), 5)
    attach_observations(client, x, list(map(measure, x, group)), group=group)
    return client


@pytest.mark.slow
def test_learn_curve_stops_once_every_group_meets_the_tolerance(monkeypatch):
    monkeypatch.undo()  # the credible error needs the full chains
    client = make_client(SPACE, group="g")
    settings = {"tolerance": 0.15, "certify": False, "parallelism": 6, "progress": False}
    curves = learn_curve(client, measurer(), max_trials=60, **settings)
    assert curves.stop_reason == "tolerance" and list(curves) == list(LEVELS)
    for label, curve in curves.items():
        assert curve.credible_error <= 0.15
        assert curve([0, 0.3, 1]) == pytest.approx(decay([0, 0.3, 1]) + LEVELS[label], abs=0.15)


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("goal", [{"goal": "optimum"}, {"goal": "crossing", "level": 1.5}])
@pytest.mark.slow
def test_each_goal_is_met_in_each_group(goal, pooled):
    measure, client = (
        measurer(lambda x: 4 * (x - 0.7) ** 2),
        make_client(SPACE, group="g", pooled=pooled, **goal),
    )
    for _ in range(4):
        for index, asked in client.get_next_trials(8).items():
            client.complete_trial(index, {"y": measure(asked["x"], asked["g"])})
    for label, curve in get_curves(client).items():
        if "level" in goal:
            assert curve.crossing(1.5)[0].x == pytest.approx(
                0.7 - (1.5 - LEVELS[label]) ** 0.5 / 2, abs=0.03
            )
        else:
            assert curve.optimum().x == pytest.approx(0.7, abs=0.08)
    if "level" not in goal:
        assert client.get_best_parameterization()[0]["g"] == "a"


def test_a_new_group_gets_the_next_trials_unless_another_is_fixed():
    client = filled()
    client._experiment.search_space["g"].add_values(["d"])
    assert [asked["g"] for asked in client.get_next_trials(1).values()] == ["d"]
    fixed = list(client.get_next_trials(3, {"g": "b"}).values())
    assert {asked["g"] for asked in fixed} == {"b"} and len({asked["x"] for asked in fixed}) > 1
    assert {asked["g"] for asked in client.get_next_trials(4, {"x": 0.33}).values()} == {
        *LEVELS,
        "d",
    }
    with pytest.raises(ValueError, match="5 cannot be added to 'g'"):
        client.get_next_trials(1, {"g": 5})
    curves = get_curves(client)
    assert curves["d"].credible_error > 3 * curves["a"].credible_error


@pytest.mark.slow
def test_predictions_and_cards_cover_the_groups():
    client = filled()
    predicted = client.predict([{"x": 0.5, "g": label} for label in LEVELS])
    assert [each["y"][0] for each in predicted] == pytest.approx(
        decay(0.5) + np.array([0, 0.5, 1]), abs=0.05
    )
    assert error_cards(client) == []
    plot, health = client.compute_analyses([CurvePlot(), ConvexHealthcheck()], display=False)
    names = [note.text for note in plot.get_figure().layout.annotations]
    assert "&lt;b&gt;&#36;c&#36;&lt;/b&gt;" in names and "<b>" not in health.subtitle
    assert set(plot.df.group) == set(LEVELS)


@pytest.mark.slow
def test_groups_survive_json_and_sql(tmp_path):
    client = filled(storage=(storage := database(tmp_path / "study.db")))
    client.save_to_json_file(tmp_path / "study.json")
    loads = (
        Client.load_from_json_file(tmp_path / "study.json"),
        Client.load_from_database("study", storage),
    )
    for loaded in (*loads, loads[0]._experiment):
        assert get_curves(loaded)["b"](0.4) == pytest.approx(get_curves(client)["b"](0.4), abs=1e-6)
    assert loads[0].get_next_trials(3) == client.get_next_trials(3)


def test_a_study_of_one_group_gives_the_answers_of_one_curve():
    plain, grouped = make_client(), make_client([UNIT, groups_named("a")], group="g")
    asked = [run_trials(client, noisy(decay, 0.05), 12) for client in (plain, grouped)]
    assert asked[0] == asked[1]
    assert get_curves(grouped)["a"].credible_band(0.3) == get_curve(plain).credible_band(0.3)


@pytest.mark.slow
def test_without_repeats_each_group_has_each_value_once():
    space = [ChoiceParameterConfig("x", [1, 2, 3], "int", is_ordered=True), groups_named("a", "b")]
    client = make_client(space, group="g", repeats=False)
    curves = learn_curve(client, measurer(lambda x: 1 / x), max_trials=10, progress=False)
    arms = [trial.arm.name for trial in client._experiment.trials.values()]
    assert curves.stop_reason == "exhausted" and len(arms) == len(set(arms)) == 6


def test_mistakes_get_errors_that_name_the_fix():
    client = filled()
    for call in (get_curve, get_optimum):
        with pytest.raises(ValueError, match="Call get_curves"):
            call(client)
    with pytest.raises(ValueError, match="as `group`"):
        attach_observations(client, [0.5], [1.0])
    with pytest.raises(ValueError, match="5 cannot be added"):
        attach_observations(client, [0.5, 0.5], [1.0, 1.0], group=["a", 5])
    assert len(client._experiment.trials) == 15
    with pytest.raises(ValueError, match="with `group`"):
        make_client(SPACE).get_next_trials(1)
    with pytest.raises(ValueError, match="must name a choice parameter"):
        make_client([UNIT, RangeParameterConfig("g", (0, 5), "int")], group="g").get_next_trials(1)
    with pytest.raises(ValueError, match="has no groups"):
        get_curves(make_client())
