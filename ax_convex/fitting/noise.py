"""Working estimates of the noise, for least squares, the checks and the secant sampler.

The certified band never relies on these, and the posterior learns the noise for itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import nnls

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool, Reported, reported_means, rounding_slack
from ax_convex.fitting.least_squares import (
    convex_least_squares,
    kinks_of,
    least_squares,
    secant_gaps,
)
from ax_convex.fitting.profiles import noise_profiles
from ax_convex.fitting.unimodal import unimodal_least_squares

# With this many degrees of freedom from replicates, residuals are left out: a wrong
# shape would inflate them.
_ENOUGH_REPLICATES = 12
_MOST_DENSE_POINTS = 80
_MOST_PROFILED_POINTS = 5000  # with more, a profile costs much memory and adds little
_USUAL_SURPRISE = 0.8  # of the squares in a neighbourhood, when the noise is even
_FREEDOM_FOR_EACH_KINK = 1.5  # that a convex fit uses (Meyer and Woodroofe, 2000)
_NEIGHBOURS, _MEAN_OVER_MEDIAN = 7, 2.2  # the second is for a chi-square with one degree
_VERY_UNEVEN = 100  # a ratio of variances at which the fit must be weighted to show the least
_HEAVY = 1e6  # times the weight of all the data, which pins a fit to a point


@dataclass(frozen=True)
class Measured:
    """The mean at each distinct position, and how noisy it is taken to be.

    Attributes:
        variance: Of the mean.
        unit_variance: Of one more evaluation at the position.
    """

    position: Floats
    mean: Floats
    variance: Floats
    unit_variance: Floats

    def with_exact(self, position: Floats, value: Floats) -> Measured:
        """These data, with points that have no noise to speak of."""
        least = self.variance.min()
        merged, mean, weight = with_heavy_points(
            self.position, self.mean, least / self.variance, position, value
        )
        unit = np.interp(merged, self.position, self.unit_variance)
        return Measured(merged, mean, least / weight, unit)


def with_heavy_points(
    position: Floats, mean: Floats, weight: Floats, at: Floats, value: Floats
) -> tuple[Floats, Floats, Floats]:
    """Positions, means and weights, with added points that outweigh all the others."""
    if not len(at):
        return position, mean, weight
    merged, first = np.unique(np.append(at, position), return_index=True)
    weight = np.append(np.full(len(at), _HEAVY * weight.sum()), weight)
    return merged, np.append(value, mean)[first], weight[first]


def spare_freedom(points: int, knots: int) -> float:
    """The degrees of freedom left in the residuals of a convex fit."""
    return max(points - _FREEDOM_FOR_EACH_KINK * knots + 1, 0)


def least_squares_data(pool: Pool) -> tuple[Floats, Floats]:
    """Means and weights for exact least squares: 1 / SEM^2, or else equal.

    Beside reported SEMs, an observation without one counts as their root mean square.
    """
    if pool.reported is None:
        return pool.plain.mean, pool.plain.weight
    precise = pool.reported.by_precision
    typical = pool.reported.variance_sum.sum() / pool.reported.by_count.weight.sum()
    weight = precise.weight + pool.plain.weight / typical
    return pool.plain.mean + (precise.mean - pool.plain.mean) * precise.weight / weight, weight


def pilot_fit(data: Measured, form: Form) -> Floats:
    weight = data.variance.min() / data.variance
    return least_squares(data.position, data.mean, weight, form)


def rough_fit(x: Floats, y: Floats, weight: Floats, form: Form) -> tuple[Floats, float]:
    """Least squares that ignores ``monotone``, and its residual degrees of freedom."""
    if form.convex:
        fit = quick_fit(x, y, weight)
        return fit, spare_freedom(len(x), len(kinks_of(x, fit)))
    fit = unimodal_least_squares(y, weight, Form(form.family))
    return fit, float(np.sum(np.diff(fit) == 0))


def quick_fit(x: Floats, y: Floats, weight: Floats) -> Floats:
    """Convex least squares. On few points SciPy's dense solver has far less overhead."""
    if len(x) < 3:
        return y
    if len(x) > _MOST_DENSE_POINTS:
        return convex_least_squares(x, y, weight)
    inner, root = x[1:-1], np.sqrt(weight / weight.max())
    column = x[:, None]
    vees = -np.minimum((column - x[0]) / (inner - x[0]), (x[-1] - column) / (x[-1] - inner))
    system = np.column_stack([vees, y - y[0]]) * root[:, None]
    # Take out the straight line, which has no constraint.
    tilt = root * (x - np.dot(root**2, x) / np.dot(root, root))
    line = np.array([root / np.linalg.norm(root), tilt / np.linalg.norm(tilt)])
    system -= line.T @ (line @ system)
    try:
        depth = nnls(system[:, :-1], system[:, -1], maxiter=20 * len(x))[0]
    except RuntimeError:
        return convex_least_squares(x, y, weight)
    return y - (system[:, -1] - system[:, :-1] @ depth) / root


def measure(pool: Pool, options: Options, step: float = 0.0) -> Measured:
    """Combine the data at each point under the noise model in use.

    Args:
        step: To which the values are rounded.
    """
    plain, floor = pool.plain, rounding_slack(pool) ** 2 + step**2 / 12
    if options.discrete_noise:
        unit = _discrete_variance(pool, options)
    elif options.stated_sd is not None:
        unit = np.full(len(pool), max(options.stated_sd**2, floor))
    elif pool.reported is not None:
        return _with_reported(pool, pool.reported, floor)
    else:
        unit = np.maximum(_learnt_variance(pool, options), floor)
    return Measured(pool.position, plain.mean, unit / plain.weight, unit)


def _discrete_variance(pool: Pool, options: Options) -> Floats:
    count = pool.plain.weight
    fit = rough_fit(pool.position, pool.plain.mean, count, options.form)[0]
    # A run of equal answers must not pass for a point without noise.
    margin = 1 / (2 + np.maximum(count, np.sqrt(count.sum())))
    if options.noise == "counts":
        return margin + np.maximum(options.sign * fit, 0)
    chance = margin + (1 - 2 * margin) * (options.sign * fit).clip(0, 1)
    return chance * (1 - chance)


def _with_reported(pool: Pool, reported: Reported, floor: float) -> Measured:
    has_sem, reported_mean, variance = reported_means(reported)
    results = reported.by_count.weight[has_sem]
    per_result = _raised_to_neighbours(variance * results)
    unit = np.maximum(np.interp(pool.position, pool.position[has_sem], per_result), floor)
    own = (2 * unit + pool.squares) / (2 + pool.freedom)
    precision, mean = pool.plain.weight / own, pool.plain.mean.copy()
    variance = np.maximum(per_result / results, floor)
    precision[has_sem] += 1 / variance
    mean[has_sem] += (reported_mean - mean[has_sem]) / variance / precision[has_sem]
    return Measured(pool.position, mean, 1 / precision, np.where(has_sem, unit, own))


def _raised_to_neighbours(variance: Floats) -> Floats:
    """Raise each variance to the level of its neighbours.

    A SEM from a few evaluations is often far too small by chance.
    """
    mean = uniform_filter1d(variance, _NEIGHBOURS, mode="mirror")
    median = median_filter(variance, _NEIGHBOURS, mode="mirror")
    return np.maximum(variance, np.minimum(mean, _MEAN_OVER_MEDIAN * median))


def _learnt_variance(pool: Pool, options: Options) -> Floats:
    """The variance at each point: the pooled one, unless the data show that it varies."""
    variance = _variance_about_fit(pool, options, pool.plain.weight)
    if variance.max() > _VERY_UNEVEN * variance.min() > 0:
        return _variance_about_fit(pool, options, pool.plain.weight * variance.min() / variance)
    return variance


def _variance_about_fit(pool: Pool, options: Options, weight: Floats) -> Floats:
    mean, count = pool.plain.mean, pool.plain.weight
    freedom, squares = pool.freedom, pool.squares
    if freedom.sum() < max(_ENOUGH_REPLICATES, len(pool) / 2):
        fit, spare = rough_fit(pool.position, mean, weight, options.form)
        if spare:
            own = _spare_shares(pool.position, fit, weight, options.form)
            freedom, squares = freedom + spare * own, squares + count * (mean - fit) ** 2
    total = freedom.sum()
    if total < 2:
        return np.full(len(pool), (squares.sum() + _guessed_variance(pool)) / (total + 1))
    pooled = squares.sum() / total
    if options.noise == "constant" or pooled == 0 or len(pool) == 1:
        return np.full(len(pool), pooled)
    smooth = _smooth_variance(pool, squares / pooled, freedom)
    return pooled * smooth * _local_factor(squares / (pooled * smooth), freedom)


def _spare_shares(position: Floats, fit: Floats, weight: Floats, form: Form) -> Floats:
    """Each point's share of the residual degrees of freedom, from one minus its leverage."""
    if form.convex and len(fit) > 1:
        knots = position[kinks_of(position, fit)]
        piece = (np.searchsorted(knots, position, side="right") - 1).clip(max=len(knots) - 2)
        right = (position - knots[piece]) / np.diff(knots)[piece]
    else:
        piece, right = np.append(0, np.cumsum(np.diff(fit) != 0)), np.zeros(len(fit))
    pulls = [(piece, weight * (1 - right) ** 2), (piece + 1, weight * right**2)]
    totals = (
        np.sum([np.bincount(knot, pull, piece[-1] + 2) for knot, pull in pulls], axis=0) + 1e-300
    )
    free = np.maximum(1 - sum(pull / totals[knot] for knot, pull in pulls), 1e-9)
    return free / free.sum()


def _smooth_variance(pool: Pool, squares: Floats, freedom: Floats) -> Floats:
    """The variance as a smooth function of x or of the height, averaged over such profiles."""
    if len(pool) > _MOST_PROFILED_POINTS:
        return np.ones(len(pool))
    profiles, chances = noise_profiles(pool.position, pool.plain.mean)
    logs, total = np.log(profiles), freedom.sum()
    levels = np.log((1 / profiles) @ squares / total)
    evidence = np.log(chances) - (logs @ freedom + total * levels) / 2
    weights = np.exp(evidence - evidence.max())
    return np.exp(weights @ (logs + levels[:, None]) / weights.sum())


def _local_factor(squares: Floats, freedom: Floats) -> Floats:
    """A factor on each point's variance, by empirical Bayes.

    The squares are averaged over neighbours, and then shrunk toward 1 as far as the differences
    between neighbourhoods look like chance.
    """
    size = len(squares)
    reach = max(1, round(2 * size / freedom.sum()))
    kernel = np.bartlett(2 * reach + 3)[1:-1]
    near_freedom, near_squares = (
        np.convolve(column, kernel)[reach:-reach] for column in (freedom, squares)
    )
    surprise = np.sum((near_squares - near_freedom) ** 2) / (2 * near_freedom.sum())
    excess = surprise - _USUAL_SURPRISE * (1 + 2 / np.sqrt(size / reach))
    if excess <= 0:
        return np.ones(size)
    prior = np.sum(near_freedom**2) / near_freedom.sum() / excess
    return (near_squares + prior) / (near_freedom + prior)


def _guessed_variance(pool: Pool) -> float:
    """A guess from the size of the values alone, for the first few observations."""
    mean = pool.plain.mean
    scale = 0.1 * np.ptp(mean) or abs(mean[0]) or 1.0
    if len(pool) > 4:
        scale = min(scale, np.median(np.abs(secant_gaps(pool.position, mean))))
    return float(scale**2)
