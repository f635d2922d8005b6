"""The curve is the mean result, also when runs spike, collapse or give nothing."""

import numpy as np
import pytest
from scipy.special import expit
from support import alarms, even, holds, ignoring_findings, make_client, standard_noise

from ax_convex import ConvexWarning, SecantSampler, fit_convex, fit_curves, get_optimum
from ax_convex.analysis import plot_curve, plot_diagnostics

pytestmark = ignoring_findings
RANDOMS = range(6)
X = np.repeat(even(20), 3)


def bowl(x):
    return 1 + 4 * (x - 0.4) ** 2


def spiking(x, seed, chance=0.1):
    """The mean is 1.4 times the bowl."""
    random = np.random.default_rng(seed)
    spikes = random.permutation(len(x)) < chance * len(x)
    return bowl(x) * random.normal(1, 0.02, len(x)) * np.where(spikes, 5, 1)


def message(curve, name):
    return next(found.message for found in curve.findings if found.name == name)


@pytest.mark.parametrize(("shape", "sign"), [("convex", 1), ("peak", -1), ("auto", 1)])
def test_spikes_count_in_the_mean(shape, sign):
    curves = [fit_convex(X, sign * spiking(X, seed), shape=shape) for seed in RANDOMS]
    assert sum(holds(curve.value(0.4).credible, sign * 1.4) for curve in curves) >= 5
    assert np.median([sign * curve(0.4) for curve in curves]) == pytest.approx(1.4, abs=0.15)
    assert all("rare_results" in alarms(curve) and not curve.certified for curve in curves)


@pytest.mark.filterwarnings("error::ax_convex.ConvexWarning")
def test_the_finding_says_how_many_and_where_and_what_they_add():
    x = even(40)
    y = np.where(np.isin(np.arange(40), [13, 26, 30, 39]), 9, bowl(x)) + 0.02 * standard_noise(40)
    with pytest.warns(
        ConvexWarning, match=r"4 of the 40 .* from x = 0.333333 to 1: .* add \+0\.\d"
    ):
        curve = fit_convex(x, y)
    for figure in (plot_curve(curve), plot_diagnostics(curve)):
        (marked,) = [trace for trace in figure.data if str(trace.name).startswith("Rare")]
        assert list(marked.x) == x[[13, 26, 30, 39]].tolist()


def test_the_typical_result_leaves_them_out_and_names_them():
    curve = fit_convex(X, spiking(X, 0), summary="typical")
    assert curve.value(0.4).credible == pytest.approx((1, 1), abs=0.03)
    assert alarms(curve) == ["odd_value"] and "and 1 more" in message(curve, "odd_value")
    assert not curve.certified
    with pytest.raises(ValueError, match="summary must be one of 'mean', 'typical'"):
        fit_convex(X, X, summary="median")


def test_one_odd_value_is_a_slip_and_two_of_a_kind_are_not():
    x = even(30)
    y = bowl(x) + 0.03 * standard_noise(30)
    one, two = (fit_convex(x, y + 6 * np.isin(np.arange(30), rows)) for rows in ([9], [9, 20]))
    assert alarms(one) == ["odd_value"] and one(0.4) == pytest.approx(1, abs=0.04)
    assert alarms(two) == ["rare_results"] and 1.15 < two(0.4) < 1.8


def test_a_slip_among_spikes_is_still_left_out():
    y = spiking(X, 1)
    y[y.argmin()] *= 1000
    curve = fit_convex(X, y)
    assert {"rare_results", "odd_value"} <= set(alarms(curve)) and 1.1 < curve(0.4) < 1.9


def test_a_prediction_interval_takes_in_the_spikes():
    low, high = fit_convex(X, spiking(X, 0)).prediction_interval(0.4)
    assert 0.9 < low < 1 and 4.5 < high < 5.6


@pytest.mark.slow
def test_skewed_noise_does_not_bias_the_mean_and_is_not_certified():
    x = even(2000)
    tables = [bowl(x) * np.random.default_rng(seed).lognormal(-0.5, 1, 2000) for seed in range(8)]
    curves = [fit_convex(x, y) for y in tables]
    assert sum(holds(curve.value(0.4).credible, 1) for curve in curves) >= 5
    # One estimate has a standard error of 0.05, and the median result is 0.61.
    assert np.mean([curve(0.4) for curve in curves]) == pytest.approx(1, abs=0.07)
    assert not any(curve.certified for curve in curves)


@pytest.mark.parametrize("options", [{}, {"y_range": (0, None)}])
@pytest.mark.slow
def test_revenue_counts_the_visits_with_no_sale(options):
    x, found = np.linspace(5, 100, 120), []
    for seed in range(3):
        sold = np.random.default_rng(seed).random(120) < 0.9 * expit((40 - x) / 8)
        found.append(fit_convex(x, x * sold, shape="peak", **options).optimum())
    assert sum(holds(best.value_credible, 21.0) for best in found) >= 2
    assert np.mean([best.value for best in found]) == pytest.approx(21, abs=3)


def test_repeated_zeros_are_results_and_no_copies():
    """No sale is made in one visit of six at first, and in five at last."""
    x, zeros = np.repeat(even(5), 6), (np.arange(6) <= np.arange(5)[:, None]).ravel()
    curve = fit_convex(x, np.where(zeros, 0, 2 + x + 0.1 * standard_noise(30)), shape="auto")
    assert alarms(curve) == ["rare_results"]
    assert holds(curve.value(0).credible, 2 * 5 / 6) and holds(curve.value(1).credible, 3 / 6)


@pytest.mark.slow
def test_three_results_that_agree_get_a_warning():
    x = np.repeat(even(10), 3)
    for seed in range(4):
        curve = fit_convex(x, bowl(x) + np.isclose(x, 5 / 9) + 0.05 * standard_noise(30, seed))
        assert {"lack_of_fit", "rare_results"} & set(alarms(curve))


def test_a_setting_that_was_twice_far_slower_is_not_the_best():
    x = 2 ** np.array([8, 8, 11, 12, 12, 12, 14, 15, 16, 17, 20, 21])
    y = [144, 202, 36, 25, 25, 25, 24, 32, 25, 24, 40, 48]
    assert fit_convex(x, y, shape="auto", convex_in="log_x").optimum().x_credible[0] > 256


@pytest.mark.parametrize("given", ["sem", "weights", "known_points", "noise"])
@pytest.mark.slow
def test_spikes_count_beside_other_options(given):
    options = {
        "sem": 0.03,
        "weights": 1 / bowl(X) ** 2,
        "known_points": {0: 1.4 * 1.64},
        "noise": 0.05,
    }
    curves = [fit_convex(X, spiking(X, seed), **{given: options[given]}) for seed in range(3)]
    assert sum(holds(curve.value(0.4).credible, 1.4) for curve in curves) >= 2
    assert all(curve(0.4) > 1.1 for curve in curves)
    if given == "known_points":
        assert curves[0].draws([0, 1e-6]) == pytest.approx(1.4 * 1.64, abs=1e-3)


@pytest.mark.slow
def test_spikes_are_not_put_down_to_sems_that_are_all_far_too_small():
    for seed in range(3):
        y = spiking(X, seed)
        told, untold = (fit_convex(X, y, sem).value(0.4).credible for sem in (0.03, None))
        assert np.ptp(told) < 1.4 * np.ptp(untold)


def test_sems_still_count_where_the_results_lie_exactly_on_a_curve():
    x = even(30)
    curve = fit_convex(x, bowl(x), sem=0.02)
    assert curve.sem(0.5) > 0.4 * 0.02 / np.sqrt(30) and not alarms(curve)


@pytest.mark.slow
def test_a_spike_inside_a_mean_counts_although_it_widens_the_sem():
    x, held = even(30), 0
    for seed in range(4):
        runs = spiking(np.tile(x, 4), seed, chance=0.05).reshape(4, 30)
        curve = fit_convex(x, runs.mean(axis=0), runs.std(axis=0, ddof=1) / 2)
        held += holds(curve.value(0.4).credible, 1.2)
    assert held >= 3


@pytest.mark.slow
def test_a_group_with_no_spike_of_its_own_learns_of_them():
    x, group = np.tile(even(12), 4), np.repeat(list("abcd"), 12)
    y = bowl(x) * np.where(np.isin(range(48), [2, 8, 17, 21, 29]), 5, 1) + 0.03 * standard_noise(48)
    assert fit_curves(x, y, group)["d"].value(0.4).credible[1] > 1.4


def test_every_draw_has_the_shape_of_the_mean():
    x, random = even(60), np.random.default_rng(0)
    y = random.normal(np.where(random.random(60) < 0.4 * x**2, 3, 1 - x), 0.02)
    assert np.diff(fit_convex(x, y).draws(even(101)), 2).min() > -1e-8


def collapsing(x, random):
    return random.normal(2.3 if random.random() < 0.3 * x * x else 0.6 - 0.26 * x, 0.01)


@pytest.mark.slow
def test_a_study_keeps_away_from_a_setting_that_collapses():
    """The mean is least at 0.24, where it is 0.57. At 1, the best typical run, it is 0.93."""
    means = []
    for seed in range(8):
        client, random = make_client(goal="optimum"), np.random.default_rng(seed)
        for _ in range(40):
            ((index, asked),) = client.get_next_trials(1).items()
            client.complete_trial(index, {"y": collapsing(asked["x"], random)})
        x = get_optimum(client).x
        means.append(0.6 - 0.26 * x + 0.3 * x * x * (1.7 + 0.26 * x))
    assert np.median(means) < 0.65 and np.sum(np.array(means) > 0.8) <= 1


def test_a_constraint_is_on_the_mean_too():
    client = make_client(goal="optimum", constraints=["seconds <= 2.2"])
    for x, seconds in zip(X, spiking(X, 0), strict=True):
        client.complete_trial(client.attach_trial({"x": x}), {"y": -x, "seconds": seconds})
    assert get_optimum(client).x < 0.8  # the mean passes the limit at 0.78, and the typical at 0.95


@pytest.mark.slow
def test_a_sampler_keeps_every_row_of_a_long_study():
    sampler, x = SecantSampler(), np.tile(even(10), 800)
    for part in np.array_split(np.arange(len(x)), 4):
        sampler.tell(x[part], spiking(x, 0)[part])
    assert sampler.curve().value(0.4).credible == pytest.approx((1.4, 1.4), abs=0.06)
