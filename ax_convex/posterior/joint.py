"""The joint fit of several groups' data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.fitting.recording import with_inferred_noise
from ax_convex.posterior import sampling
from ax_convex.posterior.data import Data
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.fit import Fit
from ax_convex.posterior.hierarchy import GroupChains
from ax_convex.posterior.model import Model
from ax_convex.posterior.sampling import Effort, sample
from ax_convex.posterior.units import Frame

FULL = Effort(chains=4, draws=125, warm_up=90, doublings=1, thinning=3)
QUICK = Effort(chains=2, draws=100, warm_up=25, doublings=0)


@dataclass(frozen=True, eq=False)
class Joint:
    """One hierarchical fit of all the groups, in any order. At least one must have results."""

    given: Sequence[Data]
    seed: int = field(default_factory=lambda: sampling.SEED)
    _samples: dict[tuple[bool, bool], dict[int, Draws]] = field(default_factory=dict, init=False)

    @cached_property
    def groups(self) -> list[Data]:
        """Their data, with one kind of noise inferred for them all."""
        pools = [data.prepared.pool for data in self.given if data.finite]
        options = with_inferred_noise(pools, self.given[0].stated)
        return [replace(data, stated=options, settled=True) for data in self.given]

    @cached_property
    def x(self) -> Floats:
        """Where any group has a result."""
        return np.unique(np.concatenate([data.finite.x for data in self.given if data.finite]))

    @cached_property
    def evaluations(self) -> float:
        return float(sum(data.finite.count.sum() for data in self.given if data.finite))

    def sample(self, index: int, quick: bool, strict: bool) -> Draws:
        """One group's draws. Row i of every group's is from the same joint draw."""
        if (quick, strict) not in self._samples:
            self._samples[quick, strict] = self._run(quick, strict)
        return self._samples[quick, strict][index]

    def _run(self, quick: bool, strict: bool) -> dict[int, Draws]:
        effort = QUICK if quick else FULL
        order = sorted(range(len(self.groups)), key=lambda index: _contents(self.groups[index]))
        groups = [self.groups[index] for index in order]
        frame = Frame.of(groups)
        models = [Model.of(data, frame, coarse=quick) for data in groups]
        chains = GroupChains(models, effort.chains, self.seed, frame)
        return dict(zip(order, sample(chains, effort, strict), strict=True))


class Member(NamedTuple):
    """One group's place in a joint fit."""

    joint: Joint
    place: int

    def fit(self, quick: bool) -> Fit:
        return Fit(self.joint.groups[self.place], quick, partial(self.joint.sample, self.place))


def _contents(data: Data) -> tuple[list[float], list[float]]:
    return data.rows.position.tolist(), data.rows.at_points(data.rows.results.value).tolist()
