"""The posterior as users meet it: draws, the credible band, and the answers."""

import cvxpy
import numpy as np
import pytest
from support import (
    GRID,
    R_TABLES,
    alarms,
    convex_variable,
    decay,
    holds,
    ignoring_findings,
    r_table,
    real_data,
)

from ax_convex import ConvexWarning, SecantSampler, fit_convex
from ax_convex.curve.curve import draws_of

X = np.repeat(np.linspace(0, 1, 9), 4)


@pytest.mark.parametrize(
    ("noise", "sign", "estimator"),
    [
        (None, 1, "auto"),
        (0.1, -1, "least_squares"),
        ("binary", 1, "projection"),
        ("constant", -1, "minimax"),
        (0, 1, "auto"),
        (1e-9, -1, "auto"),
    ],
)
def test_every_draw_obeys_all_that_is_stated(random, noise, sign, estimator):
    x, known = 0.1 + 0.8 * X, {0: sign * 1.0, 0.45: sign * float(decay(0.45))}
    sd = noise if isinstance(noise, int | float) else 0.1
    y = random.random(36) < decay(x) if noise == "binary" else sign * random.normal(decay(x), sd)
    curve = fit_convex(
        x,
        y,
        bounds=(0, 1),
        noise=noise,
        estimator=estimator,
        known_points=known,
        shape="convex" if sign > 0 else "concave",
        monotone="decreasing" if sign > 0 else "increasing",
        y_range=(0, None) if sign > 0 else (None, 0),
    )
    draws = sign * curve.draws(GRID, n=700)
    assert draws.shape == (700, 401) and draws.min() >= 0
    assert np.diff(draws).max() <= 1e-12 and np.diff(draws, 2).min() >= -1e-9
    np.testing.assert_allclose(curve.draws(list(known), 5), [list(known.values())] * 5, atol=1e-9)
    lower, upper = curve.credible_band(GRID)
    assert np.all((lower <= curve(GRID)) & (curve(GRID) <= upper))
    assert np.mean(np.all((lower - 1e-9 <= sign * draws) & (sign * draws <= upper + 1e-9), 1)) > 0.9


def test_the_estimate_its_sem_and_its_band_describe_the_draws(random):
    y = random.normal(decay(X), 0.05)
    curve, again = fit_convex(X, y), fit_convex(X[::-1], y[::-1])
    draws = curve.draws(GRID, n=len(draws_of(curve).values))
    assert np.all(np.abs(np.median(draws, axis=0) - curve(GRID)) < 0.25 * curve.sem(GRID))
    assert np.median(draws.std(axis=0) / curve.sem(GRID)) == pytest.approx(1, abs=0.03)
    distance = np.abs(np.array(curve.credible_band(GRID)) - curve(GRID)).max()
    assert distance - 1e-15 <= curve.credible_error < 1.1 * distance  # but for rounding
    np.testing.assert_allclose(
        again.draws(GRID, 9, seed=3), curve.draws(GRID, 9, seed=3), atol=1e-9
    )
    assert not np.allclose(curve.draws(GRID, 9, seed=4), curve.draws(GRID, 9, seed=3))
    assert fit_convex(X, y, delta=1e-4).credible_error > 1.2 * curve.credible_error


def test_neither_an_ask_nor_a_least_squares_curve_pays_for_the_posterior(random):
    sampler = SecantSampler(estimator="least_squares")
    sampler.tell(X, random.normal(decay(X), 0.05))
    sampler.ask(3)
    assert np.isfinite(sampler.curve()(0.3)) and "free" not in vars(draws_of(sampler.curve()))


@pytest.mark.parametrize("size", [1, 2, 3])
def test_very_few_points_give_a_wide_band(size):
    x = np.array([0, 1, 0.5])[:size]
    assert 0.25 < fit_convex(x, decay(x), bounds=(0, 1)).credible_error < np.inf


@pytest.mark.parametrize("estimator", ["auto", "least_squares"])
@pytest.mark.parametrize("side", [1, -1])
def test_a_step_beyond_the_data_is_sane_and_ever_less_sure(random, side, estimator):
    x = np.repeat([1.0, 2, 4, 8, 16], 4)
    curve = fit_convex(
        side * x, random.normal(x / (x + 2), 0.03), shape="concave", estimator=estimator
    )
    assert abs(curve(side * 0.9) - 0.9 / 2.9) < 2 * curve.sem(side * 0.9) < 0.1
    for beyond in (np.array([1, 0.9, 0.5, 0]), np.array([16, 17, 20, 30])):
        lower, upper = curve.credible_band(side * beyond)
        assert np.all(np.diff(upper - lower) > 0) and np.all(np.diff(curve.sem(side * beyond)) > 0)
    draws = curve.draws(side * np.linspace(0, 20, 81), 50)
    assert (np.diff(draws, 2).max(axis=1) < 1e-9 + 1e-13 * np.ptp(draws, axis=1)).all()


@pytest.mark.parametrize("best", [17.0, 40.0, 130.0])
def test_a_sharp_optimum_near_an_end_of_a_wide_range_is_in_its_interval(random, best):
    x = np.geomspace(1, 10_000, 40)
    low, high = fit_convex(x, random.normal(best / x + x / best, 0.02)).optimum().x_credible
    assert 0.8 * best < low < best < high < 1.25 * best


@ignoring_findings
def test_a_power_of_x_is_fitted_better_where_x_spans_decades(random, short_chains):
    x, errors = np.repeat(np.geomspace(16, 1600, 10), 4), []
    for _ in range(8):
        y = random.normal(truth := 2 * x**-0.4, 0.04)
        errors.append([np.std(fit_convex(at, y)(at) - truth) for at in (x, x + 10_000)])
    from_zero, shifted = np.mean(errors, axis=0)
    assert from_zero < 0.9 * shifted


def test_a_lower_bound_that_is_all_but_zero_is_harmless(random, short_chains):
    x = np.geomspace(1, 1000, 30)
    curve = fit_convex(x, random.normal(x**-0.5, 0.02), bounds=(1e-307, 1000))
    assert curve(100) == pytest.approx(0.1, abs=0.03)


def test_an_even_design_that_starts_near_zero_is_fitted_as_any_other(random, short_chains):
    x = np.arange(1.0, 66)
    y = random.normal(decay(x / 65), 0.05)
    np.testing.assert_allclose(fit_convex(x, y)(x), fit_convex(x + 1000, y)(x + 1000), atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("convex_in", ["x", "log_x"])
def test_area_and_slope_agree_with_calculus(random, sign, convex_in):
    x, shape = np.repeat(np.geomspace(1, 9, 17), 10), "convex" if sign > 0 else "concave"
    y = sign * random.normal(1 / x, 0.005)
    curve = fit_convex(x, y, noise=0.005, shape=shape, convex_in=convex_in)
    found = [curve.area(), curve.area(2, 4), curve.slope(2), curve.slope(5)]
    for answer, truth in zip(found, [np.log(9), np.log(2), -1 / 4, -1 / 25], strict=True):
        assert answer.value == pytest.approx(sign * truth, rel=0.06)
        assert answer.interval[0] < answer.credible[0] < sign * truth
        assert sign * truth < answer.credible[1] < answer.interval[1]
    assert curve.slope([2, 5]).credible[1].tolist() == [each.credible[1] for each in found[2:]]
    assert curve.slope(1).value == pytest.approx(-sign, rel=0.3) and curve.area(3, 3).value == 0
    for call in (lambda: curve.slope(10), lambda: curve.area(0, 2), lambda: curve.area(4, 2)):
        with pytest.raises(ValueError, match="must"):
            call()


def test_the_certified_slope_is_that_of_the_linear_program():
    x, at = np.linspace(0, 1, 6), 0.5
    curve = fit_convex(x, decay(x), noise=0)
    points = np.union1d(x, [at, at + 1e-4])
    values, constraints = convex_variable(points)
    constraints.append(values[np.searchsorted(points, x)] == decay(x))
    slope = 1e4 * cvxpy.diff(values)[np.searchsorted(points, at)]
    goals = cvxpy.Minimize(slope), cvxpy.Maximize(slope)
    least, greatest = (cvxpy.Problem(goal, constraints).solve(solver="HIGHS") for goal in goals)
    low, high = curve.slope(at).interval
    assert low <= least + 1e-6 and greatest <= high + 1e-6 and high - low < 1.3 * (greatest - least)


def test_what_is_known_tightens_both_bands_and_is_never_measured(random):
    y, known = random.normal(decay(X), 0.1), {"y_range": (0, None), "known_points": {0: 1}}
    plain, told = fit_convex(X, y, noise=0.1), fit_convex(X, y, noise=0.1, **known)
    assert told.band(0) == pytest.approx((1, 1)) and told.band(1)[0] == 0 > plain.band(1)[0]
    assert told.credible_band(0) == (1, 1) and told.credible_band(GRID)[0].min() >= 0
    assert holds(told.area().credible, 0.2) and np.ptp(told.area().interval) < np.ptp(
        plain.area().interval
    )
    sampler = SecantSampler(**known)
    for _ in range(10):
        sampler.tell(x := sampler.ask(4), random.normal(decay(x), 0.1))
        assert x.min() > 0


def test_least_squares_with_what_is_known_agrees_with_cvxpy(random):
    x = np.linspace(0, 1, 30)
    y, (values, constraints) = random.normal(decay(2 * x), 0.1), convex_variable(x)
    constraints += [values >= 0, values[0] == 1]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(values - y)), constraints).solve("CLARABEL")
    curve = fit_convex(x, y, estimator="least_squares", y_range=(0, None), known_points={0: 1})
    np.testing.assert_allclose(curve(x), values.value, atol=1e-3)


@pytest.mark.parametrize("noise", [None, 0.02])
@pytest.mark.parametrize(
    "options", [{"y_range": (0.2, None)}, {"y_range": (None, 0.6)}, {"known_points": {0.5: 0.4}}]
)
def test_data_that_contradict_what_is_known_get_a_warning(random, options, noise):
    x = np.linspace(0, 1, 40)
    with pytest.warns(ConvexWarning, match=next(iter(options))):
        assert not fit_convex(x, random.normal(decay(x), 0.02), noise=noise, **options).certified


@ignoring_findings
@pytest.mark.parametrize("name", [*R_TABLES, "sp500_calls", "chwirut1"])
@pytest.mark.slow
def test_real_tables_get_a_useful_band_and_no_alarm_about_their_shape(name, request):
    x, y, shape = r_table(name) if name in R_TABLES else (*real_data(name).to_numpy().T, "convex")
    curve = fit_convex(x, y, shape=shape)
    # GAGurine's mean does rise at first: from 21 at birth to about 40 within two weeks.
    assert not curve.shape_violated and ("lack_of_fit" not in alarms(curve) or name == "GAGurine")
    assert abs(curve(x.min() - 0.01 * np.ptp(x)) - curve(x.min())) < 0.25 * np.ptp(y)
    assert repr(curve).index("credible_error") > 0 and "error_bound=inf" not in repr(curve)
    if name == "Auto":
        reason = "two low cars at its bound may be the edge of a rare kind, which widens the band"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    widest = {"BOD": 2, "GAGurine": 0.75}.get(name, 1 if len(x) < 10 else 0.5)
    assert curve.credible_error < widest * np.ptp(y)


def test_a_slope_from_very_many_exact_points_is_sharp():
    x = np.linspace(0, 1, 20_001)
    found = fit_convex(x, x**2, noise=0).slope(0.3)
    assert holds(found.interval, 0.6) and np.ptp(found.interval) < 1e-3
