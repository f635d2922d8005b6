"""Blocks: in tables, in a sampler, and as Ax's batch trials."""

import numpy as np
import pandas
import pytest
from ax.api.configs import RangeParameterConfig
from ax.core.arm import Arm
from ax.core.data import Data
from support import (
    alarms,
    groups_named,
    holds,
    ignoring_convergence,
    ignoring_findings,
    make_client,
)

from ax_convex import (
    ConvexWarning,
    SecantSampler,
    fit_convex,
    fit_curves,
    get_curve,
    get_curves,
    get_optimum,
)
from ax_convex.analysis import CurvePlot

PRICE = RangeParameterConfig("x", (2.0, 16.0), "float")
DRIFT, SEM = (1.0, 0.9, 0.95), 0.02


def revenue(x):
    return 3 * x / 8 * np.exp(1 - x / 8)


def names(curve):
    return [found.name for found in curve.findings]


def table(levels, random):
    x, block = np.tile(np.linspace(2, 16, 9), 3), np.repeat(["mon", "tue", "wed"], 9)
    return x, random.normal(np.repeat(levels, 9) * revenue(x), SEM), block


def run_batch(client, settings, truth, random):
    """``truth`` gives each metric's mean from an arm's parameters."""
    experiment = client._experiment
    trial = experiment.new_batch_trial(should_add_status_quo_arm=True)
    trial.add_arms_and_weights([Arm(each) for each in settings])
    trial.mark_running(no_runner_required=True)
    rows = [
        (trial.index, arm.name, name, name, random.normal(mean, SEM), SEM)
        for arm in trial.arms
        for name, mean in truth(**arm.parameters).items()
    ]
    columns = ["trial_index", "arm_name", "metric_name", "metric_signature", "mean", "sem"]
    experiment.attach_data(Data(df=pandas.DataFrame(rows, columns=columns)))
    trial.mark_completed()


def test_drift_costs_little_and_the_curve_is_for_the_average_block():
    lengths = []
    for levels in ((1, 1, 1), DRIFT):
        x, y, block = table(levels, np.random.default_rng(0))
        curve = fit_convex(x, y, SEM, block=block, shape="peak")
        lengths.append(np.ptp(curve.optimum().x_credible))
        assert holds(curve.optimum().x_credible, 8)
        assert curve(8) == pytest.approx(3 * np.mean(levels), abs=0.03)
        assert ("blocks_differ" in names(curve)) == (levels is DRIFT)
    assert lengths[1] < 1.6 * lengths[0]


def test_blocks_that_differ_end_the_certificate_and_refute_no_shape(random):
    x, y, block = table((1.0, 0.7, 1.3), random)
    curve = fit_convex(x, y, block=block, shape="concave", noise=SEM, bounds=(2, 16))
    assert not curve.certified and not curve.shape_violated and curve.error_bound == np.inf
    steady = fit_convex(*table((1, 1, 1), random)[:2], block=block, shape="concave", noise=SEM)
    assert steady.certified and steady.error_bound < 1


def test_the_order_of_the_rows_and_the_way_of_telling_do_not_matter(random, short_chains):
    x, y, block = table(DRIFT, random)
    sampler, order = SecantSampler((2, 16), shape="peak"), random.permutation(len(x))
    for day in ("mon", "tue", "wed"):
        sampler.tell(x[block == day], y[block == day], block=day)
    shuffled = fit_convex(x[order], y[order], block=block[order], shape="peak")
    assert sampler.curve()(x) == pytest.approx(shuffled(x), abs=0.02)
    assert "blocks_differ" in names(sampler.curve())


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"block": ["a", "b"]}, "x and block must have the same length"),
        ({"block": ["a", None, "b"]}, r"block\[1\] is None"),
        ({"block": "abc", "noise": 0}, "Exact values cannot differ by block"),
    ],
)
def test_a_bad_block_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        fit_convex([1, 2, 3], [3, 1, 2], **given)


@pytest.mark.parametrize("noise", ["binary", "counts"])
def test_answers_and_counts_have_blocks(noise, random):
    x, block = np.tile(np.linspace(0, 1, 8), 2), np.repeat([0, 1], 8)
    mean = (0.2 + 0.3 * x) * np.where(block, 1.4, 0.6)
    draw = random.binomial(400, mean) if noise == "binary" else random.poisson(400 * mean)
    curve = fit_convex(x, draw / 400, replicates=400, block=block, noise=noise, shape="auto")
    assert "blocks_differ" in names(curve) and curve(0.5) == pytest.approx(0.35, abs=0.03)


@pytest.mark.slow
def test_groups_share_their_blocks(random):
    """Group b was measured only on the low day."""
    x, day = np.tile(np.linspace(2, 16, 9), 3), np.repeat([1.1, 0.9, 0.9], 9)
    y, group = random.normal(day * revenue(x), SEM), np.repeat(list("aab"), 9)
    curves = fit_curves(x, y, group, block=day, shape="peak")
    assert curves["b"](8) == pytest.approx(3, abs=0.08)


@pytest.mark.slow
@ignoring_findings
def test_drift_with_no_blocks_is_named():
    named = 0
    for seed in range(5):
        random, sampler = np.random.default_rng(seed), SecantSampler((0, 4), goal="optimum")
        for ask in range(15):
            x = sampler.ask(2)
            sampler.tell(x, random.normal(10 + 3 * (x - 2) ** 2, 0.3) * (1.5 if ask >= 6 else 1))
        found = [each for each in sampler.curve().findings if each.name == "dependent_errors"]
        named += any("drift" in each.message and "`block`" in each.message for each in found)
    assert named >= 4


def test_a_step_in_a_table_is_named_as_drift(random):
    x = random.random(40)
    with pytest.warns(ConvexWarning, match="drift: those after the first (19|20|21)"):
        fit_convex(x, random.normal(x**2 + 0.2 * (np.arange(40) >= 20), 0.03))


def test_each_batch_trial_is_a_block(random):
    client = make_client([PRICE], "y", goal="optimum")
    client._experiment.status_quo = Arm({"x": 5.0}, "status_quo")
    for level in DRIFT:
        arms = [{"x": x} for x in (np.linspace(2, 15, 8) + random.random(8)).tolist()]
        run_batch(client, arms, lambda x, level=level: {"y": level * revenue(x)}, random)
    best, curve = get_optimum(client), get_curve(client)
    assert holds(best.x_credible, 8) and np.ptp(best.x_credible) < 3 and not alarms(curve)
    (card,) = client.compute_analyses([CurvePlot()], display=False)
    assert {"Block 3, ± SEM", "Status quo"} <= {trace.name for trace in card.get_figure().data}


def test_a_status_quo_off_the_curve_ties_batches_and_sets_a_relative_limit(random):
    """The batches share no setting, and the later ones are higher, as a steeper curve would be."""
    client = make_client([PRICE], "y", constraints=["load <= 1.1 * baseline"], goal="optimum")
    client._experiment.status_quo = Arm({"x": None}, "status_quo")
    for start, level in ((2, 0.0), (7, 0.5), (12, 1.0)):

        def truth(x, level=level):
            gain, load = (0.5, 1.5) if x is None else (0.1 * x, 1.3 + 0.05 * x)
            return {"y": gain + level, "load": load + level}

        run_batch(client, [{"x": start + 0.5 * step} for step in range(9)], truth, random)
    curve, best = get_curve(client), get_optimum(client)
    assert curve(16) - curve(2) == pytest.approx(1.4, abs=0.25)
    assert holds(best.x_credible, 8) and 6 < best.x < 8.3  # where the load is 1.1 times 2.0


@pytest.mark.slow
@ignoring_convergence  # the blocks' scales and the groups' heights are confounded
def test_groups_in_batches_share_a_status_quo(random):
    client = make_client([PRICE, groups_named("a", "b")], "y", group="g", shape="peak")
    client._experiment.status_quo = Arm({"x": None, "g": None}, "status_quo")
    for label, level in (("a", 0.5), ("b", -0.5)):

        def truth(x, g, level=level):
            return {"y": level + (2.0 if x is None else revenue(x))}

        run_batch(client, [{"x": float(x), "g": label} for x in range(2, 17, 2)], truth, random)
    curves = get_curves(client)
    assert [curves[label](8) for label in "ab"] == pytest.approx([3, 3], abs=0.2)
