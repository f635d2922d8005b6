"""Simple convex functions, whose sums with positive weights make the default estimate.

There are two families. A *bend* is a kink at some place, rounded over some width. A
*decay* is steepest at one end: its second derivative falls off as a power of the
distance, or exponentially. Every convex function is a limit of sums of bends.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ax_convex.data.inputs import Floats, Indices

_KINK, _BEND, _LEFT_DECAY, _RIGHT_DECAY, _PARABOLA, _LINE = range(6)
_KINK_PRIOR, _BEND_PRIOR, _DECAY_PRIOR, _PARABOLA_PRIOR = 0.33, 0.4, 0.22, 0.05
_WIDTHS = 2.0 ** -np.arange(1.5, 10, 0.5)
# The last is near enough to exponential decay.
_POWERS = np.array([0.5, 1.01, 1.25, 1.5, 1.75, 2.01, 2.5, 3, 4, 7, 1000])


@dataclass(frozen=True)
class Atoms:
    """A list of atoms, each with its chance beforehand of being the next one in a sum.

    Attributes:
        place: Where a bend is, or the power of a decay.
        width: The distance over which the atom's curvature fades.
        direction: 1 or -1 if every atom is tilted to rise or fall.
    """

    kind: Indices
    place: Floats
    width: Floats
    prior: Floats
    direction: int

    def __call__(self, at: Floats, which: Indices | slice = slice(None)) -> Floats:
        """One row for each atom. Each sags by about 1 below its secant over [0, 1]."""
        kind, place, width = self.kind[which], self.place[which], self.width[which]
        step = 1e-7
        probes = np.array([0, step, 0.1, 0.5, 0.9, 1 - step, 1])
        points = np.append(probes, at)
        values = np.empty((len(kind), len(points)))
        for family in np.unique(kind):
            rows = kind == family
            values[rows] = _shape(family, points, place[rows, None], width[rows, None])
        values -= values[:, :1] + (values[:, 6:7] - values[:, :1]) * points
        sag = np.where(kind == _KINK, place * (1 - place), -values[:, :7].min(axis=1))
        values /= np.where(kind == _LINE, 1, sag)[:, None]
        if self.direction:
            outer, inner = (0, 1) if self.direction > 0 else (6, 5)
            fall = (values[:, outer] - values[:, inner]) / step + (kind == _LINE)
            values += self.direction * fall[:, None] * (points - (self.direction < 0))
            values /= np.maximum(np.abs(values[:, [0, 6]]).max(axis=1), 1)[:, None]
        return values[:, len(probes) :]

    def kinks(self, which: Indices) -> Floats:
        return self.place[which][self.kind[which] == _KINK]


def _shape(kind: int, x: Floats, place: Floats, width: Floats) -> Floats:
    if kind == _KINK:
        return np.maximum(x - place, 0)
    if kind == _BEND:
        z = (x - place) / width
        return width * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    if kind in (_LEFT_DECAY, _RIGHT_DECAY):
        distance = x if kind == _LEFT_DECAY else 1 - x
        power = np.expm1((2 - place) * np.log1p(distance / (width * place)))
        return power * np.sign((2 - place) * (1 - place))
    return np.broadcast_to(x**2 if kind == _PARABOLA else 0 * x, (len(place), len(x)))


def atoms_for(position: Floats, direction: int) -> Atoms:
    """The atoms worth telling apart on a design: they are finer where it is denser."""
    design = np.union1d(position, [0.0, 1.0])
    parts, rank = max(3, 200 // len(design)), np.arange(len(design))
    places = np.interp(np.arange(1, parts * rank[-1]) / parts, rank, design)
    places = np.unique(places.clip(1e-6, 1 - 1e-6))
    groups: list[tuple[int, Floats | float, Floats | float, Floats | float]] = [
        (_KINK, places, 0.0, _KINK_PRIOR * _cell_lengths(places, 0, 1)),
        (_PARABOLA, np.zeros(1), 0.0, _PARABOLA_PRIOR),
    ]
    for width in _WIDTHS:
        # The odd offset keeps dyadic places clear of the borders, whatever their rounding.
        lattice = np.unique(np.floor(3 * places / width + 0.4901)) * width / 3
        if len(lattice) < 0.8 * len(places) or width > 0.02:
            prior = _BEND_PRIOR / len(_WIDTHS) * _cell_lengths(lattice, -0.1, 1.1)
            groups.append((_BEND, lattice, width, prior))
    share = _DECAY_PRIOR / 2 / len(_POWERS)
    for kind, nearest in ((_LEFT_DECAY, design[1]), (_RIGHT_DECAY, 1 - design[-2])):
        halvings = np.arange(0, min(12, 2.9 - np.log2(nearest)), 1 / 3)
        belief = 1 / (1 + (halvings / 6) ** 2)
        for power in _POWERS:
            groups.append((kind, power, 2.0**-halvings, share * belief / belief.sum()))
            if 1 < power < 2:  # an infinite slope at the end, as the square root has
                groups.append((kind, power, np.full(1, 1e-9), share / 2))
    if direction:
        groups.append((_LINE, np.zeros(1), 0.0, 0.5))
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    kinds, place, widths, chances = map(np.concatenate, columns)
    return Atoms(kinds, place, widths, chances / chances.sum(), direction)


def _cell_lengths(points: Floats, lower: float, upper: float) -> Floats:
    """The share of an interval that is nearest to each sorted point."""
    borders = np.concatenate([[lower], (points[1:] + points[:-1]) / 2, [upper]])
    return np.maximum(np.diff(borders), 1e-12) / (upper - lower)
