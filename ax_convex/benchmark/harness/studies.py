"""What the benchmarks share in running a study: its seed, its loop, and its truth."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ax_convex.benchmark.cases.curves import Function
from ax_convex.data.inputs import Floats
from ax_convex.sampling.sampler import SecantSampler

Random = np.random.Generator
Measure = Callable[[Floats], Floats]
FIRST_SEED = {"development": 0, "held-out": 3000, "named": 3000}
"""Where the seeds of each set of random curves begin."""
FIRST_FIT_SEED = {"development": 0, "held-out": 8000, "named": 6000}
"""The same for the measures of coverage, whose lower seeds have steered the priors."""


class Table(NamedTuple):
    x: Floats
    y: Floats


def random_for(name: str, seed: int) -> Random:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def noisy(truth: Function, x: Floats, sd: float, random: Random) -> Floats:
    return random.normal(truth(x), sd, len(x))


def gaussian(truth: Function, sd: float, random: Random) -> Measure:
    return lambda x: noisy(truth, x, sd, random)


def answers(truth: Function, random: Random) -> Measure:
    return lambda x: (random.random(len(x)) < truth(x)).astype(float)


def as_chance(curve: Function) -> Function:
    """A curve with the range [0, 1], kept clear of certainty."""
    return lambda x: 0.05 + 0.9 * curve(x)


def spend(sampler: SecantSampler, measure: Measure, trials: int, growth: float = 0.0) -> Table:
    """Ask and tell one at a time, or in batches of ``growth`` times the trials so far."""
    asked: list[float] = []
    results: list[float] = []
    while len(asked) < trials:
        x = sampler.ask(min(1 + int(growth * len(asked)), trials - len(asked)))
        sampler.tell(x, y := measure(x))
        asked, results = asked + x.tolist(), results + y.tolist()
    return Table(np.array(asked), np.array(results))


def geometric_mean(values: Floats) -> float:
    return float(np.exp(np.mean(np.log(values))))


def holds(interval: tuple[float, float], value: float, slack: float = 0.0) -> bool:
    return bool(interval[0] - slack <= value <= interval[1] + slack)
