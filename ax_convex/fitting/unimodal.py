"""Least squares over curves that are monotone, or that fall and then rise."""

from __future__ import annotations

import numpy as np
from scipy.optimize import isotonic_regression

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats


def unimodal_least_squares(y: Floats, weight: Floats, form: Form) -> Floats:
    """The exact fit for a valley or a sigmoid, to values in order of x, in O(n) (Stout, 2008).

    With no shape, it is the better of a valley and a peak.
    """
    if form == Form("auto"):
        fits = [sign * unimodal_least_squares(sign * y, weight, Form("valley")) for sign in (1, -1)]
        return min(fits, key=lambda fit: weight @ (y - fit) ** 2)
    turn = 0 if form.trend > 0 else len(y)
    if not form.trend:
        scaled = (y - np.median(y)) / (np.ptp(y) or 1.0)
        losses = _falling_losses(scaled, weight) + _falling_losses(scaled[::-1], weight[::-1])[::-1]
        if form.family == "sigmoid":
            losses[1:-1] = np.inf
        turn = int(losses.argmin())
    parts = [(slice(None, turn), False), (slice(turn, None), True)]
    return np.concatenate(
        [
            isotonic_regression(y[part], weights=weight[part], increasing=rises).x
            for part, rises in parts
            if len(y[part])
        ]
    )


def _falling_losses(y: Floats, weight: Floats) -> Floats:
    """The loss of the best falling fit to the first 0, 1, 2, ... values."""
    blocks: list[tuple[float, float]] = []
    losses = [0.0]
    for mean, total in zip(y.tolist(), weight.tolist(), strict=True):
        loss = losses[-1]
        while blocks and blocks[-1][0] < mean:
            earlier, earlier_total = blocks.pop()
            share = earlier_total / (total + earlier_total)
            loss += total * share * (mean - earlier) ** 2
            mean, total = mean + share * (earlier - mean), total + earlier_total
        blocks.append((mean, total))
        losses.append(loss)
    return np.array(losses)
