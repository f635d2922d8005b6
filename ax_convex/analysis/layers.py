"""What every figure of a curve draws: its axis and its band."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import PALE_BLUE
from ax_convex.curve.curve import Curve, draws_of
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.posterior.design import fills_a_decade
from ax_convex.posterior.draws import Draws


def uses_log_axis(draws: Draws, asked: bool | None) -> bool:
    domain, pool = draws.domain, draws.data.pool
    if asked and domain.lower + domain.offset <= 0:
        raise ValueError("A log axis needs positive bounds. Pass log_x=False.")
    if asked is not None:
        return asked
    return domain.on_its_own_scale.log or bool(pool and fills_a_decade(pool.position, domain.span))


def even_points(domain: Domain, log_x: bool, count: int) -> Floats:
    """As the figure's axis spaces them."""
    if log_x and domain.offset:
        return domain.from_unit(np.linspace(0, 1, count))
    return (np.geomspace if log_x else np.linspace)(domain.lower, domain.upper, count)


def band_name(curve: Curve) -> str:
    return f"{100 * (1 - draws_of(curve).options.delta):g}% credible band"


def add_band(figure: go.Figure, curve: Curve, x: Floats, **settings: Any) -> Floats:
    """Returns the heights drawn."""
    lower, upper = curve.credible_band(x)
    outline = np.append(lower, upper[::-1])
    style = {"mode": "none", "fill": "toself", "fillcolor": PALE_BLUE, "hoverinfo": "skip"}
    figure.add_scatter(x=np.append(x, x[::-1]), y=outline, **style | settings)
    return outline
