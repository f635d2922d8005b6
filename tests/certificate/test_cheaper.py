"""The certificate under one unknown SD, and the estimate whose bound is least."""

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from support import GRID, assert_convex, assert_covers, convex_variable, decay, drive, noisy, seeds

from ax_convex import SecantSampler, fit_convex
from ax_convex.benchmark.cases.curves import random_convex
from ax_convex.certificate import spread
from ax_convex.curve.curve import certificate_of, draws_of
from ax_convex.data.piecewise import convex_minorant, ray_envelope

pytestmark = pytest.mark.usefixtures("short_chains")


def pool_of(x, y):
    return draws_of(fit_convex(x, y, noise="constant", bounds=(0, 1))).data.pool


@given(seeds)
def test_each_grouping_pays_no_more_than_predicting_in_the_order_told(seed):
    random = np.random.default_rng(seed)
    x, y = random.choice(random.random(6), 12), random.normal(size=12)
    if len(set(x)) < 2:
        return
    for grouping, terms in ((spread._about_means, 1), (spread._about_lines, 2)):
        design, squares, payout = np.vander(x, terms, increasing=True), 0, 0
        for step in range(1, 12):
            past, row = design[:step], design[step]
            if np.linalg.matrix_rank(design[: step + 1]) == np.linalg.matrix_rank(past):
                weights = row @ np.linalg.pinv(past, rcond=1e-12)
                shrink = 1 / (1 + weights @ weights)
                squares += shrink * (y[step] - weights @ y[:step]) ** 2
                payout += np.log1p(spread._BETS * shrink) / 2
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("ax_convex.curve.fit.warn_of_findings", lambda *_: None)
            found = grouping(pool_of(x, y), np.array([0]), 1.0)
        assert found.squares == pytest.approx(squares, rel=1e-6)
        assert np.all(found.payout <= payout + 1e-9)
        assert terms == 2 or found.payout == pytest.approx(payout)


def test_the_grid_bounds_the_worst_sd_closely(random):
    x = np.repeat(GRID[::50], 7)
    evidence = spread.evidence_on_sd(pool_of(x, random.normal(decay(x), 0.1)), 0.0)
    sigma = np.geomspace(evidence.sigma[0], evidence.sigma[-1], 100_000)
    exponents = np.array([9.3, 15.5, 24.1])
    against = np.interp(sigma, evidence.sigma, evidence.against)
    worst = np.max(sigma**2 * (exponents[:, None] - 2 * against), axis=1)
    ratio = evidence.greatest_error(exponents) / worst
    assert np.all((ratio >= 1) & (ratio < 1.06))


def test_a_constant_sd_gives_a_bound_after_30_trials_and_with_no_repeats(random):
    sampler, x = SecantSampler(noise="constant"), np.linspace(0, 1, 80)
    drive(sampler, noisy(decay, 0.03), 30)
    for curve in (sampler.curve(), fit_convex(x, random.normal(decay(x), 0.03), noise="constant")):
        assert curve.certified and curve.error_bound < 0.5
        assert_covers(curve, decay)


@settings(max_examples=6)
@given(seeds)
def test_minimax_has_the_least_bound_that_cvxpy_finds(seed):
    x = np.repeat(np.linspace(0, 1, 7), 5)
    y = np.random.default_rng(seed).normal(random_convex(seed)(x), 0.05)
    curve = fit_convex(x, y, noise=0.05, estimator="minimax", delta=1e-3)
    band = certificate_of(curve).band
    at, lower = band.lower.on(np.union1d(band.lower.knots, band.upper.knots)).outline()
    knots, group = np.unique(at.round(9), return_inverse=True)
    values, constraints = convex_variable(knots)
    distance = cvxpy.max(cvxpy.maximum(band.upper(at) - values[group], values[group] - lower))
    least = cvxpy.Problem(cvxpy.Minimize(distance), constraints).solve(solver="HIGHS")
    assert curve.error_bound == pytest.approx(least, rel=1e-5)
    assert_convex(curve)


@pytest.mark.parametrize(
    "options",
    [{"noise": 0.05}, {}, {"noise": 0.05, "values": [0, 0.1, 0.2, 0.4, 0.7, 1], "y_range": (0, 1)}],
)
def test_sampling_for_minimax_shrinks_the_bound(options):
    curves = []
    for estimator in ("auto", "minimax"):
        sampler = SecantSampler(estimator=estimator, **options)
        drive(sampler, noisy(decay, 0.05), 300, batch=5)
        curves.append(sampler.curve())
    assert curves[1].error_bound < (0.95 if "values" in options else 0.8) * curves[0].error_bound
    assert_covers(curves[1], decay, np.array(options.get("values", GRID)))


def test_pruning_changes_neither_the_hull_nor_the_envelope(random):
    origin, height, slope = random.normal(size=(3, 3000))
    begins, heights, slopes = ray_envelope(origin, height, slope)
    at = np.linspace(origin.min(), 5, 500)
    piece = np.searchsorted(begins, at, side="right") - 1
    rays = np.where(at[:, None] >= origin, height + slope * (at[:, None] - origin), -np.inf)
    np.testing.assert_allclose(heights[piece] + slopes[piece] * (at - begins[piece]), rays.max(1))
    hull = convex_minorant(origin, height)
    assert np.all(hull(origin) <= height + 1e-12) and np.isin(hull.values, height).all()
    assert np.all(np.diff(np.diff(hull.values) / np.diff(hull.knots)) > 0)
