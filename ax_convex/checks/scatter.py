"""Tests of the noise model against the repeats.

A loop runs them after every trial, so each has a far smaller chance of a false alarm than
one look would need. ``docs/benchmarks.md`` has the rates.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, fdtrc

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.data import Data
from ax_convex.fitting.noise import Measured, quick_fit

_SIGNIFICANCE = 5e-5
# SEMs are often estimates, so this much more scatter is let pass. About a fit it is more, since
# each residual is then divided by a single estimate.
_ROUGHNESS_OF_SEMS, _ROUGHNESS_OF_ONE_SEM = 1.4, 2.0
_SKEW_Z = 4.5
_LEAST_FOR_SKEW, _LEAST_FOR_SPREAD = 4, 3  # evaluations at a point
_TIES_AT_ONE_POINT = 4
_WORTH_A_FIT = 0.01  # the significance of a lack of fit at which the model is asked about it


class Scatter(NamedTuple):
    """A chi-square against the stated noise or the reported SEMs."""

    statistic: float
    freedom: float
    allowed_ratio: float = 1.0

    @property
    def ratio(self) -> float:
        return float(np.sqrt(self.statistic / self.freedom))

    @property
    def too_large(self) -> bool:
        rare = chdtrc(self.freedom, self.statistic) < _SIGNIFICANCE
        return bool(rare and self.ratio > self.allowed_ratio)

    @property
    def too_small(self) -> bool:
        return bool(chdtr(self.freedom, self.statistic) < _SIGNIFICANCE)


def scatter_of_repeats(pool: Pool, options: Options, measured: Measured) -> Scatter | None:
    """None if no scale is claimed, or there are no repeats."""
    if options.stated_sd:
        found = Scatter(pool.squares.sum() / options.stated_sd**2, pool.freedom.sum())
    elif pool.reported is not None:
        tally = pool.reported.by_count
        rows = tally.weight > 1
        scaled = tally.squares[rows] / measured.unit_variance[rows]
        found = Scatter(scaled.sum(), np.sum(tally.weight[rows] - 1), _ROUGHNESS_OF_SEMS)
    else:
        return None
    return found if found.freedom >= 1 else None


def scatter_about(fit: Floats, mean: Floats, variance: Floats, options: Options) -> Scatter:
    """The residuals of least squares are no larger than those of the true curve."""
    allowed = 1.0 if options.stated_sd else _ROUGHNESS_OF_ONE_SEM
    return Scatter(float(np.sum((mean - fit) ** 2 / variance)), len(mean), allowed)


def tied_points(pool: Pool) -> Floats:
    """The x with so many equal repeats that their noise cannot be Gaussian."""
    return pool.x[(pool.freedom >= _TIES_AT_ONE_POINT) & (pool.squares == 0)]


def skewness(pool: Pool) -> float | None:
    """The skewness within repeats, if it is far more than Gaussian noise would show."""
    rows = (pool.freedom >= _LEAST_FOR_SKEW - 1) & (pool.squares > 0)
    if not rows.any() or pool.weighted:
        return None
    count, squares = pool.plain.weight[rows], pool.squares[rows]
    skew = np.sqrt(count) * (pool.plain.cubes[rows] / squares) / np.sqrt(squares)
    precision = (count + 1) * (count + 3) / (6 * (count - 2))
    usual = float(precision @ skew / precision.sum())
    return usual if abs(usual) * np.sqrt(precision.sum()) > _SKEW_Z else None


def unevenness(squares: Floats, freedom: Floats) -> tuple[int, int] | None:
    """The calmest and the noisiest group, if Bartlett's test rejects one SD for all."""
    rows = np.flatnonzero((freedom >= _LEAST_FOR_SPREAD - 1) & (squares > 0))
    if len(rows) < 2:
        return None
    freedom, variance = freedom[rows], squares[rows] / freedom[rows]
    pooled = freedom @ variance / freedom.sum()
    correction = 1 + (np.sum(1 / freedom) - 1 / freedom.sum()) / (3 * (len(rows) - 1))
    statistic = freedom @ np.log(pooled / variance) / correction
    if chdtrc(len(rows) - 1, max(statistic, 0)) >= _SIGNIFICANCE:
        return None
    return int(rows[variance.argmin()]), int(rows[variance.argmax()])


def may_lack_fit(results: Data) -> bool:
    """The classical F test of convex least squares against the repeats, or the stated noise."""
    pool, data = results.usable, results.measured
    if len(pool) < 3:
        return False
    fit = quick_fit(data.position, data.mean, 1 / data.variance)
    statistic, freedom = np.sum((data.mean - fit) ** 2 / data.variance), len(pool) - 2
    if not results.in_force.learns_noise or pool.reported or not pool.squares.any():
        return bool(chdtrc(freedom, statistic) < _WORTH_A_FIT)
    pure_error = np.sum(pool.squares / data.unit_variance) / pool.freedom.sum()
    return bool(fdtrc(freedom, pool.freedom.sum(), statistic / freedom / pure_error) < _WORTH_A_FIT)
