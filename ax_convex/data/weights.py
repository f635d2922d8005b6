"""Weights on the rows of a table, as relative precisions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ax_convex.data.inputs import Floats, as_floats
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options

_GREATEST_RATIO = 1e12  # to the median weight, either way; more would be lost to rounding


def with_weights(data: Observations, given: Any, options: Options) -> Observations:
    """The rows with their weights, scaled so that the median positive one is 1."""
    if given is None:
        return data
    _check_compatible(data, options)
    weights = _column(given, len(data))
    used = weights > 0
    with np.errstate(over="ignore", under="ignore"):
        relative = weights / np.quantile(weights[used], 0.5, method="lower")
    return replace(data, weight=used * relative.clip(1 / _GREATEST_RATIO, _GREATEST_RATIO))


def _check_compatible(data: Observations, options: Options) -> None:
    if not np.isnan(data.sem).all():
        raise ValueError(
            "Give weights or sem, not both: each says how precise a row is. Use sem if you know "
            "the standard errors, and weights if you know only their ratios."
        )
    if (data.replicates != 1).any():
        raise ValueError("Give weights or replicates, not both: each says how precise a row is.")
    if not options.learns_noise:
        raise ValueError(
            f"weights are relative precisions, so they need noise=None or 'constant'; got "
            f"noise={options.noise!r}. For rows that are means, give `replicates` instead."
        )


def _column(given: Any, size: int) -> Floats:
    weights = as_floats(given, "weights")
    if weights.shape not in ((size,), (size, 1)):
        raise ValueError(
            f"weights must be one column with a value for each of the {size} rows, but its shape "
            f"is {weights.shape}."
        )
    weights = weights.ravel()
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise ValueError(
            f"weights[{bad.argmax()}] is {weights[bad.argmax()]}: a weight must be finite and not "
            "negative. To leave a row out, give it a weight of 0."
        )
    if not weights.any():
        raise ValueError("Every weight is zero. Give at least one row a positive weight.")
    return weights
