"""Recursive secant sampling, tuned for accuracy.

As in the paper, each sample either repeats a point or bisects an interval, whichever
attacks the larger error. The errors are judged more boldly: by plain standard errors,
and by the sag that a convex fit still allows below each secant. A plan has no memory, so
the order of the data does not matter. ``docs/benchmarks.md`` says how the constants were
chosen.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.checks.scatter import may_lack_fit
from ax_convex.curve.certificate import band_of
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool, rounding_slack
from ax_convex.fitting.estimators import possible_sag
from ax_convex.fitting.least_squares import kinks_of
from ax_convex.fitting.noise import quick_fit
from ax_convex.sampling.design import Design
from ax_convex.sampling.opening import opening_points
from ax_convex.sampling.policy import first_best

# The part of the possible sag that counts as error. At the ends it is less, since only
# one neighbour limits the sag there.
_SAG, _END_SAG = 0.7, 0.6
_SLOPE_ERRORS = 0.5  # standard errors of a slope that are added to a bend
_BISECTION_GAIN = 16  # on a smooth curve a bisection quarters the sag, and the bias is its square
# How much the variance of a point counts, against 1 for an inner one. An end has no
# neighbour beyond it to correct it, and the band beside an end rests on the next point.
END_WEIGHT, _NEAR_END_WEIGHT = 1.8, 1.6
_END_GROWTH, _USUAL_POINTS = 0.6, 16  # the ends' weight grows as this power of the points
# A wrong shape can hide in a wide interval. So after n evaluations, none is wider than one
# over the lesser of n to this power, and this multiple of log n.
_SPLITS_POWER, _SPLITS_FOR_EACH_LOG = 0.36, 1.45
# Once the shape has failed, gaps are filled down to this share of the range. Repeats then go on, so
# that the certified band can refute the shape too.
_GAP_WITHOUT_A_SHAPE = 0.04
_DENSE_POINTS, _STANDING_POINTS = 20, 17
_POINTS_TO_JUDGE_A_JUMP, _STEPS_IN_A_JUMP = 8, 8  # a step is the usual one between neighbours
# Squared errors are divided by this power of the cost. It is below 1 since the greatest
# error matters, and not the sum.
COST_POWER = 0.42
# Where costs differ, or x spans more than this factor, the points crowd toward one end. The
# curve is steepest at that end and the other stands alone, so both count for more.
_WIDE_SPAN, _LOPSIDED_END_GAIN, _LOPSIDED_NEAR_END_WEIGHT = 10, 1.55, 1.3
# There, repeats follow this power of a learnt variance, so that the noisy end does not take them
# all. Elsewhere it is not worth its price: under skewed noise, the certified band misses more.
_LEARNT_NOISE_POWER = 0.7


def _noisy_sag(position: Floats, fit: Floats, variance: Floats, sag: Floats) -> Floats:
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
    margin = _SLOPE_ERRORS * span * np.maximum(slope_noise[:-2], slope_noise[2:])
    return np.clip(broad, sag[1:-1], sag[1:-1] + margin)


def _lone_jumps(pool: Pool, options: Options) -> Floats:
    """The x whose one result is far from its neighbours', and so worth measuring again."""
    if options.noise == 0 or options.discrete_noise or len(pool) < _POINTS_TO_JUDGE_A_JUMP:
        return np.empty(0)
    mean = pool.measured_mean
    smooth = median_filter(mean, 3, mode="mirror")
    far = max(np.ptp(smooth) / 2, _STEPS_IN_A_JUMP * np.median(np.abs(np.diff(mean))))
    return pool.x[(pool.count == 1) & (np.abs(mean - smooth) > far)]


class SecantPlan:
    """The design as it will stand once the pending results are in.

    For each point it holds the precision of its mean, and the variance of one more
    evaluation (``unit``). For each interval between neighbours it holds the squared
    error that a bisection could remove (``bias``). Known and blocked settings stand
    among the points, but are never repeated.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.data = design, design.draws.data
        self.domain, self.options = domain, options = self.data.domain, self.data.options
        pool, self.avoided = design.pool, design.avoided
        self.exact = options.noise == 0
        self.learning = options.learns_noise and (pool is None or pool.reported is None)
        self.x, self.precision, self.unit, self.bias, self.fit = np.empty((5, 0))
        self.repeatable = np.empty(0, dtype=bool)
        self.evaluations = self.spent = 0.0
        self.opening: list[float] = []
        if pool is not None:
            self._take(pool)
        for x in np.append(options.known_x, self.avoided).tolist():
            self._shut(x)
        within = design.reach.hull(domain) if design.reach else domain
        self.opening = opening_points(within, self.x, design.blocked._replace(x=self.avoided))
        if pool is not None and options.repeats:
            self.opening += np.setdiff1d(_lone_jumps(pool, options), self.avoided).tolist()
        self.opening = [x for x in self.opening if design.toward(np.array(x)) == x]
        self._survey()
        for x in design.pending.tolist():
            self.add(x)

    def _take(self, pool: Pool) -> None:
        data, self.x = self.data.measured, pool.x
        self.evaluations, self.spent = (
            float(pool.count.sum()),
            float(pool.count @ self.design.cost(pool.x)),
        )
        if self.options.known_points:
            known_x, known_y = np.array(self.options.known_points).T
            data = data.with_exact(self.domain.to_unit(known_x), self.options.sign * known_y)
            every = np.append(known_x, pool.x)
            self.x = every[np.unique(self.domain.to_unit(every), return_index=True)[1]]
        size = len(self.x)
        self.precision, self.unit, self.fit = 1 / data.variance, data.unit_variance, data.mean
        self.repeatable, self.bias = np.ones(size, dtype=bool), np.zeros(size - 1)
        if size < 3:
            return
        if not self.exact:
            self.fit = quick_fit(data.position, data.mean, self.precision)
        sag = possible_sag(data.position, self.fit)
        sag[sag < 10 * rounding_slack(pool, self.data.resolution)] = 0
        if not self.exact:
            sag[1:-1] = _SAG * _noisy_sag(data.position, self.fit, data.variance, sag)
            sag[[0, -1]] *= _END_SAG
            if size > _DENSE_POINTS + 2 * np.sqrt(self.evaluations):
                self._thin_out(data.position)
        self.bias = sag**2

    def _thin_out(self, position: Floats) -> None:
        """In a design far denser than ours, let a few points stand for their neighbours."""
        last = len(position) - 1
        even = np.searchsorted(position, np.linspace(0, 1, _STANDING_POINTS)).clip(max=last)
        kept = np.union1d(kinks_of(position, self.fit), even)
        starts = np.append(0, (kept[:-1] + kept[1:]) // 2 + 1)
        starts[[1, -1]] = 1, last  # but nothing can stand for an end
        self.precision[kept] = np.add.reduceat(self.precision, starts)
        self.repeatable = np.isin(np.arange(len(position)), kept)

    def _shut(self, x: float) -> None:
        at = int(np.searchsorted(self.x, x))
        if at == len(self.x) or self.x[at] != x:
            self._insert(at, x, size=1)
        self.repeatable[at] = False

    def _insert(self, at: int, x: float, size: int) -> None:
        near = slice(max(at - 1, 0), at + 1)
        unit, fit = (self.unit[near].mean(), self.fit[near].mean()) if len(self.x) else (1.0, 0.0)
        if 0 < at < len(self.x):
            self.bias[at - 1] /= _BISECTION_GAIN
            self.bias = np.insert(self.bias, at, self.bias[at - 1])
        elif len(self.x):
            self.bias = np.insert(self.bias, max(at - 1, 0), 0)
        self.repeatable = np.insert(self.repeatable, at, True)
        self.precision = np.insert(self.precision, at, size / unit)
        self.unit, self.fit = np.insert(self.unit, at, unit), np.insert(self.fit, at, fit)
        self.x = np.insert(self.x, at, x)

    def _survey(self) -> None:
        """Work out all that depends only on which points there are."""
        self.position = self.domain.to_unit(self.x)
        self.middle = self.domain.between(self.x[:-1], self.x[1:])
        if reach := self.design.reach:
            self.middle, self.repeatable = (
                reach.toward(self.middle),
                self.repeatable & reach.holds(self.x),
            )
        self.closed = ~((self.x[:-1] < self.middle) & (self.middle < self.x[1:]))
        if len(self.avoided) and self.repeatable.any():
            failing = np.isin(self.x, self.avoided)
            self.closed |= failing[:-1] & failing[1:]
        self.width = np.where(self.closed, 0, np.diff(self.position))
        self.weight = self._weights()
        self.point_cost = self.design.cost(self.x)
        self.middle_cost = self.design.cost(np.where(self.closed, self.x[1:], self.middle))

    def _weights(self) -> Floats:
        """How much the variance of each point counts."""
        weight = self.repeatable.astype(float)
        if len(kept := np.flatnonzero(self.repeatable)) <= 3:
            return weight
        near_end = _NEAR_END_WEIGHT
        end = max(END_WEIGHT * (len(kept) / _USUAL_POINTS) ** _END_GROWTH, 1)
        if lopsided := bool(self.design.costs) or self.domain.span > _WIDE_SPAN:
            near_end, end = _LOPSIDED_NEAR_END_WEIGHT, _LOPSIDED_END_GAIN * end
        weight[kept[[1, -2]]], weight[kept[[0, -1]]] = near_end, end
        if lopsided and self.learning:
            logs = np.log(np.maximum(self.unit, 1e-300))
            weight *= np.exp((_LEARNT_NOISE_POWER - 1) * (logs - logs.mean()))
        return weight

    def add(self, x: float) -> None:
        """Count a result at x as on its way."""
        size = self.design.size
        self.opening = [point for point in self.opening if point != x]
        at = int(np.searchsorted(self.x, x))
        if at < len(self.x) and self.x[at] == x:
            self.precision[at] += size / self.unit[at]
        else:
            self._insert(at, x, size)
            self._survey()
        self.evaluations += size
        self.spent += size * self.point_cost[at]

    def next_point(self) -> float | None:
        """None if there are to be no repeats, and every allowed x is taken."""
        if self.opening:
            return self.opening[0]
        if not self.options.repeats and not self.exact:
            return self._new_point()
        noise = self.weight / self.precision / self.point_cost**COST_POWER
        repeat = first_best(noise)
        widest = first_best(self.width / self.middle_cost**COST_POWER)
        if self.width[widest] and not self.repeatable.any():
            return float(self.middle[widest])
        if self.learning and self.evaluations - len(self.x) < np.sqrt(self.evaluations):
            return float(self.x[repeat])  # replicates are how the noise is learnt
        if (too_wide := self.too_wide()) is not None:
            return too_wide
        if self.width[widest] > _GAP_WITHOUT_A_SHAPE and self._shape_has_failed:
            return float(self.middle[widest])
        bias = np.where(self.closed, 0, self.bias / self.middle_cost**COST_POWER)
        worst = first_best(bias)
        if bias[worst] > (0 if self.exact else noise[repeat]):
            return float(self.middle[worst])
        if self.exact and self.width[widest]:
            return float(self.middle[widest])
        return float(self.x[repeat]) if self.options.repeats else None

    @cached_property
    def _shape_has_failed(self) -> bool:
        """Whether ``lack_of_fit`` is found. The secants then say nothing of where the error is."""
        if self.data.pool is None or not self.options.form.convex:
            return False
        if self.exact:
            return band_of(self.data).conflict is not None
        # The finding needs the full Markov chains, so a test that needs none comes first.
        diagnosis = Diagnosis(replace(self.design.draws, quick=False))
        return may_lack_fit(self.data) and diagnosis.misfit is not None

    def too_wide(self) -> float | None:
        """The middle of an interval that is too wide for what has been spent, if one is."""
        evaluations = np.clip(self.spent / self.middle_cost, 1, max(self.evaluations, 1))
        splits = np.minimum(evaluations**_SPLITS_POWER, _SPLITS_FOR_EACH_LOG * np.log(evaluations))
        widest = first_best(self.width * splits)
        return float(self.middle[widest]) if self.width[widest] * splits[widest] > 1 else None

    def _new_point(self) -> float | None:
        """With no repeats, neighbours stand in for them: denser at the ends and in bends."""
        if self.closed.all():
            return None
        room = np.diff(np.arcsin(2 * self.position.clip(0, 1) - 1))
        unit = (self.unit[:-1] + self.unit[1:]) / 2
        need = (room + self.width) * np.sqrt(unit + self.bias) / self.middle_cost**COST_POWER
        return float(self.middle[first_best(np.where(self.closed, 0, need))])
