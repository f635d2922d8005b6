"""Bayesian linear regression on the terms of a curve, by a QR factorisation that grows by columns.

The rows are the points, each times the root of its precision, and then one for each weight's
Gaussian prior. Modified Gram-Schmidt stays accurate where the normal equations would not, as when
the noise is a millionth of the range. Given the terms, the weights are
``R^-1 (explained + whitened)``, where ``whitened`` is standard normal.
"""

from __future__ import annotations

from math import log, sqrt

from ax_convex.posterior.atoms import weight_sd
from ax_convex.posterior.compiled import compiled
from ax_convex.posterior.records import LEVEL, Record


@compiled
def try_term(model: Record, state: Record, term: int, column: int, sd: float) -> float:
    """Put a column after the first ``term`` terms, and return the fit's log evidence.

    That is up to a constant that depends on those terms. The residual is left as it was, so that
    another column can be tried in its place.
    """
    points, rows = model.points, model.points + term + 1
    q, residual = state.q[term], state.residual
    for i in range(points):
        q[i] = state.columns[column, i] * state.root_precision[i]
    for i in range(points, points + len(state.explained)):
        q[i] = 0.0
    q[rows - 1] = 1 / sd
    if 0 < term < model.fixed_terms:
        q[points] = -state.level_slope / state.trait_sd[LEVEL]
    for earlier in range(term):
        overlap = 0.0
        for i in range(rows):
            overlap += state.q[earlier, i] * q[i]
        for i in range(rows):
            q[i] -= overlap * state.q[earlier, i]
        state.r[earlier, term] = overlap
    squares = overlap = left = 0.0
    for i in range(rows):
        squares += q[i] * q[i]
        overlap += q[i] * residual[i]
    norm = sqrt(squares)
    state.r[term, term], state.explained[term] = norm, overlap / norm
    for i in range(rows):
        q[i] *= 1 / norm
        left += (residual[i] - state.explained[term] * q[i]) ** 2
    return -left / 2 - log(norm * sd)


@compiled
def factorise(model: Record, state: Record, terms: int) -> tuple[float, float]:
    """Regress the data on the first ``terms`` columns.

    Returns the two parts of the log evidence: minus half the residual sum of squares, and the log
    of the Occam factor.
    """
    for i in range(model.points):
        state.root_precision[i] = sqrt(state.precision[i])
        state.residual[i] = state.target[i] * state.root_precision[i]
    for i in range(model.points, model.points + len(state.explained)):
        state.residual[i] = 0.0
    occam = fit = 0.0
    for term in range(terms):
        if term < model.fixed_terms:
            sd = state.trait_sd[LEVEL + term]
            state.residual[model.points + term] = state.trait_mean[LEVEL + term] / sd
        else:
            sd = weight_sd(state.draw.atoms[term], model, state.draw)
        fit = try_term(model, state, term, term, sd)
        for i in range(model.points + term + 1):
            state.residual[i] -= state.explained[term] * state.q[term, i]
        penalty = log(state.r[term, term] * sd)
        fit, occam = fit + penalty, occam - penalty
    return fit, occam


@compiled
def whiten(state: Record, terms: int) -> None:
    """Express the present weights in the present factorisation."""
    for term in range(terms):
        total = -state.explained[term]
        for later in range(term, terms):
            total += state.r[term, later] * state.draw.weights[later]
        state.whitened[term] = total


@compiled
def solve_weights(state: Record, terms: int) -> None:
    """Back-substitute ``proposed_whitened`` to get ``proposed_weights``."""
    for term in range(terms - 1, -1, -1):
        total = state.explained[term] + state.proposed_whitened[term]
        for later in range(term + 1, terms):
            total -= state.r[term, later] * state.proposed_weights[later]
        state.proposed_weights[term] = total / state.r[term, term]
