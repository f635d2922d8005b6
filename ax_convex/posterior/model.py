"""From a table to the record that the chains read: the units, the axis, the grid and the prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.posterior import priors, records
from ax_convex.posterior.atoms import GROWING, NEAREST_POLE
from ax_convex.posterior.evaluation import design_positions
from ax_convex.posterior.points import Points, Table
from ax_convex.posterior.records import KNOWN, MEASURED, NOT_FINITE, Record, new_record
from ax_convex.posterior.shapes import has_family, shape_prior

_NEAR_AN_END = np.array([1e-7, 1e-5, 3e-4, 2e-3, 8e-3])
_GRID = np.concatenate([np.linspace(0, 1, 33), _NEAR_AN_END, 1 - _NEAR_AN_END])
_CLOSEST_NODES = 1e-11
_DECADE = np.log([5, 10])  # the design is taken to fill one by degrees, between these factors


class Frame(NamedTuple):
    """The units and the design, which groups have in common.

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


@dataclass(frozen=True, eq=False)
class Model:
    """A value of the curve's convex form is ``centre + unit * value`` for a standard value.

    Under a logit link, the standard value is the chance itself.

    Attributes:
        points: In the units of the convex form.
        options: With the kind of noise that is in force.
    """

    record: Record
    points: Points
    options: Options
    centre: float
    unit: float

    @classmethod
    def of(cls, table: Table, frame: Frame) -> Model:
        points, options, centre, unit = table.points, table.options, frame.centre, frame.unit
        record = record_without_data(options.form, frame, table.domain.span, points.position)
        standard = points.standardised(centre, unit)
        standard.mean[points.role == NOT_FINITE] = 0
        size = record.points
        for name in ("role", "count", "squares", "freedom", "rounding", "sems", "sem_squares"):
            record[name][:size] = getattr(standard, name)
        record.observed[:size] = standard.mean
        record.bad_side = table.bad_side
        record.failure[:size] = np.maximum(table.bad_side * points.out_of_scale, 0)
        ordinary = standard.mean[(points.role != NOT_FINITE) & (abs(points.out_of_scale) < 0.5)]
        if len(ordinary):
            record.worst = ordinary.max() if table.bad_side > 0 else ordinary.min()
        record.stated_variance = ((options.stated_sd or 0) / unit) ** 2
        record.constant_noise = options.noise == "constant" or bool(options.stated_sd)
        record.limits_may_fail = not options.tallied
        record.suspicion[:size] = np.cumsum(_suspicion(standard, options.tallied))
        if options.tallied:
            centre, unit = _set_tallies(record, points, options, centre, unit)
        record.floor, record.ceiling = ((limit - centre) / unit for limit in options.limits)
        model = cls(record, points, options, centre, unit)
        model.set_pilot(None)
        return model

    def set_pilot(self, fitted: Floats | None) -> None:
        """Take the noise's heights, and the proposals for answers and counts, from a first fit.

        Args:
            fitted: Draws at the points, in standard units; None to use the data themselves.
        """
        record, size = self.record, self.record.points
        if self.options.tallied:
            _set_working_gaussian(record, fitted)
            return
        pilot = _running_median(self.points.position, record.observed[:size])
        pilot = pilot if fitted is None else np.median(fitted, axis=0)
        ordinary = pilot[(self.points.role != NOT_FINITE) & (abs(self.points.out_of_scale) < 0.5)]
        record.bottom, record.top = _span(ordinary) if len(ordinary) > 1 else (-0.5, 0.5)
        record.height[:size] = self.heights(pilot)
        record.height_halvings = _halvings(ordinary)

    @property
    def lone_spikes(self) -> Mask:
        """Single results that are many ranges from both neighbours. The chains start without them."""
        points = self.points
        gaps = np.abs(points.mean - _running_median(points.position, points.mean))
        may_be_outliers = np.diff(self.record.suspicion[: len(gaps)], prepend=0) > 0
        return np.asarray(may_be_outliers & (points.role == MEASURED) & (gaps > 5 * self.unit))

    def heights(self, values: Floats) -> Floats:
        """Standard values of the curve, from 0 at the pilot's bottom to 1 at its top."""
        bottom, top = self.record.bottom, self.record.top
        return np.clip((values - bottom) / max(top - bottom, 1e-9), 0, 1)


def fills_a_decade(position: Floats, span: float) -> float:
    """From 0 to 1, as x is positive and its upper bound is 5 to 10 times its lower quartile.

    The lower bound would not do, since an even scatter from 0 has one near 0 by chance.

    Args:
        span: See ``Domain.span``.
    """
    span = min(span, 1 / NEAREST_POLE)  # the ratio of two finite bounds can overflow
    filled = span / (1 + (span - 1) * np.quantile(np.union1d(position, [0.0, 1.0]), 0.25))
    return float(np.interp(log(filled), _DECADE, [0, 1]))


def record_without_data(form: Form, frame: Frame, span: float, position: Floats) -> Record:
    """With the prior, the axis and the nodes, for points at these positions."""
    record = new_record(records.MODEL)
    record.fixed_terms, record.floor, record.ceiling = 1, -np.inf, np.inf
    decade = max(fills_a_decade(frame.design, span), _grows_by_factors(frame.design, span))
    _set_prior(record, form, decade, _counts_up(frame.design, span))
    _set_axis(record, frame, span)
    _set_nodes(record, position)
    return record


def _set_prior(record: Record, form: Form, decade: float, counted: float) -> None:
    prior = priors.FITTED[form.family]
    for name in prior._fields[1:]:
        record.prior[name] = getattr(prior, name)
    kinds = np.append(prior.kinds, max(decade, counted) * priors.POWER_OF_X_ODDS)
    chances = np.column_stack([kinds, kinds]) / (2 * kinds.sum())
    for flipped, growing in GROWING.items():
        chances[growing, int(flipped)] *= priors.GROWTH_OVER_DECADES**decade
    record.prior.cumulative_kinds[:] = np.cumsum(chances) / chances.sum()
    record.prior.first_atom = priors.FIRST_ATOM_ODDS
    record.prior.more_atoms = priors.MORE_ATOM_ODDS[form.family] * chances.sum()
    record.log_factors[:], record.obeys[:] = shape_prior(form)
    record.turn_factor = priors.TURN_OVER_DECADES**decade if form.convex else 1.0
    turns = ~has_family(np.arange(len(record.obeys)), "sigmoid")
    record.log_factors[turns] += log(record.turn_factor)


def _grows_by_factors(position: Floats, span: float) -> float:
    """From 0 to 1, as the design's gaps are far more even in log x than in x."""
    x = 1 + (min(span, 1 / NEAREST_POLE) - 1) * np.union1d(position, [0.0, 1.0])
    if span < 2 or len(x) < 4:
        return 0.0
    in_x, in_log_x = (gaps.std() / gaps.mean() for gaps in (np.diff(x), np.diff(np.log(x))))
    return float(np.interp(in_log_x / (in_x + 1e-3), [0.3, 0.6], [1, 0]))


def _counts_up(position: Floats, span: float) -> float:
    """From 0 to 1, as x is positive and goes through a decade in equal steps, as epochs do."""
    gaps = np.diff(np.union1d(position, [0.0, 1.0]))
    unevenness = np.median(np.abs(gaps / np.median(gaps) - 1))
    return float(np.interp(unevenness, [0.05, 0.2], [1, 0]) * np.interp(log(span), _DECADE, [0, 1]))


def _set_axis(record: Record, frame: Frame, span: float) -> None:
    middle = float(np.median(np.union1d(frame.design, [0.0, 1.0])))
    near = min(middle, 1 - middle)
    record.axis.pole_is_upper = middle > 0.5
    record.axis.pole = max(near**2 / max(1 - 2 * near, 1e-6), NEAREST_POLE)
    record.axis.length = np.log1p(1 / record.axis.pole)
    record.axis.anchor = frame.anchor
    record.axis.design_anchor = design_positions(record, record.axis.anchor)
    record.axis.zero = 1 / (min(span, 1 / NEAREST_POLE) - 1) if span > 1 else 1.0


def _set_nodes(record: Record, position: Floats) -> None:
    """The points, followed by the grid on which shapes are checked."""
    nodes = np.concatenate([position, _GRID, along_the_design(record, np.arange(1, 16, 1) / 16)])
    order = np.argsort(nodes, kind="stable")
    order = order[np.append(True, np.diff(nodes[order]) > _CLOSEST_NODES)]
    record.points, record.nodes, record.checked = len(position), len(nodes), len(order)
    record.position[: len(nodes)], record.check_order[: len(order)] = nodes, order
    record.design_position[: len(nodes)] = design_positions(record, nodes)


def along_the_design(record: Record, shares: Floats) -> Floats:
    """The positions that lie these shares of the way along the design's axis, from its pole."""
    distance = record.axis.pole * np.expm1(shares * record.axis.length)
    return np.clip(1 - distance if record.axis.pole_is_upper else distance, 0, 1)


def _running_median(position: Floats, values: Floats) -> Floats:
    """Of each value and its two neighbours. An end keeps its own."""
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

    smooth = _running_median(usual.position, usual.mean)
    step = np.median(np.abs(np.diff(usual.mean))) if len(smooth) > 1 else 0.0
    reach = np.ptp(smooth) + step or np.inf
    cut = usual.mean.clip(smooth.min() - reach, smooth.max() + reach)
    spread = np.ptp(cut)
    # Each value that may be out of scale widens the range by a power: its chance of being ordinary.
    doubtful = ordinary < 1
    if doubtful.any() and (sure := np.ptp(usual.mean[usual.out_of_scale == 0].clip(*_span(cut)))):
        spikeless = _running_median(points.position, points.mean)[doubtful]
        factors = 1 + np.abs(spikeless - centre) / sure
        spread = sure * np.max(factors ** ordinary[doubtful])

    variance = (options.stated_sd or 0) ** 2 + (usual.squares + usual.sem_squares) / np.maximum(
        usual.freedom + usual.sems, 1
    )
    error = np.sqrt(np.median(variance / usual.count + usual.rounding))
    if options.tallied:
        error = 0.3 if options.noise == "binary" else 1 / np.sqrt(usual.count.mean())
    unit = min(max(spread, 3 * error) or abs(centre) or 1.0, np.ptp(options.limits))
    return float(centre), float(unit), float(usual.position[middle])


def _span(values: Floats) -> tuple[float, float]:
    return values.min(), values.max()


def _halvings(values: Floats) -> float:
    """How often their range must be halved to be that of their middle half; 1 for a line."""
    if len(values) < 2 or np.ptp(values) == 0:
        return 1.0
    middle = np.ptp(np.quantile(values, [0.25, 0.75])) / np.ptp(values)
    return float(np.clip(-np.log2(middle + 1e-3), 1, None))


def _suspicion(points: Points, tallied: bool) -> Floats:
    """How often to propose each point as an outlier: more, if it is far from its neighbours."""
    single = (points.role == MEASURED) & (points.freedom == 0) & (not tallied)
    jump = np.minimum(np.abs(points.mean - _running_median(points.position, points.mean)), 1)
    at_an_end = len(jump) and np.isin(points.position, _span(points.position))
    weight = (single | (points.role == KNOWN)) * (0.02 + jump + 0.2 * at_an_end)
    return weight / (weight.sum() or 1)


def _set_tallies(
    record: Record, points: Points, options: Options, centre: float, unit: float
) -> tuple[float, float]:
    """Set the likelihood of answers or counts. Returns the centre and the unit of the model.

    A chance is a sum of atoms on the logit scale, unless it must be convex or meet known points.
    """
    measured, binary = points.role == MEASURED, options.noise == "binary"
    record.likelihood = records.BINOMIAL if binary else records.COUNTS
    rates = np.maximum(options.sign * points.mean, 0)
    record.observed[: record.points][measured] = rates[measured]
    record.squares[: record.points] = points.squares
    record.logit = binary and not options.form.convex and not options.known_points
    if record.logit:
        record.centre, record.unit = 0.0, options.sign * priors.LOGIT_RANGE
        return 0.0, 1.0
    record.centre, record.unit = options.sign * centre, options.sign * unit
    return centre, unit


def _set_working_gaussian(record: Record, fitted: Floats | None) -> None:
    """One step of Fisher scoring, from the pilot's chances or rates."""
    size = record.points
    count, observed = record.count[:size], record.observed[:size]
    measured = record.role[:size] == MEASURED
    if not measured.any():
        return
    margin = 1 / (2 + np.maximum(count, np.sqrt(count.sum())))
    binary = record.likelihood == records.BINOMIAL
    if fitted is None:
        rate = np.full(size, np.average(observed[measured], weights=count[measured]))
        rate = (rate + observed * count / 4) / (1 + count / 4)
    else:
        values = record.centre + record.unit * fitted
        rate = np.mean(1 / (1 + np.exp(-values.clip(-30, 30))) if record.logit else values, axis=0)
    if record.logit:
        rate = rate.clip(margin / 4, 1 - margin / 4)
        information = rate * (1 - rate)
        working = logit(rate) + (observed - rate) / information
    elif binary:
        rate = rate.clip(margin, 1 - margin)
        working, information = observed, 1 / (rate * (1 - rate))
    else:
        rate = np.maximum(rate, margin)
        squares = record.squares[:size] + count * (observed - rate) ** 2
        freedom = (record.freedom[:size] + 1)[measured]
        beyond_poisson = np.sum((squares / rate)[measured] - freedom) / (freedom @ rate[measured])
        working, information = observed, 1 / (rate + max(beyond_poisson, 0) * rate**2)
    record.working_mean[:size] = (working - record.centre) / record.unit
    record.working_precision[:size] = count * information * record.unit**2
