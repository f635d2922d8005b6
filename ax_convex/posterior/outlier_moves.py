"""The moves that make a result an outlier, or an ordinary result again."""

from __future__ import annotations

from math import log, pi, sqrt

import numpy as np

from ax_convex.posterior.acceptance import accept_or_reject
from ax_convex.posterior.compiled import any_flag, compiled
from ax_convex.posterior.likelihoods import (
    failure_log_likelihood,
    gaussian_log_likelihood,
    outlier_log_odds,
    set_noise_size,
)
from ax_convex.posterior.records import GAUSSIAN, KNOWN, MEASURED, NOISE_SD, Record
from ax_convex.posterior.regression import factorise

_NO_POINT = -1
_TOGGLE = 0.6  # the chance that a jump changes whether a result is an outlier
_NOISE_JUMP = 2.5  # in the log of the noise's SD, times the root of the number of points


@compiled
def _pick_suspect(model: Record, random: np.random.Generator) -> int:
    """A point that may be or become an outlier, or ``_NO_POINT``."""
    chance = random.random()
    for i in range(model.points):
        if chance < model.suspicion[i]:
            allowed = model.role[i] == MEASURED or not model.strict
            return i if allowed and model.robust else _NO_POINT
    return _NO_POINT


@compiled
def _toggle(state: Record, i: int) -> int:
    """Returns 1 if that makes the point an outlier, and -1 if it makes it ordinary."""
    state.outlier[i] = not state.outlier[i]
    return 1 if state.outlier[i] else -1


@compiled
def toggle_given_curve(model: Record, state: Record, random: np.random.Generator) -> None:
    """Propose that a result becomes an outlier, or stops being one, while the curve stays put."""
    i = _pick_suspect(model, random)
    if i == _NO_POINT or model.role[i] == KNOWN:
        return
    gain = -gaussian_log_likelihood(model, state, i, i + 1)
    sign = _toggle(state, i)
    gain += gaussian_log_likelihood(model, state, i, i + 1)
    odds = outlier_log_odds(model, state, i) + failure_log_likelihood(model, i, state.curve[i])
    if not log(random.random()) < gain + sign * odds:
        _toggle(state, i)


@compiled
def _step_noise(model: Record, state: Record, i: int, random: np.random.Generator) -> float:
    """Change the size of the noise, and return the log of the ratio of the densities.

    The noise falls if point ``i`` is about to become an outlier, and rises if it is one now.
    """
    size = state.draw.traits[NOISE_SD]
    step = random.standard_normal() * _NOISE_JUMP / sqrt(model.points) / model.prior.noise[1]
    if i != _NO_POINT:
        step = abs(step) if state.outlier[i] else -abs(step)
    before = set_noise_size(model, state, size)
    return set_noise_size(model, state, size + step) - before


@compiled
def jump_with_weights(model: Record, state: Record, random: np.random.Generator) -> None:
    """Propose a new size of the noise, a change in whether a result is an outlier, or both.

    An odd value may be an outlier in little noise, or an ordinary result in much, and this move
    passes from one reading to the other. The weights are integrated out, so the curve can go to
    meet the point or let go of it.
    """
    i = _pick_suspect(model, random) if random.random() < _TOGGLE else _NO_POINT
    toggles = i != _NO_POINT
    moves_noise = model.likelihood == GAUSSIAN and state.draw.learns_noise
    moves_noise &= not (model.precisions_given or (toggles and model.role[i] == KNOWN))
    if not (toggles or moves_noise):
        return
    terms, size = state.draw.terms, state.draw.traits[NOISE_SD]
    fit, occam = factorise(model, state, terms)
    gain = -fit - occam
    if moves_noise:
        gain += _step_noise(model, state, i, random)
    if toggles:
        sign = _toggle(state, i)
        gain += sign * (outlier_log_odds(model, state, i) - log(state.precision[i] / (2 * pi)) / 2)
    fit, occam = factorise(model, state, terms)
    if accept_or_reject(model, state, terms, any_flag(False), gain + fit + occam, 0.0, random):
        return
    if toggles:
        _toggle(state, i)
    if moves_noise:
        set_noise_size(model, state, size)
