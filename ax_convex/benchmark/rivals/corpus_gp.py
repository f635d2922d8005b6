"""The rival on real curves: a Matérn 5/2 GP on a learnt warp of x, at its posterior mode.

The log of its noise has a slope in x. For successes it has a logit link, by Laplace's method.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

from ax_convex.benchmark.cases.corpus import Rows
from ax_convex.benchmark.rivals.multi_task import matern
from ax_convex.data.inputs import Floats

# For the logs of the length, the variance, the warp's two powers and the noise's variance, and for
# that last one's slope: the mean and the SD of the prior, the limits, and a second start.
_SETTINGS = np.array(
    [
        [0, 1, -3, 3, -1.3],
        [1, 2, -4, 7, 0],
        [0, 0.75, -2, 2, 0],
        [0, 0.75, -2, 2, 0],
        [-3, 2, -11, 1, -4.5],
        [0, 3, -6, 6, 0],
    ]
)
_LEVEL_VARIANCE, _LOGIT_VARIANCE, _NEWTON_STEPS = 4, 4, 12


def _kernel(logs: Floats, first: Floats, second: Floats) -> Floats:
    length, variance, early, late = np.exp(logs[:4])
    warped = [1 - (1 - at.clip(0, 1) ** early) ** late for at in (first, second)]
    return np.asarray(_LEVEL_VARIANCE + variance * matern(warped[0], warped[1], length))


def _most_probable(deviance: Callable[[Floats], float]) -> Floats:
    usual, sd, low, high, other = _SETTINGS.T
    fits = [
        optimize.minimize(
            lambda logs: deviance(logs) + np.sum(((logs - usual) / sd) ** 2),
            start,
            bounds=np.c_[low, high],
            options={"maxiter": 40},
        )
        for start in (usual, other)
    ]
    return np.asarray(min(fits, key=lambda fit: fit.fun).x)


def _variance_left(logs: Floats, cross: Floats, gram: Floats, scale: float) -> Floats:
    explained = np.einsum("ij,ji->i", cross, np.linalg.solve(gram, cross.T))
    return np.asarray(scale * (np.exp(logs[1]) + _LEVEL_VARIANCE) - explained)


def gaussian_forecast(known: Rows, at: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and the 95% limits of a new result."""
    x, centre, unit = known.x, known.y.mean(), known.y.std() or 1.0
    y = (known.y - centre) / unit

    def noise(logs: Floats, where: Floats) -> Floats:
        return np.asarray(np.exp(logs[4] + logs[5] * (where - 0.5)))

    def deviance(logs: Floats) -> float:
        gram = _kernel(logs, x, x) + np.diag(noise(logs, x))
        return float(y @ np.linalg.solve(gram, y) + np.linalg.slogdet(gram)[1])

    logs = _most_probable(deviance)
    gram, cross = _kernel(logs, x, x) + np.diag(noise(logs, x)), _kernel(logs, at, x)
    mean = centre + unit * cross @ np.linalg.solve(gram, y)
    sd = unit * np.sqrt(_variance_left(logs, cross, gram, 1) + noise(logs, at))
    margin = sd * stats.t.ppf(0.975, max(len(x) - 3, 3))
    return mean, mean - margin, mean + margin


def binomial_forecast(known: Rows, at: Floats) -> Floats:
    """The chance of a success."""
    x, hits, trials = known
    assert trials is not None

    def laplace(logs: Floats) -> tuple[float, Floats, Floats]:
        prior, logits = _LOGIT_VARIANCE * _kernel(logs, x, x), np.zeros(len(x))
        for _ in range(_NEWTON_STEPS):
            chance = special.expit(logits)
            information = trials * chance * (1 - chance) + 1e-9
            gram = prior + np.diag(1 / information)
            weights = np.linalg.solve(gram, logits + (hits - trials * chance) / information)
            logits = prior @ weights
        misfit = 2 * np.sum(trials * np.logaddexp(0, logits) - hits * logits) + weights @ logits
        return misfit + np.linalg.slogdet(np.eye(len(x)) + prior * information)[1], weights, gram

    logs = _most_probable(lambda logs: laplace(logs)[0])
    (_, weights, gram), cross = laplace(logs), _LOGIT_VARIANCE * _kernel(logs, at, x)
    variance = np.maximum(_variance_left(logs, cross, gram, _LOGIT_VARIANCE), 0)
    return np.asarray(special.expit(cross @ weights / np.sqrt(1 + np.pi * variance / 8)))
