"""Where we meet Ax, BoTorch, scikit-learn and Numba."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from ax.api.configs import RangeParameterConfig
from ax.service.ax_client import AxClient, ObjectiveProperties
from ax.utils.sensitivity.sobol_measures import ax_parameter_sens
from support import decay, even, groups_named, ignoring_findings, make_client

from ax_convex import ConvexModel, ShapeRegressor, attach_observations, convex_strategy, fit_convex

pytestmark = pytest.mark.usefixtures("short_chains")
DOSES = np.repeat([0, *np.geomspace(0.01, 100, 9)], 2)


def in_a_new_process(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


@ignoring_findings
def test_sensitivity_is_on_the_scale_of_the_parameter(random):
    rate = RangeParameterConfig("x", (1e-6, 1.0), "float", scaling="log")
    client = make_client([rate, groups_named("a", "b")], group="g", shape="sigmoid")
    x, group = np.tile(np.geomspace(1e-6, 1, 13), 2), np.repeat(["a", "b"], 13)
    attach_observations(
        client, x, random.normal(x / (x + 1e-4) + 0.1 * (group == "b"), 0.01), group=group
    )
    client.get_next_trials(1)
    adapter = client._generation_strategy.adapter
    assert ax_parameter_sens(adapter, signed=False)["y"]["x"] == pytest.approx(0.98, abs=0.06)
    assert adapter.feature_importances("y") == pytest.approx({"x": 0.98, "g": 0.02}, abs=0.02)


def test_a_known_point_brings_no_jitter_to_a_small_curve(random):
    y = 1e-4 * random.normal(decay(even(20)), 0.02)
    curve = fit_convex(even(20), y, known_points=[(0, 1e-4)])
    posterior = ConvexModel(curve).posterior(torch.tensor([[0.0], [0.5]], dtype=torch.double))
    with torch.random.fork_rng():
        torch.manual_seed(0)
        spread = posterior.rsample(torch.Size([2000]))[:, 1].std().item()
    assert spread == pytest.approx(curve.sem(0.5), rel=0.15)


def test_a_state_dict_is_refused(random):
    first, second = (
        ConvexModel(fit_convex(even(9), random.normal(decay(even(9)), 0.02))) for _ in "ab"
    )
    with pytest.raises(RuntimeError, match="keeps nothing in its state_dict"):
        second.load_state_dict(first.state_dict())


def test_a_control_at_a_dose_of_zero(random):
    y, options = (
        random.normal(DOSES / (1 + DOSES), 0.02),
        {"shape": "sigmoid", "convex_in": "log_x"},
    )
    curve, at = fit_convex(DOSES, y, **options), [0.0, 0.3, 100.0]
    mean = ConvexModel(curve).posterior(torch.tensor(at, dtype=torch.double)[:, None]).mean
    assert mean.ravel().tolist() == pytest.approx(curve(at))
    fold = ShapeRegressor(**options).fit(DOSES[2:], y[2:])
    assert fold.predict([0.0]) == pytest.approx(0, abs=0.08)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_ax_client_says_when_the_values_are_used_up():
    client = AxClient(convex_strategy(repeats=False), verbose_logging=False)
    client.create_experiment(
        [{"name": "x", "type": "range", "bounds": [1, 3], "value_type": "int"}],
        objectives={"y": ObjectiveProperties(minimize=True)},
    )
    for index, asked in client.get_next_trials(5)[0].items():
        client.complete_trial(index, 1 / asked["x"])
    assert client.get_next_trials(1) == ({}, True)


INTERRUPTED = """
import signal, numpy as np, ax_convex
x, caught = np.tile(np.linspace(0, 1, 6), 3), 0
fit = lambda: ax_convex.fit_curves(x, np.cos(9 * x) / 50 + x**2, np.arange(18) // 6)[0](0.5)
fit()
signal.signal(signal.SIGALRM, signal.default_int_handler)
for step in range(60):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.02 + step / 997)
        while True:
            fit()
    except KeyboardInterrupt:
        caught += 1
print(caught)
"""


@pytest.mark.slow
def test_ctrl_c_raises_and_never_kills_the_process():
    assert in_a_new_process(INTERRUPTED).stdout.split()[-1:] == ["60"]


SHAPE_FLAGS = """
import numpy as np
from ax_convex.posterior.evaluation import flags_of_rows
print(flags_of_rows(np.arange(3.0), np.array([[0.0, 1, 4]]))[0])
"""


@pytest.mark.slow
def test_a_damaged_store_of_machine_code_is_mended(tmp_path):
    first = in_a_new_process(SHAPE_FLAGS, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split()[-1]
    for kind in ("nbi", "nbc"):
        (stored,) = tmp_path.rglob(f"*.{kind}")
        stored.write_bytes(b"")
        assert (
            in_a_new_process(SHAPE_FLAGS, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split()[-1] == first
        )
        assert stored.stat().st_size


@pytest.mark.slow
def test_a_compiler_that_is_switched_off_is_named():
    assert "Unset NUMBA_DISABLE_JIT" in in_a_new_process(SHAPE_FLAGS, NUMBA_DISABLE_JIT="1").stderr
