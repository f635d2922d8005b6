"""The pictures that show whether to trust a fit."""

import numpy as np
import pytest
from ax.api.configs import RangeParameterConfig
from support import error_cards, even, groups_named, ignoring_findings, make_client, standard_noise

from ax_convex import attach_observations, fit_convex
from ax_convex.analysis import DiagnosticPlot, plot_curve, plot_diagnostics

pytestmark = [pytest.mark.usefixtures("short_chains"), ignoring_findings]
X = even(20)
Y = (X - 0.4) ** 2 + 0.01 * standard_noise(20)


def traces(figure):
    return {trace.name: trace for trace in figure.data}


@pytest.mark.parametrize("draw", [plot_curve, plot_diagnostics])
def test_doubted_points_and_failed_runs_are_marked_and_flatten_nothing(draw):
    y = Y.copy()
    y[[8, 18, 19]] = 3, 1e6, np.nan
    figure = draw(fit_convex(X, y, shape="valley"))
    assert traces(figure)["Doubted by the fit"].x.tolist() == [X[8]]
    assert sorted(traces(figure)["Failed or far worse"].x) == X[-2:].tolist()
    assert np.ptp(figure.layout.yaxis.range) < 0.7


def test_a_huge_value_that_the_curve_follows_flattens_nothing():
    figure = plot_curve(fit_convex(X, np.append(Y[:-1], 500)))
    assert traces(figure)["Off the scale"].customdata == ("500",)
    assert np.ptp(figure.layout.yaxis.range) < 0.7


def test_the_certified_band_is_drawn_if_asked_for_or_narrow():
    def has_it(curve, **settings):
        return "95% certified band" in traces(plot_curve(curve, **settings))

    wide, narrow = (fit_convex(X, (X - 0.4) ** 2, noise=noise) for noise in (0.1, 0.001))
    assert has_it(narrow) and has_it(wide, show=["certified"]) and not has_it(wide)


def test_a_plain_peak_is_marked_unasked():
    figure = plot_curve(fit_convex(X, -Y, shape="auto"), x_label="heat")
    assert figure.layout.title.text.startswith("The maximum is at heat = 0.")


def test_the_diagnostics_show_scaled_residuals_and_each_shapes_chance():
    weights = np.tile([1, 1, 1, 4], 5)
    curve = fit_convex(X, Y, shape="auto", weights=weights)
    figure = plot_diagnostics(curve)
    np.testing.assert_allclose(traces(figure)["Residuals"].y, (Y - curve(X)) * np.sqrt(weights))
    assert dict(zip(figure.data[-1].y, figure.data[-1].x, strict=True)) == curve.shape_chances


@pytest.mark.parametrize("grouped", [False, True])
def test_the_card_keeps_users_names_as_text(grouped):
    name, labels = "<b>x</b> $1$", ["<i>a</i>", "%{y}"]
    parameters = [RangeParameterConfig(name, (0.0, 1.0), "float"), groups_named(*labels)]
    client = make_client(parameters[: 1 + grouped], group="g" if grouped else None)
    attach_observations(client, X, Y, group=10 * labels if grouped else None)
    assert error_cards(client, [DiagnosticPlot()]) == []
    (card,) = client.compute_analyses([DiagnosticPlot()], display=False)
    layout = str(card.get_figure().layout.to_plotly_json() | {"template": ""})
    assert len(card.df) == 20 and "&lt;b&gt;x" in layout
    assert not any(text in layout + card.title for text in ("<b>", "<i>", "$1", "%{y}"))
