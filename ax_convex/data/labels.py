"""The column that says which group each row is in."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas

from ax_convex.data.inputs import Indices


def rows_by_label(group: Any, size: int) -> dict[Hashable, Indices]:
    """Each label's rows in a table of ``size`` rows, in order of first appearance."""
    if isinstance(group, str | bytes | Mapping | Set) or not isinstance(group, Iterable):
        raise ValueError(f"group must be a column with a label for each row; got {group!r}.")
    labels = group.tolist() if hasattr(group, "tolist") else list(group)
    if len(labels) != size:
        lacking = "label" if len(labels) < size else "x"
        raise ValueError(
            f"x and group must have the same length, but x has {size} values and group has "
            f"{len(labels)}: row {min(size, len(labels))} has no {lacking}."
        )
    rows: dict[Hashable, list[int]] = {}
    for row, given in enumerate(labels):
        label = given.item() if isinstance(given, np.generic) else given
        if not isinstance(label, Hashable):
            raise ValueError(
                f"group[{row}] is {label!r}: a label must be text, a number or a tuple."
            )
        if pandas.isna(label) is True or (isinstance(label, str) and not label.strip()):
            raise ValueError(
                f"group[{row}] is {label!r}: row {row} has no label. Give it one, or leave it out."
            )
        rows.setdefault(label, []).append(row)
    return {label: np.array(found) for label, found in rows.items()}
