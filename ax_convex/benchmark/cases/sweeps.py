"""The race's problems on [0, 1]: recorded sweeps and simulated bowls. Less is better.

A folder of sweeps has an ``index.csv`` with the columns ``field``, ``curve``, ``scale`` and
``raced``. Each field has a file of its name, with ``curve``, ``x`` and ``y`` for each run. An empty
y is a run that failed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.data.inputs import Floats

_GRID, _BOWLS = np.linspace(0, 1, 401), 24


class Problem(ABC):
    kind: str

    @abstractmethod
    def truth(self, u: Any) -> Any:
        """The mean result. It is infinite where a run may fail."""

    @abstractmethod
    def measure(self, u: float, luck: float) -> float:
        """One result, given a uniform number, so that all methods meet the same noise."""

    @property
    def unit(self) -> float:
        """Of regret: from the best value to the truth's upper quartile."""
        values = self.truth(_GRID)
        return float(np.quantile(values[np.isfinite(values)], 0.75) - values.min() + 1e-300)

    def regret(self, u: float) -> float:
        return float(np.clip((self.truth(u) - self.truth(_GRID).min()) / self.unit, 0, 1))


class Sweep(Problem):
    """The truth is a monotone cubic through the means. A trial adds a recorded residual nearby."""

    def __init__(self, x: Floats, y: Floats, scale: str) -> None:
        x = np.log(x) if scale == "log" and x.min() > 0 else x
        self.settings, setting = np.unique((x - x.min()) / np.ptp(x), return_inverse=True)
        y = np.where(np.isfinite(y), y, np.nan)
        runs = [y[setting == index] for index in range(len(self.settings))]
        self.kind = "noisy sweeps" if np.median(np.bincount(setting)) > 1 else "exact sweeps"
        self.may_fail = np.array([np.isnan(each).any() for each in runs])
        means = np.array([np.nan if np.isnan(each).all() else np.nanmean(each) for each in runs])
        self.residuals = [each - mean for each, mean in zip(runs, means, strict=True)]
        self.cubic = PchipInterpolator(self.settings[~np.isnan(means)], means[~np.isnan(means)])

    def _nearest(self, u: Any) -> Any:
        return np.abs(self.settings - np.asarray(u)[..., None]).argmin(axis=-1)

    def _mean(self, u: Any) -> Any:
        return self.cubic(np.clip(u, *self.cubic.x[[0, -1]]))

    def truth(self, u: Any) -> Any:
        return np.where(self.may_fail[self._nearest(u)], np.inf, self._mean(u))

    def measure(self, u: float, luck: float) -> float:
        residuals = self.residuals[self._nearest(u)]
        return float(self._mean(u) + residuals[int(luck * len(residuals))])


class Bowl(Problem):
    """A lopsided bowl, or a well with flat sides."""

    kind = "bowls"

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        self.best, self.powers = random.uniform(0.1, 0.9), random.uniform(1, 3, 2)
        self.tilt, self.convex = np.exp(random.normal(0, 0.7)), random.random() < 0.5
        self.depth = random.uniform(2, 20)
        self.sd = np.exp(random.uniform(np.log(0.01), np.log(0.15)))

    def _height(self, u: Any) -> Any:
        left, right = (np.abs(u - self.best) ** power for power in self.powers)
        bowl = np.where(u < self.best, self.tilt * left, right)
        return bowl if self.convex else -np.expm1(-self.depth * bowl)

    def truth(self, u: Any) -> Any:
        return self._height(np.asarray(u)) / self._height(_GRID).max()

    def measure(self, u: float, luck: float) -> float:
        return float(self.truth(u) + self.sd * ndtri(luck))


@cache
def problems(folder: str) -> dict[str, Problem]:
    """By name. With no folder, there are only the bowls."""
    found: dict[str, Problem] = {}
    if folder:
        index = read_table(Path(folder) / "index.csv", [], ["field", "curve", "scale", "raced"])
        for field, listed in index[index.raced.str.lower() == "true"].groupby("field"):
            table = read_table(Path(folder) / f"{field}.csv", ["x", "y"], ["curve"], blanks=["y"])
            for name, scale in zip(listed.curve, listed.scale, strict=True):
                if (rows := table[table.curve == name]).x.nunique() < 2:
                    raise ValueError(f"{field}.csv has too few settings for the sweep {name!r}.")
                found[name] = Sweep(rows.x.to_numpy(), rows.y.to_numpy(), scale)
    return found | {f"bowl{seed}": Bowl(seed) for seed in range(_BOWLS)}
