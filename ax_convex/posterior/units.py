"""The standard units of y, which no single wild value may set."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.posterior.points import Points, Table
from ax_convex.posterior.records import NOT_FINITE


class Frame(NamedTuple):
    """The units of y and the design, which all the groups of a joint fit share.

    Attributes:
        centre, unit: Of the values, and their rough range.
        anchor: The position at which that centre is met.
        design: The positions of all the points.
    """

    centre: float
    unit: float
    anchor: float
    design: Floats

    @classmethod
    def of(cls, tables: Sequence[Table]) -> Frame:
        every, options = Points.joined([table.points for table in tables]), tables[0].options
        centre, unit, anchor = _units(every, options)
        if len(tables) > 1:  # groups may lie at levels that are far apart
            varied = [table.points for table in tables if table.varies]
            ranges = [_units(points, options)[1] for points in varied]
            unit = max(np.quantile(ranges, 0.75), unit / 4) if ranges else unit
        return cls(centre, float(unit), anchor, every.position)


def running_median(position: Floats, values: Floats) -> Floats:
    """The median of each value and its two neighbours. An end keeps its own value."""
    order, smooth = np.argsort(position, kind="stable"), values.copy()
    ranked = values[order]
    smooth[order[1:-1]] = np.median([ranked[:-2], ranked[1:-1], ranked[2:]], axis=0)
    return smooth


def _units(points: Points, options: Options) -> tuple[float, float, float]:
    """The centre of the values, their rough range, and the position at which that centre is met.

    The range is that of the values that are not out of scale, once any lone spike is cut down.
    """
    points = points.rows(points.role != NOT_FINITE)
    points = points.rows(np.argsort(points.position, kind="stable"))
    ordinary = 1 - np.abs(points.out_of_scale)
    usual = points.rows(ordinary > 0.5)
    middle = np.argsort(usual.mean, kind="stable")[len(usual.mean) // 2]
    centre = usual.mean[middle]

    smooth = running_median(usual.position, usual.mean)
    step = np.median(np.abs(np.diff(usual.mean))) if len(smooth) > 1 else 0.0
    reach = np.ptp(smooth) + step or np.inf
    cut = usual.mean.clip(smooth.min() - reach, smooth.max() + reach)
    spread = np.ptp(cut)
    # Each value that may be out of scale widens the range by a power: its chance of being ordinary.
    doubtful = ordinary < 1
    if doubtful.any() and (sure := np.ptp(usual.mean[usual.out_of_scale == 0].clip(*span_of(cut)))):
        spikeless = running_median(points.position, points.mean)[doubtful]
        factors = 1 + np.abs(spikeless - centre) / sure
        spread = sure * np.max(factors ** ordinary[doubtful])

    variance = (options.stated_sd or 0) ** 2 + (usual.squares + usual.sem_squares) / np.maximum(
        usual.freedom + usual.sems, 1
    )
    error = np.sqrt(np.median(variance / usual.count + usual.rounding))
    if options.discrete_noise:
        error = 0.3 if options.noise == "binary" else 1 / np.sqrt(usual.count.mean())
    unit = min(max(spread, 3 * error) or abs(centre) or 1.0, np.ptp(options.limits))
    return float(centre), float(unit), float(usual.position[middle])


def span_of(values: Floats) -> tuple[float, float]:
    return values.min(), values.max()
