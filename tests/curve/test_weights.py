"""Weights, as relative precisions."""

import cvxpy
import numpy as np
import pandas
import pytest
from support import convex_variable, decay, even, holds, standard_noise

from ax_convex import fit_convex, fit_curves

X = even(24)
WEIGHTS = np.tile([100.0, 1.0], 12)
Y = decay(X) + 0.1 * standard_noise(24) / np.sqrt(WEIGHTS)


@pytest.mark.parametrize("noise", [None, "constant"])
def test_weights_sharpen_the_fit_and_their_scale_does_not_matter(noise):
    curve, scaled = (fit_convex(X, Y, weights=k * WEIGHTS, noise=noise) for k in (1, 3e-9))
    plain = fit_convex(X, Y, noise=noise)
    np.testing.assert_allclose(scaled.credible_band(X), curve.credible_band(X), atol=1e-8)
    assert curve.sem(X).mean() < 0.6 * plain.sem(X).mean() and holds(
        curve.value(0.3).credible, decay(0.3)
    )
    assert np.ptp(curve.prediction_interval(0.5)) == pytest.approx(4 * 0.1, rel=0.4)  # weight 1


def test_weighted_repeats_keep_their_degrees_of_freedom():
    x, weights = np.repeat(even(6), 8), np.tile([0.01, 1, 1, 100], 12)
    curve = fit_convex(x, decay(x) + 0.05 * standard_noise(48) / np.sqrt(weights), weights=weights)
    assert np.ptp(curve.prediction_interval(0.4)) == pytest.approx(4 * 0.05, rel=0.3)


def test_least_squares_with_weights_is_exact():
    values, convex = convex_variable(X)
    cvxpy.Problem(cvxpy.Minimize(WEIGHTS @ cvxpy.square(values - Y)), convex).solve("CLARABEL")
    fitted = fit_convex(X, Y, weights=WEIGHTS, estimator="least_squares")(X)
    np.testing.assert_allclose(fitted, values.value, atol=1e-5)


def test_a_weight_of_zero_leaves_a_row_out_and_equal_weights_keep_the_certificate():
    y = decay(X) + 0.02 * standard_noise(24)
    curve = fit_convex(
        [*X, 7, np.nan], [*y, np.nan, 1e9], weights=[*[2.5] * 24, 0, 0], noise="constant"
    )
    plain = fit_convex(X, y, noise="constant")
    assert curve.bounds == (0, 1) and curve.certified and curve.error_bound == plain.error_bound
    np.testing.assert_array_equal(curve(X), plain(X))


def test_unequal_weights_certify_nothing():
    curve = fit_convex(X, Y, weights=WEIGHTS, noise="constant")
    assert not curve.certified and curve.error_bound == np.inf
    assert "unequal weights" in curve.findings[-1].message


@pytest.mark.slow
def test_groups_take_weights():
    x, y, group = np.tile(X, 3), np.concatenate([Y, Y[::-1], Y]), np.repeat(["a", "b", "c"], 24)
    curves = fit_curves(x, y, group, weights=np.concatenate([WEIGHTS, WEIGHTS[::-1], 0 * X]))
    assert list(curves) == ["a", "b"]
    assert np.abs(curves["a"](X) - decay(X)).max() < 0.04


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"weights": -WEIGHTS}, r"weights\[0\] is -100"),
        ({"weights": [1, np.nan] * 12}, r"weights\[1\] is nan"),
        ({"weights": [np.inf] * 24}, "must be finite"),
        ({"weights": 0 * X}, "Every weight is zero"),
        ({"weights": WEIGHTS[1:]}, "each of the 24 rows"),
        ({"weights": ["heavy"] * 24}, "real numbers"),
        ({"weights": pandas.Series(WEIGHTS)[::-1]}, "same index in different orders"),
        ({"weights": WEIGHTS, "sem": 0.1}, "weights or sem"),
        ({"weights": WEIGHTS, "replicates": 3}, "weights or replicates"),
        ({"weights": WEIGHTS, "noise": 0.1}, "noise=None or 'constant'"),
    ],
)
def test_bad_weights_are_refused(given, words):
    with pytest.raises(ValueError, match=words):
        fit_convex(pandas.Series(X), Y, **given)
