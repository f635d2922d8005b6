"""The default policy: recursive secant sampling, tuned for accuracy.

As in the paper, each sample either repeats a point or bisects an interval, whichever
attacks the larger error. The errors are judged more boldly: by plain standard errors,
and by the sag that a convex fit still allows below each secant. The policy has no
state, so the order of the data does not matter. ``docs/benchmarks.md`` says how the
constants were chosen.
"""

from __future__ import annotations

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool, rounding_slack
from ax_convex.fitting.estimators import possible_sag
from ax_convex.fitting.least_squares import kinks_of
from ax_convex.fitting.noise import measure, quick_fit
from ax_convex.sampling.policy import Policy, first_best

# The part of the possible sag that counts as error. At the ends it is less, since only
# one neighbour limits the sag there.
_SAG, _END_SAG = 0.7, 0.6
_DOUBT = 0.5  # standard errors of a slope that are added to a bend
# How much the variance of a point counts, against 1 for an inner one. An end has no
# neighbour beyond it to correct it, and the band beside an end rests on the next point.
_END_WEIGHT, _NEAR_END_WEIGHT = 1.8, 1.6
_END_GROWTH = 0.6  # the ends' weight grows as this power of the number of points


class TunedSecant(Policy):
    def choose(self, pool: Pool | None, pending: Floats, count: int, size: int) -> list[float]:
        plan = _Plan(self.domain, self.options, pool, self.resolution)
        for x in pending.tolist():
            plan.add(x, size)
        chosen = [plan.next_point()]
        while len(chosen) < count:
            plan.add(chosen[-1], size)
            chosen.append(plan.next_point())
        return chosen


def _doubtful_sag(position: Floats, fit: Floats, variance: Floats, sag: Floats) -> Floats:
    """The sag of the inner intervals, allowing for noise in the slopes beside them.

    A short neighbour has a noisy slope, which can hide the sag of a long interval. So
    add that noise, up to the sag that neighbours as long as the interval would show.
    """
    width = np.diff(position)
    left, right, span = position[1:-2], position[2:-1], width[1:-1]
    slope = np.diff(fit)[1:-1] / span
    before = np.maximum(left - span, position[0])
    after = np.minimum(right + span, position[-1])
    first = slope - (fit[1:-2] - np.interp(before, position, fit)) / (left - before)
    second = (np.interp(after, position, fit) - fit[2:-1]) / (after - right) - slope
    broad = span / (1 / np.maximum(first, 1e-300) + 1 / np.maximum(second, 1e-300))
    slope_noise = np.sqrt(variance[1:] + variance[:-1]) / width
    doubt = _DOUBT * span * np.maximum(slope_noise[:-2], slope_noise[2:])
    return np.clip(broad, sag[1:-1], sag[1:-1] + doubt)


class _Plan:
    """The design as it will stand once the pending results are in.

    For each point it holds the precision of its mean, and the variance of one more
    evaluation (``unit``). For each interval between neighbours it holds the squared
    error that a bisection could remove (``bias``).
    """

    def __init__(
        self, domain: Domain, options: Options, pool: Pool | None, resolution: float
    ) -> None:
        self.domain, self.exact = domain, options.noise == 0
        self.learning = options.noise is None and (pool is None or pool.reported is None)
        self.x, self.precision, self.unit, self.bias = np.empty((4, 0))
        self.repeatable = np.empty(0, dtype=bool)
        self.evaluations = 0.0
        if pool is not None:
            self._take(pool, options, resolution)
        self.opening = [domain.lower, domain.upper]
        if len(self.x) < 3:
            middle = float(domain.between(np.array(domain.lower), np.array(domain.upper)))
            self.opening += [] if np.isnan(middle) else [middle]
        if pool is not None:
            self.opening = [x for x in self.opening if x not in self.x]
        self._survey()

    def _take(self, pool: Pool, options: Options, resolution: float) -> None:
        data = measure(pool, options)
        self.x, self.evaluations = pool.x, float(pool.count.sum())
        self.precision, self.unit = 1 / data.variance, data.unit_variance
        self.repeatable, self.bias = np.ones(len(pool), dtype=bool), np.zeros(len(pool) - 1)
        if len(pool) < 3:
            return
        fit = data.mean if self.exact else quick_fit(data.position, data.mean, self.precision)
        sag = possible_sag(data.position, fit)
        sag[sag < 10 * rounding_slack(pool, resolution)] = 0
        if not self.exact:
            sag[1:-1] = _SAG * _doubtful_sag(data.position, fit, data.variance, sag)
            sag[[0, -1]] *= _END_SAG
            if len(pool) > 20 + 2 * np.sqrt(self.evaluations):
                self._thin_out(data.position, fit)
        self.bias = sag**2

    def _thin_out(self, position: Floats, fit: Floats) -> None:
        """In a design far denser than ours, let a few points stand for their neighbours."""
        last = len(fit) - 1
        even = np.searchsorted(position, np.linspace(0, 1, 17)).clip(max=last)
        kept = np.union1d(kinks_of(position, fit), even)
        starts = np.append(0, (kept[:-1] + kept[1:]) // 2 + 1)
        starts[[1, -1]] = 1, last  # but nothing can stand for an end
        self.precision[kept] = np.add.reduceat(self.precision, starts)
        self.repeatable = np.isin(np.arange(len(fit)), kept)

    def _survey(self) -> None:
        """Work out all that depends only on which points there are."""
        self.middle = self.domain.between(self.x[:-1], self.x[1:])
        self.closed = np.isnan(self.middle)
        self.width = np.where(self.closed, 0, np.diff(self.domain.to_unit(self.x)))
        self.weight = self.repeatable.astype(float)
        if len(kept := np.flatnonzero(self.repeatable)) > 3:
            self.weight[kept[[1, -2]]] = _NEAR_END_WEIGHT
            self.weight[kept[[0, -1]]] = max(_END_WEIGHT * (len(kept) / 16) ** _END_GROWTH, 1)

    def add(self, x: float, size: int) -> None:
        """Count a result at x as on its way."""
        self.evaluations += size
        at = int(np.searchsorted(self.x, x))
        if at < len(self.x) and self.x[at] == x:
            self.precision[at] += size / self.unit[at]
            return
        self.opening = [point for point in self.opening if point != x]
        near = self.unit[max(at - 1, 0) : at + 1]
        unit = near.mean() if len(near) else 1.0
        if 0 < at < len(self.x):
            # On a smooth curve a bisection quarters the sag, and the bias is its square.
            self.bias[at - 1] /= 16
            self.bias = np.insert(self.bias, at, self.bias[at - 1])
        elif len(self.x):
            self.bias = np.insert(self.bias, max(at - 1, 0), 0)
        self.repeatable = np.insert(self.repeatable, at, True)
        self.precision = np.insert(self.precision, at, size / unit)
        self.unit = np.insert(self.unit, at, unit)
        self.x = np.insert(self.x, at, x)
        self._survey()

    def next_point(self) -> float:
        if self.opening:
            return self.opening[0]
        noise = self.weight / self.precision
        repeat = first_best(noise)
        if self.learning and self.evaluations - len(self.x) < np.sqrt(self.evaluations):
            return float(self.x[repeat])  # replicates are how the noise is learnt
        # A wrong shape can hide in a wide interval, so the widest shrinks with the data.
        widest = first_best(self.width)
        if self.width[widest] * min(self.evaluations**0.36, 1.45 * np.log(self.evaluations)) > 1:
            return float(self.middle[widest])
        bias = np.where(self.closed, 0, self.bias)
        worst = first_best(bias)
        if bias[worst] > noise[repeat] * (not self.exact):
            return float(self.middle[worst])
        if self.exact and self.width[widest] > 0:
            return float(self.middle[widest])
        return float(self.x[repeat])
