"""The answers that a figure of the curve marks: the best x, the knee, and crossings."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import GREEN, GREY, PURPLE
from ax_convex.curve.answers import Optimum
from ax_convex.curve.crossings import crossings_of
from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.locations import best_of, optimum_of
from ax_convex.posterior.shapes import has_family, negated

_STAR = {"color": GREEN, "symbol": "star", "size": 14}
_PLAINLY = 0.6  # the posterior chance of a turn at which it is marked unasked


def mark_optimum(figure: go.Figure, curve: Curve, best: Optimum | None = None) -> None:
    """By default, the curve's own."""
    estimate = estimate_of(curve)
    own, name = best_of(estimate), "Minimum" if estimate.options.sign > 0 else "Maximum"
    best = best or own
    if estimate.seeks_greatest or estimate.options.price or best != own:
        name = "Best setting"
    _mark(figure, name, [best], curve(best.x), _STAR)


def turning_point(estimate: Estimate) -> tuple[str, Optimum] | None:
    """The minimum or the maximum, with that name, if the curve plainly turns within the bounds."""
    if estimate.band.conflict or estimate.diagnosis.misfit or estimate.options.trend:
        return None
    flags = estimate.fit.flags(estimate.domain)
    for greatest, turned in ((False, flags), (True, negated(flags))):
        if np.mean(has_family(turned, "valley") & ~has_family(turned, "sigmoid")) > _PLAINLY:
            name = "Maximum" if greatest == (estimate.options.sign > 0) else "Minimum"
            return name, optimum_of(estimate, 0.0, greatest)
    return None


def mark_turn(figure: go.Figure, name: str, turn: Optimum) -> None:
    _mark(figure, name, [turn], turn.value, _STAR)


def mark_knee(figure: go.Figure, curve: Curve) -> None:
    knee = curve.knee()
    _mark(figure, "Knee", [knee], knee.value, {"color": GREY, "symbol": "square", "size": 9})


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
