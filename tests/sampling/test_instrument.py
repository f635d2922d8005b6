"""``SecantSampler`` with a real instrument: failures, readings of x, listed values and costs."""

import numpy as np
import pytest
from support import alarms, assert_covers, count_of, decay, drive, noisy

from ax_convex import ConvexWarning, SecantSampler

pytestmark = pytest.mark.usefixtures("short_chains")


@pytest.mark.parametrize("settings", [{}, {"values": np.arange(21) / 20}, {"noise": 0}])
@pytest.mark.parametrize(("failing", "batch"), [(0, 1), (0.5, 1), (1, 5)])
def test_a_failing_x_is_left_for_a_neighbour(failing, settings, batch):
    sampler, asked = SecantSampler(**settings), []
    measure = noisy(decay, 0 if "noise" in settings else 0.05)
    with pytest.warns(ConvexWarning, match=f"x = {failing} gave no usable") as caught:
        for _ in range(100 // batch):
            asked.append(x := sampler.ask(batch))
            sampler.cancel(x[x == failing])
            if len(worked := x[x != failing]):
                sampler.tell(worked, measure(worked))
    distance = np.abs(np.array(asked) - failing)
    assert count_of(caught) == 1 and np.any(distance == 0, axis=1).sum() <= 4
    assert distance[distance > 0].min() < 0.051


def test_a_mended_x_is_tried_again():
    sampler = SecantSampler(noise=0.05)
    for _ in range(3):
        sampler.cancel(sampler.ask())
    with pytest.warns(ConvexWarning, match="steps around"):
        asked = drive(sampler, noisy(decay, 0.05), 50)
    assert 0 not in asked[:40] and 0 in asked[40:] and sampler.curve().error_bound < 1


@pytest.mark.parametrize("noise", [None, 0.02, 0])
def test_single_precision_is_absorbed(noise):
    sampler, measure = SecantSampler((0.1, 0.3), noise=noise), noisy(abs, 0.02 * (noise != 0))
    for _ in range(50):
        x = sampler.ask(4).astype(np.float32)
        sampler.tell(x, measure(x.astype(float)))
    assert len(sampler._pending.x) == 0 and sampler.curve().certified
    assert sampler.curve().error_bound < 0.2


def test_a_real_offset_clears_its_ask_and_says_what_it_costs():
    sampler, measure, asked = SecantSampler(noise=0.05), noisy(decay, 0.05), []
    for _ in range(60):
        asked.append(x := sampler.ask()[0])
        sampler.tell(read := x + (1e-4 if x < 1 else -1e-4), measure(read))
    with pytest.warns(ConvexWarning, match="x told differ"):
        curve = sampler.curve()
    assert len(sampler._pending.x) == 0 and len(set(asked)) > 6 and asked.count(0) < 20
    assert alarms(curve) == ["x_offset"] and curve.credible_error < 0.15


def test_a_reading_just_past_an_end_is_kept_but_not_certified():
    sampler = SecantSampler(noise=0.05)
    with pytest.warns(ConvexWarning, match="recorded at 1"):
        sampler.tell(sampler.ask(3) + 1e-4, [1, 0, 0.1])
    with pytest.warns(ConvexWarning, match="x told differ"):
        assert not sampler.curve().certified


def test_listed_values_are_the_only_ones_asked_for():
    sampler = SecantSampler(values=[64, 16, 32, 128], noise=0.01)
    assert set(drive(sampler, noisy(lambda x: 16 / x, 0.01), 20)) == {16, 32, 64, 128}
    assert_covers(sampler.curve(), lambda x: 16 / x, np.array([16, 32, 64, 128]))
    for bad in ({"values": [1]}, {"values": [1, np.nan]}, {"values": [1, 2], "bounds": (1, 2)}):
        with pytest.raises(ValueError, match="values"):
            SecantSampler(**bad)


@pytest.mark.parametrize("goal", [{}, {"goal": "optimum"}])
def test_with_no_repeats_every_x_is_new_until_there_are_none(goal):
    sampler = SecantSampler(repeats=False, **goal)
    assert len(set(drive(sampler, noisy(decay, 0.05), 40, batch=8))) == 40
    assert sampler.curve().credible_error < 0.5
    listed = SecantSampler(values=range(7), repeats=False, **goal)
    assert sorted(listed.ask(10)) == list(range(7)) and len(listed.ask()) == 0


@pytest.mark.parametrize("goal", [{}, {"goal": "optimum"}, {"estimator": "minimax"}])
def test_a_told_cost_moves_the_trials_to_where_they_are_cheap(goal):
    spent = []
    for cost in (lambda x: None, lambda x: x**2):
        sampler, measure, asked = SecantSampler((1, 30), **goal), noisy(np.zeros_like, 0.1), []
        for _ in range(10):
            sampler.tell(x := sampler.ask(5), measure(x), cost=cost(x))
            asked += x.tolist()
        spent.append(np.sum(np.square(asked)))
    # The least bound needs the widest gap narrowed, whatever it costs.
    assert spent[1] < (0.9 if "estimator" in goal else 0.6) * spent[0]


@pytest.mark.parametrize("cost", [None, -1, np.inf, np.nan, "dear", [1, 2]])
def test_an_unusable_cost_gets_a_warning_and_the_result_is_kept(cost):
    sampler = SecantSampler(noise=0)
    sampler.tell(0, 1, cost=2)
    with pytest.warns(ConvexWarning, match="cost at x = 1 .* result is kept"):
        sampler.tell(1, 5, cost=cost)
    assert sampler.curve()(1) == 5 and sampler.ask()[0] == 0.5
