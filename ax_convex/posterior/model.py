"""From the data to the record that the chains read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.fitting.data import Data
from ax_convex.posterior import priors
from ax_convex.posterior.design import record_without_data
from ax_convex.posterior.discrete import set_discrete_likelihood, set_working_gaussian
from ax_convex.posterior.likelihoods import LEAST_SD
from ax_convex.posterior.records import Record
from ax_convex.posterior.results import block_ids, known_points, rows_of, step_of
from ax_convex.posterior.rows import Rows
from ax_convex.posterior.units import Frame, running_median, span_of

_COARSE_STEP, _COARSE_BITS = 2.0**-22, 12  # for standard values, and for variances
_PILOT_KNOTS = 2048  # at which a pilot fit is evaluated, for the offsets within bins


@dataclass(frozen=True, eq=False)
class Model:
    """The record that the chains read, with the units that turn their draws back into values.

    A value of the curve's convex form is ``centre + unit * value`` for a standard value. Under a
    logit link, the standard value is the probability itself.

    Attributes:
        position: Of each point, within the bounds.
        values: Of each result, in standard units.
    """

    record: Record
    data: Data
    rows: Rows
    frame: Frame
    position: Floats
    values: Floats
    centre: float
    unit: float

    @property
    def options(self) -> Options:
        return self.data.unclipped.in_force

    @classmethod
    def of(cls, data: Data, rows: Rows, frame: Frame, coarse: bool = False) -> Model:
        """If ``coarse``, the last digits of the results are dropped."""
        options, centre, unit = data.unclipped.in_force, frame.centre, frame.unit
        known_at, known = known_points(data)
        position = np.append(rows.position, known_at)
        record = record_without_data(options, frame, position)
        values, known = ((each - centre) / unit for each in (rows.results.value, known))
        coarse = coarse and not options.discrete_noise
        if coarse:
            values, known = _on_coarse_steps(values), _on_coarse_steps(known)
        _set_rows(record, rows, values, known, unit)
        record.all_results = frame.results
        record.stated_variance = ((options.stated_sd or 0) / unit) ** 2
        record.constant_noise = options.noise == "constant" or bool(options.stated_sd)
        record.tied_variance = (
            LEAST_SD**2 + record.stated_variance + (step_of(data) / unit) ** 2 / 12
        )
        record.typical, record.allows_rare = options.summary == "typical", options.noise != 0
        record.known_variance = priors.FIRST_KNOWN_SD**2
        record.limits_may_fail = not options.discrete_noise
        if options.discrete_noise:
            centre, unit = set_discrete_likelihood(record, rows, options, centre, unit)
        record.floor, record.ceiling = ((limit - centre) / unit for limit in options.limits)
        if coarse:
            _drop_last_digits(record)
        for end, (side, limit) in enumerate([(-1, record.floor), (1, record.ceiling)]):
            record.clipped_at[end] = limit if side in rows.results.side else side * np.inf
        model = cls(record, data, rows, frame, position, values, centre, unit)
        model.set_pilot(None)
        model._set_slips()
        return model

    @property
    def _means(self) -> Floats:
        """At each point, in standard units."""
        record = self.record
        known = record.observed[record.results : record.rows]
        return np.append(self.rows.at_points(self.values), known)

    @property
    def roughness(self) -> Floats:
        """How far each row lies from the running median of the points' means."""
        record, rows = self.record, slice(self.record.rows)
        smooth = running_median(self.position, self._means)
        return np.asarray(np.abs(record.observed[rows] - smooth[record.point[rows]]))

    def _set_slips(self) -> None:
        """The odds that each row is left out, and how often that is proposed."""
        record, rows = self.record, slice(self.record.rows)
        known = np.arange(record.rows) >= record.results
        single = (record.count[rows] == 1) & (record.side[rows] == 0)
        may_be = known | (single & (not self.options.discrete_noise))
        # The density of a slip falls only as one over its size and the square of its log.
        size = np.abs(record.observed[rows])
        density = 1 / (2 * (1 + size) * (1 + np.log1p(size)) ** 2)
        of_a_slip = priors.SLIP_ODDS[0] / (priors.SLIP_ODDS[1] + record.all_results)
        odds = np.where(known, priors.WRONG_KNOWLEDGE_FACTOR, of_a_slip)
        record.log_slip_odds[rows] = np.where(may_be, np.log(odds * density), -np.inf)
        position = self.position[record.point[rows]]
        at_an_end = record.rows and np.isin(position, span_of(position))
        weight = may_be * (0.02 + np.minimum(self.roughness, 1) + 0.2 * at_an_end)
        record.suspicion[rows] = np.cumsum(weight) / (weight.sum() or 1)

    def set_pilot(
        self, ordinary: Callable[[Floats], Floats] | None, of_blocks: Floats | float = 0.0
    ) -> None:
        """Take from a first fit the noise's heights, the offsets within bins, and the proposals.

        Args:
            ordinary: Gives its draws of the ordinary result at any positions, in standard units.
                None uses the data themselves.
            of_blocks: What its block adds to each row.
        """
        record, rows = self.record, self.rows
        if self.options.discrete_noise:
            set_working_gaussian(record, ordinary(rows.position) if ordinary else None)
            return
        pilot = running_median(self.position, self._means)
        if ordinary:
            pilot = np.median(ordinary(self.position), axis=0).clip(*record.clipped_at)
        record.bottom, record.top = span_of(pilot) if len(pilot) > 1 else (-0.5, 0.5)
        record.height[: record.points] = self.heights(pilot)
        record.height_halvings = _halvings(self.position, pilot)
        high = record.height[rows.point] > 0.5
        standard_error = priors.PILOT_TOP_ERROR * (record.top - record.bottom)
        record.most_noise_rise = standard_error * np.sqrt(max(rows.results.size @ high, 1))
        if record.results:
            own, offsets = slice(record.results), self._offsets(ordinary, pilot)
            record.offset[own] = rows.mean(offsets)
            record.scatter[own] = rows.scatter(self.values - offsets)
            gaps = record.observed[own] - record.offset[own] - pilot[record.point[own]] - of_blocks
            record.pilot_square[own] = record.weight[own] * (gaps**2 + record.scatter[own])

    def _offsets(self, ordinary: Callable[[Floats], Floats] | None, pilot: Floats) -> Floats:
        """For each result, the pilot's value at its own x less that at its bin's."""
        rows = self.rows
        if not rows.is_binned:
            return np.zeros(len(self.values))
        knots, values = rows.position, pilot[: len(rows.position)]
        if ordinary:
            every = np.unique(rows.results.position)
            knots = np.union1d(knots, every[:: 1 + len(every) // _PILOT_KNOTS])
            values = np.median(ordinary(knots), axis=0)
        of_bins = np.interp(rows.position, knots, values)
        return np.asarray(np.interp(rows.results.position, knots, values) - of_bins[rows.point])

    def heights(self, values: Floats) -> Floats:
        """Standard values of the curve, from 0 at the pilot's bottom to 1 at its top."""
        bottom, top = self.record.bottom, self.record.top
        return np.clip((values - bottom) / max(top - bottom, 1e-9), 0, 1)

    @property
    def common_error(self) -> float:
        """The SD of the rounding error that the results share, in the units of the convex form.

        Rounding errors along a gentle slope are alike. The curve then absorbs them, and its
        residuals are smaller than rounding alone would give. A known point would show them.
        """
        record, own, step = self.record, slice(self.record.results), step_of(self.data)
        if not step or record.points > record.measured:
            return 0.0
        seen = np.average(record.pilot_square[own] / record.weight[own], weights=record.count[own])
        return float(np.sqrt(max(step**2 / 12 - seen * self.unit**2, 0)))


def models_of(groups: Sequence[Data], control: Data | None, coarse: bool) -> list[Model]:
    """A model for each curve, all in the same units. Any control comes last, and is a constant."""
    every = [*groups, control] if control else groups
    blocks = block_ids(every)
    rows = [rows_of(data, blocks) for data in every]
    frame = Frame.of(groups, rows[: len(groups)])._replace(results=sum(len(r.row) for r in rows))
    models = [Model.of(data, own, frame, coarse) for data, own in zip(every, rows, strict=True)]
    count = 1 + max(model.record.block.max() for model in models)
    for model in models:
        model.record.blocks = count
    if control:
        models[-1].record.prior.first_atom = 0
    return models


def _set_rows(record: Record, rows: Rows, values: Floats, known: Floats, unit: float) -> None:
    results, count = rows.results, rows.count
    record.measured, record.results = len(rows.position), len(count)
    record.rows = record.results + len(known)
    own, of_known = slice(record.results), slice(record.results, record.rows)
    record.point[rows.row], record.side[rows.row] = rows.point, results.side
    record.block[rows.row] = results.block
    record.count[own], record.weight[own] = count, np.bincount(rows.row, results.size) / count
    record.observed[own], record.raw_scatter[own] = rows.mean(values), rows.scatter(values)
    record.freedom[own] = rows.mean(results.freedom)
    record.own_variance[own] = rows.mean(results.own_variance) / unit / unit
    record.rounding[own] = rows.mean(results.rounding) / unit / unit
    record.has_sems = record.own_variance.any()
    record.point[of_known] = np.arange(record.measured, record.points)
    record.count[of_known], record.observed[of_known] = 1, known


def _on_coarse_steps(values: Floats) -> Floats:
    return np.asarray(np.round(values / _COARSE_STEP) * _COARSE_STEP)


def _drop_last_digits(record: Record) -> None:
    """Round all that comes from y, so that the chains read the same numbers after a save.

    Ax saves ten decimals. That is enough to send about one short run in fifty down another path,
    and so to change the next trial of a resumed study.
    """
    record.floor, record.ceiling = _on_coarse_steps(np.array([record.floor, record.ceiling]))
    record.rounding[: record.results] += _COARSE_STEP**2 / 12
    record.tied_variance += _COARSE_STEP**2 / 12
    for name in ("own_variance", "rounding", "stated_variance", "tied_variance"):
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
