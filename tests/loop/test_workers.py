"""``learn_curve`` on real threads, processes and Dask."""

import itertools
import os
import random as python_random
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client as DaskClient
from distributed import LocalCluster
from support import assert_covers, decay, ignoring_findings, make_client, noisy, statuses

from ax_convex import ConvexWarning, learn_curve

pytestmark = pytest.mark.usefixtures("short_chains")

SHARED = np.random.default_rng(0)


def with_global_noise(x):
    time.sleep(0.002)
    draws = {"numpy": np.random.normal(), "python": python_random.random(), "own": SHARED.normal()}
    return {"y": decay(x) + 0.05 * draws["numpy"], **draws}


LEGACY = np.random.RandomState(0)


def helper():
    return LEGACY.normal()


class Holder:
    def __init__(self):
        self.random = np.random.default_rng(1)

    def __call__(self, x):
        inner = np.mean([SHARED.normal() for _ in range(2)])
        return {"y": self.random.normal(decay(x), 0.05), "inner": inner, "helper": helper()}


def test_generators_behind_comprehensions_helpers_and_objects_are_reseeded():
    client = make_client(noise=0.05)
    with ProcessPoolExecutor(3) as executor:
        learn_curve(client, Holder(), max_trials=24, executor=executor, progress=False)
    assert client.summarize()[["y", "inner", "helper"]].nunique().tolist() == [24] * 3


def test_dask_threads_get_copies_of_a_generator_which_are_reseeded(tmp_path, random):
    client = make_client(noise=1)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **settings) as cluster,
        DaskClient(cluster) as dask,
    ):
        learn_curve(client, lambda x: random.normal(), max_trials=12, executor=dask.get_executor())
    assert client.summarize().y.nunique() == 12


def dying(x):
    os._exit(1)


@ignoring_findings
@pytest.mark.parametrize("pool", [ProcessPoolExecutor, ThreadPoolExecutor])
@pytest.mark.slow
def test_workers_draw_independent_noise(pool):
    client = make_client(noise=0.05)  # it has a seed
    with pool(4) as executor:
        learn_curve(client, with_global_noise, max_trials=40, executor=executor, progress=False)
    assert client.summarize()[["numpy", "python", "own"]].nunique().tolist() == [40] * 3
    assert client._random_seed == 0


def test_a_process_pool_that_is_of_no_use_stops_the_run_at_once():
    client = make_client()
    with ProcessPoolExecutor(1) as executor:
        with pytest.raises(RuntimeError, match=r"cannot be pickled.*lambda"):
            learn_curve(client, lambda x: x, executor=executor)
        assert statuses(client) == []
        with pytest.raises(RuntimeError, match="worker died"):
            learn_curve(client, dying, executor=executor)
    assert statuses(client) == ["ABANDONED"]


@pytest.mark.slow
def test_a_dask_client_closed_in_mid_run_is_named(tmp_path):
    def evaluate(x):
        time.sleep(3 * (x == 0.5))
        return x

    client = make_client(noise=0)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **settings
    ) as cluster:
        dask = DaskClient(cluster)

        def close_at_the_third_trial():
            while len(client._experiment.trials) < 3:
                time.sleep(0.01)
            time.sleep(0.2)
            dask.close()

        threading.Thread(target=close_at_the_third_trial, daemon=True).start()
        with pytest.raises(RuntimeError, match="Dask client is closed"):
            learn_curve(client, evaluate, max_trials=30, executor=dask.get_executor())
    assert statuses(client) == ["COMPLETED", "COMPLETED", "ABANDONED"]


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


@ignoring_findings  # its noise cannot be seeded
@pytest.mark.slow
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
