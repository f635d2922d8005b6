"""The columns that say which group, and which block, each row is in."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas

from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.options import Options


def rows_by_label(group: Any, size: int, name: str = "group") -> dict[Hashable, Indices]:
    """Each label's rows in a table of ``size`` rows, in order of first appearance."""
    if isinstance(group, str | bytes | Mapping | Set) or not isinstance(group, Iterable):
        raise ValueError(f"{name} must be a column with a label for each row; got {group!r}.")
    labels = group.tolist() if hasattr(group, "tolist") else list(group)
    if len(labels) != size:
        lacking = "label" if len(labels) < size else "x"
        raise ValueError(
            f"x and {name} must have the same length, but x has {size} values and {name} has "
            f"{len(labels)}: row {min(size, len(labels))} has no {lacking}."
        )
    rows: dict[Hashable, list[int]] = {}
    for row, given in enumerate(labels):
        label = given.item() if isinstance(given, np.generic) else given
        if not isinstance(label, Hashable):
            raise ValueError(
                f"{name}[{row}] is {label!r}: a label must be text, a number or a tuple."
            )
        if pandas.isna(label) is True or (isinstance(label, str) and not label.strip()):
            raise ValueError(
                f"{name}[{row}] is {label!r}: row {row} has no label. Give it one, or leave it out."
            )
        rows.setdefault(label, []).append(row)
    return {label: np.array(found) for label, found in rows.items()}


def block_numbers(block: Any, size: int, options: Options, known: dict[Hashable, int]) -> Floats:
    """Each row's number, from a column of labels or one for all. New labels join ``known``."""
    numbers = np.zeros(size)
    if block is None:
        return numbers
    if options.noise == 0:
        raise ValueError("Exact values cannot differ by block. Leave out `block`, or noise=0.")
    is_one = isinstance(block, str) or not isinstance(block, Iterable)
    rows = rows_by_label([block] * size if is_one else block, size, "block")
    for label in sorted(rows, key=repr):  # so that the order of the rows does not matter
        numbers[rows[label]] = known.setdefault(label, len(known) + 1)
    return numbers
