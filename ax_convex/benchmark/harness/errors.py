"""Standard errors of the benchmarks' ratios, by resampling each case's seeds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ax_convex.data.inputs import Floats

_RESAMPLES = 400


def with_error(ratio: Callable[[Floats, Floats], float], ours: Floats, theirs: Floats) -> str:
    """The ratio and its standard error, for scores by case and seed."""
    random = np.random.default_rng(0)

    def resampled(scores: Floats) -> Floats:
        cases, seeds = scores.shape[:2]
        return scores[np.arange(cases)[:, None], random.integers(seeds, size=(cases, seeds))]

    error = np.std([ratio(resampled(ours), resampled(theirs)) for _ in range(_RESAMPLES)])
    return f"{ratio(ours, theirs):.2f} ± {error:.2f}"


def ratio_of_means(ours: Floats, theirs: Floats) -> float:
    return float(ours.mean() / theirs.mean())
