"""Algorithm 2 of Simchowitz, Jamieson, Suchow and Griffiths (2018), and its practical variant.

``docs/paper.md`` lists the departures from the printed text.
"""

from __future__ import annotations

import copy
from math import inf, isnan, sqrt
from typing import NamedTuple

import numpy as np

from ax_convex.curve.loss import Loss
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.sampling.design import Design
from ax_convex.sampling.paper.radii import RADII, share_of_delta
from ax_convex.sampling.paper.tree import Leaf
from ax_convex.sampling.policy import Policy, first_best


class Point(NamedTuple):
    """A point of the tree. ``mean`` is None until it is sampled; ``radius`` is at scale 1."""

    delta: float
    samples: float = 0
    mean: float | None = None
    radius: float = inf


def dyadic(index: int) -> float:
    """The sequence 0, 1, 1/2, 1/4, 3/4, 1/8, ..."""
    if index < 2:
        return float(index)
    level = 1 << (index - 1).bit_length() - 1
    return (2 * (index - 1 - level) + 1) / (2 * level)


class NoisySecant(Policy):
    """Algorithm 2: sample the leaf with the largest possible error, and split on a clear gap.

    A result counts toward the tree only if its x is in the tree when it is told, so
    each point's share of delta is fixed before any of its data are seen.
    """

    def __init__(self, domain: Domain, options: Options, resolution: float = 0.0) -> None:
        super().__init__(domain, options, resolution)
        self.beta = 0.5 if options.beta is None else options.beta
        self.unit_radius = RADII[options.radius or "kaufmann"]
        self.leaves = [Leaf.spanning(domain.lower, domain.upper, domain)]
        self.points = dict.fromkeys(self.leaves[0].points, Point(options.delta * share_of_delta(1)))
        self.epsilon = inf
        self._secant: tuple[list[float], list[float | None]] = [], []
        self._squares = self._freedom = 0.0
        self._terms = [self._leaf_terms(self.leaves[0])]

    @property
    def scale(self) -> float:
        """Sigma. Where it is unknown, a running estimate that serves for sampling only."""
        if self.options.learns_noise:
            return sqrt(self._squares / self._freedom) if self._freedom else 1e100
        return 0.5 if self.options.stated_sd is None else self.options.stated_sd

    def observe(self, data: Observations) -> None:
        columns = (data.x, self.options.sign * data.y, data.sem, data.replicates)
        for x, y, sem, size in zip(*(column.tolist() for column in columns), strict=True):
            self._take_turn(x)
            if not isnan(sem) and (sem > 0 or size > 1):
                self._freedom += max(size - 1, 1)
                self._squares += max(size - 1, 1) * size * sem**2
            if x in self.points:
                self._record(x, y, size)
                self._split_clear_gaps()
                self._update_epsilon()

    def choose(self, design: Design, count: int, loss: Loss | None = None) -> list[float]:
        plan, size = self._scratch_copy(), design.size
        for x in design.pending.tolist():
            plan._take_turn(x)
            plan._record(x, None, size)
        chosen = [plan._next_point()]
        while len(chosen) < count:
            plan._take_turn(chosen[-1])
            plan._record(chosen[-1], None, size)
            chosen.append(plan._next_point())
        return chosen

    def estimate(self) -> tuple[Floats, Floats, float] | None:
        if self.options.learns_noise:
            return None
        return np.array(self._secant[0]), np.array(self._secant[1], dtype=float), self.epsilon

    def _scratch_copy(self) -> NoisySecant:
        plan = copy.copy(self)
        plan.points, plan._terms = dict(self.points), list(self._terms)
        return plan

    def _take_turn(self, x: float) -> None:
        """Called before each result, told or pending, is recorded."""

    def _leaf_errors(self) -> list[float]:
        """The sandwich lemma's bound on the secant's error, for each leaf."""
        scale = self.scale or 1e-100
        return [reach * (max(gap, 0) + scale * radius) for gap, radius, reach in self._terms]

    def _best_leaf(self) -> Leaf:
        return self.leaves[first_best(self._leaf_errors())]

    def _next_point(self) -> float:
        return self._least_sure(self._best_leaf())

    def _least_sure(self, leaf: Leaf) -> float:
        return max(leaf.points, key=lambda x: self.points[x].radius)

    def _record(self, x: float, y: float | None, size: float) -> None:
        """Add a result. A pending one, with y of None, narrows the radius and no more."""
        if (point := self.points.get(x)) is None:
            return
        count, mean = point.samples + size, point.mean
        if y is not None and mean is not None:
            self._freedom += 1
            self._squares += (y - mean) ** 2 * size * point.samples / count
            mean += (y - mean) * size / count
        elif y is not None:
            mean = y
        self.points[x] = Point(point.delta, count, mean, self.unit_radius(count, point.delta))
        for index, leaf in enumerate(self.leaves):
            if leaf.left <= x <= leaf.right:
                self._terms[index] = self._leaf_terms(leaf)

    def _leaf_terms(self, leaf: Leaf) -> tuple[float, float, float]:
        """The leaf's gap (0 until it is known), its B at scale 1, and its reach."""
        left, right = self.points[leaf.left], self.points[leaf.right]
        if leaf.middle is None:
            return 0.0, max(left.radius, right.radius) / 2, 2.0
        middle = self.points[leaf.middle]
        gap = 0.0
        if left.mean is not None and middle.mean is not None and right.mean is not None:
            gap = leaf.secant_gap(left.mean, middle.mean, right.mean)
        ends = max(left.radius, right.radius)
        return gap, middle.radius + max(leaf.share, 1 - leaf.share) * ends, leaf.reach

    def _split_clear_gaps(self) -> None:
        # New halves have unsampled middles, so one pass restores the invariant.
        threshold = (1 + self.beta) * self.scale
        for index in reversed(range(len(self.leaves))):
            gap, radius, _ = self._terms[index]
            if gap > threshold * radius:
                halves = self.leaves[index].halves(self.domain)
                if not self.domain.discrete and None in (halves[0].middle, halves[1].middle):
                    continue  # floating-point resolution: the gap must stay in the bound
                self.leaves[index : index + 1] = halves
                new = Point(self.options.delta * share_of_delta(len(self.leaves)))
                self.points.update({half.middle: new for half in halves if half.middle is not None})
                self._terms[index : index + 1] = map(self._leaf_terms, halves)

    def _update_epsilon(self) -> None:
        if self.options.learns_noise:
            return
        epsilon = 2 * max(self._leaf_errors())
        if epsilon < self.epsilon:
            ends = [*(leaf.left for leaf in self.leaves), self.domain.upper]
            self.epsilon, self._secant = epsilon, (ends, [self.points[x].mean for x in ends])


class PracticalSecant(NoisySecant):
    """The paper's Implementation section.

    It ranks leaves by the one-sided bounds of the remark on the sandwich lemma, and
    spends every second sample on a dyadic sequence inside the chosen leaf.
    """

    def __init__(self, domain: Domain, options: Options, resolution: float = 0.0) -> None:
        super().__init__(domain, options, resolution)
        self._turns = 0
        self._dyadic_done: dict[Leaf, int] = {}

    def estimate(self) -> None:
        return None

    def _update_epsilon(self) -> None:
        """Epsilon_t bounds the projection, which this variant does not return."""

    def _scratch_copy(self) -> NoisySecant:
        plan = super()._scratch_copy()
        assert isinstance(plan, PracticalSecant)
        plan._dyadic_done = dict(self._dyadic_done)
        return plan

    def _leaf_errors(self) -> list[float]:
        """The larger of how far too high, and how far too low, each secant can be."""
        scale, points = self.scale or 1e-100, self.points
        return [
            max(
                reach * (gap + scale * radius),
                scale * max(points[leaf.left].radius, points[leaf.right].radius),
            )
            for leaf, (gap, radius, reach) in zip(self.leaves, self._terms, strict=True)
        ]

    def _take_turn(self, x: float) -> None:
        if self._dyadic_turn:
            leaf = self._best_leaf()
            if not leaf.left <= x <= leaf.right:
                leaf = next(leaf for leaf in self.leaves if x <= leaf.right)
            self._dyadic_done[leaf] = self._dyadic_done.get(leaf, 0) + 1
        self._turns += 1

    @property
    def _dyadic_turn(self) -> bool:
        return self._turns > 2 and self._turns % 2 == 1

    def _next_point(self) -> float:
        leaf = self._best_leaf()
        if not self._dyadic_turn:
            return self._least_sure(leaf)
        share = dyadic(self._dyadic_done.get(leaf, 0))
        exact = {0.0: leaf.left, 1.0: leaf.right, 0.5: leaf.middle}.get(share)
        if exact is not None:
            return exact
        start, end = self.domain.to_unit(np.array([leaf.left, leaf.right]))
        return float(self.domain.snap(self.domain.from_unit(start + share * (end - start))))
