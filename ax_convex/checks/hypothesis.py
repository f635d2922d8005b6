"""Whether the data favour a valley or a peak, where convexity was only a hypothesis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.pool import Pool
from ax_convex.fitting.least_squares import least_squares
from ax_convex.posterior.draws import Posterior

_DECISIVE = 4.0  # a gain in chi-square


def favours_rival(
    pool: Pool,
    trend: int,
    convex: Callable[[], Posterior],
    rival_pool: Pool,
    rival: Posterior,
    doubted: bool,
) -> bool:
    """Whether the rival's mean fits better than any convex curve, and far better than theirs.

    The two pools hold the same results, on their own axes and with their own signs.

    Args:
        convex: Gives the convex posterior, which is seldom needed.
        doubted: There is other evidence against convexity, so any gain will do.
    """
    weight = pool.count / rival.noise(rival_pool.position)

    def misfit(data: Pool, posterior: Posterior) -> float:
        return float(weight @ (data.measured_mean - posterior.centre(data.position)) ** 2)

    theirs = misfit(rival_pool, rival)
    gain = _least_misfit(pool, weight, Form("convex", trend)) - theirs
    if gain <= 0 or doubted or gain > _DECISIVE:
        return gain > 0
    return misfit(pool, convex()) - theirs > _DECISIVE


def rules_out_a_peak(convex: Pool, variance: Floats) -> bool:
    """Whether a convex curve fits far better than any peak, as it does if both ends are high."""
    peak = _least_misfit(convex.mirrored(), 1 / variance, Form("valley"))
    return peak - _least_misfit(convex, 1 / variance, Form()) > _DECISIVE**2


def looks_like_a_peak(pool: Pool) -> bool:
    """Rather than a valley. A monotone curve is both, and goes by the way that it bends."""
    valley, peak = (
        sum(_least_misfit(seen, pool.count, Form(family)) for family in ("valley", "convex"))
        for seen in (pool, pool.mirrored())
    )
    return peak < valley


def _least_misfit(pool: Pool, weight: Floats, form: Form) -> float:
    mean = pool.measured_mean
    return float(np.sum(weight * (mean - least_squares(pool.position, mean, weight, form)) ** 2))
