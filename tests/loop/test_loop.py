import itertools

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from support import (
    UNIT,
    assert_covers,
    count_of,
    decay,
    ignoring_findings,
    make_client,
    noisy,
    statuses,
)

from ax_convex import ConvexWarning, get_curve, learn_curve
from ax_convex.curve.curve import draws_of

pytestmark = pytest.mark.usefixtures("short_chains")


def test_it_stops_at_the_tolerance_and_says_so(capsys):
    client = make_client(noise=0.01)
    curve = learn_curve(client, noisy(decay, 0.01), max_trials=100, tolerance=0.12)
    assert (
        curve.stop_reason == "tolerance"
        and curve.error_bound <= 0.12
        and len(statuses(client)) < 100
    )
    shown = capsys.readouterr()
    assert (
        "tolerance 0.12 is reached" in shown.out and f"bound {curve.error_bound:.3g}" in shown.err
    )


def test_it_stops_at_max_trials_and_sets_a_strategy_if_there_is_none():
    client = Client()
    client.configure_experiment([UNIT])
    client.configure_optimization("y")
    curve = learn_curve(
        client, lambda x: (np.sqrt(x), 0.1), max_trials=7, shape="concave", progress=False
    )
    assert (
        curve.stop_reason == "max_trials"
        and statuses(client) == ["COMPLETED"] * 7
        and not curve.certified
    )


def test_it_stops_on_a_refuted_shape():
    with pytest.warns(ConvexWarning, match="concave"):
        assert learn_curve(make_client(noise=0.01), np.sqrt).stop_reason == "shape_violated"


@pytest.mark.parametrize("noise", [0.3, None, "binary"])
@pytest.mark.slow
def test_replicates_keep_the_guarantee_and_survive_a_save(tmp_path, random, noise):
    client = make_client(noise=noise)
    measure = (lambda x: random.random() < decay(x)) if noise == "binary" else noisy(decay, 0.3)
    curve = learn_curve(client, measure, max_trials=30, replicates=400)
    assert (
        curve.certified
        and curve.error_bound < 0.2
        and draws_of(curve).data.pool.count.sum() == 12_000
    )
    assert_covers(curve, decay)
    client.save_to_json_file(tmp_path / "study.json")
    assert get_curve(Client.load_from_json_file(tmp_path / "study.json")).band(
        0.3
    ) == pytest.approx(curve.band(0.3))


@pytest.mark.slow
def test_bad_evaluations_fail_their_own_trial():
    outcomes, measure = (
        itertools.cycle([1, "raise", np.nan, 1, "text", 1, None, (0.1, -1)]),
        noisy(decay, 0.05),
    )

    def flaky(x):
        if (outcome := next(outcomes)) == "raise":
            raise OSError("no luck")
        return measure(x) if outcome == 1 else outcome

    client = make_client(noise=0.05)
    assert_covers(learn_curve(client, flaky, max_trials=40), decay)
    assert statuses(client).count("FAILED") == 25 and statuses(client).count("COMPLETED") == 15


@pytest.mark.parametrize("policy", ["auto", "paper"])
@pytest.mark.parametrize(("low", "high"), [(0, 0), (1, 1), (0.5, 0.5), (0.4, 0.6), (0, 0.1)])
@pytest.mark.slow
def test_settings_that_always_fail_are_stepped_around(low, high, policy):
    client, measure = make_client(noise=0.05, policy=policy), noisy(decay, 0.05)
    with pytest.warns(ConvexWarning, match="steps around") as caught:
        curve = learn_curve(
            client,
            lambda x: np.nan if low <= x <= high else measure(x),
            max_trials=40,
            progress=False,
        )
    assert count_of(caught) == 1 and curve.stop_reason == "max_trials"
    assert statuses(client).count("FAILED") <= (3 if low == high else 12)
    worked = client.summarize().dropna(subset="y").x
    assert np.abs(worked - (low + high) / 2).min() <= 1 / 64 + 2 * (high - low)


@ignoring_findings
def test_it_gives_up_when_nothing_works():
    client = make_client()
    with pytest.raises(RuntimeError, match=r"wherever it was tried.*ZeroDivision"):
        learn_curve(client, lambda x: 1 / 0)
    assert statuses(client) == ["FAILED"] * 15 and client.summarize().x.nunique() > 5


@pytest.mark.slow
def test_a_credible_tolerance_takes_a_few_dozen_trials(capsys):
    client = make_client()
    curve = learn_curve(client, noisy(decay, 0.03), tolerance=0.08, certify=False)
    assert curve.stop_reason == "tolerance" and curve.credible_error <= 0.08 < curve.error_bound
    assert len(statuses(client)) < 40 and "the credible error is" in capsys.readouterr().out


@pytest.mark.parametrize(
    "options", [{"noise": 0}, {"repeats": False}, {"noise": 0, "goal": "optimum"}]
)
def test_it_stops_once_every_value_is_known(options):
    client = make_client([RangeParameterConfig("x", (1, 8), "int")], **options)
    curve = learn_curve(client, lambda x: (x - 3) ** 2, max_trials=60, progress=False)
    assert curve.stop_reason == "exhausted" and sorted(client.summarize().x) == list(range(1, 9))


def test_exact_values_under_the_default_noise_get_early_advice():
    with pytest.warns(ConvexWarning, match="noise=0") as caught:
        learn_curve(make_client(), decay, max_trials=10, progress=False)
    assert count_of(caught) == 1


def test_evaluate_may_return_axs_dict(random):
    def evaluate(x):
        return {"y": random.normal(decay(x), 0.05), "size": (np.sqrt(x), 0.01), "note": "fine"}

    client = make_client()
    with pytest.warns(ConvexWarning, match="'fine' for 'note'"):
        learn_curve(client, evaluate, max_trials=12, progress=False)
    assert statuses(client) == ["COMPLETED"] * 12
    assert get_curve(client, metric="size", shape="concave")(0.25) == pytest.approx(0.5, abs=0.03)
    with pytest.raises(ValueError, match=r"no metric 'time'.*size"):
        get_curve(client, metric="time")


def test_a_running_trial_with_no_owner_is_named():
    client = make_client(noise=0)
    client.get_next_trials(1)
    with pytest.warns(ConvexWarning, match="Trial 0 is running.*mark_trial_abandoned"):
        learn_curve(client, decay, max_trials=2, progress=False)


@pytest.mark.slow
def test_ctrl_c_leaves_an_experiment_that_resumes():
    calls, client, whole = itertools.count(), make_client(noise=0.05), make_client(noise=0.05)

    def interrupted(x):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return decay(x)

    with pytest.raises(KeyboardInterrupt):
        learn_curve(client, interrupted)
    assert statuses(client) == ["COMPLETED"] * 8 + ["ABANDONED"]
    assert learn_curve(client, decay, max_trials=6)(0.3) == pytest.approx(
        learn_curve(whole, decay, max_trials=14)(0.3)
    )


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"tolerance": -1}, ValueError),
        ({"certify": "no"}, ValueError),
        ({"max_cost": 10}, ValueError),
        ({"max_seconds": 0}, ValueError),
        ({"replicates": 0}, ValueError),
        ({"max_trials": 10**7}, ValueError),
        ({"noise": 0.2}, ValueError),
        ({"executor": 4}, TypeError),
        ({"max_trails": 4}, TypeError),
    ],
)
def test_bad_arguments_are_refused_before_any_trial(arguments, error):
    client = make_client()
    with pytest.raises(error, match=next(iter(arguments))):
        learn_curve(client, decay, **arguments)
    assert statuses(client) == []
