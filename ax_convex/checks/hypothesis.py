"""Whether the data favour a valley or a peak, where convexity was only a hypothesis."""

from __future__ import annotations

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.pool import Pool
from ax_convex.fitting.least_squares import least_squares
from ax_convex.posterior.draws import Posterior

# The gain in chi-square at which the data have decided. Least squares has more freedom than a
# posterior mean, so on a convex curve the gain is mostly below zero.
DECISIVE = 4.0


def gain_over_convex(convex: Pool, trend: int, rival: Pool, posterior: Posterior) -> float:
    """How much better the posterior of a valley fits its pool than any convex curve does.

    The two pools hold the same results, on their own axes and with their own signs.
    """
    weight = rival.count / posterior.noise(rival.position)
    ours = weight @ (rival.measured_mean - posterior.centre(rival.position)) ** 2
    return _least_misfit(convex, weight, Form("convex", trend)) - float(ours)


def rules_out_a_peak(convex: Pool, variance: Floats) -> bool:
    """Whether a convex curve fits far better than any peak, as it does if both ends are high."""
    peak = _least_misfit(convex.mirrored(), 1 / variance, Form("valley"))
    return peak - _least_misfit(convex, 1 / variance, Form()) > DECISIVE**2


def _least_misfit(pool: Pool, weight: Floats, form: Form) -> float:
    mean = pool.measured_mean
    return float(np.sum(weight * (mean - least_squares(pool.position, mean, weight, form)) ** 2))
