"""Results that say only that their setting is bad: a diverged loss, a penalty, a timeout, a NaN.

Each scale that a fit needs would be set by one such value, so they are told apart first, by a
gap between them and all the rest. The posterior then takes them as censored: it is fitted to the
rest, and raised toward any end at which they stand alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.noise import quick_fit

# The gap must be this many times the size of the ordinary values, or their spread. It is least
# for one constant at several x, which no convex curve gives, and most if the whole curve is
# wanted, which may be steep.
_GAP_TO_A_CONSTANT, _GAP_IN_A_SEARCH, _GAP_ON_A_CURVE = 10, 30, 1000
_BEYOND_DOUBT = 1e6
_LEAST_POINTS, _LEAST_SHARE = 3, 0.25  # of ordinary results
_SMOOTH = 0.1  # a convex fit explains large values if it is within this share of each
_CLEAR_OF_ZERO = 8  # times the usual step between neighbours


class FarWorse(NamedTuple):
    """The results that are set aside, in the user's units. A y may be NaN."""

    x: Floats = np.empty(0)
    y: Floats = np.empty(0)

    def lone_settings(self, pool: Pool | None) -> Floats:
        """The sorted x that have given nothing else."""
        return np.setdiff1d(self.x, pool.x if pool else [])

    def borders(self, pool: Pool) -> list[tuple[float, float]]:
        """At each end where they stand alone: the last good x, and the first bad one."""
        left, right = self.x[self.x < pool.x[0]], self.x[self.x > pool.x[-1]]
        found = [(pool.x[0], left.max())] if len(left) else []
        return found + ([(pool.x[-1], right.min())] if len(right) else [])


def set_aside(pool: Pool, domain: Domain, options: Options, worse: int) -> tuple[Pool, FarWorse]:
    """The ordinary results, and the rest.

    Args:
        worse: 1 if a higher y is worse, -1 if a lower, and 0 if either may be.
    """
    rows = pool.rows
    x, y = (rows.x, rows.y) if rows else (pool.x, options.sign * pool.measured_mean)
    if options.noise == "binary" or len(pool) <= _LEAST_POINTS:
        return pool, FarWorse()
    for side in [worse] if worse else [1, -1]:
        if (far := _beyond_a_gap(domain.to_unit(x), side * y, side, options)).any():
            kept = Pool.of(rows[~far], domain, options) if rows else pool.only(~far)
            return kept, FarWorse(x[far], y[far])
    return pool, FarWorse()


def _beyond_a_gap(position: Floats, y: Floats, side: int, options: Options) -> Mask:
    """The values above the lowest gap that no curve of the shape explains."""
    ranked = np.sort(y)
    typical = np.abs(ranked[np.arange(len(y) - 1) // 2])
    scale = np.maximum(ranked[:-1] - ranked[0], typical)
    for last in np.flatnonzero((np.diff(ranked) > _GAP_TO_A_CONSTANT * scale) & (scale > 0)):
        far, ratio = y > ranked[last], (ranked[last + 1] - ranked[last]) / scale[last]
        enough = len(np.unique(position[~far])) >= _LEAST_POINTS and np.mean(~far) >= _LEAST_SHARE
        if enough and _is_unexplained(position, y, far, ratio, side, options):
            return far
    return np.zeros(len(y), dtype=bool)


def _is_unexplained(
    position: Floats, y: Floats, far: Mask, ratio: float, side: int, options: Options
) -> bool:
    at, point, count = np.unique(position, return_inverse=True, return_counts=True)
    means, rest = np.bincount(point, y) / count, y[~far][np.argsort(position[~far], kind="stable")]
    points = len(np.unique(point[far]))
    constant = points > 1 and np.ptp(y[far]) == 0
    if (
        constant
        and options.shape in ("convex", "concave")
        and at[point[far]].max() - at[point[far]].min() < 1
    ):
        return True
    # The foot of a hinge is noise about zero, and any value is many times that.
    clear = np.abs(rest).max() > _CLEAR_OF_ZERO * np.median(np.abs(np.diff(rest)))
    clear |= bool(rest.min() > 0 or rest.max() < 0)
    if not (clear or (constant and ratio > _BEYOND_DOUBT)):
        return False
    searching = options.expects_divergence and options.form.family != "sigmoid"
    if ratio < (_GAP_IN_A_SEARCH if searching else _GAP_ON_A_CURVE) * _growth(means, point, far):
        return False
    if options.form.convex and side == options.sign and points >= _LEAST_POINTS:
        return bool(
            np.any(
                np.abs(quick_fit(at, means, count.astype(float))[point] - y)[far]
                > _SMOOTH * np.abs(y[far])
            )
        )
    return True


def _growth(means: Floats, point: np.ndarray, far: Mask) -> float:
    """How much more of a gap to expect, if the ordinary values grow geometrically too."""
    ordinary = np.sort(np.delete(means, point[far]))
    if len(ordinary) < _LEAST_POINTS:
        return 1.0
    below = max(ordinary[-2] - ordinary[0], abs(ordinary[len(ordinary) // 2]), 1e-100)
    return float(max((ordinary[-1] - ordinary[0]) / below, 1.0) ** 2)
