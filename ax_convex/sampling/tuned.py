"""The default policy: a plan for the goal, made afresh from the data at each ask."""

from __future__ import annotations

from ax_convex.data.domain import Domain
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.sampling.acquisition import GoalPlan, Outlook
from ax_convex.sampling.minimax import MinimaxPlan
from ax_convex.sampling.plan import Plan
from ax_convex.sampling.policy import Policy, Situation


class TunedSecant(Policy):
    def __init__(self, domain: Domain, options: Options, resolution: float = 0.0) -> None:
        super().__init__(domain, options, resolution)
        self._last: tuple[Pool, Outlook] | None = None  # Ax asks for a batch one at a time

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

    def _plan(self, situation: Situation) -> Plan:
        settings = self.domain, self.options, situation, self.resolution
        if self.options.goal != "curve":
            return GoalPlan(*settings, self._outlook(situation))
        return MinimaxPlan(*settings) if self.options.estimator == "minimax" else Plan(*settings)

    def _outlook(self, situation: Situation) -> Outlook | None:
        pool = situation.pool
        if pool is None or pool.count.sum() < 3 or len(pool) < 2:
            return None
        if self._last is None or self._last[0] is not pool:
            self._last = pool, Outlook.of(pool, self.domain, self.options, situation.contrary)
        return self._last[1]
