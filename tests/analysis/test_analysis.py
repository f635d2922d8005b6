import re

import numpy as np
import pytest
from ax.api.configs import RangeParameterConfig
from ax.core.analysis_card import NotApplicableStateAnalysisCard
from support import decay, drive, make_client, noisy, run_trials

from ax_convex import SecantSampler, attach_observations, fit_convex, get_curve
from ax_convex.analysis import ConvexHealthcheck, CurvePlot, ErrorBoundPlot, plot_curve

pytestmark = pytest.mark.usefixtures("short_chains")

X = np.repeat(np.linspace(0, 1, 9), 12)


def card(client, analysis):
    return client.compute_analyses([analysis], display=False)[0]


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def test_the_curve_figure_shows_the_curve_its_band_and_the_counts():
    curve = fit_convex(X, noisy(decay, 0.05)(X), noise=0.05)
    shown = traces(plot_curve(curve, show=["certified", "samples"]))
    x = shown["Estimate"].x
    np.testing.assert_allclose(shown["Estimate"].y, curve(x))
    (lower, upper), certified = curve.credible_band(x), shown["95% certified band"].y
    np.testing.assert_allclose(shown["95% credible band"].y, np.append(lower, upper[::-1]))
    np.testing.assert_allclose(certified[~np.isnan(certified)], np.append(*curve.band(x)))
    assert list(shown[None].y) == [12] * 9


def test_the_curve_figure_marks_the_optimum_and_a_level():
    curve = fit_convex(X, noisy(lambda x: (x - 0.4) ** 2, 0.01)(X))
    shown, best = traces(plot_curve(curve, level=0.1, show="optimum")), curve.optimum()
    star = shown["Minimum, with its credible interval"]
    assert (star.x[0], star.x[0] + star.error_x.array[0]) == pytest.approx(
        (best.x, best.x_credible[1])
    )
    crossings = shown["Crossing, with its credible interval"].x
    assert list(crossings) == [found.x for found in curve.crossing(0.1)] and len(crossings) == 2


def test_a_bound_of_no_use_is_neither_drawn_nor_passed_nor_forecast():
    client = make_client([RangeParameterConfig("x", (1, 1000), "int", scaling="log")])
    run_trials(client, noisy(lambda x: 1 / x, 0.01), 12)
    analyses = CurvePlot(), ErrorBoundPlot(tolerance=0.01), ConvexHealthcheck()
    curve_card, bound_card, health = (card(client, analysis) for analysis in analyses)
    figure = curve_card.get_figure()
    assert figure.layout.xaxis.type == "log" and "95% certified band" not in traces(figure)
    for shown in (curve_card, bound_card, health):
        assert shown.subtitle.index("credible error is") < shown.subtitle.index("not yet useful")
    assert "certified figure is too far" in bound_card.subtitle
    assert health.df.status.tolist() == ["PASS", "PASS", "INFO"]


def test_the_bound_history_is_right_and_its_forecast_is_near():
    sampler, measure, client = (
        SecantSampler(noise=0.05),
        noisy(decay, 0.05),
        make_client(noise=0.05),
    )
    x = drive(sampler, measure, 150, batch=3)
    attach_observations(client, x, y := measure(x))
    drive(sampler, measure, 850, batch=10)
    result = card(client, ErrorBoundPlot(tolerance=sampler.curve().error_bound))
    size, bound = result.df.iloc[-5]
    assert bound == pytest.approx(
        fit_convex(x[: int(size)], y[: int(size)], noise=0.05).error_bound
    )
    assert result.df.error_bound.iloc[-1] == get_curve(client).error_bound
    assert (
        400 < traces(result.get_figure())["Forecast"].x[-1] < 2500
        and "more trials" in result.subtitle
    )


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.parametrize(
    ("options", "sem", "expected"),
    [
        ({"noise": 0.05}, None, ["PASS", "PASS", "PASS"]),
        ({}, None, ["PASS", "PASS", "PASS"]),
        ({"noise": 0.03}, None, ["PASS", "FAIL", "WARNING"]),
        ({"noise": 0.2}, None, ["PASS", "INFO", "PASS"]),
        ({}, 0.05, ["PASS", "PASS", "WARNING"]),
        ({}, 0.03, ["PASS", "FAIL", "WARNING"]),
        ({"noise": 0.05, "shape": "concave"}, None, ["FAIL", "PASS", "FAIL"]),
    ],
)
def test_health_check(options, sem, expected):
    client = make_client(**options)
    attach_observations(client, X, noisy(decay, 0.05)(X), sem)
    result = card(client, ConvexHealthcheck())
    assert result.df.status.tolist() == expected
    assert result.is_passing() == (not {"FAIL", "WARNING"} & set(expected))


@pytest.mark.parametrize("analysis", [CurvePlot, ErrorBoundPlot, ConvexHealthcheck])
def test_users_names_stay_text_and_no_data_is_not_an_error(analysis):
    client = make_client(
        [RangeParameterConfig("<b>$dose$</b>", (0.0, 1.0), "float")], "-price", noise=0.1
    )
    assert isinstance(card(client, analysis()), NotApplicableStateAnalysisCard)
    attach_observations(client, X[::12], decay(X[::12]))
    result = card(client, analysis())
    assert "price" in result.title and "<b>" not in result.title + result.subtitle
    if analysis is CurvePlot:
        assert result.get_figure().layout.xaxis.title.text == "&lt;b&gt;&#36;dose&#36;&lt;/b&gt;"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"goal": "optimum"}, "best setting is 0.4.*credible regret"),
        ({"goal": "crossing", "level": 0.3}, "meets 0.3 at 0.9.*credible miss of the level"),
    ],
)
def test_the_cards_follow_the_goal(options, words):
    client = make_client(**options)
    attach_observations(client, X, noisy(lambda x: (x - 0.42) ** 2, 0.005)(X))
    for analysis in (CurvePlot(), ErrorBoundPlot(tolerance=1e-3, certify=False)):
        assert re.search(words, card(client, analysis).subtitle)
