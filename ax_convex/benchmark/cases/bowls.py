"""Curves on [0, 1] whose minimum, 0, is inside the range."""

from __future__ import annotations

from functools import cache

import numpy as np

from ax_convex.benchmark.cases.curves import SCORE_POINTS, Function

KINDS = ("smooth", "kinked", "lopsided", "flat", "steep")


@cache
def bowl_named(name: str) -> Function:
    """The curve of a kind and a seed, such as ``"kinked-1001"``, with the range [0, 1]."""
    kind, seed = name.split("-")
    random = np.random.default_rng(int(seed))
    best, style, mirrored = random.uniform(0.15, 0.7), random.random(), random.random() < 0.5

    def height(x: np.ndarray) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        offset = (1 - x if mirrored else x) - best
        if kind == "smooth":
            return np.cosh((2 + 3 * style) * offset) - 1
        if kind == "kinked":
            return np.maximum(-(0.4 + 2 * style) * offset, offset)
        if kind == "lopsided":
            rate = 3 + 5 * style
            return np.expm1(-rate * offset) + rate * offset
        if kind == "flat":
            return np.abs(offset) ** (3 + style)
        ratio = 1 + offset / (best + 0.02 + 0.04 * style)
        return ratio + 1 / ratio - 2

    top = height(SCORE_POINTS).max()
    return lambda x: height(x) / top
