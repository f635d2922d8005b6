"""Simple convex functions, whose sums with positive weights make the posterior's curves.

There are two families. A *bend* is a kink at some place, rounded over some width. A
*decay* is steepest at one end: its second derivative falls off as a power of the
distance, or exponentially. Every convex function is a limit of sums of bends. Where x is
positive and the design fills a decade or more, the decays include the powers of x itself.

A sigmoid is a sum of *steps* instead. Each is a straight line along an axis that is squeezed
toward both ends: evenly, as the logistic and the probit are, or more toward one, as the
Gompertz curve is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices

_KINK, _BEND, _LEFT_DECAY, _RIGHT_DECAY, _PARABOLA, _LINE = range(6)
_EVEN_STEP, _EARLY_STEP, _LATE_STEP, _NORMAL_STEP = range(6, 10)
_STEP_PRIOR = {_EVEN_STEP: 0.3, _NORMAL_STEP: 0.28, _EARLY_STEP: 0.18, _LATE_STEP: 0.18}
_STEPLESS_PRIOR = 0.06
_STEP_HALVINGS = np.append(np.arange(1.5, 5, 0.25), np.arange(5, 9, 0.5))  # of the width
_USUAL_STEP_WIDTH = 0.07
_KINK_PRIOR, _BEND_PRIOR, _DECAY_PRIOR, _PARABOLA_PRIOR = 0.4, 0.4, 0.2, 0.05
_PROBIT_WIDTH = 1.7  # the SD of the probit that is nearest to a logistic of width 1
_KINKED_GAIN = 10
_LINE_PRIOR = 0.5  # a monotone curve's slope at its flat end cannot be free, so it is an atom
_WIDTHS = 2.0 ** -np.arange(1.5, 10, 0.5)
_BROAD = 0.02  # bends wider than this are kept, however dense the design
_WIDTH_POWER = 1.0  # a bend's prior grows as this power of its width
# The last is near enough to exponential decay.
_POWERS = np.array([0.5, 1.01, 1.25, 1.5, 1.75, 2.01, 2.5, 3, 4, 7, 1000])
_SINGULAR_WIDTH = 1e-9  # gives an all but infinite slope at the end, as the square root has
# The exponents of x in power laws, and the chances that x counts from 0 or from further left.
_EXPONENTS = np.array([0.5, 0.25, -0.01, -0.15, -0.3, -0.45, -0.6, -0.8, -1, -1.3, -1.7, -2.2])
_POLE_DISTANCES, _POLE_PRIOR = np.array([1.0, 2, 4, 8]), np.array([0.5, 0.25, 0.15, 0.1])
# Their prior grows from nothing to its most as the upper bound, over the design's lower quartile,
# goes through these. The lower bound would not do: an even scatter from 0 has one near 0 by chance.
_POWER_LAW_PRIOR, _POWER_LAW_SPANS = 2.5, (5, 10)
_PLACES = 200  # about how many places a kink can have
_MOST_HALVINGS = 22  # of a decay's width

# Where each atom is probed to learn its sag, and its slope at each end.
_STEP = 1e-7
_PROBES = np.array([0, _STEP, 0.1, 0.5, 0.9, 1 - _STEP, 1])
_START, _AFTER_START, _BEFORE_END, _END = 0, 1, 5, 6


@dataclass(frozen=True)
class Atoms:
    """A list of atoms, each with its chance beforehand of being the next one in a sum.

    Attributes:
        place: Where a bend is, or the power of a decay.
        width: The distance over which the atom's curvature fades.
        trend: 1 or -1 if every atom is tilted to rise or fall.
    """

    kind: Indices
    place: Floats
    width: Floats
    prior: Floats
    trend: int

    def __call__(self, at: Floats, which: Indices | slice = slice(None)) -> Floats:
        """One row for each atom. Each sags by about 1 below its secant, or steps by 1."""
        kind, place, width = self.kind[which], self.place[which], self.width[which]
        points = np.append(_PROBES, at)
        values = np.empty((len(kind), len(points)))
        for family in np.unique(kind):
            rows = kind == family
            values[rows] = _shape(family, points, place[rows, None], width[rows, None])
        start, end = values[:, [_START]], values[:, [_END]]
        if self.are_steps:
            rise = ((values - start) / (end - start))[:, len(_PROBES) :]
            return rise if self.trend > 0 else 1 - rise
        values -= start + (end - start) * points
        probed_sag = -values[:, : len(_PROBES)].min(axis=1)
        sag = np.where(kind == _KINK, place * (1 - place), probed_sag)
        values /= np.where(kind == _LINE, 1, sag)[:, None]
        if self.trend:
            self._tilt(values, points, kind)
        return values[:, len(_PROBES) :]

    def _tilt(self, values: Floats, points: Floats, kind: Indices) -> None:
        """Add the least slope that makes each atom monotone, and keep its height to about 1."""
        rising = self.trend > 0
        flat_end, beside = (_START, _AFTER_START) if rising else (_END, _BEFORE_END)
        wrong_way = (values[:, flat_end] - values[:, beside]) / _STEP
        slope = np.where(kind == _LINE, 1, wrong_way)
        values += slope[:, None] * (points if rising else 1 - points)
        values /= np.maximum(np.abs(values[:, [_START, _END]]).max(axis=1), 1)[:, None]

    @property
    def kinked_prior(self) -> Floats:
        """The chances for a curve that is made mostly of straight pieces."""
        chances = np.where(self.kind == _KINK, _KINKED_GAIN, 1) * self.prior
        return chances / chances.sum()

    @property
    def are_steps(self) -> bool:
        return bool(self.kind[0] == _EVEN_STEP)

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
    if kind == _EVEN_STEP:
        return expit((x - place) / width)
    if kind == _NORMAL_STEP:
        return ndtr((x - place) / (_PROBIT_WIDTH * width))
    if kind in (_EARLY_STEP, _LATE_STEP):
        side = 1 if kind == _EARLY_STEP else -1
        return side * np.exp(-np.log(2) * np.exp(np.minimum(side * (place - x) / width, 10)))
    return np.broadcast_to(x**2 if kind == _PARABOLA else x, (len(place), len(x)))


class _Group(NamedTuple):
    kind: int
    place: Floats | float
    width: Floats | float
    prior: Floats | float


def atoms_for(position: Floats, form: Form, span: float = 1.0) -> Atoms:
    """The atoms worth telling apart on a design: they are finer where it is denser.

    Args:
        span: See ``Domain.span``.
    """
    design = np.union1d(position, [0.0, 1.0])
    # A valley's shoulders give it some of the freedom that more atoms would.
    wanted, powers = (_PLACES, _POWERS) if form.convex else (_PLACES // 3, _POWERS[1::3])
    parts, rank = max(3, wanted // len(design)), np.arange(len(design))
    places = np.interp(np.arange(1, parts * rank[-1]) / parts, rank, design)
    places = np.unique(places.clip(1e-6, 1 - 1e-6))
    if form.family == "sigmoid":
        return _joined(_steps(places), form.trend)
    groups = [
        _Group(_KINK, places, 0.0, _KINK_PRIOR * _cell_lengths(places, 0, 1)),
        _Group(_PARABOLA, np.zeros(1), 0.0, _PARABOLA_PRIOR),
        *_bends(places),
        *_decays(_LEFT_DECAY, powers, nearest=design[1]),
        *_decays(_RIGHT_DECAY, powers, nearest=1 - design[-2]),
        *_power_laws(design, span),
    ]
    if form.trend:
        groups.append(_Group(_LINE, np.zeros(1), 0.0, _LINE_PRIOR))
    return _joined(groups, form.trend)


def _joined(groups: list[_Group], trend: int) -> Atoms:
    columns = zip(*(np.broadcast_arrays(*group) for group in groups), strict=True)
    kinds, place, widths, chances = map(np.concatenate, columns)
    return Atoms(kinds, place, widths, chances / chances.sum(), trend)


def _steps(places: Floats) -> list[_Group]:
    """At each width, steps of each kind half of it apart. A sharp step is less likely."""
    groups, widths = [], 2.0**-_STEP_HALVINGS
    shares = np.minimum(widths / _USUAL_STEP_WIDTH, 1) * np.gradient(_STEP_HALVINGS)
    for width, share in zip(widths, shares / shares.sum(), strict=True):
        lattice = _lattice(places, width / 2)
        lengths = share * _cell_lengths(lattice, -0.1, 1.1)
        groups += [
            _Group(kind, lattice, width, prior * lengths) for kind, prior in _STEP_PRIOR.items()
        ]
    return [*groups, _Group(_LINE, np.zeros(1), 0.0, _STEPLESS_PRIOR)]


def _lattice(places: Floats, spacing: float) -> Floats:
    """The odd offset keeps dyadic places clear of the borders, whatever their rounding."""
    return np.unique(np.floor(places / spacing + 0.4901)) * spacing


def _bends(places: Floats) -> list[_Group]:
    """At each width, bends a third of it apart, unless kinks would do as well."""
    groups, shares = [], _WIDTHS**_WIDTH_POWER / np.sum(_WIDTHS**_WIDTH_POWER)
    for width, share in zip(_WIDTHS, shares, strict=True):
        lattice = _lattice(places, width / 3)
        if len(lattice) < 0.8 * len(places) or width > _BROAD:
            prior = _BEND_PRIOR * share * _cell_lengths(lattice, -0.1, 1.1)
            groups.append(_Group(_BEND, lattice, width, prior))
    return groups


def _decays(kind: int, powers: Floats, nearest: float) -> list[_Group]:
    """At each power, widths down to an eighth of the distance from the end to ``nearest``."""
    halvings = np.arange(0, min(_MOST_HALVINGS, 2.9 - np.log2(nearest)), 1 / 3)
    belief = 1 / (1 + (halvings / 6) ** 2)
    groups, share = [], _DECAY_PRIOR / 2 / len(powers)
    for power in powers:
        groups.append(_Group(kind, power, 2.0**-halvings, share * belief / belief.sum()))
        if 1 < power < 2:
            groups.append(_Group(kind, power, np.full(1, _SINGULAR_WIDTH), share / 2))
    return groups


def power_law_prior(position: Floats, span: float) -> float:
    """It is above 0 if x is positive, and the design fills about a decade or more."""
    span = min(span, 1 / _SINGULAR_WIDTH)  # the ratio of two finite bounds can overflow
    filled_span = span / (1 + (span - 1) * np.quantile(np.union1d(position, [0.0, 1.0]), 0.25))
    return float(np.interp(np.log(filled_span), np.log(_POWER_LAW_SPANS), [0, _POWER_LAW_PRIOR]))


def _power_laws(design: Floats, span: float) -> list[_Group]:
    """Decays whose pole is at x = 0, or near it. Sizes, doses and costs often follow one."""
    if not (belief := power_law_prior(design, span)):
        return []
    to_zero = 1 / (min(span, 1 / _SINGULAR_WIDTH) - 1)
    prior = belief * _POLE_PRIOR / len(_EXPONENTS)
    return [
        _Group(_LEFT_DECAY, power, to_zero * _POLE_DISTANCES / power, prior)
        for power in 2 - _EXPONENTS
    ]


def _cell_lengths(points: Floats, lower: float, upper: float) -> Floats:
    """The share of an interval that is nearest to each sorted point."""
    borders = np.concatenate([[lower], (points[1:] + points[:-1]) / 2, [upper]])
    return np.maximum(np.diff(borders), 1e-12) / (upper - lower)
