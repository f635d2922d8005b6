"""The moves of a group's chain: its shift, its stretch, and the size of its own atoms."""

from __future__ import annotations

from math import exp, expm1

from ax_convex.posterior.acceptance import (
    accept_or_reject,
    draw_memory,
)
from ax_convex.posterior.atoms import add_atoms, warp
from ax_convex.posterior.compiled import any_flag, any_int, compiled
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.records import (
    OWN_SIZE,
    OWN_SIZES,
    SHIFT,
    STRETCH,
    Record,
)
from ax_convex.posterior.regression import factorise, whiten


@compiled
def fill_shared(model: Record, state: Record, shared: Record) -> None:
    """A group's second term: the shared curve, on the group's own axis."""
    size = model.nodes
    position, along, column = state.warped[:size], state.work[0, :size], state.columns[1, :size]
    warp(model.axis, state.draw, model.design_position[:size], position, along)
    for i in range(size):
        column[i] = 0.0
    first = any_int(1)
    add_atoms(model, shared, first, position, along, column, state.work[1, :size], state.probes)


@compiled
def _log_prior_of_traits(model: Record, state: Record) -> float:
    """It takes in the normaliser of the shape's factor, which depends on the own atoms' size."""
    traits, last = state.draw.traits, len(OWN_SIZES) - 1
    place = (traits[OWN_SIZE] - OWN_SIZES[0]) / (OWN_SIZES[1] - OWN_SIZES[0])
    place = min(max(place, 0.0), last - 1e-9)
    below, share = int(place), place % 1
    total = -(1 - share) * model.log_mass[below] - share * model.log_mass[below + 1]
    for trait in range(SHIFT, OWN_SIZE + 1):
        gap = traits[trait] - state.trait_mean[trait]
        if trait == SHIFT:
            gap -= state.shift_slope * expm1(traits[STRETCH])
        total -= (gap / state.trait_sd[trait]) ** 2 / 2
    return float(total)


@compiled
def nudge_trait(
    model: Record,
    state: Record,
    shared: Record,
    trait: int,
    finest: float,
    random: Stream,
) -> None:
    """Propose a new shift, stretch or size of a group's own atoms, with new weights."""
    traits, terms = state.draw.traits, state.draw.terms
    fit, occam = factorise(model, state, terms)
    whiten(state, terms)
    before, shift, prior = traits[trait], traits[SHIFT], _log_prior_of_traits(model, state)
    stride = 1.0 if trait == OWN_SIZE or uniform(random) < 0.5 else exp(finest * uniform(random))
    traits[trait] += 2 * stride * state.trait_sd[trait] * normal(random)
    if trait == STRETCH:  # about the prior's pivot, or about any place
        slope = state.shift_slope if uniform(random) < 0.5 else uniform(random) - 0.5
        traits[SHIFT] += slope * (exp(traits[STRETCH]) - exp(before))
    if trait != OWN_SIZE:
        fill_shared(model, state, shared)
    new_fit, new_occam = factorise(model, state, terms)
    gain = new_fit - fit + new_occam - occam + _log_prior_of_traits(model, state) - prior
    if not accept_or_reject(
        model, state, terms, any_flag(False), gain, draw_memory(random), random
    ):
        traits[SHIFT], traits[trait] = shift, before
        if trait != OWN_SIZE:
            fill_shared(model, state, shared)
