"""What a decision costs in each draw. The answer, the stop and the next trial all read this.

| Goal | The decision | Its loss |
|---|---|---|
| the optimum | a setting | its regret: see ``regret.py`` |
| a crossing | a setting for each direction | the square of its miss of the level |
| the whole curve | the estimate | the square of its greatest error |
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.curve.crossings import falling_position
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import interpolate_rows
from ax_convex.posterior.credible import upper_limit
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.functionals import falling_places


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    """The metrics' posteriors are independent, so a draw of each makes a draw of the problem."""

    metrics: Sequence[Draws]

    @property
    def domain(self) -> Domain:
        return self.metrics[0].domain

    @property
    def options(self) -> Options:
        return self.metrics[0].options

    def observed(self, x: Floats) -> Floats:
        """By metric, draw and x, in the user's units. One more metric is 1 where a run fails."""
        count = max(len(each.values) for each in self.metrics)
        values = [
            each.options.sign * each.at(each.domain.to_unit(x))[self._rows(index, count)]
            for index, each in enumerate(self.metrics)
        ]
        fails = np.any([each.failures.infeasible(x, count) for each in self.metrics], axis=0)
        return np.array([*values, fails])

    def _rows(self, metric: int, count: int) -> np.ndarray:
        """All chains share a seed, so each further metric's draws are shuffled."""
        rows = np.random.default_rng(metric).permutation(count) if metric else np.arange(count)
        return rows % len(self.metrics[metric].values)

    @abstractmethod
    def answers(self) -> Floats:
        """Where the draws put the answer, as values of x."""

    @abstractmethod
    def costs(self, observed: Floats, x: Floats) -> Floats:
        """By decision, draw and x: the loss, given what ``observed`` gives for these x."""

    def chance_past(self, x: Floats) -> Floats:
        """The chance that each x is past the goal's level, or one of its limits."""
        return np.zeros(len(x))

    @cached_property
    def _allowed(self) -> tuple[Floats, Floats]:
        """Knots and the draws there. A study takes the curve as straight between the allowed x."""
        knots = self.domain.around(self.metrics[0].knots)
        return knots, self.metrics[0].at(knots)


class CurveError(Loss):
    def answers(self) -> Floats:
        """Spread as the posterior variance is."""
        knots, values = self._allowed
        total = np.cumsum(values.var(axis=0) * np.gradient(knots) + 1e-300)
        return self.domain.from_unit(np.interp(np.linspace(0, total[-1], 400), total, knots))

    def costs(self, observed: Floats, x: Floats) -> Floats:
        """The errors, whose greatest square is the loss. Where runs fail there is none."""
        return np.asarray((observed[:1] - observed[0].mean(axis=0)) * (observed[-1] < 0.5))


class Miss(Loss):
    @property
    def level(self) -> float:
        """For the convex form of the curve."""
        assert self.options.level is not None
        return self.options.sign * self.options.level

    def answers(self) -> Floats:
        sides = self.options.crossing_sides
        found = [falling_places(*self._allowed, self.level, side).position for side in sides]
        return self.domain.from_unit(np.concatenate(found))

    def costs(self, observed: Floats, x: Floats) -> Floats:
        """Seen from one side, the running minimum meets the level once, like a monotone curve."""
        gaps = self.options.sign * observed[0] - self.level
        sides = self.options.crossing_sides
        if self.options.trend or self.options.shape == "sigmoid":
            return np.square([gaps])
        return np.square([np.minimum.accumulate(gaps[:, ::s], axis=1)[:, ::s] for s in sides])

    def chance_past(self, x: Floats) -> Floats:
        return np.asarray(np.mean(self.options.sign * self.observed(x)[0] > self.level, axis=0))

    @cached_property
    def crossings(self) -> Floats:
        """The positions of the estimate's, in the directions asked for."""
        line, sides = self.metrics[0].line, self.options.crossing_sides
        knots = self.domain.around(line.knots)
        found = [falling_position(line, self.level, side, knots) for side in sides]
        return np.array([position for position in found if position is not None])

    @property
    def credible(self) -> float:
        """The credible limit on the worse miss; infinite while the estimate has no crossing."""
        if not len(self.crossings):
            return np.inf
        misses = np.abs(interpolate_rows(self.crossings, *self._allowed) - self.level)
        return upper_limit(misses.max(axis=1), self.options.delta)

    @property
    def ruled_out(self) -> bool:
        """Whether neither the band nor any draw has the crossing asked for."""
        sides, (knots, values) = self.options.crossing_sides, self._allowed
        if len(self.crossings):
            return False
        lower, upper = self.metrics[0].spread.band(knots)
        crosses = any(falling_places(knots, values, self.level, s).crosses.any() for s in sides)
        return not crosses and stays_clear(lower, upper, self.level, sides)


def stays_clear(lower: Floats, upper: Floats, level: float, sides: Sequence[int]) -> bool:
    """A curve that falls to the level, seen from one end, starts above it and gets there."""
    return bool(lower.min() > level or all(upper[0 if side > 0 else -1] < level for side in sides))
