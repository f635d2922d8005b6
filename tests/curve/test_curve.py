import pickle

import numpy as np
import pandas
import pytest
import torch
from hypothesis import given, settings
from support import GRID, assert_covers, decay, holds, seeds

from ax_convex import ConvexWarning, fit_convex
from ax_convex.benchmark.cases.curves import random_convex

pytestmark = pytest.mark.usefixtures("short_chains")


def bowl(x):
    return (x - 13) ** 2 / 50


def fit_bowl(sign=1, sd=0.02):
    x = np.repeat(np.linspace(10, 20, 21), 20)
    y = sign * np.random.default_rng(0).normal(bowl(x), sd)
    return fit_convex(x, y, noise=sd, shape="convex" if sign > 0 else "concave")


@pytest.mark.parametrize("sign", [1, -1])
def test_optimum_and_two_crossings(sign):
    curve = fit_bowl(sign)
    best = curve.optimum()
    assert best.x == pytest.approx(13, abs=0.2) and best.value == pytest.approx(0, abs=0.01)
    assert holds(best.x_interval, 13) and np.ptp(best.x_interval) < 4
    assert holds(best.value_interval, 0) and np.ptp(best.value_interval) < 0.06
    crossings = curve.crossing(sign * 0.08)
    assert [c.direction for c in crossings] == ["decreasing", "increasing"][::sign]
    for crossing, truth in zip(crossings, (11, 15), strict=True):
        assert curve(crossing.x) == pytest.approx(sign * 0.08)
        assert (
            crossing.certain
            and holds(crossing.x_interval, truth)
            and np.ptp(crossing.x_interval) < 1.5
        )


def test_one_crossing_none_or_an_uncertain_one():
    curve = fit_bowl()
    assert [c.direction for c in curve.crossing(0.5)] == ["increasing"]
    with pytest.warns(ConvexWarning, match="stays above that level"):
        assert curve.crossing(-1) == ()
    with pytest.warns(ConvexWarning, match="does not meet 5 within the bounds"):
        assert curve.crossing(5) == ()
    assert [c.certain for c in curve.crossing(0.008)] == [False, False]


@settings(max_examples=15)
@given(seeds)
@pytest.mark.filterwarnings("ignore:.*its interval is cut")
def test_intervals_hold_the_true_answers(seed):
    truth, random, fine = (
        random_convex(seed),
        np.random.default_rng(seed),
        np.linspace(0, 1, 20_001),
    )
    x = np.linspace(0, 1, 200)
    curve = fit_convex(
        x, random.normal(truth(x), 0.05), noise=0.05, delta=1e-3, estimator="least_squares"
    )
    assert holds(curve.optimum().x_interval, fine[truth(fine).argmin()])
    assert holds(curve.optimum().value_interval, truth(fine).min())
    level = random.random()
    change = np.diff(np.sign(truth(fine) - level))
    for crossing in curve.crossing(level):
        true = fine[:-1][change < 0 if crossing.direction == "decreasing" else change > 0]
        assert all(holds(crossing.x_interval, at) for at in true)
        assert len(true) or not crossing.certain


def test_answers_without_a_band_span_the_bounds():
    curve = fit_convex([0, 1, 2, 3], [3, 1, 0, 2])
    assert curve.optimum().x_interval == (0, 3) and curve.optimum().value_interval == (
        -np.inf,
        np.inf,
    )
    assert [(c.x_interval, c.certain) for c in curve.crossing(1.2)] == [((0, 3), False)] * 2


def test_curve_is_immutable_picklable_and_answers_in_kind():
    curve = fit_bowl()
    with pytest.raises(AttributeError):
        curve.error_bound = 0
    assert pickle.loads(pickle.dumps(curve))(12) == curve(12)
    assert all(type(value) is float for value in (curve(12), curve.sem(12), *curve.band(12)))
    assert curve([[11, 12], [13, 14]]).shape == curve.band(np.full((2, 2), 12))[0].shape == (2, 2)
    table = curve.to_frame([11, 12])
    assert list(table) == [
        "x",
        "estimate",
        "sem",
        "credible_lower",
        "credible_upper",
        "lower",
        "upper",
    ]
    assert table.iloc[1].tolist() == [
        12,
        curve(12),
        curve.sem(12),
        *curve.credible_band(12),
        *curve.band(12),
    ]
    with pytest.raises(ValueError, match="finite"):
        curve(np.nan)


@pytest.mark.parametrize(
    "kind",
    [
        list,
        tuple,
        np.array,
        pandas.Series,
        lambda v: pandas.Series(v, dtype="Int64"),
        lambda v: torch.tensor(v, dtype=torch.float32, requires_grad=True)[:, None],
    ],
)
def test_columns_of_any_kind(kind):
    assert fit_convex(kind([0, 1, 2]), kind([4, 1, 0]), noise=0)(0.5) == 2.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, np.nan, 1]}, r"y\[1\] is nan.*finite"),
        ({"y": [1, None, 1]}, r"y\[1\] is nan"),
        ({"y": [1, 0, np.inf]}, r"y\[2\] is inf"),
        ({"x": [0, np.nan, 2]}, r"x\[1\] is nan"),
        ({"y": [1, "0", 1]}, "real numbers.*'0'"),
        ({"y": ["1", "1,000", "1"]}, "real numbers.*'1,000'"),
        ({"y": [1, 1j, 1]}, "real numbers"),
        ({"y": [1, 0]}, "same length"),
        ({"y": [[1, 0], [1, 0], [1, 0]]}, "one column"),
        ({"x": [], "y": []}, "empty"),
        ({"x": range(10**9)}, "limit"),
        ({"sem": [0.1, -0.1, 0.1]}, "not negative"),
        ({"bounds": (0, 1)}, r"x\[2\] is 2.0.*bounds"),
        ({"bounds": (2, 0)}, "lower < upper"),
        ({"y": [1, 0, 2], "noise": "binary"}, "0 or 1"),
        ({"y": [1, 0.5, 1], "noise": "binary"}, "0 or 1"),
        ({"replicates": 1.5}, "whole number"),
        ({"noise": -1}, "noise must be"),
        ({"noise": True}, "noise must be"),
        ({"noise": "0.1"}, "noise must be"),
        ({"delta": 1}, "between 0 and 1"),
        ({"shape": "round"}, "'convex', 'concave'"),
        ({"beta": 1}, "policy='paper'"),
        ({"y_range": (1, 0)}, "low < high"),
        ({"y_range": 0}, "must be a pair"),
        ({"y_range": (np.nan, 1)}, "must be a pair"),
        ({"y_range": (2, 3), "noise": "binary"}, "no room"),
        ({"known_points": {"0": 1}}, "dict of finite numbers"),
        ({"known_points": {0: 0, 1: 1, 2: 0}}, "No curve of the stated shape"),
        ({"known_points": {0: 0, 1: 1}, "monotone": "decreasing"}, "No curve of the stated shape"),
        ({"known_points": {0: -1}, "y_range": (0, None)}, "within y_range"),
        ({"known_points": {5: 1}, "bounds": (0, 2)}, "outside the bounds"),
        ({"goal": "best"}, "'optimum'"),
        ({"goal": "crossing"}, "needs a level"),
        ({"level": 1}, "belongs to goal='crossing'"),
        ({"goal": "crossing", "level": 2, "noise": "binary"}, "outside the range"),
        ({"goal": "optimum", "policy": "paper"}, "Leave policy out"),
        ({"cost": 3}, "name of the metric"),
        ({"repeats": 0}, "True or False"),
        ({"convex_in": "log_x", "x": [-1, 1, 2]}, "positive bounds"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_convex(**{"x": [0, 1, 2], "y": [1, 0, 1], **arguments})


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'noise'"):
        fit_convex([0], [0], nosie=1)


@pytest.mark.parametrize("estimator", ["auto", "least_squares", "projection"])
@pytest.mark.parametrize("noise", [0, 0.1, None, "binary"])
@pytest.mark.parametrize("x", [[3], [3, 3, 3], [3, 4]])
def test_one_or_two_distinct_x(x, noise, estimator):
    curve = fit_convex(x, np.ones(len(x)), noise=noise, estimator=estimator)
    if (noise, estimator) == ("binary", "auto"):  # a few successes do not make a certainty
        assert curve.credible_band(3)[1] > 0.95 > curve(3) > 0.4
    else:
        assert curve(3) == pytest.approx(1, abs=0.05)
    assert np.isfinite(curve.sem(3.2))
    assert curve.error_bound > 0.5 and not curve.shape_violated


def test_convex_in_log_x():
    x = np.geomspace(0.01, 100, 41)
    curve = fit_convex(x, np.log(x) ** 2, noise=0, convex_in="log_x")
    assert_covers(curve, lambda at: np.log(at) ** 2, np.geomspace(0.01, 100, 300))
    assert curve.optimum().x == pytest.approx(1)


def test_nearly_equal_x(random):
    x = np.concatenate([GRID[::40], GRID[::40] + 2e-16, [1e-300]])
    assert_covers(fit_convex(x, random.normal(decay(x), 0.01), noise=0.01), decay)
    assert_covers(fit_convex(x, decay(x), noise=0), decay)
