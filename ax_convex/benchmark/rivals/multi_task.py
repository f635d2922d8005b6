"""A multi-task GP: a level and a Matérn 5/2 GP that the groups share, and the same for each."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ax_convex.data.inputs import Floats, Indices

# The mean and the SD of the prior on the logs of: the shared length and variance, a group's own
# length and variance, the variance of its level, and that of the noise.
_USUAL, _PRIOR_SD = np.array([[-0.7, 1], [0, 2], [-0.7, 1], [-2, 3], [-2, 3], [-3, 2]]).T
_LEVEL_VARIANCE, _SDS_IN_A_MARGIN = 4, 2.1


def matern(first: Floats, second: Floats, length: float) -> Floats:
    distance = np.sqrt(5) * np.abs(first[:, None] - second) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def multi_task_gp(
    x: Floats, y: Floats, group: Indices, at: Floats, at_group: Indices
) -> tuple[Floats, Floats, Floats]:
    """The mean and the 95% limits of a new result, at the most probable settings."""
    centre, unit = y.mean(), y.std(ddof=1)
    scaled = (y - centre) / unit

    def kernel(logs: Floats, where: Floats, whose: Indices) -> Floats:
        length, shared, own_length, own, level, _ = np.exp(logs)
        own_part = (whose[:, None] == group) * (level + own * matern(where, x, own_length))
        return np.asarray(_LEVEL_VARIANCE + shared * matern(where, x, length) + own_part)

    def gram(logs: Floats) -> Floats:
        return np.asarray(kernel(logs, x, group) + np.exp(logs[-1]) * np.eye(len(x)))

    def deviance(logs: Floats) -> float:
        matrix, prior = gram(logs), np.sum(((logs - _USUAL) / _PRIOR_SD) ** 2)
        return float(
            scaled @ np.linalg.solve(matrix, scaled) + np.linalg.slogdet(matrix)[1] + prior
        )

    logs = minimize(deviance, _USUAL, bounds=[(-11, 5)] * len(_USUAL)).x
    cross = kernel(logs, at, at_group)
    weights = np.linalg.solve(gram(logs), cross.T).T
    variance = _LEVEL_VARIANCE + np.exp(logs[[1, 3, 4, 5]]).sum() - np.sum(weights * cross, axis=1)
    mean, margin = centre + unit * weights @ scaled, unit * _SDS_IN_A_MARGIN * np.sqrt(variance)
    return mean, mean - margin, mean + margin
