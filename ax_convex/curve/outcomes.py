"""An experiment's objectives and limits, and how each draw fares under them at each x."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.data.inputs import Floats, Mask

_TRADE_OFFS = 16
_BEYOND_THE_WORST = 0.1  # of an objective's range on the front, where hypervolume is counted from


@dataclass(frozen=True)
class Criteria:
    """Weighted sums of the metrics, one in each row, turned so that less is better or safer.

    Attributes:
        bounds: The upper bound of each limit that is not relative.
        changes: For a limit that is relative to the curve at ``baseline``, the share by which it
            may exceed that. It is NaN for the others.
        signs: -1 for a limit that the user gave as a least value.
        texts: Each limit as the user gave it.
        baseline: Its x, or NaN for a status quo that is off the curve.
    """

    metrics: list[str]
    losses: Floats
    limits: Floats
    bounds: Floats
    changes: Floats
    signs: Floats
    texts: list[str]
    baseline: float | None

    @classmethod
    def of_one(cls, weight: float) -> Criteria:
        none = np.empty(0)
        return cls(["y"], np.array([[weight]], float), np.empty((0, 1)), none, none, none, [], None)

    def judge(self, observed: Floats, charges: Floats) -> Outcomes:
        """From what ``Regret.observed`` gives, and what the price adds at each x."""
        losses, sums = (np.tensordot(rows, observed[:-1], 1) for rows in (self.losses, self.limits))
        bounds, at_x = self.bounds[:, None, None], np.s_[..., : len(charges)]
        if self.baseline is not None:
            base, changes = sums[..., -1:], self.changes[:, None, None]
            bounds = np.where(np.isnan(changes), bounds, base + changes * np.abs(base))
        losses[0][at_x] += charges
        return Outcomes(losses[at_x], sums[at_x], bounds, observed[-1][at_x] > 0.5)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """By objective or limit, by draw, and by x.

    An x is feasible where no excess is above 0, and its run does not fail.
    """

    losses: Floats
    sums: Floats
    bounds: Floats
    fails: Mask

    @property
    def excesses(self) -> Floats:
        return self.sums - self.bounds

    @cached_property
    def feasible(self) -> Mask:
        return np.asarray((self.excesses <= 0).all(axis=0) & ~self.fails)

    @cached_property
    def chance_feasible(self) -> Floats:
        return np.asarray(self.feasible.mean(axis=0))

    @property
    def violation(self) -> Floats:
        """The worst excess, as a share of how far its sum ranges. A failure is worse than any."""
        scale = np.ptp(self.sums.mean(axis=1), axis=1) + self.sums.std(axis=1).mean(axis=1) + 1e-300
        worst = (self.excesses / scale[:, None, None]).max(axis=0, initial=0)
        return np.where(self.fails, worst.max() + 1, worst)

    @cached_property
    def worst(self) -> Floats:
        """In each draw, the first objective's greatest loss among the runs that do not fail."""
        losses = self.losses[0]
        return np.asarray(
            losses.max(axis=1, keepdims=True, where=~self.fails, initial=losses.min())
        )

    @cached_property
    def penalised(self) -> Floats:
        """The first objective's loss, with the worst in place of any that is infeasible."""
        return np.where(self.feasible, self.losses[0], self.worst)

    def scores(self, objective: int) -> Floats:
        """In each draw, these are least at the best feasible x, or else at the nearest miss."""
        scores = np.where(self.feasible, self.losses[objective], np.inf)
        some = self.feasible.any(axis=1, keepdims=True)
        return scores if some.all() else np.where(some, scores, self.violation)

    def trade_offs(self) -> Floats:
        """For two objectives: minus the squared reach from the reference point, by direction.

        The mean of the best reaches is proportional to the hypervolume (Zhang and Golovin, 2020).
        """
        means = self.losses.mean(axis=1)[:, self.chance_feasible >= self.chance_feasible.max() / 2]
        reference = reference_point(means)
        unit = reference - means.min(axis=1) + 1e-300
        first, second = np.maximum(reference - self.losses.T, 0).T / unit[:, None, None]
        angle = (np.arange(_TRADE_OFFS)[:, None, None] + 0.5) / _TRADE_OFFS * np.pi / 2
        reach = np.minimum(first / np.cos(angle), second / np.sin(angle))
        return np.asarray(-(reach**2) * self.feasible)


def reference_point(losses: Floats) -> Floats:
    """Just beyond each objective's value at the other's optimum, for losses by objective and x."""
    worst = losses[[0, 1], losses.argmin(axis=1)[::-1]]
    spread = np.maximum(worst - losses.min(axis=1), _BEYOND_THE_WORST * np.ptp(losses, axis=1))
    return np.asarray(worst + _BEYOND_THE_WORST * spread)
