"""The strategy through the real ``Client``."""

import numpy as np
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.adapter.registry import Generators
from ax.analysis.plotly.cross_validation import CrossValidationPlot
from ax.analysis.plotly.surface.slice import SlicePlot
from ax.api.configs import ChoiceParameterConfig, DerivedParameterConfig, RangeParameterConfig
from ax.exceptions.core import UnsupportedError, UserInputError
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials
from support import (
    GRID,
    POLICIES,
    UNIT,
    assert_covers,
    decay,
    drive,
    error_cards,
    make_client,
    next_x,
    noisy,
    run_trials,
)

from ax_convex import (
    ConvexNode,
    SecantSampler,
    attach_observations,
    fit_convex,
    get_curve,
)
from ax_convex.integration.registry import ConvexGenerators

pytestmark = pytest.mark.usefixtures("short_chains")


def bowl(x):
    return 4 * (x - 0.3) ** 2


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("batch", [1, 6])
def test_the_node_asks_and_estimates_as_the_sampler_does(policy, batch):
    client, sampler = (
        make_client(noise=0.02, policy=policy),
        SecantSampler(noise=0.02, policy=policy),
    )
    asked = run_trials(client, noisy(decay, 0.02), 36, batch)
    assert asked == drive(sampler, noisy(decay, 0.02), 36, batch).tolist()
    np.testing.assert_allclose(get_curve(client)(GRID), sampler.curve()(GRID), atol=1e-9)
    assert get_curve(client._experiment).error_bound == pytest.approx(
        sampler.curve().error_bound, abs=1e-8
    )


def test_predict_reflects_every_observation_at_once():
    client = make_client(noise=0.1)
    with pytest.raises(UnsupportedError):
        client.predict([{"x": 0.5}])
    run_trials(client, noisy(decay, 0.1), 1)
    assert client.predict([{"x": 0.0}])[0]["y"][1] == pytest.approx(0.1, rel=0.3)
    run_trials(client, noisy(decay, 0.1), 20)
    before = client.predict([{"x": 0.0}])[0]["y"]
    client.complete_trial(client.attach_trial({"x": 0.0}), {"y": before[0] + 0.3})
    mean, sem = client.predict([{"x": 0.0}])[0]["y"]
    assert mean > before[0] + 0.02
    assert (mean, sem) == pytest.approx((get_curve(client)(0), get_curve(client).sem(0)))


@pytest.mark.parametrize(
    ("objective", "shape", "sign", "best"),
    [("-y", "convex", 1, 0.3), ("y", "concave", -1, 0.3), ("y", "convex", 1, 1.0)],
)
@pytest.mark.slow
def test_best_parameterization(objective, shape, sign, best):
    client = make_client(objective=objective, noise=0.02, shape=shape)
    run_trials(client, noisy(lambda x: sign * bowl(x), 0.02), 30, batch=3)
    parameters, prediction, _, _ = client.get_best_parameterization()
    assert parameters["x"] == pytest.approx(best, abs=0.07)
    assert prediction["y"][0] == pytest.approx(get_curve(client)(parameters["x"]))


@pytest.mark.parametrize("sem", [None, 0.05])
@pytest.mark.slow
def test_axs_analyses_work_beside_fixed_derived_and_tracked_things(random, sem):
    others = [
        ChoiceParameterConfig("kind", ["a"], "str"),
        DerivedParameterConfig("twice", "2 * x", "float"),
    ]
    client = make_client([UNIT, *others])
    client.configure_tracking_metrics(["cost"])  # sorts before the objective
    for _ in range(6):
        for index, parameters in client.get_next_trials(4).items():
            assert parameters == {"x": parameters["x"], "kind": "a", "twice": 2 * parameters["x"]}
            y = random.normal(decay(parameters["x"]), 0.05)
            client.complete_trial(
                index, {"y": y if sem is None else (y, sem), "cost": 100 + random.random()}
            )
    client.mark_trial_failed(next(iter(client.get_next_trials(2))))
    assert get_curve(client)(0.5) == pytest.approx(decay(0.5), abs=0.1)
    assert error_cards(client) == []
    assert error_cards(client, [SlicePlot("x", "y"), CrossValidationPlot(["y"])]) == []


@pytest.mark.parametrize("trials", [0, 1, 2, 3])
def test_default_analyses_on_a_young_experiment(trials):
    client = make_client(noise=0.1)
    run_trials(client, noisy(decay, 0.1), trials)
    assert error_cards(client) == []
    if trials:
        assert client.get_best_parameterization()[0]["x"] in (0, 0.5, 1)


def test_cross_validation_leaves_the_arm_out():
    client, x = make_client(noise=0), np.linspace(0, 1, 5)
    attach_observations(client, x, x**2)
    results = cross_validate(client._generation_strategy.adapter)
    predicted = {
        result.observed.features.parameters["x"]: result.predicted.means[0] for result in results
    }
    assert len(results) == 5 and predicted[0.5] == pytest.approx((0.25**2 + 0.75**2) / 2)


def test_with_a_baseline():
    client = make_client(noise=0.05)
    client.complete_trial(client.attach_baseline({"x": 0.2}), {"y": float(decay(0.2))})
    run_trials(client, noisy(decay, 0.05), 9, batch=3)
    assert error_cards(client) == []


def test_before_and_after_axs_own_nodes():
    def leave(trials, to):
        return {"transition_criteria": [MinTrials(trials, to)]}

    nodes = [
        GenerationNode("Sobol", [GeneratorSpec(Generators.SOBOL)], **leave(4, "Convex")),
        ConvexNode(noise=0.02, **leave(8, "GP")),
        GenerationNode("GP", [GeneratorSpec(Generators.BOTORCH_MODULAR)], **leave(1, "Last")),
        ConvexNode(name="Last", noise=0.02),
    ]
    client = make_client(strategy=GenerationStrategy(nodes=nodes))
    x = run_trials(client, bowl, 15)
    assert (
        client.summarize().generation_node.tolist()
        == ["Sobol"] * 4 + ["Convex"] * 8 + ["GP"] + ["Last"] * 2
    )
    whole = fit_convex(x, bowl(np.array(x)), noise=0.02)
    assert client.predict([{"x": 0.4}])[0]["y"][0] == pytest.approx(whole(0.4))
    assert_covers(get_curve(client), bowl)


def test_the_generator_works_in_a_plain_node():
    spec = GeneratorSpec(ConvexGenerators.CONVEX, {"options": {"noise": 0.05}})
    plain = make_client(strategy=GenerationStrategy(nodes=[GenerationNode("Plain", [spec])]))
    assert run_trials(plain, decay, 8, batch=2) == run_trials(
        make_client(noise=0.05), decay, 8, batch=2
    )


def test_fixed_parameters_are_honoured():
    client = make_client()
    assert client.get_next_trials(1, fixed_parameters={"x": 0.3}) == {0: {"x": 0.3}}
    with pytest.raises(UserInputError, match="allowed value"):
        client.get_next_trials(1, fixed_parameters={"x": 3.0})


@pytest.mark.parametrize(
    ("parameters", "objective", "constraints", "message"),
    [
        ([UNIT, RangeParameterConfig("z", (0, 1), "float")], "y", None, "2 tunable"),
        ([ChoiceParameterConfig("x", [1, 2, 3], "int", is_ordered=False)], "y", None, "unordered"),
        (
            [ChoiceParameterConfig("x", ["a", "b", "c"], "str", is_ordered=True)],
            "y",
            None,
            "not numeric",
        ),
        ([UNIT], "y, z, w", None, "3 objectives"),
    ],
)
def test_what_is_unsupported_is_refused_before_any_trial(
    tmp_path, parameters, objective, constraints, message
):
    client = make_client(parameters)
    client.configure_optimization(objective, constraints)
    with pytest.raises(UnsupportedError, match=f"{message}.*supports (exactly one|up to two)"):
        next_x(client)
    assert not client._experiment.trials
    client.save_to_json_file(tmp_path / "still_saves.json")
