import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    GRID,
    assert_convex,
    convex_variable,
    decay,
    ignoring_convergence,
    ignoring_findings,
    real_data,
    seeds,
)

from ax_convex import fit_convex
from ax_convex.benchmark.cases.curves import NAMED, random_convex
from ax_convex.fitting.least_squares import convex_least_squares
from ax_convex.fitting.noise import quick_fit

DIRECTIONS = {None: 0, "increasing": 1, "decreasing": -1}
ESTIMATORS = ["auto", "least_squares", "projection"]
monotones = st.sampled_from(list(DIRECTIONS))


def sample(seed, size=25, sd=0.1):
    random = np.random.default_rng(seed)
    x = np.sort(random.choice(200, size, replace=False)) / 199
    return x, random.normal(random_convex(seed)(x), sd), random.uniform(0.05, 0.5, size)


def solve(loss, constraints):
    problem = cvxpy.Problem(cvxpy.Minimize(loss), constraints)
    return problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)


@ignoring_findings
@given(seeds, monotones, st.sampled_from([1, -1]))
@pytest.mark.slow
def test_least_squares_agrees_with_cvxpy(seed, monotone, sign):
    x, y, sem = sample(seed)
    values, constraints = convex_variable(x, sign * DIRECTIONS[monotone])
    solve(cvxpy.sum_squares(cvxpy.multiply(1 / sem, values - y)), constraints)
    shape = "convex" if sign > 0 else "concave"
    curve = fit_convex(
        x, sign * y, sem, shape=shape, monotone=monotone, estimator="least_squares", delta=1e-300
    )
    np.testing.assert_allclose(curve(x), sign * values.value, atol=1e-5)


@ignoring_findings
@given(seeds, monotones)
@pytest.mark.slow
def test_projection_is_as_near_as_cvxpy_finds(seed, monotone):
    x, y, _ = sample(seed)
    values, constraints = convex_variable(x, DIRECTIONS[monotone])
    nearest = solve(cvxpy.norm_inf(values - y), constraints)
    curve = fit_convex(x, y, monotone=monotone, estimator="projection")
    assert np.max(np.abs(curve(x) - y)) == pytest.approx(nearest, abs=1e-7)
    assert_convex(curve)


@given(seeds)
def test_dense_and_banded_solvers_agree(seed):
    x, y, weight = sample(seed, 60, 0.02)
    np.testing.assert_allclose(
        quick_fit(x, y, weight), convex_least_squares(x, y, weight), atol=1e-8
    )


@pytest.mark.parametrize("sd", [0, 1e-6, 1e-3, 1])
@ignoring_convergence
@pytest.mark.slow
def test_large_least_squares_meets_the_optimality_conditions(random, sd):
    x = np.sort(random.random(10_000))
    y = random.normal(decay(x), sd)
    fit = fit_convex(x, y, estimator="least_squares")
    residual = y - fit(x)
    hinges = np.maximum(x - GRID[:, None], 0)
    assert abs(residual.sum()) < 1e-7 and abs(residual @ x) < 1e-7 and abs(residual @ fit(x)) < 1e-7
    assert (hinges @ residual).max() < 1e-7
    assert_convex(fit)


def test_chwirut_agrees_with_cvxpy():
    table = real_data("chwirut1")
    x, group = np.unique(table.x, return_inverse=True)
    values, constraints = convex_variable(x)
    solve(cvxpy.sum_squares(values[group] - table.y.to_numpy()), constraints)
    curve = fit_convex(table.x, table.y, estimator="least_squares")
    np.testing.assert_allclose(curve(x), values.value, atol=1e-5)


@settings(max_examples=10)
@given(seeds)
@pytest.mark.slow
def test_binary_least_squares_is_the_best_fit_within_zero_and_one(seed):
    x = np.linspace(0, 1, 30)
    y = np.random.default_rng(seed).random(30) < NAMED["hinge"](x / 3)
    values, constraints = convex_variable(x)
    solve(cvxpy.sum_squares(values - y), [*constraints, values >= 0, values <= 1])
    curve = fit_convex(x, y, noise="binary", estimator="least_squares")
    np.testing.assert_allclose(curve(x), values.value, atol=1e-4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("noise", [0.1, None])
def test_replicates_equal_their_summary(random, estimator, noise):
    x = np.linspace(0, 1, 7)
    y = random.normal(decay(x), 0.1, (12, 7))
    options = {"estimator": estimator, "noise": noise}
    raw = fit_convex(np.tile(x, 12), y.ravel(), **options)
    summary = fit_convex(x, y.mean(0), y.std(0, ddof=1) / 12**0.5, replicates=12, **options)
    np.testing.assert_allclose(raw.band(GRID), summary.band(GRID), atol=1e-9)
    # Only single results can be rare, so the chains differ, and agree within their own error.
    slack = 0.3 * raw.sem(GRID) if estimator in ("auto", "minimax") else 1e-9
    assert (np.abs(raw(GRID) - summary(GRID)) <= slack).all()
    assert summary.certified


def test_order_does_not_matter_and_inputs_stay_unmodified(random):
    x, y, sem = sample(3)
    order = random.permutation(len(x))
    shuffled = [column[order] for column in (x, y, sem)]
    curve = fit_convex(*shuffled)
    np.testing.assert_array_equal(shuffled, [x[order], y[order], sem[order]])
    shuffled[1][:] = 0  # nor does the curve keep a view of them
    np.testing.assert_allclose(curve(GRID), fit_convex(x, y, sem)(GRID), atol=1e-9)


@ignoring_findings
@settings(max_examples=12)
@given(seeds, monotones)
@pytest.mark.slow
def test_default_estimate_has_the_shape_even_on_contrary_data(seed, monotone):
    x, y, _ = sample(seed)
    curve = fit_convex(x, y, monotone=monotone, bounds=(0, 1))
    assert_convex(curve)
    assert (DIRECTIONS[monotone] * np.diff(curve(GRID))).min() >= -1e-9


@pytest.mark.slow
def test_default_estimate_beats_least_squares_and_its_sem_is_roughly_calibrated():
    ratios, within = [], []
    x = np.repeat(np.linspace(0, 1, 17), 6)
    for seed in range(3000, 3016):
        truth = random_convex(seed)
        y = np.random.default_rng(seed).normal(truth(x), 0.1)
        ours, plain = (fit_convex(x, y, noise=0.1, estimator=name) for name in ESTIMATORS[:2])
        error = np.abs(ours(GRID) - truth(GRID))
        ratios.append(error.max() / np.abs(plain(GRID) - truth(GRID)).max())
        within.append(error / ours.sem(GRID))
    assert np.exp(np.mean(np.log(ratios))) < 0.95
    assert 0.85 < np.mean(np.array(within) < 2) < 0.995
    assert 0.5 < np.mean(np.array(within) < 1) < 0.85


def test_sem_follows_unequal_noise_that_is_not_stated(random):
    x = np.repeat(np.linspace(0, 1, 9), 30)
    curve = fit_convex(x, random.normal(decay(x), 0.2 * decay(x) + 0.005))
    assert curve.sem(0) > 8 * curve.sem(1)
