"""The best x: by one curve, or by a weighted sum of several within limits on others.

The curves' posteriors are independent, so a draw of each makes a draw of the whole problem. The
recommendation is the x of least expected loss. An x that proves infeasible, or whose run fails, has
the greatest loss in the range. So the recommendation leans to the safe side of an edge, and by more
where the edge is less sure.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ax_convex.curve.answers import Optimum, signed
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.posterior.credible import central_interval, optimum_interval, upper_limit

LIKELY = 0.5
"""An x with a smaller chance of being feasible is never recommended."""
_POINTS, _QUICK_POINTS = 1025, 513


@dataclass(frozen=True)
class Criteria:
    """Weighted sums of the metrics, one in each row, turned so that less is better or safer.

    Attributes:
        bounds: The upper bound of each limit that is not relative.
        changes: For a limit that is relative to the curve at ``baseline``, the share by which it
            may exceed that. It is NaN for the others.
        signs: -1 for a limit that the user gave as a least value.
        texts: Each limit as the user gave it.
    """

    metrics: list[str]
    losses: Floats
    limits: Floats
    bounds: Floats
    changes: Floats
    signs: Floats
    texts: list[str]
    baseline: float | None


def penalised(losses: Floats, fails: Mask, rejected: Mask) -> Floats:
    """The losses by draw and x, with each ``rejected`` one replaced by that draw's worst.

    The worst is taken among the runs that do not fail.
    """
    greatest = np.where(fails, losses.min(), losses).max(axis=1, keepdims=True)
    return np.where(rejected, greatest, losses)


class Outcomes(NamedTuple):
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

    @property
    def feasible(self) -> Mask:
        return np.asarray((self.excesses <= 0).all(axis=0) & ~self.fails)

    @property
    def violation(self) -> Floats:
        """The worst excess, as a share of how far its sum ranges. A failure is worse than any."""
        scale = np.ptp(self.sums.mean(axis=1), axis=1) + self.sums.std(axis=1).mean(axis=1) + 1e-300
        worst = (self.excesses / scale[:, None, None]).max(axis=0, initial=0)
        return np.where(self.fails, worst.max() + 1, worst)

    @property
    def penalised(self) -> Floats:
        """The first objective's loss, with the greatest in place of any that is infeasible."""
        return penalised(self.losses[0], self.fails, ~self.feasible)

    def answers(self) -> Indices:
        """In each draw, the best feasible x, or else the nearest miss."""
        best = np.where(self.feasible, self.losses[0], np.inf).argmin(axis=1)
        return np.where(self.feasible.any(axis=1), best, self.violation.argmin(axis=1))

    def recommended(self, among: Mask | bool = True) -> int:
        """The index of the x to recommend: the nearest miss, if none is likely to be feasible."""
        likely = (self.feasible.mean(axis=0) >= LIKELY) & among
        if likely.any():
            return int(np.where(likely, self.penalised.mean(axis=0), np.inf).argmin())
        return int(np.where(among, self.violation.mean(axis=0), np.inf).argmin())


@dataclass(frozen=True, eq=False)
class Decision:
    """The best x under some criteria, given a fit for each of their metrics, in their order.

    With ``quick``, the draws are taken on a coarser grid.
    """

    criteria: Criteria
    fits: list[Estimate]
    quick: bool = False

    @classmethod
    def of_one(cls, estimate: Estimate, quick: bool = False) -> Decision:
        """For one curve, in the direction of its objective."""
        weight, none = (
            estimate.options.sign * (-1.0 if estimate.seeks_greatest else 1.0),
            np.empty(0),
        )
        criteria = Criteria(
            ["y"], np.array([[weight]]), np.empty((0, 1)), none, none, none, [], None
        )
        return cls(criteria, [estimate], quick)

    @property
    def domain(self) -> Domain:
        return self.fits[0].domain

    @property
    def price(self) -> float:
        return self.fits[0].options.price

    @cached_property
    def x(self) -> Floats:
        """A fine grid of allowed values, with every x that was tried."""
        even = np.linspace(0, 1, _QUICK_POINTS if self.quick else _POINTS)
        grid = self.domain.snap(self.domain.on_its_own_scale.from_unit(even))
        return np.unique(np.concatenate([grid, *(fit.pool.x for fit in self.fits if fit.pool)]))

    def draws(self, x: Floats) -> Floats:
        """By metric, draw and x, in the user's units.

        One more metric is appended, which is 1 where a run fails. Any baseline is appended to x.
        """
        if self.criteria.baseline is not None:
            x = np.append(x, self.criteria.baseline)
        posteriors = [fit.coarse_posterior if self.quick else fit.posterior for fit in self.fits]
        count, random = max(len(each.draws) for each in posteriors), np.random.default_rng(0)
        draws = []
        for fit, posterior in zip(self.fits, posteriors, strict=True):
            rows = random.permutation(count) % len(posterior.draws)  # all chains share a seed
            draws.append(fit.options.sign * posterior.at(fit.domain.to_unit(x))[rows])
        fails = np.any([fit.failures.infeasible(x, count) for fit in self.fits], axis=0)
        return np.array([*draws, fails])

    def judged(self, draws: Floats, x: Floats) -> Outcomes:
        criteria, fails = self.criteria, draws[-1, :, : len(x)] > 0.5
        losses, sums = (
            np.tensordot(weights, draws[:-1], 1) for weights in (criteria.losses, criteria.limits)
        )
        losses[0, :, : len(x)] += self.price * x
        bounds = criteria.bounds[:, None, None]
        if criteria.baseline is None:
            return Outcomes(losses, sums, bounds, fails)
        base, changes = sums[..., -1:], criteria.changes[:, None, None]
        bounds = np.where(np.isnan(changes), bounds, base + changes * np.abs(base))
        return Outcomes(losses[..., :-1], sums[..., :-1], bounds, fails)

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.judged(self.draws(self.x), self.x)

    @cached_property
    def chance_feasible(self) -> Floats:
        return self.outcomes.feasible.mean(axis=0)

    @cached_property
    def best(self) -> int:
        return self.outcomes.recommended()

    @property
    def regret(self) -> float:
        """The credible limit on how much worse the recommendation is than the best feasible x."""
        if self.chance_feasible[self.best] < LIKELY:
            return np.inf
        penalised = self.outcomes.penalised
        return max(upper_limit(penalised[:, self.best] - penalised.min(axis=1), self._delta), 0.0)

    @property
    def ruled_out(self) -> bool:
        """Whether no draw has any feasible x."""
        return not self.chance_feasible.any()

    @property
    def _delta(self) -> float:
        return self.fits[0].options.delta

    @property
    def sign(self) -> int:
        """Turns a loss into the user's objective. Ax maximises a sum, and "-y" minimises y."""
        weights = self.criteria.losses[0]
        return 1 if np.count_nonzero(weights) == 1 and weights.sum() > 0 else -1

    def optimum(self) -> Optimum:
        axis, losses, answers = (
            self.domain.on_its_own_scale,
            self.outcomes.losses[0],
            self.outcomes.answers(),
        )
        position = axis.to_unit(self.x)
        # A draw's edge, or its turn, lies somewhere between the points of the grid.
        reach = 0 if self.domain.discrete else 1
        firsts, lasts = (position.take(answers + side * reach, mode="clip") for side in (-1, 1))
        ends = np.clip(optimum_interval(firsts, lasts, self._delta), 0, 1)
        low, high = axis.snap(axis.from_unit(ends)).tolist()
        x, values = (
            float(self.x[self.best]),
            [losses[np.arange(len(answers)), answers], losses[:, self.best]],
        )
        least, most = central_interval(np.transpose(values), self._delta)
        return Optimum(
            x=x,
            value=self.sign * float(values[1].mean()),
            x_credible=(min(low, x), max(high, x)),
            value_credible=signed((least.min(), most.max()), self.sign),
            x_interval=(self.domain.lower, self.domain.upper),
            value_interval=(-np.inf, np.inf),
            chance_feasible=float(self.chance_feasible[self.best]),
        )

    def finding(self) -> Finding | None:
        if self.chance_feasible[self.best] >= LIKELY or not self.criteria.texts:
            return None
        excesses = self.outcomes.excesses[:, :, self.best].mean(axis=1)
        missed = (self.outcomes.excesses[:, :, self.best] > 0).mean(axis=1).argmax()
        return Finding(
            "nothing_feasible",
            "warning",
            f"No x is likely to meet the constraints. The nearest miss is at x = "
            f"{self.x[self.best]:.4g}, with a chance of {self.chance_feasible[self.best]:.0%}: it "
            f"misses {self.criteria.texts[missed]!r} by about {max(excesses[missed], 0):.2g}. "
            "Loosen that constraint, or widen the bounds.",
        )
