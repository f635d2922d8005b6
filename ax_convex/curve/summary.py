"""The posterior as a curve shows it: draws, standard errors and the credible band, at any x."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.data.domain import Domain
from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line, extrapolate, interpolate_rows
from ax_convex.posterior.beyond import Continuation, continuation
from ax_convex.posterior.credible import band_margin, central_interval
from ax_convex.posterior.draws import Posterior


def outward(at: Floats) -> tuple[Floats, Floats]:
    """How far each position lies past the left end, and past the right."""
    return np.maximum(-at, 0), np.maximum(at - 1, 0)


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
    def ends(self) -> list[Continuation]:
        form = self.options.form
        ends = [continuation(self.posterior, self.line, self.position, end, form) for end in (0, 1)]
        if not self.options.continues_last_piece:
            return ends
        past = extrapolate(np.array([-1.0, 2.0]), *self.line) - self.line.values[[0, -1]]
        return [replace(end, rise=float(rise)) for end, rise in zip(ends, past, strict=True)]

    def estimate(self, at: Floats) -> Floats:
        values = self.line(at)
        for end, distance in enumerate(outward(at)):
            if distance.any():
                values = values + distance * self.ends[end].rise
        return values.clip(*self.options.limits)

    def draws(self, at: Floats, rows: Indices) -> Floats:
        """Each row has the form over the given positions."""
        posterior = self.posterior
        values = interpolate_rows(at.clip(0, 1), posterior.knots, posterior.shaped_draws[rows])
        if (at == at.clip(0, 1)).all():
            return values.clip(*self.options.limits)
        for end, distance in zip(self.ends, outward(at), strict=True):
            values += end.rises[rows, None] * distance
        values = values.clip(*self.options.limits)
        order = np.argsort(at)
        return np.array([self.options.form.minorant(at[order], row[order])(at) for row in values])

    @cached_property
    def errors(self) -> Floats:
        """Each draw less the estimate, at the posterior's knots."""
        return self.posterior.draws - self.line(self.posterior.knots)

    @cached_property
    def deviation(self) -> Line:
        """The root mean square distance from the estimate to the draws."""
        knots = self.posterior.knots
        return Line(knots, np.sqrt(np.mean(self.errors**2, axis=0)))

    @cached_property
    def doubts(self) -> Floats:
        """The same for the rise past each end."""
        return np.array([np.sqrt(np.mean((end.rises - end.rise) ** 2)) for end in self.ends])

    def sem(self, at: Floats) -> Floats:
        error = self.deviation(at)
        for end, distance in enumerate(outward(at)):
            if distance.any():
                error = error + distance * self.doubts[end]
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
        for end, distance in enumerate(outward(at)):
            if distance.any():
                rises, rise = self.ends[end].rises, self.ends[end].rise
                low, high = central_interval(rises, self.options.delta)
                lower = lower + distance * min(float(low), rise)
                upper = upper + distance * max(float(high), rise)
        estimate, limits = self.estimate(at), self.options.limits
        return np.minimum(lower, estimate).clip(*limits), np.maximum(upper, estimate).clip(*limits)

    def error(self, domain: Domain) -> float:
        """The greatest distance from the estimate to the credible band, over the allowed x."""
        corners = [self.posterior.knots, self.line.knots]
        if self.certificate:
            corners += [self.certificate.lower.knots, self.certificate.upper.knots]
        at = domain.around(np.unique(np.concatenate(corners)))
        return float(np.abs(np.array(self.band(at)) - self.line(at)).max())
