"""Two rivals that seek the least result on [0, 1], set up as a careful user would.

Wild values are capped, and a run that diverged counts as the worst so far. Both recommend the least
mean of the warped GP, which is better than their luckiest result.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ax_convex.benchmark.cases.corpus import Rows
from ax_convex.benchmark.rivals.corpus_gp import gaussian_forecast
from ax_convex.data.inputs import Floats

Measure = Callable[[float], float]
_CHOICES = np.linspace(0, 1, 61)
_OPENING = 5
_CAP = 3  # above the median, in its distances from the least result


def _capped(results: Sequence[float]) -> Floats:
    y = np.nan_to_num(results, nan=np.nanmax([0, *results]))
    least, middle = y.min(), np.median(y)
    return np.minimum(y, middle + _CAP * (middle - least)) if middle > least else y


def _recommended(x: Sequence[float], y: Sequence[float]) -> float:
    return float(_CHOICES[gaussian_forecast(Rows(np.array(x), _capped(y)), _CHOICES)[0].argmin()])


def even_grid(measure: Measure, trials: int, seed: int) -> float:
    x = np.linspace(0, 1, trials).tolist()
    return _recommended(x, [measure(at) for at in x])


def optuna_gp(measure: Measure, trials: int, seed: int) -> float:
    """Optuna's ``GPSampler``, after an even opening. Its study is rebuilt as the caps change."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space: dict[str, optuna.distributions.BaseDistribution] = {
        "x": optuna.distributions.FloatDistribution(0, 1)
    }
    x = [(step + 0.5) / _OPENING for step in range(_OPENING)]
    y = [measure(at) for at in x]
    for step in range(_OPENING, trials):
        sampler = optuna.samplers.GPSampler(n_startup_trials=0, seed=seed + step)
        study = optuna.create_study(sampler=sampler)
        for at, value in zip(x, _capped(y), strict=True):
            trial = optuna.trial.create_trial(params={"x": at}, distributions=space, value=value)
            study.add_trial(trial)
        x.append(study.ask().suggest_float("x", 0, 1))
        y.append(measure(x[-1]))
    return _recommended(x, y)
