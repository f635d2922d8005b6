"""The update of the noise's parameters, given the curve and the kind of each result."""

from __future__ import annotations

from math import copysign, exp, log

from ax_convex.posterior import priors
from ax_convex.posterior.atoms import heavy_tailed
from ax_convex.posterior.compiled import any_int, compiled
from ax_convex.posterior.likelihoods import (
    discrete_log_likelihood,
    score_ordinary,
    score_rare,
    set_ordinary,
)
from ax_convex.posterior.randomness import Stream, normal, uniform
from ax_convex.posterior.records import (
    BINOMIAL,
    GAUSSIAN,
    NOISE_COORDINATES,
    NOISE_SD,
    SEM_BIAS,
    SEM_SPREAD,
    Record,
)


@compiled
def _log_likelihood(model: Record, state: Record) -> float:
    if model.likelihood != GAUSSIAN:
        return discrete_log_likelihood(model, state)
    score_ordinary(model, state)
    score_rare(model, state)
    total = state.log_sems
    for row in range(model.results):
        ordinary = model.count[row] - state.rare[row] - state.left_out[row]
        total += ordinary * state.log_ordinary[row] + state.rare[row] * state.log_rare[row]
    return float(total)


@compiled
def _coordinates_in_use(model: Record, draw: Record) -> int:
    """How many of the noise's coordinates affect this model's likelihood."""
    if (model.likelihood == BINOMIAL and model.lapse == 0) or not draw.learns_noise:
        return 0
    if model.likelihood != GAUSSIAN or model.constant_noise:
        return 1
    return NOISE_COORDINATES if model.has_sems else SEM_SPREAD


@compiled
def _set_coordinate(state: Record, trait: int, value: float) -> float:
    """Returns the gain in its log prior."""
    before, mean, sd = state.draw.traits[trait], state.trait_mean[trait], state.trait_sd[trait]
    state.draw.traits[trait] = value
    return float(((before - mean) ** 2 - (value - mean) ** 2) / (2 * sd * sd))


@compiled
def shift_noise(model: Record, state: Record, change: float) -> float:
    """Add to the coordinate of the noise's SD. Returns the log of the prior ratio and the Jacobian.

    SEMs pin down the product of the variance and their bias, so the bias moves the other way.
    """
    (mean, sd), noise = model.prior.noise, state.draw.traits[NOISE_SD]
    gain = _set_coordinate(state, NOISE_SD, noise + change)
    if not model.has_sems:
        return gain
    rise = heavy_tailed(mean, sd, noise + change) - heavy_tailed(mean, sd, noise)
    before = state.draw.traits[SEM_BIAS]
    cube = before**3 - 2 * rise / priors.SEM_BIAS
    after = copysign(abs(cube) ** (1 / 3), cube)
    return gain + _set_coordinate(state, SEM_BIAS, after) + 2 * log(abs(before / after))


@compiled
def update_noise(model: Record, state: Record, random: Stream) -> None:
    """Metropolis steps on the noise's coordinates."""
    draw, mean, sd = state.draw, state.trait_mean, state.trait_sd
    # 1. Coordinates that the likelihood ignores are drawn from their prior.
    for idle in range(_coordinates_in_use(model, draw), NOISE_COORDINATES):
        draw.traits[idle] = mean[idle] + sd[idle] * normal(random)
    if model.likelihood == BINOMIAL and model.lapse == 0:
        return
    # 2. If the noise was stated, propose that there is more than that, or no longer is.
    set_ordinary(model, state, state.curve)
    present = _log_likelihood(model, state)
    if model.stated_variance > 0:
        draw.learns_noise = not draw.learns_noise
        proposed = _log_likelihood(model, state)
        odds = log(priors.UNDERSTATED_ODDS) * (1 if draw.learns_noise else -1)
        if log(uniform(random)) < proposed - present + odds:
            present = proposed
        else:
            draw.learns_noise = not draw.learns_noise
    # 3. A random walk in each coordinate, with a step size that is log-uniform.
    for trait in range(_coordinates_in_use(model, draw)):
        before = draw.traits[trait]
        is_tight = trait == NOISE_SD and model.likelihood != BINOMIAL
        stride = exp(-3 * uniform(random)) * (0.7 if is_tight else 3 * sd[trait])
        prior = _set_coordinate(state, trait, before + stride * normal(random))
        proposed = _log_likelihood(model, state)
        if log(uniform(random)) < proposed - present + prior:
            present = proposed
        else:
            draw.traits[trait] = before
    # 4. A step along the ridge between the noise and the bias of the SEMs.
    if _coordinates_in_use(model, draw) > SEM_BIAS:
        noise, bias = draw.traits[NOISE_SD], draw.traits[SEM_BIAS]
        prior = shift_noise(model, state, exp(-2 * uniform(random)) * normal(random))
        if not log(uniform(random)) < _log_likelihood(model, state) - present + prior:
            draw.traits[NOISE_SD], draw.traits[SEM_BIAS] = noise, bias


@compiled
def _move_groups(models: Record, states: Record, trait: int, change: float) -> float:
    """Add to a coordinate in every group, and to its mean. Returns their log likelihood."""
    total = 0.0
    for index in range(len(models)):
        if models[index].fixed_terms > 1:
            states[index].draw.traits[trait] += change
            states[index].trait_mean[trait] += change
            total += _log_likelihood(models[index], states[index])
    return total


@compiled
def update_common_noise(models: Record, states: Record, random: Stream) -> None:
    """Move all the groups' noise at once. Alone, each can go only as far as they differ."""
    present = _move_groups(models, states, any_int(NOISE_SD), 0.0)
    for trait in range(_coordinates_in_use(models[0], states[0].draw)):
        mean, change = states[0].trait_mean[trait], 2 * exp(-3 * uniform(random)) * normal(random)
        proposed = _move_groups(models, states, trait, change)
        prior = (mean**2 - (mean + change) ** 2) / 2  # the mean is standard normal
        if log(uniform(random)) < proposed - present + prior:
            present = proposed
        else:
            _move_groups(models, states, trait, -change)
