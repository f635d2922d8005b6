"""The values that x may take, and their map onto [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ax_convex.data.inputs import Floats, Mask, as_floats

# Floats near 1 are 2^-53 apart, so narrower intervals have no usable midpoint.
_NARROWEST = 2.0**-50
# Rounding moves x by this share of its size in single precision, and by this share of the
# range in arithmetic. A move beyond the last share of the range is never taken for rounding.
_SINGLE_ROUNDING, _DOUBLE_ROUNDING, _MOST_ROUNDING = 2.0**-23, 1e-12, 1e-5
_CONTROL_FACTORS = (10, 100)  # the least dose over the offset is between these


def _control_offset(x: Floats, upper: float) -> float:
    """About two of the usual steps below the least dose."""
    doses = np.unique(np.append(x, upper))
    doses = doses[(doses > 0) & np.isfinite(doses)]
    if not len(doses):
        return 0.0
    step = np.median(doses[1:] / doses[:-1]) if len(doses) > 1 else 1.0
    return float(doses[0] / np.clip(min(step, 1e9) ** 2, *_CONTROL_FACTORS))


@dataclass(frozen=True)
class Domain:
    """An interval, or the allowed values within it.

    Attributes:
        log: The curve is convex in log x, so [0, 1] is even in log x.
        digits: Only numbers with this many decimals are allowed; 0 for integers.
        values: Only these sorted values are allowed.
        log_scale: The user thinks of x on a log scale, whatever the shape is in.
        offset: The log is that of x plus this, which gives a control at x = 0 a place.
    """

    lower: float
    upper: float
    log: bool = False
    digits: int | None = None
    values: tuple[float, ...] | None = None
    log_scale: bool = False
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not (self.lower < self.upper and np.isfinite(self.upper - self.lower)):
            raise ValueError(
                f"bounds must be finite, with lower < upper; got ({self.lower}, {self.upper})."
            )
        if self.log and self.lower + self.offset <= 0:
            raise ValueError(
                f"convex_in='log_x' needs positive bounds, but the lower is {self.lower}. "
                "Raise it, or use convex_in='x'."
            )

    @classmethod
    def parse(cls, bounds: Any, convex_in: str | None, doses: Floats | None = None) -> Domain:
        """Given a table's ``doses``, a log axis may start at 0."""
        pair = as_floats(bounds, "bounds")
        if pair.shape != (2,):
            raise ValueError(f"bounds must be a pair (lower, upper); got {bounds!r}.")
        log = convex_in == "log_x"
        offset = (
            _control_offset(doses, pair[1]) if log and pair[0] == 0 and doses is not None else 0
        )
        return cls(float(pair[0]), float(pair[1]), log, offset=float(offset))

    @classmethod
    def listing(cls, values: Any, convex_in: str | None) -> Domain:
        allowed = np.unique(as_floats(values, "values")) + 0.0
        if np.ndim(values) != 1 or len(allowed) < 2 or not np.isfinite(allowed).all():
            raise ValueError(f"values must list two or more finite numbers; got {values!r}.")
        listed = tuple(allowed.tolist())
        return cls(listed[0], listed[-1], convex_in == "log_x", values=listed)

    @property
    def span(self) -> float:
        """The upper bound over the lower, if x is positive and [0, 1] is even in x; else 1."""
        return self.upper / self.lower if self.lower > 0 and not self.log else 1.0

    @property
    def log_length(self) -> float:
        """The length of the range in log x, for a log axis."""
        return float(np.log((np.float64(self.upper) + self.offset) / (self.lower + self.offset)))

    @property
    def on_its_own_scale(self) -> Domain:
        return replace(self, log=self.log or self.log_scale)

    @property
    def discrete(self) -> bool:
        return self.digits is not None or self.values is not None

    @property
    def size(self) -> float:
        """The number of allowed values."""
        if self.values is not None:
            return len(self.values)
        if self.digits is None:
            return np.inf
        return float(np.round((self.upper - self.lower) * 10.0**self.digits)) + 1

    @cached_property
    def _values(self) -> Floats:
        return np.array(self.values, dtype=float)

    def allows(self, x: Floats) -> Mask:
        return (x >= self.lower) & (x <= self.upper) & (self.snap(x) == x)

    def spans(self, x: float) -> bool:
        """Whether x is within the bounds, but for rounding."""
        slack = float(self.rounding(np.array(x)))
        return self.lower - slack <= x <= self.upper + slack

    def settle(self, x: Floats) -> Floats:
        """Move each x onto an allowed value from which only rounding parts it."""
        with np.errstate(invalid="ignore"):
            nearest = self.snap(x.clip(self.lower, self.upper))
            return np.where(abs(x - nearest) <= self.rounding(nearest), nearest, x)

    def rounding(self, x: Floats) -> Floats:
        """How far rounding alone can move each x."""
        length = self.upper - self.lower
        return (_SINGLE_ROUNDING * np.abs(x)).clip(
            _DOUBLE_ROUNDING * length, _MOST_ROUNDING * length
        )

    def to_unit(self, x: Floats) -> Floats:
        if self.log:
            return np.log((x + self.offset) / (self.lower + self.offset)) / self.log_length
        return (x - self.lower) / (self.upper - self.lower)

    def x_per_unit(self, position: float) -> float:
        """The derivative of x in the position."""
        if not self.log:
            return self.upper - self.lower
        return float(self.from_unit(np.array(position)) + self.offset) * self.log_length

    def past_the_bounds(self, position: Floats) -> Floats:
        """The x at any position, which may be infinite."""
        if not self.log:
            return self.lower + position * (self.upper - self.lower)
        with np.errstate(over="ignore"):
            start, end = self.lower + self.offset, self.upper + self.offset
            return np.maximum(start * (end / start) ** position - self.offset, 0)

    def from_unit(self, position: Floats) -> Floats:
        x = self.past_the_bounds(position)
        return np.where(position >= 1, self.upper, np.clip(x, self.lower, self.upper))

    def bracket(self, x: Floats) -> tuple[Floats, Floats]:
        """The nearest allowed values at or below, and at or above, each x."""
        if self.values is not None:
            below = np.searchsorted(self._values, x, side="right") - 1
            above = np.searchsorted(self._values, x, side="left")
            return self._values.take(below, mode="clip"), self._values.take(above, mode="clip")
        if self.digits is None:
            return x, x
        step, nearest = 10.0**-self.digits, np.round(x, self.digits)
        low, high = (
            np.round(nearest + shift, self.digits).clip(self.lower, self.upper) + 0.0
            for shift in (-step * (nearest > x), step * (nearest < x))
        )
        return low, high

    def snap(self, x: Floats) -> Floats:
        """The allowed value nearest to each x."""
        if not self.discrete:
            return x
        below, above = self.bracket(x)
        return np.where(x - below <= (above - x) * (1 + 1e-9), below, above)

    def between(self, left: Floats, right: Floats) -> Floats:
        """The allowed value nearest the middle of each interval, or NaN if none is inside."""
        if self.log:
            middle = self.snap(np.sqrt(left) * np.sqrt(right))
        else:
            middle = self.snap(left + (right - left) / 2)
        wide = self.to_unit(right) - self.to_unit(left) > _NARROWEST
        return np.where(wide & (left < middle) & (middle < right), middle, np.nan)

    def around(self, position: Floats) -> Floats:
        """The positions of the allowed values on both sides of each position.

        Over the allowed values, a function that is straight between the given
        positions takes its extremes among these.
        """
        if not self.discrete:
            return position
        x = self.from_unit(position)
        # The nudges keep both neighbours of a position that is itself allowed.
        nudge = _DOUBLE_ROUNDING * (self.upper - self.lower) + 4 * np.spacing(np.abs(x))
        sides = [*self.bracket(x - nudge), *self.bracket(x + nudge)]
        return self.to_unit(np.unique(np.concatenate(sides)))
