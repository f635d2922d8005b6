"""Errors that are not independent: a running total, checkpoints of one run, a drifting gauge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.fitting.data import Data
from ax_convex.fitting.least_squares import kinks_of, least_squares
from ax_convex.posterior.draws import Draws

_LEAST_RESULTS, _MOST_KNOTS = 20, 4000
# In standard errors. A loop looks at the order in time after every trial, so that needs more.
_ABOUT_LEAST_SQUARES, _ABOUT_POSTERIOR, _IN_TIME = 2.0, 1.3, 4.2
_LEAST_IN_A_BLOCK, _WORTH_A_FIT = 0.2, 2.0  # as a share of the results, and in standard errors
_LEAST_GAIN = 10.0  # in the log likelihood, less the penalty for the atoms
_LEAST_CORRELATION = 0.18  # less does little harm, however sure it is
_BEYOND_ROUNDING = 0.4  # of the step: the size of residuals that rounding alone cannot give


def dependence(data: Data, draws: Draws, misfit: bool) -> str | None:
    """``"x"`` or ``"time"``, for the order in which neighbouring errors are alike."""
    if _along_x(data, draws, misfit):
        return "x"
    return "time" if not misfit and _in_time(data) else None


def _along_x(data: Data, draws: Draws, misfit: bool) -> bool:
    points = data.measured
    size, least = len(points.mean), max(_BEYOND_ROUNDING * data.step, 1e-9 * np.ptp(points.mean))

    def alike(values: Floats, errors: float, bends: int = 0) -> bool:
        """Each bend of a fit takes about 1 / size from the correlation of its residuals."""
        residual = points.mean - values
        if np.sqrt(np.mean(residual**2)) <= least:
            return False
        correlation = _neighbour_correlation(residual / np.sqrt(points.variance)) + bends / size
        return _is_large(correlation, size, errors)

    if size < _LEAST_RESULTS:
        return False
    bends = len(kinks_of(points.position, data.pilot))
    if not alike(data.pilot, _ABOUT_LEAST_SQUARES, bends):
        return False
    if misfit:  # a wrong shape leaves such residuals too, so rule out the commonest
        opposite = Form(data.options.form.family)
        return alike(
            -least_squares(points.position, -points.mean, 1 / points.variance, opposite),
            _ABOUT_LEAST_SQUARES,
        )
    # That count of bends is rough, so the posterior mean, which has few, must agree.
    at = np.union1d(points.position[:: 1 + size // _MOST_KNOTS], points.position[-1])
    smooth = np.interp(points.position, at, draws.strict_trace.curves(at, np.s_[::4]).mean(axis=0))
    return alike(smooth, _ABOUT_POSTERIOR)


def change_of_level(data: Data) -> int | None:
    """The number of results after which the level or the scale changed, if it plainly did.

    A sampler crowds its later trials together, so a fit absorbs most of such a change. The
    cumulative sum of the residuals says where it may be, and a fit with two blocks confirms it.
    """
    if (scores := _scores_in_time(data)) is None:
        return None
    size = len(scores)
    least = round(_LEAST_IN_A_BLOCK * size)
    before = np.arange(least, size - least + 1)
    sums = np.abs(np.cumsum(scores)[before - 1]) / np.sqrt(before * (1 - before / size))
    if not _is_large(sums.max() / np.sqrt(size), size, _WORTH_A_FIT):
        return None
    cut = int(before[sums.argmax()])
    rows = replace(data.usable.rows, block=np.repeat([0.0, 1.0], [cut, size - cut]))
    split = replace(data, finite=replace(data.usable, rows=rows), screened=True)
    trace = Draws.of(split, quick=True).trace
    if trace.chance_that_blocks_differ < 1 or not trace.keeps_shape.any():
        return None
    # The cut was chosen from many, and a block can stand in for an atom, so ask for a large gain.
    gain = trace.records["merit"].mean() - Draws.of(data, quick=True).trace.records["merit"].mean()
    return cut if gain > _LEAST_GAIN else None


def _in_time(data: Data) -> bool:
    if (scores := _scores_in_time(data)) is None:
        return False
    drift = abs(np.corrcoef(scores, np.arange(len(scores)))[0, 1])
    return _is_large(max(_neighbour_correlation(scores), drift), len(scores), _IN_TIME)


def _scores_in_time(data: Data) -> Floats | None:
    """The normal scores of the residuals in the order told; None if that says nothing of time."""
    rows, pool = data.usable.rows, data.usable
    if len(rows) < _LEAST_RESULTS:
        return None
    if np.mean(np.diff(rows.x) == 0) > 0.5 or abs(np.sign(np.diff(rows.x)).mean()) > 0.5:
        return None
    point = np.searchsorted(pool.x, rows.x).clip(max=len(pool) - 1)
    residual = data.options.sign * rows.y - data.pilot[point]
    if np.sqrt(np.mean(residual**2)) <= _BEYOND_ROUNDING * data.step:
        return None
    variance = data.measured.unit_variance[point] / (rows.replicates * rows.weight)
    scores = ndtri(rankdata((residual / np.sqrt(variance)).round(9)) / (len(rows) + 1))
    return np.asarray(scores) if np.ptp(scores) else None


def _neighbour_correlation(values: Floats) -> float:
    return float(values[1:] @ values[:-1] / (values @ values))


def _is_large(correlation: float, size: int, errors: float) -> bool:
    return correlation > max(errors / np.sqrt(size), _LEAST_CORRELATION)
