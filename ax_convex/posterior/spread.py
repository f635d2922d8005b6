"""The estimate with the draws' spread about it: standard errors and the credible band, at any x."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line
from ax_convex.posterior.credible import band_margins, central_interval
from ax_convex.posterior.forecast import DISTANCES, median_rise, outward, straight_rise
from ax_convex.posterior.grid import Grid

_KEPT_IN_TAILS = 0.95


@dataclass(frozen=True, eq=False)
class Spread:
    """The fields are those of ``Draws``. Positions may lie outside [0, 1]."""

    free: Grid
    shaped: Grid
    centre: Line
    line: Line
    options: Options

    @cached_property
    def rises(self) -> list[Floats]:
        """For each end, the estimate's change from its value there, at the ``DISTANCES``."""
        if self.options.continues_last_piece:
            return [straight_rise(self.line, end) for end in (0, 1)]
        # A convex draw can drift only one way, so the drift would bias their median.
        rules = self.shaped.rules._replace(shown=False, drift_sd=0.0)
        steady = replace(self.shaped, rules=rules)
        return [median_rise(steady.rises[end], end, rules.knowledge.form) for end in (0, 1)]

    def estimate(self, at: Floats) -> Floats:
        values = self.line(at)
        for end, past, distance in outward(at):
            values[past] += np.interp(distance, DISTANCES, self.rises[end])
        return values.clip(*self.options.limits)

    @cached_property
    def errors(self) -> Floats:
        """Each draw less the estimate, at the knots."""
        return self.free.values - self.line(self.free.knots)

    @cached_property
    def deviation(self) -> Line:
        """The root mean square distance from the estimate to the draws."""
        return Line(self.free.knots, np.sqrt(np.mean(self.errors**2, axis=0)))

    def tail_errors(self, end: int) -> Floats:
        """Each draw minus the estimate, at the ``DISTANCES`` past an end."""
        return self.errors[:, [-end]] + self.free.rises[end] - self.rises[end]

    def tail_deviation(self, end: int) -> Floats:
        """The root mean square of ``tail_errors``, with the largest 5% capped."""
        squares = self.tail_errors(end) ** 2
        capped = np.minimum(squares, np.quantile(squares, _KEPT_IN_TAILS, axis=0)).mean(axis=0)
        return np.sqrt(capped + squares[:, 0].mean() - capped[0])

    def sem(self, at: Floats) -> Floats:
        error = self.deviation(at)
        for end, past, distance in outward(at):
            error[past] = np.interp(distance, DISTANCES, self.tail_deviation(end))
        return error

    @cached_property
    def _edges(self) -> tuple[Line, Line]:
        knots = self.free.knots
        centre = self.centre(knots)
        below, above = band_margins(self.free.values - centre, self.options.delta)
        return Line(knots, centre - below), Line(knots, centre + above)

    def band(self, at: Floats) -> tuple[Floats, Floats]:
        lower, upper = (edge(at) for edge in self._edges)
        for end, past, distance in outward(at):
            for edge, rise in zip((lower, upper), self._edge_rises(end), strict=True):
                edge[past] += np.interp(distance, DISTANCES, rise)
        estimate, limits = self.estimate(at), self.options.limits
        return np.minimum(lower, estimate).clip(*limits), np.maximum(upper, estimate).clip(*limits)

    def _edge_rises(self, end: int) -> tuple[Floats, Floats]:
        """The band's margin at the end fades outward, and the draws' own spread takes over."""
        start = float(self.line(np.array(end)))
        spreads = central_interval(self.tail_errors(end), self.options.delta)
        trend, rises = self.options.trend * (1 if end else -1), []
        for side, edge, spread in zip((-1, 1), self._edges, spreads, strict=True):
            at_end = abs(float(edge(np.array(end))) - start)
            spread = np.maximum.accumulate(side * spread)
            margin = spread + (at_end - spread[0]) / (1 + DISTANCES)
            rise = self.rises[end] + side * (margin - at_end)
            rises.append(trend * np.maximum.accumulate(trend * rise) if trend else rise)
        return rises[0], rises[1]
