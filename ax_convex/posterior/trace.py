"""What the chains record: the parameters, the kind of each result, and how well they mixed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.piecewise import interpolate_rows
from ax_convex.posterior import convergence, priors
from ax_convex.posterior.evaluation import CURVE, ORDINARY, RARE_CHANCE, curves_at, in_bounds
from ax_convex.posterior.model import Model
from ax_convex.posterior.records import Record

_ROUNDING = 1e-8  # in standard units
_JUDGED_NODES = 24


@dataclass(frozen=True, eq=False)
class Trace:
    """The output of all the chains, one after another.

    Attributes:
        records: Of the parameters.
        shared: For a group, those of the shared curve in each draw.
        tallies: By row, the means of the ``records.TALLIES``.
    """

    model: Model
    records: Record
    shared: Record
    tallies: Floats
    chains: int

    def __len__(self) -> int:
        return len(self.records)

    def standard(self, position: Floats, rows: Any = slice(None), what: int = CURVE) -> Floats:
        """In standard units, with a row for each draw. ``evaluation.py`` lists what there is."""
        values = curves_at(self.model.record, self.records[rows], self.shared[rows], position, what)
        known = self.model.position[self.model.record.measured :]
        if what == CURVE and len(known) == 1:
            values -= self._misses[rows]
        elif what == CURVE and len(known):
            values -= interpolate_rows(
                position.clip(known[0], known[-1]), known, self._misses[rows]
            )
        return values

    @cached_property
    def _misses(self) -> Floats:
        """By draw and known point. Each draw that takes them as true is moved onto them."""
        record = self.model.record
        values = curves_at(
            record, self.records, self.shared, self.model.position[record.measured :]
        )
        misses = values - record.observed[record.results : record.rows]
        return np.asarray(misses * ~self.records["misses_known"][:, None])

    @cached_property
    def of_blocks(self) -> Floats:
        """What its block adds to each row, in standard units."""
        record = self.model.record
        level, scale = self.tallies[: record.results, 2:].T
        if record.blocks < 2:
            return level
        curve = self.standard(self.model.position, np.s_[:: 1 + len(self) // 50], ORDINARY)
        return np.asarray(level + scale * np.median(curve, axis=0)[record.point[: record.results]])

    def curves(self, position: Floats, rows: Any = slice(None)) -> Floats:
        """The draws of the curve's convex form."""
        values = self.standard(position, rows)
        values *= self.model.unit
        values += self.model.centre
        return values

    def position_of(self, view: Domain, position: Floats) -> Floats:
        """Positions on the axis of ``view``, moved onto the one on which the model was fitted."""
        domain = self.model.data.domain
        if view.log == domain.log:
            return position
        return domain.to_unit(np.maximum(view.past_the_bounds(position), 1e-9 * domain.lower))

    def on_axis(self, view: Domain, rows: Any = slice(None)) -> Callable[[Floats], Floats]:
        """``curves``, for positions on the axis of ``view``."""
        return partial(self._curves_on, view, rows)

    def _curves_on(self, view: Domain, rows: Any, position: Floats) -> Floats:
        return self.curves(self.position_of(view, position), rows)

    def at_steady_chance(self, view: Domain, rows: Any, position: Floats) -> Floats:
        """Likewise, with the chance of a rare result held past each bound at its value there.

        That chance levels off, so a convex forecast would carry on its steepest rise for ever.
        """
        position = self.position_of(view, position)
        values, draws = self.curves(position, rows), (self.records[rows], self.shared[rows])
        if draws[0]["has_rare"].any():
            at = partial(curves_at, self.model.record, *draws)
            added = at(position) - at(position, ORDINARY).clip(*self.model.record.clipped_at)
            chance, held = (
                at(each, RARE_CHANCE) + 1e-300 for each in (position, position.clip(0, 1))
            )
            values += self.model.unit * added * (held / chance - 1)
        return values

    def rare_chance(self, position: Floats, rows: Any = slice(None)) -> Floats:
        return self.standard(position, rows, RARE_CHANCE)

    @property
    def chance_that_blocks_differ(self) -> float:
        return float(np.mean(ndtr(self.records["blocks"][:, 0]) < priors.BLOCKS_DIFFER))

    @property
    def keeps_shape(self) -> Mask:
        """Whether each draw has the stated shape and ``monotone``."""
        return np.asarray(self.model.record.obeys[self.records["flags"]] > 0)

    @property
    def keeps_knowledge(self) -> Mask:
        """Whether it keeps within ``y_range``, and passes through the known points."""
        return np.asarray(~(self.records["misses_known"] | self.records["beyond_limits"]))

    @cached_property
    def r_hat(self) -> float:
        """The greatest R-hat of the curve anywhere."""
        return float(convergence.r_hat(self._judged).max()) if self._judged.size else 1.0

    @cached_property
    def effective_size(self) -> float:
        """The least effective sample size of the curve anywhere."""
        judged = self._judged
        return float(convergence.effective_size(judged).min() if judged.size else len(self))

    @cached_property
    def _judged(self) -> Floats:
        """By chain, draw and position: the curve, wherever it varies by more than rounding."""
        record = self.model.record
        position = in_bounds(record, record.position[record.check_order[: record.checked]])
        if record.fixed_terms > 1:  # a group is judged at its results, and not across shared bounds
            position = self.model.position
        some = np.linspace(0, len(position) - 1, min(len(position), _JUDGED_NODES)).astype(int)
        values = self.standard(position[some])
        values = values[:, np.ptp(values, axis=0) > _ROUNDING]
        return values.reshape(self.chains, len(self) // self.chains, -1) if values.size else values
