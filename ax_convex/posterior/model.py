"""From a table to the record that the chains read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.posterior.design import record_without_data
from ax_convex.posterior.discrete import set_discrete_likelihood, set_working_gaussian
from ax_convex.posterior.points import Points, Table
from ax_convex.posterior.records import KNOWN, MEASURED, NOT_FINITE, Record
from ax_convex.posterior.units import Frame, running_median, span_of

_COARSE_STEP, _COARSE_BITS = 2.0**-22, 12  # for standard values, and for variances and chances


@dataclass(frozen=True, eq=False)
class Model:
    """The record that the chains read, with the units that turn their draws back into values.

    A value of the curve's convex form is ``centre + unit * value`` for a standard value. Under a
    logit link, the standard value is the probability itself.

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
    def of(cls, table: Table, frame: Frame, coarse: bool = False) -> Model:
        """Build the model of a table. If ``coarse``, the last digits of the results are dropped."""
        points, options, centre, unit = table.points, table.options, frame.centre, frame.unit
        record = record_without_data(options.form, frame, table.domain.span, points.position)
        standard = points.standardised(centre, unit)
        standard.mean[points.role == NOT_FINITE] = 0
        size = record.points
        for name in ("role", "count", "squares", "freedom", "rounding", "sems", "sem_squares"):
            record[name][:size] = getattr(standard, name)
        record.observed[:size] = standard.mean
        record.bad_side, record.robust = table.bad_side, True
        record.failure[:size] = np.maximum(table.bad_side * points.out_of_scale, 0)
        ordinary = standard.mean[(points.role != NOT_FINITE) & (abs(points.out_of_scale) < 0.5)]
        if len(ordinary):
            record.worst = ordinary.max() if table.bad_side > 0 else ordinary.min()
        record.stated_variance = ((options.stated_sd or 0) / unit) ** 2
        record.constant_noise = options.noise == "constant" or bool(options.stated_sd)
        record.limits_may_fail = not options.discrete_noise
        record.suspicion[:size] = np.cumsum(_suspicion(standard, options.discrete_noise))
        if options.discrete_noise:
            centre, unit = set_discrete_likelihood(record, points, options, centre, unit)
        record.floor, record.ceiling = ((limit - centre) / unit for limit in options.limits)
        if coarse and not options.discrete_noise:
            _drop_last_digits(record)
        model = cls(record, points, options, centre, unit)
        model.set_pilot(None)
        return model

    def set_pilot(self, fitted: Floats | None) -> None:
        """Take the noise's heights, and the proposals for answers and counts, from a first fit.

        Args:
            fitted: Draws at the points, in standard units; None to use the data themselves.
        """
        record, size = self.record, self.record.points
        if self.options.discrete_noise:
            set_working_gaussian(record, fitted)
            return
        pilot = running_median(self.points.position, record.observed[:size])
        pilot = pilot if fitted is None else np.median(fitted, axis=0)
        usable = (self.points.role != NOT_FINITE) & (abs(self.points.out_of_scale) < 0.5)
        ordinary = pilot[usable]
        record.bottom, record.top = span_of(ordinary) if len(ordinary) > 1 else (-0.5, 0.5)
        record.height[:size] = self.heights(pilot)
        record.height_halvings = _halvings(self.points.position[usable], ordinary)

    @property
    def lone_spikes(self) -> Mask:
        """Single results many ranges from both neighbours. The chains start without them."""
        points = self.points
        gaps = np.abs(points.mean - running_median(points.position, points.mean))
        may_be_outliers = np.diff(self.record.suspicion[: len(gaps)], prepend=0) > 0
        return np.asarray(may_be_outliers & (points.role == MEASURED) & (gaps > 5 * self.unit))

    def heights(self, values: Floats) -> Floats:
        """Standard values of the curve, from 0 at the pilot's bottom to 1 at its top."""
        bottom, top = self.record.bottom, self.record.top
        return np.clip((values - bottom) / max(top - bottom, 1e-9), 0, 1)


def _drop_last_digits(record: Record) -> None:
    """Round all that comes from y, so that the chains read the same numbers after a save.

    Ax saves ten decimals. That is enough to send about one short run in fifty down another path,
    and so to change the next trial of a resumed study.
    """
    for name in ("observed", "worst", "floor", "ceiling"):
        record[name] = np.round(record[name] / _COARSE_STEP) * _COARSE_STEP
    record.rounding[: record.points] += _COARSE_STEP**2 / 12
    for name in ("squares", "sem_squares", "rounding", "stated_variance", "failure", "suspicion"):
        fraction, exponent = np.frexp(record[name])
        record[name] = np.ldexp(np.round(fraction * 2**_COARSE_BITS), exponent - _COARSE_BITS)


def _halvings(position: Floats, values: Floats) -> float:
    """The base-2 log of the values' range over their interquartile range. It is 1 for a line.

    The quartiles are taken over the points or over x, whichever puts them further apart. Trials
    that crowd around an optimum have similar values, but that does not make the curve span decades.
    """
    if len(values) < 2 or np.ptp(values) == 0:
        return 1.0
    order = np.argsort(position, kind="stable")
    across_x = np.interp(np.linspace(*span_of(position), 41), position[order], values[order])
    middle = max(np.ptp(np.quantile(each, [0.25, 0.75])) for each in (values, across_x))
    return float(np.clip(-np.log2(middle / np.ptp(values) + 1e-3), 1, None))


def _suspicion(points: Points, discrete_noise: bool) -> Floats:
    """How often to propose each point as an outlier: more, if it is far from its neighbours."""
    single = (points.role == MEASURED) & (points.freedom == 0) & (not discrete_noise)
    jump = np.minimum(np.abs(points.mean - running_median(points.position, points.mean)), 1)
    at_an_end = len(jump) and np.isin(points.position, span_of(points.position))
    weight = (single | (points.role == KNOWN)) * (0.02 + jump + 0.2 * at_an_end)
    return weight / (weight.sum() or 1)
