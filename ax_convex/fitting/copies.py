"""Repeats that are copies of one result, and so no further evidence."""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Mask
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.recording import step_of

# Equal repeats count as copies from this many degrees of freedom. Gaussian noise gives no
# ties, but a stated noise may have two values, and tie half the time.
_TIES_IF_GAUSSIAN, _TIES_IF_STATED = 3, 12
_MOSTLY = 0.8
_DUPLICATES = 2


def tied_points(pool: Pool) -> Mask:
    """Where all the repeats are equal, and not just by a value that recurs by its nature."""
    tied = (pool.freedom > 0) & (pool.squares == 0)
    if not (tied.any() and pool.squares.any()):
        return tied
    rows = pool.first_rows
    return tied & ~np.isin(pool.x, rows.x[_recurs(rows)])


def _recurs(rows: Observations) -> Mask:
    """Whether each value is met at another x too, as that of no sale or of a run at chance is."""
    values, settings = np.unique(np.unique(rows.x + 1j * rows.y).imag, return_counts=True)
    return np.isin(rows.y, values[settings > 1])


def has_copies(pool: Pool, options: Options) -> bool:
    """Whether nearly all repeats are equal, though the evaluations are said to be noisy."""
    if options.noise == 0 or options.discrete_noise:
        return False
    tied, freedom = pool.freedom[tied_points(pool)].sum(), pool.freedom.sum()
    if pool.reported is not None:
        repeats = np.maximum(pool.reported.by_count.weight - 1, 0)
        tied += repeats[pool.reported.by_count.squares == 0].sum()
        freedom += repeats.sum()
    gaussian = options.learns_noise and pool.reported is None
    return bool(tied >= max(_TIES_IF_GAUSSIAN if gaussian else _TIES_IF_STATED, _MOSTLY * freedom))


def has_duplicates(pool: Pool) -> bool:
    """Whether some repeats are equal, though the rest show that the noise is continuous."""
    rows = pool.first_rows
    rows = rows[~_recurs(rows)]
    order = np.lexsort((rows.y, rows.x))
    gaps = np.diff(rows.y[order])[np.diff(rows.x[order]) == 0]
    differing = np.unique(gaps[gaps > 0])
    if np.sum(gaps == 0) < _DUPLICATES or len(differing) < _TIES_IF_GAUSSIAN:
        return False
    # Noise with few values, such as a sign or a count of errors, repeats its gaps as well.
    fresh = np.all(np.diff(differing) > 1e-9 * differing[-1]) and len(differing) == np.sum(gaps > 0)
    return bool(fresh and step_of(differing) == 0)
