"""The curve that groups share, with the Gaussian data from which ``shared_moves.py`` proposes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ax_convex.posterior import records
from ax_convex.posterior.design import record_without_data
from ax_convex.posterior.evaluation import design_positions
from ax_convex.posterior.model import Model
from ax_convex.posterior.randomness import Stream
from ax_convex.posterior.records import Record
from ax_convex.posterior.sampling import new_states
from ax_convex.posterior.shared_moves import advance_shared

_LEAST_PRECISION = 1e-12
_PAST_THE_BOUNDS = np.array([-0.02, 1.02])  # where the shared curve's range is also judged


class SharedCurve:
    """One for each chain. Points beyond what a record holds are merged into runs of neighbours."""

    def __init__(self, models: Sequence[Model], chains: int) -> None:
        used = [model.record.points * (model.record.measured > 0) for model in models]
        self.group = np.repeat(np.arange(len(models)), used)
        self.point = np.concatenate([np.arange(count) for count in used])
        size = min(len(self.point), records.MOST_MEASURED)
        self.starts = np.arange(size) * len(self.point) // size
        self.record = record = record_without_data(
            models[0].options, models[0].frame, np.zeros(size)
        )
        record.measured, record.precisions_given, record.limits_may_fail = size, True, True
        past = slice(record.nodes, record.nodes + len(_PAST_THE_BOUNDS))
        record.position[past], record.nodes = _PAST_THE_BOUNDS, past.stop
        record.design_position[past] = design_positions(record, _PAST_THE_BOUNDS)
        # Its points move with the groups, so its shape is judged on the grid alone.
        order = record.check_order[: record.checked]
        order[order < size] = size  # the grid's first node, which lies where the points start
        self.records, self.states = np.zeros(chains, records.MODEL), new_states(1, chains)
        self.records[:] = record

    @property
    def draws(self) -> Record:
        return self.states["draw"][0].copy()

    def update(self, models: Record, groups: Record, random: Stream, exact: bool) -> None:
        """One step, given the groups' models and states. Unless ``exact``, it is not judged."""
        self._set_data(groups)
        advance_shared(self.records, self.states[0], models, groups, exact, random)

    def _set_data(self, groups: Record) -> None:
        """They do not depend on the shared curve, so the reverse step would have the same."""
        at, size = np.s_[:, self.group, self.point], len(self.starts)
        height = groups["draw"]["weights"][:, self.group, 1]
        precision = groups["precision"][at] * height**2 + _LEAST_PRECISION
        gaps = groups["target"][at] - groups["curve"][at]
        position, target = groups["warped"][at], groups["columns"][..., 1, :][at] + gaps / height
        sums = np.array([precision, precision * position, precision * target])
        if size < len(self.point):
            order = np.argsort(position, axis=1)[None]
            sums = np.add.reduceat(np.take_along_axis(sums, order, axis=2), self.starts, axis=2)
        position, states = sums[1] / sums[0], self.states[0]
        states["precision"][:, :size], states["target"][:, :size] = sums[0], sums[2] / sums[0]
        self.records["position"][:, :size] = position
        self.records["design_position"][:, :size] = design_positions(self.record, position)
