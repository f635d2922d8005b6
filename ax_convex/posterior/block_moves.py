"""The update of the blocks: plates, days or batches, each with a level and a scale of its own.

An ordinary result in block b is about ``g + level_b + scale_b * g``. The pairs are Gaussian, and
sum to zero, so that g is the curve of the average block. Given the curves, the pairs' law is
updated with the pairs integrated out, and they are then drawn afresh. All the curves of a chain
share the blocks, so each function takes them all.
"""

from __future__ import annotations

from math import exp, log, sqrt

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.acceptance import copy_into
from ax_convex.posterior.chance import normal_cdf, step
from ax_convex.posterior.compiled import any_int, compiled
from ax_convex.posterior.latent import row_gaussian
from ax_convex.posterior.likelihoods import excess
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.rare import rare_kind
from ax_convex.posterior.records import BLOCK_COORDINATES, Record

# The work space has a row for each block: the regression's sums, the present pair, and a new one.
_WEIGHT, _BY_G, _BY_SQUARE, _RESIDUAL, _RESIDUAL_BY_G, _OLD, _NEW = 0, 1, 2, 3, 4, 5, 7
BLOCK_COLUMNS = _NEW + 2
_PROPOSALS = 6

Symmetric = tuple[float, float, float]
"""A symmetric 2 by 2 matrix: its first diagonal entry, the other one, and the second."""


@compiled
def blocks_differ(z: Floats) -> bool:
    return normal_cdf(z[0]) < priors.BLOCKS_DIFFER


@compiled
def _prior_covariance(z: Floats) -> Symmetric:
    """Blocks are scaled about a pivot, so their levels follow their scales."""
    level = exp(priors.BLOCK_LEVEL.mean + priors.BLOCK_LEVEL.sd * z[1]) ** 2
    scale = exp(priors.BLOCK_SCALE.mean + priors.BLOCK_SCALE.sd * z[2]) ** 2
    pivot = priors.BLOCK_PIVOT_SD * z[3]
    return level + scale * pivot * pivot, -scale * pivot, scale


@compiled
def _determinant(matrix: Symmetric) -> float:
    return max(matrix[0] * matrix[2] - matrix[1] ** 2, 1e-14 * matrix[0] * matrix[2])


@compiled
def _times(matrix: Symmetric, first: float, second: float) -> tuple[float, float]:
    return matrix[0] * first + matrix[1] * second, matrix[1] * first + matrix[2] * second


@compiled
def _solve(matrix: Symmetric, first: float, second: float) -> tuple[float, float]:
    size = _determinant(matrix)
    return _times((matrix[2] / size, -matrix[1] / size, matrix[0] / size), first, second)


@compiled
def _posterior(sums: Floats, prior: Symmetric) -> tuple[Symmetric, float]:
    """One block's covariance, and the determinant of the prior's over that."""
    seen, size = (sums[_WEIGHT], sums[_BY_G], sums[_BY_SQUARE]), _determinant(prior)
    ratio = 1 + prior[0] * seen[0] + 2 * prior[1] * seen[1] + prior[2] * seen[2]
    ratio += size * _determinant(seen)
    first, other = prior[0] + size * seen[2], prior[1] - size * seen[1]
    return (first / ratio, other / ratio, (prior[2] + size * seen[0]) / ratio), ratio


@compiled
def _log_evidence(work: Floats, z: Floats) -> float:
    """Against blocks that do not differ. The last terms condition on the pairs' sum."""
    if not blocks_differ(z):
        return 0.0
    prior, total = _prior_covariance(z), (0.0, 0.0, 0.0)
    evidence = levels = scales = 0.0
    for sums in work:
        own, ratio = _posterior(sums, prior)
        level, scale = _times(own, sums[_RESIDUAL], sums[_RESIDUAL_BY_G])
        evidence += level * sums[_RESIDUAL] + scale * sums[_RESIDUAL_BY_G] - log(ratio)
        levels, scales = levels + level, scales + scale
        total = total[0] + own[0], total[1] + own[1], total[2] + own[2]
    first, second = _solve(total, levels, scales)
    evidence += log(len(work) ** 2 * _determinant(prior) / _determinant(total))
    return (evidence - first * levels - second * scales) / 2


@compiled
def _draw_pairs(work: Floats, z: Floats, random: Stream) -> None:
    """Draw each pair alone, and then condition on their sum by kriging."""
    if not blocks_differ(z):
        return
    prior, total, levels, scales = _prior_covariance(z), (0.0, 0.0, 0.0), 0.0, 0.0
    for sums in work:
        own, first = _posterior(sums, prior)[0], normal(random)
        level, scale = _times(own, sums[_RESIDUAL], sums[_RESIDUAL_BY_G])
        sums[_NEW] = level + sqrt(own[0]) * first
        noise = own[1] * first + sqrt(_determinant(own)) * normal(random)
        sums[_NEW + 1] = scale + noise / sqrt(own[0])
        levels, scales = levels + sums[_NEW], scales + sums[_NEW + 1]
        total = total[0] + own[0], total[1] + own[1], total[2] + own[2]
    levels, scales = _solve(total, levels, scales)
    for sums in work:
        level, scale = _times(_posterior(sums, prior)[0], levels, scales)
        sums[_NEW], sums[_NEW + 1] = sums[_NEW] - level, sums[_NEW + 1] - scale


@compiled
def _gather(model: Record, state: Record, work: Floats) -> None:
    kind = rare_kind(model, state.draw)
    for row in range(model.results):
        sums, g = work[model.block[row]], state.curve[model.point[row]] + model.offset[row]
        weight, pull = row_gaussian(model, state, row, kind)
        sums[_WEIGHT] += weight
        sums[_BY_G] += weight * g
        sums[_BY_SQUARE] += weight * g * g
        sums[_RESIDUAL] += pull - weight * g
        sums[_RESIDUAL_BY_G] += (pull - weight * g) * g
        sums[_OLD], sums[_OLD + 1] = state.block_level[row], state.block_scale[row]


@compiled
def _impose(models: Record, states: Record, work: Floats, pair: int) -> float:
    """Give each row its block's pair. Returns the part of the likelihood that is not Gaussian."""
    total = 0.0
    for index in range(len(models)):
        model, state = models[index], states[index]
        for row in range(model.results):
            state.block_level[row] = work[model.block[row], pair]
            state.block_scale[row] = work[model.block[row], pair + 1]
        total += excess(model, state, state.curve)
    return total


@compiled
def update_blocks(models: Record, states: Record, work: Floats, random: Stream) -> None:
    # 1. Regress each block's residuals on the curve.
    for sums in work:
        for column in range(BLOCK_COLUMNS):
            sums[column] = 0.0
    for index in range(len(models)):
        _gather(models[index], states[index], work)
    # 2. Metropolis steps on the law's coordinates.
    size, z, proposed = any_int(BLOCK_COORDINATES), states[0].saved.blocks, states[0].probes
    copy_into(states[0].draw.blocks, z, size)
    present = _log_evidence(work, z)
    for _ in range(_PROPOSALS):
        copy_into(z, proposed, size)
        one = int((size + 1) * uniform(random))
        step(proposed, one % size, one + 1 if one < size else size, random)
        evidence = _log_evidence(work, proposed)
        if log(uniform(random)) < evidence - present:
            present = evidence
            copy_into(proposed, z, size)
    # 3. New pairs. For answers and counts, all of that was only a proposal.
    _draw_pairs(work, z, random)
    before = _impose(models, states, work, any_int(_OLD))
    if log(uniform(random)) < _impose(models, states, work, any_int(_NEW)) - before:
        for index in range(len(states)):
            copy_into(z, states[index].draw.blocks, size)
    else:
        _impose(models, states, work, any_int(_OLD))
