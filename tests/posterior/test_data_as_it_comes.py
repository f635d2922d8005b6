"""Means with SEMs, rounded values, counts and decades each get a band that holds."""

import numpy as np
import pandas
import pytest
from support import GRID, alarms, decay, holds, ignoring_findings, make_client

from ax_convex import ConvexWarning, SecantSampler, fit_convex, learn_curve
from ax_convex.curve.curve import certificate_of

X = np.linspace(0, 1, 40)
RUNS = 10


def names(curve):
    return [found.name for found in curve.findings]


def band_holds(curve, truth):
    x = np.linspace(*curve.bounds, 200)
    lower, upper = curve.credible_band(x)
    return bool(np.all((lower <= truth(x)) & (truth(x) <= upper)))


def means(random):
    y = random.normal(decay(x := np.linspace(0, 1, 15)), 0.1, (3, 15))
    return fit_convex(x, y.mean(0), y.std(0, ddof=1) / 3**0.5), decay, 0.25


def rounded(random):
    return fit_convex(X, random.normal(decay(X), 0.02).round(1)), decay, 0.15


def counts(random):
    x = np.repeat(np.arange(8), 6)
    return fit_convex(x, random.poisson(3 * np.exp(-x / 2))), lambda x: 3 * np.exp(-x / 2), 2.6


def scattered_counts(random):
    x = np.repeat(np.arange(8), 10)
    y = random.poisson(random.gamma(1, 20 * np.exp(-x / 2)))
    return fit_convex(x, y, noise="counts"), lambda x: 20 * np.exp(-x / 2), 30


def decades(random):
    def truth(x):
        return 1000 * np.exp(-9.2 * x)

    curve = fit_convex(X, truth(X) * random.normal(1, 0.1, 40))
    assert np.ptp(curve.credible_band(1)) < 0.5
    return curve, truth, 350


def gap(random):
    x = np.append(np.linspace(0, 0.15, 12), np.linspace(0.85, 1, 12))
    return fit_convex(x, random.normal(abs(x - 0.37), 0.03)), lambda x: abs(x - 0.37), 0.5


@ignoring_findings
@pytest.mark.parametrize("table", [means, rounded, counts, scattered_counts, decades, gap])
@pytest.mark.slow
def test_the_band_holds_and_is_not_wide(random, table):
    runs = [table(random) for _ in range(RUNS)]
    # The vee in the gap is the lowest convex curve that its data allow, so the band can miss it.
    allowed_misses = 3 if table is gap else 1
    assert sum(band_holds(curve, truth) for curve, truth, _ in runs) >= RUNS - allowed_misses
    assert np.median([curve.credible_error for curve, *_ in runs]) < runs[0][2]
    assert sum(bool(alarms(curve)) for curve, *_ in runs) <= 1


@ignoring_findings
def test_sems_that_are_right_are_used(random):
    sem = np.where(np.arange(40) % 2, 0.3, 0.01)
    tables = random.normal(decay(X), sem, (6, len(X)))
    ratios = [fit_convex(X, y, sem).sem(0.5) / fit_convex(X, y).sem(0.5) for y in tables]
    assert np.median(ratios) < 0.8


def test_a_rounded_line_is_not_taken_for_an_exact_one():
    x = np.arange(10)
    curve = fit_convex(x, np.round(2.04 * x))
    assert band_holds(curve, lambda x: 2.04 * x) and curve.credible_error < 1.2


def test_rounded_values_that_are_called_exact_are_told_so():
    with pytest.warns(ConvexWarning, match="rounded to 0.01"):
        curve = fit_convex(X, decay(X).round(2), noise=0)
    assert alarms(curve) == ["rounded_values"] and not curve.shape_violated
    assert band_holds(curve, decay) and curve.error_bound < 0.03


@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize("noise", [None, "counts"])
def test_ten_zeros_do_not_end_a_study(noise):
    curve = learn_curve(
        make_client(noise=noise), lambda x: 0, tolerance=0.05, certify=False, max_trials=12
    )
    assert curve.stop_reason == "max_trials" and curve.credible_band(1)[1] > 0.27


@pytest.mark.usefixtures("short_chains")
def test_counts_serve_a_goal_and_are_checked(random):
    sampler = SecantSampler(
        noise="counts", goal="crossing", level=10, shape="concave", replicates=4
    )
    for _ in range(6):
        sampler.tell(x := sampler.ask(4), random.poisson(4 * 20 * np.sqrt(x)) / 4)
    curve = sampler.curve()
    assert holds(curve.crossing(10)[0].x_credible, 0.25) and curve.draws(GRID).min() >= 0
    assert not curve.certified and curve.band(0.5) == (0, np.inf)
    with pytest.raises(ValueError, match="y times 4 must be a whole number"):
        sampler.tell(0.5, 1.1)


@ignoring_findings
@pytest.mark.slow
def test_a_dilution_series_and_a_flat_curve(random):
    x, held = np.repeat(np.append(0, np.geomspace(1e-10, 1e-4, 7)), 3), np.zeros(2)
    for _ in range(RUNS):
        curve = fit_convex(x, random.normal(100 / (1 + x / 3e-8), 3), monotone="decreasing")
        flat = fit_convex(X, random.normal(0, 1, 40))
        held += (
            holds(curve.crossing(50)[0].x_credible, 3e-8),
            holds(flat.optimum().value_credible, 0),
        )
    assert held.min() >= RUNS - 1


@ignoring_findings
@pytest.mark.slow
def test_a_certified_band_of_unstated_noise_does_not_cut_the_credible_one():
    x = np.repeat(np.linspace(0, 1, 5), 12)
    y = decay(x) + np.tile(np.linspace(-1, 1, 12), 5) * np.where(x == 0.5, 1e-4, 0.2)
    curve = fit_convex(x, y)
    assert curve.certified and not certificate_of(curve).limits_the_credible


def test_two_failed_readings_are_both_named(random):
    x = np.linspace(100, 800, 15)
    y = random.normal(np.sqrt(4 + ((x - 430) / 60) ** 2), 0.1)
    with pytest.warns(ConvexWarning, match="x = 250 and 600"):
        curve = fit_convex(x, np.where(np.isin(x, [250, 600]), 0, y), summary="typical")
    assert np.ptp(curve.optimum().x_credible) < 2 * np.ptp(fit_convex(x, y).optimum().x_credible)


def test_a_lack_of_fit_widens_the_band_where_it_is(random):
    x = np.linspace(0, 1, 80)
    y = random.normal(4 * (x - 0.5) ** 2, 0.01) - 0.5 * np.maximum(x - 0.92, 0) / 0.08
    with pytest.warns(ConvexWarning, match="do not look convex"):
        curve = fit_convex(x, y)
    assert np.ptp(curve.credible_band(0.4)) < 0.25 * np.ptp(curve.credible_band(0.98))
    assert np.diff(curve.draws(GRID, 20), 2).min() > -1e-9


def test_saying_that_values_are_exact_keeps_the_optimum_between_them():
    x = np.array([10, 20, 31, 40.3, 52, 60, 75])
    assert fit_convex(x, np.cosh((x - 40) / 25), noise=0).optimum().x == pytest.approx(40, abs=0.02)


@ignoring_findings
def test_counts_with_their_sems_are_not_called_binary(random):
    y = random.poisson(200 * decay(1.5 * X))
    assert "binary_values" not in names(fit_convex(X, y, np.sqrt(y)))


@pytest.mark.slow
def test_a_lookup_gets_only_the_true_finding(random):
    sampler, table = SecantSampler(noise=0.05), {}
    with pytest.warns(ConvexWarning) as caught:
        for _ in range(40):
            x = sampler.ask()[0]
            sampler.tell(x, table.setdefault(x, random.normal(decay(x), 0.05)))
            sampler.curve()
    assert ["identical" in str(warning.message) for warning in caught] == [True]


def test_some_equal_repeats_of_continuous_noise_are_copies(random):
    y = random.normal(decay(x := np.repeat(X[::5], 3)), 0.05)
    y[[1, 7]] = y[[0, 6]]
    with pytest.warns(ConvexWarning, match="random generator"):
        assert not fit_convex(x, y, noise=0.05).certified


@pytest.mark.slow
def test_dependent_errors_void_the_certificate(random):
    x = np.linspace(0, 1, 100)
    with pytest.warns(ConvexWarning, match="are alike"):
        curve = fit_convex(x, 2 * x**2 + 0.02 * random.normal(size=100).cumsum(), noise="constant")
    assert not curve.certified


@pytest.mark.parametrize(
    ("x", "y", "options", "words"),
    [
        (np.arange(3).astype("datetime64[D]"), [3, 1, 0], {}, r"dates.*x - x.min\(\)"),
        (
            pandas.Series(pandas.to_timedelta([1, 2, 3], "h")),
            [3, 1, 0],
            {},
            "durations.*timedelta64",
        ),
        ([0, 1, 2], np.ma.array([3, 1, 0], mask=[0, 1, 0]), {}, r"y\[1\] is masked"),
        ([0, 1], [0.23, 0.5], {"noise": "binary", "replicates": 30}, "y times 30"),
        (pandas.Series([0, 1, 2]), pandas.Series([3, 1, 0])[::-1], {}, r"y.loc\[x.index\]"),
    ],
)
def test_awkward_input_is_told_its_cause_and_its_conversion(x, y, options, words):
    with pytest.raises(ValueError, match=words):
        fit_convex(x, y, **options)
