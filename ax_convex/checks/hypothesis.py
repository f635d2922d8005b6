"""Whether the data favour a valley or a peak, where convexity was only a hypothesis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.pool import Pool
from ax_convex.fitting.least_squares import least_squares
from ax_convex.posterior.draws import Posterior

_DECISIVE = 4.0  # a gain in chi-square
_FAR = 0.1  # of the range


class Fitted(NamedTuple):
    """The same results under one hypothesis, on its own axis and with its own sign."""

    pool: Pool
    posterior: Posterior

    def misfit(self, weight: Floats) -> float:
        return float(
            weight @ (self.pool.measured_mean - self.posterior.centre(self.pool.position)) ** 2
        )


def fits_better(rival: Fitted, convex: Fitted, trend: int, doubted: bool, misleading: bool) -> bool:
    """Whether the rival's mean fits better than any convex curve, and far better than theirs.

    Args:
        doubted: There is other evidence against convexity, so any gain over the best will do.
        misleading: Convexity would name a poor x, so any gain over its mean will do.
    """
    weight = rival.pool.count / rival.posterior.noise(rival.pool.position)
    over_best = _least_misfit(convex.pool, weight, Form("convex", trend)) - rival.misfit(weight)
    over_mean = convex.misfit(weight) - rival.misfit(weight)
    if misleading and over_mean > 0:
        return True
    return over_best > 0 and (doubted or max(over_best, over_mean) > _DECISIVE)


def is_poor(position: float, rival: Posterior) -> bool:
    """Whether an x is far from a valley's best, and worse by more than the doubt about that."""
    knots, mean = rival.centre
    expected_regret = mean.min() - rival.draws.min(axis=1).mean()
    far = abs(position - knots[mean.argmin()]) > _FAR
    return bool(far and rival.centre(np.array(position)) - mean.min() > expected_regret)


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
