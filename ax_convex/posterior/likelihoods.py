"""The density of each row's results, as ordinary ones and as rare ones.

An ordinary result is Gaussian, with a variance that is a smooth function of x and of the curve's
height. A result that comes with a SEM has its own variance: that one times an *inflation*, which is
inverse gamma. Its squared SEM is its own variance times a chi-square over the degrees of freedom.
A clipped reading is censored.

Binary answers are binomial, and counts are negative binomial. The regression proposes weights under
a Gaussian approximation to those, and ``excess`` is the Metropolis correction for it.
"""

from __future__ import annotations

from math import copysign, cosh, exp, lgamma, log, log1p, pi, sqrt

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.atoms import heavy_tailed
from ax_convex.posterior.chance import normal_cdf
from ax_convex.posterior.compiled import compiled, inlined
from ax_convex.posterior.elementary import vector_exp, vector_log
from ax_convex.posterior.rare import RareKind, rare_kind
from ax_convex.posterior.records import (
    BY_HEIGHT,
    BY_X,
    COUNTS,
    GAUSSIAN,
    NOISE_SD,
    SEM_BIAS,
    SEM_FREEDOM,
    SEM_SPREAD,
    Record,
)

LEAST_SD = 1e-10
"""The least SD of any result. Double precision resolves no less."""
_EVEN_FREEDOM = 1e6  # of an inflation that is all but 1
_LEAST_RATE = 1e-12
_LEAST_LOG_DENSITY = -1e7  # a lower one would swamp the other rows' in a sum
_STEEPEST_TREND = 25.0  # in the log of the SD; beyond it, rounding would swamp the quiet end


@compiled
def _peaked(prior: Floats, z: float) -> float:
    return prior[0] + prior[1] * z * abs(z)


@compiled
def smooth_variances(
    model: Record, draw: Record, position: Floats, height: Floats, out: Floats
) -> None:
    """The variance of one ordinary evaluation at each position, before any inflation."""
    prior, z, by_x, by_height = model.prior, draw.traits, 0.0, 0.0
    if not model.constant_noise:
        by_x = _peaked(prior.noise_by_x, z[BY_X])
        by_height = _peaked(prior.noise_by_height, z[BY_HEIGHT]) * model.height_halvings
        by_height = min(max(by_height, -_STEEPEST_TREND), _STEEPEST_TREND)
    log_sd = heavy_tailed(prior.noise[0], prior.noise[1], z[NOISE_SD])
    # A trend makes one end quiet, and the other at most twice as noisy.
    at_bottom = (
        exp(log_sd) * 2 / (1 + exp(by_height)) / cosh(by_x / 2) if draw.learns_noise else 0.0
    )
    growth = min(exp(by_height) - 1, model.most_noise_rise / max(at_bottom, LEAST_SD))
    stated = model.stated_variance + LEAST_SD**2
    for i in range(len(out)):
        along = min(max(position[i], 0.0), 1.0)
        sd = at_bottom * (1 + growth * height[i]) * vector_exp(by_x * (along - 0.5))
        out[i] = stated + sd * sd


@compiled
def set_variances(model: Record, state: Record) -> None:
    smooth_variances(model, state.draw, model.position, model.height, state.smooth[: model.points])
    for row in range(model.results):
        state.variance[row] = (
            state.smooth[model.point[row]] / model.weight[row] + model.rounding[row]
        )


@compiled
def inflation_shape(model: Record, draw: Record) -> float:
    """The shape and the scale of the inverse gamma law of the inflations."""
    if model.constant_noise or not (draw.learns_noise and model.robust):
        return _EVEN_FREEDOM / 2
    logged = heavy_tailed(priors.SEM_SPREAD.mean, priors.SEM_SPREAD.sd, draw.traits[SEM_SPREAD])
    return min(priors.LEAST_FREEDOM + exp(logged), _EVEN_FREEDOM) / 2


@compiled
def sem_law(draw: Record) -> tuple[float, float]:
    """The degrees of freedom behind SEMs that come without them, and the bias of their squares."""
    logged = priors.SEM_FREEDOM.mean + priors.SEM_FREEDOM.sd * draw.traits[SEM_FREEDOM]
    freedom = min(priors.LEAST_SEM_FREEDOM + exp(logged), _EVEN_FREEDOM)
    return freedom, min(exp(priors.SEM_BIAS * draw.traits[SEM_BIAS] ** 3), priors.MOST_SEM_BIAS)


@inlined
def sem_evidence(model: Record, row: int, law: tuple[float, float]) -> tuple[float, float]:
    """The likelihood of a row's SEM is gamma in the precision. Returns its shape and its rate."""
    freedom, bias = (model.freedom[row], 1.0) if model.freedom[row] > 0 else law
    return freedom / 2, freedom / 2 * model.own_variance[row] / bias


@inlined
def in_block(model: Record, state: Record, atoms: Floats, row: int) -> float:
    """The value of g at a row and in its block, given the sum of the atoms at each point."""
    value = atoms[model.point[row]] + model.offset[row]
    return float(value + state.block_level[row] + state.block_scale[row] * value)


@compiled
def set_ordinary(model: Record, state: Record, atoms: Floats) -> None:
    for row in range(model.results):
        state.ordinary[row] = in_block(model, state, atoms, row)


@inlined
def log_gaussian(square: float, variance: float) -> float:
    return max(-(vector_log(2 * pi * variance) + square / variance) / 2, _LEAST_LOG_DENSITY)


@compiled
def _log_tail(z: float) -> float:
    """The log of the standard normal distribution function."""
    if z > -30:
        return log(normal_cdf(z))
    return max(-z * z / 2 - log(-z * sqrt(2 * pi)), _LEAST_LOG_DENSITY)


@compiled
def score_ordinary(model: Record, state: Record) -> None:
    """Set the log density of one ordinary result in each row, given its SEM if it has one."""
    set_variances(model, state)
    for row in range(model.results):
        square = (model.observed[row] - state.ordinary[row]) ** 2 + model.scatter[row]
        state.log_ordinary[row] = log_gaussian(square, state.variance[row])
    for row in range(model.results):
        if model.side[row]:
            past = model.side[row] * (state.ordinary[row] - model.observed[row])
            state.log_ordinary[row] = _log_tail(past / sqrt(state.variance[row]))
    if model.has_sems:
        _score_sems(model, state)


@compiled
def _score_sems(model: Record, state: Record) -> None:
    """Integrate out the inflation of each row that has a SEM, so that its residual is Student's t.

    The SEM of a rare result is as likely to be an ordinary one as to be widened by its distance
    from the curve, as when one spike is among the evaluations behind it.
    """
    half, law = inflation_shape(model, state.draw), sem_law(state.draw)
    last_shape = of_sem = of_residual = state.log_sems = 0.0
    for row in range(model.results):
        if model.own_variance[row] == 0:
            continue
        (shape, rate), smooth = sem_evidence(model, row, law), state.smooth[model.point[row]]
        if shape != last_shape:
            last_shape, of_sem = shape, lgamma(half + shape) - lgamma(half) - lgamma(shape)
            of_residual = lgamma(half + shape + 0.5) - lgamma(half + shape)
        ratio, wide_ratio = rate / half / smooth, rate / half / (smooth + model.pilot_square[row])
        usual = shape * vector_log(ratio) - (half + shape) * vector_log(1 + ratio)
        wide = shape * vector_log(wide_ratio) - (half + shape) * vector_log(1 + wide_ratio)
        state.log_sems += model.count[row] * (of_sem + usual)
        state.log_widened[row] = vector_log((1 + vector_exp(wide - usual)) / 2)
        square = (model.observed[row] - state.ordinary[row]) ** 2 + model.scatter[row]
        scale = 2 * state.variance[row] * half * (1 + ratio)
        tail = (half + shape + 0.5) * vector_log(1 + square / scale)
        density = of_residual - vector_log(pi * scale) / 2 - tail
        state.log_ordinary[row] = max(density, _LEAST_LOG_DENSITY)


@inlined
def rare_variance(model: Record, state: Record, row: int, kind: RareKind) -> float:
    """It allows for rounding as the ordinary one does, or rounded plateaus would look rare."""
    least = max(kind.least_variance, model.rounding[row])
    return float(state.variance[row] * kind.spread + kind.is_constant * least)


@compiled
def score_rare(model: Record, state: Record) -> None:
    """Set the log density of one rare result in each row. Only the constant kind can be clipped."""
    if not state.draw.has_rare:
        return
    kind = rare_kind(model, state.draw)
    for row in range(model.results):
        gap = model.observed[row] - kind.intercept - kind.slope * state.ordinary[row]
        scatter = model.raw_scatter[row] if kind.is_constant else model.scatter[row]
        density = log_gaussian(gap * gap + scatter, rare_variance(model, state, row, kind))
        state.log_rare[row] = density + state.log_widened[row]
    for row in range(model.results):
        if model.side[row]:
            past = model.side[row] * (kind.intercept - model.observed[row])
            z = past / sqrt(rare_variance(model, state, row, kind))
            state.log_rare[row] = _log_tail(z) if kind.is_constant else _LEAST_LOG_DENSITY


@compiled
def dispersion_of(draw: Record) -> float:
    return exp(priors.DISPERSION[0] + priors.DISPERSION[1] * draw.traits[NOISE_SD])


@compiled
def _link_span(model: Record, draw: Record) -> float:
    """From the least chance to the greatest. The lapse rate is uniform up to its limit."""
    lapse = model.lapse * normal_cdf(draw.traits[NOISE_SD])
    return float(model.chance_limits[1] - lapse - model.chance_limits[0])


@inlined
def _linked(model: Record, span: float, value: float) -> float:
    """The inverse link: the probability or the rate at which the curve has this value."""
    rate = model.centre + model.unit * value
    return float(model.chance_limits[0] + span / (1 + vector_exp(-rate)) if model.logit else rate)


@compiled
def apply_link(model: Record, draw: Record, curve: Floats) -> None:
    """Under a logit link, turn sums of atoms into the convex form of the chance."""
    if model.logit:
        span = _link_span(model, draw)
        for i in range(len(curve)):
            curve[i] = copysign(_linked(model, span, curve[i]), model.unit)


@compiled
def _log_likelihood_of_curve(model: Record, state: Record, curve: Floats) -> float:
    """That of answers or counts, up to terms that do not depend on the curve."""
    total, dispersion, span = 0.0, dispersion_of(state.draw), _link_span(model, state.draw)
    for i in range(model.results):
        rate = max(_linked(model, span, in_block(model, state, curve, i)), _LEAST_RATE)
        count, events = model.weight[i], model.weight[i] * model.observed[i]
        if events > 0:
            total += events * log(rate if model.likelihood == COUNTS else min(rate, 1.0))
        if model.likelihood == COUNTS:
            total -= (events + count / dispersion) * log1p(dispersion * rate)
        elif events < count:
            total += (count - events) * log(max(1 - rate, _LEAST_RATE))
    return total


@compiled
def discrete_log_likelihood(model: Record, state: Record) -> float:
    """For updating the lapse rate or the dispersion. Repeated counts scatter as Gaussians."""
    total = _log_likelihood_of_curve(model, state, state.curve)
    dispersion = dispersion_of(state.draw)
    for i in range(model.results if model.likelihood == COUNTS else 0):
        if model.observed[i] > 0:
            events, size = model.weight[i] * model.observed[i], model.weight[i] / dispersion
            total += lgamma(events + size) - lgamma(size) + events * log(dispersion)
            variance = model.observed[i] * (1 + dispersion * model.observed[i])
            total -= model.freedom[i] * (log(variance) + model.own_variance[i] / variance) / 2
    return total


@compiled
def excess(model: Record, state: Record, curve: Floats) -> float:
    """The true log likelihood of the curve, minus the Gaussian one that the regression uses."""
    if model.likelihood == GAUSSIAN:
        return 0.0
    total = _log_likelihood_of_curve(model, state, curve)
    for row in range(model.results):
        gap = model.working_mean[row] - in_block(model, state, curve, row)
        total += model.working_precision[row] * gap * gap / 2
    return total
