"""The joint fit of several groups' tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.fitting.recording import with_inferred_noise
from ax_convex.posterior.fit import Fit
from ax_convex.posterior.hierarchy import GroupChains
from ax_convex.posterior.model import Model
from ax_convex.posterior.points import Table
from ax_convex.posterior.sampling import Effort, Sample, sample
from ax_convex.posterior.units import Frame

FULL = Effort(chains=4, draws=125, warm_up=90, doublings=1, thinning=3)
QUICK = Effort(chains=2, draws=100, warm_up=25, doublings=0)


@dataclass(frozen=True, eq=False)
class Joint:
    """One hierarchical fit of all the tables, in any order. At least one must have results."""

    given: Sequence[Table]
    _samples: dict[tuple[bool, bool], dict[int, Sample]] = field(default_factory=dict, init=False)

    @cached_property
    def tables(self) -> list[Table]:
        """The tables, with one kind of noise inferred for them all."""
        pools = [table.prepared.pool for table in self.given if table.pool]
        options = with_inferred_noise(pools, self.given[0].stated)
        return [replace(table, stated=options, settled=True) for table in self.given]

    @cached_property
    def x(self) -> Floats:
        """Where any group has a result."""
        return np.unique(np.concatenate([table.pool.x for table in self.given if table.pool]))

    @cached_property
    def evaluations(self) -> float:
        return float(sum(table.pool.count.sum() for table in self.given if table.pool))

    def sample(self, index: int, quick: bool, strict: bool) -> Sample:
        """One group's sample. Row i of every group's sample is from the same joint draw."""
        if (quick, strict) not in self._samples:
            self._samples[quick, strict] = self._run(quick, strict)
        return self._samples[quick, strict][index]

    def _run(self, quick: bool, strict: bool) -> dict[int, Sample]:
        effort = QUICK if quick else FULL
        order = sorted(range(len(self.tables)), key=lambda index: _contents(self.tables[index]))
        tables = [self.tables[index] for index in order]
        frame = Frame.of(tables)
        models = [Model.of(table, frame, coarse=quick) for table in tables]
        chains = GroupChains(models, effort.chains, frame, tables[0].domain.span)
        return dict(zip(order, sample(chains, effort, strict), strict=True))


class Member(NamedTuple):
    """One group's place in a joint fit."""

    joint: Joint
    place: int

    def fit(self, quick: bool) -> Fit:
        return Fit(self.joint.tables[self.place], quick, partial(self.joint.sample, self.place))


def _contents(table: Table) -> tuple[list[float], list[float]]:
    return table.points.position.tolist(), table.points.mean.tolist()
