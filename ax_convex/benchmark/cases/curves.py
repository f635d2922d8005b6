"""The convex curves on [0, 1] that the benchmarks use, and the score."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import betainc

from ax_convex.data.inputs import Floats

Function = Callable[[Any], Any]

NAMED: dict[str, Function] = {
    "hinge": lambda x: np.maximum(1 - 5 * x, 0),
    "softplus": lambda x: np.logaddexp(0, -100 * (x - 0.5)) / 50,
    "sqrt": lambda x: 1 - np.sqrt(x),
    "quadratic": lambda x: 4 * (x - 0.5) ** 2,
    "exponential": lambda x: np.exp(-5 * x),
    "hyperbolic": lambda x: 1 / (1 + 20 * x),
    "vee": lambda x: np.abs(x - 0.37) / 0.63,
    "kinks": lambda x: np.max([1 - 9 * x, 0.5 - 1.5 * x, 0.05 - 0.1 * x, 3 * x - 2.4], axis=0),
}
# The default was tuned on the first draw only.
CURVE_SETS = {
    "named": list(NAMED),
    "development": [f"random-{seed}" for seed in range(16)],
    "held-out": [f"random-{seed}" for seed in range(7000, 7016)],
}

_TOWARD_END = np.geomspace(1e-7, 1e-2, 101)
SCORE_POINTS = np.unique(np.concatenate([np.linspace(0, 1, 2001), _TOWARD_END, 1 - _TOWARD_END]))


def sup_error(estimate: Function, truth: Function, at: Floats = SCORE_POINTS) -> float:
    return float(np.max(np.abs(estimate(at) - truth(at))))


@cache
def curve_named(name: str) -> Function:
    return NAMED.get(name) or random_convex(int(name.removeprefix("random-")))


def random_convex(seed: int) -> Function:
    """A convex function with range [0, 1]: smooth, kinked, steep at an end, or a blend.

    The smooth and the steep kinds are built unlike the atoms of the default estimator,
    so that it cannot match them exactly.
    """
    random = np.random.default_rng(seed)
    x = np.union1d(SCORE_POINTS, np.linspace(0, 1, 16001))
    middle = (x[1:] + x[:-1]) / 2

    def smooth() -> Floats:
        waves = np.arange(1, 6)[:, None]
        height, phase = random.normal(size=(5, 1)) * 1.2 / waves, random.uniform(0, 7, (5, 1))
        curvature = np.exp(np.sum(height * np.cos(np.pi * waves * middle + phase), axis=0))
        return np.cumsum(curvature * np.diff(x))

    def kinked() -> Floats:
        places = random.uniform(0.03, 0.97, (random.integers(1, 5), 1))
        return random.gamma(2, size=len(places)) @ (middle > places)

    def steep() -> Floats:
        power, fade = random.uniform(0.35, 1.0), np.exp(random.uniform(0, 3))
        if random.random() < 0.5:
            return np.diff(-betainc(power, fade, x)) / np.diff(x)
        return np.diff(1 / (1 + (3 * fade * x) ** power)) / np.diff(x)

    def integral(slope: Floats) -> Floats:
        values = np.append(0, np.cumsum(slope * np.diff(x)))
        values -= values[-1] * x
        return values / np.ptp(values)

    kinds = [[smooth], [kinked], [steep], [smooth, kinked, steep]][seed % 4]
    values = np.sum([random.uniform(0.2, 1) * integral(kind()) for kind in kinds], axis=0)
    values += random.uniform(-2.5, 1.0) * np.ptp(values) * x
    values = (values - values.min()) / np.ptp(values)
    if random.random() < 0.5:
        return lambda at: np.interp(1 - at, x, values)
    return lambda at: np.interp(at, x, values)
