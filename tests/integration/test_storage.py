import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import StorageConfig
from ax.exceptions.storage import JSONDecodeError
from ax.storage.sqa_store.db import create_all_tables, get_engine, init_engine_and_session_factory
from support import (
    POLICIES,
    ROOT,
    assert_covers,
    decay,
    make_client,
    next_x,
    noisy,
    run_trials,
    statuses,
)

from ax_convex import ToleranceCriterion, attach_observations, get_curve, learn_curve

FIXTURES = ROOT / "tests" / "fixtures"


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT / "tests", check=False)


def database(path):
    url = f"sqlite:///{path}"
    init_engine_and_session_factory(url=url, force_init=True)
    create_all_tables(get_engine())
    return StorageConfig(url=url)


RESUME = """
import json, sys
import ax_convex
from ax.api.client import Client
for path in sys.argv[1:]:
    client = Client.load_from_json_file(path)
    prediction = client.predict([{"x": 0.3}])[0]["y"]
    print(json.dumps([prediction, [p["x"] for p in client.get_next_trials(8).values()]]))
"""


def test_a_new_process_predicts_at_once_and_asks_the_same_points(tmp_path):
    clients = {}
    for policy in POLICIES:
        for noise in (0.02, 0, None):
            client = clients[tmp_path / f"{policy}-{noise}.json"] = make_client(
                noise=noise, policy=policy
            )
            run_trials(client, noisy(decay, 0.02 * (noise != 0)), 24, batch=4)
            next_x(client, 2)
    for path, client in clients.items():
        client.save_to_json_file(path)
    result = python(RESUME, *clients)
    assert result.returncode == 0, result.stderr
    lines = [line for line in result.stdout.splitlines() if line.startswith("[[")]
    for client, (prediction, asked) in zip(clients.values(), map(json.loads, lines), strict=True):
        assert prediction == pytest.approx(client.predict([{"x": 0.3}])[0]["y"], abs=1e-7)
        assert asked == next_x(client, 8)


def test_rounding_on_a_save_does_not_refute_an_exact_line(tmp_path):
    client = make_client(noise=0)
    run_trials(client, lambda x: x / 7, 20, batch=4)
    client.save_to_json_file(tmp_path / "line.json")
    loaded = Client.load_from_json_file(tmp_path / "line.json")
    assert get_curve(loaded).error_bound < 1e-8 and next_x(loaded, 5) == next_x(client, 5)


def test_saved_options_are_strict_json_with_a_version(tmp_path):
    path = tmp_path / "study.json"
    make_client(noise=np.float32(0.5)).save_to_json_file(path)
    saved = json.loads(path.read_text(), parse_constant=pytest.fail)
    options = saved["generation_strategy"]["nodes"][0]["options"]
    assert options["format_version"] == 1 and options["noise"] == 0.5
    options["format_version"] = 99
    path.write_text(json.dumps(saved))
    with pytest.raises(JSONDecodeError, match="Upgrade ax_convex"):
        Client.load_from_json_file(path)


KILLED = """
import itertools, os, signal, sys
from ax_convex import attach_observations, learn_curve
from integration.test_storage import database
from support import decay, make_client

calls = itertools.count()
def evaluate(x):
    if next(calls) == 12:
        os.kill(os.getpid(), signal.SIGKILL)
    return decay(x)

client = make_client(storage=database(sys.argv[1]), noise=0.05)
attach_observations(client, [0.1, 0.9], decay([0.1, 0.9]), replicates=4)
learn_curve(client, evaluate, replicates=2)
"""


def test_a_killed_run_resumes_from_sqlite_with_every_completed_trial(tmp_path):
    result = python(KILLED, tmp_path / "study.db")
    assert result.returncode == -9, result.stderr
    client = Client.load_from_database("study", database(tmp_path / "study.db"))
    assert statuses(client) == ["COMPLETED"] * 8 + ["RUNNING"]
    curve = learn_curve(client, decay, max_trials=3, replicates=2)
    assert statuses(client) == ["COMPLETED"] * 11

    whole = make_client(noise=0.05)
    attach_observations(whole, [0.1, 0.9], decay([0.1, 0.9]), replicates=4)
    assert curve.band(0.3) == pytest.approx(
        learn_curve(whole, decay, max_trials=9, replicates=2).band(0.3)
    )


@pytest.mark.parametrize("name", ["format-1.json", "format-1.db"])
def test_experiments_saved_by_a_release_open_whole(tmp_path, name):
    """Never regenerate these files. A new format adds new ones beside them."""
    path = shutil.copy(FIXTURES / name, tmp_path)
    is_json = name.endswith("json")
    client = (
        Client.load_from_json_file(path)
        if is_json
        else Client.load_from_database("study", database(path))
    )
    assert statuses(client) == ["COMPLETED"] * 10 + ["FAILED", "RUNNING"]
    node = client._generation_strategy.current_node
    assert node.transition_criteria == [ToleranceCriterion(0.01, "Curve")]
    assert (node.name, node._options.noise, node._options.delta, node._options.monotone) == (
        "Curve",
        0.05,
        0.01,
        "decreasing",
    )
    # The first trial is the mean of 100 evaluations, which only its metadata records.
    assert np.ptp(get_curve(client).band(0.1)) < 0.06
    assert_covers(get_curve(client), decay)
    assert client.predict([{"x": 0.1}])[0]["y"][0] == pytest.approx(decay(0.1), abs=0.01)
    client.complete_trial(
        11, {"y": float(decay(client._experiment.trials[11].arm.parameters["x"]))}
    )
    assert len(run_trials(client, decay, 2)) == 2
