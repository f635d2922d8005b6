"""A GP as an expert sets it up: Matérn 5/2 on a Kumaraswamy warp of x (Snoek et al., 2014)."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from ax_convex.benchmark.rivals.multi_task import matern
from ax_convex.data.inputs import Floats

# The logs of the SD, the length, the warp's two powers and the noise; and the noise's log slope.
_USUAL = np.append(np.log([2.0, 1.0, 1.0, 1.0, 0.1]), 0)
_PRIOR_SD = np.array([1.0, 1.0, 0.75, 0.75, 2.0, 1.5])
_STARTS = ([0, 0, 0, 0, 0, 0], [0, 0, -0.7, 0, -1, 0], [0, -1, 0, -0.7, -1, 0])


def chebyshev_design(size: int) -> Floats:
    """With each end taken twice. Past 30 points, they are repeated."""
    points = (1 - np.cos(np.linspace(0, np.pi, min(size - 2, 28)))) / 2
    return np.resize(np.append([0.0, 1.0], points), size)


class WarpedGP:
    """At its most probable settings, for x in [0, 1].

    Args:
        sd: Of one result. If None it is learnt, with a slope in x unless ``even``.
    """

    def __init__(self, x: Floats, y: Floats, sd: float | None = None, even: bool = False) -> None:
        self.x, point, self.count = np.unique(x, return_inverse=True, return_counts=True)
        self.centre, self.scale, self.sd, self.even = y.mean(), y.std() or 1.0, sd, even
        scaled = (y - self.centre) / self.scale
        self.mean = np.bincount(point, scaled) / self.count
        self.squares = np.bincount(point, (scaled - self.mean[point]) ** 2)
        fits = [minimize(self._loss, _USUAL + start, bounds=[(-7, 5)] * 6) for start in _STARTS]
        self.logs = min(fits, key=lambda fit: fit.fun).x

    def _kernel(self, logs: Floats, first: Floats, second: Floats) -> Floats:
        size, length, early, late = np.exp(logs[:4])
        warped = (1 - (1 - at.clip(0, 1) ** early) ** late for at in (first, second))
        return 1 + size**2 * matern(next(warped), next(warped), length)

    def _noise(self, logs: Floats) -> Floats:
        if self.sd is not None:
            return np.full(len(self.x), (self.sd / self.scale) ** 2)
        return np.exp(2 * (logs[4] + (not self.even) * logs[5] * (self.x - 0.5)))

    def _factor(self, logs: Floats) -> tuple[Floats, bool]:
        kernel = self._kernel(logs, self.x, self.x)
        factor: tuple[Floats, bool] = cho_factor(
            kernel + np.diag(self._noise(logs) / self.count + 1e-10 * kernel.max())
        )
        return factor

    def _loss(self, logs: Floats) -> float:
        factor, noise = self._factor(logs), self._noise(logs)
        of_means = self.mean @ cho_solve(factor, self.mean) + 2 * np.log(factor[0].diagonal()).sum()
        of_repeats = np.sum(self.squares / noise + (self.count - 1) * np.log(noise))
        return float(of_means + of_repeats + np.sum(((logs - _USUAL) / _PRIOR_SD) ** 2)) / 2

    def __call__(self, at: Floats) -> Floats:
        weights = cho_solve(self._factor(self.logs), self.mean)
        return self.centre + self.scale * self._kernel(self.logs, at, self.x) @ weights
