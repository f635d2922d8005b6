"""What the figures and the cards share."""

from __future__ import annotations

import html
from typing import Any

import numpy as np

from ax_convex.curve.answers import Crossing, Optimum
from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.goal_error import goal_error
from ax_convex.curve.locations import best_position
from ax_convex.integration.stopping import describe_figure

BLUE, PALE_BLUE, ORANGE, GREY = "#1f5fbf", "rgba(31, 95, 191, 0.22)", "#d9730d", "#555555"
GREEN, PURPLE = "#1a7f37", "#8250df"
_CROWDED_RATIO = 2000
LAYOUT: dict[str, Any] = {
    "template": "plotly_white",
    "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    "margin": {"l": 70, "r": 20, "t": 50, "b": 55},
}


def as_text(name: str) -> str:
    """Keep a user's text from being read as HTML, as TeX or as a Plotly template."""
    return html.escape(str(name), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def log_axis(low: float, high: float) -> dict[str, Any]:
    """Ticks at 1, 2 and 5 while they fit, and otherwise at powers of ten."""
    if high < _CROWDED_RATIO * low:
        return {"type": "log", "dtick": "D2", "tickformat": ",~g"}
    return {"type": "log", "exponentformat": "power"}


def describe_answer(curve: Curve) -> str:
    """What is known of the goal: the credible figure first, and the certified one if of use."""
    estimate = estimate_of(curve)
    if curve.shape_violated:
        return "The data refute the stated shape, so the fit is not to be trusted."
    sentences = [*_goal_answers(curve), f"{describe_figure(estimate, False).capitalize()}."]
    if goal_error(estimate, certify=True) <= np.ptp(estimate.measured.mean):
        sentences.append(f"{describe_figure(estimate, True).capitalize()}.")
    elif not estimate.options.beyond_the_theorem:
        sentences.append("The certified bound is not yet useful.")
    return " ".join(sentences)


def _goal_answers(curve: Curve) -> list[str]:
    estimate = estimate_of(curve)
    options = estimate.options
    if options.level is not None:
        crossings = [
            c for c in curve.crossing(options.level) if options.direction in (None, c.direction)
        ]
        places = " and at ".join(map(describe_place, crossings))
        return [f"It meets {options.level:g} {f'at {places}' if places else 'nowhere'}."]
    if options.goal != "optimum":
        return []
    if estimate.contrary:
        return [f"The best setting is the end {curve.bounds[int(best_position(estimate))]:g}."]
    return [f"The best setting is {describe_place(curve.optimum())}."]


def describe_place(answer: Optimum | Crossing) -> str:
    low, high = answer.x_credible
    return f"{answer.x:.4g} (credible interval {low:.4g} to {high:.4g})"
