"""Confidence sequences: intervals for a mean that hold at every sample size at once.

Each takes ``budget``, the log of one over the chance of ever failing.
``docs/guarantee.md`` derives them.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

from ax_convex.data.inputs import Floats

# Robbins' rho, in observations. It favours a few to a few hundred of them.
_NORMAL_PRIOR = 0.7
# Pairs of Wang and Ramdas' c^2 and a share of the chance. The small c gives a finite
# interval from four replicates or so; the large one is narrower from about ten.
_STUDENT_PRIORS = ((1.0, 0.8), (0.003, 0.2))
_BETS = 6.0 * 0.5 ** np.arange(14)
_BET_SHARES = 1 / (np.arange(14) + 4.0) / np.sum(1 / (np.arange(14) + 4.0))


def normal_radius(count: Floats, budget: Floats) -> Floats:
    """Robbins' normal mixture, for the mean of ``count`` sub-Gaussian draws of scale 1."""
    exponent = np.log1p(count / _NORMAL_PRIOR) + 2 * budget
    return np.sqrt((count + _NORMAL_PRIOR) * exponent) / count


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
