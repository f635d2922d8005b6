"""What the figures share."""

from __future__ import annotations

import html
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve

BLUE, PALE_BLUE, ORANGE, GREY = "#1f5fbf", "rgba(31, 95, 191, 0.18)", "#d9730d", "#555555"
LOG_AXIS: dict[str, Any] = {"type": "log", "dtick": "D2", "tickformat": ",~g"}
LAYOUT: dict[str, Any] = {
    "template": "plotly_white",
    "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    "margin": {"l": 70, "r": 20, "t": 50, "b": 55},
}


def as_text(name: str) -> str:
    """Keep a user's text from being read as HTML, as TeX or as a Plotly template."""
    return html.escape(str(name), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def describe_bound(curve: Curve) -> str:
    if curve.shape_violated:
        return "The data refute the stated shape, so there is no band."
    if np.isinf(curve.error_bound):
        return "There is no error bound yet: the band is still infinite in places."
    kind = "certified" if curve.certified else "approximate"
    return f"The {kind} error bound is {curve.error_bound:.3g}."
