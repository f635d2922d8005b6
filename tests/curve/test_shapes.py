"""Valleys, peaks and sigmoids, and results that are far worse than the rest."""

import cvxpy
import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit
from support import (
    GRID,
    alarms,
    drive,
    holds,
    ignoring_convergence,
    ignoring_findings,
    noisy,
    real_data,
    seeds,
)

from ax_convex import ConvexWarning, SecantSampler, fit_convex, theory
from ax_convex.data.forms import Form
from ax_convex.fitting.unimodal import unimodal_least_squares

X = np.linspace(0, 1, 30)


def well(x):
    return 1 - np.exp(-(((x - 0.6) / 0.15) ** 2))


def step(x):
    return expit((x - 0.4) / 0.05)


def names(curve):
    return [found.name for found in curve.findings]


def assert_valleys(rows):
    for row in np.atleast_2d(rows):
        slopes, turn = np.diff(row), row.argmin()
        assert slopes[:turn].max(initial=0) <= 1e-9 and slopes[turn:].min(initial=0) >= -1e-9


@pytest.mark.filterwarnings("ignore:If the shape is right")  # by chance, these errors are alike
@pytest.mark.usefixtures("long_chains")  # at the known point, the peak has two readings
@pytest.mark.parametrize("noise", [None, 0.04, 0, "binary"])
@pytest.mark.parametrize(
    ("shape", "truth", "sign"), [("valley", well, 1), ("peak", well, -1), ("sigmoid", step, 1)]
)
@pytest.mark.slow
def test_every_draw_obeys_all_that_is_stated(random, shape, truth, sign, noise):
    def height(x):
        return truth(x) if sign > 0 else 1 - truth(x)

    x = np.tile(X, 8 if noise == "binary" else 1)
    y = (
        random.random(len(x)) < height(x)
        if noise == "binary"
        else random.normal(height(x), 0.04 * (noise != 0))
    )
    known = {0.5: float(height(0.5))}
    curve = fit_convex(x, y, shape=shape, noise=noise, y_range=(0, 1), known_points=known)
    draws = curve.draws(GRID, 100)
    assert_valleys(sign * np.vstack([draws, curve(GRID)]))
    assert draws.min() >= 0 and draws.max() <= 1 and draws[:, 200] == pytest.approx(known[0.5])
    assert shape != "sigmoid" or np.diff(draws).min() >= -1e-9
    lower, upper = curve.credible_band(GRID)
    assert np.all((lower - 1e-3 <= height(GRID)) & (height(GRID) <= upper + 1e-3))
    assert curve.credible_error < (0.45 if noise == "binary" else 0.2)
    assert not curve.certified and curve.error_bound == np.inf and curve.band(0.3) == (0, 1)
    assert f"not for a {shape}" in curve.findings[-1].message


@given(seeds)
def test_any_curves_are_made_valleys_through_given_points(seed):
    random = np.random.default_rng(seed)
    columns = np.sort(random.choice(20, 4, replace=False))
    values = np.abs(columns - random.uniform(-3, 23))
    moved = Form("valley").through(random.normal(5, 5, (8, 20)), columns, values)
    assert_valleys(moved)
    assert (moved[:, columns] == values).all()


@pytest.mark.parametrize("seed", range(3))
def test_unimodal_least_squares_agrees_with_cvxpy(seed):
    random = np.random.default_rng(seed)
    y, weight, values = random.normal(size=9), random.uniform(0.2, 2, 9), cvxpy.Variable(9)
    least = min(
        cvxpy.Problem(
            cvxpy.Minimize(weight @ cvxpy.square(values - y)),
            [cvxpy.multiply(np.where(np.arange(8) < turn, -1, 1), cvxpy.diff(values)) >= 0],
        ).solve()
        for turn in range(9)
    )
    assert weight @ (unimodal_least_squares(y, weight, Form("valley")) - y) ** 2 == pytest.approx(
        least, rel=1e-5
    )


@pytest.mark.parametrize("estimator", ["least_squares", "projection", "minimax"])
def test_the_other_estimators_keep_the_shape(random, estimator):
    curve = fit_convex(X, random.normal(well(X), 0.03), shape="valley", estimator=estimator)
    assert_valleys(curve(GRID))
    assert np.abs(curve(GRID) - well(GRID)).max() < 0.12


def test_a_falling_sigmoid_and_a_monotone_valley(random):
    y = random.normal(1 - step(X), 0.03)
    for options in ({"shape": "sigmoid"}, {"shape": "valley", "monotone": "decreasing"}):
        curve = fit_convex(X, y, **options)
        (found,) = curve.crossing(0.5)
        assert np.diff(curve.draws(GRID, 50)).max() <= 1e-9 and found.direction == "decreasing"
        assert found.x_credible == pytest.approx((0.39, 0.41), abs=0.015)
        assert found.x_interval == (0, 1) and not found.certain


@pytest.mark.parametrize("goal", [{}, {"goal": "optimum"}, {"goal": "crossing", "level": 0.5}])
@ignoring_convergence  # chains may draw a narrow well with different atoms
def test_the_sampler_serves_a_valley_under_every_goal(goal):
    sampler = SecantSampler(shape="valley", **goal)
    drive(sampler, noisy(well, 0.03), 30, batch=3)
    curve = sampler.curve()
    assert holds(curve.optimum().x_credible, 0.6)
    assert [found.x for found in curve.crossing(0.5)] == pytest.approx([0.475, 0.725], abs=0.025)


def test_a_wrong_shape_is_told_of_a_looser_one(random):
    with pytest.warns(ConvexWarning, match="try shape='valley'"):
        fit_convex(GRID[::5], random.normal(well(GRID[::5]), 0.02))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.slow
def test_draws_that_miss_a_known_point_do_not_blow_up_the_band():
    options = {"shape": "peak", "y_range": (0, 1), "known_points": {0.5: 1 - well(0.5)}}
    for seed in range(8):
        y = np.random.default_rng(seed).normal(1 - well(X), 0.04)
        assert fit_convex(X, y, **options).credible_error < 0.2


def test_the_papers_policies_and_the_theory_refuse_them():
    with pytest.raises(ValueError, match="not for shape='valley'"):
        SecantSampler(shape="valley", policy="paper")
    with pytest.raises(ValueError, match="not for shape='sigmoid'"):
        theory.plan_trials(step, 0.1, noise=0.1, shape="sigmoid")


@pytest.mark.parametrize("bad", [1e10, np.nan, np.inf])
@pytest.mark.parametrize("shape", [None, "convex", "valley"])
@pytest.mark.slow
@pytest.mark.usefixtures("long_chains")
def test_diverged_results_are_named_and_leave_the_optimum_alone(random, shape, bad):
    x = np.geomspace(1e-5, 1, 16)
    y = random.normal(0.3 + 0.05 * (np.log10(x) + 2.5) ** 2, 0.01)
    options = {"shape": shape, "goal": "optimum", "convex_in": "log_x", "bounds": (1e-5, 1)}
    with pytest.warns(ConvexWarning, match=r"far worse.* x = 0.464159, .* x = 1\."):
        curve = fit_convex(x, np.append(y[:-2], [bad, bad]), **options)
    best, without = curve.optimum(), fit_convex(x[:-2], y[:-2], **options).optimum()
    np.testing.assert_allclose(
        np.log10([best.x, *best.x_credible]), np.log10([without.x, *without.x_credible]), atol=0.15
    )
    assert holds(best.x_credible, 10**-2.5) and holds(best.value_credible, 0.3)
    assert curve.failure_chance(1) > 0.7


@pytest.mark.slow
def test_a_timeout_does_not_hide_a_crossing(random):
    def latency(x):
        return np.where(x < 995, 10 / (1 - x / 1000.5) * random.normal(1, 0.1, len(x)), 30_000)

    sampler = SecantSampler((10, 2000), goal="crossing", level=50)
    asked = drive(sampler, latency, 25)
    with pytest.warns(ConvexWarning, match="far worse"):
        (found,) = (curve := sampler.curve()).crossing(50)
    assert found.x == pytest.approx(800, abs=25) and curve(10) == pytest.approx(10, abs=4)
    assert np.sum(asked >= 995) <= 6 and alarms(curve) == ["far_worse"]


@ignoring_findings
@pytest.mark.parametrize(
    "truth",
    [lambda x: np.maximum(1 - 9 * x, 0), lambda x: np.exp(-60 * x), lambda x: 1 / (x + 1e-3)],
)
@pytest.mark.parametrize("sd", [0, 1e-5, 1e-2])
def test_a_steep_curve_is_not_taken_for_divergence(random, truth, sd):
    x = np.linspace(0, 1, 9)
    assert "far_worse" not in names(fit_convex(x, random.normal(truth(x), sd)))


@ignoring_findings
def test_a_real_sweep_that_diverges_keeps_a_narrow_interval():
    table = real_data("learning_rates").query("curve == 'mnist_mlp adabelief'")
    curve = fit_convex(table.x, table.y, shape="valley", convex_in="log_x")
    low, high = curve.optimum().x_credible
    assert 1e-4 < low < 1e-3 < high < 1e-2 and "far_worse" in names(curve)


def test_a_best_x_that_may_lie_past_a_bound_is_named():
    table = real_data("corn_sites").query("group == 'S5'")
    curve = fit_convex(table.x, 118.1 * table.y - 0.6615 * table.x, shape="concave", goal="optimum")
    assert names(curve).count("optimum_at_bound") == 1
    assert "optimum_at_bound" not in names(fit_convex(X, noisy(well, 0.02)(X), goal="optimum"))


@pytest.mark.parametrize(
    ("truth", "shape"),
    [
        (lambda x: (x - 0.4) ** 2, "convex"),
        (np.sqrt, "concave"),
        (step, "sigmoid"),
        (well, "valley"),
        (lambda x: -well(x), "peak"),
        (lambda x: np.cos(13 * x), "other"),
    ],
)
@ignoring_convergence
def test_auto_finds_the_shape(random, truth, shape):
    curve = fit_convex(X, random.normal(truth(X), 0.01), shape="auto")
    chances = curve.shape_chances
    assert list(chances) == ["convex", "concave", "sigmoid", "valley", "peak", "other"]
    assert max(chances, key=chances.get) == shape and sum(chances.values()) == pytest.approx(1)
    assert np.abs(curve(X) - truth(X)).max() < 0.04 and not curve.certified


def test_auto_seeks_a_minimum_unless_told_otherwise(random):
    curve = fit_convex(X, random.normal(-((X - 0.6) ** 2), 0.01), shape="auto")
    with pytest.warns(ConvexWarning, match="maximize=True"):
        assert curve.optimum().x == 0
    assert holds(curve.optimum(maximize=True).x_credible, 0.6)
