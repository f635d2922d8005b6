"""Which trials count, on which search spaces, and data attached in bulk."""

import numpy as np
import pandas
import pytest
import torch
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.data import Data
from ax.core.parameter import ParameterType, RangeParameter
from ax.exceptions.core import UserInputError
from support import (
    GRID,
    POLICIES,
    assert_covers,
    decay,
    error_cards,
    make_client,
    next_x,
    noisy,
    run_trials,
    statuses,
)

from ax_convex import ConvexWarning, attach_observations, fit_convex, get_curve
from ax_convex.curve.curve import draws_of

pytestmark = pytest.mark.usefixtures("short_chains")


def counted(client):
    pool = draws_of(get_curve(client)).data.pool
    return dict(zip(pool.x, pool.plain.mean, strict=True)) if pool else {}


def test_running_trials_are_pending_and_ended_ones_are_not():
    client = make_client(noise=0.1)
    assert next_x(client) + next_x(client, 2) == [0, 1, 0.5]
    client.attach_data(0, {"y": 9.0})
    client.mark_trial_failed(0)
    client.mark_trial_abandoned(1)
    client.complete_trial(2)  # with no data
    assert counted(client) == {} and next_x(client, 3) == [0, 1, 0.5]


def test_progressions_early_stops_and_corrections():
    client = make_client(noise=0.01)
    next_x(client, 3)
    for index in range(3):
        client.attach_data(index, {"y": 5.0}, progression=1)
    assert counted(client) == {}
    client.complete_trial(0, {"y": 1.0}, progression=2)
    client.mark_trial_early_stopped(1)
    with pytest.warns(ConvexWarning, match="trial 1.*stopped early"):
        assert counted(client) == {0: 1}
    with pytest.warns(ConvexWarning, match="repeats=False"):
        assert next_x(client) == [0]  # and not 1, which was stopped
    client.attach_data(0, {"y": 2.0}, progression=2)
    assert counted(client) == {0: 2}
    assert client.predict([{"x": 0.0}])[0]["y"][0] == pytest.approx(2, abs=0.01)


def test_a_running_trials_final_value_counts_once():
    running, done = make_client(noise=0.1), make_client(noise=0.1)
    for client in (running, done):
        run_trials(client, decay, 10)
        next_x(client)
        client.attach_data(10, {"y": 0.3})
    done.complete_trial(10)
    assert counted(running) == counted(done) and next_x(running, 8) == next_x(done, 8)


@pytest.mark.parametrize("policy", POLICIES)
def test_results_out_of_order_give_the_same_state(policy):
    forward, backward = (make_client(noise=0.01, policy=policy) for _ in range(2))
    for client, order in ((forward, 1), (backward, -1)):
        for _ in range(3):
            for index, parameters in list(client.get_next_trials(6).items())[::order]:
                client.complete_trial(
                    index, {"y": float(decay(parameters["x"])) + 0.01 * np.sin(index)}
                )
                in_order = order > 0 or index % 6 == 0
                assert get_curve(client).certified == (in_order or policy != "paper")
    assert next_x(forward, 5) == next_x(backward, 5)
    assert get_curve(forward)(0.2) == pytest.approx(get_curve(backward)(0.2))


@pytest.mark.parametrize("bad", [np.inf, np.nan, (0.5, -1.0)])
def test_a_stored_bad_value_is_skipped_with_a_warning(bad):
    client = make_client(noise=0.1)
    run_trials(client, decay, 5)
    before, (x,) = counted(client), next_x(client)
    client.complete_trial(5, {"y": bad})
    with pytest.warns(ConvexWarning, match="leaves out trial 5"):
        assert next_x(client) == [x]
    assert counted(client) == before and np.isfinite(client.predict([{"x": 0.5}])[0]["y"]).all()


def test_a_setting_that_keeps_failing_is_pointed_out():
    client = make_client()
    with pytest.warns(ConvexWarning, match="in a row at x = 0"):
        for _ in range(6):
            client.mark_trial_failed(next(iter(client.get_next_trials(1))))


def test_batch_trials_keep_their_weights_and_may_state_replicates():
    client, single = make_client(noise=0.1), make_client(noise=0.1)
    experiment, strategy = client._experiment, client._generation_strategy
    batches = [
        experiment.new_batch_trial(generator_runs=runs)
        for runs in strategy.gen(experiment, n=20, num_trials=2)
    ]
    asked = [
        arm.parameters["x"]
        for batch in batches
        for arm, weight in batch.arm_weights.items()
        for _ in range(int(weight))
    ]
    assert sorted(asked) == sorted(next_x(single, 40)) and len(batches[0].arms) < 20
    assert sorted(next_x(client, 6)) == sorted(next_x(single, 6))

    batch = batches[0].mark_running(no_runner_required=True)
    names, x = zip(*[(arm.name, arm.parameters["x"]) for arm in batch.arms], strict=True)
    rows = {
        "trial_index": 0,
        "arm_name": names,
        "metric_name": "y",
        "metric_signature": "y",
        "mean": decay(x),
        "sem": np.nan,
    }
    experiment.attach_data(Data(df=pandas.DataFrame(rows)))
    batch.mark_arm_abandoned(names[-1])
    batch.update_run_metadata(
        {"ax_convex_replicates": dict(zip(names, batch.weights, strict=True))}
    )
    batch.mark_completed()
    expected = fit_convex(x[:-1], decay(x[:-1]), noise=0.1, replicates=batch.weights[:-1])
    assert get_curve(client).error_bound == pytest.approx(expected.error_bound)


SPACES = {
    "integers": (RangeParameterConfig("x", (0, 30), "int"), np.arange(31)),
    "two integers": (RangeParameterConfig("x", (3, 4), "int"), np.array([3, 4])),
    "log integers": (RangeParameterConfig("x", (1, 20), "int", scaling="log"), np.arange(1, 21)),
    "digits": (RangeParameterConfig("x", (-0.5, 0.7), "float"), np.arange(-5, 8) / 10),
    "steps": (
        RangeParameterConfig("x", (0.0, 1.0), "float", step_size=0.1),
        np.arange(0, 1.1, 0.1),
    ),
    "uneven": (
        ChoiceParameterConfig("x", [1, 2, 3, 50, 100], "int", is_ordered=True),
        np.array([1, 2, 3, 50, 100]),
    ),
    "three": (
        ChoiceParameterConfig("x", [0.1, 0.2, 5.0], "float", is_ordered=True),
        np.array([0.1, 0.2, 5]),
    ),
}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("space", list(SPACES))
def test_discrete_spaces(space, noise, policy):
    config, allowed = SPACES[space]
    client = make_client([config], noise=noise, policy=policy)
    if space == "digits":
        client._experiment.search_space["x"].set_digits(1)

    def truth(x):
        return decay((x - allowed[0]) / np.ptp(allowed))

    asked = run_trials(client, noisy(truth, noise), 42, batch=6)
    assert set(asked) <= set(allowed.tolist()) and len(set(asked[-12:])) > 1
    assert all(isinstance(x, int) == (config.parameter_type == "int") for x in asked)
    curve = get_curve(client)
    assert_covers(curve, truth, allowed)
    assert curve.optimum().x in allowed
    if noise == 0:
        assert set(asked) == set(allowed.tolist()) and curve.error_bound < 1e-8
    elif policy != "paper":
        assert curve.error_bound == pytest.approx(
            np.abs(np.array(curve.band(allowed)) - curve(allowed)).max()
        )


def test_a_huge_integer_range():
    client = make_client([RangeParameterConfig("x", (0, 10**12), "int")], noise=0)
    run_trials(client, lambda x: float(decay(x / 1e12)), 20, batch=5)
    assert get_curve(client).error_bound < 0.05


@pytest.mark.parametrize(("convex_in", "middle"), [("x", 50.005), ("log_x", 1.0)])
def test_a_log_scaled_parameter(convex_in, middle):
    client = make_client(
        [RangeParameterConfig("x", (0.01, 100.0), "float", scaling="log")],
        noise=0,
        convex_in=convex_in,
    )
    assert run_trials(client, lambda x: x**-0.5, 12)[:3] == pytest.approx([0.01, 100, middle])
    assert_covers(get_curve(client), lambda x: x**-0.5, np.geomspace(0.01, 100, 50))
    assert client.predict([{"x": 0.01}])[0]["y"][0] == pytest.approx(10)


@pytest.mark.parametrize("policy", POLICIES)
def test_bounds_changed_in_mid_experiment(policy):
    client, measure = make_client(noise=0.02, policy=policy), noisy(decay, 0.02)
    run_trials(client, measure, 20, batch=4)
    client.predict([{"x": 0.5}])
    client._experiment.search_space["x"].update_range(0.25, 2.0)
    with pytest.warns(ConvexWarning, match=r"leaves out.*bounds \[0.25, 2.0\]"):
        asked = run_trials(client, measure, 20, batch=4)
    assert min(asked) >= 0.25 and max(asked) == 2
    assert_covers(get_curve(client), decay, 0.25 + 1.75 * GRID)
    assert client.predict([{"x": 2.0}])[0]["y"][0] == pytest.approx(0, abs=0.06)


def test_tiny_values_work_but_get_a_warning_about_storage():
    client = make_client(noise=1e-14)
    with pytest.warns(ConvexWarning, match="10 decimals"):
        run_trials(client, noisy(lambda x: 1e-12 * decay(x), 1e-14), 20, batch=4)
    assert get_curve(client).error_bound < 3e-13


@pytest.mark.parametrize("kind", [list, np.array, pandas.Series, torch.tensor])
def test_attach_observations(kind):
    client, x, y = make_client(), [0.0, 0.5, 0.5, 1.0], [1.0, 0.25, 0.5, 0.125]
    assert attach_observations(client, kind(x), kind(y), kind([0.125] * 4)) == [0, 1, 2, 3]
    assert statuses(client) == ["COMPLETED"] * 4
    assert get_curve(client).band(0.3) == pytest.approx(fit_convex(x, y, 0.125).band(0.3))


@pytest.mark.parametrize(
    ("x", "y", "sem", "message"),
    [
        ([0, 9], [0, 1], None, "bounds"),
        ([0, 0.5], [0, 1], None, "allowed value"),
        ([0, 1], [0, 2], None, "0 or 1"),
        ([0, 1], [0, np.inf], None, "finite"),
        ([0, 1], [0, 1], [0, -1], "negative"),
        ([0, 1], [0], None, "same length"),
        ([0, 1], ["0", "1"], None, "real numbers"),
        ([], [], None, "empty"),
        (np.zeros(200_000), np.zeros(200_000), None, "limit"),
    ],
)
def test_attach_observations_checks_everything_first(x, y, sem, message):
    client = make_client([RangeParameterConfig("x", (0, 5), "int")], noise="binary")
    with pytest.raises(ValueError, match=message):
        attach_observations(client, x, y, sem)
    assert statuses(client) == []


@pytest.mark.slow
def test_trials_from_before_a_parameter_was_added_count_at_its_backfill():
    client = make_client(noise=0.05)
    run_trials(client, noisy(decay, 0.05), 6, batch=3)
    added = RangeParameter("z", ParameterType.FLOAT, 0, 9, backfill_value=1.0)
    client._experiment.add_parameters_to_search_space([added])
    client._experiment.disable_parameters_in_search_space({"z": 5.0})
    with pytest.warns(ConvexWarning, match=r"leaves out trial 0.*not \{'z': 5.0\}"):
        assert counted(client) == {}
    run_trials(client, noisy(lambda x: 3 + decay(x), 0.05), 6, batch=3)
    assert client.predict([{"x": 0.0, "z": 5.0}])[0]["y"][0] == pytest.approx(4, abs=0.15)
    with pytest.raises(UserInputError, match="cannot predict at"):
        client.predict([{"x": 0.0, "z": 1.0}])
    assert error_cards(client) == []


def test_single_precision_x_is_attached_at_the_bound():
    client = make_client([RangeParameterConfig("x", (0.0, 0.3), "float")])
    attach_observations(client, np.float32([0, 0.3]), [1, 0])
    assert counted(client) == {0: 1, 0.3: 0}
