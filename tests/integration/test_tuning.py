"""The one line, ``convex_strategy(goal="optimum")``, on responses that are not convex."""

import numpy as np
import pytest
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from support import (
    error_cards,
    holds,
    make_client,
    next_x,
    noisy,
    real_data,
    run_trials,
    statuses,
)

from ax_convex import ConvexModel, ConvexWarning, get_curve, learn_curve
from ax_convex.analysis import ConvexHealthcheck, CurvePlot, ErrorBoundPlot
from ax_convex.benchmark.cases.sweeps import Sweep

pytestmark = pytest.mark.usefixtures("short_chains")
TEN = [RangeParameterConfig("x", (0.0, 10.0), "float")]
RATE = [RangeParameterConfig("x", (1e-5, 1.0), "float", scaling="log")]


def well(x):
    return 1 - np.exp(-((np.log10(x) + 3) ** 2))


def names(curve):
    return [found.name for found in curve.findings]


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")  # 24 splits can recur
@pytest.mark.parametrize(
    ("name", "sign", "most"),
    [("kernel ridge gamma, Boston", 1, 0.05), ("lasso alpha, Hitters", -1, 0.3)],
)
@pytest.mark.slow
def test_a_real_log_scaled_sweep(name, sign, most, random):
    """The second is noisy, and is maximised as a score."""
    rows = real_data("sweeps").query("sweep == @name")
    sweep, bounds = (
        Sweep(rows.setting.values, rows.loss.values, "log"),
        np.sort(rows.setting)[[0, -1]],
    )
    setting = RangeParameterConfig("x", tuple(bounds.tolist()), "float", scaling="log")
    client = make_client([setting], "-y" if sign > 0 else "y", goal="optimum")

    def position(x):
        return np.log(x / bounds[0]) / np.log(bounds[1] / bounds[0])

    run_trials(client, lambda x: sign * sweep.measure(position(x), random.random()), 25)
    assert sweep.regret(position(client.get_best_parameterization()[0]["x"])) < most
    assert "shape_inferred" in names(get_curve(client))


def test_an_accuracy_is_maximised():
    client = make_client(TEN, "y", goal="optimum")
    asked = run_trials(client, noisy(lambda x: 0.9 - 0.005 * (x - 4) ** 2, 0.02), 24, batch=2)
    assert np.isin(asked, [0, 10]).mean() < 0.4 and holds(get_curve(client).optimum().x_credible, 4)
    assert client.get_best_parameterization()[0]["x"] == pytest.approx(4, abs=1.2)


@pytest.mark.parametrize(
    ("objective", "truth", "best"),
    [
        ("-y", lambda x: (x - 3) ** 2, 3),
        ("y", lambda x: (x - 4) ** 2, 10),
        ("-y", lambda x: 40 / (1 + x), 10),
    ],
)
def test_a_convex_response_keeps_its_certificate_and_its_end(objective, truth, best):
    client = make_client(TEN, objective, goal="optimum", noise=0.2)
    run_trials(client, noisy(truth, 0.2), 20, batch=2)
    assert client.get_best_parameterization()[0]["x"] == pytest.approx(best, abs=0.4)
    assert get_curve(client).certified


def test_a_stated_shape_is_never_overridden():
    client = make_client(RATE, goal="optimum", shape="convex", convex_in="log_x", noise=0.01)
    run_trials(client, noisy(well, 0.01), 12, batch=4)
    with pytest.warns(ConvexWarning, match="convex"):
        assert "shape='convex'" in repr(get_curve(client))


@pytest.mark.parametrize(
    ("shape", "objective", "sign"),
    [("valley", "-y", 1), ("peak", "y", -1), (None, "y", -1), ("auto", "y", -1), ("auto", "-y", 1)],
)
@pytest.mark.slow
def test_the_new_shapes_predict_plot_and_reload(tmp_path, shape, objective, sign):
    client = make_client(RATE, objective, goal="optimum", shape=shape)
    asked = run_trials(client, noisy(lambda x: sign * well(x), 0.02), 16, batch=4)
    assert asked[2] == pytest.approx(10**-2.5)
    assert client.predict([{"x": 1e-3}])[0]["y"][0] == pytest.approx(0, abs=0.08)
    assert error_cards(client, [CurvePlot(), ConvexHealthcheck(), ErrorBoundPlot()]) == []
    mean = ConvexModel(get_curve(client)).posterior(torch.tensor([[0.1]]).double()).mean
    assert mean.item() == pytest.approx(sign, abs=0.15)
    client.save_to_json_file(tmp_path / "study.json")
    loaded = Client.load_from_json_file(tmp_path / "study.json")
    assert get_curve(loaded).shape_chances == pytest.approx(get_curve(client).shape_chances)
    assert next_x(loaded, 2) == next_x(client, 2)


@pytest.mark.parametrize("bad", [np.nan, 1e10])
@pytest.mark.slow
def test_runs_that_diverge_steer_the_sampler_away(bad):
    client, measure = (
        make_client(RATE, goal="optimum"),
        noisy(lambda x: 0.3 - 0.05 * np.log10(x), 0.005),
    )
    with pytest.warns(ConvexWarning, match="far worse"):
        curve = learn_curve(
            client, lambda x: bad if x > 0.01 else measure(x), max_trials=20, progress=False
        )
    assert error_cards(client, [CurvePlot(), ErrorBoundPlot(), ConvexHealthcheck()]) == []
    assert len(statuses(client)) == 20
    assert 0.003 < client.get_best_parameterization()[0]["x"] <= 0.01 > 0.5 * curve.optimum().x
    # The best x is at the edge, which is bisected, so about half of the trials diverge.
    assert (client.summarize().x > 0.01).sum() <= 12


def test_a_tolerance_that_cannot_be_certified_is_named():
    with pytest.warns(ConvexWarning, match="certify=False"):
        curve = learn_curve(
            make_client(RATE, shape="valley"),
            noisy(well, 0.02),
            tolerance=9,
            max_trials=3,
            certify=True,
        )
    assert curve.stop_reason == "max_trials"
