"""The posterior as a curve shows it: draws, standard errors and the credible band, at any x."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.posterior.credible import band_margins, central_interval
from ax_convex.posterior.forecast import DISTANCES, median_rise, straight_rise
from ax_convex.posterior.grid import GridDraws, Posterior

_KEPT_IN_TAILS = 0.95


def outward(at: Floats) -> Iterator[tuple[int, Mask, Floats]]:
    """Each end that some positions lie past, with which they are, and how far past."""
    for end, distance in enumerate((-at, at - 1)):
        if (past := distance > 0).any():
            yield end, past, np.minimum(distance[past], DISTANCES[-1])


@dataclass(frozen=True, eq=False)
class PosteriorSummary:
    """For the convex form of the curve, at positions that may lie outside [0, 1].

    Attributes:
        line: The estimate, which may come from another estimator than the posterior's.
        certificate: The certified band, if it stands. The credible one keeps within it.
        position: Where the data are.
    """

    posterior: Posterior
    line: Line
    certificate: Band | None
    position: Floats
    options: Options

    @cached_property
    def rises(self) -> list[Floats]:
        """For each end, the estimate's change from its value there, at the ``DISTANCES``."""
        if self.options.continues_last_piece:
            return [straight_rise(self.line, end) for end in (0, 1)]
        # A convex draw can drift only one way, so the drift would bias their median.
        rules = self.posterior.shaped.rules._replace(shown=False, drift_sd=0.0)
        shaped = replace(self.posterior.shaped, rules=rules)
        return [median_rise(shaped.rises[end], end, shaped.knowledge.form) for end in (0, 1)]

    def estimate(self, at: Floats) -> Floats:
        values = self.line(at)
        for end, past, distance in outward(at):
            values[past] += np.interp(distance, DISTANCES, self.rises[end])
        return values.clip(*self.options.limits)

    def samples(self, at: Floats) -> Floats:
        """The draws from which intervals are made. Some may have left the shape."""
        return self._continued(self.posterior.free, at, slice(None))

    def draws(self, at: Floats, rows: Indices) -> Floats:
        """Each row has the shape."""
        return self._continued(self.posterior.shaped, at, rows)

    def _continued(self, draws: GridDraws, at: Floats, rows: Indices | slice) -> Floats:
        values = interpolate_rows(at.clip(0, 1), draws.knots, draws.values[rows])
        for end, past, distance in outward(at):
            values[:, past] += interpolate_rows(distance, DISTANCES, draws.rises[end][rows])
        return values.clip(*self.options.limits)

    @cached_property
    def errors(self) -> Floats:
        """Each draw less the estimate, at the posterior's knots."""
        return self.posterior.draws - self.line(self.posterior.knots)

    @cached_property
    def deviation(self) -> Line:
        """The root mean square distance from the estimate to the draws."""
        knots = self.posterior.knots
        return Line(knots, np.sqrt(np.mean(self.errors**2, axis=0)))

    def tail_errors(self, end: int) -> Floats:
        """Each draw minus the estimate, at the ``DISTANCES`` past an end."""
        return self.errors[:, [-end]] + self.posterior.free.rises[end] - self.rises[end]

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
        knots = self.posterior.knots
        centre = self.posterior.centre(knots)
        below, above = band_margins(self.posterior.draws - centre, self.options.delta)
        return Line(knots, centre - below), Line(knots, centre + above)

    def band(self, at: Floats) -> tuple[Floats, Floats]:
        inside = at.clip(0, 1)
        lower, upper = (edge(inside) for edge in self._edges)
        if self.certificate:
            least, most = self.certificate.lower(inside), self.certificate.upper(inside)
            if self.options.noise == 0:  # exact values leave no doubt but what the shape does
                lower = np.where(np.isfinite(least), least, lower)
                upper = np.where(np.isfinite(most), most, upper)
            lower, upper = np.maximum(lower, least), np.minimum(upper, most)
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

    def error(self, domain: Domain) -> float:
        """The greatest distance from the estimate to the credible band, over the allowed x."""
        corners = [self.posterior.knots, self.line.knots]
        if self.certificate:
            corners += [self.certificate.lower.knots, self.certificate.upper.knots]
        at = domain.around(np.unique(np.concatenate(corners)))
        return float(np.abs(np.array(self.band(at)) - self.line(at)).max())
