"""The answers that a curve gives, each with a certified and a credible interval.

A certified interval holds whenever the certified band does. A credible one holds about
``1 - delta`` of the time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import central_interval

Span = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """The curve's minimum, its maximum if it is concave or a peak, or its knee.

    Attributes:
        x: The setting.
        value: The estimate there.
        x_credible: The credible interval for the true optimal x.
        value_credible: That for the true optimal value.
        x_interval: The certified interval, which holds every optimal x.
        value_interval: That for the true optimal value.
        chance_feasible: The chance that x meets the experiment's outcome constraints.
    """

    x: float
    value: float
    x_credible: Span
    value_credible: Span
    x_interval: Span
    value_interval: Span
    chance_feasible: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """A place where the estimated curve meets a level.

    Attributes:
        x: The setting.
        x_credible: Its credible interval.
        x_interval: The certified one, which holds any x at which the true curve meets the level
            going the same way.
        direction: ``"decreasing"`` or ``"increasing"``.
        certain: Whether the certified band shows that the true curve does cross there.
    """

    x: float
    x_credible: Span
    x_interval: Span
    direction: str
    certain: bool


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A value, an area or a slope. At several x, each number is an array.

    Attributes:
        value: The estimate.
        credible: Its credible interval, as ``(lower, upper)``.
        interval: Its certified interval.
    """

    value: Any
    credible: tuple[Any, Any]
    interval: tuple[Any, Any]


def credible_span(estimate: Estimate, samples: Floats, value: float, certified: Span) -> Span:
    """The credible interval of an answer, from that answer in each draw."""
    low, high = central_interval(samples, estimate.options.delta)
    return reconciled(estimate, (float(low), float(high)), value, certified)


def reconciled(estimate: Estimate, credible: Span, value: float, certified: Span) -> Span:
    """A credible interval, cut to one certified under stated noise, and made to hold the value."""
    low, high = credible
    if estimate.stated_band:
        low, high = np.clip([low, high], *certified)
    return min(float(low), value), max(float(high), value)


def signed(span: Span, sign: int) -> Span:
    """An interval for the convex form of the curve, as one for the user's."""
    low, high = sorted(sign * float(end) + 0.0 for end in span)
    return low, high
