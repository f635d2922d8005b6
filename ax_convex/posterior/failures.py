"""Which results lie so far from the rest that they may be failures: a diverged loss, a timeout.

The priors need a unit of y, and one such value would set it. So each result gets a chance of being
out of scale, from the gaps between the sorted values alone. It changes smoothly with the values,
and does not depend on where y is zero. The unit discounts a result by that chance, and the chains
start from it. They then decide for themselves, since a steep curve may explain the value.
"""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors

_LEAST_SETTINGS, _LEAST_SHARE = 3, 0.25  # that the ordinary results must have


def chances_out_of_scale(
    position: Floats, y: Floats, family: str, bad_side: int, least_spread: float
) -> Floats:
    """Each result's chance of being out of scale. It is negated for one that is too low.

    Args:
        bad_side: 1 if a failure is high, -1 if it is low, and 0 if it has no side.
        least_spread: What the stated noise alone would give the ordinary results.
    """
    side, chances = bad_side or 1, np.zeros(len(y))
    good = _beyond_gaps(position, -side * y, priors.EXTREME_GAP, False, least_spread)
    kept, gap = good < 0.5, priors.FAILURE_GAP[family]
    chances[kept] = _beyond_gaps(
        position[kept], side * y[kept], gap, family == "convex", least_spread
    )
    return side * np.where(chances > good, chances, -good)


def _beyond_gaps(
    position: Floats, y: Floats, even_odds: float, no_plateau: bool, least_spread: float
) -> Floats:
    """For each value, the probability that it is cut off from the lower ones by too wide a gap.

    A gap is compared with the spread of the values below it. At a ratio of ``even_odds``, it is as
    likely as not to be too wide. With ``no_plateau``, a greatest value that recurs at several x is
    suspect at a smaller ratio.
    """
    order = np.lexsort((position, y))
    ranked, at = y[order], position[order]
    spread = np.maximum(ranked[:-1] - ranked[0], least_spread)
    below = np.arange(1, len(y))
    first_visits = np.sort(np.unique(at, return_index=True)[1])
    settings = np.searchsorted(first_visits, below)
    judged = (settings >= _LEAST_SETTINGS) & (below >= _LEAST_SHARE * len(y)) & (spread > 0)
    with np.errstate(all="ignore"):
        # Values that grow by a factor at each step are expected to go on so.
        growth = np.nan_to_num(spread / np.append(spread[:1], spread[:-1]), posinf=1.0)
        ratio = np.diff(ranked) / (spread * growth)
        limit = np.full(len(ratio), even_odds)
        if no_plateau and len(np.unique(at[ranked == ranked[-1]])) > 1:
            limit[ranked[1:] == ranked[-1]] = priors.PLATEAU_GAP
        ordinary = np.where(judged, 1 / (1 + (ratio / limit) ** 2), 1)
    chances = np.zeros(len(y))
    chances[order[1:]] = 1 - np.cumprod(ordinary)
    return chances
