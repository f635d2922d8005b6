"""The certified band of one curve, whether the theorem covers it, and the bound that it gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ax_convex.certificate.band import Band
from ax_convex.certificate.intervals import confidence_intervals, known_intervals
from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.data.domain import Domain
from ax_convex.data.piecewise import Edge, Line, convex_minorant
from ax_convex.data.pool import rounding_slack
from ax_convex.fitting.data import UNEQUAL_WEIGHTS, Data

_MOST_BLEND = 0.25  # more would drag the whole line away from the data, to mend one place


def band_of(data: Data) -> Band:
    """It rests on the data alone. Before any result it is infinite."""
    options, intervals = data.options, []
    if not options.beyond_the_theorem:
        intervals = known_intervals(data.knowledge, data.resolution)
        if data.pool is not None and data.uncovered != UNEQUAL_WEIGHTS:
            intervals = [*confidence_intervals(data.pool, options, data.resolution), *intervals]
    return Band(intervals, options.trend, options.limits)


@dataclass(frozen=True, eq=False)
class Certificate:
    """For the convex form of the curve. The diagnosis can void it, but never narrows it."""

    diagnosis: Diagnosis

    @property
    def data(self) -> Data:
        return self.diagnosis.draws.data

    @cached_property
    def band(self) -> Band:
        if self.diagnosis.blocks_differ:
            return band_of(replace(self.data, finite=None))
        return band_of(self.data)

    @cached_property
    def void(self) -> str | None:
        """Why the theorem does not cover the band, unless it does."""
        data, found = self.data, self.diagnosis
        if data.pool is None:
            return "there are no results"
        if why := data.options.beyond_the_theorem or data.uncovered:
            return why
        if found.blocks_differ:
            return "the blocks differ"
        if self.band.conflict:
            return "the data refute the shape"
        if data.pool.reported:
            return (
                "reported SEMs may themselves be estimates. State the noise, or give `replicates`"
            )
        if found.kinds.rare.any():
            return "rare results show that the noise is not Gaussian"
        if np.isfinite(data.far_worse[1]).any() or found.kinds.odd.sum() > 1:
            return "some results were set aside for their values"
        if found.looks_discrete:
            return "the noise is not Gaussian. State it: noise='binary', 0, or a scale"
        of_noise = found.data.copies or found.excess or found.skew or found.uneven
        if of_noise or found.misfit or found.dependence or found.contradiction:
            return "the data contradict what it assumes"
        return None

    @property
    def is_the_aim(self) -> bool:
        """Whether stops and cards use it unasked: for the paper's job, unless blocks differ."""
        return self.data.options.certifies_by_default and not self.diagnosis.blocks_differ

    @property
    def limits_the_credible(self) -> bool:
        """Whether credible intervals are cut to it, as they are if noise and shape were stated."""
        options = self.data.options
        stated = options.noise is not None and (options.shape or options.noise == 0)
        return bool(stated and not self.void)

    @cached_property
    def line(self) -> Line:
        """The point estimate, moved as far as the band requires."""
        line, options = self.diagnosis.draws.line, self.data.options
        if options.continues_last_piece:
            return line
        if self.limits_the_credible and options.noise != 0 and not self.diagnosis.kinds.odd.any():
            line = _within_band(line, self.band)
        if options.chosen_estimator == "minimax" and np.isfinite(self.least_bound):
            return _minimax_line(line, self.band, self.least_bound, self.data.domain)
        return line

    @property
    def uses_epsilon(self) -> bool:
        """Whether the bound is the paper's epsilon_t, and not the distance to the band.

        Its proof is for the plain projection, which a range or a known point would move.
        """
        options = self.data.options
        plain = options.y_range is None and options.known_points is None
        return self.data.secant is not None and options.chosen_estimator == "projection" and plain

    @cached_property
    def least_bound(self) -> float:
        """The smallest error bound that any estimate could have: half the band's widest gap."""
        if self.band.conflict or self.data.options.beyond_the_theorem:
            return np.inf
        return float(self.band.width(self.data.domain).values.max()) / 2

    @cached_property
    def error_bound(self) -> float:
        data = self.data
        if data.pool is None or self.band.conflict or data.options.beyond_the_theorem:
            return np.inf
        if data.secant and self.uses_epsilon and not self.diagnosis.blocks_differ:
            return data.secant.epsilon + rounding_slack(data.pool, data.resolution)
        return np.inf if np.isinf(self.least_bound) else self.band.distance(*self.line, data.domain)

    def is_within(self, tolerance: float) -> bool:
        """Whether ``error_bound <= tolerance``, with no fit while the band is too wide."""
        possible = self.uses_epsilon or self.least_bound <= tolerance
        return possible and self.error_bound <= tolerance

    @property
    def is_useful(self) -> bool:
        """Whether the bound says more than the range of the results does."""
        spread = np.ptp(self.data.measured.mean) if self.data.pool else 0.0
        return bool(self.least_bound <= spread and self.error_bound <= spread)


def _within_band(line: Line, band: Band) -> Line:
    """Move a convex line into the band, in the rare case that it is outside.

    It is cut down to the upper edge, and then blended with that edge, which is convex too,
    just enough to clear the lower one.
    """
    lower, upper = band.lower, band.upper
    if (line(upper.knots) > upper.values).any():
        known = np.isfinite(upper.values)
        x, y = (
            np.append(line.knots, upper.knots[known]),
            np.append(line.values, upper.values[known]),
        )
        line = convex_minorant(x, y, band.trend)
    at = np.unique(np.concatenate([line.knots, lower.knots, upper.knots]))
    values, top = line(at), upper(at)
    shortfall = lower(at) - values
    if (short := shortfall > 0).any() and np.isfinite(top).all():
        blend = np.max(shortfall[short] / np.maximum((top - values)[short], shortfall[short]))
        if blend <= _MOST_BLEND:
            return Line(at, values + blend * (top - values))
    return line


def _minimax_line(line: Line, band: Band, half_width: float, domain: Domain) -> Line:
    """A convex line within ``half_width`` of both edges, and otherwise close to ``line``.

    No curve is nearer to both edges than half their greatest distance. The upper edge,
    lowered by that much, is convex and attains it. So does the greater of that and any
    convex line that stays within as much of the lower edge.
    """
    knots = np.union1d(line.knots, band.lower.knots)
    if domain.discrete:
        at = domain.around(knots)
        lowest = Line(at, band.lower(at))
    else:
        lowest = band.lower.on(knots).outline()
    capped = np.minimum(line(lowest.knots), lowest.values + half_width)
    below = Edge.through(*convex_minorant(lowest.knots, capped, band.trend), outside=np.inf)
    lowered = Edge.through(band.upper.knots, band.upper.values - half_width, outside=np.inf)
    best = below.maximum(lowered)
    return Line(best.knots, best.values)
