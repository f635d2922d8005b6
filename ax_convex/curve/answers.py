"""The answers that a curve gives, each with a certified and a credible interval.

A certified interval holds whenever the certified band does. A credible one holds about
``1 - delta`` of the time. An answer is made from the draws, with a certified interval that says
nothing, and ``certified.py`` then narrows that.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import central_interval

Span = tuple[float, float]
ANYWHERE = (-np.inf, np.inf)
_OF_THE_CERTIFICATE = ("interval", "x_interval", "value_interval", "certain")


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer:
    """It prints its certified fields only if they say something.

    Attributes:
        certified: Whether the theorem covers those, and they are finite.
    """

    certified: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        hidden = {"certified", *(() if self.certified else _OF_THE_CERTIFICATE)}
        hidden |= {"chance_feasible"} if getattr(self, "chance_feasible", 0) == 1 else set()
        names = [each.name for each in fields(self) if each.name not in hidden]
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Optimum(Answer):
    """The curve's minimum, its maximum if it is concave or a peak, or its knee.

    Attributes:
        x: The setting.
        value: The estimate there.
        x_credible: The credible interval for the true optimal x.
        value_credible: That for the true optimal value.
        x_interval: The certified interval, which holds every optimal x.
        value_interval: That for the true optimal value.
        chance_feasible: The chance that x meets the experiment's outcome constraints, and that
            runs do not fail for being there.
    """

    x: float
    value: float
    x_credible: Span
    value_credible: Span
    x_interval: Span
    value_interval: Span = ANYWHERE
    chance_feasible: float = 1.0


@dataclass(frozen=True, kw_only=True, repr=False)
class Crossing(Answer):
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
    certain: bool = False


@dataclass(frozen=True, kw_only=True, repr=False)
class Quantity(Answer):
    """A value, an area or a slope. At several x, each number is an array.

    Attributes:
        value: The estimate.
        credible: Its credible interval, as ``(lower, upper)``.
        interval: Its certified interval.
    """

    value: Any
    credible: tuple[Any, Any]
    interval: tuple[Any, Any] = ANYWHERE


def credible_span(samples: Floats, value: float, delta: float) -> Span:
    """The credible interval of an answer, from that answer in each draw. It holds the value."""
    low, high = central_interval(samples, delta)
    return min(float(low), value), max(float(high), value)


def signed(span: Span, factor: float) -> Span:
    """An interval for the convex form of the curve, as one for the user's."""
    low, high = sorted(factor * float(end) + 0.0 for end in span)
    return low, high
