"""R-hat and the effective sample size, as Vehtari et al. (2021) define them.

Each function takes values by chain, draw and column, and gives one figure for each column.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ax_convex.data.inputs import Floats


def r_hat(values: Floats) -> Floats:
    """The greater of the rank-normalised split R-hat of the values, and that of their spread."""
    halves = _split(values)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    within, total = np.stack([_variances(_normal_scores(each)) for each in (halves, folded)], 1)
    return np.asarray(np.sqrt((total + 1e-12) / (within + 1e-12)).max(axis=0))


def effective_size(values: Floats) -> Floats:
    """The bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _normal_scores(_split(values))
    _, chains, draws = scores.shape
    within, total = _variances(scores)
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * draws)) ** 2
    covariance = np.fft.irfft(spectrum.mean(axis=1))[:, : draws // 2 * 2] / draws
    correlation = 1 - (within[:, None] - covariance) / total[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = 2 * np.maximum(pairs, 0).sum(axis=1) - 1
    return np.asarray(chains * draws / np.maximum(time, 1 / np.log10(chains * draws)))


def _split(values: Floats) -> Floats:
    """By column, half chain and draw."""
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]]).transpose(2, 0, 1)


def _normal_scores(halves: Floats) -> Floats:
    size = halves.shape[1] * halves.shape[2]
    ranks = rankdata(halves.reshape(len(halves), size), axis=1)
    by_half_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    return np.asarray(by_half_rank[(2 * ranks).astype(int) - 2].reshape(halves.shape))


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The mean variance within the chains, and the estimate of the posterior's."""
    within, draws = halves.var(axis=2, ddof=1).mean(axis=1), halves.shape[2]
    return within, within * (draws - 1) / draws + halves.mean(axis=2).var(axis=1, ddof=1)
