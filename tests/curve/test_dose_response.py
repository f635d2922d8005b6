"""A control at dose 0, plateaus, the ED50, standard curves and relative potency."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import alarms, even, holds, ignoring_findings, standard_noise

from ax_convex import ConvexWarning, fit_convex, fit_curves
from ax_convex.analysis import plot_curve

DOSES = np.repeat(np.append(0, np.geomspace(0.01, 100, 9)), 3)
SIGMOID = {"shape": "sigmoid", "convex_in": "log_x"}


def response(dose, half=1.0):
    return 10 + 80 * dose**1.5 / (dose**1.5 + half**1.5)


@pytest.fixture(scope="module")
def curve():
    return fit_convex(DOSES, response(DOSES) + 2 * standard_noise(30), **SIGMOID)


@pytest.fixture(scope="module")
def compounds():
    dose, name = np.tile(DOSES, 2), np.repeat(["a", "b"], 30)
    y = response(dose, np.where(name == "a", 2.0, 0.2)) + 2 * standard_noise(60)
    return fit_curves(dose, y, name, **SIGMOID)


def test_dose_0_is_the_control():
    x = np.array([0, 0.1, 0.3, 1, 3, 10, 30, 100])
    curve = fit_convex(x, 1 / (1 + x / 2) + 0.02 * standard_noise(8), **SIGMOID)
    assert curve.bounds == (0, 100) and curve(0) == pytest.approx(1, abs=0.04)
    assert holds(curve.crossing(0.5)[0].x_credible, 2) and curve.to_frame().x[0] == 0
    with pytest.raises(ValueError, match="0 or positive"):
        curve(-1)
    with pytest.raises(ValueError, match="positive bounds"):
        fit_convex([-1, 1, 2], [3, 2, 1], **SIGMOID)


def test_area_and_slope_are_in_x_with_a_control(curve):
    assert curve.area(0, 2).value == pytest.approx(quad(curve, 0, 2, epsabs=1e-2)[0], rel=1e-3)
    assert curve.slope(1).value == pytest.approx((curve(1.01) - curve(0.99)) / 0.02, rel=0.05)
    assert np.isfinite(curve.slope(0).value)


def test_a_convex_curve_with_a_control_is_not_certified():
    curve = fit_convex(DOSES, DOSES + standard_noise(30), convex_in="log_x", noise=1.0)
    assert not curve.certified and not alarms(curve)
    assert any("x = 0" in found.message for found in curve.findings)


def test_the_control_is_drawn_on_the_log_axis(curve, compounds):
    for figure in (plot_curve(curve, level=50, show=["samples"]), plot_curve(compounds)):
        results = next(trace for trace in figure.data if trace.name == "Results")
        axis = figure.layout.xaxis
        assert axis.type == "log" and axis.ticktext[0] == "0"
        np.testing.assert_allclose(np.sort(results.x), np.where(DOSES, DOSES, axis.tickvals[0]))


def test_the_plateau_and_the_effective_doses(curve):
    plateau = curve.value(np.inf)
    assert holds(plateau.credible, 90) and np.ptp(plateau.credible) < 15
    assert curve.value([1, np.inf]).value[1] == plateau.value
    for share, dose in ((0.5, 1), (0.9, 9 ** (2 / 3))):
        (found,) = curve.crossing(share, relative="plateaus")
        assert found.x == pytest.approx(dose, rel=0.25)
        assert found.direction == "increasing" and np.isfinite(found.x_credible[1])


def test_the_intervals_of_the_effective_doses_hold():
    tables = [response(DOSES) + 2 * standard_noise(30, seed) for seed in range(8)]
    curves = [fit_convex(DOSES, y, **SIGMOID) for y in tables]
    for share, dose in ((0.5, 1), (0.9, 9 ** (2 / 3))):
        found = [curve.crossing(share, relative="plateaus")[0] for curve in curves]
        assert sum(holds(each.x_credible, dose) for each in found) >= 7


@pytest.mark.slow
@ignoring_findings
def test_the_crossings_of_a_flat_topped_peak_are_not_drawn_inward():
    def bell(dose):
        return (response(dose, 0.2) - 10) * (90 - response(dose, 5.0)) / 80**2

    fine = np.geomspace(0.01, 100, 4001)
    truth = np.log(np.divide(*fine[bell(fine) >= 0.8 * bell(fine).max()][[-1, 0]]))
    widths = []
    for seed in range(24):
        y = bell(DOSES) + 0.05 * standard_noise(30, seed)
        curve = fit_convex(DOSES, y, shape="peak", convex_in="log_x")
        rising, falling = curve.crossing(0.8, relative="peak")
        widths.append(np.log(falling.x / rising.x))
    assert np.mean(widths) == pytest.approx(truth, rel=0.05)


@pytest.mark.parametrize("shape", ["concave", "auto"])
def test_the_half_way_dose_of_a_saturating_curve_on_a_linear_axis(shape):
    x = np.repeat([0, 0.5, 1, 2, 4, 8, 16, 32, 64], 3)
    curve = fit_convex(x, x / (x + 2) + 0.01 * standard_noise(27), shape=shape)
    assert holds(curve.crossing(0.5, relative="plateaus")[0].x_credible, 2)
    assert holds(curve.value(np.inf).credible, 1)


def test_a_curve_that_has_not_levelled_off_gets_open_intervals():
    curve = fit_convex(DOSES, response(DOSES, 150) + standard_noise(30), **SIGMOID)
    with pytest.warns(ConvexWarning, match="levelling off by x = 100"):
        assert curve.value(np.inf).credible[1] == np.inf
    with pytest.warns(ConvexWarning, match="levelling off"):
        low, high = curve.crossing(0.5, relative="plateaus")[0].x_credible
    assert low < 150 and high == np.inf


@ignoring_findings
def test_a_flat_curve_has_no_ed50():
    flat = fit_convex(DOSES, standard_noise(30), **SIGMOID)
    with pytest.warns(ConvexWarning, match="same on both plateaus"):
        assert flat.crossing(0.5, relative="plateaus") == ()


def test_a_share_of_the_peak_is_met_on_both_sides():
    x = np.linspace(0, 40, 25)
    curve = fit_convex(x, np.exp(-(((x - 20) / 10) ** 2)) + 0.02 * standard_noise(25), shape="peak")
    rising, falling = curve.crossing(0.8, relative="peak")
    reach = 10 * np.sqrt(-np.log(0.8))
    assert holds(rising.x_credible, 20 - reach) and holds(falling.x_credible, 20 + reach)
    assert (rising.direction, falling.direction) == ("increasing", "decreasing")


def test_a_peak_that_is_not_yet_reached_gets_an_open_interval():
    curve = fit_convex(even(12), even(12) + 0.02 * standard_noise(12), shape="peak")
    with pytest.warns(ConvexWarning, match="levelling off"):
        assert curve.crossing(0.8, relative="peak")[0].x_credible[1] == np.inf


@pytest.mark.parametrize(
    ("truth", "side", "dose"),
    [(lambda x: x / (x + 0.3), "below", 0.3), (lambda x: 1 / (1 + (x / 300) ** 3), "above", 300)],
)
def test_a_level_outside_the_doses_is_placed_on_its_side(truth, side, dose):
    x = np.geomspace(1, 100, 8)
    curve = fit_convex(x, truth(x) + 0.02 * standard_noise(8), **SIGMOID)
    with pytest.warns(ConvexWarning, match=f"{side} the"):
        assert curve.crossing(0.5) == ()
    with pytest.warns(ConvexWarning, match="open-ended"):
        (found,) = curve.crossing(0.5, beyond="both")
    assert holds(found.x_credible, dose) if side == "below" else found.x_credible[0] > 100
    assert side == "above" or all(each.x > 100 for each in curve.crossing(0.5, beyond=True))


def test_a_reading_has_its_own_noise_in_its_interval(curve):
    (crossing,), (single,) = curve.crossing(50), curve.inverse(50)
    (mean,) = curve.inverse(50, replicates=25)
    assert single.x == crossing.x and holds(single.x_credible, 1)
    assert np.ptp(single.x_credible) > 1.2 * np.ptp(mean.x_credible)
    assert curve.prediction_interval(single.x_credible[0])[1] == pytest.approx(50, abs=0.5)
    with pytest.warns(ConvexWarning, match="does not meet 120"):
        assert curve.inverse(120) == ()
    with pytest.warns(ConvexWarning, match="open-ended"):
        assert curve.inverse(curve(60))[0].x_credible[1] == np.inf


def test_the_relative_potency(compounds):
    ratio, inverse = compounds.ratio("a", "b"), compounds.ratio("b", "a")
    assert holds(ratio.credible, 10) and ratio.credible[1] < 1.6 * ratio.credible[0]
    assert np.array(inverse.credible[::-1]) * ratio.credible == pytest.approx(1, rel=0.01)
    assert holds(compounds.ratio("a", "b", level=50, relative=False).credible, 10)


def test_a_groups_share_is_taken_between_its_own_doses():
    x = np.append(np.geomspace(0.01, 3, 8), np.geomspace(10, 3000, 8))
    y = x / (x + np.repeat([0.2, 200], 8)) + 0.02 * standard_noise(16)
    curves = fit_curves(x, y, np.repeat(["a", "b"], 8), **SIGMOID)
    for name, dose in (("a", 0.2), ("b", 200)):
        (found,) = curves[name].crossing(0.5, relative=True)
        assert found.x_credible == pytest.approx((dose, dose), rel=0.35)


def test_with_no_shape_there_may_be_many_crossings():
    x = even(60)
    curve = fit_convex(x, np.cos(4 * np.pi * x) + 0.03 * standard_noise(60), shape="auto")
    found = curve.crossing(0)
    assert [each.x for each in found] == pytest.approx([1 / 8, 3 / 8, 5 / 8, 7 / 8], abs=0.01)
    assert max(np.ptp(each.x_credible) for each in found) < 0.03


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda curves: curves["a"].crossing(0.8, relative="peak"), "shape='sigmoid' has none"),
        (lambda curves: curves["a"].crossing(50, relative="plateaus"), "above 0 and below 1"),
        (lambda curves: curves["a"].crossing(0.5, relative="top"), "'plateaus' or 'peak'"),
        (lambda curves: curves["a"].crossing(0.5, beyond="up"), "'below' or 'both'"),
        (lambda curves: curves["a"].inverse([1, 2]), "y must be"),
        (lambda curves: curves["a"].inverse(50, replicates=0), "replicates"),
        (lambda curves: curves["a"].value(-np.inf), "negative"),
        (lambda curves: curves.ratio("a", "c"), "no group 'c'"),
        (lambda curves: curves.ratio("a", "b", level=500, relative=False), "group 'a' has 0"),
    ],
)
def test_a_request_that_makes_no_sense_names_its_cause(compounds, ask, words):
    with pytest.raises((ValueError, KeyError), match=words):
        ask(compounds)
