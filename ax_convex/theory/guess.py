"""A user's curve, brought to convex form on [0, 1]."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve, draws_of
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, as_floats
from ax_convex.data.options import Options
from ax_convex.fitting.least_squares import secant_gaps

Function = Callable[[Any], Any]
Bounds = tuple[float, float] | None


@dataclass(frozen=True)
class Guess:
    function: Function
    domain: Domain
    sign: int

    @classmethod
    def of(
        cls, curve: Function, bounds: Bounds, shape: str | None, convex_in: str | None = None
    ) -> Guess:
        if not callable(curve):
            raise TypeError(f"The curve must be a function of x or a Curve; got {curve!r}.")
        if isinstance(curve, Curve):
            fitted = draws_of(curve).options
            bounds, shape, convex_in = (
                bounds or curve.bounds,
                shape or fitted.shape,
                fitted.convex_in,
            )
        options = Options.parse({"shape": shape})
        if not options.form.convex:
            raise ValueError(
                f"The theory is for convex and concave curves, not for shape={shape!r}. Give "
                "one of those shapes, with bounds within which it holds."
            )
        try:
            vectorised = np.shape(curve(np.full(3, 0.0 if bounds is None else bounds[0]))) == (3,)
        except (TypeError, ValueError):  # such as a function that uses `math` or `max`
            vectorised = False
        function = curve if vectorised else np.vectorize(curve, otypes=[float])
        guess = cls(
            function, Domain.parse((0, 1) if bounds is None else bounds, convex_in), options.sign
        )
        at = np.linspace(0, 1, 257)
        values = guess(at)
        if not np.isfinite(values).all():
            raise ValueError("The curve must be finite within the bounds. Narrow them.")
        if (gaps := secant_gaps(at, values)).min() < -1e-7 * np.ptp(values) - 1e-12 * abs(
            values[0]
        ):
            where = guess.domain.from_unit(at[1 + gaps.argmin()])
            raise ValueError(
                f"The curve is not {options.shape} near x = {where:.6g}. Check shape and bounds."
            )
        return guess

    def __call__(self, at: Floats) -> Floats:
        x = self.domain.from_unit(np.ravel(at))
        return self.sign * as_floats(self.function(x), "the curve").reshape(np.shape(at))

    def gap(self, middle: Floats, half_width: Floats) -> Floats:
        """The secant's error at the middle of each interval (the paper's Delta)."""
        left, centre, right = self(np.array([middle - half_width, middle, middle + half_width]))
        return (left + right) / 2 - centre

    @property
    def length(self) -> float:
        """The length of the range; in log x for a curve that is convex in log x."""
        lower, upper = self.domain.lower, self.domain.upper
        return float(np.log(upper / lower)) if self.domain.log else upper - lower


def least_reaching(gap: Callable[[Floats], Floats], epsilon: float, cap: Floats) -> Floats:
    """The least t in [0, cap] at which a rising ``gap(t)`` reaches epsilon, or else the cap."""
    low, high = np.zeros_like(cap), cap
    for _ in range(60):
        middle = (low + high) / 2
        reached = gap(middle) >= epsilon
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high
