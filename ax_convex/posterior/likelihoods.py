"""The likelihoods, and the updates of the noise's parameters.

The evaluations at a point are Gaussian, with a variance of ``smooth * inflation``. The first factor
is a smooth function of x and of the curve's height. The second is drawn for each point from an
inverse gamma distribution. So a single result is Student's t, while repeats are fitted by their
mean, however skewed they are. A squared SEM is that variance, times a common bias, times a chi-
square over its degrees of freedom.

Binary answers are binomial, and counts are negative binomial. The regression proposes weights under
a Gaussian approximation to those, and ``excess`` is the Metropolis correction for it.
"""

from __future__ import annotations

from math import cosh, exp, lgamma, log, log1p, pi, sqrt

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors
from ax_convex.posterior.atoms import heavy_tailed
from ax_convex.posterior.compiled import any_int, compiled
from ax_convex.posterior.elementary import vector_exp
from ax_convex.posterior.records import (
    BINOMIAL,
    BY_HEIGHT,
    BY_X,
    CLIPPED_HIGH,
    CLIPPED_LOW,
    COUNTS,
    GAUSSIAN,
    KNOWN,
    MEASURED,
    NOISE_COORDINATES,
    NOISE_SD,
    NOT_FINITE,
    SEM_BIAS,
    SEM_FREEDOM,
    TAILS,
    Record,
)

LEAST_SD = 1e-10
"""The least SD of any result, which a known point has. Double precision resolves no less."""
GAUSSIAN_FREEDOM = 1e6
_LEAST_RATE = 1e-12
_DOUBTFUL = 5.0  # a result this many SDs from the curve is reported with the outliers
_STEEPEST_TREND = 25.0  # in the log of the SD; beyond it, rounding would swamp the quiet end
_MOST_TRIES = 1000


@compiled
def _peaked(prior: Floats, z: float) -> float:
    return prior[0] + prior[1] * z * abs(z)


@compiled
def smooth_variances(
    model: Record, draw: Record, position: Floats, height: Floats, out: Floats
) -> None:
    """The variance of one evaluation at each position, before the point's own inflation."""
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
    growth, stated = exp(by_height) - 1, model.stated_variance + LEAST_SD**2
    for i in range(len(out)):
        sd = at_bottom * (1 + growth * height[i]) * vector_exp(by_x * (position[i] - 0.5))
        out[i] = stated + sd * sd


@compiled
def _set_smooth(model: Record, state: Record) -> None:
    smooth_variances(model, state.draw, model.position, model.height, state.smooth[: model.points])


@compiled
def tail_freedom(model: Record, draw: Record) -> float:
    """The degrees of freedom of the Student's t noise. They are huge where it is Gaussian."""
    if model.constant_noise or not (draw.learns_noise and model.robust):
        return GAUSSIAN_FREEDOM
    logged = heavy_tailed(model.prior.tails[0], model.prior.tails[1], draw.traits[TAILS])
    return min(priors.LEAST_FREEDOM + exp(logged), 1e5)


@compiled
def dispersion_of(draw: Record) -> float:
    return exp(priors.DISPERSION[0] + priors.DISPERSION[1] * draw.traits[NOISE_SD])


@compiled
def _scatter_evidence(model: Record, state: Record, i: int) -> tuple[float, float, float]:
    """What a point's repeats and SEMs say of its inflation s.

    Returns the three numbers of their likelihood, which is ``exp(base - rate / s) / s**shape``.
    """
    z, smooth = state.draw.traits, state.smooth[i]
    base = rate = shape = 0.0
    if model.freedom[i] > 0:
        base = -model.freedom[i] * log(smooth) / 2
        rate, shape = state.squares[i] / smooth / 2, model.freedom[i] / 2
    if model.sems[i] > 0:
        freedom = priors.LEAST_SEM_FREEDOM + exp(
            priors.SEM_FREEDOM[0] + priors.SEM_FREEDOM[1] * z[SEM_FREEDOM]
        )
        own_rate = freedom * model.sem_squares[i] / smooth / exp(priors.SEM_BIAS * z[SEM_BIAS] ** 3)
        own_shape = freedom * model.sems[i] / 2
        base += own_shape * log(own_rate / 2) - lgamma(own_shape)
        rate, shape = rate + own_rate / 2, shape + own_shape
    return base, rate, shape


@compiled
def _variance_of_mean(model: Record, state: Record, i: int) -> float:
    """The variance of the mean at a point, before it is multiplied by the point's inflation."""
    return state.smooth[i] / model.count[i] + model.rounding[i]


@compiled
def _point_evidence(model: Record, state: Record, i: int) -> tuple[float, float, float]:
    """Like ``_scatter_evidence``, but including the point's residual from the curve."""
    base, rate, shape = _scatter_evidence(model, state, i)
    if state.outlier[i]:
        return base, rate, shape
    variance, gap = _variance_of_mean(model, state, i), state.target[i] - state.curve[i]
    return base - log(2 * pi * variance) / 2, rate + gap**2 / variance / 2, shape + 0.5


@compiled
def has_noise(model: Record, i: int) -> bool:
    return model.role[i] != KNOWN and model.role[i] != NOT_FINITE


@compiled
def gaussian_log_likelihood(model: Record, state: Record, first: int, last: int) -> float:
    """The log likelihood of a range of points, with their inflations integrated out."""
    half = tail_freedom(model, state.draw) / 2
    total, last_shape, normaliser = 0.0, 0.0, 0.0
    for i in range(first, last):
        if has_noise(model, i):
            base, rate, shape = _point_evidence(model, state, i)
            if shape != last_shape:
                last_shape = shape
                normaliser = lgamma(half + shape) - lgamma(half) - shape * log(half)
            total += base + normaliser - (half + shape) * log(1 + rate / half)
    return total


@compiled
def linked(model: Record, value: float) -> float:
    """The inverse link: the probability or the rate at which the curve has this value."""
    rate = model.centre + model.unit * value
    return 1 / (1 + exp(-rate)) if model.logit else rate


@compiled
def _discrete_log_likelihood(model: Record, draw: Record, curve: Floats) -> float:
    """The log likelihood of answers or counts, up to terms that do not depend on the curve."""
    total, dispersion = 0.0, dispersion_of(draw)
    for i in range(model.points):
        if model.role[i] == MEASURED:
            rate = max(linked(model, curve[i]), _LEAST_RATE)
            count, events = model.count[i], model.count[i] * model.observed[i]
            if events > 0:
                total += events * log(rate)
            if model.likelihood == COUNTS:
                total -= (events + count / dispersion) * log1p(dispersion * rate)
            elif events < count:
                total += (count - events) * log(max(1 - rate, _LEAST_RATE))
    return total


@compiled
def _count_log_likelihood(model: Record, state: Record) -> float:
    """The log likelihood of counts, for updating their dispersion. Repeats scatter as Gaussians."""
    total = _discrete_log_likelihood(model, state.draw, state.curve)
    dispersion = dispersion_of(state.draw)
    for i in range(model.points):
        if model.role[i] == MEASURED and model.observed[i] > 0:
            events, size = model.count[i] * model.observed[i], model.count[i] / dispersion
            total += lgamma(events + size) - lgamma(size) + events * log(dispersion)
            variance = model.observed[i] * (1 + dispersion * model.observed[i])
            total -= (model.freedom[i] * log(variance) + model.squares[i] / variance) / 2
    return total


@compiled
def failure_log_likelihood(model: Record, i: int, value: float) -> float:
    """A run is likelier to fail where the curve is worse than every ordinary result."""
    if model.failure[i] == 0:
        return 0.0
    margin = model.bad_side * (value - model.worst) / priors.FAILURE_SOFTNESS
    return log(1 - model.failure[i] * (1 - priors.SPORADIC_FAILURE) / (1 + exp(min(margin, 50.0))))


@compiled
def excess(model: Record, state: Record, curve: Floats) -> float:
    """The true log likelihood of the curve, minus the Gaussian one that the regression uses."""
    total = 0.0
    if model.likelihood != GAUSSIAN:
        total = _discrete_log_likelihood(model, state.draw, curve)
    for i in range(model.points):
        if state.outlier[i]:
            total += failure_log_likelihood(model, i, curve[i])
        elif model.likelihood != GAUSSIAN and model.role[i] == MEASURED:
            total += state.precision[i] * (state.target[i] - curve[i]) ** 2 / 2
    return total


@compiled
def outlier_log_odds(model: Record, state: Record, i: int) -> float:
    """The prior odds that a point is an outlier, given the others, times its density if so.

    That density falls only as one over the value and the square of its log.
    """
    size = abs(state.target[i])
    density = -log(2 * (1 + size) * (1 + log1p(size)) ** 2)
    if model.role[i] == KNOWN:
        return density + log(priors.WRONG_KNOWLEDGE_FACTOR)
    outliers = others = 0
    for other in range(model.points):
        if other != i and model.role[other] == MEASURED:
            outliers, others = outliers + state.outlier[other], others + 1
    share = priors.OUTLIER_SHARE
    return density + log((share[0] + outliers) / (share[1] + others - outliers))


@compiled
def _impute_clipped(model: Record, state: Record, i: int, random: np.random.Generator) -> None:
    """Draw the readings that lay past a limit, by Robert's (1995) exponential rejection."""
    side = 1.0 if model.role[i] == CLIPPED_HIGH else -1.0
    sd = sqrt(model.count[i] * max(1 / state.precision[i] - model.rounding[i], LEAST_SD**2))
    edge = side * (model.observed[i] - state.curve[i]) / sd
    slope, total, squares = (edge + sqrt(edge * edge + 4)) / 2, 0.0, 0.0
    for _ in range(int(model.count[i])):
        past = 0.0
        for _ in range(_MOST_TRIES):
            if edge < 0:
                past = random.standard_normal() - edge
                if past > 0:
                    break
            else:
                past = -log(1 - random.random()) / slope
                if log(1 - random.random()) < -((edge + past - slope) ** 2) / 2:
                    break
        total, squares = total + past, squares + past * past
    state.target[i] = model.observed[i] + side * sd * total / model.count[i]
    state.squares[i] = sd * sd * max(squares - total * total / model.count[i], 0.0)


@compiled
def _noise_log_likelihood(model: Record, state: Record) -> float:
    if model.likelihood == COUNTS:
        return _count_log_likelihood(model, state)
    _set_smooth(model, state)
    return gaussian_log_likelihood(model, state, any_int(0), model.points)


@compiled
def _coordinates_in_use(model: Record, draw: Record) -> int:
    """How many of the noise's coordinates affect this model's likelihood."""
    if model.likelihood == BINOMIAL or not draw.learns_noise:
        return 0
    if model.likelihood == COUNTS or model.constant_noise:
        return 1
    for i in range(model.points):
        if model.sems[i] > 0:
            return NOISE_COORDINATES
    return SEM_FREEDOM


@compiled
def update_noise(model: Record, state: Record, random: np.random.Generator) -> None:
    """Metropolis steps on the noise's coordinates, given the curve."""
    draw, mean, sd = state.draw, state.trait_mean, state.trait_sd
    # 1. Coordinates that the likelihood ignores are drawn from their prior.
    for idle in range(_coordinates_in_use(model, draw), NOISE_COORDINATES):
        draw.traits[idle] = mean[idle] + sd[idle] * random.standard_normal()
    if model.likelihood == BINOMIAL:
        return
    # 2. If the noise was stated, propose that there is more than that, or no longer is.
    present = _noise_log_likelihood(model, state)
    if model.stated_variance > 0:
        draw.learns_noise = not draw.learns_noise
        proposed = _noise_log_likelihood(model, state)
        odds = log(priors.UNDERSTATED_ODDS) * (1 if draw.learns_noise else -1)
        if log(random.random()) < proposed - present + odds:
            present = proposed
        else:
            draw.learns_noise = not draw.learns_noise
    # 3. A random walk in each coordinate, with a step size that is log-uniform.
    for trait in range(_coordinates_in_use(model, draw)):
        before = draw.traits[trait]
        stride = exp(-3 * random.random()) * (0.7 if trait == NOISE_SD else 3 * sd[trait])
        draw.traits[trait] = after = before + stride * random.standard_normal()
        proposed = _noise_log_likelihood(model, state)
        prior = ((before - mean[trait]) ** 2 - (after - mean[trait]) ** 2) / (2 * sd[trait] ** 2)
        if log(random.random()) < proposed - present + prior:
            present = proposed
        else:
            draw.traits[trait] = before
    _set_smooth(model, state)


@compiled
def update_precisions(model: Record, state: Record, random: np.random.Generator) -> None:
    """Draw each point's inflation, and any clipped readings, given the curve and the noise."""
    half = tail_freedom(model, state.draw) / 2
    for i in range(model.points):
        state.doubted[i] = state.outlier[i]
        if not has_noise(model, i):
            state.precision[i] = LEAST_SD**-2
        elif model.likelihood != GAUSSIAN:
            state.target[i], state.precision[i] = model.working_mean[i], model.working_precision[i]
        else:
            _, rate, shape = _point_evidence(model, state, i)
            state.inflation[i] = (half + rate) / max(random.standard_gamma(half + shape), 1e-100)
            state.precision[i] = 1 / (_variance_of_mean(model, state, i) * state.inflation[i])
            if model.role[i] in (CLIPPED_HIGH, CLIPPED_LOW):
                _impute_clipped(model, state, i, random)
            elif model.freedom[i] == model.sems[i] == 0:
                state.doubted[i] |= 2 * rate > _DOUBTFUL**2


@compiled
def set_noise_size(model: Record, state: Record, coordinate: float) -> float:
    """Set the coordinate of the noise's SD, and update the precisions. The inflations stay fixed.

    Returns its log prior plus the log likelihood. That leaves out the squared residuals, since the
    regression's evidence accounts for those.
    """
    state.draw.traits[NOISE_SD] = coordinate
    _set_smooth(model, state)
    total = -(((coordinate - state.trait_mean[NOISE_SD]) / state.trait_sd[NOISE_SD]) ** 2) / 2
    for i in range(model.points):
        if has_noise(model, i):
            state.precision[i] = 1 / (_variance_of_mean(model, state, i) * state.inflation[i])
            base, rate, _ = _scatter_evidence(model, state, i)
            total += base - rate / state.inflation[i]
            if not state.outlier[i]:
                total += log(state.precision[i]) / 2
    return total
