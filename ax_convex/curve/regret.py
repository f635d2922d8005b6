"""The best x: by one curve, or by a weighted sum of several within limits on others.

The recommendation is the x of least expected loss. An x that proves infeasible, or whose run fails,
has the greatest loss in the range. So the recommendation leans to the safe side of an edge, and by
more where the edge is less sure.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.curve.answers import Optimum, Span, signed
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.loss import Loss
from ax_convex.curve.outcomes import Criteria, Outcomes
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import interval_within, robust_sd, upper_limit
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.functionals import lowest_span, widest_stretch

LIKELY = 0.5
"""An x with a smaller chance of being feasible is never recommended."""
_POINTS_FOR_AN_EDGE = 513
# On a flat stretch, a draw's least point is set by the faint tails of its atoms, and no data bear
# on those. So every x counts that is within this many posterior SDs of the draw's least value.
_UNRESOLVED = 0.07
_AT_A_BOUND = 2.0**-7  # a shorter stretch there is no flat one, but a plain slope into the bound


@dataclass(frozen=True, eq=False)
class Regret(Loss):
    """The metrics are those of the criteria, in their order. The price is that of a unit of x."""

    criteria: Criteria
    price: float

    @classmethod
    def of(cls, draws: Draws, price: float | None = None, greatest: bool | None = None) -> Regret:
        """For one curve; by default at the study's price, and in its objective's direction."""
        greatest = draws.data.seeks_greatest if greatest is None else greatest
        criteria = Criteria.of_one(-draws.options.sign if greatest else draws.options.sign)
        return cls([draws], criteria, draws.options.price if price is None else price)

    @cached_property
    def x(self) -> Floats:
        """A fine grid of allowed values."""
        parts = [each.domain.from_unit(each.knots) for each in self.metrics]
        if self.criteria.texts:
            even = np.linspace(0, 1, _POINTS_FOR_AN_EDGE)
            parts.append(self.domain.on_its_own_scale.from_unit(even))
        if self._follows_the_estimate:
            corners = self.domain.from_unit(self.metrics[0].line.knots)
            parts.append(corners[[self._least(self._estimates(corners))]])
        return np.union1d(*self.domain.bracket(np.concatenate(parts)))

    def observed(self, x: Floats) -> Floats:
        """Any baseline is appended to x."""
        baseline = self.criteria.baseline
        if baseline is None or not np.isnan(baseline):
            return super().observed(x if baseline is None else np.append(x, baseline))
        values = super().observed(np.append(x, self.domain.lower))
        for index, each in enumerate(self.metrics):
            values[index, :, -1] = (
                each.options.sign * each.control[self._rows(index, len(values[0]))]
            )
        return values

    def costs(self, observed: Floats, x: Floats) -> Floats:
        outcomes = self.criteria.judge(observed, self.price * x)
        return outcomes.trade_offs() if len(outcomes.losses) > 1 else outcomes.penalised[None]

    def chance_past(self, x: Floats) -> Floats:
        return 1 - self.at(x).chance_feasible

    def at(self, x: Floats) -> Outcomes:
        return self.criteria.judge(self.observed(x), self.price * x)

    @cached_property
    def outcomes(self) -> Outcomes:
        return self.at(self.x)

    def answers(self) -> Floats:
        """The draws' best x. With two objectives, that is all that lies between their optima."""
        first, last = (self.outcomes.scores(objective).argmin(axis=1) for objective in (0, -1))
        between = first + np.linspace(0, 1, len(first)) * (last - first)
        return np.asarray(self.x[between.round().astype(int)])

    # The recommendation.

    @property
    def _follows_the_estimate(self) -> bool:
        """Whether the estimate itself is minimised, in place of the mean of the draws.

        That is so for exact data, least squares and the projection. It is also so if the stated
        shape puts the best x at a bound, since the free draws may turn just short of that.
        """
        draws, options = self.metrics[0], self.options
        if len(self.metrics) > 1 or self.criteria.texts or draws.quick:
            return False
        opposed = self.sign != options.sign and options.shape in ("convex", "concave")
        return draws.are_exact or options.continues_last_piece or opposed

    def _estimates(self, x: Floats) -> Floats:
        values = [m.options.sign * m.line(m.domain.to_unit(x)) for m in self.metrics]
        return np.asarray(self.criteria.losses[0] @ values + self.price * x)

    def _least(self, losses: Floats) -> int:
        """On a flat stretch, a falling loss takes the far end."""
        falls = self.sign * self.options.sign * self.options.trend < 0
        return int(len(losses) - 1 - losses[::-1].argmin() if falls else losses.argmin())

    def expected(self, outcomes: Outcomes, x: Floats, worst: Floats | float) -> Floats:
        """The expected loss at each x, where one that is infeasible has the loss ``worst``."""
        losses = self._estimates(x) if self._follows_the_estimate else outcomes.losses[0]
        return np.asarray(np.where(outcomes.feasible, losses, worst).mean(axis=0))

    @cached_property
    def best(self) -> int:
        """The index of the x to recommend: the nearest miss, if none is likely to be feasible."""
        outcomes = self.outcomes
        if not (likely := outcomes.chance_feasible >= LIKELY).any():
            return int(outcomes.violation.mean(axis=0).argmin())
        return self._least(
            np.where(likely, self.expected(outcomes, self.x, outcomes.worst), np.inf)
        )

    @property
    def chance_feasible(self) -> float:
        return float(self.outcomes.chance_feasible[self.best])

    @property
    def sign(self) -> int:
        """Turns a loss into the user's objective. Ax maximises a sum, and "-y" minimises y."""
        weights = self.criteria.losses[0]
        return 1 if np.count_nonzero(weights) == 1 and weights.sum() > 0 else -1

    @property
    def _limits(self) -> Span:
        """Of the first objective's loss, from those that are stated of its metrics."""
        weights, bounds = self.criteria.losses[0], (self.domain.lower, self.domain.upper)
        terms = [
            signed(each.options.limits, weight * each.options.sign)
            for weight, each in zip(weights, self.metrics, strict=True)
            if weight
        ]
        low, high = np.sum([*terms, signed(bounds, self.price)], axis=0)
        return low, high

    def optimum(self) -> Optimum:
        scores, losses, x = self.outcomes.scores(0), self.outcomes.losses[0], self.x[self.best]
        value = float(self._estimates(np.array([x]))[0])
        # On a flat curve every draw dips below the truth, so the value at x counts too.
        drawn = losses[np.arange(len(losses)), scores.argmin(axis=1)], losses[:, self.best]
        least, most = interval_within(np.transpose(drawn), self.options.delta, self._limits)
        return Optimum(
            x=float(x),
            value=self.sign * value + 0.0,
            x_credible=best_span(self.domain, self.x, scores, float(x), self.options.delta),
            value_credible=signed((min(*least, value), max(*most, value)), self.sign),
            x_interval=(self.domain.lower, self.domain.upper),
            chance_feasible=self.chance_feasible,
        )

    # How good it is.

    @property
    def _regrets(self) -> Floats:
        return self.outcomes.penalised - self.outcomes.penalised.min(axis=1, keepdims=True)

    @property
    def credible(self) -> float:
        """The credible limit on how much worse the recommendation is than the best feasible x."""
        if self.chance_feasible < LIKELY:
            return np.inf
        return upper_limit(self._regrets[:, self.best], self.options.delta)

    def within(self, tolerance: float) -> Span | None:
        """The widest stretch around the recommendation that is all within the tolerance."""
        position = self.domain.on_its_own_scale.to_unit(self.x)
        good = (self._regrets <= tolerance) & self.outcomes.feasible
        ends = widest_stretch(position, good, self.best, self.options.delta)
        return ends and (float(self.x[ends[0]]), float(self.x[ends[1]]))

    @property
    def ruled_out(self) -> bool:
        """Whether no draw has any feasible x."""
        return not self.outcomes.feasible.any()

    def finding(self) -> Finding | None:
        if self.chance_feasible >= LIKELY or not self.criteria.texts:
            return None
        excesses = self.outcomes.excesses[:, :, self.best]
        missed = (excesses > 0).mean(axis=1).argmax()
        return Finding(
            "nothing_feasible",
            "warning",
            f"No x is likely to meet the constraints. The nearest miss is at x = "
            f"{self.x[self.best]:.4g}, with a chance of {self.chance_feasible:.0%}: it misses "
            f"{self.criteria.texts[missed]!r} by about {max(excesses[missed].mean(), 0):.2g}. "
            "Loosen that constraint, or widen the bounds.",
        )


def best_span(domain: Domain, x: Floats, scores: Floats, best: float, delta: float) -> Span:
    """The credible interval for the x of least score, from scores by draw and x."""
    position, between = domain.to_unit(x), not domain.discrete
    slack = _UNRESOLVED * robust_sd(scores.min(axis=1))
    span = lowest_span(position, scores, slack, delta, between)
    if best in (domain.lower, domain.upper) and span[1] - span[0] < _AT_A_BOUND:
        span = lowest_span(position, scores, 0.0, delta, between)
    low, high = domain.snap(domain.from_unit(np.array(span))).tolist()
    if between and x[0] < best < x[-1]:  # the grid tells a place no more finely than this
        return min(low, float(x[x < best][-1])), max(high, float(x[x > best][0]))
    return min(low, best), max(high, best)
