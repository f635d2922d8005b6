"""Whatever a user does through the ``Client``, and in whatever order, nothing is lost or stale.

Set STATE_EXAMPLES for a longer run, and pass `-m slow` to pytest.
"""

import json
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.storage.sqa_store.load import load_experiment
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from hypothesis.stateful import run_state_machine_as_test as run_machine
from support import database, groups_named, make_client, statuses

from ax_convex import ConvexWarning, attach_observations, convex_strategy, get_curve, get_curves
from ax_convex.analysis import ConvexHealthcheck
from ax_convex.curve.curve import draws_of
from ax_convex.curve.regret import Regret

OPTIONS = st.sampled_from(
    [
        {"goal": "optimum", "known_points": {0: 9}},
        {"goal": "optimum"},
        {"goal": "optimum", "shape": "valley", "metrics": {"size": {"noise": 0.1}}},
        {"noise": 1.0, "known_points": {0: 9}},
        {"noise": 1.0, "replicates": 4},
        {"goal": "crossing", "level": 4.0, "repeats": False},
    ]
)
BOUNDS = st.sampled_from([(0.0, 10.0), (8.0, 10.0), (0.0, 5.0), (1.0, 10.0)])
WHICH = st.integers(0, 100)


def snapshot(client, path):
    client.save_to_json_file(path)
    return json.loads(path.read_text())


def trials_of(client):
    """Each trial's status, setting and values, as far as storage keeps them."""
    experiment = client._experiment
    table = experiment.lookup_data().full_df
    values = sorted(zip(table.trial_index, table.metric_name, table["mean"].round(8), strict=True))
    return statuses(client), [trial.arm.parameters for trial in experiment.trials.values()], values


def loss_at(curve, x):
    """What a fresh fit expects. The best arm has the least."""
    regret, at = Regret.of(draws_of(curve)), np.array([x], dtype=float)
    return regret.expected(regret.at(at), at, regret.outcomes.worst.mean()).item()


class Study(RuleBasedStateMachine):
    group = None

    def __init__(self):
        super().__init__()
        self.folder, self.random = Path(tempfile.mkdtemp()), np.random.default_rng(0)
        self.file, self.db = self.folder / "study.json", self.folder / "study.db"

    def teardown(self):
        shutil.rmtree(self.folder)

    @initialize(options=OPTIONS, owns=st.booleans(), pending=st.integers(1, 3), bounds=BOUNDS)
    def start(self, options, owns, pending, bounds):
        self.options, self.owns, self.storage = options, True, database(self.db)
        parameters = [RangeParameterConfig("x", (0.0, 10.0), "float")]
        parameters += [groups_named("a", "b")] if self.group else []
        self.client = make_client(parameters, storage=self.storage, group=self.group, **options)
        # The luckiest result is not at the best x, and only one lies in the narrowest bounds.
        self.client.configure_tracking_metrics(["size"])
        x = [0.5, 2.0, 3.0, 4.0, 4.0, 6.0, 10.0]
        y, labels = [6.0, 1.2, 0.1, -0.4, 2.4, 9.3, 49.0], list("abaabab") if self.group else None
        attach_observations(self.client, x, y, group=labels)
        for index, at in enumerate(x):
            self.client.attach_data(index, {"size": self.measure(at)["size"]})
        self.ask(pending)
        self.client.get_best_parameterization()
        self.change_bounds(bounds)
        if not owns:
            self.watch()

    def measure(self, x):
        return {"y": self.random.normal((x - 3) ** 2, 0.3), "size": self.random.normal(x, 0.1)}

    def at(self, x):
        return {"x": x}

    def curve(self, client):
        return get_curve(client)

    def with_status(self, status):
        return [index for index, name in enumerate(statuses(self.client)) if name == status]

    def pick(self, status, which):
        indices = self.with_status(status)
        index = indices[which % len(indices)]
        return index, self.client._experiment.trials[index].arm.parameters["x"]

    @property
    def parameter(self):
        return self.client._experiment.search_space["x"]

    @property
    def ours(self):
        return self.options is not None

    @property
    def sound(self):
        """Whether our strategy is in force, with options that suit the bounds."""
        return self.ours and ("known_points" not in self.options or self.parameter.lower == 0)

    def observed(self):
        trials = self.client._experiment.trials
        x = {trials[index].arm.parameters["x"] for index in self.with_status("COMPLETED")}
        return sorted(at for at in x if self.parameter.validate(at))

    @precondition(lambda self: self.ours)
    @rule(count=st.integers(1, 3))
    def ask(self, count):
        if not self.sound:
            with pytest.raises(ValueError, match="known_points"):
                self.client.get_next_trials(count)
            return
        asked = self.client.get_next_trials(count)
        assert len(asked) == count and all(self.parameter.validate(p["x"]) for p in asked.values())

    @precondition(lambda self: self.with_status("RUNNING"))
    @rule(which=WHICH, how=st.sampled_from(["complete", "complete", "fail", "abandon", "stop"]))
    def finish(self, which, how):
        index, x = self.pick("RUNNING", which)
        if how == "complete":
            self.client.complete_trial(index, self.measure(x))
        elif how == "fail":
            self.client.mark_trial_failed(index)
        elif how == "abandon":
            self.client.mark_trial_abandoned(index)
        else:
            self.client.attach_data(index, self.measure(x), progression=1)
            self.client.mark_trial_early_stopped(index)

    @rule(share=st.sampled_from([0.1, 0.3, 0.75]))
    def attach(self, share):
        x = self.parameter.lower + share * (self.parameter.upper - self.parameter.lower)
        self.client.complete_trial(self.client.attach_trial(self.at(x)), self.measure(x))

    @rule(which=WHICH)
    def correct(self, which):
        index, x = self.pick("COMPLETED", which)
        self.client.attach_data(index, self.measure(x))

    @rule(bounds=BOUNDS)
    def change_bounds(self, bounds):
        self.parameter.update_range(*bounds)
        self.client.set_experiment(self.client._experiment)

    @precondition(lambda self: self.sound and not self.constrained and not self.group)
    @rule()
    def constrain(self):
        self.client.configure_optimization("-y", ["size >= 3.5"])

    @property
    def constrained(self):
        return bool(self.client._experiment.optimization_config.outcome_constraints)

    @rule(options=OPTIONS)
    def change_strategy(self, options):
        self.options = options
        self.client.set_generation_strategy(convex_strategy(group=self.group, **options))

    @precondition(lambda self: self.ours)
    @rule()
    def hand_over_to_ax(self):
        self.options = None
        self.client.configure_generation_strategy(method="random_search")

    @rule()
    def reload_from_json(self):
        self.client.save_to_json_file(self.file)
        self.client = Client.load_from_json_file(self.file)
        self.disown()

    @precondition(lambda self: self.owns)
    @rule()
    def reload_from_sql(self):
        loaded = Client.load_from_database("study", self.storage)
        self.assert_same(loaded)
        self.client = loaded

    @precondition(lambda self: self.owns and self.ours)
    @rule()
    def watch(self):
        """Go on with a client that has the live experiment, but no storage."""
        self.disown()
        self.client = Client()
        self.client.set_experiment(load_experiment("study"))
        self.client.set_generation_strategy(convex_strategy(group=self.group, **self.options))

    def disown(self):
        if self.owns:
            self.owns, self.left = False, self.db.read_bytes()

    @precondition(lambda self: self.sound and len(self.observed()) > 1)
    @rule()
    def predict_and_analyse(self):
        before, x = snapshot(self.client, self.file), self.observed()[0]
        assert self.client.predict([self.at(x)])[0]["y"][0] == pytest.approx(
            self.curve(self.client)(x)
        )
        self.client.compute_analyses([ConvexHealthcheck()], display=False)
        assert snapshot(self.client, self.file) == before

    def assert_same(self, loaded):
        assert trials_of(loaded) == trials_of(self.client)
        if self.ours:
            nodes = [each._generation_strategy.current_node for each in (loaded, self.client)]
            assert nodes[0]._options == nodes[1]._options
        if self.sound and (x := self.observed()):
            assert self.curve(loaded)(x) == pytest.approx(self.curve(self.client)(x), abs=1e-5)

    @invariant()
    def a_save_loads_whole_and_the_best_is_fresh(self):
        before = snapshot(self.client, self.file)
        self.assert_same(Client.load_from_json_file(self.file))
        if tried := self.observed():
            self.check_best(self.client.get_best_parameterization()[0], tried)
        assert snapshot(self.client, self.file) == before

    def check_best(self, arm, tried):
        assert self.parameter.validate(best := arm["x"])
        if not self.sound:
            assert best == self.client.get_best_parameterization(False)[0]["x"]
        elif self.constrained:
            assert best > 3.3
        elif self.options.get("goal") == "optimum":
            self.check_optimum(arm, tried)

    def check_optimum(self, arm, tried):
        curve = get_curve(self.client)
        assert loss_at(curve, arm["x"]) == pytest.approx(min(loss_at(curve, x) for x in tried))

    @invariant()
    def a_database_of_others_is_untouched(self):
        assert self.owns or self.db.read_bytes() == self.left


class GroupedStudy(Study):
    group = "g"

    @property
    def labels(self):
        return self.client._experiment.search_space["g"].values

    def at(self, x):
        return {"x": x, "g": self.labels[-1]}

    def curve(self, client):
        return get_curves(client)[self.labels[-1]]

    def check_optimum(self, arm, tried):
        curves, trials = get_curves(self.client), self.client._experiment.trials
        arms = [trials[index].arm.parameters for index in self.with_status("COMPLETED")]
        least = min(loss_at(curves[each["g"]], each["x"]) for each in arms if each["x"] in tried)
        assert loss_at(curves[arm["g"]], arm["x"]) == pytest.approx(least)

    @rule()
    def add_group(self):
        self.client._experiment.search_space["g"].add_values([f"new {len(self.labels)}"])
        self.client.set_experiment(self.client._experiment)

    @precondition(lambda self: self.sound)
    @rule(which=WHICH)
    def ask_for_a_group(self, which):
        label = self.labels[which % len(self.labels)]
        (asked,) = self.client.get_next_trials(1, {"g": label}).values()
        assert asked["g"] == label and self.parameter.validate(asked["x"])


@pytest.mark.parametrize(("machine", "usual"), [(Study, 7), (GroupedStudy, 3)])
@pytest.mark.slow
def test_nothing_is_lost_or_stale(short_chains, machine, usual):
    examples = int(os.environ.get("STATE_EXAMPLES", usual))
    with warnings.catch_warnings(action="ignore", category=ConvexWarning):
        run_machine(
            machine,
            settings=settings(
                max_examples=examples, stateful_step_count=8, phases=[Phase.generate]
            ),
        )
