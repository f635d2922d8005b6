"""A log axis on which a control at x = 0 is drawn at the left, beyond a break."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import GREY
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats

_TRUE_FROM = 5  # offsets; every dose lies above that, and is drawn where it is


def _shown(x: Any, offset: float) -> Floats:
    x = np.asarray(x, dtype=float)
    return np.maximum(x, offset + x * (1 - 1 / _TRUE_FROM))


def place_control(
    figure: go.Figure, domain: Domain, most_ticks: int = 9, col: int | None = None
) -> None:
    """Move every trace of a finished figure onto such an axis. Hovering gives the true x."""
    offset, right = domain.offset, domain.upper
    for trace in figure.data:
        x = np.asarray(trace.x, dtype=float)
        trace.x, right = _shown(x, offset), np.nanmax(x, initial=right)
        if trace.error_x.arrayminus is not None:
            trace.error_x.array = _shown(x + trace.error_x.array, offset) - trace.x
            trace.error_x.arrayminus = trace.x - _shown(x - trace.error_x.arrayminus, offset)
        if trace.hoverinfo != "skip":
            template = trace.hovertemplate or "%{x:.5g}: %{y:.4g}"
            trace.text = [f"{at:.5g}" for at in x]
            trace.hovertemplate = template.replace("%{x:.5g}", "%{text}")

    first, last = math.ceil(math.log10(_TRUE_FROM * offset)), math.floor(math.log10(right))
    ticks = 10.0 ** np.arange(first, last + 1, 1 + (last - first) // (most_ticks - 1))
    if len(ticks) < 3:
        ticks = np.outer(10.0 ** np.arange(first - 1, last + 1), [1, 3]).ravel()
        ticks = ticks[(ticks >= _TRUE_FROM * offset) & (ticks <= right)]
    figure.update_xaxes(
        type="log",
        tickvals=[offset, *ticks],
        ticktext=["0", *(f"{tick:g}" for tick in ticks)],
        col=col,
    )
    for x_axis, y_axis in {(trace.xaxis or "x", trace.yaxis or "y") for trace in figure.data}:
        figure.add_annotation(
            text="//",
            x=math.log10(offset * _TRUE_FROM**0.5),
            y=0,
            xref=x_axis,
            yref=f"{y_axis} domain",
            yanchor="middle",
            showarrow=False,
            bgcolor="white",
            font={"color": GREY, "size": 16},
        )
