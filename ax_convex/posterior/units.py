"""The standard units of x and y, which no single wild value and no empty stretch may set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.fitting.data import Data
from ax_convex.posterior.results import known_points
from ax_convex.posterior.rows import Rows

_LEAST_FOR_A_FRAME = 3  # distinct x
_NARROWEST_FRAME = 1e-9


class Frame(NamedTuple):
    """The units and the design, which all the groups of a joint fit share.

    Attributes:
        centre, unit: Of the values, and their rough range.
        anchor: The position in the frame at which that centre is met.
        design: The positions in the frame of all the points.
        results: How many there are.
        start, width: The part of the bounds that the chains take as [0, 1].
        span: See ``Domain.span``. It is that of this part.
    """

    centre: float
    unit: float
    anchor: float
    design: Floats
    results: int
    start: float = 0.0
    width: float = 1.0
    span: float = 1.0

    @classmethod
    def of(cls, groups: Sequence[Data], rows: Sequence[Rows]) -> Frame:
        each = list(map(_points, groups, rows))
        options, domain = groups[0].unclipped.in_force, groups[0].domain
        every = np.hstack(each)
        centre, unit, anchor = _units(every, options)
        if len(groups) > 1:  # groups may lie at levels that are far apart
            ranges = [_units(own, options)[1] for own in each if len(np.unique(own[1])) > 1]
            unit = max(np.quantile(ranges, 0.75), unit / 4) if ranges else unit
        start, end = _filled_part(every[0])
        lower, upper = domain.from_unit(np.array([start, end])).tolist()
        span = replace(domain, lower=lower, upper=upper).span if lower < upper else 1.0
        anchor, design = (anchor - start) / (end - start), (every[0] - start) / (end - start)
        results = sum(len(own.row) for own in rows)
        return cls(centre, float(unit), anchor, design, results, start, end - start, span)


def _filled_part(position: Floats) -> tuple[float, float]:
    """The results' range, with a margin toward each bound.

    The margin reaches a bound that is within half that range, and shrinks to nothing as the
    bound's distance grows to the whole range.
    """
    first, last = span_of(position)
    if len(np.unique(position)) < _LEAST_FOR_A_FRAME or last - first < _NARROWEST_FRAME:
        return 0.0, 1.0
    below, above = (max(last - first - gap, 0) for gap in (first, 1 - last))
    return float(max(first - below, 0)), float(min(last + above, 1))


def _points(data: Data, rows: Rows) -> Floats:
    """Three rows: each point's position, its mean, and the variance of that if the data show it."""
    options, (known_at, known) = data.unclipped.in_force, known_points(data)
    results, repeats = rows.results, np.bincount(rows.point)
    mean, size = rows.at_points(results.value), np.bincount(rows.point, results.size)
    scatter = rows.at_points((results.value - mean[rows.point]) ** 2) / np.maximum(repeats - 1, 1)
    stated = (rows.at_points(results.own_variance) + (options.stated_sd or 0) ** 2) / size
    variance = np.maximum(scatter, stated) + rows.at_points(results.rounding) / repeats
    if options.discrete_noise:
        variance = np.full(len(size), 0.1) if options.noise == "binary" else 1 / size
    return np.hstack([[rows.position, mean, variance], [known_at, known, 0 * known]])


def running_median(position: Floats, values: Floats) -> Floats:
    """The median of each value and its two neighbours. An end keeps its own value."""
    order, smooth = np.argsort(position, kind="stable"), values.copy()
    ranked = values[order]
    smooth[order[1:-1]] = np.median([ranked[:-2], ranked[1:-1], ranked[2:]], axis=0)
    return smooth


def _units(points: Floats, options: Options) -> tuple[float, float, float]:
    """The centre of the values, their rough range, and the position at which that centre is met."""
    position, mean, variance = points[:, np.argsort(points[0], kind="stable")]
    middle = np.argsort(mean, kind="stable")[len(mean) // 2]
    smooth = running_median(position, mean)
    step = np.median(np.abs(np.diff(mean))) if len(mean) > 1 else 0.0
    reach = np.ptp(smooth) + step or np.inf
    spread = np.ptp(mean.clip(smooth.min() - reach, smooth.max() + reach))
    unit = max(spread, 3 * np.sqrt(np.median(variance))) or abs(mean[middle]) or 1.0
    return float(mean[middle]), float(min(unit, np.ptp(options.limits))), float(position[middle])


def span_of(values: Floats) -> tuple[float, float]:
    return values.min(), values.max()
