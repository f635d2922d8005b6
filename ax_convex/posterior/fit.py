"""The chains of one curve, or of several groups together. Each run is made when first needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ax_convex.data.pool import Pool
from ax_convex.fitting.data import NO_DATA, Data
from ax_convex.fitting.recording import with_inferred_noise
from ax_convex.posterior import sampling
from ax_convex.posterior.hierarchy import GroupChains
from ax_convex.posterior.model import models_of
from ax_convex.posterior.results import block_ids
from ax_convex.posterior.sampling import Chains, sample
from ax_convex.posterior.trace import Trace


@dataclass(frozen=True, eq=False)
class Fit:
    """The same data and seed always give the same fit, whatever the order of the groups."""

    given: Sequence[Data]
    seed: int = field(default_factory=lambda: sampling.SEED)
    _traces: dict[tuple[bool, bool], dict[int, Trace]] = field(default_factory=dict, init=False)

    @cached_property
    def groups(self) -> Sequence[Data]:
        """Their data, with one kind of noise inferred for them all."""
        if len(self.given) == 1:
            return self.given
        pools = [data.unclipped.usable for data in self.given if data.pool]
        options = with_inferred_noise(pools, self.given[0].options)
        return [replace(data, options=options, settled=True) for data in self.given]

    @cached_property
    def has_blocks(self) -> bool:
        return len(block_ids(self.given)) > 1

    @cached_property
    def control(self) -> Data | None:
        """A status quo that is off the curve, if it has blocks to tie together. It comes last."""
        first, told = self.groups[0], self.given[0].control
        if not (told and self.has_blocks):
            return None
        options = replace(first.unclipped.in_force, known_points=None)
        told = replace(told, x=np.full(len(told), first.domain.from_unit(np.array(0.5))))
        pool = Pool.of(told, first.domain, options)
        return Data(first.domain, options, pool, screened=True, settled=True)

    def trace(self, place: int, quick: bool, strict: bool) -> Trace:
        """One group's. Row i of every group's trace is from the same joint draw.

        Args:
            quick: Run shorter chains.
            strict: Condition on all that was stated.
        """
        if (quick, strict) not in self._traces:
            self._traces[quick, strict] = self._run(quick, strict)
        return self._traces[quick, strict][place]

    def _run(self, quick: bool, strict: bool) -> dict[int, Trace]:
        if not any(data.pool for data in self.groups):
            raise ValueError(NO_DATA)
        order = sorted(range(len(self.groups)), key=lambda place: _contents(self.groups[place]))
        models = models_of([self.groups[place] for place in order], self.control, coarse=quick)
        if len(order) == 1:
            effort = sampling.QUICK if quick else sampling.FULL
            chains = Chains(models, effort.chains, self.seed)
        else:
            effort = sampling.QUICK_FOR_GROUPS if quick else sampling.FULL_FOR_GROUPS
            chains = GroupChains(models, effort.chains, self.seed)
        return dict(zip([*order, len(order)], sample(chains, effort, strict), strict=False))


def _contents(data: Data) -> tuple[list[float], ...]:
    return (data.pool.x.tolist(), data.pool.measured_mean.tolist()) if data.pool else ()
