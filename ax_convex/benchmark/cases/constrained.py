"""Problems on [0, 1] with constraints, or with two objectives. Less is better for every metric."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ax_convex.benchmark.cases.bowls import bowl_named
from ax_convex.benchmark.cases.curves import SCORE_POINTS, Function
from ax_convex.benchmark.cases.learning_curves import replays
from ax_convex.benchmark.harness.studies import Random
from ax_convex.data.inputs import Floats

SD = 0.05
KINDS = ("inside", "edge", "between", "infeasible")
_BOWLS = ("smooth", "lopsided", "steep", "kinked")


class Problem(NamedTuple):
    """The objective is "y", and each limit is the most that its metric may be."""

    truths: dict[str, Function]
    limits: dict[str, float]
    measure: Callable[[float, Random], dict[str, float]]

    def feasible(self, x: Floats) -> np.ndarray:
        return np.all([self.truths[name](x) <= most for name, most in self.limits.items()], axis=0)

    @property
    def best(self) -> float | None:
        allowed = SCORE_POINTS[self.feasible(SCORE_POINTS)]
        return float(allowed[self.truths["y"](allowed).argmin()]) if len(allowed) else None

    def regret(self, x: float | None) -> float:
        """As a share of the objective's range. An infeasible x, or none, is the worst feasible."""
        losses = self.truths["y"](SCORE_POINTS)
        allowed = losses[self.feasible(SCORE_POINTS)]
        loss = (
            self.truths["y"](x) if x is not None and self.feasible(np.array(x)) else allowed.max()
        )
        return float(max(loss - allowed.min(), 0) / np.ptp(losses))


def _simulated(truths: dict[str, Function], limits: dict[str, float]) -> Problem:
    def measure(x: float, random: Random) -> dict[str, float]:
        return {name: float(random.normal(truth(x), SD)) for name, truth in truths.items()}

    return Problem(truths, limits, measure)


def constrained(kind: str, seed: int) -> Problem:
    """A bowl, a cost that rises toward its minimum as a power of x, and perhaps one that falls."""
    bowl, random = bowl_named(f"{_BOWLS[seed % len(_BOWLS)]}-{seed}"), np.random.default_rng(seed)
    lowest, power = SCORE_POINTS[bowl(SCORE_POINTS).argmin()], random.choice([0.5, 0.7, 1.5, 2])
    best = max(lowest, 1 - lowest)
    truths: dict[str, Function] = {
        "y": bowl if lowest >= 0.5 else lambda x: bowl(1 - x),
        "cost": lambda x: x**power,
    }
    edge = (1 + best) / 2 if kind == "inside" else best * random.uniform(0.6, 0.85)
    limits = {"cost": -0.15 if kind == "infeasible" else edge**power}
    if kind == "between":
        truths["risk"], limits["risk"] = lambda x: np.exp(-3 * x), np.exp(-3 * edge * 0.4)
    return _simulated(truths, limits)


def two_objectives(seed: int) -> Problem:
    return _simulated(constrained("inside", seed).truths, {})


def within_a_time(path: str) -> Problem:
    """The first real learning curve, in log size, within a limit on its training time."""
    name, errors = next(iter(replays(path).items()))
    curves = {"y": errors, "seconds": replays(path, "seconds")[name]}
    positions = np.log(errors.sizes / errors.sizes[0]) / np.log(errors.sizes[-1] / errors.sizes[0])
    truths: dict[str, Function] = {
        metric: lambda x, values=replay.values: np.interp(x, positions, values)  # type: ignore[misc]
        for metric, replay in curves.items()
    }

    def measure(x: float, random: Random) -> dict[str, float]:
        nearest = int(np.abs(positions - x).argmin())
        return {
            metric: float(truths[metric](x) + random.choice(replay.errors[nearest]))
            for metric, replay in curves.items()
        }

    return Problem(truths, {"seconds": float(truths["seconds"](0.65))}, measure)
