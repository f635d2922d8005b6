"""What the scatter of the data says about one unknown SD, under any design.

The evidence against an SD of sigma is a mixture of supermartingales, one for each way of
grouping the data and each size of bet. It grows with sigma, so it rules out large ones.
``docs/guarantee.md`` derives it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ax_convex.certificate.windows import DEPTH, ticks
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.pool import Pool

# A bet of size a wins if the squares are below about 1 / (1 + a) of what sigma would give.
_BETS = 2.0 ** np.arange(-7, 11)
_NO_BET_SHARE = 0.1
_BET_SHARES = 1 / (1 + (np.log2(_BETS) / 4) ** 2)
_BET_SHARES *= (1 - _NO_BET_SHARE) / _BET_SHARES.sum()
# The groupings, and their shares: by exact x, and by cells of width 2^-depth, about the
# mean or about a line.
_MEAN_DEPTHS, _LINE_DEPTHS = range(2, 12), range(8)
_REPEATS_SHARE, _MEANS_SHARE, _LINES_SHARE = 0.6, 0.2, 0.2
# The grid of sigma over the scatter's own SD: fine where the answer usually lies.
_RATIOS = np.exp(np.concatenate([np.arange(-0.5, 0.5, 0.004), np.arange(0.5, 6, 0.02)]))
_NEGLIGIBLE = -60  # a log below rounding; exp is slow on far smaller ones


class Grouping(NamedTuple):
    """Residual squares, their degrees of freedom, and the log of each bet's payout."""

    share: float
    squares: float
    freedom: float
    payout: Floats


@dataclass(frozen=True)
class EvidenceAgainstSd:
    """The log of the evidence against each SD on a rising grid."""

    sigma: Floats
    against: Floats

    def greatest_error(self, exponent: Floats) -> Floats:
        """An upper bound, over all sigma, on ``sigma**2 * (exponent - 2 * evidence)``.

        It is infinite if the largest sigma is not ruled out. Within a step of the grid the
        evidence is at least that at its foot. The result is convex in the exponent, so
        interpolating between whole numbers errs on the safe side.
        """
        nodes = np.arange(np.floor(exponent.min()), np.ceil(exponent.max()) + 1)
        foot = np.append(np.log(_NO_BET_SHARE), self.against[:-1])
        at_nodes = np.max(self.sigma**2 * (nodes[:, None] - 2 * foot), axis=1)
        return np.where(
            exponent <= 2 * self.against[-1], np.interp(exponent, nodes, at_nodes), np.inf
        )


def evidence_on_sd(pool: Pool, slack: float) -> EvidenceAgainstSd | None:
    """None if the data have no scatter yet."""
    groupings = [
        each
        for each in _groupings(pool)
        if each.freedom > 0 and each.squares > each.freedom * slack**2
    ]
    if not groupings:
        return None
    shares, squares, freedom, payout = map(np.array, zip(*groupings, strict=True))
    sigma = np.sqrt(np.min(squares / freedom)) * _RATIOS
    stake = np.log(shares[:, None] * _BET_SHARES) + payout
    loss = (squares[:, None] * _BETS / 2).ravel() / sigma[:, None] ** 2
    terms = stake.ravel() - loss
    top = terms.max(axis=1)
    against = top + np.log(np.exp(np.maximum(terms - top[:, None], _NEGLIGIBLE)).sum(axis=1))
    return EvidenceAgainstSd(sigma, np.logaddexp(against, np.log(_NO_BET_SHARE)))


def _groupings(pool: Pool) -> Iterator[Grouping]:
    tick = ticks(pool.position).clip(max=2**DEPTH - 1)

    def cell_starts(depth: int) -> Indices:
        return np.flatnonzero(np.diff(tick >> (DEPTH - depth), prepend=-1))

    by_x = _REPEATS_SHARE
    for about, depths, share in (
        (_about_means, _MEAN_DEPTHS, _MEANS_SHARE),
        (_about_lines, _LINE_DEPTHS, _LINES_SHARE),
    ):
        for depth in depths:
            if len(starts := cell_starts(depth)) < len(pool):
                yield about(pool, starts, share / len(depths))
            else:  # each x has a cell to itself
                by_x += share / len(depths)
    yield _about_means(pool, np.arange(len(pool)), by_x)


def _centred(values: Floats, weight: Floats, starts: Indices) -> Floats:
    """Each value less the weighted mean of its cell."""
    sizes = np.diff(starts, append=len(values))
    values = values - np.repeat(values[starts], sizes)
    means = np.add.reduceat(weight * values, starts) / np.add.reduceat(weight, starts)
    return values - np.repeat(means, sizes)


def _about_means(pool: Pool, starts: Indices, share: float) -> Grouping:
    weight = pool.plain.weight
    squares = pool.squares.sum() + weight @ _centred(pool.plain.mean, weight, starts) ** 2
    count, cells = np.unique(np.add.reduceat(weight, starts), return_counts=True)
    return Grouping(share, squares, cells @ (count - 1), cells @ mean_payout(count))


def mean_payout(count: Floats) -> Floats:
    """Half the log of the product of ``1 + bet * (k - 1) / k`` up to each count, for each bet."""
    size, part = count[:, None], _BETS / (1 + _BETS)
    shortfall = gammaln(size + 1 - part) - gammaln(size + 1) - gammaln(2 - part)
    return ((size - 1) * np.log1p(_BETS) + shortfall) / 2


def _about_lines(pool: Pool, starts: Indices, share: float) -> Grouping:
    """A cell with one distinct x has no slope, and counts as it does about its mean."""
    weight, sizes = pool.plain.weight, np.diff(starts, append=len(pool))
    x, y = (_centred(column, weight, starts) for column in (pool.position, pool.plain.mean))
    count, spread = np.add.reduceat(weight, starts), np.add.reduceat(weight * x**2, starts)
    sloped = sizes > 1
    slope = np.add.reduceat(weight * x * y, starts) / np.where(spread > 0, spread, 1)
    squares = pool.squares.sum() + weight @ (y - np.repeat(slope, sizes) * x) ** 2

    gaps = np.diff(pool.position, append=np.inf)
    gaps[starts[1:] - 1] = np.inf
    closest = np.minimum.reduceat(gaps, starts)[sloped]
    freedom = count[sloped] - 2
    with np.errstate(divide="ignore"):
        # The log of the product of the factors by which prediction inflates the variance.
        inflation = np.log(count[sloped] * spread[sloped]) - 2 * np.log(closest)
    usual = np.exp(-np.where(spread[sloped] > 0, inflation, np.inf) / np.maximum(freedom, 1))
    payout = freedom @ np.log1p(usual[:, None] * _BETS) / 2 + mean_payout(count[~sloped]).sum(0)
    return Grouping(share, squares, freedom.sum() + np.sum(count[~sloped] - 1), payout)
