"""A test of lack of fit that needs no repeats and no stated noise. It is approximate.

The convex fit is set against rivals that need not be convex: broken lines with a few knots,
three arches, and the concave fit. A rival's gain in squares is judged by an F test, with the
noise taken from the rival's own residuals, near the places where it gains.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned
from ax_convex.fitting.least_squares import (
    bounded_least_squares,
    convex_least_squares,
    kinks_of,
    least_squares,
)
from ax_convex.fitting.noise import spare_freedom, with_heavy_points

SIGNIFICANCE = 1e-4
_FAVOUR_TO_CONCAVE = 5  # the opposite shape is the commonest mistake, so it needs less evidence
_FREE_KNOTS = (3, 5, 9, 17, 33)
_STEEPNESS = 0.02  # the share of the range within which a lopsided arch rises most
_LEAST_FREEDOM = 2
_LOCAL_FREEDOM = 8  # behind each local estimate of the noise
_PLAINLY_FITS = 4  # squares below this many variances leave a rival too little to gain
_ROUNDING = 1e-9


class Misfit(NamedTuple):
    """The best evidence against the fit.

    Attributes:
        chance: Of such evidence, if the curve is as stated.
        position, size: Where the rival differs most, and by how much it is higher there.
    """

    chance: float
    position: float
    size: float


class _Rival(NamedTuple):
    fit: Floats
    terms: float
    favour: float = 1.0


@dataclass(frozen=True)
class _Weighted:
    """Means with the variance ``scale / weight``. If the noise is known, the scale is 1."""

    bins: Binned
    weight: Floats
    squares: Floats
    scale_known: bool
    scale_learnt: bool

    @classmethod
    def of(cls, bins: Binned, options: Options, reported: bool) -> _Weighted:
        if options.learns_noise and not reported:
            return cls(bins, bins.count, bins.squares, scale_known=False, scale_learnt=True)
        squares = bins.squares / (bins.variance * bins.count)
        return cls(bins, 1 / bins.variance, squares, True, options.noise != "binary")

    def loss(self, fit: Floats) -> float:
        return float(self.weight @ (self.bins.mean - fit) ** 2)

    def judge(self, fit: Floats, rival: _Rival, extra_terms: float) -> Misfit:
        """The evidence that a rival gives, with so many more terms than the fit has."""
        bins, change = self.bins, rival.fit - fit
        worst = int(np.abs(change).argmax())
        gain, chance = self.loss(fit) - self.loss(rival.fit), 1.0
        if gain > 0 and abs(change[worst]) > _ROUNDING * np.abs(bins.mean).max():
            variance, freedom = self._noise_about(rival, self.weight * change**2)
            if self.scale_known:
                chance = chdtrc(extra_terms, gain / max(variance, 1))
            if self.scale_learnt and freedom >= _LEAST_FREEDOM:
                ratio = gain / extra_terms / max(variance, 1e-24 * gain)
                chance = min(chance, fdtrc(extra_terms, freedom, ratio))
        return Misfit(chance / rival.favour, bins.position[worst], change[worst])

    def _noise_about(self, rival: _Rival, influence: Floats) -> tuple[float, float]:
        """The variance that matters to this rival, and the degrees of freedom behind it."""
        bins = self.bins
        squares = self.squares + self.weight * (bins.mean - rival.fit) ** 2
        freedom = bins.freedom + max(1 - rival.terms / len(bins), 0)
        total = freedom.sum()
        if total < 1 or squares.sum() == 0:
            return 0.0, total
        reach = int(np.clip(_LOCAL_FREEDOM * len(bins) / total, 1, len(bins)))
        kernel = np.bartlett(2 * reach + 1)
        near_squares, near_freedom = (
            np.convolve(column, kernel)[reach:-reach] for column in (squares, freedom)
        )
        local = near_squares / np.maximum(near_freedom, 1)
        variance = max(squares.sum() / total, np.average(local, weights=influence))
        # Satterthwaite's count, which is smaller if a few points hold most of the scatter.
        return variance, min(total, 1 / np.sum((squares / squares.sum()) ** 2 / (freedom + 2)))


def lack_of_fit(bins: Binned, options: Options, reported: bool) -> Misfit | None:
    """The evidence against the shape and ``monotone``; None if there plainly is none."""
    data, repeats = _Weighted.of(bins, options, reported), bins.freedom.sum()
    usual = data.squares.sum() / repeats if repeats else 0.0
    if len(bins) < 2 or data.loss(bins.pilot) <= _PLAINLY_FITS * usual:
        return None
    shared = 1 if options.trend else 2  # the terms of a line, which the fit has too
    found = [
        data.judge(bins.pilot, rival, max(rival.terms - shared, 1))
        for rival in _rivals(data, options.trend)
    ]
    return min(found, default=None)


def _rivals(data: _Weighted, trend: int) -> Iterator[_Rival]:
    position, mean, size = data.bins.position, data.bins.mean, len(data.bins)
    for sign, favour in [(-1, _FAVOUR_TO_CONCAVE), *([(1, 1)] if trend else [])]:
        fit = sign * convex_least_squares(position, sign * mean, data.weight)
        terms = size - spare_freedom(size, len(kinks_of(position, sign * fit)))
        yield _Rival(fit, terms, favour)
    root = np.sqrt(data.weight / data.weight.max())

    def linear_fit(terms: Floats) -> Floats:
        values = np.linalg.lstsq((terms * root).T, (mean - mean[0]) * root, rcond=None)[0]
        return mean[0] + values @ terms

    for count in [count for count in _FREE_KNOTS if count < size]:
        knots = position[np.linspace(0, size - 1, count).round().astype(int)]
        yield _Rival(
            linear_fit(np.array([np.interp(position, knots, row) for row in np.eye(count)])), count
        )
    x = (position - position[0]) / np.ptp(position)
    for arch in (x * (1 - x), np.log(x + _STEEPNESS), np.log(1 - x + _STEEPNESS)):
        yield _Rival(linear_fit(np.array([np.ones(size), x, arch])), 3, _FAVOUR_TO_CONCAVE)
    yield _Rival(mean, size)


def against_knowledge(
    bins: Binned, options: Options, reported: bool, restraints: Restraints
) -> Misfit | None:
    """The evidence against ``y_range`` and ``known_points``: what the fit loses by them."""
    if options.y_range is None and options.known_points is None:
        return None
    data = _Weighted.of(bins, options, reported)
    rival = _Rival(bins.pilot, len(bins) - spare_freedom(len(bins), bins.kinks))
    extra = len(restraints.position) + 2 * np.isfinite(restraints.limits).sum()
    position, mean, weight = with_heavy_points(
        bins.position, bins.mean, data.weight, restraints.position, restraints.value
    )
    fit = Line(position, least_squares(position, mean, weight, restraints.form))
    # Moving that fit within the limits is quick, and loses at least as much as the best does.
    moved = Line(position, fit.values.clip(restraints.floor, None))
    if fit.values.max() <= restraints.ceiling:
        rough = data.judge(moved(bins.position), rival, extra)
        if rough.chance >= SIGNIFICANCE:
            return rough
    best = bounded_least_squares(position, mean, weight, restraints)
    return data.judge(np.interp(bins.position, position, best), rival, extra)
