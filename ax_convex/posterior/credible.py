"""From draws to credible intervals, and to a band that holds everywhere at once."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ax_convex.data.inputs import Floats

# The draws are too few to show a rarer event than this. Beyond it, tails are taken as Gaussian.
_RAREST = 0.02
_PLACES_TO_MISS = 10  # about how many independent chances a band has of missing
# A band's width follows this power of the draws' spread. Below 1, the band is narrower where
# it is widest, and wider where an unseen kink would otherwise make it miss. But it is nowhere
# more than this many times as wide, for the spread there, as it is at its widest.
_EVENNESS, _MOST_EVENING = 0.25, 2.2
_LEAST_SHARE = 0.2  # of the variance, that counts toward each side
# No curve is quite a draw from the prior. On the development curves, this takes the band from
# holding about 91% of the time to about 95%.
_ALLOWANCE = 1.12
# The draws' middle 95% holds a crossing or a slope only about 90% of the time, as rounded kinks
# agree with each other more than with the truth. So an interval leaves out half as many.
_SHARE_OF_DELTA = 0.5
# The draws' optima have long tails, and miss mostly where they crowd beside a kink. So their
# interval gains a margin instead: this multiple of the root of its length, up to that length.
_OPTIMUM_MARGIN = 0.03


def _stretch(delta: float, chances: float) -> float:
    """How much further out than the rarest event shown a chance of ``delta`` lies."""
    return float(ndtri(min(delta, _RAREST) / chances) / ndtri(_RAREST / chances))


def _middle(samples: Floats, delta: float, allowance: float = 1.0) -> tuple[Floats, Floats]:
    """All but ``delta`` of each column, stretched about its median by the allowance."""
    tail = max(delta, _RAREST) / 2
    low, median, high = np.quantile(samples, [tail, 0.5, 1 - tail], axis=0)
    stretch = allowance * _stretch(delta, chances=2)
    return median + stretch * (low - median), median + stretch * (high - median)


def central_interval(samples: Floats, delta: float) -> tuple[Floats, Floats]:
    """An interval for each column that misses with a chance of about ``delta``."""
    return _middle(samples, _SHARE_OF_DELTA * delta, _ALLOWANCE)


def optimum_interval(firsts: Floats, lasts: Floats, delta: float) -> tuple[float, float]:
    """The same for the optimum, from the first and last position at which each draw is least."""
    low, high = float(_middle(firsts, delta)[0]), float(_middle(lasts, delta)[1])
    margin = min(_OPTIMUM_MARGIN * (high - low) ** 0.5, high - low)
    return low - margin, high + margin


def upper_limit(sizes: Floats, delta: float, chances: float = 2) -> float:
    """The size that an error stays within, but for a chance of ``delta``."""
    return float(np.quantile(sizes, 1 - max(delta, _RAREST))) * _stretch(delta, chances)


def band_margins(errors: Floats, delta: float) -> tuple[Floats, Floats]:
    """How far below and above the centre a band must reach to hold most draws whole.

    Args:
        errors: Each draw less the centre, in rows.
    """
    unit = np.abs(errors).max()
    if unit == 0:
        return errors[0], errors[0]
    above, below = np.maximum(errors, 0) / unit, np.maximum(-errors, 0) / unit
    squares = [np.einsum("ij,ij->j", side, side) for side in (below, above)]
    least = _LEAST_SHARE * (squares[0] + squares[1]) + 1e-300
    spread = np.sqrt(np.maximum(squares, least) / np.max(squares))
    down, up = np.minimum(spread**_EVENNESS, _MOST_EVENING * spread)
    furthest = np.maximum((above / up).max(axis=1), (below / down).max(axis=1))
    reach = _ALLOWANCE * unit * upper_limit(furthest, delta, 2 * _PLACES_TO_MISS)
    return reach * down, reach * up
