"""Parsing the options whose values are pairs or tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import is_number

YRange = tuple[float | None, float | None]
"""An open end is None, since JSON has no infinity."""
KnownPoints = tuple[tuple[float, float], ...]
"""Sorted pairs of x and y. A dict would not do, since JSON turns its keys into text."""

_ROUNDING = 1e-12


def parse_y_range(given: Any) -> YRange | None:
    if given is None:
        return None
    problem = ValueError(
        f"y_range must be a pair (low, high) with low < high; either may be None. Got {given!r}."
    )
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise problem
    ends: list[float | None] = []
    for end, unlimited in zip(given, (-np.inf, np.inf), strict=True):
        if is_number(end):
            ends.append(float(end))
        elif end is None or (isinstance(end, float) and end == unlimited):
            ends.append(None)
        else:
            raise problem
    low, high = ends
    if low is not None and high is not None and low >= high:
        raise problem
    return None if low is None and high is None else (low, high)


def parse_known_points(given: Any) -> KnownPoints | None:
    if given is None:
        return None
    pairs = list(given.items()) if hasattr(given, "items") else given
    if not isinstance(pairs, tuple | list) or not all(map(_is_point, pairs)):
        raise ValueError(
            f"known_points must be a dict of finite numbers {{x: y}}, such as {{0: 1.0}}; "
            f"got {given!r}."
        )
    points = sorted((float(x) + 0.0, float(y)) for x, y in pairs)
    if len({x for x, _ in points}) < len(points):
        raise ValueError(f"known_points must give each x once; got {given!r}.")
    return tuple(points) or None


def _is_point(pair: Any) -> bool:
    return isinstance(pair, tuple | list) and len(pair) == 2 and all(map(is_number, pair))


def is_table(given: Any) -> bool:
    return isinstance(given, Mapping) and all(isinstance(name, str) for name in given)


def parse_fixed(given: Any, parameter: str | None) -> dict[str, Any] | None:
    """Check the option ``fixed``, and convert it to plain Python values, which Ax can save."""
    if given is None:
        return None
    if not is_table(given) or not all(
        is_number(value) or isinstance(value, str | bool | np.bool_) for value in given.values()
    ):
        raise ValueError(
            f"fixed must give values by parameter, such as {{'depth': 3}}; got {given!r}."
        )
    if parameter in given:
        raise ValueError(f"{parameter!r} is the parameter to vary, so leave it out of fixed.")
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in given.items()
    }


def check_known_points(
    points: KnownPoints, sign: int, form: Form, limits: tuple[float, float], log: bool
) -> None:
    """Refuse points through which no curve of the stated kind passes."""
    x, y = np.array(points).T
    if log and x[0] <= 0:
        raise ValueError(
            f"known_points has x = {x[0]:g}, but convex_in='log_x' needs a positive x. "
            "Leave that point out, or use convex_in='x'."
        )
    position, values = np.log(x) if log else x, sign * y
    if values.min() < limits[0] or values.max() > limits[1]:
        raise ValueError(
            f"known_points={dict(points)} must lie within y_range, and within [0, 1] for "
            "noise='binary'. Correct one or the other."
        )
    below = form.minorant(position, values)(position)
    if np.max(values - below) > _ROUNDING * np.abs(values).max():
        raise ValueError(
            f"No curve of the stated shape and monotone passes through "
            f"known_points={dict(points)}. Correct the points, or those options."
        )
