"""Groups that arrive unannounced, and what they learn from those before them."""

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig
from scipy.special import ndtr
from support import (
    UNIT,
    database,
    decay,
    even,
    groups_named,
    ignoring_convergence,
    ignoring_findings,
    make_client,
    real_data,
)

from ax_convex import attach_observations, fit_convex, fit_curves, get_curves


def started(*labels, storage=None):
    client = make_client([UNIT, groups_named(*labels)], storage=storage, group="g", noise=0.05)
    attach_observations(client, even(6), decay(even(6)), group=[labels[0]] * 6)
    return client


def one_trial(client, label):
    ((index, asked),) = client.get_next_trials(1, {"g": label}).items()
    client.complete_trial(index, {"y": float(decay(asked["x"]))})
    return asked


@pytest.mark.parametrize("labels", [["a"], ["a", "b"]])
def test_a_new_label_adds_the_group(labels, short_chains):
    client = started(*labels)
    assert one_trial(client, "new")["g"] == "new"
    attach_observations(client, [0.5], [0.1], group=["later"])
    curves = get_curves(client)
    assert list(curves) == [*labels, "new", "later"]
    assert curves["later"](0) > 0.5  # its one result is 0.1, so this is learnt from the others


@pytest.mark.parametrize("kind", ["json", "sql"])
def test_it_survives_a_save(kind, tmp_path, short_chains):
    storage = database(tmp_path / "study.db") if kind == "sql" else None
    client = started("a", storage=storage)
    one_trial(client, "new")
    attach_observations(client, [0.5], [0.1], group=["later"])
    if storage:
        loaded = Client.load_from_database("study", storage)
    else:
        client.save_to_json_file(path := str(tmp_path / "study.json"))
        loaded = Client.load_from_json_file(path)
    assert list(get_curves(loaded)) == ["a", "new", "later"]
    assert one_trial(loaded, "last")["g"] == "last" and len(get_curves(loaded)) == 4


@ignoring_convergence
@pytest.mark.parametrize("first", [[7], [7, 9], [7, 9, 12]])
@pytest.mark.parametrize("kind", [int, float])
def test_people_may_be_numbered(first, kind, tmp_path, short_chains):
    who = ChoiceParameterConfig("g", [*map(kind, first)], kind.__name__, is_ordered=False)
    client = make_client([UNIT, who], group="g", noise=0.05)
    attach_observations(client, even(6), decay(even(6)), group=[kind(7)] * 6)
    attach_observations(client, even(6), 5 + decay(even(6)), group=[kind(1000)] * 6)
    assert one_trial(client, kind(0))["g"] == 0
    client.save_to_json_file(path := str(tmp_path / "study.json"))
    for curves in map(get_curves, (client, Client.load_from_json_file(path))):
        assert set(curves) == {*first, 1000, 0}
        assert curves[7](0) < 2 and curves[1000](0) > 5


def test_a_label_that_is_removed_stays_out(short_chains):
    client = started("a", "b")
    one_trial(client, "new")
    client._experiment.search_space["g"].set_values(["a", "b"])
    with pytest.warns(match="leaves out trial 6"):
        assert list(get_curves(client)) == ["a", "b"]


def test_a_label_of_another_type_is_refused_and_nothing_is_added():
    client = started("a", "b")
    with pytest.raises(
        ValueError, match="7 cannot be added to 'g', since its values have the type"
    ):
        attach_observations(client, [0.1, 0.2], [1, 1], group=["c", 7])
    assert client._experiment.search_space["g"].values == ["a", "b"]


@pytest.mark.slow
@ignoring_findings
@pytest.mark.parametrize("limits", [{"y_range": (0.5, 1)}, {"guess": 0.5}])
def test_pooling_like_observers_narrows_their_thresholds(limits, random):
    x, group = np.tile(np.repeat(np.geomspace(10, 1000, 9), 10), 4), np.repeat(list("abcd"), 90)
    y = random.random(360) < 0.5 + 0.46 * ndtr(np.log(x / 100) / 0.4)
    options = {"shape": "sigmoid", "monotone": "increasing", "noise": "binary", **limits}
    curves, lengths = fit_curves(x, y, group, convex_in="log_x", **options), []
    for label, curve in curves.items():
        alone = fit_convex(x[group == label], y[group == label], convex_in="log_x", **options)
        lengths.append([np.ptp(np.log(c.crossing(0.75)[0].x_credible)) for c in (curve, alone)])
    pooled, alone = np.mean(lengths, axis=0)
    assert pooled < alone and curves.new_group()([10, 1000]) == pytest.approx([0.5, 0.96], abs=0.05)


@pytest.mark.slow
@ignoring_findings
def test_a_new_person_looks_like_the_real_people_before():
    people = real_data("discount_people")
    curves = fit_curves(
        people.x, people.y, people.iloc[:, 0], monotone="decreasing", y_range=(0, 1)
    )
    means = people.groupby("x").y.mean().iloc[[0, -1]]
    assert curves.new_group()(means.index) == pytest.approx(means.to_numpy(), abs=0.1)
