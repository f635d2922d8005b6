"""The answers that a figure of the curve marks: the best x, the knee, and crossings."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import GREEN, GREY, PURPLE, RED
from ax_convex.curve.answers import Optimum
from ax_convex.curve.crossings import crossings_of
from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.locations import best_of


def mark_optimum(figure: go.Figure, curve: Curve, best: Optimum | None = None) -> None:
    """By default, the curve's own."""
    estimate = estimate_of(curve)
    own, name = best_of(estimate), "Minimum" if estimate.options.sign > 0 else "Maximum"
    best = best or own
    if estimate.contrary or estimate.options.price or best != own:
        name = "Best setting"
    _mark(figure, name, [best], curve(best.x), {"color": GREEN, "symbol": "star", "size": 14})


def mark_knee(figure: go.Figure, curve: Curve) -> None:
    knee = curve.knee()
    _mark(figure, "Knee", [knee], knee.value, {"color": GREY, "symbol": "square", "size": 9})


def mark_far_worse(figure: go.Figure, curve: Curve, view: tuple[float, float]) -> None:
    """At the edge of the picture, which they would otherwise flatten."""
    estimate = estimate_of(curve)
    if len(x := np.unique(estimate.far_worse.x)):
        y = estimate.far_worse.y[~np.isnan(estimate.far_worse.y)]
        high = y.max() > view[0] if len(y) else (estimate.options.sign > 0) != estimate.contrary
        figure.add_scatter(
            x=x,
            y=np.full(len(x), np.interp(0.97 if high else 0.03, [0, 1], view)),
            name="Far worse, off the scale",
            mode="markers",
            marker={"color": RED, "symbol": "triangle-up" if high else "triangle-down", "size": 9},
            hovertemplate="%{x:.5g}: far worse<extra></extra>",
        )


def mark_level(figure: go.Figure, curve: Curve, level: float) -> None:
    figure.add_scatter(
        x=curve.bounds,
        y=[level, level],
        name=f"Level {level:g}",
        mode="lines",
        line={"color": PURPLE, "width": 1, "dash": "dot"},
    )
    if crossings := crossings_of(estimate_of(curve), level):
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
