"""The paper's anytime confidence radii (its phi), for noise of scale 1."""

from __future__ import annotations

from math import e, log, log2, sqrt


def simple_radius(count: float, delta: float) -> float:
    """The radius that the paper prints."""
    return sqrt(16 * log(log2(2 * count) / delta) / count)


def kaufmann_radius(count: float, delta: float) -> float:
    """The radius of the paper's experiments: Kaufmann, Cappé and Garivier (2016), Theorem 8.

    This is the cautious reading: half of delta for each side, and at most 0.1.
    """
    budget = log(1 / min(delta / 2, 0.1))
    return sqrt((2 * budget + 6 * log(budget) + 3 * log(log(e * count))) / count)


RADII = {"simple": simple_radius, "kaufmann": kaufmann_radius}


def share_of_delta(leaves: int) -> float:
    """The share of each new midpoint, when a split has just made this many leaves.

    The first three points take 1/6 each. All the shares sum to 1.
    """
    return 1 / 6 if leaves == 1 else 1 / (4 * leaves * (leaves - 1))
