"""The axis along which a valley is convex.

A valley is ``f = c(w(x))``, with c convex and w rising. Equivalently, its slope is that of a
convex curve times a positive *squeeze*, which may fall away toward either end in a logistic
step, a *shoulder*. We use the second form. In it the atoms and the minimum stay where they are
when a shoulder moves, so the chain can move it freely.

Each shoulder has four standard normal coordinates: whether it is there, its place, its width,
and the share of the slope that is left beyond it.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, ndtr

from ax_convex.data.inputs import Floats

COORDINATES = 4
_CHANCE = 0.7  # that an end has a shoulder
_NEAREST, _FURTHEST = 0.05, 0.75  # from its end, as a share of the range
_WIDTHS, _REMAINDERS = np.log([0.015, 0.12]), np.log([0.002, 0.2])  # each is log-uniform
_EVEN_CELLS = np.linspace(0, 1, 97)
_MEMORIES = (0.0, 0.7, 0.95)  # the correlation of a proposal's centre with the present state


def squeezes(shoulders: Floats, knots: Floats) -> Floats:
    """For each row of ``2 x COORDINATES``, the squeeze in each cell. It averages 1."""
    middles = (knots[1:] + knots[:-1]) / 2
    present, place, width, remainder = np.moveaxis(ndtr(shoulders), -1, 0)[..., None]
    width = np.exp(_WIDTHS[0] + width * np.ptp(_WIDTHS))
    remainder = np.where(
        present < _CHANCE, np.exp(_REMAINDERS[0] + remainder * np.ptp(_REMAINDERS)), 1
    )
    steps = expit(
        (np.array([middles, 1 - middles]) - _NEAREST - (_FURTHEST - _NEAREST) * place) / width
    )
    squeeze = (remainder + (1 - remainder) * steps).prod(axis=-2)
    return squeeze / (squeeze @ np.diff(knots))[..., None]


def squeezed(curves: Floats, squeeze: Floats) -> Floats:
    """Each curve from its first value on, with its slope in each cell multiplied."""
    rises = np.cumsum(np.diff(curves) * squeeze, axis=-1)
    return curves[..., :1] + np.concatenate([0 * rises[..., :1], rises], axis=-1)


def cells_for(position: Floats) -> Floats:
    """Knots between which a squeeze is all but constant. They include the positions."""
    return np.union1d(_EVEN_CELLS, position)


def proposals(shoulders: Floats, count: int, random: np.random.Generator) -> Floats:
    """The present shoulders, and then others that differ at one end.

    All are drawn about one centre, by steps that keep the prior (Tjelmeland, 2004). So the
    chain may choose among them by their likelihood alone.
    """
    end, memory = random.integers(2), _MEMORIES[random.integers(len(_MEMORIES))]
    fresh = np.sqrt(1 - memory**2) * random.standard_normal((count, COORDINATES))
    centre = memory * shoulders[end] + fresh[0]
    tries = np.repeat(shoulders[None], count, axis=0)
    tries[1:, end] = memory * centre + fresh[1:]
    return tries
