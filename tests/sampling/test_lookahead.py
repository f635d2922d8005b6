"""The value of a trial, against closed forms for Gaussian beliefs."""

import numpy as np
import pytest
from scipy import stats

from ax_convex.sampling.lookahead import _LEAST_NOISE, Beliefs, decision_gains, sup_error_gains

DRAWS = 20_000
BOTH_TRIED = np.array([True, True])


def two_settings(gap, sd, noise):
    """The first has a known loss of 0, and the second a Gaussian one."""
    second = gap + sd * stats.norm.ppf((np.arange(DRAWS) + 0.5) / DRAWS)
    return Beliefs(np.column_stack([0 * second, second])[None], np.full((1, 2), noise**2), [0])


@pytest.mark.parametrize(("gap", "repeats"), [(0.0, 1), (0.3, 1), (0.3, 4)])
def test_the_gain_is_the_knowledge_gradient(gap, repeats):
    beliefs = two_settings(gap, sd=1.0, noise=2.0)
    # The SD of the change in the second's mean. The look-ahead adds a little noise of its own.
    move = 1 / np.sqrt(1 + 4 / repeats + _LEAST_NOISE**2)
    exact = move * stats.norm.pdf(gap / move) - gap * stats.norm.sf(gap / move)
    free, among_tried = decision_gains(beliefs, beliefs.draws, BOTH_TRIED, repeats)
    assert free == pytest.approx([0, exact], rel=0.08) and among_tried == pytest.approx(free)


def test_trying_the_better_setting_lets_ax_recommend_it():
    beliefs = two_settings(-1.0, sd=1e-3, noise=1.0)
    free, among_tried = decision_gains(beliefs, beliefs.draws, np.array([True, False]), 1)
    assert not free.any() and among_tried == pytest.approx([0, 1])


def test_a_rare_deep_dip_is_worth_a_trial():
    second = np.where(np.arange(1000) < 20, -10.0, 2.0)
    beliefs = Beliefs(np.column_stack([0 * second, second])[None], np.full((1, 2), 0.01), [0])
    assert decision_gains(beliefs, beliefs.draws, BOTH_TRIED, 1)[0][1] == pytest.approx(
        0.2, rel=0.01
    )


def test_pending_results_and_the_sup_error_follow_the_gaussian_update():
    beliefs = two_settings(0.5, sd=1.0, noise=2.0)
    after = beliefs.expecting(np.array([0, 3])).draws[0, :, 1]
    assert (after.mean(), after.var()) == pytest.approx((0.5, 1 / (1 + 3 / 4)), rel=1e-3)
    assert sup_error_gains(beliefs) == pytest.approx([0, 1 / 5], rel=1e-3)
