"""The results of all the groups as arrays of one shape, scaled to a range of about 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned
from ax_convex.posterior.draws import spaced

_KNOWN_SD = 1e-3  # of a known point, and the least of any result
_LEAST_SHARE = 0.25  # of the range of all the results, that the scale is taken to be
_EVENING = 0.75  # how far toward an even spread the axis of the departures takes the design
_MOST_DESIGN_KNOTS = 25
_TOWARD_END = 2.0 ** -np.arange(7, 13, 2)


def bent(position: Floats, factor: Floats | float) -> Floats:
    """A map of [0, 1] onto itself that multiplies small positions by the factor."""
    return factor * position / (1 + (factor - 1) * position)


@dataclass(frozen=True)
class Table:
    """Each array is by group and point. A group with fewer points is padded.

    Attributes:
        used, measured: Whether a point is no padding; and whether it is no known point either.
        count, squares, freedom: Its evaluations, their scatter, and the freedom of that.
        known: The part of the variance of its mean that need not be learnt.
        learnt: The share of one evaluation's learnt variance that its mean has besides.
        usual_sd: A first guess at the noise.
    """

    position: Floats
    mean: Floats
    used: Mask
    measured: Mask
    count: Floats
    squares: Floats
    freedom: Floats
    known: Floats
    learnt: Floats
    centre: float
    scale: float
    usual_sd: float

    @classmethod
    def of(cls, groups: Sequence[Binned | None], options: Options, restraints: Restraints) -> Table:
        seen = [bins for bins in groups if bins is not None]
        centre, scale = _centre_and_scale(seen, restraints)
        points, squared = len(restraints.position), scale**2
        shape = len(groups), points + max(map(len, seen))
        position, mean, squares, freedom, known, learnt = np.zeros((6, *shape))
        used, count = np.zeros(shape, dtype=bool), np.ones(shape)
        position[:, :points], mean[:, :points] = (
            restraints.position,
            (restraints.value - centre) / scale,
        )
        used[:, :points] = True
        all_have_sems = all(bins.sems.any() for bins in seen)
        for row, bins in enumerate(groups):
            if bins is None:
                continue
            at = row, slice(points, points + len(bins))
            position[at], mean[at], used[at] = bins.position, (bins.mean - centre) / scale, True
            count[at], has_sems = bins.count, options.noise is None and bins.sems.any()
            told = has_sems or options.stated_sd is not None
            known[at] = (bins.rounding + told * bins.variance) / squared
            # Counts may scatter more than Poisson's, and means more than their SEMs say.
            if all_have_sems if has_sems else options.learns_noise or options.noise == "counts":
                learnt[at], squares[at], freedom[at] = (
                    1 / bins.count,
                    bins.squares / squared,
                    bins.freedom,
                )
        measured = used & (np.arange(shape[1]) >= points)
        known += (_KNOWN_SD**2) * np.where(measured & (options.noise != 0), _KNOWN_SD, 1)
        usual = np.sqrt(np.median([np.median(bins.variance * bins.count) for bins in seen])) / scale
        columns = position, mean, used, measured, count, squares, freedom, known, learnt
        return cls(*columns, centre, scale, float(np.clip(usual, _KNOWN_SD, 0.2)))

    @property
    def design(self) -> Floats:
        """Some of the distinct positions, spread as they all are."""
        position = np.unique(self.position[self.used])
        ranks = np.linspace(0, len(position) - 1, _MOST_DESIGN_KNOTS).round().astype(int)
        return np.unique(position[ranks])

    @property
    def crowding(self) -> float:
        """The factor by which ``bent`` spreads the design out, if it crowds toward an end."""
        middle = np.median(np.union1d(self.design, [0.0, 1.0])).clip(1e-6, 1 - 1e-6)
        return float(((1 - middle) / middle) ** _EVENING)

    def knots(self, restraints: Restraints) -> Floats:
        spread = bent(np.linspace(0, 1, 65), 1 / self.crowding)
        parts = [
            spread.clip(0, 1),
            np.linspace(0, 1, 17),
            self.design,
            _TOWARD_END,
            1 - _TOWARD_END,
        ]
        return spaced(np.concatenate(parts), restraints)

    @property
    def direction(self) -> int:
        """1 if the groups mostly rise, and otherwise -1."""
        weight = self.used / np.maximum(self.used.sum(axis=1, keepdims=True), 1)
        within = self.used * (self.position - np.sum(weight * self.position, axis=1, keepdims=True))
        overall = self.used * (self.position - self.position[self.used].mean())
        return 1 if np.sum((within if within.any() else overall) * self.mean) > 0 else -1


def _centre_and_scale(groups: Sequence[Binned], restraints: Restraints) -> tuple[float, float]:
    every = np.concatenate([restraints.value, *(bins.mean for bins in groups)])
    own = np.quantile([np.ptp(np.append(bins.pilot, restraints.value)) for bins in groups], 0.75)
    noise = np.sqrt(np.median(np.concatenate([bins.variance for bins in groups])))
    scale = max(own, _LEAST_SHARE * np.ptp(every), noise, 1e-9 * np.abs(every).max()) or 1.0
    return float(np.median(every)), float(scale)
