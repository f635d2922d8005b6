"""What a user gets unasked: the stop, the good-enough stretch, and the cards."""

import numpy as np
import pytest
from ax.api.configs import RangeParameterConfig
from support import decay, even, make_client, noisy, run_trials

from ax_convex import SecantSampler, fit_convex, get_curve, get_optimum, learn_curve
from ax_convex.analysis import ConvexHealthcheck, CurvePlot, ErrorBoundPlot

pytestmark = pytest.mark.usefixtures("short_chains")


def test_a_search_stops_by_the_credible_figure(capsys):
    client, measure = make_client(goal="optimum"), noisy(lambda x: (x - 0.3) ** 2, 0.01)
    curve = learn_curve(client, measure, tolerance=0.03, max_trials=40)
    assert curve.stop_reason == "tolerance" and "the credible regret" in capsys.readouterr().out


def test_the_whole_of_a_convex_curve_stops_by_the_certificate():
    curve = learn_curve(
        make_client(noise=0.002), noisy(decay, 0.002), tolerance=0.1, progress=False
    )
    assert curve.stop_reason == "tolerance" and curve.certified and curve.error_bound <= 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_within_is_the_stretch_whose_regret_is_small(sign, random):
    x = even(41)
    curve = fit_convex(x, random.normal(sign * (x - 0.4) ** 2, 0.001), shape="auto")
    low, high = curve.within(0.04, maximize=sign < 0)
    assert 0.195 < low < 0.22 and 0.58 < high < 0.605
    assert fit_convex(x, random.normal(0.1 * x, 1)).within(1e-6) is None
    with pytest.raises(ValueError, match="tolerance"):
        curve.within(0)


def test_within_keeps_to_the_allowed_values(random):
    sampler, x = SecantSampler(values=range(1, 10)), np.repeat(range(1, 10), 3)
    sampler.tell(x, random.normal((x - 5) ** 2, 0.05))
    assert sampler.curve().within(2) == (4, 6)


@pytest.mark.parametrize("spread", [0.03, 0.3])
def test_the_cards_of_a_timing_study_do_not_dwell_on_a_certificate(random, spread):
    size = RangeParameterConfig("x", (2**6, 2**20), "int", scaling="log")
    client = make_client([size], goal="optimum")
    run_trials(client, lambda x: (20 + 3e4 / x + x / 1e4) * random.normal(1, spread), 20)
    plot, progress, health = cards = client.compute_analyses(
        [CurvePlot(), ErrorBoundPlot(), ConvexHealthcheck()], display=False
    )
    curve = get_curve(client)
    printed = [repr(get_optimum(client)), repr(curve), curve._repr_html_(), health.df.to_string()]
    text = " ".join([*printed, *(card.title + card.subtitle for card in cards)]).lower()
    unwanted = "certif", "bound_not", "auto fit", "convex fit", " inf ", "inf)", "inf."
    assert not any(word in text for word in unwanted) and "shape='auto'" in text
    assert "warning" not in health.title and "regret" in progress.subtitle
    figure = plot.get_figure()
    assert figure.layout.yaxis.type == "log"
    assert any(trace.name.startswith("Within") for trace in figure.data)
