"""Update the slip and the noise's SD jointly, because their posterior is bimodal."""

from __future__ import annotations

from math import sqrt

from ax_convex.posterior.acceptance import accept_or_reject
from ax_convex.posterior.compiled import any_flag, compiled
from ax_convex.posterior.latent import log_likelihood_at_targets, pool_rows
from ax_convex.posterior.likelihoods import set_variances
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.records import GAUSSIAN, NOISE_SD, Record
from ax_convex.posterior.regression import factorise

_NO_ROW = -1
_TOGGLE = 0.6  # the chance that a jump changes whether a row is left out
_NOISE_JUMP = 2.5  # in the log of the noise's SD, times the root of the number of rows


@compiled
def _may_toggle(model: Record, state: Record, row: int) -> bool:
    """A known point may be missed unless the chain is strict. A curve has one slip at most."""
    if row >= model.results:
        return not model.strict
    for other in range(model.results):
        if state.left_out[other] and other != row:
            return False
    return bool(state.rare[row] == 0)


@compiled
def _pick_suspect(model: Record, state: Record, random: Stream) -> int:
    """A row that is left out or may be, or ``_NO_ROW``."""
    chance = uniform(random) / _TOGGLE
    for row in range(model.rows if model.robust else 0):
        if chance < model.suspicion[row]:
            return row if _may_toggle(model, state, row) else _NO_ROW
    return _NO_ROW


@compiled
def _log_evidence(model: Record, state: Record) -> float:
    """With the weights integrated out, and with the prior of the noise's SD."""
    z = (state.draw.traits[NOISE_SD] - state.trait_mean[NOISE_SD]) / state.trait_sd[NOISE_SD]
    fit, occam = factorise(model, state, state.draw.terms)
    return fit + occam + log_likelihood_at_targets(model, state) - z * z / 2


@compiled
def _change(model: Record, state: Record, row: int, noise: float) -> None:
    if row != _NO_ROW:
        state.left_out[row] = not state.left_out[row]
    state.draw.traits[NOISE_SD] = noise
    set_variances(model, state)
    pool_rows(model, state)


@compiled
def jump_with_weights(model: Record, state: Record, random: Stream) -> None:
    """Propose a new SD of the noise, a change in whether a row is left out, or both.

    The weights are integrated out, so the curve can go to meet the row or let go of it. SEMs pin
    the noise down, so with those it stays as it is.
    """
    row, noise = _pick_suspect(model, state, random), state.draw.traits[NOISE_SD]
    step = 0.0
    learns = model.likelihood == GAUSSIAN and state.draw.learns_noise and not model.has_sems
    if learns and row < model.results and model.results:
        step = normal(random) * _NOISE_JUMP / sqrt(model.results) / model.prior.noise[1]
    if row != _NO_ROW:  # the noise falls as a row is left out, and rises as it comes back
        step = abs(step) if state.left_out[row] else -abs(step)
    elif step == 0:
        return
    before = _log_evidence(model, state)
    _change(model, state, row, noise + step)
    gain = _log_evidence(model, state) - before
    if not accept_or_reject(model, state, state.draw.terms, any_flag(False), gain, 0.0, random):
        _change(model, state, row, noise)
