"""Algorithm 1 of Simchowitz, Jamieson, Suchow and Griffiths (2018), for exact values."""

from __future__ import annotations

import heapq
from itertools import pairwise
from math import inf

import numpy as np

from ax_convex.curve.loss import Loss
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.sampling.design import Design
from ax_convex.sampling.paper.tree import Leaf
from ax_convex.sampling.policy import Policy

# Minus the leaf's error bound, minus its width, and the leaf: the worst is first in a heap.
Ranked = tuple[float, float, Leaf]


class NoiselessSecant(Policy):
    """Bisect the leaf with the largest secant gap, once every leaf's middle is known."""

    def __init__(self, domain: Domain, options: Options, resolution: float = 0.0) -> None:
        super().__init__(domain, options, resolution)
        self.values: dict[float, float] = {}
        self._spread = 0.0
        self._unresolved = 0.0  # the bound on leaves too narrow to bisect
        self._measured: list[Ranked] = []
        # The leaves with a point still to measure, each with its parent's bound.
        self._waiting = [(inf, Leaf.spanning(domain.lower, domain.upper, domain))]

    def observe(self, data: Observations) -> None:
        for x, y in zip(data.x.tolist(), (self.options.sign * data.y).tolist(), strict=True):
            self.values.setdefault(x, y)
            self._advance()

    def choose(self, design: Design, count: int, loss: Loss | None = None) -> list[float]:
        """Past the waiting points, guess that each split quarters the gap."""
        pool, pending = design.pool, design.pending
        taken = set(pending.tolist())
        chosen: list[float] = []
        queue = [self._ranked(inf, leaf) for _, leaf in self._waiting]
        guesses = {leaf: min(bound, 1e300) / 4 for bound, leaf in self._waiting}
        heapq.heapify(queue)
        merged = False
        while len(chosen) < count and (queue or not merged):
            if not merged and (not queue or queue[0][0] > -inf):
                queue, merged = sorted(queue + self._measured), True
                continue
            priority, _, leaf = heapq.heappop(queue)
            new = [x for x in leaf.points if x not in self.values and x not in taken]
            chosen += new
            taken.update(new)
            if priority == -inf:
                heapq.heappush(queue, self._ranked(guesses[leaf], leaf))
            elif leaf.middle is not None:
                for half in leaf.halves(self.domain):
                    guesses[half] = -priority / 4
                    heapq.heappush(queue, self._ranked(inf, half))
        if len(chosen) < count:  # every allowed value is taken, so go round again
            known, start = sorted(taken.union(self.values)), int(pool.count.sum()) if pool else 0
            chosen += [known[(start + len(pending) + i) % len(known)] for i in range(count)]
        return chosen[:count]

    def estimate(self) -> tuple[Floats, Floats, float] | None:
        """More points only bring the secants closer, so all that are known take part."""
        x = sorted(self.values)
        bounds = [bound for bound, _ in self._waiting]
        bounds += [self._bound(leaf) for _, _, leaf in self._measured]
        values = np.array([self.values[point] for point in x])
        return np.array(x), values, max([self._unresolved, *bounds])

    def _ranked(self, bound: float, leaf: Leaf) -> Ranked:
        """Bounds are rounded to order them, so that rounding noise cannot break a tie."""
        start, end = self.domain.to_unit(np.array([leaf.left, leaf.right])).tolist()
        if bound < 10 * self.resolution:
            bound = 0.0
        elif self._spread and bound < 1e200:
            bound = float(f"{round(bound / self._spread, 12):.4e}") * self._spread
        return -bound, round(start - end, 12), leaf

    def _bound(self, leaf: Leaf) -> float:
        assert leaf.middle is not None
        gap = leaf.secant_gap(*(self.values[x] for x in (leaf.left, leaf.middle, leaf.right)))
        return leaf.reach * max(gap, 0)

    def _advance(self) -> None:
        while True:
            waiting = []
            for parent_bound, leaf in self._waiting:
                if any(x not in self.values for x in leaf.points):
                    waiting.append((parent_bound, leaf))
                elif leaf.middle is not None:
                    if parent_bound == inf:
                        values = [self.values[x] for x in leaf.points]
                        self._spread = max(abs(a - b) for a, b in pairwise(values))
                    heapq.heappush(self._measured, self._ranked(self._bound(leaf), leaf))
                elif not self.domain.discrete:
                    self._unresolved = max(self._unresolved, parent_bound)
            self._waiting = waiting
            if waiting or not self._measured:
                return
            leaf = heapq.heappop(self._measured)[2]
            self._waiting = [(self._bound(leaf), half) for half in leaf.halves(self.domain)]
