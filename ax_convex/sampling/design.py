"""``Design``: what is tried, pending, blocked and within reach."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.pool import Pool
from ax_convex.posterior.draws import Draws
from ax_convex.sampling.costs import Costs
from ax_convex.sampling.failures import Blocked
from ax_convex.sampling.reach import Reach, checked_start


@dataclass(frozen=True, eq=False)
class Design:
    """The settings are sorted, apart from those that are pending.

    Attributes:
        draws: From the results so far, under the shape that the sampler follows.
        pending: The x of each result that is asked for and not yet told.
        size: The number of evaluations in each result to come.
        costs: None if the cost is unknown, or of no concern.
        reach: None unless steps are limited.
    """

    draws: Draws
    pending: Floats
    size: int
    blocked: Blocked
    costs: Costs | None
    reach: Reach | None

    def plus(self, x: float) -> Design:
        return replace(self, pending=np.append(self.pending, x))

    @property
    def pool(self) -> Pool | None:
        return self.draws.data.pool

    @property
    def trials(self) -> float:
        """How many have a usable result, or are pending."""
        return len(self.pending) + (float(self.pool.count.sum()) / self.size if self.pool else 0)

    @cached_property
    def tried(self) -> Floats:
        """The x that have a usable result, or are pending."""
        return np.union1d(self.pool.x if self.pool else [], self.pending)

    @cached_property
    def avoided(self) -> Floats:
        """The x that are blocked, or whose only results were far worse than the rest."""
        failed = np.setdiff1d(self.draws.data.far_worse[0], self.pool.x if self.pool else [])
        return np.union1d(self.blocked.x, failed)

    @cached_property
    def taken(self) -> Floats:
        """The x that are tried, known or avoided."""
        return np.unique(np.concatenate([self.tried, self.draws.options.known_x, self.avoided]))

    @property
    def start(self) -> float | None:
        """The option's value, until it has been tried."""
        start = checked_start(self.draws.domain, self.draws.options)
        return None if start is None or start in self.taken else start

    def toward(self, x: Floats) -> Floats:
        """For each x, the nearest that is within reach."""
        return self.reach.toward(x) if self.reach else x

    def cost(self, x: Floats) -> Floats:
        return self.costs(x) if self.costs else np.ones(len(x))

    def allows(self, x: Floats) -> Mask:
        """Whether a trial at each x could tell us anything."""
        data = self.draws.data
        allowed = ~np.isin(x, data.options.known_x)
        has_copies = data.pool and data.unclipped.independent is not data.unclipped.pool
        if data.options.noise == 0 or not data.options.repeats or has_copies:
            allowed &= ~np.isin(x, self.taken)
        if len(self.blocked.x):
            nearest = np.searchsorted((self.taken[1:] + self.taken[:-1]) / 2, x)
            allowed &= ~np.isin(self.taken[nearest], self.blocked.x)
        return allowed
