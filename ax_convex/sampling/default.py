"""The default policy: a plan for the goal, made afresh from the data at each ask.

The whole of a convex or concave curve gets the recursive secant sampler. Every other goal and shape
is steered by the posterior, and the secant sampler takes any turn that the steered one passes up.
"""

from __future__ import annotations

from ax_convex.curve.loss import Loss
from ax_convex.sampling.design import Design
from ax_convex.sampling.minimax import MinimaxPlan
from ax_convex.sampling.policy import Policy
from ax_convex.sampling.secant import SecantPlan
from ax_convex.sampling.steered import SteeredPlan


class DefaultPolicy(Policy):
    def choose(self, design: Design, count: int, loss: Loss | None = None) -> list[float]:
        plans, chosen = self._plans(design, loss), [] if design.start is None else [design.start]
        while len(chosen) < count:
            for plan in plans if chosen else ():
                plan.add(chosen[-1])
            points = (plan.next_point() for plan in plans)
            if (point := next((x for x in points if x is not None), None)) is None:
                break
            chosen.append(point)
        return chosen

    def _plans(self, design: Design, loss: Loss | None) -> list[SteeredPlan | SecantPlan]:
        options = design.draws.options
        if options.goal != "curve" or not options.form.convex:
            # The secant sampler would walk to the bounds, whether or not that promised a gain.
            return [SteeredPlan(design, loss), *([] if design.reach else [SecantPlan(design)])]
        certifies = options.estimator == "minimax" and not options.beyond_the_theorem
        return [MinimaxPlan(design) if certifies else SecantPlan(design)]
