"""The posterior draws of the curve's convex form, as piecewise linear curves on [0, 1].

Every credible interval in the package is computed from these.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.posterior.forecast import Continuation, continued, positions_past

_CLOSEST_KNOTS = 1e-10
_MEDIAN_STEPS = 8


@dataclass(frozen=True, eq=False)
class GridDraws:
    """Curves that are straight between the knots.

    Attributes:
        values: One row for each draw.
        atoms: Gives the same rows at positions past the bounds.
    """

    knots: Floats
    values: Floats
    atoms: Callable[[Floats], Floats]
    rules: Continuation

    @property
    def knowledge(self) -> Knowledge:
        return self.rules.knowledge

    def __len__(self) -> int:
        return len(self.values)

    def at(self, position: Floats) -> Floats:
        return interpolate_rows(position, self.knots, self.values)

    @cached_property
    def rises(self) -> list[Floats]:
        """For each end, each draw's change from its value there, at the forecast's distances."""
        return [
            continued(self.knots, self.values, self.atoms(positions_past(end)), end, self.rules)
            for end in (0, 1)
        ]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Two sets of draws on the same knots, with the estimate and the noise that follow from them.

    Attributes:
        free: All the draws, even those that break the stated shape. Intervals and trials use these.
        shaped: The draws conditioned on all that was stated. ``Curve.draws`` returns these.
        centre: The default estimate, which is the geometric median of the shaped draws.
        noise: The variance of one evaluation.
    """

    free: GridDraws
    shaped: GridDraws
    centre: Line
    noise: Line

    @classmethod
    def of(cls, free: GridDraws, shaped: GridDraws, noise: Line) -> Posterior:
        knots, centre = shaped.knots, geometric_median(shaped.knots, shaped.values)
        if not shaped.knowledge.form.convex:  # a mean of valleys need not be one
            centre = shaped.knowledge.imposed(knots, centre[None])[0]
        return cls(free, shaped, Line(knots, centre), noise)

    @property
    def knots(self) -> Floats:
        return self.free.knots

    @property
    def draws(self) -> Floats:
        return self.free.values

    def at(self, position: Floats) -> Floats:
        return self.free.at(position)


def geometric_median(knots: Floats, draws: Floats) -> Floats:
    """The curve with the least expected distance to the draws, by Weiszfeld's iteration.

    It is a weighted mean of them, so it is convex if they are. Unlike the plain mean, it is not
    pulled by a few draws that lie far off.
    """
    start = draws.mean(axis=0)
    gaps = (draws - start) / (np.abs(draws - start).max() or 1.0)
    lengths = np.gradient(knots) + 1 / len(knots)  # knots are dense where the curve may be steep
    squares, weights = gaps**2 @ lengths, np.zeros(len(draws))
    for _ in range(_MEDIAN_STEPS):
        centre = weights @ gaps
        distances = squares - gaps @ (2 * lengths * centre) + lengths @ centre**2
        weights = 1 / np.sqrt(np.maximum(distances, 1e-12))
        weights /= weights.sum()
    return np.asarray(start + weights @ (draws - start))


def spaced(knots: Floats, knowledge: Knowledge) -> Floats:
    """Sort the knots, drop near-duplicates, and add the ends and the known points."""
    knots = np.unique(knots)
    knots = knots[np.append(np.diff(knots) > _CLOSEST_KNOTS, True)]
    kept = np.append(knowledge.position, [0.0, 1.0])
    clear = np.abs(knots - kept[:, None]).min(axis=0) > _CLOSEST_KNOTS
    return np.union1d(knots[clear], kept)
