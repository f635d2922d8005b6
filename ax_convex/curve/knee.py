"""The knee: where the curve is furthest from the secant between its ends."""

from __future__ import annotations

import numpy as np

from ax_convex.curve.answers import Optimum, credible_span, signed
from ax_convex.curve.regret import best_span
from ax_convex.data.inputs import Floats
from ax_convex.posterior.draws import Draws

_CLEAR_BEND = 2.5  # the least distance from the secant, in its own SDs, that shows a knee


def knee_of(draws: Draws) -> tuple[Optimum, bool]:
    """The knee, and whether the data show one. If not, its intervals are the whole range."""
    domain, options = draws.domain, draws.options

    def depths(position: Floats, values: Floats) -> Floats:
        """Negative. Another shape than a convex one may be further above its secant than below."""
        gaps = values - (1 - position) * values[..., :1] - position * values[..., -1:]
        return gaps if options.form.convex else -np.abs(gaps)

    own = domain.around(draws.line.knots)
    best = own[(of_line := depths(own, draws.line(own))).argmin()]
    x, value = float(domain.snap(domain.from_unit(best))), float(draws.line(best))
    at = np.union1d(domain.around(draws.knots), best)
    values = draws.at(at)
    drawn = depths(at, values)
    doubt = _CLEAR_BEND * drawn[:, at == best].std() + 1e-9 * np.abs(draws.line.values).max()
    place, shown = (domain.lower, domain.upper), bool(-of_line.min() > doubt)
    if shown:
        place = best_span(domain, domain.from_unit(at), drawn, x, options.delta)
        at_own_knees = values[np.arange(len(values)), drawn.argmin(axis=1)]
        height = credible_span(at_own_knees, value, options.delta)
    else:
        lower, upper = draws.spread.band(at)
        height = lower.min(), upper.max()
    knee = Optimum(
        x=x,
        value=options.sign * value + 0.0,
        x_credible=place,
        value_credible=signed(height, options.sign),
        x_interval=(domain.lower, domain.upper),
    )
    return knee, shown
