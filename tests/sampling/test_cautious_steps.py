"""``start`` and ``max_step``."""

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.arm import Arm
from scipy.special import expit
from support import (
    UNIT,
    decay,
    drive,
    groups_named,
    ignoring_findings,
    make_client,
    next_x,
    noisy,
    run_study,
    run_trials,
)

from ax_convex import SecantSampler, get_optimum

pytestmark = [pytest.mark.usefixtures("short_chains"), ignoring_findings]
GOALS = {
    "convex": {},
    "minimax": {"estimator": "minimax", "noise": 0.02},
    "no repeats": {"repeats": False},
    "auto": {"shape": "auto"},
    "optimum": {"goal": "optimum"},
    "crossing": {"goal": "crossing", "level": 0.1},
}


def assert_in_steps(positions, batch, step):
    """Each is within a step of the first, or of one in an earlier batch."""
    for index, position in enumerate(positions):
        earlier = positions[: max(index - index % batch, 1)]
        assert np.abs(earlier - position).min() <= step + 1e-9


@pytest.mark.parametrize("batch", [pytest.param(1, marks=pytest.mark.slow), 4])
@pytest.mark.parametrize("goal", list(GOALS))
def test_no_trial_is_more_than_a_step_from_a_result(goal, batch):
    sampler = SecantSampler(start=0.2, max_step=0.15, **GOALS[goal])
    asked = drive(sampler, noisy(lambda x: (x - 0.8) ** 2, 0.01), 20, batch)
    assert asked[0] == 0.2 and asked.max() > 0.45
    assert_in_steps(asked, batch, 0.15)


def test_exact_values_are_never_repeated():
    asked = drive(SecantSampler(start=0.5, max_step=0.1, noise=0), decay, 24, batch=3)
    assert_in_steps(asked, 3, 0.1)
    assert len(set(asked)) == 24 and {0, 1} <= set(asked)


def test_a_dose_is_not_raised_far_past_its_level():
    options = {"shape": "sigmoid", "monotone": "increasing", "goal": "crossing", "level": 0.3}
    sampler = SecantSampler((0, 100), start=5, max_step=0.1, **options)
    asked = drive(sampler, noisy(lambda x: expit((x - 40) / 8), 0.02), 25)
    assert asked.max() < 60 and sampler.curve().crossing(0.3)[0].x == pytest.approx(33.2, abs=2)


def test_a_rising_curve_is_not_followed_far_past_a_limit():
    client = make_client(
        objective="y", constraints=["load <= 0.4"], **GOALS["optimum"], start=0.1, max_step=0.1
    )
    asked = run_study(client, lambda x: {"y": x, "load": x}, 0.01, 16)
    assert max(each["x"] for each in asked) < 0.65 and 0.33 < get_optimum(client).x < 0.41


@pytest.mark.parametrize("fails", ["with NaN", "by being cancelled"])
@pytest.mark.slow
def test_a_failed_run_opens_no_ground(fails):
    sampler, measure = SecantSampler(goal="optimum", start=0.1, max_step=0.1), noisy(decay, 0.01)
    for _ in range(20):
        (x,) = sampler.ask(1)
        assert x <= 0.45 + 1e-9
        if x > 0.35 and fails != "with NaN":
            sampler.cancel(x)
        else:
            sampler.tell(x, np.nan if x > 0.35 else measure(x))


def test_steps_are_on_the_scale_of_a_log_integer_and_survive_a_save(tmp_path):
    size = RangeParameterConfig("x", (1, 1024), "int", scaling="log")
    client, measure = make_client([size], start=32, max_step=0.1), noisy(lambda x: 1 / x, 0.001)
    asked = run_trials(client, measure, 4)
    client.save_to_json_file(path := str(tmp_path / "study.json"))
    asked += run_trials(Client.load_from_json_file(path), measure, 8, batch=2)
    assert asked[0] == 32 and min(asked) < 8
    assert_in_steps(np.log2(asked) / 10, 1, 0.1)


@pytest.mark.slow
def test_each_group_begins_at_the_start_and_takes_its_own_steps():
    client = make_client([UNIT, groups_named("a", "b")], group="g", start=0.5, max_step=0.1)
    asked = run_study(client, lambda x, g: {"y": decay(x)}, 0.01, 14)
    for label in "ab":
        own = np.array([each["x"] for each in asked if each["g"] == label])
        assert own[0] == 0.5 and len(own) > 2
        assert_in_steps(own, 1, 0.1)


def test_with_no_start_it_begins_at_earlier_results_or_the_status_quo():
    sampler = SecantSampler(max_step=0.1, goal="optimum")
    with pytest.raises(ValueError, match="max_step needs somewhere to begin"):
        sampler.ask(1)
    sampler.tell(0.7, 1.0)
    assert np.abs(sampler.ask(5) - 0.7).max() == pytest.approx(0.1)
    client = make_client(max_step=0.1, goal="optimum")
    client._experiment.status_quo = Arm({"x": 0.3}, "status_quo")
    assert next_x(client, 3) == pytest.approx([0.3, 0.2, 0.4])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"start": 2}, r"start=2 must lie within the bounds \[0, 1\]"),
        ({"values": [1, 5, 9], "start": 4}, "be an allowed value"),
        ({"values": [1, 5, 9], "start": 5, "max_step": 0.2}, "No other allowed value is within"),
        ({"start": 0.5, "max_step": 5}, "share of the range"),
        ({"start": 0.5, "policy": "paper"}, "takes no start or max_step"),
    ],
)
def test_a_study_that_cannot_begin_is_refused_at_once(given, cause):
    with pytest.raises(ValueError, match=cause):
        SecantSampler(**given)
