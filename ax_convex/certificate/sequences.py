"""Confidence sequences: intervals for a mean that hold at every sample size at once.

Each takes ``budget``, the log of one over the chance of ever failing.
``docs/guarantee.md`` derives them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ax_convex.data.inputs import Floats

# Values of Robbins' rho, and their shares. Each suits about fifteen times as many observations.
_NORMAL_PRIORS, _NORMAL_SHARES = np.array([[0.12, 0.7, 6.0], [0.13, 0.67, 0.2]])
# Pairs of Wang and Ramdas' c^2 and a share of the chance. The small c gives a finite
# interval from four replicates or so; the large one is narrower from about ten.
_STUDENT_PRIORS = ((1.0, 0.8), (0.003, 0.2))
_BETS = 6.0 * 0.5 ** np.arange(14)
_BET_SHARES = 1 / (np.arange(14) + 4.0) / np.sum(1 / (np.arange(14) + 4.0))


class NormalLimit(NamedTuple):
    """The squared error of a mean, at scale 1, is below ``factor * exponent``.

    With a budget that is less by v, it is below ``factor * (exponent - 2 * v)``.
    """

    factor: Floats
    exponent: Floats


def normal_limit(count: Floats, budget: Floats) -> NormalLimit:
    """A mixture of Robbins' mixtures, for the mean of ``count`` sub-Gaussian draws of scale 1.

    Its log is convex in the squared sum of the errors, so it lies above each tangent. Where a
    tangent reaches the budget is therefore a valid limit, and Newton steps only tighten it.
    """
    size = np.add.outer(_NORMAL_PRIORS, count).T
    start = np.log(_NORMAL_SHARES) + np.log(_NORMAL_PRIORS / size) / 2 - np.expand_dims(budget, -1)
    rate = 1 / (2 * size)
    square = np.min(-start / rate, axis=-1)  # where the first term alone reaches the budget
    for _ in range(2):
        terms = np.exp(start + rate * np.expand_dims(square, -1))
        total = terms.sum(axis=-1)
        slope = np.sum(terms * rate, axis=-1) / total
        square = square - np.log(total) / slope
    return NormalLimit(1 / (2 * slope * count**2), 2 * slope * square)


def normal_radius(count: Floats, budget: Floats) -> Floats:
    factor, exponent = normal_limit(count, budget)
    return np.sqrt(factor * exponent)


def student_radius(count: Floats, squares: Floats, budget: Floats) -> Floats:
    """Wang and Ramdas' t mixture, for Gaussian draws of unknown variance.

    ``squares`` is the sum of squares about the mean, and must be positive.
    """
    ratio = np.full(len(count), np.inf)
    for prior, share in _STUDENT_PRIORS:
        shrink = prior / (count + prior)
        root = np.exp((np.log(shrink) - 2 * (budget - np.log(share))) / count)
        with np.errstate(divide="ignore"):
            ratio = np.minimum(ratio, (1 - root) / np.maximum(root - shrink, 0))
    return np.sqrt(ratio * squares / count)


def bernoulli_lower(count: Floats, mean: Floats, budget: Floats) -> Floats:
    """A lower bound on the average chance of a yes. The chances need not be equal.

    The bound is the p at which a mixture of bets against p reaches ``exp(budget)``.
    The best single bet gives a valid start. The log of the mixture is convex and
    falls in p, so Newton steps from there never pass the root.
    """
    size, gain = count[:, None], np.expm1(_BETS)
    stake = np.log(_BET_SHARES) + _BETS * size * mean[:, None] - budget[:, None]
    lower = np.maximum(np.max(np.expm1(stake / size) / gain, axis=1), 0)
    for _ in range(3):
        terms = stake - size * np.log1p(lower[:, None] * gain)
        excess = logsumexp(terms, axis=1)
        fall = np.exp(terms - excess[:, None]) * size * gain / (1 + lower[:, None] * gain)
        lower += np.maximum(excess, 0) / fall.sum(axis=1)
    return lower
