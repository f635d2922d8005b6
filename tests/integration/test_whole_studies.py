"""Whole studies drawn at random, and checked against a simple model of each.

A study draws its objective, constraint, parameters and first stage, and then takes random steps. A
twin takes the same steps under other metric names and units, and is never saved. The two must ask
for the same trials, and give the same answers.

For a longer run, set STUDIES to a count, and pass `-m slow` to pytest.
"""

import os
from contextlib import suppress

import numpy as np
import pytest
from ax.api.client import Client
from ax.api.configs import DerivedParameterConfig
from ax.exceptions.core import DataRequiredError
from support import after_sobol, database, groups_named, ignoring_findings, make_client, unit_ranges

from ax_convex import (
    ToleranceStoppingStrategy,
    attach_observations,
    convex_strategy,
    get_curve,
    get_optimum,
    learn_curve,
)

# The twin's loss is four times as large, so that its weights differ.
OBJECTIVES = {
    "one": ("-{loss}", "-{loss}"),
    "sum": ("-{loss} - 0.5 * {delay}", "-0.5 * {loss} - {delay}"),
    "two": ("-{loss}, -{delay}", "-{loss}, -2 * {delay}"),
}
CONSTRAINTS = {
    "none": [],
    "plain": ["{cpu} <= 1.6"],
    "summed": ["{cpu} + {gpu} <= 2.2"],
    "relative": ["{cpu} <= 1.25 * baseline"],
    "loose": ["{cpu} <= 5 * baseline"],
}
NAMES = {"loss": "loss", "delay": "delay", "cpu": "cpu", "gpu": "gpu"}
OTHER_NAMES = {"loss": "error_vs_baseline", "delay": "wait", "cpu": "ram", "gpu": "disk"}
EDGE, CLIFF, SD, SLACK = 0.6, 0.7, 0.005, 0.04  # the greatest feasible a, and that which runs
BASELINE_A = 0.28


class Design:
    """What is drawn once for a study."""

    def __init__(self, random):
        def one_of(*choices):
            return choices[random.integers(len(choices))]

        self.objective, self.constraint = one_of(*OBJECTIVES), one_of("none", *CONSTRAINTS)
        self.held, self.grouped = random.random(2) < [0.6, 0.2]
        self.derived = self.held and random.random() < 0.4
        self.sobol = one_of(0, 0, 4)
        self.infers_b = self.held and self.sobol and self.objective != "two" and one_of(False, True)
        self.baseline_b = one_of(0.5, 0.9)
        self.best_a = one_of(0.3, 0.85)
        self.fault = one_of(None, None, 1e6, np.nan)
        self.faulty = "loss" if self.constraint == "none" else one_of("loss", "cpu")
        if self.constraint == "loose":
            self.fault, self.faulty = 3600.0, "cpu"

    def truth(self, parameters):
        a, b, dearer = parameters["a"], parameters.get("b", 0.5), parameters.get("g") == "q"
        loss = 1 + (a - self.best_a) ** 2 + 0.3 * (b - 0.6) ** 2 + 0.1 * dearer
        values = {"loss": loss, "delay": 3 + (a - 0.95) ** 2, "cpu": 1 + a, "gpu": a}
        return values | {self.faulty: self.fault} if self.fails(a) else values

    def fails(self, a):
        return self.fault is not None and a > CLIFF

    def allows(self, a):
        return not self.fails(a) and (self.constraint in ("none", "loose") or a < EDGE + SLACK)


class Run:
    """One client, with what was really evaluated for it."""

    def __init__(self, design, twin, storage=None):
        self.design, self.storage = design, storage
        self.names, self.scale = (OTHER_NAMES, 4) if twin else (NAMES, 1)
        self.evaluated = {}
        parameters = unit_ranges("a", "b")[: 1 + design.held]
        parameters += [DerivedParameterConfig("c", "a + b", "float")] * int(design.derived)
        parameters += [groups_named("p", "q")] * int(design.grouped)
        options = {"parameter": "a", "group": "g" if design.grouped else None}
        if design.held and not design.infers_b:
            options["fixed"] = {"b": 0.5}
        self.client = make_client(
            parameters,
            OBJECTIVES[design.objective][twin].format(**self.names),
            after_sobol(design.sobol, **options) if design.sobol else None,
            storage,
            [text.format(**self.names) for text in CONSTRAINTS[design.constraint]],
            goal="optimum",
            **options,
        )
        self.metrics = set(self.client._experiment.metrics)
        if design.constraint in ("relative", "loose"):
            self.client.attach_baseline(self.at(BASELINE_A, design.baseline_b))

    def at(self, a, b, group="p"):
        every = {"a": a, "b": b, "c": a + b, "g": group}
        return {name: every[name] for name in self.client._experiment.search_space.parameters}

    @property
    def trials(self):
        return self.client._experiment.trials

    @property
    def running(self):
        return sorted(self.client._experiment.running_trial_indices)

    def measure(self, index, parameters):
        noise = np.random.default_rng(index).normal(0, SD, len(NAMES))
        values = {}
        for (metric, y), error in zip(self.design.truth(parameters).items(), noise, strict=True):
            y = y if y == self.design.fault else round(y + error, 9)
            if (name := self.names[metric]) in self.metrics:
                values[name] = y * (self.scale if metric == "loss" else 1)
        self.evaluated[index] = parameters, values
        return values

    def ask(self, count):
        """A study may wait, but only while some trial is running."""
        try:
            return self.client.get_next_trials(count)
        except DataRequiredError:
            assert self.running
            return {}

    def complete(self):
        for index in self.running:
            self.client.complete_trial(
                index, self.measure(index, self.trials[index].arm.parameters)
            )

    def fail(self):
        if self.running and self.running[-1] > self.design.sobol:
            self.client.mark_trial_failed(self.running[-1])

    def learn(self):
        def evaluate(a, group="p"):
            return self.measure(max(self.trials), self.at(a, 0.5, group))

        self.complete()
        if not self.design.infers_b:
            with suppress(RuntimeError):  # both trials diverged
                learn_curve(self.client, evaluate, max_trials=2, progress=False)

    def attach(self):
        self.complete()
        if self.design.infers_b or self.design.grouped:
            return
        index, parameters = len(self.trials), self.at(0.45, 0.5)
        values = dict(self.measure(index, parameters))
        attach_observations(self.client, [0.45], [values.pop(self.names["loss"])])
        if values:
            self.client.attach_data(index, values)

    def reload(self, way, path):
        if way == "sql" and self.storage:
            self.client = Client.load_from_database("study", self.storage)
        else:
            self.client.save_to_json_file(path)
            self.client, self.storage = Client.load_from_json_file(path), None

    def answers(self):
        """The best arm, or those on the front."""
        if self.design.objective == "two":
            return [
                found[0]
                for found in sorted(self.client.get_pareto_frontier(), key=lambda found: found[2])
            ]
        return [self.client.get_best_parameterization()[0]]

    def predictions(self, arms, metric):
        return np.array([each[self.names[metric]][0] for each in self.client.predict(arms)])


def check_records(run):
    """Every completed trial was run at its recorded values, under its own metric names."""
    table = run.client._experiment.lookup_data().df
    for index, rows in table.groupby("trial_index"):
        parameters, values = run.evaluated[index]
        assert run.trials[index].arm.parameters == pytest.approx(parameters), "a false trial"
        recorded = dict(zip(rows.metric_name, rows["mean"], strict=True))
        assert recorded == pytest.approx(values, nan_ok=True), "values under the wrong names"


def check_answers(run):
    design, arms = run.design, run.answers()
    assert arms, "an empty front"
    assert all(design.allows(arm["a"]) for arm in arms), "an infeasible or diverged answer"
    losses = run.predictions(arms, "loss") / run.scale
    assert losses == pytest.approx([design.truth(arm)["loss"] for arm in arms], abs=0.05)
    if design.objective == "two":
        check_front(run, arms)
    elif not design.grouped:
        assert design.allows(get_optimum(run.client).x - SLACK), "an infeasible optimum"
        assert get_curve(run.client)(arms[0]["a"]) / run.scale == pytest.approx(losses[0])


def check_front(run, front):
    """It has each plainly feasible arm that no other dominates, and none that is dominated."""
    completed = [trial.arm.parameters for trial in run.trials.values() if trial.status.is_completed]
    on_the_curve = [arm for arm in completed if arm.get("b") == front[0].get("b")]
    arms = [arm for arm in on_the_curve if run.design.allows(arm["a"] + 2 * SLACK)]
    own, others = (
        np.column_stack([run.predictions(part, metric) for metric in ("loss", "delay")])
        for part in (front, arms)
    )
    assert not (np.vstack([own, others])[:, None] < own - 1e-9).all(axis=2).any(), "dominated"
    assert (own[:, None] <= others + 1e-9).all(axis=2).any(axis=0).all(), "missing from the front"


def are_tied(run, first, second):
    """Whether each arm of either answer has one in the other that is as good, within half an SD.

    The last digits of y can send the chains another way, and so decide a near tie.
    """
    metrics = ["loss"] if run.design.objective == "one" else ["loss", "delay"]
    weights = {"one": [[1]], "sum": [[1], [0.5]], "two": np.eye(2)}[run.design.objective]
    own, others = (
        np.column_stack([run.predictions(arms, metric) for metric in metrics]) @ weights
        for arms in (first, second)
    )
    gaps = own[:, None] - others
    return max(gaps.max(axis=2).min(axis=0).max(), (-gaps).max(axis=2).min(axis=1).max()) < SD / 2


def check_second_sweep(run):
    answer = get_optimum(run.client).x
    run.client.set_generation_strategy(convex_strategy(goal="optimum", parameter="b"))
    (asked,) = run.client.get_next_trials(1).values()
    assert asked["a"] == pytest.approx(answer, abs=0.02), "held away from the answer"


@ignoring_findings
@pytest.mark.parametrize("seed", range(int(os.environ.get("STUDIES", 10))))
@pytest.mark.slow
@pytest.mark.usefixtures("short_chains")
def test_a_random_study(tmp_path, seed):
    design = Design(random := np.random.default_rng(seed))
    print(vars(design))
    run, twin = Run(design, False, database(tmp_path / "study.db")), Run(design, True)
    stopping = ToleranceStoppingStrategy(1e-9, certify=False)
    assert not stopping.should_stop_optimization(run.client._experiment)[0]

    while len(run.evaluated) < design.sobol + (16 if design.grouped else 11):
        step = random.choice(["ask"] * 4 + ["complete"] * 3 + ["fail", "learn", "attach", "reload"])
        if step == "reload":
            run.reload(random.choice(["json", "sql"]), tmp_path / "study.json")
        elif step == "ask" and len(run.running) < 6:
            count = int(random.integers(1, 4))
            assert run.ask(count) == twin.ask(count), "the twins ask for other trials"
        elif step != "ask":
            getattr(run, step)(), getattr(twin, step)()
    run.complete(), twin.complete()

    check_records(run)
    check_answers(run)
    before = run.answers()
    run.reload(random.choice(["json", "sql"]), tmp_path / "study.json")
    assert are_tied(run, run.answers(), before), "a save changed the answer"
    assert twin.answers() == before, "names or units changed the answer"
    if design.held and not design.grouped and design.objective != "two":
        check_second_sweep(run)
