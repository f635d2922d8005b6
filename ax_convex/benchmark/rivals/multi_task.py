"""A multi-task GP: a level and a Matérn 5/2 GP that the groups share, and the same for each."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from ax_convex.data.inputs import Floats, Indices

# The logs of: the shared SD and length, a group's SD and length, its level's SD, and the noise.
_USUAL = np.log([1.0, 0.7, 0.3, 0.7, 0.3, 0.1])
_PRIOR_SD = 1.5
_STARTS = (0.0, -1.0)


def matern(first: Floats, second: Floats, length: float) -> Floats:
    distance = np.sqrt(5) * np.abs(first[:, None] - second) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def multi_task_gp(
    x: Floats, y: Floats, group: Indices, at: Floats, at_group: Indices
) -> tuple[Floats, float]:
    """Its mean at the most probable settings, for x in [0, 1]; and their log posterior."""
    centre, scale = y.mean(), y.std()
    scaled = (y - centre) / scale

    def kernel(logs: Floats, where: Floats, whose: Indices) -> Floats:
        shared, length, own, own_length, level, _ = np.exp(logs)
        own_part = level**2 + own**2 * matern(where, x, own_length)
        return 1 + shared**2 * matern(where, x, length) + (whose[:, None] == group) * own_part

    def solved(logs: Floats) -> tuple[Floats, float]:
        factor = cho_factor(kernel(logs, x, group) + (np.exp(2 * logs[-1]) + 1e-8) * np.eye(len(x)))
        weights = cho_solve(factor, scaled)
        misfit = scaled @ weights / 2 + np.log(factor[0].diagonal()).sum()
        return weights, float(misfit + np.sum((logs - _USUAL) ** 2) / 2 / _PRIOR_SD**2)

    fits = [
        minimize(lambda logs: solved(logs)[1], _USUAL + start, bounds=[(-7, 4)] * len(_USUAL))
        for start in _STARTS
    ]
    best = min(fits, key=lambda fit: fit.fun)
    return centre + scale * kernel(best.x, at, at_group) @ solved(best.x)[0], -float(best.fun)
