"""The figure of several groups: a panel for each, on the same axes."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_convex.analysis.control import place_control
from ax_convex.analysis.layers import (
    add_band,
    band_name,
    even_points,
    uses_log_axis,
)
from ax_convex.analysis.marks import mark_level, mark_optimum
from ax_convex.analysis.results import Results, add_failed_runs, add_results, view_of
from ax_convex.analysis.style import BLUE, GREY, LAYOUT, title
from ax_convex.curve.curve import draws_of
from ax_convex.curve.curves import Curves, best_setting
from ax_convex.curve.display import as_text
from ax_convex.data.inputs import Floats
from ax_convex.fitting.data import NO_DATA

MOST_PANELS = 60
_MOST_COLUMNS, _ROW_HEIGHT, _LEAST_HEIGHT, _FRAME = 6, 150, 450, 190  # all but the first in pixels
_LETTERS_ACROSS = 84  # in the names of one row of panels


def groups_figure(
    curves: Curves, x_label: str, y_label: str, log_x: bool | None, level: float | None
) -> go.Figure:
    shown = dict(list(curves.items())[:MOST_PANELS])
    fits = {label: draws_of(curve) for label, curve in shown.items()}
    first = max(fits.values(), key=lambda fit: len(fit.data.pool or ()))
    log_x, domain = uses_log_axis(first, log_x), first.domain
    x = np.unique(domain.snap(even_points(domain, log_x, 201)))
    level = first.options.level if level is None else level
    panels = {label: _panel(curves, label, x, level) for label in shown if fits[label].exist}
    if not panels:
        raise ValueError(NO_DATA)
    heights = [
        np.concatenate(part) for part in zip(*(panel[1:] for panel in panels.values()), strict=True)
    ]
    view = view_of(heights[0], heights[1])

    figure, columns = _grid(list(shown), x_label, y_label)
    typical = np.median([shown[label](x) for label in panels], axis=0)
    in_legend = set()
    for index, label in enumerate(shown):
        panel = panels[label][0] if label in panels else go.Figure()
        add_results(panel, Results.of(shown[label]), view)
        if label in panels:
            add_failed_runs(panel, fits[label], view)
        line = {"color": GREY, "width": 1, "dash": "dot"}
        panel.add_scatter(x=x, y=typical, name="Median of the groups", mode="lines", line=line)
        for trace in panel.data:
            trace.update(legendgroup=trace.name, showlegend=trace.name not in in_legend)
            in_legend.add(trace.name)
        figure.add_traces(panel.data, rows=index // columns + 1, cols=index % columns + 1)

    count = f"The first {len(shown)} of {len(curves)}" if len(shown) < len(curves) else len(shown)
    figure.update_layout(title=title(f"{count} groups: {y_label} against {x_label}"))
    figure.update_xaxes(
        type="log" if log_x else "linear", nticks=4, tickangle=0, exponentformat="power"
    )
    if log_x and domain.offset:
        place_control(figure, domain, most_ticks=2 + 12 // columns)
    elif log_x and domain.span >= 10:
        figure.update_xaxes(dtick=math.ceil(math.log10(domain.span) * columns / 14))
    figure.update_yaxes(range=view.range, nticks=5, exponentformat="power")
    return figure


def _grid(labels: list[Any], x_label: str, y_label: str) -> tuple[go.Figure, int]:
    """Empty panels with their names, and how many there are across."""
    count = len(labels)
    columns = count if count <= 3 else min(math.ceil(math.sqrt(count)), _MOST_COLUMNS)
    rows, width = math.ceil(count / columns), _LETTERS_ACROSS // columns
    height = max(_FRAME + rows * _ROW_HEIGHT, _LEAST_HEIGHT)
    names = [textwrap.wrap(str(label), width, max_lines=2, placeholder="…") for label in labels]
    figure = make_subplots(
        rows,
        columns,
        shared_xaxes="all",
        shared_yaxes="all",
        horizontal_spacing=0.03,
        vertical_spacing=42 / (height - _FRAME),
        subplot_titles=["<br>".join(map(as_text, lines)) for lines in names],
        x_title=as_text(x_label),
        y_title=as_text(y_label),
    )
    for index in range(count - columns, count):  # the lowest panel of each column
        figure.update_xaxes(showticklabels=True, row=index // columns + 1, col=index % columns + 1)
    figure.update_annotations(font_size=12)
    figure.update_layout(**LAYOUT, height=height, legend_traceorder="normal")
    figure.update_layout(margin={"t": 85, "b": 105}, title_y=1 - 15 / height, title_yanchor="top")
    return figure, columns


def _panel(
    curves: Curves, label: Any, x: Floats, level: float | None
) -> tuple[go.Figure, Floats, Floats]:
    """One group's traces, the heights that must be in view, and those of its band."""
    figure, curve = go.Figure(), curves[label]
    edges = add_band(figure, curve, x, name=band_name(curve))
    figure.add_scatter(x=x, y=curve(x), name="Estimate", mode="lines", line={"color": BLUE})
    if draws_of(curve).options.goal == "optimum" and (best := best_setting(curves, label)):
        mark_optimum(figure, curve, best)
    if level is not None:
        mark_level(figure, curve, level)
    values = Results.of(curve).in_scale
    return figure, values if len(values) else curve(x), edges
