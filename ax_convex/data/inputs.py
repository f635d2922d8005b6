"""Checks on the numbers that users hand over, and the package's warning."""

from __future__ import annotations

import math
import sys
import warnings
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

_NOT_THE_USER = ("ax_convex", "ax", "functools")


class ConvexWarning(UserWarning):
    """The category of all our warnings. The data need attention, but the work goes on.

    Examples:
        >>> import warnings
        >>> from ax_convex import ConvexWarning, fit_convex
        >>> with warnings.catch_warnings(action="ignore", category=ConvexWarning):
        ...     curve = fit_convex([0, 1, 2], [0, 30, 41], noise=0)  # these points are concave
        >>> curve.findings[0].name
        'shape_violated'
    """


def warn_once(seen: set[str], topic: str, message: str) -> None:
    """Warn, unless the owner of ``seen`` has already warned about ``topic``."""
    if topic not in seen:
        seen.add(topic)
        warn(message)


def warn(message: str) -> None:
    frame, level = sys._getframe(), 1  # point at the user's own line
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvexWarning, stacklevel=level)


def as_floats(values: Any, name: str) -> Floats:
    """Copy a number, sequence, array, tensor or pandas column into a float array.

    ``None`` and other missing values become NaN. Text is refused, even ``"0.5"``.
    """
    if (kind := getattr(getattr(values, "dtype", None), "kind", "")) in ("m", "M"):
        span = name if kind == "m" else f"({name} - {name}.min())"
        raise ValueError(
            f"{name} must hold real numbers, but holds {'durations' if kind == 'm' else 'dates'} "
            f"({values.dtype}). Convert them in a unit of your choice, as with "
            f"{span} / np.timedelta64(1, 'D') for days."
        )
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    elif hasattr(values, "isna"):
        values = values.to_numpy(dtype=object, na_value=None)
    elif isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    try:
        array = np.asarray(values)
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be a number or a flat sequence of numbers.") from error
    if array.dtype.kind not in "biuf":
        bad = [
            item
            for item in np.asarray(values, dtype=object).ravel()
            if item is not None
            and (
                array.dtype.kind in "cmM"
                or isinstance(item, str | bytes)
                or not hasattr(item, "__float__")
            )
        ]
        if bad:
            # One stray cell turns a whole column of a table into text, so name that one.
            item = next((item for item in bad if not _converts(item)), bad[0])
            fix = "Convert it first, with float()." if _converts(item) else "Replace or remove it."
            raise ValueError(
                f"{name} must hold real numbers, but holds {item!r} ({type(item).__name__}). {fix}"
            )
    return array.astype(np.float64)


def _converts(item: Any) -> bool:
    """Whether ``item`` is text that spells a number."""
    if not isinstance(item, str | bytes):
        return False
    try:
        float(item)
    except ValueError:
        return False
    return True


def check_aligned(columns: dict[str, Any]) -> None:
    """Refuse pandas columns that have the same labels in different orders."""
    indexes = [(name, values.index) for name, values in columns.items() if hasattr(values, "iloc")]
    for (first, labels), (second, others) in pairwise(indexes):
        if len(labels) == len(others) and not labels.equals(others) and labels.isin(others).all():
            raise ValueError(
                f"{first} and {second} have the same index in different orders. To pair them by "
                f"label, pass {second}.loc[{first}.index]; by position, {second}.to_numpy()."
            )


def sum_by(group: Indices, values: NDArray[Any], size: int) -> Floats:
    """The sum of the values in each of ``size`` numbered groups."""
    return np.asarray(np.bincount(group, values, size), dtype=np.float64)


def is_number(value: Any) -> bool:
    """Whether ``value`` is a finite real number, and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_number(value: Any, name: str) -> float:
    if not is_number(value):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def check_positive(value: Any, name: str) -> float:
    if not is_number(value) or value <= 0:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return float(value)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_count(value: Any, name: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)
