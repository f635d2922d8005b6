"""Values, next results, prices, knees and shares of the way, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import decay, drive, holds, noisy

from ax_convex import ConvexWarning, SecantSampler, fit_convex

X = np.repeat(np.linspace(0, 1, 15), 6)


@pytest.fixture(scope="module", params=[1, -1], ids=["convex", "concave"])
def signed(request):
    sign = request.param
    y = sign * noisy(decay, 0.01)(X)
    return sign, fit_convex(X, y, noise=0.01, shape="convex" if sign > 0 else "concave")


def test_a_value_is_narrower_than_the_band(signed):
    sign, curve = signed
    found = curve.value(0.3)
    assert holds(found.credible, sign * decay(0.3)) and found.interval == curve.band(0.3)
    assert np.ptp(found.credible) < 0.8 * np.ptp(curve.credible_band(0.3))


def test_a_price_moves_the_optimum_to_where_the_slope_matches_it(signed):
    sign, curve = signed
    best, x = curve.optimum(price=1.0), np.log(5) / 5
    assert (
        holds(best.x_credible, x) and holds(best.x_interval, x) and np.ptp(best.x_credible) < 0.15
    )
    assert holds(best.value_credible, sign * (0.2 + x))
    assert curve.optimum(price=-1.0).x > 1 - 1e-5 and curve.optimum(price=9.0).x < 1e-5


def test_the_knee_and_a_share_of_the_way(signed):
    _, curve = signed
    knee, fall = curve.knee(), 1 - decay(1)
    assert holds(knee.x_credible, np.log(5 / fall) / 5) and holds(
        knee.x_interval, np.log(5 / fall) / 5
    )
    (share,) = curve.crossing(0.9, relative=True)
    x = -np.log(1 - 0.9 * fall) / 5
    assert (
        holds(share.x_credible, x) and holds(share.x_interval, x) and np.ptp(share.x_credible) < 0.1
    )


@pytest.mark.usefixtures("short_chains")
def test_answers_that_have_no_meaning_say_so():
    with pytest.warns(ConvexWarning, match="no knee"):
        assert fit_convex(X, noisy(lambda x: x, 0.01)(X)).knee().x_credible == (0, 1)
    bowl = fit_convex(X, noisy(lambda x: (x - 0.5) ** 2, 0.01)(X))
    with pytest.warns(ConvexWarning, match="same at both bounds"):
        assert bowl.crossing(0.5, relative=True) == ()
    with pytest.raises(ValueError, match="share between 0 and 1"):
        bowl.crossing(90, relative=True)


@pytest.mark.usefixtures("short_chains")
def test_a_sigmoid_has_its_ec90():
    curve = fit_convex(X, noisy(lambda x: stats.norm.cdf(x, 0.5, 0.1), 0.02)(X), shape="sigmoid")
    assert holds(curve.crossing(0.9, relative=True)[0].x_credible, stats.norm.ppf(0.9, 0.5, 0.1))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.usefixtures("short_chains")
def test_a_prediction_interval_follows_the_noise(random):
    x = np.repeat(np.linspace(0, 1, 10), 40)
    sd = 0.01 * 10**x
    uneven = fit_convex(x, random.normal(decay(x), sd))
    widths = np.diff(uneven.prediction_interval([0, 1]), axis=0)[0]
    assert widths == pytest.approx(2 * 1.96 * np.array([0.01, 0.1]), rel=0.3)
    skewed = fit_convex(x, decay(x) + 0.05 * (random.exponential(size=len(x)) - 1))
    low, high = np.array(skewed.prediction_interval(0.5)) - skewed(0.5)
    assert high > -1.7 * low
    counts = fit_convex(x, random.poisson(1 + 20 * decay(x)), noise="counts").prediction_interval(0)
    assert (
        counts == pytest.approx(stats.poisson.interval(0.95, 21), abs=2)
        and not np.mod(counts, 1).any()
    )


@pytest.mark.usefixtures("short_chains")
def test_a_price_steers_the_sampler():
    sampler = SecantSampler(goal="optimum", price=1.0)
    asked = drive(sampler, noisy(decay, 0.01), 24, batch=2)
    assert np.median(np.abs(asked[8:] - np.log(5) / 5)) < 0.15
    assert sampler.curve().optimum().x == pytest.approx(np.log(5) / 5, abs=0.06)


def test_a_notebook_shows_the_answers(signed):
    shown = signed[1]._repr_html_()
    assert "<table" in shown and "credible" in shown.lower()
