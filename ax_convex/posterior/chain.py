"""The sampler: reversible-jump Markov chain Monte Carlo (Green, 1995) over sums of atoms.

A sweep updates the noise and the results' kinds given the atoms, and then visits a few *slots*. A
slot is one of the atoms, or an empty place for one more. Each proposal for it (a birth, a death, a
new atom, or a nudge) comes with new weights for all the terms, from their Gaussian regression. So
it is judged by the regression's evidence, times the factor of the curve's shape, and times whatever
part of the likelihood is not Gaussian. A group's sweep also nudges its traits in that way.
"""

from __future__ import annotations

from math import exp, inf, log, sqrt

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.acceptance import (
    PROPOSAL,
    accept_or_reject,
    combine,
    copy_into,
    draw_memory,
    fill_column,
    set_shape,
)
from ax_convex.posterior.atoms import WELL, draw_atom, place_of_centre, weight_sd
from ax_convex.posterior.block_moves import update_blocks
from ax_convex.posterior.compiled import any_flag, any_int, compiled, entry_point
from ax_convex.posterior.group_moves import fill_shared, nudge_trait
from ax_convex.posterior.jump import jump_with_weights
from ax_convex.posterior.kind_moves import set_chance, update_kinds
from ax_convex.posterior.latent import draw_latent, pool_rows
from ax_convex.posterior.likelihoods import excess, score_ordinary
from ax_convex.posterior.noise_moves import update_common_noise, update_noise
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.records import (
    ATOM_COLUMNS,
    FLIPPED,
    GAUSSIAN,
    KIND,
    MOST_TERMS,
    ON_DESIGN_AXIS,
    OWN_SIZE,
    PLACE,
    REACH,
    SHIFT,
    SIZE,
    WIDTH,
    Record,
)
from ax_convex.posterior.regression import factorise, try_term, whiten

_SLOTS, _PROPOSALS = 4, 7  # in a sweep, and for each slot
_DEATH, _RENEWAL, _RECAST = 0.2, 0.15, 0.1  # the chances of those moves; the rest are nudges
_WEIGHTS_ALONE = 0.2
_AIMED = 0.2  # early in warm-up, the chance that a birth is aimed at the worst residual


@compiled
def _swap_terms(model: Record, state: Record, first: int, second: int) -> None:
    atoms, weights, columns = state.draw.atoms, state.draw.weights, state.columns
    weights[first], weights[second] = weights[second], weights[first]
    for i in range(ATOM_COLUMNS):
        atoms[first, i], atoms[second, i] = atoms[second, i], atoms[first, i]
    for i in range(model.nodes):
        columns[first, i], columns[second, i] = columns[second, i], columns[first, i]


@compiled
def log_odds_of_filling(model: Record, slot: int) -> float:
    """The log odds in the Metropolis-Hastings ratio for a birth into the last slot.

    This is the prior odds of one more atom, times the places that it could take in their list,
    times the ratio of the chances of visiting this slot.
    """
    atoms = slot - model.fixed_terms
    odds = model.prior.more_atoms * priors.ATOM_DECLINE**atoms if atoms else model.prior.first_atom
    return log(odds * (atoms + 1) ** 2 / (atoms + 2)) if slot < MOST_TERMS else -inf


@compiled
def _alter(model: Record, state: Record, slot: int, finest: float, random: Stream) -> None:
    """Propose an atom in place of the slot's, by a step that leaves the prior as it is."""
    old, new = state.draw.atoms[slot], state.proposed_atom
    draw_atom(new, model.prior, random)
    move = uniform(random) * (1 - _DEATH)
    if move < _RENEWAL:
        return
    new[REACH] = old[REACH]
    if move < _RENEWAL + _RECAST:  # another kind of atom, in the same place
        new[PLACE] = old[PLACE] if new[FLIPPED] == old[FLIPPED] else 1 - old[PLACE]
        new[WIDTH], new[SIZE], new[ON_DESIGN_AXIS] = old[WIDTH], old[SIZE], old[ON_DESIGN_AXIS]
        return
    new[KIND], new[FLIPPED], new[ON_DESIGN_AXIS] = old[KIND], old[FLIPPED], old[ON_DESIGN_AXIS]
    stride = exp(finest * uniform(random))
    new[PLACE] = abs((old[PLACE] + 0.3 * stride * normal(random) + 1) % 2 - 1)
    new[WIDTH] = sqrt(1 - stride * stride) * old[WIDTH] + stride * new[WIDTH]
    new[SIZE] = 0.8 * old[SIZE] + 0.6 * new[SIZE]


@compiled
def _residual(state: Record, i: int) -> float:
    """The residual at a point, in standard errors."""
    return (state.target[i] - state.curve[i]) * state.root_precision[i]


@compiled
def _aim_at_worst_residual(model: Record, state: Record) -> None:
    """Make the proposed atom a narrow well, where three neighbours lie furthest to one side.

    A birth from the prior seldom lands on a feature that only a few rows show. A lone residual is
    passed over, since it is more likely a slip. This proposal is not reversible, so it is made
    only in warm-up, whose draws are not kept.
    """
    worst, greatest = 0, 0.0
    for i in range(1, model.points - 1):
        left, middle, right = _residual(state, i - 1), _residual(state, i), _residual(state, i + 1)
        shared = max(min(left, middle, right), -max(left, middle, right))
        if shared > greatest:
            worst, greatest = i, shared
    atom = state.proposed_atom
    along = model.design_position[worst] if atom[ON_DESIGN_AXIS] else model.position[worst]
    atom[KIND], atom[REACH], atom[WIDTH] = WELL, 0.0, -1 - abs(atom[WIDTH])
    atom[PLACE] = place_of_centre(1 - along if atom[FLIPPED] else along)


@compiled
def visit_slot(model: Record, state: Record, finest: float, proposals: int, random: Stream) -> bool:
    """Choose a slot, move it to the end of the terms, and make proposals. Returns whether it moved.

    The first is for the weights alone. For the shared curve of groups any may be, by chance, since
    that makes the visit reversible.
    """
    draw, slot = state.draw, state.draw.terms
    chosen = model.fixed_terms + int(uniform(random) * (draw.terms - model.fixed_terms + 1))
    if chosen < draw.terms:
        slot -= 1
        _swap_terms(model, state, chosen, slot)
    empty = factorise(model, state, slot)[0]
    odds = log_odds_of_filling(model, slot) + log(_DEATH)
    present = empty
    if draw.terms > slot:
        present = try_term(model, state, slot, slot, weight_sd(draw.atoms[slot], model, draw))
    whiten(state, draw.terms)

    moved = False
    for proposal in range(proposals):
        filled, terms, new_atom, proposed, ratio = draw.terms > slot, slot + 1, True, present, 0.0
        memory = draw_memory(random)
        if uniform(random) < _WEIGHTS_ALONE if model.precisions_given else proposal == 0:
            terms, new_atom = draw.terms, False
            if filled and proposal:  # a rejected atom may have taken its place in the regression
                try_term(model, state, slot, slot, weight_sd(draw.atoms[slot], model, draw))
        elif filled and uniform(random) < _DEATH:
            terms, new_atom, proposed, ratio = slot, False, empty, -odds
        elif filled:
            _alter(model, state, slot, finest, random)
        elif odds > -inf:  # a birth
            draw_atom(state.proposed_atom, model.prior, random)
            if model.aims_births and uniform(random) < _AIMED:
                _aim_at_worst_residual(model, state)
            ratio = odds
        else:
            continue
        if new_atom:
            fill_column(model, state, state.proposed_atom, any_int(PROPOSAL), any_flag(False))
            sd = weight_sd(state.proposed_atom, model, draw)
            proposed = try_term(model, state, slot, any_int(PROPOSAL), sd)
        if accept_or_reject(
            model, state, terms, new_atom, proposed - present + ratio, memory, random
        ):
            present, moved = proposed, True
    return moved


@compiled
def _log_precision(model: Record, state: Record) -> float:
    """The log of one over the standard error of the data's mean."""
    precision = 1.0
    for i in range(model.measured):
        precision += state.precision[i]
    return log(precision) / 2


@compiled
def _merit(model: Record, state: Record) -> float:
    """The log likelihood and the shape's factor, less a penalty for each atom as in the BIC."""
    penalty = state.draw.terms * (_log_precision(model, state) + 1)
    return float(state.evidence + state.log_sems + state.log_factor - penalty)


@compiled
def _update_noise_and_kinds(models: Record, states: Record, blocks: Floats, random: Stream) -> None:
    """Update all that is not an atom, and pool the rows for the regression."""
    gaussian = models[0].likelihood == GAUSSIAN
    for index in range(len(models)):
        update_noise(models[index], states[index], random)
    if models[0].fixed_terms > 1 and models[0].robust:
        update_common_noise(models, states, random)
    for index in range(len(models) if gaussian else 0):
        score_ordinary(models[index], states[index])
    if gaussian and models[0].robust:
        update_kinds(models, states, random)
    for index in range(len(models) if gaussian else 0):
        draw_latent(models[index], states[index], random)
    if len(blocks) > 1:
        update_blocks(models, states, blocks, random)
    for index in range(len(models)):
        model, state = models[index], states[index]
        pool_rows(model, state)
        state.excess = excess(model, state, state.curve)
        jump_with_weights(model, state, random)


@compiled
def finest_step(model: Record, state: Record) -> float:
    """The log of the least step worth proposing: about the standard error of the data's mean."""
    return min(1 - _log_precision(model, state), -2.0)


@compiled
def _update_atoms(model: Record, state: Record, shared: Record, random: Stream) -> None:
    finest, is_group = finest_step(model, state), model.fixed_terms > 1
    for _ in range(_SLOTS // 2 if is_group else _SLOTS):
        visit_slot(model, state, finest, any_int(_PROPOSALS), random)
    for trait in range(SHIFT, OWN_SIZE + 1 if is_group else SHIFT):
        nudge_trait(model, state, shared, trait, finest, random)


@compiled
def rebuild(model: Record, state: Record, shared: Record) -> None:
    """Recompute the curve and its shape, since the nodes or the shared curve may have changed."""
    draw = state.draw
    if model.fixed_terms > 1:
        fill_shared(model, state, shared)
    copy_into(draw.weights, state.proposed_weights, draw.terms)
    for part in range(2):
        for term in range(model.fixed_terms, draw.terms):
            fill_column(model, state, draw.atoms[term], term, part > 0)
        combine(model, state, draw.terms, draw.terms - 1, part > 0)
    copy_into(state.proposed_curve, state.curve, model.nodes)
    set_chance(model, state)
    set_shape(model, state)


@entry_point
def advance(
    models: Record,
    chains: Record,
    shared: Record,
    random: Stream,
    thinning: int,
    draws: Record,
    tallies: Floats,
    blocks: Floats,
) -> None:
    """Continue each chain from its states, and record a draw after every ``thinning`` sweeps.

    Args:
        chains: The states, by chain and model.
        shared: For each chain, the shared curve. Only a group's model reads it.
        draws: It is filled by chain, model and draw.
        tallies: By model and row, it gains the ``records.TALLIES`` of each draw.
        blocks: Work space, with a row for each block.
    """
    for chain in range(len(chains)):
        states = chains[chain]
        for index in range(len(models)):
            rebuild(models[index], states[index], shared[chain])
        for kept in range(draws.shape[2]):
            for _ in range(thinning):
                _update_noise_and_kinds(models, states, blocks, random)
                for index in range(len(models)):
                    _update_atoms(models[index], states[index], shared[chain], random)
            for index in range(len(models)):
                model, state = models[index], states[index]
                state.draw.merit = _merit(model, state)
                state.draw.misses_known = False
                for row in range(model.results, model.rows):
                    state.draw.misses_known |= state.left_out[row] > 0
                draws[chain, index, kept] = state.draw
                for row in range(model.rows):
                    tallies[index, row, 0] += state.rare[row] / model.count[row]
                    tallies[index, row, 1] += state.left_out[row]
                    tallies[index, row, 2] += state.block_level[row]
                    tallies[index, row, 3] += state.block_scale[row]
