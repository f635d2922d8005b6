"""A run with no usable value makes its setting infeasible, as far as that depends on x."""

import numpy as np
import pytest
from ax.api.configs import RangeParameterConfig
from support import alarms, even, ignoring_findings, make_client, standard_noise

from ax_convex import SecantSampler, fit_convex, get_curve, get_optimum, learn_curve

pytestmark = ignoring_findings
BATCH = RangeParameterConfig("b", (1, 1024), "int", scaling="log")


def throughput(b, random):
    return 1100 * b / (b + 45) * random.normal(1, 0.01)


@pytest.mark.parametrize(
    "how",
    ["mark", *(pytest.param(how, marks=pytest.mark.slow) for how in ("raise", "nan", "penalty"))],
)
def test_a_batch_that_runs_out_of_memory_is_not_recommended(how, random):
    client = make_client([BATCH], "y", goal="optimum")

    def evaluate(b):
        if b > 243 and how == "raise":
            raise MemoryError
        return throughput(b, random) if b <= 243 else np.nan if how == "nan" else -1e10

    if how != "mark":
        learn_curve(client, evaluate, max_trials=20)
    for _ in range(20 * (how == "mark")):
        ((index, asked),) = client.get_next_trials(1).items()
        if asked["b"] > 243:
            client.mark_trial_failed(index)
        else:
            client.complete_trial(index, {"y": evaluate(asked["b"])})
    best, curve = get_optimum(client), get_curve(client)
    assert 180 <= best.x <= 243 and best.chance_feasible > 0.9
    assert client.get_best_parameterization()[0]["b"] <= 243
    assert curve.failure_chance(700) > 0.8 and curve.failure_chance([10, 100]).max() < 0.15
    assert "far_worse" in [found.name for found in curve.findings]


def test_cancelled_runs_count_and_a_curve_does_not_change_afterwards(random):
    sampler = SecantSampler(goal="optimum")
    sampler.tell(even(8) / 2, random.normal(-even(8) / 2, 0.01))
    before = sampler.curve()
    for _ in range(14):
        (x,) = sampler.ask(1)
        sampler.cancel(x) if x > 0.6 else sampler.tell(x, random.normal(-x, 0.01))
    assert 0.5 <= sampler.curve().optimum().x <= 0.6 and sampler.curve().failure_chance(1) > 0.8
    assert before.failure_chance(1) == 0


@pytest.mark.parametrize("value", [np.nan, 1e10])
def test_failures_at_random_move_no_answer(value):
    x = np.repeat(even(20), 2)
    y, failed = (x - 0.4) ** 2 + 0.02 * standard_noise(40), np.arange(40) % 5 == 2
    without = fit_convex(x[~failed], y[~failed], goal="optimum")
    curve = fit_convex(x, np.where(failed, value, y), goal="optimum")
    assert curve.optimum() == without.optimum() and alarms(curve) == ["far_worse"]
    assert curve.failure_chance(even(5)) == pytest.approx(0.2, abs=0.1)


def test_a_chance_that_grows_by_degrees_is_followed(random):
    x = even(400)
    y = np.where(random.random(400) < 0.8 * x**3, np.nan, random.normal(-x, 0.02))
    curve = fit_convex(x, y, goal="optimum")
    at = np.array([0.1, 0.5, 0.9])
    assert curve.failure_chance(at) == pytest.approx(0.8 * at**3, abs=0.12)
    assert 0.5 < curve.optimum().x < 0.8  # x (1 - p) is greatest at 0.68


def test_a_failing_stretch_in_the_middle_is_avoided(random):
    x = even(41)
    y = np.where(abs(x - 0.5) < 0.08, np.nan, random.normal((x - 0.52) ** 2, 0.003))
    assert 0.575 <= fit_convex(x, y, goal="optimum").optimum().x < 0.65


def test_a_cliff_that_is_closed_in_on_is_sharp(random):
    sampler = SecantSampler((1, 1024), convex_in="log_x", shape="auto")
    worked = np.array([1, 6, 13, 32, 95, 181, 237, 237, 238, 240, 243])
    sampler.tell(worked, random.normal(-worked / (worked + 45), 0.01))
    sampler.tell(failed := [244, 251, 265, 294, 294, 386, 664, 1024], [np.nan] * len(failed))
    curve = sampler.curve()
    assert curve.failure_chance(235) < 0.1 and 225 < curve.optimum().x <= 244
