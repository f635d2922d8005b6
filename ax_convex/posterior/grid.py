"""A trace's draws as piecewise linear curves, on knots so fine that this loses nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.fitting.data import Data
from ax_convex.fitting.least_squares import secant_gaps
from ax_convex.posterior.credible import stratified
from ax_convex.posterior.design import along_the_design, past_the_frame
from ax_convex.posterior.evaluation import flags_of_rows, in_bounds
from ax_convex.posterior.forecast import DISTANCES, Continuation, continued, outward, positions_past
from ax_convex.posterior.trace import Trace

_TOWARD_END = 2.0 ** -np.append(np.arange(6, 12, 0.5), np.arange(12, 31, 1.5))
_KNOTS = np.concatenate([np.linspace(0, 1, 257), _TOWARD_END, 1 - _TOWARD_END])
_MOST_SAG, _MOST_KNOTS = 0.05, 6000  # the sag between knots is a share of the posterior's SD
_CLOSEST_KNOTS = 1e-10
_MEDIAN_STEPS = 8


@dataclass(frozen=True, eq=False)
class Grid:
    """Curves that are straight between the knots, which run from 0 to 1.

    Attributes:
        values: One row for each draw.
        atoms: Gives the same rows at positions past the bounds.
    """

    knots: Floats
    values: Floats
    atoms: Callable[[Floats], Floats]
    rules: Continuation

    def at(self, position: Floats, rows: Any = slice(None)) -> Floats:
        values = interpolate_rows(position.clip(0, 1), self.knots, self.values[rows])
        for end, past, distance in outward(position):
            values[:, past] += interpolate_rows(distance, DISTANCES, self.rises[end][rows])
        return values.clip(*self.rules.knowledge.limits)

    @cached_property
    def rises(self) -> list[Floats]:
        """For each end, each draw's change from its value there, at the forecast's distances."""
        return [
            continued(self.knots, self.values, self.atoms(positions_past(end)), end, self.rules)
            for end in (0, 1)
        ]

    def centre(self) -> Line:
        centre, knowledge = geometric_median(self.knots, self.values), self.rules.knowledge
        if not knowledge.form.convex:  # a mean of valleys need not be one
            centre = knowledge.imposed(self.knots, centre[None])[0]
        return Line(self.knots, centre)


def free_grid(trace: Trace, data: Data) -> Grid:
    """All the draws. Their forecasts keep the stated shape, unless most of them have left it."""
    model, knowledge = trace.model, data.knowledge
    knots, atoms = _fine_knots(trace, data), trace.on_axis(data.domain)
    values = atoms(knots)
    if model.common_error:
        values += model.common_error * ndtri(stratified(len(values), np.random.default_rng(0)))
    if trace.keeps_shape.mean() <= 0.5:
        knowledge = replace(knowledge, form=Form("auto"))
    return Grid(knots, values, atoms, Continuation(knowledge, model.record.decade, shown=False))


def shaped_grid(trace: Trace, data: Data, knots: Floats) -> Grid:
    """The draws that obey all that was stated, checked on knots finer than the chains' grid."""
    model, values = trace.model, trace.on_axis(data.domain)(knots)
    knowledge = Knowledge.of(model.options, data.domain)
    flags = flags_of_rows(knots, (values - model.centre) / model.unit)
    obeys = model.record.obeys[flags] > 0
    # The move onto several known points can bend a draw slightly the wrong way. That is mended.
    kept = trace.keeps_knowledge & (trace.keeps_shape if len(knowledge.position) > 1 else obeys)
    if not kept.any():  # as when known points leave the shape no room
        kept, obeys = ~kept, kept
    if (bent := kept & ~obeys).any():
        mended = np.array([knowledge.form.minorant(knots, row)(knots) for row in values[bent]])
        values[bent] = knowledge.imposed(knots, mended)
    # What is left to mend here is rounding, and a dip past a limit between two nodes.
    values = values[kept].clip(*knowledge.limits)
    values[:, np.searchsorted(knots, knowledge.position)] = knowledge.value
    if trend := knowledge.trend:
        values = trend * np.maximum.accumulate(trend * values, axis=1)
    rules = Continuation(knowledge, model.record.decade)
    return Grid(knots, values, partial(trace.at_steady_chance, data.domain, kept), rules)


def flags_on(trace: Trace, data: Data) -> Indices:
    """The shape flags of each draw on the data's axis, which need not be the model's."""
    model = trace.model
    if data.domain.log == model.data.domain.log:
        return np.asarray(trace.records["flags"])
    knots = _moved(in_bounds(model.record, model.record.position), trace, data)
    return flags_of_rows(knots, (trace.on_axis(data.domain)(knots) - model.centre) / model.unit)


def _fine_knots(trace: Trace, data: Data) -> Floats:
    """Knots between which linear interpolation errs by little, compared with the posterior's SD."""
    record, shares = trace.model.record, np.linspace(0, 1, 65)
    parts = [_KNOTS, along_the_design(record, shares), trace.model.position]
    if record.axis.width < 1:
        parts += [in_bounds(record, _KNOTS), past_the_frame(record, shares)]
    knots = _moved(np.concatenate(parts), trace, data)
    values = trace.on_axis(data.domain, np.s_[:: 1 + len(trace) // 40])(knots)
    doubt = _MOST_SAG * values.std(axis=0)[1:-1] + 1e-12 * np.ptp(values) + 1e-300
    # The sag within a piece is a quarter of that across two, and falls as its length squared.
    pieces = np.sqrt(np.abs(secant_gaps(knots, values.mean(axis=0))) / 4 / doubt)
    pieces = np.maximum(np.append(pieces, 0), np.append(0, pieces)).clip(1, 256)
    ranks = np.append(0, np.cumsum(np.ceil(pieces * min(1, _MOST_KNOTS / pieces.sum()))))
    return _spaced(np.interp(np.arange(ranks[-1] + 1), ranks, knots), data.knowledge)


def _moved(position: Floats, trace: Trace, data: Data) -> Floats:
    """Positions on the model's axis, as knots on the data's."""
    if data.domain.log != trace.model.data.domain.log:
        position = data.domain.to_unit(trace.model.data.domain.from_unit(position))
    return _spaced(position, data.knowledge)


def _spaced(knots: Floats, knowledge: Knowledge) -> Floats:
    """Sort the knots, drop near-duplicates, and add the ends and the known points."""
    knots = np.unique(knots)
    knots = knots[np.append(np.diff(knots) > _CLOSEST_KNOTS, True)]
    kept = np.append(knowledge.position, [0.0, 1.0])
    clear = np.abs(knots - kept[:, None]).min(axis=0) > _CLOSEST_KNOTS
    return np.union1d(knots[clear], kept)


def geometric_median(knots: Floats, draws: Floats) -> Floats:
    """The curve with the least expected distance to the draws, by Weiszfeld's iteration.

    It is a weighted mean of them, so it is convex if they are. Unlike the plain mean, it is not
    pulled by a few draws that lie far off.
    """
    start = draws.mean(axis=0)
    gaps = (draws - start) / (np.abs(draws - start).max() or 1.0)
    lengths = np.gradient(knots) + 1 / len(knots)  # knots are dense where the curve may be steep
    squares, weights = gaps**2 @ lengths, np.zeros(len(draws))
    for _ in range(_MEDIAN_STEPS):
        centre = weights @ gaps
        distances = squares - gaps @ (2 * lengths * centre) + lengths @ centre**2
        weights = 1 / np.sqrt(np.maximum(distances, 1e-12))
        weights /= weights.sum()
    return np.asarray(start + weights @ (draws - start))
