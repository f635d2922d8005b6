"""No row is dropped or misplaced: not a clipped one, one in a bin, or one in a corner."""

import numpy as np
import pytest
from hypothesis import given, strategies
from support import alarms, even, holds, ignoring_findings, seeds, standard_noise

from ax_convex import fit_convex
from ax_convex.posterior import records
from ax_convex.posterior.rows import Results, Rows

pytestmark = ignoring_findings


def bowl(x):
    return 1 + 4 * (x - 0.4) ** 2


@pytest.mark.parametrize("size", [400, pytest.param(20_000, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_every_clipped_row_counts(size):
    x = even(size)
    truth = 2 * np.maximum(x - 0.6, 0) ** 2 + 0.01
    tables = [np.maximum(truth + 0.05 * standard_noise(size, seed), 0) for seed in range(8)]
    found = [fit_convex(x, y, y_range=(0, None)).value(0.3) for y in tables]
    assert sum(holds(each.credible, 0.01) for each in found) >= 6
    assert all(abs(each.value - 0.01) < 0.2 / np.sqrt(size) for each in found)


def test_a_curve_may_rest_on_its_limit():
    x = np.linspace(0.5, 10, 20)
    y = np.maximum(0, 1 - (6.3 + 0.05 * standard_noise(20)) / x)
    curve = fit_convex(x, y, shape="sigmoid", y_range=(0, 1))
    assert not alarms(curve) and curve(3) < 1e-3
    assert curve.crossing(0.001)[0].x == pytest.approx(6.3, abs=0.35)


@pytest.mark.slow
def test_a_row_in_a_bin_keeps_its_own_x():
    x = even(2000)
    curves = [fit_convex(x, np.exp(-8 * x) + 1e-4 * standard_noise(2000, s)) for s in range(4)]
    assert sum(holds(curve.value(0.08).credible, np.exp(-0.64)) for curve in curves) >= 3
    assert max(np.ptp(curve.value(0.08).credible) for curve in curves) < 1e-4
    assert not alarms(fit_convex(even(151), bowl(even(151)) + 1e-4 * standard_noise(151)))


@pytest.mark.parametrize("bounds", [(-100, 100), (0, 1000), (-1e6, 1)])
def test_a_pilot_in_a_corner_is_fitted_as_it_is_alone(bounds):
    x = even(20)
    y = bowl(x) + 0.02 * standard_noise(20)
    alone, curve = fit_convex(x, y), fit_convex(x, y, bounds=bounds)
    assert not alarms(curve) and np.abs(curve(x) - alone(x)).max() < 0.02
    assert curve.value(1).credible == pytest.approx(alone.value(1).credible, abs=0.025)
    far = max(bounds, key=abs) / 10
    assert np.ptp(curve.value(far).credible) > 0.2 * bowl(far)


def test_rounding_errors_along_a_gentle_slope_are_alike():
    x = np.arange(1.0, 13)
    line = 7 - 0.304 * x
    lower, upper = fit_convex(x, line.round(1), shape="concave").credible_band(x)
    assert ((lower <= line) & (line <= upper)).all() and np.max(upper - lower) < 0.3


@given(seeds, strategies.integers(1, 3000), strategies.integers(1, 3000))
def test_any_table_fits_the_records_and_keeps_its_total(seed, size, settings):
    random = np.random.default_rng(seed)
    position, value = random.integers(settings, size=size) / settings, random.standard_cauchy(size)
    side, variance, freedom = random.integers(2, size=(3, size)) * [[1.0], [0.1], [3]]
    side *= random.choice([-1, 1], size)
    weight = random.uniform(0.1, 3, size)
    rows = Rows.of(
        Results(position, value, weight, side, variance, freedom, 0 * side, 0 * side), False
    )
    assert len(rows.position) <= records.MOST_MEASURED and rows.count.sum() == size
    assert len(rows.count) <= records.MOST_ROWS - records.MOST_KNOWN
    total = rows.mean(value) @ np.bincount(rows.row, weight)
    assert total == pytest.approx(value @ weight, abs=1e-9 * np.abs(value).sum())
    assert not rows.scatter(side).any() and not rows.scatter(rows.point.astype(float)).any()
