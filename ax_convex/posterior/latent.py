"""From the rows to one Gaussian at each point, which is all that the regression reads.

That holds given the latent variables: each result's kind, its inflation, and any clipped reading.
"""

from __future__ import annotations

from math import exp, log, pi, sqrt

from ax_convex.posterior.chance import normal_cdf
from ax_convex.posterior.compiled import compiled, inlined
from ax_convex.posterior.likelihoods import (
    inflation_shape,
    log_gaussian,
    rare_variance,
    score_rare,
    sem_evidence,
    sem_law,
    set_ordinary,
)
from ax_convex.posterior.randomness import Stream, gamma, normal, uniform
from ax_convex.posterior.rare import RareKind, known_law, rare_kind
from ax_convex.posterior.records import GAUSSIAN, Record

_MOST_TRIES = 1000
_MOST_IMPUTED = 24  # for more clipped readings in a row, only their mean and scatter are drawn
_FAR_TAIL = 30.0  # in SDs; the distribution function underflows not far beyond


@compiled
def _draw_past(edge: float, random: Stream) -> float:
    """How far a standard normal lies past an edge, given that it does (Robert, 1995)."""
    slope, past = (edge + sqrt(edge * edge + 4)) / 2, 0.0
    for _ in range(_MOST_TRIES):
        if edge < 0:
            past = normal(random) - edge
            if past > 0:
                break
        else:
            past = -log(uniform(random)) / slope
            if log(uniform(random)) < -((edge + past - slope) ** 2) / 2:
                break
    return past


@compiled
def _draw_many_past(edge: float, count: float, random: Stream) -> tuple[float, float]:
    """The mean of so many such distances, and their mean square about it."""
    if count > _MOST_IMPUTED:
        mean, variance = 1 / edge, 1 / edge**2
        if edge < _FAR_TAIL:
            hazard = exp(-edge * edge / 2) / sqrt(2 * pi) / normal_cdf(-edge)
            mean, variance = hazard - edge, 1 - hazard * (hazard - edge)
        scatter = variance * 2 * gamma(random, (count - 1) / 2) / count
        return mean + sqrt(variance / count) * normal(random), scatter
    total = squares = 0.0
    for _ in range(int(count)):
        past = _draw_past(edge, random)
        total, squares = total + past, squares + past * past
    return total / count, max(squares / count - (total / count) ** 2, 0.0)


@compiled
def draw_latent(model: Record, state: Record, random: Stream) -> None:
    """Draw the inflations and the clipped readings of the ordinary results."""
    set_ordinary(model, state, state.curve)
    half, law = inflation_shape(model, state.draw), sem_law(state.draw)
    for row in range(model.results):
        count, side = model.count[row] - state.rare[row], model.side[row]
        gap = model.observed[row] - state.ordinary[row]
        state.reading[row], state.scatter[row] = model.observed[row], model.scatter[row]
        if side and count > 0:
            sd = sqrt(state.variance[row])
            past, scatter = _draw_many_past(side * gap / sd, count, random)
            state.reading[row] += side * sd * past
            state.scatter[row] = state.variance[row] * scatter
        elif model.own_variance[row] > 0 and count > 0:
            shape, rate = sem_evidence(model, row, law)
            rate /= state.smooth[model.point[row]]
            if not state.left_out[row]:
                shape += 0.5
                rate += (gap * gap + model.scatter[row]) / state.variance[row] / 2
            precision = gamma(random, count * (half + shape)) / count / (half + rate)
            state.inflation[row] = 1 / max(precision, 1e-100)


@inlined
def row_gaussian(model: Record, state: Record, row: int, kind: RareKind) -> tuple[float, float]:
    """What a row says of its ordinary value: a precision, and that times a mean."""
    if model.likelihood != GAUSSIAN:
        return model.working_precision[row], model.working_precision[row] * model.working_mean[row]
    count = model.count[row] - state.left_out[row] - state.rare[row]
    precision = count / (state.variance[row] * state.inflation[row])
    pull = precision * state.reading[row]
    if state.rare[row] > 0:
        weight = state.rare[row] * kind.slope / rare_variance(model, state, row, kind)
        precision += weight * kind.slope
        pull += weight * (model.observed[row] - kind.intercept)
    return precision, pull


@compiled
def pool_rows(model: Record, state: Record) -> None:
    """Set each point's target for the sum of the atoms, and that target's precision."""
    kind = rare_kind(model, state.draw)
    for i in range(model.points):
        state.target[i] = state.precision[i] = 0.0
    for row in range(model.rows):
        # The row's value is ``base + gain`` times that sum.
        if row < model.results:
            gain, (precision, pull) = (
                1 + state.block_scale[row],
                row_gaussian(model, state, row, kind),
            )
            base = state.block_level[row] + gain * model.offset[row]
        else:
            base, gain, variance = known_law(model, state, row)
            precision = 0.0 if state.left_out[row] else 1 / variance
            pull = precision * model.observed[row]
        state.target[model.point[row]] += gain * (pull - precision * base)
        state.precision[model.point[row]] += gain * gain * precision
    for i in range(model.points):
        if state.precision[i] > 0:
            state.target[i] /= state.precision[i]


@compiled
def log_likelihood_at_targets(model: Record, state: Record) -> float:
    """The log likelihood of a curve through the targets, with the odds of what is left out.

    The regression's evidence accounts for the rest.
    """
    set_ordinary(model, state, state.target)
    score_rare(model, state)
    total = 0.0
    for row in range(model.results if model.likelihood == GAUSSIAN else 0):
        square = (state.reading[row] - state.ordinary[row]) ** 2 + state.scatter[row]
        density = log_gaussian(square, state.variance[row] * state.inflation[row])
        ordinary = model.count[row] - state.rare[row] - state.left_out[row]
        total += ordinary * density + state.rare[row] * state.log_rare[row]
    for row in range(model.rows):
        if state.left_out[row]:
            total += model.log_slip_odds[row]
        elif row >= model.results:
            total += log_gaussian(0.0, known_law(model, state, row)[2])
    return total
