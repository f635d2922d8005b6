import numpy as np
import pytest
from ax.api.configs import RangeParameterConfig
from ax.core.analysis_card import NotApplicableStateAnalysisCard
from support import decay, drive, make_client, noisy, run_trials

from ax_convex import SecantSampler, attach_observations, fit_convex, get_curve
from ax_convex.analysis import ConvexHealthcheck, CurvePlot, ErrorBoundPlot, plot_curve

X = np.repeat(np.linspace(0, 1, 9), 12)


def card(client, analysis):
    return client.compute_analyses([analysis], display=False)[0]


def traces(figure):
    return {trace.name: trace for trace in figure.data}


def test_the_curve_figure_shows_the_curve_its_band_and_the_counts():
    curve = fit_convex(X, noisy(decay, 0.05)(X), noise=0.05)
    shown = traces(plot_curve(curve))
    x = shown["Estimate"].x
    np.testing.assert_allclose(shown["Estimate"].y, curve(x))
    np.testing.assert_allclose(
        shown["95% band"].y, np.append(curve.band(x)[0], curve.band(x)[1][::-1])
    )
    assert list(shown[None].y) == [12] * 9


def test_an_infinite_band_is_drawn_and_named_on_a_log_axis():
    client = make_client([RangeParameterConfig("x", (1, 1000), "int", scaling="log")])
    run_trials(client, noisy(lambda x: 1 / x, 0.01), 5)
    curve_card, bound_card = card(client, CurvePlot()), card(client, ErrorBoundPlot(tolerance=0.1))
    figure = curve_card.get_figure()
    assert figure.layout.xaxis.type == "log" and "95% band (infinite in places)" in traces(figure)
    assert (
        "no error bound yet" in curve_card.subtitle and "no error bound yet" in bound_card.subtitle
    )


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
        ({"noise": 0.03}, None, ["PASS", "FAIL", "PASS"]),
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
        assert result.get_figure().layout.xaxis2.title.text == "&lt;b&gt;&#36;dose&#36;&lt;/b&gt;"
