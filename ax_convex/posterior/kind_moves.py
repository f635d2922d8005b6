"""The update of the rare kind, and of which results are rare or a slip, given the atoms.

A proposal for the rare kind is judged with the results' kinds summed out, and those are then drawn
afresh. It is refused if that leaves either kind too few results. All the curves of a chain
share the kind, so each function takes them all.
"""

from __future__ import annotations

from math import exp, log

from ax_convex.posterior import priors
from ax_convex.posterior.acceptance import (
    copy_into,
    factor_at_stake,
    log_factor_of,
    set_shape,
    shape_of,
)
from ax_convex.posterior.chance import step, step_chance
from ax_convex.posterior.compiled import any_int, compiled
from ax_convex.posterior.elementary import vector_exp, vector_log
from ax_convex.posterior.likelihoods import log_gaussian, score_ordinary, score_rare
from ax_convex.posterior.noise_moves import shift_noise
from ax_convex.posterior.randomness import Stream, binomial, normal, uniform
from ax_convex.posterior.rare import aim_rare_kind, fill_rare_chance, known_law, rare_kind
from ax_convex.posterior.records import (
    CHANCE_COORDINATES,
    RARE_COORDINATES,
    RARE_ODDS,
    Record,
)

_OF_THE_CHANCE, _OF_THE_VALUE, _AIMED = 6, 3, 4  # proposals in a sweep
_AIM_PENALTY = 3.0  # stands in for the log of the proposal's density over the prior's
_NOISE_STEP = 0.6  # in the log of its SD
_MOST_COMPARED = 12  # rows, of which an aimed proposal takes the one furthest from the curve


@compiled
def set_chance(model: Record, state: Record) -> None:
    position, along = model.position[: model.nodes], model.design_position[: model.nodes]
    fill_rare_chance(model, state.draw, position, along, state.chance[: model.nodes])


@compiled
def _sum_over_kinds(model: Record, state: Record) -> float:
    """The log likelihood. It also sets each row's chance of being rare, and of being the slip."""
    density, share = state.slip_share[: model.results], state.rare_share[: model.results]
    for row in range(len(share)):
        density[row], share[row] = state.log_ordinary[row], state.chance[model.point[row]]
    score_rare(model, state)
    for row in range(len(share) if state.draw.has_rare else 0):
        gain = state.log_rare[row] - density[row]
        ratio = vector_exp(-abs(gain))
        rare = share[row] * (1.0 if gain > 0 else ratio)
        either = rare + (1 - share[row]) * (ratio if gain > 0 else 1.0)
        density[row] += max(gain, 0.0) + vector_log(either)
        share[row] = rare / either
    total = most = 0.0
    for row in range(model.results):
        total += model.count[row] * density[row]
        state.slip_share[row] = model.log_slip_odds[row] - density[row]
        most = max(most, state.slip_share[row])
    for row in range(model.results, model.rows):
        base, gain, variance = known_law(model, state, row)
        miss = model.observed[row] - base - gain * state.curve[model.point[row]]
        total += 0.0 if state.left_out[row] else log_gaussian(miss * miss, variance)
    odds = exp(-most)
    for row in range(model.results):
        state.slip_share[row] = vector_exp(state.slip_share[row] - most)
        odds += state.slip_share[row]
    for row in range(model.results):
        state.slip_share[row] /= odds
    return total + most + log(odds)


@compiled
def _draw_kinds(models: Record, states: Record, first: int, last: int, random: Stream) -> bool:
    """Draw the kinds in a range of curves, and keep them unless either kind has too few results."""
    count, has_rare = 0.0, states[0].draw.has_rare
    for index in range(first, last):
        model, state, luck = models[index], states[index], uniform(random)
        state.proposed_slip, state.proposed_count = -1, 0.0
        for row in range(model.results):
            if 0 <= luck < state.slip_share[row]:
                state.proposed_slip = row
            luck -= state.slip_share[row]
            state.proposed_rare[row] = 0.0
            if has_rare and row != state.proposed_slip:
                state.proposed_rare[row] = binomial(random, model.count[row], state.rare_share[row])
                state.proposed_count += state.proposed_rare[row]
    for index in range(len(states)):
        count += states[index].proposed_count if first <= index < last else states[index].rare_count
    tied = rare_kind(models[0], states[0].draw).spread == 0
    least = priors.LEAST_TIED if tied else priors.LEAST_RARE
    if has_rare and not least <= count <= models[0].all_results - priors.LEAST_RARE:
        return False
    for index in range(first, last):
        model, state = models[index], states[index]
        state.rare_count = state.proposed_count
        for row in range(model.results):
            state.rare[row], state.left_out[row] = (
                state.proposed_rare[row],
                row == state.proposed_slip,
            )
    return True


@compiled
def _accepts(
    models: Record, states: Record, first: int, last: int, gain: float, random: Stream
) -> bool:
    """Judge the parameters that a range of curves now hold. ``gain`` is the log prior ratio."""
    # 1. The likelihood, and the best case for the shapes' factors.
    gain -= log(uniform(random))
    for index in range(first, last):
        model, state = models[index], states[index]
        set_chance(model, state)
        state.proposed_evidence = _sum_over_kinds(model, state)
        gain += state.proposed_evidence - state.evidence
        gain -= state.log_factor * factor_at_stake(model, state)
    # 2. The shapes' factors, and then the kinds.
    for index in range(first, last):
        if not gain > 0:
            return False
        model, state = models[index], states[index]
        flags, beyond = shape_of(model, state, state.curve)
        factor = log_factor_of(model, state.draw, state.curve, flags, beyond, state.draw.terms)
        gain += factor * factor_at_stake(model, state)
    if not (gain > 0 and _draw_kinds(models, states, first, last, random)):
        return False
    for index in range(first, last):
        states[index].evidence = states[index].proposed_evidence
        set_shape(models[index], states[index])
    return True


@compiled
def _share(states: Record, source: Record) -> None:
    for index in range(len(states)):
        states[index].draw.has_rare = source.has_rare
        copy_into(source.rare, states[index].draw.rare, any_int(RARE_COORDINATES))


@compiled
def _settle(models: Record, states: Record, gain: float, random: Stream) -> bool:
    """Accept the rare kind that the first curve's draw proposes, or go back to the saved one."""
    draw, saved = states[0].draw, states[0].saved
    _share(states, draw)
    if _accepts(models, states, any_int(0), len(models), gain, random):
        saved.has_rare = draw.has_rare
        copy_into(draw.rare, saved.rare, any_int(RARE_COORDINATES))
        return True
    _share(states, saved)
    return False


@compiled
def _move_noise(models: Record, states: Record, change: float) -> float:
    """Add to every curve's coordinate of the noise. Returns the gain in its prior and the SEMs."""
    gain = 0.0
    for index in range(len(models)):
        state = states[index]
        gain += shift_noise(models[index], state, change) - state.log_sems
        score_ordinary(models[index], state)
        gain += state.log_sems
    return gain


@compiled
def _settle_with_noise(models: Record, states: Record, gain: float, random: Stream) -> None:
    """The same for a birth or a death. Half the time, the noise falls or rises with it."""
    if uniform(random) < 0.5:
        _settle(models, states, gain, random)
        return
    change = abs(normal(random)) * _NOISE_STEP / models[0].prior.noise[1]
    change *= -1 if states[0].draw.has_rare else 1
    if not _settle(models, states, gain + _move_noise(models, states, change), random):
        _move_noise(models, states, -change)


@compiled
def _propose_afresh(draw: Record, first: int, random: Stream) -> None:
    draw.has_rare = True
    for index in range(first, RARE_COORDINATES):
        draw.rare[index] = normal(random)


@compiled
def _aim(models: Record, states: Record, random: Stream) -> None:
    """Propose a rare kind at a result that is far from the curve.

    A proposal from the prior seldom lands on a tight cluster. This one is not reversible, so it is
    made only in warm-up, whose draws are not kept.
    """
    draw, value, ordinary = states[0].draw, 0.0, 0.0
    for _ in range(1 + int(_MOST_COMPARED * uniform(random) ** 2)):
        index = int(len(models) * uniform(random))
        model, row = models[index], int(models[index].results * uniform(random))
        there = states[index].ordinary[row]
        if row < model.results and abs(model.observed[row] - there) > abs(value - ordinary):
            value, ordinary = model.observed[row], there
    keeps_chance = draw.has_rare and uniform(random) < 0.5
    _propose_afresh(draw, CHANCE_COORDINATES if keeps_chance else 0, random)
    aim_rare_kind(models[0], draw, value, ordinary)
    _settle_with_noise(models, states, -_AIM_PENALTY, random)


@compiled
def _nudge_odds(models: Record, states: Record, index: int, random: Stream) -> None:
    """Propose new odds of a rare result for one group, from the groups' law of them."""
    state = states[index]
    before, mean = state.draw.traits[RARE_ODDS], state.trait_mean[RARE_ODDS]
    fresh = state.trait_sd[RARE_ODDS] * normal(random)
    state.draw.traits[RARE_ODDS] = mean + 0.6 * (before - mean) + 0.8 * fresh
    if state.draw.has_rare and not _accepts(models, states, index, index + 1, 0.0, random):
        state.draw.traits[RARE_ODDS] = before


@compiled
def update_kinds(models: Record, states: Record, random: Stream) -> None:
    draw, saved, count = states[0].draw, states[0].saved, len(models)
    # 1. The kind of each result.
    for index in range(count):
        states[index].evidence = _sum_over_kinds(models[index], states[index])
    _draw_kinds(models, states, any_int(0), count, random)
    if not models[0].allows_rare:
        return
    # 2. The birth of the rare kind, from its prior, or its death.
    saved.has_rare = draw.has_rare
    copy_into(draw.rare, saved.rare, any_int(RARE_COORDINATES))
    if draw.has_rare:
        draw.has_rare = False
    else:
        _propose_afresh(draw, any_int(0), random)
    odds = log(models[0].prior.rare_odds) * (1 if draw.has_rare else -1)
    _settle_with_noise(models, states, odds, random)
    for _ in range(_AIMED if models[0].aims_rare else 0):
        _aim(models, states, random)
    # 3. Its chance and its values, and each group's odds of it.
    for proposal in range(_OF_THE_CHANCE + _OF_THE_VALUE if draw.has_rare else 0):
        if proposal < _OF_THE_CHANCE:
            step_chance(draw.rare, priors.RARE_CHANCE, random)
        else:
            one = CHANCE_COORDINATES + int(
                (RARE_COORDINATES - CHANCE_COORDINATES) * uniform(random)
            )
            step(draw.rare, one, one + 1, random)
        _settle(models, states, 0.0, random)
    for index in range(count):
        if models[index].fixed_terms > 1:
            _nudge_odds(models, states, index, random)
        set_chance(models[index], states[index])
