"""The default policy: a plan for the goal, made afresh from the data at each ask.

The whole of a convex or concave curve gets the recursive secant sampler. Every other goal and shape
is steered by the posterior.
"""

from __future__ import annotations

from ax_convex.sampling.minimax import MinimaxPlan
from ax_convex.sampling.policy import Policy, Situation
from ax_convex.sampling.secant import SecantPlan
from ax_convex.sampling.steered import SteeredPlan


class DefaultPolicy(Policy):
    def choose(self, situation: Situation, count: int) -> list[float]:
        plan = self._plan(situation)
        for x in situation.pending.tolist():
            plan.add(x)
        chosen: list[float] = []
        while len(chosen) < count:
            if chosen:
                plan.add(chosen[-1])
            if (point := plan.next_point()) is None:
                break
            chosen.append(point)
        return chosen

    def _plan(self, situation: Situation) -> SecantPlan:
        domain, options = situation.estimate.domain, situation.estimate.options
        settings = domain, options, situation, self.resolution
        if options.goal != "curve" or not options.form.convex:
            return SteeredPlan(*settings)
        certifies = options.estimator == "minimax" and not options.beyond_the_theorem
        return MinimaxPlan(*settings) if certifies else SecantPlan(*settings)
