"""The answers that a figure of the curve marks: the best x, the knee, and crossings."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import GREEN, GREY, PALE_GREEN, PURPLE
from ax_convex.curve.answers import Optimum
from ax_convex.curve.crossings import Level, crossings_at
from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.curve.display import number
from ax_convex.curve.findings.shape import turning_chance
from ax_convex.curve.regret import Regret
from ax_convex.data.inputs import Floats

_STAR = {"color": GREEN, "symbol": "star", "size": 14}
_PLAINLY = 0.6  # the posterior chance of a turn at which it is marked unasked


def mark_optimum(figure: go.Figure, curve: Curve, best: Optimum | None = None) -> None:
    """By default, the curve's own."""
    draws = draws_of(curve)
    own, name = Regret.of(draws).optimum(), "Minimum" if draws.options.sign > 0 else "Maximum"
    best = best or own
    if draws.data.seeks_greatest or draws.options.price or best.x != own.x:
        name = "Best setting"
    _mark(figure, name, [best], curve(best.x), _STAR)


def mark_good_enough(figure: go.Figure, curve: Curve, tolerance: float, x: Floats) -> None:
    """Thicken the estimate over the stretch that is within the tolerance of the best."""
    if stretch := Regret.of(draws_of(curve)).within(tolerance):
        x = np.union1d(x[(x > stretch[0]) & (x < stretch[1])], stretch)
        name = f"Within {number(tolerance)} of the best, from {' to '.join(map(number, stretch))}"
        line = {"color": PALE_GREEN, "width": 12}
        figure.add_scatter(x=x, y=curve(x), name=name, mode="lines", line=line, hoverinfo="skip")


def turning_point(curve: Curve) -> tuple[str, Optimum] | None:
    """The minimum or the maximum, with that name, if the curve plainly turns within the bounds."""
    draws = draws_of(curve)
    if curve.shape_violated or certificate_of(curve).diagnosis.misfit or draws.options.trend:
        return None
    for greatest in (False, True):
        if turning_chance(draws, greatest) > _PLAINLY:
            name = "Maximum" if greatest == (draws.options.sign > 0) else "Minimum"
            return name, Regret.of(draws, 0.0, greatest).optimum()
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
    draws = draws_of(curve)
    if crossings := crossings_at(draws, Level.exactly(draws, level)):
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
