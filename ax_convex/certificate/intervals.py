"""From a noise model to confidence intervals for averages of the curve."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from ax_convex.certificate.sequences import (
    bernoulli_lower,
    normal_limit,
    normal_radius,
    student_radius,
)
from ax_convex.certificate.spread import evidence_on_sd
from ax_convex.certificate.windows import Windows, occupied_windows
from ax_convex.data.inputs import Floats, sum_by
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool, reported_means, rounding_slack

# A SEM whose square is this many times below its neighbours' is not small by luck.
_BEYOND_LUCK = 90
_NEIGHBOURS = 7


@dataclass(frozen=True)
class Intervals:
    """Bounds on the weighted average of the curve over runs of the sorted positions."""

    position: Floats
    weight: Floats
    windows: Windows
    lower: Floats
    upper: Floats

    @classmethod
    def pointwise(cls, position: Floats, lower: Floats, upper: Floats) -> Intervals:
        index, ones = np.arange(len(position)), np.ones(len(position))
        return cls(position, ones, Windows(index, index + 1, ones), lower, upper)

    @property
    def first(self) -> Floats:
        return self.position[self.windows.start]

    @property
    def last(self) -> Floats:
        return self.position[self.windows.stop - 1]

    @cached_property
    def total_weight(self) -> Floats:
        return self.windows.total(self.weight)

    @cached_property
    def centre(self) -> Floats:
        return self.average(self.position).clip(self.first, self.last)

    def average(self, values: Floats) -> Floats:
        return self.windows.total(self.weight * values) / self.total_weight


def confidence_intervals(pool: Pool, options: Options, resolution: float) -> list[Intervals]:
    """Intervals that all hold at all times, except with chance ``options.delta``."""
    plain, slack = pool.plain, rounding_slack(pool, resolution)
    if options.noise == 0:
        # If repeats disagree the interval is empty, which refutes "no noise".
        radius = slack - np.sqrt(plain.squares / plain.weight)
        return [Intervals.pointwise(pool.position, plain.mean - radius, plain.mean + radius)]
    if options.noise == "binary":
        return [_binary(pool, options)]
    if options.noise == "constant":
        return _constant(pool, options.delta, slack)
    if (scale := options.stated_sd) is not None:
        return [_known(pool.position, plain.mean, plain.weight, scale, options.delta, slack)]
    if pool.reported is None:
        return [_from_replicates(pool, options.delta, slack)]
    delta = options.delta / 2 if plain.weight.any() else options.delta
    has_sem, mean, variance = reported_means(pool.reported)
    results = pool.reported.by_count.weight[has_sem]
    # A SEM that is small by luck would make the band far too narrow. So each is raised to
    # the level of its neighbours, unless it is so much smaller that luck cannot explain it.
    usual = median_filter(variance * results, size=_NEIGHBOURS, mode="mirror") / results
    variance = np.where(_BEYOND_LUCK * variance < usual, variance, np.maximum(variance, usual))
    scale = np.sqrt(np.median(variance * results))
    return [
        _known(pool.position[has_sem], mean, scale**2 / variance, scale, delta, slack),
        _from_replicates(pool, delta, slack),
    ]


def known_intervals(knowledge: Knowledge, resolution: float) -> list[Intervals]:
    """The known points, give or take rounding."""
    value = knowledge.value
    if not len(value):
        return []
    slack = 1e-12 * np.abs(value).max() + resolution
    return [Intervals.pointwise(knowledge.position, value - slack, value + slack)]


def _known(
    position: Floats, mean: Floats, count: Floats, scale: float, delta: float, slack: float
) -> Intervals:
    windows = occupied_windows(position)
    size = windows.total(count)
    pooled = windows.total(count * mean) / size
    radius = scale * normal_radius(size, -np.log(delta * windows.share)) + slack
    return Intervals(position, count, windows, pooled - radius, pooled + radius)


def _constant(pool: Pool, delta: float, slack: float) -> list[Intervals]:
    """The intervals of a known scale, for the worst SD that the scatter leaves possible."""
    if not pool.scatter_known.all() or (evidence := evidence_on_sd(pool, slack)) is None:
        return []
    windows, count = occupied_windows(pool.position), pool.plain.weight
    size = windows.total(count)
    factor, exponent = normal_limit(size, -np.log(delta * windows.share))
    radius = np.sqrt(factor * evidence.greatest_error(exponent)) + slack
    finite = np.isfinite(radius)
    pooled = (windows.total(count * pool.plain.mean) / size)[finite]
    radius = radius[finite]
    kept = Windows(windows.start[finite], windows.stop[finite], windows.share[finite])
    return [Intervals(pool.position, count, kept, pooled - radius, pooled + radius)]


def _binary(pool: Pool, options: Options) -> Intervals:
    windows, count, floor = occupied_windows(pool.position), pool.plain.weight, options.binary_floor
    size = windows.total(count)
    share_of_yes = (windows.total(count * pool.plain.mean) / size - floor).clip(0, 1)
    budget = -np.log(options.delta * windows.share / 2)
    lower = floor + bernoulli_lower(size, share_of_yes, budget)
    upper = floor + 1 - bernoulli_lower(size, 1 - share_of_yes, budget)
    return Intervals(pool.position, count, windows, lower, upper)


def _from_replicates(pool: Pool, delta: float, slack: float) -> Intervals:
    """One interval at each point with replicates that differ.

    The noise may differ between points, so nothing is pooled. The windows still give
    the shares: a point takes those of the windows in which it is the only one.
    """
    plain, windows = pool.plain, occupied_windows(pool.position)
    alone = windows.stop - windows.start == 1
    share = sum_by(windows.start[alone], windows.share[alone], len(pool))
    varied = plain.squares > plain.weight * slack**2
    usable = np.flatnonzero(varied & pool.scatter_known & (share > 0))
    budget = -np.log(delta * share[usable])
    radius = student_radius(plain.weight[usable], plain.squares[usable], budget) + slack
    usable, radius = usable[np.isfinite(radius)], radius[np.isfinite(radius)]
    mean = plain.mean[usable]
    return Intervals.pointwise(pool.position[usable], mean - radius, mean + radius)
