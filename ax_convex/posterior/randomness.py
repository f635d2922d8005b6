"""Random numbers for the compiled code, from a state that the caller holds in an array.

The generator is SplitMix64 (Steele, Lea and Flood, 2014). NumPy's ``Generator`` is not used here,
because Numba crashes the process if an interrupt arrives while it unpacks one.
"""

from __future__ import annotations

from math import log, log1p, sqrt
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ax_convex.posterior.compiled import compiled

Stream: TypeAlias = NDArray[np.uint64]

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31), np.uint64(12)
_GAUSSIAN_ENOUGH = 50.0  # the variance from which a binomial is drawn as a Gaussian


def new_stream(random: np.random.Generator) -> Stream:
    return random.integers(2**63, size=1, dtype=np.uint64)


@compiled
def uniform(random: Stream) -> float:
    """Strictly between 0 and 1."""
    random[0] += _STEP
    bits = (random[0] ^ random[0] >> _SHIFTS[0]) * _MIXERS[0]
    bits = (bits ^ bits >> _SHIFTS[1]) * _MIXERS[1]
    return (float(np.int64((bits ^ bits >> _SHIFTS[2]) >> _SHIFTS[3])) + 0.5) * 2.0**-52


@compiled
def normal(random: Stream) -> float:
    """Standard normal, by Marsaglia's polar method."""
    while True:
        first, second = 2 * uniform(random) - 1, 2 * uniform(random) - 1
        square = first * first + second * second
        if square < 1:
            return first * sqrt(-2 * log(square) / square)


@compiled
def gamma(random: Stream, shape: float) -> float:
    """With a scale of 1, by the method of Marsaglia and Tsang (2000). A NaN shape gives NaN."""
    boost = uniform(random) ** (1 / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    while True:
        z = normal(random)
        cube = (1 + z / sqrt(9 * centre)) ** 3
        if not (cube <= 0 or log(uniform(random)) > z * z / 2 + centre * (1 - cube + log(cube))):
            return boost * centre * cube


@compiled
def binomial(random: Stream, count: float, chance: float) -> float:
    """By the waiting times of the rarer outcome, or as a Gaussian if it is common too."""
    if count == 1:
        return 1.0 if uniform(random) < chance else 0.0
    rarer, hits = min(chance, 1 - chance), 0.0
    variance = count * rarer * (1 - rarer)
    if variance > _GAUSSIAN_ENOUGH:
        hits = max(np.rint(count * rarer + sqrt(variance) * normal(random)), 0.0)
    elif rarer > 0:
        tried = np.ceil(log(uniform(random)) / log1p(-rarer))
        while tried <= count:
            hits, tried = hits + 1, tried + np.ceil(log(uniform(random)) / log1p(-rarer))
    return count - hits if chance > 0.5 else hits
