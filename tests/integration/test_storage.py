import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from ax.api.client import Client
from ax.exceptions.storage import JSONDecodeError
from ax.storage.sqa_store.load import load_experiment
from support import (
    POLICIES,
    ROOT,
    assert_covers,
    database,
    decay,
    ignoring_findings,
    make_client,
    next_x,
    noisy,
    run_trials,
    statuses,
)

from ax_convex import (
    ConvexWarning,
    ToleranceCriterion,
    ToleranceStoppingStrategy,
    attach_observations,
    get_curve,
    get_curves,
    get_optimum,
    learn_curve,
)
from ax_convex.data.options import Options

FIXTURES = ROOT / "tests" / "fixtures"


def opened(name, folder):
    path = shutil.copy(FIXTURES / name, folder)
    if name.endswith("json"):
        return Client.load_from_json_file(path)
    return Client.load_from_database("study", database(path))


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT / "tests", check=False)


RESUME = """
import json, os, sys
import ax_convex
from ax.api.client import Client
ax_convex.posterior.sampling.SEED = int(os.environ.get("CHAIN_SEED", 0))
for path in sys.argv[1:]:
    client = Client.load_from_json_file(path)
    prediction = client.predict([{"x": 0.3}])[0]["y"]
    print(json.dumps([prediction, [p["x"] for p in client.get_next_trials(8).values()]]))
"""


@pytest.mark.slow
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
    assert options["format_version"] == 5 and options["noise"] == 0.5
    options["format_version"] = 99
    path.write_text(json.dumps(saved))
    with pytest.raises(JSONDecodeError, match="Upgrade ax_convex"):
        Client.load_from_json_file(path)


KILLED = """
import itertools, os, signal, sys
from ax_convex import attach_observations, learn_curve
from support import database, decay, make_client

calls = itertools.count()
def evaluate(x):
    if next(calls) == 12:
        os.kill(os.getpid(), signal.SIGKILL)
    return decay(x)

client = make_client(storage=database(sys.argv[1]), noise=0.05)
attach_observations(client, [0.1, 0.9], decay([0.1, 0.9]), replicates=4)
learn_curve(client, evaluate, replicates=2)
"""


@ignoring_findings
@pytest.mark.slow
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
    client = opened(name, tmp_path)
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


@pytest.mark.parametrize("name", ["format-2.json", "format-2.db"])
def test_the_options_of_format_2_open_whole(tmp_path, name):
    """Never regenerate these files either."""
    client = opened(name, tmp_path)
    assert statuses(client) == ["COMPLETED"] * 12 + ["FAILED", "RUNNING"]
    node = client._generation_strategy.current_node
    assert node.transition_criteria == [ToleranceCriterion(0.001, "Curve", certify=False)]
    assert node._options == Options(
        shape="convex",
        convex_in="x",
        noise="constant",
        estimator="minimax",
        y_range=(0, None),
        known_points={0: 1.0},
        goal="crossing",
        level=0.4,
        direction="decreasing",
        cost="seconds",
        repeats=False,
    )
    for curve in (get_curve(client), get_curve(client._experiment)):
        assert curve.band(0) == pytest.approx((1, 1))
        assert curve.crossing(0.4)[0].x == pytest.approx(-np.log(0.4) / 5, abs=0.05)
    assert get_curve(client, metric="seconds")(1) == pytest.approx(2, abs=0.2)
    assert len(next_x(client)) == 1


@pytest.mark.parametrize("name", ["format-3.json", "format-3.db"])
@pytest.mark.usefixtures("short_chains")
def test_the_options_of_format_3_open_whole(tmp_path, name):
    """Nor these."""
    client = opened(name, tmp_path)
    assert statuses(client) == ["COMPLETED"] * 13 + ["RUNNING"]
    assert client._generation_strategy.current_node._options == Options(
        goal="optimum",
        parameter="x",
        fixed={"kind": "a"},
        metrics={"errors": {"shape": "sigmoid", "noise": "counts", "y_range": (0, 100)}},
    )
    for source in (client, client._experiment):
        assert 1e-3 < get_optimum(source).x < 1e-2
    (parameters,) = client.get_next_trials(1).values()
    assert (parameters["z"], parameters["kind"]) == (0.25, "a")


@pytest.mark.parametrize("name", ["format-3-groups.json", "format-3-groups.db"])
@pytest.mark.usefixtures("short_chains")
def test_the_groups_of_format_3_open_whole(tmp_path, name):
    """Nor these."""
    client = opened(name, tmp_path)
    assert statuses(client) == ["COMPLETED"] * 16 + ["RUNNING"]
    assert client._generation_strategy.current_node._options == Options(
        goal="optimum", shape="convex", price=1.0, group="g", pooled=False
    )
    best = get_curves(client._experiment).optima()
    assert best.value.tolist() == pytest.approx([0.52, 1.52], abs=0.03)
    assert len(next_x(client)) == 1


@pytest.mark.parametrize("name", ["format-4.json", "format-4.db"])
@pytest.mark.usefixtures("short_chains")
def test_format_4_opens_whole(tmp_path, name):
    """Nor these. The study is of "score - 0.1 * latency", within "cpu + gpu <= 0.7"."""
    client = opened(name, tmp_path)
    assert statuses(client) == ["COMPLETED"] * 12 + ["RUNNING"]
    assert client._generation_strategy.current_node._options == Options(
        goal="optimum", shape="auto"
    )
    assert get_curve(client)(0.35) == pytest.approx(0.9375, abs=0.02)  # the score, written first
    assert get_optimum(client).x == pytest.approx(0.34, abs=0.015)  # 0.43, if only cpu were limited
    assert len(next_x(client)) == 1


@pytest.mark.parametrize("name", ["format-5.json", "format-5.db"])
@pytest.mark.usefixtures("short_chains")
@ignoring_findings
def test_format_5_opens_whole(tmp_path, name):
    """Nor these. The study began with the one observer "a", and the others came unannounced."""
    client = opened(name, tmp_path)
    assert statuses(client) == ["COMPLETED"] * 14 + ["RUNNING"]
    node = client._generation_strategy.current_node
    assert node.transition_criteria == [ToleranceCriterion(0.001, "Convex", certify=None)]
    task = {"shape": "sigmoid", "noise": "binary", "guess": 0.5, "lapse": 0.1, "replicates": 50}
    assert node._options == Options(
        goal="crossing", level=0.75, group="g", start=0.2, max_step=0.25, summary="typical", **task
    )
    curves = get_curves(client._experiment)
    assert list(curves) == ["a", "b", "c"]
    assert curves["b"].crossing(0.75)[0].x == pytest.approx(0.5, abs=0.07)
    assert client.get_next_trials(1, {"g": "d"})[15] == {"x": 0.2, "g": "d"}


@pytest.mark.parametrize("source", ["trials", "attached"])
def test_options_survive_a_reduced_load(tmp_path, source):
    client = make_client(storage=database(tmp_path / "study.db"), shape="concave", noise=0.01)
    measure = noisy(np.sqrt, 0.01)
    if source == "trials":
        run_trials(client, measure, 8, batch=4)
    else:
        attach_observations(client, x := np.linspace(0, 1, 8), measure(x))
    experiment = load_experiment("study", reduced_state=True)
    # A save rounds y, which can send the chains another way.
    bound = get_curve(client).error_bound
    assert get_curve(experiment).error_bound == pytest.approx(bound, rel=0.01)
    stop, message = ToleranceStoppingStrategy(1e-3).should_stop_optimization(experiment)
    assert not stop and "not reached" in message


def test_options_that_are_nowhere_to_be_found_are_not_guessed_in_silence(tmp_path):
    database(shutil.copy(FIXTURES / "format-1.db", tmp_path))
    experiment = load_experiment("study", reduced_state=True)
    with pytest.warns(ConvexWarning, match="holds no ax_convex options"):
        stop, message = ToleranceStoppingStrategy(10).should_stop_optimization(experiment)
    assert not stop and "not found" in message


def test_watching_a_study_writes_nothing(tmp_path):
    client = make_client(storage=database(path := tmp_path / "study.db"), noise=0.05)
    run_trials(client, noisy(decay, 0.05), 6, batch=3)
    before = path.read_bytes()
    assert get_curve(load_experiment("study"))(0.3) == pytest.approx(get_curve(client)(0.3))
    assert path.read_bytes() == before
