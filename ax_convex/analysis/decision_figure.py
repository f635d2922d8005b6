"""Several curves of one study: the objective, each limit, and where they leave the best x."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_convex.analysis.results import Results, add_results, add_status_quo, view_of
from ax_convex.analysis.style import (
    BLUE,
    GREEN,
    LAYOUT,
    PALE_BLUE,
    PURPLE,
    log_axis,
    title,
)
from ax_convex.curve.curve import curve_of
from ax_convex.curve.display import as_text, describe_place
from ax_convex.curve.regret import LIKELY, Regret
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import band_margins
from ax_convex.posterior.draws import Draws

_PALE_GREEN = "rgba(26, 127, 55, 0.1)"
_PANEL_HEIGHT = 210


class _Panel(NamedTuple):
    """A weighted sum of the metrics, as the user wrote it, and any limit on it."""

    weights: Floats
    draws: Floats
    limit: float | None = None


def describe_decision(regret: Regret, parameter: str) -> str:
    if finding := regret.finding():
        return finding.message
    if len(regret.criteria.losses) > 1:
        low, high = _between_the_optima(regret)
        return f"The objectives trade off from {parameter} = {low:.4g} to {high:.4g}."
    best = regret.optimum()
    words = f"The best {parameter} is {describe_place(best)}"
    if len(regret.criteria.limits):
        words += f", which is feasible with a chance of {min(best.chance_feasible, 0.99):.0%}"
    return f"{words}."


def decision_figure(regret: Regret, parameter: str, status_quo: float | None) -> go.Figure:
    panels = _panels(regret)
    figure = make_subplots(rows=len(panels), cols=1, shared_xaxes=True, vertical_spacing=0.04)
    for row, panel in enumerate(panels, 1):
        _add_panel(figure, regret, panel, row, status_quo)
    _add_answer(figure, regret, panels[0])
    figure.update_layout(
        **LAYOUT,
        title=title(describe_decision(regret, parameter).split(". ")[0].rstrip(".")),
        height=150 + _PANEL_HEIGHT * len(panels),
        legend_traceorder="normal",
    )
    if regret.domain.on_its_own_scale.log:
        figure.update_xaxes(log_axis(regret.x[0], regret.x[-1]))
    figure.update_xaxes(title_text=as_text(parameter), row=len(panels))
    return figure


def _panels(regret: Regret) -> list[_Panel]:
    criteria, outcomes, panels = regret.criteria, regret.outcomes, []
    losses = [outcomes.losses[0] - regret.price * regret.x, *outcomes.losses[1:]]
    for weights, draws in zip(criteria.losses, losses, strict=True):
        sign = regret.sign if len(criteria.losses) == 1 else np.sign(weights.sum())
        panels.append(_Panel(sign * weights, sign * draws))
    for row, sign in enumerate(criteria.signs):
        limit = sign * float(outcomes.bounds[row].mean())
        panels.append(_Panel(sign * criteria.limits[row], sign * outcomes.sums[row], limit))
    return panels


def _add_panel(
    figure: go.Figure, regret: Regret, panel: _Panel, row: int, status_quo: float | None
) -> None:
    x, mean, used = regret.x, panel.draws.mean(axis=0), np.flatnonzero(panel.weights)
    delta, place = regret.metrics[0].options.delta, {"row": row, "col": 1, "showlegend": row == 1}
    below, above = band_margins(panel.draws - mean, delta)
    edges = np.array([mean - below, mean + above])
    if len(used) == 1:
        edges = panel.weights.sum() * np.array(curve_of(regret.metrics[used[0]]).credible_band(x))
    figure.add_scatter(
        x=np.append(x, x[::-1]),
        y=np.append(edges[0], edges[1, ::-1]),
        name=f"{100 * (1 - delta):g}% credible band",
        mode="none",
        fill="toself",
        fillcolor=PALE_BLUE,
        hoverinfo="skip",
        **place,
    )
    if len(used) == 1 and regret.metrics[used[0]].data.pool:
        _add_results(figure, regret.metrics[used[0]], panel.weights.sum(), status_quo, place)
    figure.add_scatter(x=x, y=mean, name="Estimate", mode="lines", line={"color": BLUE}, **place)
    if panel.limit is not None:
        place["showlegend"] = row == len(regret.criteria.losses) + 1
        line = {"color": PURPLE, "dash": "dash", "width": 1.5}
        figure.add_scatter(
            x=x[[0, -1]], y=[panel.limit] * 2, name="Limit", mode="lines", line=line, **place
        )
    terms = [
        ("" if panel.weights[at] == 1 else f"{panel.weights[at]:g} ") + regret.criteria.metrics[at]
        for at in used
    ]
    figure.update_yaxes(
        title_text=as_text(" + ".join(terms).replace("+ -", "- ")), exponentformat="power", row=row
    )


def _add_results(
    figure: go.Figure, draws: Draws, weight: float, status_quo: float | None, place: dict[str, Any]
) -> None:
    """Of one metric, times its weight."""
    own, results = go.Figure(), Results.of(curve_of(draws))
    add_results(own, results, view_of(results.in_scale, draws.options.sign * draws.line.values))
    add_status_quo(own, draws, status_quo)
    for trace in own.data:
        trace.update(y=weight * np.array(trace.y), showlegend=place["showlegend"])
        if trace.error_y.array is not None:
            trace.error_y.array = abs(weight) * trace.error_y.array
    figure.add_traces(own.data, rows=place["row"], cols=1)


def _add_answer(figure: go.Figure, regret: Regret, first: _Panel) -> None:
    likely, x = regret.outcomes.chance_feasible >= LIKELY, regret.x
    name, stretches = "Likely feasible", []
    if len(regret.criteria.losses) > 1 and likely.any():
        name, stretches = "Trade-off", [_between_the_optima(regret)]
    elif len(regret.criteria.limits):
        changes = np.flatnonzero(np.diff(likely, prepend=False, append=False)).reshape(-1, 2)
        stretches = [(x[start], x[stop - 1]) for start, stop in changes]
    for number, (low, high) in enumerate(stretches):
        figure.add_shape(
            type="rect",
            x0=low,
            x1=high,
            y0=0,
            y1=1,
            yref="paper",
            fillcolor=_PALE_GREEN,
            line_width=0,
            layer="below",
            name=name,
            showlegend=number == 0,
        )
    if len(regret.criteria.losses) == 1 and likely.any():
        best = regret.optimum()
        figure.add_scatter(
            x=[best.x],
            y=[first.draws[:, regret.best].mean()],
            name="Recommended",
            mode="markers",
            marker={"color": GREEN, "symbol": "star", "size": 14},
            error_x={
                "array": [best.x_credible[1] - best.x],
                "arrayminus": [best.x - best.x_credible[0]],
                "color": GREEN,
            },
            row=1,
            col=1,
        )


def _between_the_optima(regret: Regret) -> tuple[float, float]:
    losses = np.where(
        regret.outcomes.chance_feasible >= LIKELY, regret.outcomes.losses.mean(axis=1), np.inf
    )
    low, high = np.sort(regret.x[losses.argmin(axis=1)]).tolist()
    return low, high
