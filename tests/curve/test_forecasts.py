"""Past the bounds."""

import numpy as np
import pytest
from support import holds, noisy

from ax_convex import ConvexWarning, fit_convex
from ax_convex.analysis import plot_curve

SIZES = np.repeat(16 * 2.0 ** np.arange(8), 5)
AHEAD = 2048 * np.array([2, 4, 10])


def error_rate(size):
    return 0.1 + 0.4 * (size / 16) ** -0.4


@pytest.fixture(scope="module")
def accuracy():
    y = 1 - noisy(error_rate, 0.01)(SIZES)
    return fit_convex(SIZES, y, shape="concave", monotone="increasing", y_range=(0, 1))


@pytest.mark.parametrize("seed", range(3))
def test_a_learning_curve_is_forecast_with_a_width_to_plan_by(seed):
    curve = fit_convex(SIZES, noisy(error_rate, 0.01, seed)(SIZES))
    (lower, upper), truth = curve.credible_band(AHEAD), error_rate(AHEAD)
    assert curve(AHEAD) == pytest.approx(truth, abs=0.025)
    assert np.all((lower > 0) & (lower < truth) & (truth < upper) & (upper - lower < 0.2))


def test_what_was_stated_holds_there_too(accuracy):
    x = np.linspace(1000, 1e5, 100)
    draws, (lower, upper) = accuracy.draws(x, 200), accuracy.credible_band(x)
    assert np.diff(draws).min() > -1e-12 and np.diff(draws, 2).max() < 1e-9 and draws.max() <= 1
    assert np.diff(lower).min() > -1e-12 and upper.max() <= 1 and accuracy.sem(1e5) < 0.05


def test_asking_far_away_changes_nothing_within(accuracy):
    within = [20.0, 500.0, 2048.0]
    np.testing.assert_array_equal(accuracy([*within, 1e9])[:3], accuracy(within))
    np.testing.assert_array_equal(
        accuracy.draws([*within, 1e9], 9)[:, :3], accuracy.draws(within, 9)
    )


def test_the_size_that_reaches_a_level(accuracy):
    level = 1 - error_rate(6000)
    with pytest.warns(ConvexWarning, match="beyond=True"):
        assert accuracy.crossing(level) == ()
    (found,) = accuracy.crossing(level, beyond=True)
    assert holds(found.x_credible, 6000) and accuracy(found.x) == pytest.approx(level)
    assert accuracy.crossing(0.9, beyond=True)[0].x_credible[1] == np.inf


def test_a_forecast_looks_different(accuracy):
    figure = plot_curve(accuracy, forecast_to=20_000)
    (forecast,) = [trace for trace in figure.data if trace.name == "Forecast"]
    assert forecast.line.dash == "dash" and (forecast.x[0], forecast.x[-1]) == (2048, 20_000)
    assert "forecast" in figure.layout.title.text and figure.layout.xaxis.type == "log"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sizes", [7, 8])
def test_a_last_size_that_is_high_by_chance_does_not_turn_a_learning_curve_up(sizes, seed):
    x = np.repeat(16 * 2 ** (np.arange(sizes) / 2), 5)
    y = 0.05 + np.exp(-x / 32) + np.random.default_rng(seed).normal(0, 0.02, len(x))
    y[-5:] += y[-10:-5].mean() - y[-5:].mean() + 0.005
    assert -1e-9 < fit_convex(x, y)(1500.0) < 0.15


@pytest.mark.parametrize("exponent", [-0.5, -0.2, 1, 2])
def test_a_power_of_sizes_that_double_goes_on_as_that_power(exponent):
    x = np.repeat(2.0 ** np.arange(3, 11), 3)
    y = x**exponent * np.random.default_rng(0).normal(1, 0.01, len(x))
    assert fit_convex(x, y)(4096.0) == pytest.approx(4096.0**exponent, rel=0.1)


def test_a_plain_turn_is_kept():
    x = np.repeat(16 * 2.0 ** np.arange(6), 5)
    curve = fit_convex(x, noisy(lambda size: 16 / size + size / 2000, 0.01)(x))
    assert curve(512.0) == pytest.approx(0.287, abs=0.015) and curve(1000.0) > 0.4


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
def test_a_power_law_goes_on_and_a_decay_that_has_ended_does_not():
    x = np.linspace(1, 30, 30)
    power, decay = (
        fit_convex(x, noisy(f, 0.002)(x)) for f in (lambda x: x**-0.5, lambda x: np.exp(-x))
    )
    assert power(240.0) == pytest.approx(240**-0.5, abs=0.03)
    assert decay(240.0) == pytest.approx(0, abs=0.01)


def test_a_fall_with_each_doubling_levels_off_above_a_stated_limit():
    x = np.repeat(16 * 2 ** (np.arange(8) / 2), 5)
    y = noisy(lambda size: 0.55 - 0.1 * np.log2(size / 16), 0.03)(x)
    curve = fit_convex(x, y, y_range=(0, None))
    assert 0 < curve(1e4) < curve(1500.0) < curve(x[-1])
