"""Which finite values are penalties: a loss of 1e10, or a timeout's constant.

Such a value says that its run failed, and nothing of the curve. It has to be told before any fit,
since it would set the unit of y that the priors need. The rule reads the gaps between the
sorted values, and ``docs/method.md`` states it.
"""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats, Mask

# Each is a gap, in multiples of the spread of the better results.
_EXTREME_GAP = 1e6  # a convex curve or a sigmoid may be steep, and no good result is suspect
_GAP_IN_A_SEARCH = 100.0  # for a valley or "auto", whose bounds often take in runs that diverge
_GAP_TO_A_PLATEAU = 10.0  # a convex curve cannot be level at its top
_LEAST_SETTINGS, _LEAST_SHARE = 3, 0.25  # that the better results must have


def penalties(x: Floats, y: Floats, family: str, bad_side: int, least_spread: float = 0.0) -> Mask:
    """Whether each result is a penalty.

    Args:
        bad_side: -1 if a low value is bad, and otherwise 1.
        least_spread: What the stated noise alone would give the better results.
    """
    found = _beyond_a_gap(x, -bad_side * y, _EXTREME_GAP, _EXTREME_GAP, least_spread)
    rest = ~found if found.any() else slice(None)
    x, y = x[rest], bad_side * y[rest]
    gap = _GAP_IN_A_SEARCH if family in ("valley", "auto") else _EXTREME_GAP
    to_the_top = _GAP_TO_A_PLATEAU if family == "convex" and _has_plateau(x, y) else gap
    found[rest] = _beyond_a_gap(x, y, gap, to_the_top, least_spread)
    return found


def _has_plateau(x: Floats, y: Floats) -> bool:
    """Whether the greatest value recurs at an inner x. A zero is a result, such as no sale."""
    at = np.unique(x[y == y.max()])
    return bool(y.max() != 0 and len(at) > 1 and ((at > x.min()) & (at < x.max())).any())


def _beyond_a_gap(x: Floats, y: Floats, gap: float, to_the_top: float, least_spread: float) -> Mask:
    # Most tables need no sort: too few of their values are close enough to the best.
    if np.mean(y <= y.min() + np.ptp(y) / min(gap, to_the_top)) < _LEAST_SHARE:
        return np.zeros(len(y), dtype=bool)
    ranked = np.sort(y)
    spread = np.maximum(ranked[:-1] - ranked[0], least_spread)
    with np.errstate(all="ignore"):
        # Values that grow by a factor at each step are expected to go on so.
        growth = np.nan_to_num(spread / np.append(spread[:1], spread[:-1]), posinf=1.0)
        wide = (
            np.diff(ranked) > np.where(ranked[1:] < ranked[-1], gap, to_the_top) * spread * growth
        )
    for last in np.flatnonzero(wide & (spread > 0)):
        below = y <= ranked[last]
        if below.mean() < _LEAST_SHARE or len(np.unique(x[below])) < _LEAST_SETTINGS:
            continue
        if ranked[last + 1] - ranked[last] > spread[last] * _rise_of_a_bowl(x, below):
            return np.asarray(~below)
    return np.zeros(len(y), dtype=bool)


def _rise_of_a_bowl(x: Floats, better: Mask) -> float:
    """How far a smooth curve may rise by the nearest other x, over its rise among the better ones.

    Trials that crowd at an optimum have almost equal values, which makes no penalty of the rest.
    This is four times the rise of a parabola, in x or in log x, whichever is less.
    """
    rises = []
    for at in (x, np.log(x)) if x.min() > 0 else (x,):
        low, high = at[better].min(), at[better].max()
        with np.errstate(all="ignore"):
            distance = np.abs(at[~better] - at[~better].clip(low, high)).min() / (high - low)
            rises.append(4 * (1 + 2 * distance) ** 2)
    return float(min(rises))
