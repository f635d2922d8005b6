"""What the figures and the cards share."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.curve.display import as_text, goal_answer
from ax_convex.curve.goal_error import goal_error
from ax_convex.integration.stopping import describe_figure

BLUE, PALE_BLUE, ORANGE, GREY = "#1f5fbf", "rgba(31, 95, 191, 0.22)", "#d9730d", "#555555"
GREEN, PURPLE, RED = "#1a7f37", "#8250df", "#cf222e"
FAINT_BLUE = "rgba(31, 95, 191, 0.09)"
PALE_GREEN = "rgba(26, 127, 55, 0.35)"
BLOCK_COLOURS = (ORANGE, "#0f8b8d", "#bf3989", "#7d4e00", "#9a9a00", "#24292f")
_CROWDED_RATIO = 2000
LAYOUT: dict[str, Any] = {
    "template": "plotly_white",
    "legend": {"orientation": "h", "x": 0, "y": 0, "yanchor": "bottom", "yref": "container"},
    "margin": {"l": 70, "r": 20, "t": 60, "b": 55},
}
_TITLE_WIDTH = 78  # characters


def title(text: str) -> dict[str, Any]:
    """From plain text, which may hold the user's."""
    lines = map(as_text, textwrap.wrap(text, _TITLE_WIDTH))
    return {"text": "<br>".join(lines), "x": 0, "xref": "paper", "font": {"size": 15}}


def log_axis(low: float, high: float) -> dict[str, Any]:
    """Ticks at 1, 2 and 5 while they fit, and otherwise at powers of ten."""
    if high < _CROWDED_RATIO * low:
        return {"type": "log", "dtick": "D2", "tickformat": ",~g"}
    return {"type": "log", "exponentformat": "power"}


def describe_answer(curve: Curve) -> str:
    """What is known of the goal: the credible figure first, and the certified one if of use."""
    data = draws_of(curve).data
    if curve.shape_violated:
        return "The data refute the stated shape, so the fit is not to be trusted."
    sentences = [] if data.options.goal == "curve" else [f"{goal_answer(curve)}."]
    sentences.append(f"{describe_figure(curve, False).capitalize()}.")
    if curve.certified and goal_error(curve, certify=True) <= np.ptp(data.measured.mean):
        sentences.append(f"{describe_figure(curve, True).capitalize()}.")
    elif curve.certified and certificate_of(curve).is_the_aim:
        sentences.append("The certified bound is not yet useful.")
    return " ".join(sentences)
