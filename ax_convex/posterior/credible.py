"""From draws to credible intervals, and to a band that holds everywhere at once."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from ax_convex.data.inputs import Floats

# There are too few draws to estimate a smaller tail probability. Below it, tails are Gaussian.
_RAREST = 0.02
_TINY = 1e-14
_LEAST_OF_LOCAL_SPREAD = 0.2


def _stretch(delta: float) -> float:
    """The factor that widens the interval at ``_RAREST`` to that at ``delta``, for a Gaussian."""
    return float(ndtri(min(delta, _RAREST) / 2) / ndtri(_RAREST / 2))


def central_interval(samples: Floats, delta: float) -> tuple[Floats, Floats]:
    """The central ``1 - delta`` interval of each column."""
    tail = max(delta, _RAREST) / 2
    low, median, high = np.quantile(samples, [tail, 0.5, 1 - tail], axis=0)
    return median + _stretch(delta) * (low - median), median + _stretch(delta) * (high - median)


def interval_within(
    samples: Floats, delta: float, limits: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The central interval, run out to a limit against which the draws pile up.

    The truth may rest on that limit, and a central interval would never hold it. The draws pile up
    there if the one-sided interval from the limit is the shorter of the two.
    """
    (floor, ceiling), (low, high) = limits, central_interval(samples, delta)
    inner_low, inner_high = central_interval(samples, min(2 * delta, 1))
    return (
        np.where(inner_high - floor < high - low, floor, low).clip(*limits),
        np.where(ceiling - inner_low < high - low, ceiling, high).clip(*limits),
    )


def stratified(count: int, random: np.random.Generator) -> Floats:
    """A column of evenly spaced quantiles, in a random order, for stratified sampling."""
    return (random.permutation(count)[:, None] + 0.5) / count


def robust_sd(samples: Floats) -> float:
    """An SD that a few wild draws do not move."""
    return float(np.ptp(np.nanquantile(samples, [0.16, 0.84]))) / 2


def upper_limit(sizes: Floats, delta: float) -> float:
    """The ``1 - delta`` quantile of the sizes of an error."""
    return float(np.quantile(sizes, 1 - max(delta, _RAREST))) * _stretch(delta)


def band_margins(errors: Floats, delta: float) -> tuple[Floats, Floats]:
    """How far below and above the centre a band must reach to hold all but ``delta`` of the draws.

    It is studentised: one multiple of the draws' spread at each place. The spread is taken from
    half of the chains and the multiple from the other half, and then the other way round. A band
    that was fitted to the very draws that judge it would hold new ones too seldom.

    Args:
        errors: Each draw less the centre, in rows, one chain after another.
    """
    unit = np.abs(errors).max() or 1.0
    halves = np.array_split(errors / unit, 2)
    spreads = [_spreads(half) for half in halves]
    # A chain may have strayed where no other did. That should widen the band there, not everywhere.
    judges = [_unpinched(np.maximum(spreads[1 - own], spreads[own] / 2)) for own in (0, 1)]
    multiples = [
        np.maximum(-half / below, half / above).max(axis=1)
        for half, (below, above) in zip(halves, judges, strict=True)
    ]
    below, above = unit * upper_limit(np.concatenate(multiples), delta) * np.mean(spreads, axis=0)
    return below, above


def _unpinched(spreads: Floats) -> Floats:
    """Raise the spreads to at least a fixed share of their local mean.

    The spread vanishes at a known point, so a few draws that miss it would set the multiple.
    """
    local = uniform_filter1d(spreads, 1 + spreads.shape[1] // 10, axis=1)
    return np.asarray(np.maximum(spreads, _LEAST_OF_LOCAL_SPREAD * local) + _TINY)


def _spreads(errors: Floats) -> Floats:
    """The distances down to the 5% quantile and up to the 95% one, each plus their mean.

    Adding the mean makes the band more symmetric, and so less sensitive to chance in the draws.
    """
    reaches = np.abs(np.quantile(errors, [0.05, 0.95], axis=0))
    return np.asarray(reaches + reaches.mean(axis=0))
