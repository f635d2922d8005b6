"""The x of a new sample, read off a standard curve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ax_convex.curve.crossings import NEVER, x_at
from ax_convex.curve.levels import Found, find_crossings, open_ended
from ax_convex.curve.values import next_results
from ax_convex.data.piecewise import Line, span_at_or_below
from ax_convex.posterior.draws import Draws

_NOISE_POINTS = 65  # at which the prediction interval is worked out


def read_off(draws: Draws, y: float, replicates: int) -> Found:
    """Each interval is the stretch of x whose prediction interval holds the reading."""
    found = find_crossings(draws, y, relative=False, beyond=False)
    if not found.crossings or draws.options.noise == 0:
        return found
    knots, domain = draws.knots, draws.domain
    centre = draws.line(knots)
    some = np.union1d(knots[:: 1 + len(knots) // _NOISE_POINTS], [1.0])
    low, high = (
        centre + np.interp(knots, some, edge - draws.line(some))
        for edge in next_results(draws, replicates, some)
    )
    miss = np.maximum(low - found.level.value, found.level.value - high)

    def edge_of_stretch(position: float, way: int) -> float:
        ahead = np.flatnonzero(way * knots > way * position)[::way]
        path = Line(way * np.append(position, knots[ahead]), np.append(1e-300, -miss[ahead]))
        reached = span_at_or_below(path, 0.0) if len(ahead) else None
        return float(x_at(draws, way * (NEVER if reached is None else reached[0])))

    crossings, caveats = [], {}
    for crossing in found.crossings:
        position = float(domain.to_unit(np.array(crossing.x)))
        span = (
            min(edge_of_stretch(position, -1), crossing.x),
            max(edge_of_stretch(position, 1), crossing.x),
        )
        anywhere = open_ended(draws, crossing, [0, 1])
        crossings.append(replace(anywhere, x_credible=span))
        for end in (0, 1):
            if span[end] == anywhere.x_credible[end]:
                caveats[end] = (
                    f"A reading of {y:g} is within the noise of the curve at x = "
                    f"{(domain.lower, domain.upper)[end]:g}, so its interval is open-ended. Take "
                    "more replicates, or bring the sample onto the steep part of the curve."
                )
    return Found(tuple(crossings), found.level._replace(of_curve=None), tuple(caveats.values()))
