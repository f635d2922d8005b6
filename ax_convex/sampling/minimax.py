"""Sampling where it shrinks the certified band most, for ``estimator="minimax"``.

The plan keeps a sketch of the band, made from one interval at each point. It finds the gap
in which that is widest, and then bisects the gap if the curve's sag is mostly to blame, or
else repeats the point whose interval adds most to the width for its cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.certificate.sequences import normal_radius, student_radius
from ax_convex.certificate.windows import occupied_windows
from ax_convex.data.inputs import Floats, Indices, sum_by
from ax_convex.fitting.estimators import possible_sag
from ax_convex.sampling.policy import first_best
from ax_convex.sampling.secant import COST_POWER, SecantPlan

_LEAST_POINTS, _MOST_POINTS = 5, 200  # between which the sketch is of use
_SAG_TO_SPLIT = 0.3  # as a share of the width that noise causes
_WIDEST_RADIUS = 100  # in standard errors, for a point with too few repeats to have one


class _Rays(NamedTuple):
    """From each point onward: the lower edge's slope, and the earlier point that gives it."""

    slope: Floats
    anchor: Indices


def _rays(position: Floats, lower: Floats, upper: Floats, flat: bool) -> _Rays:
    run = position[:, None] - position
    slopes = np.where(run > 0, (lower[:, None] - upper) / np.where(run > 0, run, 1), -np.inf)
    slope, anchor = slopes.max(axis=1), slopes.argmax(axis=1)
    if flat:
        return _Rays(np.maximum(slope, 0), np.where(slope > 0, anchor, np.arange(len(slope))))
    return _Rays(slope, anchor)


class MinimaxPlan(SecantPlan):
    def _survey(self) -> None:
        super()._survey()
        pool = self.design.pool
        if pool is None or not _LEAST_POINTS <= len(self.x) <= _MOST_POINTS:
            return
        windows = occupied_windows(self.position)
        alone = windows.stop - windows.start == 1
        share = sum_by(windows.start[alone], windows.share[alone], len(self.x))
        self.budget = -np.log(self.options.delta * np.maximum(share, 1e-12))
        self.mean = self.fit.copy()
        self.mean[np.isin(self.x, pool.x)] = self.design.draws.data.measured.mean
        self.sag = possible_sag(self.position, self.fit)

    def next_point(self) -> float | None:
        plain = self.exact or not self.options.repeats or not self.repeatable.any()
        if plain or self.opening or self.design.pool is None or len(self.x) > _MOST_POINTS:
            return super().next_point()
        if len(self.x) < _LEAST_POINTS:
            widest = first_best(self.width)
            return float(self.middle[widest]) if self.width[widest] else super().next_point()
        if (too_wide := self.too_wide()) is not None:
            return too_wide
        radius = self._radius()
        gap, blame = self._widest(radius)
        if not self.closed[gap] and self.sag[gap] > _SAG_TO_SPLIT * blame @ radius:
            return float(self.middle[gap])
        gain = self.repeatable * blame * radius / (self.precision * self.unit)
        if not gain.any():
            return super().next_point()
        return float(self.x[first_best(gain / self.point_cost**COST_POWER)])

    def _radius(self) -> Floats:
        count, deviation = self.precision * self.unit, np.sqrt(self.unit)
        if self.options.noise is None and self.learning:
            radius = student_radius(count, np.maximum(count - 1, 1), self.budget)
            return deviation * np.minimum(radius, _WIDEST_RADIUS / np.sqrt(count))
        return deviation * normal_radius(count, self.budget)

    def _widest(self, radius: Floats) -> tuple[int, Floats]:
        """The widest gap, and how much each point's radius adds to the width there."""
        x, size, (floor, ceiling) = self.position, len(self.x), self.options.limits
        lower, upper = self.mean - radius, np.minimum(self.mean + radius, ceiling)
        forward = _rays(x, lower, upper, self.options.trend > 0)
        backward = _rays(-x, lower, upper, self.options.trend < 0)
        along = np.linspace(0, 1, 17)
        along = np.where(np.isnan(self.middle)[:, None], along.round(), along)
        step = np.diff(x)[:, None]
        with np.errstate(invalid="ignore"):  # no ray leaves the first point, or the last
            from_left = lower[:-1, None] + forward.slope[:-1, None] * step * along
            from_right = lower[1:, None] + backward.slope[1:, None] * step * (1 - along)
        from_left[:, 0], from_right[:, -1] = lower[:-1], lower[1:]
        from_left[np.isnan(self.middle), :9] = lower[:-1, None][np.isnan(self.middle)]
        from_right[np.isnan(self.middle), 9:] = lower[1:, None][np.isnan(self.middle)]
        top = upper[:-1, None] + np.diff(upper)[:, None] * along
        width = top - np.maximum(np.maximum(from_left, from_right), floor)
        gap, column = divmod(first_best(width.ravel()), width.shape[1])

        share, blame = along[gap, column], np.zeros(size)
        blame[[gap, gap + 1]] = 1 - share, share
        sides = [(gap, forward, share), (gap + 1, backward, 1 - share)]
        sides = [side for side in sides if np.isfinite(side[1].slope[side[0]])]
        for point, rays, distance in sides:
            anchor = rays.anchor[point]
            lever = distance * step[gap, 0] / (abs(x[point] - x[anchor]) or np.inf)
            blame[point] += (1 + lever) / len(sides)
            blame[anchor] += lever / len(sides)
        return gap, blame
