"""The answers that a figure of the curve marks: the best x, and the crossings of a level."""

from __future__ import annotations

from typing import Any

import plotly.graph_objects as go

from ax_convex.analysis.style import GREEN, PURPLE
from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.locations import best_position, optimum_of


def mark_optimum(figure: go.Figure, curve: Curve) -> None:
    estimate = estimate_of(curve)
    marker = {"color": GREEN, "symbol": "star", "size": 13}
    if estimate.contrary:
        x = curve.bounds[int(best_position(estimate))]
        figure.add_scatter(x=[x], y=[curve(x)], name="Best end", mode="markers", marker=marker)
        return
    best = optimum_of(estimate)
    name = "Minimum" if estimate.options.sign > 0 else "Maximum"
    _mark(figure, name, [best], best.value, marker)


def mark_level(figure: go.Figure, curve: Curve, level: float) -> None:
    figure.add_scatter(
        x=curve.bounds,
        y=[level, level],
        name=f"Level {level:g}",
        mode="lines",
        line={"color": PURPLE, "width": 1, "dash": "dot"},
    )
    if crossings := curve.crossing(level):
        _mark(
            figure, "Crossing", crossings, level, {"color": PURPLE, "symbol": "diamond", "size": 9}
        )


def _mark(figure: go.Figure, name: str, answers: Any, y: float, marker: dict[str, Any]) -> None:
    figure.add_scatter(
        x=[answer.x for answer in answers],
        y=[y] * len(answers),
        name=f"{name}, with its credible interval",
        mode="markers",
        marker=marker,
        error_x={
            "array": [answer.x_credible[1] - answer.x for answer in answers],
            "arrayminus": [answer.x - answer.x_credible[0] for answer in answers],
            "color": marker["color"],
        },
    )
