"""Exact data, allowed values and bounds give the same answers as any other case."""

import numpy as np
import pytest
from scipy.special import expit, ndtr, ndtri
from support import (
    drive,
    holds,
    ignoring_convergence,
    ignoring_findings,
    make_client,
    noisy,
    standard_noise,
)

from ax_convex import ConvexWarning, SecantSampler, fit_convex, learn_curve
from ax_convex.posterior.credible import interval_within

RISING = {"shape": "sigmoid", "monotone": "increasing"}


def test_an_interval_runs_out_to_a_limit_only_if_the_draws_pile_up_there():
    shares = (np.arange(10_000) + 0.5) / 10_000
    piled, clear = -np.log(shares), 4 + ndtri(shares)
    low, high = interval_within(np.column_stack([piled, clear]), 0.05, (0, np.inf))
    assert low.tolist() == [0, pytest.approx(4 - 1.96, abs=0.01)]
    assert high == pytest.approx([-np.log(0.025), 4 + 1.96], abs=0.01)
    assert interval_within(-piled, 0.05, (-np.inf, 0))[1] == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_best_value_that_rests_on_its_limit_is_within_its_interval(sign):
    x = np.linspace(0, 1, 9)
    shares = np.round(40 * (0.5 + sign * 1.8 * (x - 0.5) ** 2)) / 40
    stated = {"shape": "convex", "y_range": (0.5, 1)}
    stated = stated if sign > 0 else {"shape": "concave", "y_range": (0, 0.5)}
    curve = fit_convex(x, shares, replicates=40, noise="binary", **stated)
    assert 0.5 in curve.optimum().value_credible
    assert not holds(curve.value(0).credible, 0.5)


def test_a_doubling_series_goes_on_doubling():
    x = np.arange(11.0)
    found = fit_convex(x, 2**x + 2 * standard_noise(11)).value(15)
    assert holds(found.credible, 32768) and found.value == pytest.approx(32768, rel=0.1)


def test_a_line_goes_on_straight():
    x = np.arange(1, 21.0)
    curve = fit_convex(x, 100 - 2 * x + 0.2 * standard_noise(20))
    assert curve(40) == pytest.approx(20, abs=2) and holds(curve.value(40).credible, 20)
    assert curve.crossing(0, beyond=True)[0].x == pytest.approx(50, abs=2)


@pytest.mark.slow
def test_an_exact_peak_is_found_between_the_trials():
    sampler = SecantSampler((0, 10), shape="peak", goal="optimum", noise=0)
    drive(sampler, lambda x: np.exp(-((x - 6.2) ** 2) / 2), 20)
    best = sampler.curve().optimum()
    assert best.x == pytest.approx(6.2, abs=0.01) and holds(best.x_credible, 6.2)


def test_an_exact_study_with_no_shape_goes_on_until_it_has_seen_one():
    client = make_client(objective="y", goal="optimum", noise=0)
    curve = learn_curve(
        client, lambda x: np.exp(-((10 * x - 5.49) ** 2) / 2), tolerance=0.001, certify=False
    )
    assert curve.optimum().x == pytest.approx(0.549, abs=0.005)


@pytest.mark.parametrize("noise", [0, None])
@ignoring_convergence
def test_trials_that_crowd_at_an_optimum_make_no_penalties_of_the_rest(noise):
    x = np.array([0, 0.25, 0.5, 0.5488, 0.549, 0.5491, 0.554, 0.558, 0.75, 1])
    curve = fit_convex(x, np.exp(-((10 * x - 5.49) ** 2) / 2), shape="peak", noise=noise)
    assert curve(0.5) == pytest.approx(0.887, abs=0.05) and curve.failure_chance(0.0) < 0.05


@ignoring_findings
def test_the_band_of_an_exact_s_curve_holds_across_its_inflection():
    x, at = np.linspace(0, 1, 12), np.linspace(0, 1, 101)
    lower, upper = fit_convex(x, expit((x - 0.48) / 0.06), noise=0, **RISING).credible_band(at)
    assert np.all(
        abs(expit((at - 0.48) / 0.06) - (lower + upper) / 2) <= (upper - lower) / 2 + 1e-9
    )


def answers(repeats, seed, centre, width):
    x = np.repeat(np.arange(1.0, 7), repeats)
    y = np.random.default_rng(seed).random(len(x)) < ndtr((x - centre) / width)
    return fit_convex(x, y, noise="binary", **RISING)


def test_an_interval_runs_past_the_bound_or_is_said_to_be_cut():
    curve = answers(10, 10, 4, 1.8)
    (whole,) = curve.crossing(0.88, beyond=True)
    with pytest.warns(ConvexWarning, match="interval is cut"):
        (cut,) = curve.crossing(0.88)
    assert cut.x_credible[1] == 6 < 6.12 < whole.x_credible[1] and cut.x == whole.x


def test_intervals_are_in_the_order_of_their_levels():
    curve = answers(12, 2, 3.5, 1.1)
    found = [curve.crossing(level, beyond=True)[0] for level in (0.8, 0.9, 0.99)]
    assert (np.diff([[each.x, each.x_credible[0]] for each in found], axis=0) > 0).all()
    assert holds(found[-1].x_credible, 6.06)


def test_a_crossing_between_allowed_values_is_on_the_curve():
    values = [5, 10, 20, 40, 80, 160]
    sampler = SecantSampler(values=values, shape="sigmoid", convex_in="log_x")
    sampler.tell(x := np.repeat(values, 4), y := noisy(lambda x: 100 / (1 + (24 / x) ** 4), 2)(x))
    (found,), table = (
        sampler.curve().crossing(75),
        fit_convex(x, y, shape="sigmoid", convex_in="log_x"),
    )
    assert found.x_credible == table.crossing(75)[0].x_credible and table(found.x) == pytest.approx(
        75
    )
    assert found.x == pytest.approx(31.6, abs=2.5)


def test_a_study_with_results_has_no_opening():
    sampler = SecantSampler((0, 1000), goal="crossing", level=50, **RISING)
    sampler.tell(x := np.linspace(20, 120, 20), noisy(lambda x: 100 * expit((x - 70) / 12), 2)(x))
    asked = sampler.ask(5)
    assert asked[0] == pytest.approx(70, abs=15) and np.sum(abs(asked - 70) < 30) >= 3


def test_a_price_on_a_rising_sigmoid_names_the_direction():
    x = np.linspace(0, 10, 20)
    curve = fit_convex(x, noisy(lambda x: 20 * expit(x - 3), 0.2)(x), shape="sigmoid")
    with pytest.warns(ConvexWarning, match="maximize=True"):
        curve.optimum(price=1)
    assert holds(curve.optimum(price=1, maximize=True).x_credible, 5.89)
