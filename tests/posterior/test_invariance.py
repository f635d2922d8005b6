"""A change that should not matter moves no answer, and a small one moves it little."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from support import alarms, even, ignoring_findings, seeds, standard_noise

from ax_convex import SecantSampler, fit_convex, fit_curves

pytestmark = ignoring_findings
OPPOSITE = {"convex": "concave", "valley": "peak", "sigmoid": "sigmoid", "auto": "auto"}
AT = even(21)


def bowl(size, sd=0.02):
    return even(size), (even(size) - 0.6) ** 2 + sd * standard_noise(size)


def assert_alike(curve, estimate, width):
    """Within the chains' error, which is a share of the posterior's own."""
    own = np.ptp(curve.credible_band(AT), axis=0)
    assert np.max(np.abs(curve(AT) - estimate) / own) < 0.1
    assert width.mean() == pytest.approx(own.mean(), rel=0.25)


@settings(max_examples=8)
@given(seeds, strategies.sampled_from(list(OPPOSITE)))
@pytest.mark.slow
def test_units_mirrors_and_the_order_of_rows(seed, shape):
    random = np.random.default_rng(seed)
    x = np.append([0, 1], random.random(22))
    y = random.normal(np.exp(-4 * x), 0.05)
    curve, order = fit_convex(x, y, shape=shape), random.permutation(len(x))
    np.testing.assert_array_equal(fit_convex(x[order], y[order], shape=shape)(AT), curve(AT))

    scale, shift = 10 ** random.uniform(-9, 9), random.normal(0, 100)
    for x_factor, x_shift, y_factor in ((scale, -3, 1), (-1, 0, 1), (1, 0, scale), (1, 0, -1)):
        moved = fit_convex(
            x_factor * (x + x_shift),
            y_factor * (y + shift),
            shape=shape if y_factor > 0 else OPPOSITE[shape],
        )
        at = x_factor * (AT + x_shift)
        width = np.ptp(moved.credible_band(at), axis=0) / abs(y_factor)
        assert_alike(curve, moved(at) / y_factor - shift, width)


@pytest.mark.slow
def test_a_far_value_is_judged_alike_wherever_y_is_zero():
    x, y = bowl(9)
    y[-1] = 30
    curves = {k: fit_convex(x, y + k, shape="convex", goal="optimum") for k in (0, -1, 100)}
    assert np.ptp([curve(1) - k for k, curve in curves.items()]) < 0.1
    assert len({tuple(alarms(curve)) for curve in curves.values()}) == 1


def test_a_forecast_is_the_same_wherever_y_is_zero():
    x = 2.0 ** np.arange(4, 11)
    y = 1 - 0.12 * np.log(x) + 0.005 * standard_noise(7)
    for k in (0, 10, -10):
        found = fit_convex(x, y + k).value(65536)
        assert found.value - k == pytest.approx(fit_convex(x, y)(65536), abs=0.02)
        assert -2 < found.credible[0] - k < -0.33 < found.credible[1] - k < 2


def test_the_goal_does_not_change_the_fit():
    x = 2.0 ** np.arange(4, 11)
    y = 0.2 + 2 / x + 0.02 * standard_noise(7) + 0.02 * (x == x[-1])
    first, second = (
        fit_convex(x, y, shape="convex", goal=goal).value(8192) for goal in ("curve", "optimum")
    )
    assert first == second and first.value == pytest.approx(0.2, abs=0.1)


def test_whole_numbers_that_scatter_less_than_counts_are_not_counts():
    y = np.array([9, 7, 4, 3, 2, 2, 1, 2, 3, 5, 6, 10])
    for k in (0, 0.5, 1e-6 * standard_noise(12)):
        assert 1.2 < fit_convex(np.arange(12), y + k).credible_error < 2.8


@pytest.mark.slow
def test_a_value_that_slides_away_loses_its_weight_by_degrees():
    x, y = bowl(12)
    slide = np.append(np.linspace(0.02, 0.3, 15), np.geomspace(0.4, 1e12, 14))
    curves = [fit_convex(x, np.where(np.arange(12) == 5, value, y)) for value in slide]
    errors = np.array([curve.credible_error for curve in curves])
    assert np.abs(np.diff(np.log(errors))).max() < np.log(4) and errors.max() < 4 * errors[0]
    assert errors[-14:].max() < 2 * errors[0]
    assert np.abs(np.diff([curve(AT) for curve in curves], axis=0)).max() < 0.03
    assert not alarms(curves[0]) and all(map(alarms, curves[-14:]))


def test_one_more_ordinary_point_changes_little():
    x, y = bowl(7)
    y[3] += 2
    before, after = fit_convex(x, y), fit_convex(np.append(x, 0.25), np.append(y, 0.1225))
    assert "odd_value" in alarms(before) and "odd_value" in alarms(after)
    assert np.abs(before(AT) - after(AT)).max() < 0.04
    # On so few rows, the band varies by a third with the chains' path. So take several paths.
    paths = [fit_convex(x, y + 1e-4 * standard_noise(7, seed)) for seed in range(7)]
    errors = [curve.credible_error for curve in paths]
    assert np.median(errors) < 2.5 * after.credible_error
    assert max(errors) < 1  # no band takes in the odd value, which is 2 too high


def test_the_chains_own_noise_is_small():
    x, y = bowl(20, 0.05)
    lengths = [
        np.ptp(fit_convex(x, y + 1e-4 * standard_noise(20, seed)).optimum().x_credible)
        for seed in range(1, 13)
    ]
    assert np.abs(lengths / np.median(lengths) - 1).max() < 0.2


@pytest.mark.slow
def test_precise_data_agree_or_are_said_not_to_have_converged():
    x = even(40)
    y = 1 / (x + 0.1) + 8 * x**2 + 1e-4 * standard_noise(40)
    curves = [fit_convex(x, y + 1e-7 * standard_noise(40, s), noise=1e-4) for s in (1, 2, 3)]
    errors = [curve.credible_error for curve in curves if "not_converged" not in alarms(curve)]
    assert not errors or max(errors) < 2 * min(errors)


@pytest.mark.slow
def test_neither_the_order_of_rows_nor_the_names_of_groups_matter(random):
    x, group = np.tile(even(6), 3), np.repeat([0, 1, 2], 6)
    y = (x - 0.4 - 0.1 * group) ** 2 + 0.03 * standard_noise(18)
    order = random.permutation(18)
    renamed = fit_curves(x[order], y[order], np.array(["z", "a", "m"])[group[order]])
    assert renamed["a"].optimum() == fit_curves(x, y, group)[1].optimum()


def test_a_sampler_and_a_table_have_one_posterior(random):
    sampler, x = SecantSampler(), even(9)
    sampler.tell(x, y := random.normal(x**2, 0.05))
    np.testing.assert_array_equal(sampler.curve()(AT), fit_convex(x, y)(AT))


def test_the_ten_decimals_of_a_save_do_not_change_the_next_trials():
    for seed in (38, 110, 178):  # on these tables, the last digits can send a chain another way
        random = np.random.default_rng(seed)
        x = np.append([0, 1, 0.5, 0.25, 0.75], random.integers(18, 28, 12) / 32)
        y, asked = random.normal(2 * (x - 0.3) ** 2, 0.03), []
        for values in (y, y.round(10)):
            sampler = SecantSampler(goal="crossing", level=0.4, noise=0.03)
            sampler.tell(x, values)
            asked.append(sampler.ask(8).tolist())
        assert asked[0] == asked[1]
