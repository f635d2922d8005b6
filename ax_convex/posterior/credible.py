"""From draws to credible intervals, and to a band that holds everywhere at once."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ax_convex.data.inputs import Floats

# The draws are too few to show a rarer event than this. Beyond it, tails are taken as Gaussian.
_RAREST = 0.02
_PLACES_TO_MISS = 15  # about how many independent chances a band has of missing
# The band is as even as it can be, which makes it narrow at its widest, and leaves room for an
# unseen kink elsewhere. But it is nowhere more than this many times as wide, for the draws' spread
# there, as it is at its widest.
_MOST_EVENING = 3
# No curve is quite a draw from the prior, so an answer's interval is stretched by this much.
_ALLOWANCE = 1.12
# The draws' middle 95% holds a crossing or a slope only about 90% of the time, as rounded kinks
# agree with each other more than with the truth. So an interval leaves out half as many.
_SHARE_OF_DELTA = 0.5
# The draws' optima have long tails, and miss mostly where they crowd beside a kink. So their
# interval gains a margin instead: this multiple of the root of its length, up to that length.
_OPTIMUM_MARGIN = 0.03


def _stretch(delta: float) -> float:
    """How much further out than the rarest event shown a chance of ``delta`` lies."""
    return float(ndtri(min(delta, _RAREST) / 2) / ndtri(_RAREST / 2))


def middle(samples: Floats, delta: float, allowance: float = 1.0) -> tuple[Floats, Floats]:
    """All but ``delta`` of each column, stretched about its median by the allowance."""
    tail = max(delta, _RAREST) / 2
    low, median, high = np.quantile(samples, [tail, 0.5, 1 - tail], axis=0)
    stretch = allowance * _stretch(delta)
    return median + stretch * (low - median), median + stretch * (high - median)


def central_interval(samples: Floats, delta: float) -> tuple[Floats, Floats]:
    """An interval for each column that misses with a chance of about ``delta``."""
    return middle(samples, _SHARE_OF_DELTA * delta, _ALLOWANCE)


def optimum_interval(firsts: Floats, lasts: Floats, delta: float) -> tuple[float, float]:
    """The same for the optimum, from the first and last position at which each draw is least."""
    low, high = float(middle(firsts, delta)[0]), float(middle(lasts, delta)[1])
    margin = min(_OPTIMUM_MARGIN * (high - low) ** 0.5, high - low)
    return low - margin, high + margin


def upper_limit(sizes: Floats, delta: float) -> float:
    """The size that an error stays within, but for a chance of ``delta``."""
    return float(np.quantile(sizes, 1 - max(delta, _RAREST))) * _stretch(delta)


def band_margin(errors: Floats, delta: float) -> Floats:
    """How far from the centre a band must reach to hold the whole curve.

    Args:
        errors: Each draw less the centre, in rows.
    """
    unit = np.abs(errors).max() or 1.0
    spread = unit * np.sqrt(np.mean((errors / unit) ** 2, axis=0))
    return -ndtri(delta / 2 / _PLACES_TO_MISS) * np.minimum(_MOST_EVENING * spread, spread.max())
