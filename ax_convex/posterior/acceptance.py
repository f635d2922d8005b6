"""The Metropolis-Hastings step that accepts or rejects every proposal for the curve."""

from __future__ import annotations

from math import exp, log, sqrt

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.atoms import decode, evaluate
from ax_convex.posterior.compiled import any_flag, any_int, compiled
from ax_convex.posterior.likelihoods import (
    apply_link,
    excess,
)
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.rare import fill_curve
from ax_convex.posterior.records import (
    ATOM_COLUMNS,
    GAUSSIAN,
    GRID_STEPS,
    MOST_TERMS,
    Record,
)
from ax_convex.posterior.regression import solve_weights
from ax_convex.posterior.shapes import flags_of

PROPOSAL = MOST_TERMS  # the row of the columns that holds a proposed atom
_LIMIT_SLACK = 1e-8  # lets a known point lie on a limit
# In place of minus infinity, so that a strict chain that starts outside its support can climb in.
_FORBIDDEN = -1e12
_NEAR_THE_FRAME = 1.6  # from its middle


@compiled
def shape_of(model: Record, state: Record, atoms: Floats) -> tuple[int, float]:
    """The shape flags of the curve that a sum of atoms gives, and how far it passes ``y_range``."""
    curve = state.shown[: model.nodes]
    fill_curve(model, state.draw, atoms, state.chance, curve)
    apply_link(model, state.draw, curve)
    beyond = 0.0
    for i in range(model.nodes):
        beyond = max(beyond, model.floor - curve[i], curve[i] - model.ceiling)
    flags = flags_of(model.position, curve, model.check_order[: model.checked])
    return flags, beyond if beyond > _LIMIT_SLACK else 0.0


@compiled
def _log_factor_of_shape(
    model: Record, draw: Record, flags: int, beyond: float, terms: int
) -> float:
    if beyond > 0 and (model.strict or not model.limits_may_fail):
        return _FORBIDDEN * (2 + beyond)
    if model.strict and not model.obeys[flags]:
        return _FORBIDDEN
    per_atom = model.log_factors_per_atom[flags] * (terms - model.fixed_terms)
    # Many groups would gain so much from a lower power that they would invent a rare kind.
    eased = draw.has_rare and not model.typical and model.fixed_terms == 1
    power = priors.SHAPE_POWER_IF_RARE if eased else 1.0
    of_limits = (beyond > 0) * log(priors.WRONG_KNOWLEDGE_FACTOR)
    return power * (model.log_factors[flags] + per_atom) + of_limits


@compiled
def _log_factor_of_range(model: Record, curve: Floats) -> float:
    """Penalise a huge range. This is for groups only: see ``priors.GROUP_RANGE``."""
    if model.fixed_terms == 1 and not model.precisions_given:
        return 0.0
    middle, greatest = (curve[model.points] + curve[model.points + GRID_STEPS]) / 2, 0.0
    for i in range(model.points, model.nodes):
        if abs(model.position[i] - 0.5) < _NEAR_THE_FRAME:
            reach = max(abs(model.position[i] - 0.5), 0.5)  # so a line may go on past the frame
            greatest = max(greatest, abs(curve[i] - middle) / reach)
    return -log(1 + (greatest / priors.GROUP_RANGE) ** 4)


@compiled
def log_factor_of(
    model: Record, draw: Record, curve: Floats, flags: int, beyond: float, terms: int
) -> float:
    """The log of the factor by which the prior of a curve is multiplied. It is never positive.

    Args:
        flags, beyond: What ``shape_of`` gives for the curve.
    """
    return _log_factor_of_shape(model, draw, flags, beyond, terms) + _log_factor_of_range(
        model, curve
    )


@compiled
def factor_at_stake(model: Record, state: Record) -> bool:
    """Whether a curve's factor bears on a move that all the curves share.

    A group with no results is only drawn given the rest. One that is outside its support climbs in
    by its own moves, since it would gain so much from any move that the data would not count.
    """
    is_drawn = model.fixed_terms > 1 and model.results == 0
    return not is_drawn and (model.fixed_terms == 1 or state.log_factor > _FORBIDDEN / 2)


@compiled
def set_shape(model: Record, state: Record) -> None:
    """Record the shape of the present curve, and its factor."""
    flags, beyond = shape_of(model, state, state.curve)
    state.draw.flags, state.draw.beyond_limits = flags, beyond > 0
    state.log_factor = log_factor_of(
        model, state.draw, state.curve, flags, beyond, state.draw.terms
    )


@compiled
def fill_column(model: Record, state: Record, row: Floats, column: int, on_grid: bool) -> None:
    """Evaluate an atom into a column of the regression: at the data's points, or on the grid."""
    first, last = (model.points, model.nodes) if on_grid else (0, model.points)
    evaluate(
        decode(row, model.prior, model.axis),
        model.axis,
        model.position[first:last],
        model.design_position[first:last],
        state.columns[column, first:last],
        state.probes,
    )


@compiled
def combine(model: Record, state: Record, terms: int, last_column: int, on_grid: bool) -> None:
    """Sum the columns with the proposed weights, into ``state.proposed_curve``."""
    first, last = (model.points, model.nodes) if on_grid else (0, model.points)
    curve = state.proposed_curve[first:last]
    for i in range(len(curve)):
        curve[i] = state.proposed_weights[0]
    for term in range(1, terms):
        column = state.columns[last_column if term == terms - 1 else term, first:last]
        for i in range(len(curve)):
            curve[i] += state.proposed_weights[term] * column[i]


@compiled
def accept_or_reject(
    model: Record,
    state: Record,
    terms: int,
    new_atom: bool,
    gain: float,
    memory: float,
    random: Stream,
) -> bool:
    """Draw weights for the terms just factorised, and accept or reject the curve that they give.

    Args:
        new_atom: Whether the last term is the proposed atom.
        gain: The log of the Metropolis-Hastings ratio, with the weights integrated out.
        memory: The correlation of the new whitened weights with the old. Near 1, a curve that is
            close to a limit of its shape stays within it.
    """
    # 1. Reject early if even the best case would be rejected. With Gaussian noise there is no
    #    excess, and the new log factor cannot be above 0. Most proposals end here.
    needed = log(uniform(random)) - gain + state.excess
    if model.likelihood == GAUSSIAN and not needed + state.log_factor < 0:
        return False
    # 2. Draw the weights, and evaluate the likelihood at the data's points.
    fresh = sqrt(1 - memory * memory)
    for term in range(terms):
        noise = normal(random)
        state.proposed_whitened[term] = (
            memory * state.whitened[term] + fresh * noise if term < state.draw.terms else noise
        )
    solve_weights(state, terms)
    last_column = PROPOSAL if new_atom else terms - 1
    combine(model, state, terms, last_column, any_flag(False))
    new_excess = excess(model, state, state.proposed_curve)
    if not needed - new_excess + state.log_factor < 0:
        return False
    # 3. Evaluate the curve on the grid, for the prior's factor on its shape.
    if new_atom:
        fill_column(model, state, state.proposed_atom, last_column, any_flag(True))
    combine(model, state, terms, last_column, any_flag(True))
    flags, beyond = shape_of(model, state, state.proposed_curve)
    new_factor = log_factor_of(model, state.draw, state.proposed_curve, flags, beyond, terms)
    if not needed - new_excess < new_factor - state.log_factor:
        return False
    # 4. Accept.
    state.excess, state.log_factor, state.draw.terms = new_excess, new_factor, terms
    state.draw.flags, state.draw.beyond_limits = flags, beyond > 0
    copy_into(state.proposed_weights, state.draw.weights, terms)
    copy_into(state.proposed_whitened, state.whitened, terms)
    copy_into(state.proposed_curve, state.curve, model.nodes)
    if new_atom:
        copy_into(state.proposed_atom, state.draw.atoms[terms - 1], any_int(ATOM_COLUMNS))
        copy_into(state.columns[PROPOSAL], state.columns[terms - 1], model.nodes)
    return True


@compiled
def draw_memory(random: Stream) -> float:
    """Draw the correlation of the proposed weights with the present ones."""
    return 0.0 if uniform(random) < 0.5 else sqrt(1 - exp(-4 * uniform(random)))


@compiled
def copy_into(source: Floats, target: Floats, size: int) -> None:
    for i in range(size):
        target[i] = source[i]
