"""Tables on which a fit can easily go wrong, each with its right answer."""

import numpy as np
import pytest
from scipy import stats
from support import alarms, even, holds, ignoring_findings, standard_noise

from ax_convex import ConvexWarning, SecantSampler, fit_convex, fit_curves
from ax_convex.benchmark.cases.curves import curve_named
from ax_convex.benchmark.harness.studies import random_for

SEEDS = range(10)


@ignoring_findings
@pytest.mark.slow
def test_the_band_holds_however_small_the_noise():
    x, at, held = even(20), even(201), 0
    for seed in SEEDS:
        curve = fit_convex(x, (x - 0.6) ** 2 + 4.5e-7 * standard_noise(20, seed), noise=4.5e-7)
        lower, upper = curve.credible_band(at)
        held += np.all((lower <= (at - 0.6) ** 2) & ((at - 0.6) ** 2 <= upper))
    assert held >= 8


def test_trials_that_crowd_around_an_optimum_do_not_make_the_rest_seem_noisy(random):
    x = np.append(np.linspace(0, 1, 7), np.linspace(0.48, 0.52, 20))
    curve = fit_convex(x, random.normal(4 * (x - 0.5) ** 2, 0.01), shape="auto")
    low, high = curve.prediction_interval(0.0)
    assert low < 1 < high and high - low < 0.5


@pytest.mark.slow
def test_the_forecast_of_a_decay_does_not_turn_round():
    x = np.arange(1, 13)
    curves = [fit_convex(x, 0.2 + np.exp(-x / 10) + 0.002 * standard_noise(12, s)) for s in SEEDS]
    assert all(curve(48) < curve(12) for curve in curves)
    assert sum(holds(curve.value(48).credible, 0.208) for curve in curves) >= 9


@pytest.mark.slow
def test_the_forecast_of_an_s_curve_keeps_to_its_plateau():
    x = np.arange(0, 17, 2)
    tables = [700 / (1 + np.exp(-(x - 8) / 1.5)) + 15 * standard_noise(9, s) for s in SEEDS]
    found = [fit_convex(x, y, shape="sigmoid").value(60) for y in tables]
    assert np.median([each.value for each in found]) == pytest.approx(700, abs=25)
    assert sum(holds(each.credible, 700) for each in found) >= 9


@ignoring_findings
@pytest.mark.slow
def test_a_peak_close_to_the_control_is_found():
    x = np.append(0, 100 / 2.0 ** np.arange(10))
    tables = [(1 + 0.9 * x) / (1 + (x / 1.5) ** 1.3) + 0.03 * standard_noise(11, s) for s in SEEDS]
    assert (
        sum(holds(fit_convex(x, y, shape="peak").optimum().x_credible, 0.94) for y in tables) >= 8
    )


def test_a_small_rise_is_seen_on_a_curve_that_spans_three_decades():
    """It falls from 2.5 to 1 over the first three rows, and then rises to 1,000."""
    truth = 1000 ** curve_named("random-1")(even(40))
    y = truth * random_for("Three decades, steep", 1).normal(1, 0.1, 40)
    lower, upper = fit_convex(even(40), y).credible_band(0.0)
    assert lower < truth[0] < upper < 2 * truth[0]


@ignoring_findings
@pytest.mark.slow
def test_a_peak_that_rests_on_three_neighbours_is_no_noise():
    x = even(35)
    peak = 0.38 * np.exp(-(((x - 0.5) / 0.02) ** 2) / 2)
    found = [fit_convex(x, peak + 0.007 * standard_noise(35, s), shape="peak") for s in SEEDS]
    right = [abs(curve(0.5) - 0.38) < 0.04 for curve in found]
    assert sum(holds(curve.value(0.5).credible, 0.38) for curve in found) >= 9
    assert all(ok or alarms(curve) for ok, curve in zip(right, found, strict=True))
    assert sum(right) >= 9


@ignoring_findings
@pytest.mark.slow
def test_such_a_peak_is_usually_found_among_many_rows_with_no_shape_stated():
    x = even(61)
    peak = 0.38 * np.exp(-(((x - 0.5) / 0.011) ** 2) / 2)
    found = [fit_convex(x, peak + 0.007 * standard_noise(61, s), shape="auto") for s in SEEDS]
    assert sum(abs(curve(0.5) - 0.38) < 0.04 for curve in found) >= 7


@ignoring_findings
@pytest.mark.slow
def test_a_spike_that_rests_on_one_row_is_no_peak():
    x, right = even(25), 0
    for seed in SEEDS:
        y = (x - 0.4) ** 2 + 0.01 * standard_noise(25, seed) + 0.3 * (np.arange(25) == 15)
        curve = fit_convex(x, y, shape="auto")
        right += abs(curve(x[15]) - (x[15] - 0.4) ** 2) < 0.03 and "odd_value" in alarms(curve)
    assert right >= 9


def test_a_new_result_is_like_the_tables_own():
    x = even(12)
    y = (x - 0.6) ** 2 + 0.02 * standard_noise(12)
    means = fit_convex(x, y, noise=0.1, replicates=25)
    for curve in (means, fit_convex(x, y, 0.02)):
        assert curve.prediction_interval(0.5) == pytest.approx((-0.03, 0.06), abs=0.025)
    assert np.ptp(means.prediction_interval(0.5, replicates=1)) == pytest.approx(0.4, abs=0.04)
    shares = fit_convex(x, np.round(40 * (0.3 + y)) / 40, noise="binary", replicates=40)
    assert shares.prediction_interval(0.5) == pytest.approx((0.17, 0.49), abs=0.06)


def test_the_wrong_shape_is_named_on_seven_rows():
    x, y = [1, 18, 36, 72, 108, 144, 216], [64.9, 995.9, 1652.4, 1853.2, 1828.9, 1775, 1702.2]
    with pytest.warns(ConvexWarning, match="shape='concave'"):
        curve = fit_convex(x, y)
    assert "lack_of_fit" in alarms(curve) and not curve.certified
    assert curve.shape_chances["convex"] < 0.05 < curve.shape_chances["concave"]


@ignoring_findings
@pytest.mark.parametrize("x", [even(24), np.repeat(even(9), 3)], ids=["single", "triplicate"])
@pytest.mark.slow
def test_a_second_dip_is_a_lack_of_fit_and_no_noise(x):
    two_dips = 0.35 * np.cos(4 * np.pi * x) - 0.2 * x
    tables = [two_dips + 0.05 * standard_noise(len(x), seed) for seed in range(12)]
    # At a rate of nine in ten, there are fewer once in 200 times.
    assert sum("lack_of_fit" in alarms(fit_convex(x, y)) for y in tables) >= 8


def test_ties_at_a_limit_are_clipped_readings_and_no_copies():
    x = np.repeat(np.geomspace(0.01, 100, 9), 3)
    for seed in range(5):
        y = np.clip(100 / (1 + x**-1.5) + 4 * standard_noise(27, seed), 0, 100)
        curve = fit_convex(x, y, shape="sigmoid", convex_in="log_x", y_range=(0, 100))
        assert not alarms(curve) and curve(100) > 97


def test_draws_are_conditioned_on_a_limit_and_do_not_pile_up_on_it():
    x = even(12)
    y = 2 * np.maximum(0.5 - x, 0) ** 2 + 0.02 * standard_noise(12)
    draws = fit_convex(x, y, y_range=(0, None)).draws([0.8])
    assert np.mean(draws == 0) < 0.01 and 0.004 < draws.mean() < 0.02


def test_the_bands_width_follows_the_standard_error():
    x = np.append(even(11), np.full(19, 0.5))
    curve = fit_convex(x, (x - 0.6) ** 2 + 0.022 * standard_noise(30))
    in_sems = np.ptp(curve.credible_band(even(11)), axis=0) / curve.sem(even(11))
    assert in_sems.min() > 4.5 and in_sems.max() < 8


@pytest.mark.slow
def test_the_optimum_of_a_refuted_shape_comes_with_a_warning(random):
    sampler = SecantSampler()
    with pytest.warns(ConvexWarning):
        for _ in range(35):
            sampler.tell(x := sampler.ask(1), random.normal(np.cos(4 * np.pi * x) + 0.3 * x, 0.05))
        curve = sampler.curve()
    with pytest.warns(ConvexWarning, match="may mean nothing"):
        curve.optimum()


@pytest.mark.slow
def test_a_groups_crossing_keeps_near_its_own_doses():
    x, group = np.concatenate([400 * even(6), 800 * even(6), 100 * even(6)]), np.repeat(range(3), 6)
    odds = (x / np.array([250, 400, 40])[group]) ** np.array([2.5, 1, 3])[group]
    y = np.random.default_rng(1).binomial(140, odds / (1 + odds)) / 140
    curves = fit_curves(x, y, group, shape="sigmoid", noise="binary", replicates=140)
    assert curves[0].crossing(0.5)[0].x_credible == pytest.approx((242, 290), abs=20)


@pytest.mark.slow
def test_groups_of_counts_are_fitted_as_counts():
    x, group = np.tile(np.arange(10), 3), np.repeat(list("abc"), 10)
    y = np.random.default_rng(0).poisson(np.repeat([20, 30, 40], 10) * np.exp(-x / 2) + 0.2)
    curve = fit_curves(x, y, group)["b"]
    assert "counted_values" in [found.name for found in curve.findings]
    assert curve.draws([9]).min() >= 0 and curve.value(9).credible[1] < 3


@ignoring_findings
@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize("shape", ["convex", "peak", "sigmoid", "auto"])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (even(6), 1e90 * standard_noise(6)),
        (even(6), 1e-90 * standard_noise(6)),
        (even(6), 1e12 + standard_noise(6)),
        (np.geomspace(1e-100, 1e100, 8), standard_noise(8)),
        (np.array([0, 1e-15, 2e-15, 0.5, 1]), standard_noise(5)),
        (even(8), 10.0 ** np.arange(0, 80, 10)),
        (even(400), np.where(np.arange(400) % 2, 1e30, standard_noise(400))),
        (even(9), np.zeros(9)),
    ],
)
def test_extreme_tables_get_a_finite_fit(x, y, shape):
    curve = fit_convex(x, y, shape=shape)
    assert np.isfinite([curve(x), *curve.credible_band(x), *curve.prediction_interval(x)]).all()


@ignoring_findings
def test_a_prediction_interval_has_the_heavy_tails_of_the_noise(random):
    x = even(140)
    curve = fit_convex(x, x + 0.02 * random.standard_t(2, 140), shape="auto", delta=0.02)
    tails = stats.t(2, 0.5, 0.02).cdf(curve.prediction_interval(0.5))
    assert 0.005 < 1 - np.ptp(tails) < 0.035  # a Gaussian that fits the bulk would miss 10%
