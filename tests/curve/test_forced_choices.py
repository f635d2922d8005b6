"""``guess`` and ``lapse``."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import drive, even, holds, ignoring_findings

from ax_convex import SecantSampler, ShapeRegressor, fit_convex
from ax_convex.sampling.lookahead import Beliefs, decision_gains

TASK = {"shape": "sigmoid", "monotone": "increasing", "noise": "binary"}


def chance(x, guess=0.5, lapse=0.04):
    return guess + (1 - guess - lapse) * ndtr((x - 0.45) / 0.08)


@pytest.mark.parametrize(("guess", "lapse"), [(0.5, 0.04), (0.25, 0.01)])
def test_the_curve_runs_from_the_guess_to_a_lapse_rate_that_is_learnt(guess, lapse, random):
    x = even(11)
    y = random.binomial(2000, chance(x, guess, lapse)) / 2000
    curve = fit_convex(x, y, replicates=2000, guess=guess, **TASK)
    assert curve(x) == pytest.approx(chance(x, guess, lapse), abs=0.03)
    assert curve(1) == pytest.approx(1 - lapse, abs=0.01) and curve.draws(even(21)).min() >= guess


def test_one_lapse_at_the_top_hardly_moves_the_threshold():
    x = np.repeat(even(9), 10)
    y = 1.0 * (np.tile(np.arange(10) + 0.5, 9) / 10 < chance(x, lapse=0))
    slipped = np.append(y[:-1], 0)
    first, second = (
        fit_convex(x, each, guess=0.5, **TASK).crossing(0.75)[0] for each in (y, slipped)
    )
    assert second.x == pytest.approx(first.x, abs=0.02) and holds(second.x_credible, 0.45)


def test_the_regressor_takes_them(random, short_chains):
    x = np.repeat(even(9), 10)
    model = ShapeRegressor(guess=0.5, lapse=0.1, **TASK).fit(x, random.random(90) < chance(x))
    assert model.predict([0.0, 1.0]) == pytest.approx([0.5, 0.95], abs=0.06)


@pytest.mark.slow
@ignoring_findings
def test_a_search_spends_its_trials_near_the_threshold(random):
    sampler = SecantSampler(guess=0.5, goal="crossing", level=0.75, **TASK)
    asked = drive(sampler, lambda x: random.random(len(x)) < chance(x), 100, batch=2)
    assert np.mean(np.abs(asked[50:] - 0.47) < 0.2) > 0.7
    assert sampler.curve().crossing(0.75)[0].x == pytest.approx(0.46, abs=0.12)


def test_the_look_ahead_imagines_a_yes_or_a_no():
    """Two draws disagree on which setting is best. One answer at the second tells them apart."""
    chances, losses = np.array([[[0.5, 0.9], [0.5, 0.6]]]), np.array([[[0.0, 1], [1, 0]]])
    beliefs = Beliefs(chances, np.full((1, 2), 0.2), np.array([1]))
    gains, _ = decision_gains(beliefs, losses, np.array([True, True]), repeats=1)
    assert gains == pytest.approx([0, 0.5 - (0.6 + 0.1) / 2])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"guess": 0.5}, "Pass shape='sigmoid' and noise='binary'"),
        ({"guess": 0.5, "y_range": (0.5, 1), **TASK}, "leave y_range out"),
        ({"guess": 0.9, "lapse": 0.2, **TASK}, "no room"),
        ({"lapse": -0.1, **TASK}, "lapse must be a chance"),
        ({"guess": 0.5, "goal": "crossing", "level": 0.4, **TASK}, "outside the range"),
    ],
)
def test_bad_limits_are_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        SecantSampler(**given)
