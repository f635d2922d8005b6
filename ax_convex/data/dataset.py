"""One curve's results, with what is known of how they were recorded."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.pool import Pool

UNEQUAL_WEIGHTS = "the theorem does not cover unequal weights"


@dataclass(frozen=True, eq=False)
class Dataset:
    """One curve's results, and how they were gathered. There may be none.

    Attributes:
        finite: The results whose y is finite, or None if there are none.
        diverged: The x of the others.
        crashed: The x of each run that gave no y at all.
        resolution: How far storage may have rounded each y.
        rounded: Whether values under ``noise=0`` have the shape only within their rounding.
        as_asked: The same results at the x that were asked for, if some were told at other x.
        uncovered: Why the way they were gathered voids the guarantee, if it does.
        bounds_given: False for a group whose bounds are only the range of all the groups' x.
    """

    finite: Pool | None = None
    diverged: Floats = field(default_factory=lambda: np.empty(0))
    crashed: Floats = field(default_factory=lambda: np.empty(0))
    resolution: float = 0.0
    rounded: bool = False
    as_asked: Pool | None = None
    uncovered: str | None = None
    bounds_given: bool = True
