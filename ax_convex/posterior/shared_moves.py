"""The moves of the curve that groups share, by delayed acceptance (Christen and Fox, 2005).

All the groups' results are mapped onto it, as the Gaussian data of one curve. A visit to one of
that curve's slots is reversible for those data. Where it moves, the move is then accepted by the
groups' true likelihoods and their shapes' factors, over those Gaussian data's likelihood.
"""

from __future__ import annotations

from math import log

from ax_convex.data.inputs import Floats
from ax_convex.posterior.acceptance import (
    combine,
    copy_into,
    factor_at_stake,
    log_factor_of,
    shape_of,
)
from ax_convex.posterior.chain import finest_step, rebuild, visit_slot
from ax_convex.posterior.compiled import compiled, entry_point
from ax_convex.posterior.group_moves import fill_shared
from ax_convex.posterior.likelihoods import excess
from ax_convex.posterior.randomness import Stream, uniform
from ax_convex.posterior.records import GAUSSIAN, Record

# In a sweep: the visits, and the proposals in each. Gaussian data mirror answers and counts poorly,
# so their moves are judged one by one.
_IF_GAUSSIAN, _OTHERWISE = (4, 5), (16, 1)


@compiled
def _gaussian_part(model: Record, state: Record, curve: Floats) -> float:
    total = 0.0
    for i in range(model.points):
        total -= state.precision[i] * (state.target[i] - curve[i]) ** 2 / 2
    return total


@compiled
def _gain_from(model: Record, state: Record, shared: Record) -> float:
    """In a group's log likelihood and its shape's factor, if this were the shared curve."""
    draw, curve = state.draw, state.proposed_curve
    fill_shared(model, state, shared)
    copy_into(draw.weights, state.proposed_weights, draw.terms)
    for part in range(2):
        combine(model, state, draw.terms, draw.terms - 1, part > 0)
    flags, beyond = shape_of(model, state, curve)
    factor = log_factor_of(model, draw, curve, flags, beyond, draw.terms)
    state.proposed_factor, state.proposed_excess = factor, excess(model, state, curve)
    gain = _gaussian_part(model, state, curve) - _gaussian_part(model, state, state.curve)
    gain += (factor - state.log_factor) * factor_at_stake(model, state)
    return float(gain + state.proposed_excess - state.excess)


@compiled
def _groups_accept(models: Record, states: Record, shared: Record, needed: float) -> bool:
    """Whether the groups with results gain enough from this shared curve. If so they take it."""
    for index in range(len(models)):
        if models[index].fixed_terms > 1 and models[index].results:
            needed -= _gain_from(models[index], states[index], shared)
    if not needed < 0:
        return False
    for index in range(len(models)):
        if models[index].fixed_terms > 1 and models[index].results:
            state = states[index]
            copy_into(state.proposed_curve, state.curve, models[index].nodes)
            state.log_factor, state.excess = state.proposed_factor, state.proposed_excess
    return True


@entry_point
def advance_shared(
    own_models: Record,
    own_states: Record,
    models: Record,
    chains: Record,
    exact: bool,
    random: Stream,
) -> None:
    """One sweep of each chain's shared curve. Unless ``exact``, the groups do not judge it.

    Args:
        own_models, own_states: Of the shared curve, by chain.
        models, chains: Of the groups, as for ``chain.advance``.
    """
    one_by_one = exact and models[0].likelihood != GAUSSIAN
    visits, proposals = _OTHERWISE if one_by_one else _IF_GAUSSIAN
    for chain in range(len(chains)):
        model, state = own_models[chain], own_states[chain]
        rebuild(model, state, state.draw)
        for _ in range(visits):
            state.saved = state.draw
            before = _gaussian_part(model, state, state.curve)
            if visit_slot(model, state, finest_step(model, state), proposals, random) and exact:
                needed = log(uniform(random)) + _gaussian_part(model, state, state.curve) - before
                if not _groups_accept(models, chains[chain], state.draw, needed):
                    state.draw = state.saved
                    rebuild(model, state, state.draw)
