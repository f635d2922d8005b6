"""One curve's data as the results that the model reads. Values are those of the convex form."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.fitting.data import Data
from ax_convex.fitting.recording import rounding_variance
from ax_convex.posterior.records import MOST_KNOWN
from ax_convex.posterior.rows import Results, Rows

_MOST_BLOCKS = 100  # more are merged into runs of neighbours


def block_ids(curves: Sequence[Data]) -> Floats:
    """Sorted. Exact values cannot drift, so they count as one block."""
    ids = [data.pool.rows.block for data in curves if data.pool and data.options.noise != 0]
    return np.unique(np.concatenate([*ids, []]))


def rows_of(data: Data, blocks: Floats) -> Rows:
    """``blocks`` is what ``block_ids`` gives for all the curves of the fit."""
    if data.pool is None:
        return Rows.of(Results(*np.empty((len(Results._fields), 0))), discrete=True)
    discrete = data.unclipped.in_force.discrete_noise
    results = _by_setting(data) if discrete else _one_by_one(data)
    number = np.searchsorted(blocks, results.block) * min(len(blocks), _MOST_BLOCKS)
    return Rows.of(results._replace(block=np.floor(number / max(len(blocks), 1))), discrete)


def known_points(data: Data) -> tuple[Floats, Floats]:
    """The positions and the values of those that the chains read."""
    count = len(data.knowledge.position)
    some = np.linspace(0, count - 1, min(count, MOST_KNOWN)).round().astype(int)
    return data.knowledge.position[some], data.knowledge.value[some]


def step_of(data: Data) -> float:
    """To which the values are rounded. A constant shows no rounding."""
    varies = data.pool is not None and np.ptp(data.unclipped.usable.measured_mean) > 0
    return data.unclipped.step if varies else 0.0


def counted(data: Data) -> Mask:
    """Which usable results the model reads: all but the later ones of a set of copies."""
    setting, is_copy = _settings(data)
    copies, kept = np.flatnonzero(is_copy), ~is_copy
    kept[copies[np.unique(setting[copies], return_index=True)[1]]] = True
    return kept


def _settings(data: Data) -> tuple[Indices, Mask]:
    """For each usable result, its index in the unclipped pool, and whether it has copies."""
    pool, position = data.unclipped.usable, data.domain.to_unit(data.usable.rows.x)
    setting = np.searchsorted(pool.position, position).clip(max=len(pool) - 1)
    has_copies = data.unclipped.independent.evaluations < pool.evaluations
    return setting, has_copies[setting] & (data.clipped == 0)


def _one_by_one(data: Data) -> Results:
    kept, pool = counted(data), data.unclipped.independent
    told, side = data.usable.rows[kept], data.clipped[kept]
    setting, is_copy = (column[kept] for column in _settings(data))
    # The results at one x share their rounding error, so each has it in full measure.
    shared = rounding_variance(pool, step_of(data)) * np.bincount(setting, side == 0, len(pool))
    own_variance = _own_variances(told, data.options) * (side == 0)
    return Results(
        position=data.domain.to_unit(told.x),
        value=data.options.sign * told.y,
        size=np.where(is_copy, pool.count[setting], told.replicates * told.weight),
        side=side.astype(float),
        own_variance=own_variance,
        freedom=(told.replicates - 1) * (own_variance > 0),
        block=told.block,
        rounding=shared[setting] * (side == 0),
    )


def _own_variances(told: Observations, options: Options) -> Floats:
    """The SEM of a single evaluation counts only if nothing is stated of the noise."""
    used = ~np.isnan(told.sem) & ((told.replicates > 1) | (options.noise is None))
    return np.where(used, told.sem**2 * told.replicates, 0)


def _by_setting(data: Data) -> Results:
    """Answers and counts at one x and in one block act only through their total and scatter."""
    told, parts = data.usable.rows, []
    for block in np.unique(told.block):
        pool = data.without(told.block != block).usable.without_sems()
        variance, zero = pool.squares / np.maximum(pool.freedom, 1), np.zeros(len(pool))
        columns = pool.plain.mean, pool.count, zero, variance, pool.freedom, zero + block, zero
        parts.append([pool.position, *columns])
    return Results(*np.concatenate(parts, axis=1))
