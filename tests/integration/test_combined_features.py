"""Where constraints, fronts, held parameters and storage meet, through the real ``Client``."""

import warnings

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import DerivedParameterConfig
from ax.core.map_metric import MapMetric
from ax.core.metric import Metric
from ax.exceptions.core import DataRequiredError
from ax.orchestration.orchestrator import Orchestrator, OrchestratorOptions
from ax.storage.registry_bundle import RegistryBundle
from support import (
    UNIT,
    FunctionMetric,
    FunctionRunner,
    after_sobol,
    database,
    error_cards,
    groups_named,
    ignoring_findings,
    make_client,
    run_study,
    statuses,
    unit_ranges,
    with_runner,
)

from ax_convex import (
    ConvexWarning,
    ToleranceStoppingStrategy,
    attach_observations,
    convex_strategy,
    get_curve,
    get_curves,
    get_optimum,
    learn_curve,
)
from ax_convex.analysis import CurvePlot
from ax_convex.experiment.saved_options import record_of

pytestmark = pytest.mark.usefixtures("short_chains")
A_AND_B = unit_ranges("a", "b")
HOLD_B = {"parameter": "a", "fixed": {"b": 0.5}}


def study(objective, constraints=None, parameters=(UNIT,), **settings):
    return make_client(parameters, objective, constraints=constraints, goal="optimum", **settings)


def front_of(client, name="x"):
    return sorted(parameters[name] for parameters, *_ in client.get_pareto_frontier())


def reloaded(client, way, folder):
    if way == "sql":
        return Client.load_from_database("study", client._storage_config)
    client.save_to_json_file(folder / "study.json")
    return Client.load_from_json_file(folder / "study.json")


def shared_budget(x):
    return dict.fromkeys(["score", "cpu", "gpu"], x)


@pytest.mark.parametrize("way", ["json", "sql"])
@pytest.mark.slow
def test_a_summed_constraint_survives_two_saves(tmp_path, way):
    client = study("score", ["cpu + gpu <= 1"], storage=database(tmp_path / "study.db"))
    run_study(client, shared_budget, 0.01, 10)
    loaded = reloaded(reloaded(client, way, tmp_path), way, tmp_path)
    assert get_optimum(loaded).x == get_optimum(client).x == pytest.approx(0.49, abs=0.015)
    assert loaded.get_next_trials(1) == client.get_next_trials(1)
    assert get_optimum(reloaded(loaded, way, tmp_path)).x < 0.5


def test_a_summed_constraint_that_is_loaded_without_our_node_is_named(tmp_path):
    client = study("score", ["cpu + gpu <= 1"])
    run_study(client, shared_budget, 0.01, 6)
    with pytest.warns(ConvexWarning, match=r"'cpu \+ gpu <= 1'.*state the constraint again"):
        get_optimum(reloaded(client, "json", tmp_path)._experiment)


def test_learn_curve_holds_the_other_parameters_in_axs_own_stage(random):
    client = make_client(A_AND_B, strategy=after_sobol(5, **HOLD_B))
    learn_curve(client, lambda a: random.normal((a - 0.3) ** 2, 0.01), max_trials=8, progress=False)
    table = client.summarize()
    assert (table.b == 0.5).all() and table.generation_node.tolist() == 5 * ["Sobol"] + 3 * [
        "Convex"
    ]


def test_learn_curve_refuses_a_stage_whose_values_it_could_not_pass_on():
    client = make_client(A_AND_B, strategy=after_sobol(5, parameter="a"))
    with pytest.raises(ValueError, match="option `fixed`"):
        learn_curve(client, abs, max_trials=8, progress=False)
    assert statuses(client) == []


def score_and_latency(x):
    return {"score": 1 - (x - 0.6) ** 2, "latency": 1 + 4 * x**2}


def test_the_first_metric_is_the_first_one_written():
    client = study("score - 0.1 * latency", shape="concave")
    attach_observations(client, [0.2, 0.8], [0.84, 0.96])
    assert set(client._experiment.lookup_data().df.metric_name) == {"score"}
    run_study(client, score_and_latency, 0.01, 12)
    assert get_curve(client)(0.6) == pytest.approx(1, abs=0.02)
    assert get_optimum(client).x == pytest.approx(0.43, abs=0.04)


def test_a_study_begun_in_format_3_keeps_its_first_metric():
    client = study("score - 0.1 * latency")
    run_study(client, score_and_latency, 0.01, 3)
    for trial in client._experiment.trials.values():
        record_of(trial)["format_version"] = 3
    run_study(client, score_and_latency, 0.01, 5)
    assert get_curve(client)(0.6) == pytest.approx(2.44, abs=0.1)


@pytest.mark.slow
def test_a_timeout_breaks_a_relative_limit(monkeypatch):
    monkeypatch.undo()  # the number of timeouts is a matter of accuracy, so use the usual chains
    client = study("score", ["secs <= 5 * baseline"])
    client.complete_trial(client.attach_baseline({"x": 0.1}), {"score": 0.1, "secs": 1.1})
    asked = run_study(
        client, lambda x: {"score": x, "secs": 1 + x if x <= 0.6 else "3600"}, 0.01, 15
    )
    assert 0.55 < client.get_best_parameterization()[0]["x"] <= 0.6
    assert 0.55 < get_optimum(client).x < 0.605 and sum(each["x"] > 0.6 for each in asked) <= 8


@ignoring_findings
@pytest.mark.parametrize("bad", ["1e6", "nan"])
def test_a_setting_that_only_diverged_is_not_on_the_front(bad):
    def truth(x):
        return {"loss": bad if x > 0.7 else 1 + (x - 0.3) ** 2, "secs": 2 - x}

    client = study("-loss, -secs")
    run_study(client, truth, 0.005, 14)
    assert len(front := front_of(client)) >= 4 and front[-1] <= 0.7


def test_a_parameter_derived_from_a_held_one_leaves_the_model_working():
    derived = [DerivedParameterConfig(*each, "float") for each in (("c", "a + b"), ("d", "2 * b"))]
    client = study("-loss", parameters=[*A_AND_B, *derived], **HOLD_B)
    run_study(client, lambda a, **_: {"loss": (a - 0.3) ** 2}, 0.03, 12)
    best, predicted, *_ = client.get_best_parameterization()
    assert best == pytest.approx({"a": 0.3, "b": 0.5, "c": 0.8, "d": 1}, abs=0.12)
    assert predicted["loss"][0] == pytest.approx(get_curve(client)(best["a"]))
    assert client.predict([best])[0]["loss"][0] == pytest.approx(predicted["loss"][0])


@pytest.mark.parametrize(
    ("objective", "constraints", "truth", "near", "best"),
    [
        ("-y", None, lambda a, b: {"y": (a - 0.3) ** 2 + (b - 0.6) ** 2}, 0.15, 0.3),
        ("score", ["cpu + gpu <= 1"], lambda a, b: shared_budget(a) | {"score": a + b}, 0.03, 0.49),
    ],
)
def test_a_second_sweep_starts_from_the_first_answer(objective, constraints, truth, near, best):
    client = study(objective, constraints, A_AND_B, **HOLD_B)
    run_study(client, truth, 0.01, 14)
    answer = get_optimum(client).x
    client.set_generation_strategy(convex_strategy(goal="optimum", parameter="b"))
    (asked,) = client.get_next_trials(1).values()
    assert asked["a"] == pytest.approx(answer, abs=0.005) == pytest.approx(best, abs=near)


def bowl(a, b):
    return {"y": (a - 0.3) ** 2 + (b - 0.6) ** 2}


@pytest.mark.parametrize("repeats", [True, False])
def test_the_held_values_wait_for_the_earlier_stage(repeats):
    client = make_client(A_AND_B, strategy=after_sobol(6, parameter="a", repeats=repeats))
    asked = client.get_next_trials(6)
    for index, parameters in asked.items():
        with pytest.raises(DataRequiredError, match=f"once trial {index}"):
            client.get_next_trials(1)
        client.complete_trial(index, bowl(**parameters))
    best = min(asked.values(), key=lambda parameters: bowl(**parameters)["y"])
    assert client.get_next_trials(1)[6]["b"] == best["b"]


@pytest.mark.slow
def test_run_trials_waits_between_stages():
    client = with_runner(make_client(A_AND_B, strategy=after_sobol(3, parameter="a")), bowl)
    client.run_trials(5, parallelism=4, initial_seconds_between_polls=0)
    assert statuses(client) == 5 * ["COMPLETED"]


def two_optima(first, second, name="loss"):
    return lambda x: {name: 1 + (x - first) ** 2, "secs": 1 + (x - second) ** 2}


@pytest.mark.slow
def test_neither_a_weight_nor_a_name_changes_the_front():
    fronts = []
    for name, objective in [
        ("loss", "-{}, -secs"),
        ("loss", "-{}, -2 * secs"),
        ("my_baseline", "-{}, -secs"),
    ]:
        client = study(objective.format(name))
        run_study(client, two_optima(0.2, 0.8, name), 0.005, 10)
        fronts.append(front_of(client))
    assert len(fronts[0]) >= 6 and fronts[0] == fronts[1] == fronts[2]


@pytest.mark.parametrize(
    ("optima", "front"), [((0.35, 0.65), [0.25, 0.5, 0.75]), ((0.4, 0.42), [0.5])]
)
def test_the_front_has_every_setting_tried_that_no_other_dominates(random, optima, front):
    client = study("-loss, -secs")
    for x in np.repeat(np.linspace(0, 1, 5), 3).tolist():
        values = {name: random.normal(y, 0.002) for name, y in two_optima(*optima)(x).items()}
        client.complete_trial(client.attach_trial({"x": x}), values)
    assert front_of(client) == front


def test_what_ax_would_misread_is_named():
    with pytest.raises(ValueError, match="Rename that metric"):
        study("-secs", ["loss_vs_baseline <= 0.1"]).get_next_trials(1)
    with pytest.warns(ConvexWarning, match="leave it out of the objective"):
        study("-loss, -2 * secs", ["secs <= 1.2"]).get_next_trials(1)


@pytest.mark.parametrize(
    ("other", "options"),
    [
        (A_AND_B[1], {"parameter": "a", "fixed": {"b": 0.5}}),
        (groups_named("p", "q"), {"group": "g"}),
    ],
)
@pytest.mark.filterwarnings("ignore:A setting is being repeated")
@pytest.mark.slow
def test_a_stopping_strategy_with_nothing_to_judge_goes_on(other, options):
    client = make_client([A_AND_B[0], other], goal="optimum", noise=0.01, **options)
    with_runner(client, lambda a, **_: {"y": (a - 0.3) ** 2})
    stopping = ToleranceStoppingStrategy(0.05, certify=False)
    settings = OrchestratorOptions(
        global_stopping_strategy=stopping, init_seconds_between_polls=0, max_pending_trials=5
    )
    Orchestrator(client._experiment, client._generation_strategy, settings).run_n_trials(40)
    assert 10 <= len(statuses(client)) <= 20


def two_losses_and_two_costs(x):
    return {"loss": (x - 0.2) ** 2, "secs": (x - 0.9) ** 2, "cpu": x, "gpu": x}


def test_the_front_keeps_within_the_whole_of_a_summed_constraint():
    client = study("-loss, -secs", ["cpu + gpu <= 1.2"])
    run_study(client, two_losses_and_two_costs, 0.005, 10)
    assert 0.75 in client.summarize().x.values and 0.5 <= max(front_of(client)) < 0.61


def test_a_sum_that_axs_front_would_misread_is_named():
    with pytest.warns(ConvexWarning, match="first metric alone"):
        study("-loss, -secs", ["cpu + gpu >= 1"]).get_next_trials(1)


@pytest.mark.parametrize("replicates", [1, 2])
def test_learn_curve_records_a_constrained_metric_that_diverged(random, replicates):
    def evaluate(x):
        cpu = np.nan if x > 0.6 else random.normal(1, 0.01)
        return {"score": random.normal(x, 0.01), "cpu": cpu}

    client = study("score", ["cpu <= 5"], replicates=replicates)
    with warnings.catch_warnings(action="ignore", category=ConvexWarning):
        learn_curve(client, evaluate, max_trials=12, progress=False)
        assert 0.45 < get_optimum(client).x <= 0.6


def test_a_front_within_a_limit_relative_to_a_baseline_off_the_curve():
    def truth(a, b):
        return {"loss": (a - 0.2) ** 2 + b, "secs": 1 + (a - 0.8) ** 2, "mem": 1 + a}

    client = study("-loss, -secs", ["mem <= 1.2 * baseline"], A_AND_B, **HOLD_B)
    baseline = client.attach_baseline({"a": 0.3, "b": 0.9})
    with pytest.raises(DataRequiredError, match="Complete trial 0"):
        client.get_next_trials(1)
    client.complete_trial(baseline, truth(0.3, 0.9))
    run_study(client, truth, 0.01, 13)
    front = front_of(client, "a")
    assert len(front) >= 4 and front[0] > 0.1 and 0.48 < front[-1] < 0.57


def test_an_abandoned_result_of_the_baseline_does_not_move_a_relative_limit():
    def truth(a, b):
        return {"score": a + b, "mem": 1 + a}

    client = study("score", ["mem <= 1.1 * baseline"], A_AND_B, **HOLD_B)
    client.complete_trial(client.attach_baseline({"a": 0.3, "b": 0.9}), truth(0.3, 0.9))
    run_study(client, truth, 0.01, 10)
    before, again = get_optimum(client), client.attach_trial({"a": 0.3, "b": 0.9})
    client.attach_data(again, {"score": 1.2, "mem": 2.0})
    client.mark_trial_abandoned(again)
    assert get_optimum(client) == before and 0.38 < before.x < 0.44


@pytest.mark.slow
def test_each_group_has_its_own_best_feasible_setting():
    def truth(x, g):
        return {"score": x, "cost": {"cheap": x, "dear": 2 * x, "hopeless": 2 + x}[g]}

    parameters = [UNIT, groups_named("cheap", "dear", "hopeless")]
    client = study("score", ["cost <= 0.8"], parameters, group="g")
    run_study(client, truth, 0.01, 24, batch=3)
    with pytest.warns(ConvexWarning, match="hopeless"):
        best = get_curves(client).optima()
    assert best.x[:2].tolist() == pytest.approx([0.79, 0.39], abs=0.025)
    assert (best.chance_feasible > 0.5).tolist() == [True, True, False] and best.chance_best[0] == 1
    assert client.get_best_parameterization()[0] == {
        "x": pytest.approx(0.76, abs=0.045),
        "g": "cheap",
    }
    assert error_cards(client, [CurvePlot()]) == []


@pytest.mark.parametrize("way", ["json", "sql"])
@pytest.mark.slow
def test_an_orchestrated_study_that_is_saved_halfway_gives_the_same_front(tmp_path, way):
    def truth(a, b):
        noise = np.random.default_rng(round(1e6 * a)).normal(0, 0.005, 4)
        values = (a - 0.1) ** 2 + b, (a - 0.9) ** 2, a, a / 2
        return dict(zip(["loss", "secs", "cpu", "gpu"], values + noise, strict=True))

    def begun(storage=None):
        objective, limits = "-loss, -secs", ["cpu + gpu <= 1"]
        return study(objective, limits, A_AND_B, storage=storage, repeats=False, **HOLD_B)

    classes = RegistryBundle(
        dict.fromkeys([FunctionMetric, MapMetric, Metric]), {FunctionRunner: None}
    )
    unbroken = with_runner(begun(), truth)
    broken = with_runner(begun(storage := database(tmp_path / "study.db", classes)), truth)
    unbroken.run_trials(14, initial_seconds_between_polls=0)
    broken.run_trials(7, initial_seconds_between_polls=0)
    if way == "sql":
        resumed = Client.load_from_database("study", storage)
        with pytest.warns(ConvexWarning, match="configure_metrics again"):
            get_curve(resumed)
        with_runner(resumed, truth)
    else:
        broken.save_to_json_file(path := tmp_path / "study.json")
        resumed = Client.load_from_json_file(path, database(tmp_path / "other.db", classes))
    resumed.run_trials(7, initial_seconds_between_polls=0)
    front = front_of(resumed, "a")
    assert front == front_of(unbroken, "a") and len(front) >= 6 and 0.55 < front[-1] < 0.68
