"""The posterior as a curve shows it: draws, standard errors and the credible band, at any x."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.data.domain import Domain
from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.data.restraints import Restraints
from ax_convex.posterior.beyond import DISTANCES, Tail, reach_of, straight_tail, tail_of
from ax_convex.posterior.credible import band_margin, middle
from ax_convex.posterior.draws import Posterior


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
    restraints: Restraints

    @cached_property
    def reaches(self) -> list[float]:
        return [reach_of(self.posterior, self.position, end) for end in (0, 1)]

    @cached_property
    def tails(self) -> list[Tail]:
        tails = [tail_of(self.posterior, self.restraints, self.position, end) for end in (0, 1)]
        if not self.options.continues_last_piece:
            return tails
        return [replace(tail, rise=straight_tail(self.line, end)) for end, tail in enumerate(tails)]

    def estimate(self, at: Floats) -> Floats:
        values = self.line(at)
        for end, past, distance in outward(at):
            values[past] += np.interp(distance, DISTANCES, self.tails[end].rise)
        return values.clip(*self.options.limits)

    def samples(self, at: Floats) -> Floats:
        """The draws from which intervals are made, which a lack of fit may have loosened."""
        return self._continued(at, self.posterior.at(at.clip(0, 1)), slice(None))

    def _continued(self, at: Floats, values: Floats, rows: Indices | slice) -> Floats:
        for end, past, distance in outward(at):
            values[:, past] += interpolate_rows(distance, DISTANCES, self.tails[end].rises[rows])
        return values.clip(*self.options.limits)

    def draws(self, at: Floats, rows: Indices) -> Floats:
        """Each row has the form over the given positions."""
        knots, shaped = self.posterior.knots, self.posterior.shaped_draws[rows]
        values = self._continued(at, interpolate_rows(at.clip(0, 1), knots, shaped), rows)
        for end, past, distance in outward(at):
            # A tail knows nothing of a turn within the last reach, so it yields to any that shows.
            inward = np.abs(end - at.clip(0, 1))
            step = inward[inward > 0].min(initial=1)
            last, before = interpolate_rows(np.array([end, abs(end - step)]), knots, shaped).T
            slope = ((last - before) / step)[:, None]
            if self.options.form.convex:
                values[:, past] = np.maximum(values[:, past], last[:, None] + slope * distance)
            else:
                risen = (last > shaped.min(axis=1))[:, None]
                values[:, past] = np.where(
                    risen, np.maximum(values[:, past], last[:, None]), values[:, past]
                )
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
        """The same as ``errors``, at the ``DISTANCES`` past an end."""
        tail = self.tails[end]
        return self.errors[:, [-end]] + tail.rises - tail.rise

    def tail_deviation(self, end: int) -> Floats:
        return np.sqrt(np.mean(self.tail_errors(end) ** 2, axis=0))

    def sem(self, at: Floats) -> Floats:
        error = self.deviation(at)
        for end, past, distance in outward(at):
            error[past] = np.interp(distance, DISTANCES, self.tail_deviation(end))
        return error

    @cached_property
    def _edges(self) -> tuple[Line, Line]:
        """A curve below the upper edge is below that edge's minorant too."""
        knots = self.posterior.knots
        margin = band_margin(self.posterior.errors, self.options.delta)
        centre = self.posterior.centre(knots)
        if self.posterior.unloosened is not None:
            return Line(knots, centre - margin), Line(knots, centre + margin)
        # A sigmoid of either direction is a valley.
        form = self.options.form if self.options.form.convex else Form("valley", self.options.trend)
        return Line(knots, centre - margin), form.minorant(knots, centre + margin)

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
        tail, start = self.tails[end], float(self.line(np.array(end)))
        spreads = middle(self.tail_errors(end), self.options.delta)
        trend, rises = self.options.trend * (1 if end else -1), []
        for side, edge, spread in zip((-1, 1), self._edges, spreads, strict=True):
            at_end = abs(float(edge(np.array(end))) - start)
            spread = np.maximum.accumulate(side * spread)
            margin = spread + (at_end - spread[0]) / (1 + DISTANCES)
            rise = tail.rise + side * (margin - at_end)
            rises.append(trend * np.maximum.accumulate(trend * rise) if trend else rise)
        return rises[0], rises[1]

    def error(self, domain: Domain) -> float:
        """The greatest distance from the estimate to the credible band, over the allowed x."""
        corners = [self.posterior.knots, self.line.knots]
        if self.certificate:
            corners += [self.certificate.lower.knots, self.certificate.upper.knots]
        at = domain.around(np.unique(np.concatenate(corners)))
        return float(np.abs(np.array(self.band(at)) - self.line(at)).max())
