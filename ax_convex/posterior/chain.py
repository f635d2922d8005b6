"""The sampler: reversible-jump Markov chain Monte Carlo (Green, 1995) over sums of atoms.

A sweep updates the noise and the outliers given the curve, and then visits a few *slots*. A slot is
one of the atoms, or an empty place for one more. Each proposal for it (a birth, a death, a new
atom, or a nudge) comes with new weights for all the terms, from their Gaussian regression. So it is
judged by the regression's evidence, times the factor of the curve's shape, and times whatever part
of the likelihood is not Gaussian. A group's sweep also nudges its traits in that way.
"""

from __future__ import annotations

from math import exp, inf, log, pi, sqrt

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors
from ax_convex.posterior.acceptance import (
    PROPOSAL,
    combine,
    copy_into,
    draw_memory,
    fill_column,
    judge,
    log_factor_of,
    log_factor_of_range,
    shape_of,
)
from ax_convex.posterior.atoms import draw_atom, weight_sd
from ax_convex.posterior.compiled import any_flag, any_int, compiled, entry_point
from ax_convex.posterior.group_moves import fill_shared, nudge_trait
from ax_convex.posterior.likelihoods import (
    excess,
    failure_log_likelihood,
    gaussian_log_likelihood,
    has_noise,
    outlier_log_odds,
    set_noise_size,
    update_noise,
    update_precisions,
)
from ax_convex.posterior.records import (
    ATOM_COLUMNS,
    FLIPPED,
    GAUSSIAN,
    KIND,
    KNOWN,
    MEASURED,
    MOST_TERMS,
    NOISE_SD,
    ON_DESIGN_AXIS,
    OWN_SIZE,
    PLACE,
    SHIFT,
    SIZE,
    WIDTH,
    Record,
)
from ax_convex.posterior.regression import factorise, try_term, whiten

_SLOTS, _PROPOSALS = 4, 6  # in a sweep, and for each slot
_DEATH, _RENEWAL, _RECAST = 0.2, 0.15, 0.1  # the chances of those moves; the rest are nudges
_TOGGLE = 0.6  # the chance that a jump changes whether a result is an outlier
_NOISE_JUMP = 2.5  # in the log of the noise's SD, times the root of the number of points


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
def _alter(
    model: Record, state: Record, slot: int, finest: float, random: np.random.Generator
) -> None:
    """Propose an atom in place of the slot's, by a step that leaves the prior as it is."""
    old, new = state.draw.atoms[slot], state.proposed_atom
    draw_atom(new, model.prior, random)
    move = random.random() * (1 - _DEATH)
    if move < _RENEWAL:
        return
    if move < _RENEWAL + _RECAST:  # another kind of atom, in the same place
        new[PLACE] = old[PLACE] if new[FLIPPED] == old[FLIPPED] else 1 - old[PLACE]
        new[WIDTH], new[SIZE], new[ON_DESIGN_AXIS] = old[WIDTH], old[SIZE], old[ON_DESIGN_AXIS]
        return
    new[KIND], new[FLIPPED], new[ON_DESIGN_AXIS] = old[KIND], old[FLIPPED], old[ON_DESIGN_AXIS]
    stride = exp(finest * random.random())
    new[PLACE] = abs((old[PLACE] + 0.3 * stride * random.standard_normal() + 1) % 2 - 1)
    new[WIDTH] = sqrt(1 - stride * stride) * old[WIDTH] + stride * new[WIDTH]
    new[SIZE] = 0.8 * old[SIZE] + 0.6 * new[SIZE]


@compiled
def _visit_slot(model: Record, state: Record, finest: float, random: np.random.Generator) -> None:
    """Choose a slot, move it to the end of the terms, and make several proposals for it."""
    draw, slot = state.draw, state.draw.terms
    chosen = model.fixed_terms + int(random.random() * (draw.terms - model.fixed_terms + 1))
    if chosen < draw.terms:
        slot -= 1
        _swap_terms(model, state, chosen, slot)
    empty = factorise(model, state, slot)[0]
    odds = log_odds_of_filling(model, slot) + log(_DEATH)
    present = empty
    if draw.terms > slot:
        present = try_term(model, state, slot, slot, weight_sd(draw.atoms[slot], model, draw))
    whiten(state, draw.terms)

    for proposal in range(_PROPOSALS + 1):
        filled, terms, new_atom, proposed, ratio = draw.terms > slot, slot + 1, True, present, 0.0
        memory = draw_memory(random)
        if proposal == 0:  # the weights alone
            terms, new_atom = draw.terms, False
        elif filled and random.random() < _DEATH:
            terms, new_atom, proposed, ratio = slot, False, empty, -odds
        elif filled:
            _alter(model, state, slot, finest, random)
        elif odds > -inf:  # a birth
            draw_atom(state.proposed_atom, model.prior, random)
            ratio = odds
        else:
            return
        if new_atom:
            fill_column(model, state, state.proposed_atom, any_int(PROPOSAL), any_flag(False))
            sd = weight_sd(state.proposed_atom, model, draw)
            proposed = try_term(model, state, slot, any_int(PROPOSAL), sd)
        if judge(model, state, terms, new_atom, proposed - present + ratio, memory, random):
            present = proposed


@compiled
def _pick_suspect(model: Record, random: np.random.Generator) -> int:
    """A point that may be or become an outlier, or -1."""
    chance = random.random()
    for i in range(model.points):
        if chance < model.suspicion[i]:
            allowed = model.role[i] == MEASURED or not model.strict
            return i if allowed and model.robust else -1
    return -1


@compiled
def _toggle_given_curve(model: Record, state: Record, random: np.random.Generator) -> None:
    """Propose that a result becomes an outlier, or stops being one."""
    i = _pick_suspect(model, random)
    if i < 0 or model.role[i] == KNOWN:
        return
    gain = -gaussian_log_likelihood(model, state, i, i + 1)
    state.outlier[i] = not state.outlier[i]
    gain += gaussian_log_likelihood(model, state, i, i + 1)
    odds = outlier_log_odds(model, state, i) + failure_log_likelihood(model, i, state.curve[i])
    if not log(random.random()) < gain + (odds if state.outlier[i] else -odds):
        state.outlier[i] = not state.outlier[i]


@compiled
def _jump_with_weights(model: Record, state: Record, random: np.random.Generator) -> None:
    """Propose a new size of the noise, a change in whether a result is an outlier, or both.

    The weights are integrated out, so the curve can go to meet a point or let go of it. An odd
    value may be an outlier in little noise, or an ordinary result in much. So the noise falls as an
    outlier is made, and rises as one is taken back.
    """
    i = _pick_suspect(model, random) if random.random() < _TOGGLE else -1
    moves_noise = model.likelihood == GAUSSIAN and state.draw.learns_noise
    moves_noise &= not model.precisions_given and (i < 0 or model.role[i] != KNOWN)
    if i < 0 and not moves_noise:
        return
    terms, size = state.draw.terms, state.draw.traits[NOISE_SD]
    fit, occam = factorise(model, state, terms)
    gain = -fit - occam
    if moves_noise:
        step = random.standard_normal() * _NOISE_JUMP / sqrt(model.points) / model.prior.noise[1]
        if i >= 0:
            step = abs(step) if state.outlier[i] else -abs(step)
        gain -= set_noise_size(model, state, size)
        gain += set_noise_size(model, state, size + step)
    if i >= 0:
        state.outlier[i] = not state.outlier[i]
        odds = outlier_log_odds(model, state, i) - log(state.precision[i] / (2 * pi)) / 2
        gain += odds if state.outlier[i] else -odds
    fit, occam = factorise(model, state, terms)
    if judge(model, state, terms, any_flag(False), gain + fit + occam, 0.0, random):
        return
    if i >= 0:
        state.outlier[i] = not state.outlier[i]
    if moves_noise:
        set_noise_size(model, state, size)


@compiled
def _finest_stride(model: Record, state: Record) -> float:
    """The log of the least nudge worth trying, which is about the error of the data's mean."""
    precision = 1.0
    for i in range(model.points):
        if has_noise(model, i) and not state.outlier[i]:
            precision += state.precision[i]
    return min(1 - log(precision) / 2, -2.0)


@compiled
def _sweep(model: Record, state: Record, shared: Record, random: np.random.Generator) -> None:
    if not model.precisions_given:
        update_noise(model, state, random)
        for _ in range(2):
            _toggle_given_curve(model, state, random)
        update_precisions(model, state, random)
    state.excess = excess(model, state, state.curve)
    _jump_with_weights(model, state, random)
    finest, is_group = _finest_stride(model, state), model.fixed_terms > 1
    for _ in range(_SLOTS // 2 if is_group else _SLOTS):
        _visit_slot(model, state, finest, random)
    for trait in range(SHIFT, OWN_SIZE + 1 if is_group else SHIFT):
        nudge_trait(model, state, shared, trait, finest, random)


@compiled
def _rebuild(model: Record, state: Record, shared: Record) -> None:
    """The curve and its shape from the parameters: the nodes or the shared curve may be new."""
    draw = state.draw
    if model.fixed_terms > 1:
        fill_shared(model, state, shared)
    copy_into(draw.weights, state.proposed_weights, draw.terms)
    for part in range(2):
        for term in range(model.fixed_terms, draw.terms):
            fill_column(model, state, draw.atoms[term], term, part > 0)
        combine(model, state, draw.terms, draw.terms - 1, part > 0)
    copy_into(state.proposed_curve, state.curve, model.nodes)
    flags, beyond = shape_of(model, state, state.curve)
    draw.flags, draw.beyond_limits = flags, beyond > 0
    of_shape = log_factor_of(model, flags, beyond, draw.terms)
    state.log_factor = of_shape + log_factor_of_range(model, state.curve)


@entry_point
def advance(
    models: Record,
    states: Record,
    shared: Record,
    random: np.random.Generator,
    thinning: int,
    draws: Record,
    fitted: Floats,
    doubted: Mask,
) -> None:
    """Go on from each state, and record it after every ``thinning`` sweeps.

    Args:
        states: By chain and model.
        shared: For each chain, the shared curve. Only a group's model reads it.
        draws, fitted, doubted: By chain, model and draw, they are filled with the parameters, the
            curve at the nodes, and which points are outliers or nearly so.
    """
    for chain in range(len(states)):
        for index in range(len(models)):
            model, state = models[index], states[chain, index]
            _rebuild(model, state, shared[chain])
            for kept in range(draws.shape[2]):
                for _ in range(thinning):
                    _sweep(model, state, shared[chain], random)
                draws[chain, index, kept] = state.draw
                for i in range(model.nodes):
                    fitted[chain, index, kept, i] = state.curve[i]
                for i in range(model.points):
                    doubted[chain, index, kept, i] = state.doubted[i] > 0
