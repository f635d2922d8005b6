import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ax.api.client import Client
from distributed import Client as DaskClient
from distributed import LocalCluster
from support import UNIT, assert_covers, decay, make_client, noisy, statuses

from ax_convex import ConvexWarning, get_curve, learn_curve
from ax_convex.curve.curve import estimate_of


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
def test_replicates_keep_the_guarantee_and_survive_a_save(tmp_path, random, noise):
    client = make_client(noise=noise)
    measure = (lambda x: random.random() < decay(x)) if noise == "binary" else noisy(decay, 0.3)
    curve = learn_curve(client, measure, max_trials=30, replicates=400)
    assert (
        curve.certified
        and curve.error_bound < 0.2
        and estimate_of(curve).pool.count.sum() == 12_000
    )
    assert_covers(curve, decay)
    client.save_to_json_file(tmp_path / "study.json")
    assert get_curve(Client.load_from_json_file(tmp_path / "study.json")).band(
        0.3
    ) == pytest.approx(curve.band(0.3))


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


@pytest.mark.filterwarnings("ignore:Several trials in a row")
@pytest.mark.parametrize("broken", [0, 1, 0.25])
def test_an_x_that_always_fails_ends_the_run(broken):
    client = make_client(noise=0.05)
    with pytest.raises(RuntimeError, match=f"in a row at x = {broken}.*ZeroDivision.*narrow"):
        learn_curve(client, lambda x: float(decay(x)) + 0 / (x - broken), max_trials=500)
    assert statuses(client).count("FAILED") < 10 and "RUNNING" not in statuses(client)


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


def test_a_slow_trial_does_not_hold_up_the_other_workers():
    calls, others_done, measure = itertools.count(), threading.Event(), noisy(decay, 0.05)

    def evaluate(x):
        if (call := next(calls)) == 0:
            assert others_done.wait(60)
        elif call == 11:
            others_done.set()
        return measure(x)

    client = make_client(noise=0.05)
    with ThreadPoolExecutor(2) as executor:
        learn_curve(client, evaluate, max_trials=12, executor=executor)
    assert statuses(client) == ["COMPLETED"] * 12


def test_identical_repeats_from_workers_get_a_warning():
    with ThreadPoolExecutor(2) as executor, pytest.warns(ConvexWarning, match="random generator"):
        learn_curve(make_client(noise=0.1), decay, max_trials=3, replicates=5, executor=executor)


def test_dask_cluster_with_a_worker_killed_in_mid_run(tmp_path):
    marker = tmp_path / "killed"

    def evaluate(x):
        if x == 0.25 and not marker.exists():
            marker.touch()
            os._exit(1)
        return np.random.default_rng().normal(np.exp(-5 * x), 0.05)

    client = make_client(noise=0.05, delta=1e-6)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        DaskClient(cluster) as dask,
    ):
        curve = learn_curve(client, evaluate, max_trials=30, executor=dask.get_executor())
    assert marker.exists() and statuses(client).count("COMPLETED") >= 29
    values = client.summarize().y.dropna()
    assert values.nunique() == len(values)  # no repeat came from Dask's cache
    assert_covers(curve, decay)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"tolerance": -1}, ValueError),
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
