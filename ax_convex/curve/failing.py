"""Posterior draws of where runs fail, by diverging or timing out.

At a setting that was tried, runs fail at the rate seen there so far. Between two such settings, the
rate changes from one to the other at a uniformly random place.
"""

from __future__ import annotations

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats, Mask, sum_by


def failure_draws(estimate: Estimate, x: Floats, count: int) -> Mask:
    """By draw and x, whether a run fails. With the same count, a row is the same draw at any x."""
    failed, pool = estimate.far_worse.x, estimate.pool
    if not len(failed) or pool is None:
        return np.zeros((count, len(x)), dtype=bool)
    tried, setting = np.unique(np.append(failed, pool.x), return_inverse=True)
    runs = sum_by(setting, np.append(np.ones(len(failed)), pool.count), len(tried))
    chance = np.bincount(setting[: len(failed)], minlength=len(tried)) / runs

    axis, random = estimate.domain.on_its_own_scale, np.random.default_rng(0)
    border, luck = ((random.permutation(count)[:, None] + 0.5) / count for _ in range(2))
    rank = np.interp(axis.to_unit(x), axis.to_unit(tried), np.arange(len(tried)))
    return np.asarray(luck < chance[np.floor(rank + border).astype(int)])


def penalised(losses: Floats, fails: Mask, rejected: Mask) -> Floats:
    """The losses by draw and x, with each ``rejected`` one replaced by that draw's worst.

    The worst is taken among the runs that do not fail.
    """
    greatest = np.where(fails, losses.min(), losses).max(axis=1, keepdims=True)
    return np.where(rejected, greatest, losses)
