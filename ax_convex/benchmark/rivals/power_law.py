"""The usual law for a learning curve, ``a + b * x**-c``."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar, nnls

from ax_convex.benchmark.cases.curves import Function
from ax_convex.data.inputs import Floats

_POWERS = np.geomspace(1e-3, 5, 40)


def power_law(x: Floats, y: Floats, floor: bool = False, weighted: bool = False) -> Function:
    """By least squares.

    Args:
        floor: Neither a nor b may be negative.
        weighted: Let the noise be a power of x too, as the plain fit's residuals show it.
    """
    root = np.ones(len(x))
    if weighted:
        sizes = np.abs(y - power_law(x, y, floor)(x))
        slope = np.polyfit(np.log(x), np.log(sizes + 0.1 * sizes.mean() + 1e-12), 1)[0]
        root = (x / x.min()) ** -slope

    def basis(at: Floats, power: float) -> Floats:
        return np.column_stack([np.ones(len(at)), (at / x.min()) ** -power])

    def solve(power: float) -> Floats:
        terms = root[:, None] * basis(x, power)
        found = nnls(terms, root * y) if floor else np.linalg.lstsq(terms, root * y, rcond=None)
        return np.asarray(found[0], dtype=float)

    def loss(power: float) -> float:
        return float(np.sum((root * (basis(x, power) @ solve(power) - y)) ** 2))

    near = int(np.argmin([loss(power) for power in _POWERS]))
    bounds = _POWERS[np.clip([near - 1, near + 1], 0, len(_POWERS) - 1)]
    best = minimize_scalar(loss, bounds=bounds, method="bounded").x
    return lambda at: basis(at, best) @ solve(best)
