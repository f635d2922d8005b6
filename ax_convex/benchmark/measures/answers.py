"""Whether each answer's credible interval holds the truth."""

from __future__ import annotations

from typing import Any

import numpy as np

from ax_convex.benchmark.cases.families import Case
from ax_convex.benchmark.harness.studies import Random, holds
from ax_convex.curve.answers import Optimum
from ax_convex.curve.curve import draws_of
from ax_convex.data.inputs import Floats

ANSWERS = ("optimum", "crossing", "area", "slope", "value", "next result", "price", "knee", "share")
_NEW_RESULTS, _SHARE = 40, 0.9


def answers_hold(case: Case, random: Random) -> dict[str, Any]:
    """The crossing is of the level half-way down, and the share is 90% of the way.

    The slope and the value are at a random place, and the price makes another one the best. New
    results are at some of the data's x. A share that the curve declines to give is not counted.
    """
    curve, x, values = case.curve, case.x, case.truth(case.x)
    discrete, slopes = draws_of(curve).domain.discrete, np.diff(values) / np.diff(x)
    inner = np.searchsorted(x, x[0] + random.uniform(0.05, 0.95, 2) * np.ptp(x))
    piece, paying = random.integers(len(x) - 1, size=2) if discrete else inner

    def least(found: Optimum, losses: Floats) -> bool:
        """The true place is known only to a step of the grid on which it is sought."""
        ties = x[losses <= losses.min() + 1e-9 * np.ptp(values)]
        nearest = np.clip(found.x, ties[0], ties[-1])
        return holds(found.x_credible, nearest, 0.0 if discrete else np.diff(x).max())

    def meets(level: float, found: Any) -> bool:
        side = 1 if values[0] > values[-1] else -1
        below = int(np.argmax(values[::side] <= level))
        true_x = np.interp(level, values[::side][[below, below - 1]], x[::side][[below, below - 1]])
        way = "decreasing" if side > 0 else "increasing"
        return any(holds(each.x_credible, true_x) for each in found if each.direction == way)

    best, half = curve.optimum(), (values.max() + values.min()) / 2
    # No price is exactly a straight piece's slope, so it is moved by a random factor.
    price = -slopes[paying] * random.uniform(0.8, 1.25)
    share = curve.crossing(_SHARE, relative=True)
    new = case.measure(at := random.choice(case.data.x, _NEW_RESULTS))
    low, high = curve.prediction_interval(at)
    return {
        "optimum": least(best, values),
        "optimum width": np.ptp(best.x_credible) / np.ptp(x),
        "crossing": meets(half, curve.crossing(half)),
        "area": holds(curve.area().credible, np.sum((values[1:] + values[:-1]) * np.diff(x)) / 2),
        "slope": holds(curve.slope(x[piece : piece + 2].mean()).credible, slopes[piece]),
        "value": holds(curve.value(x[piece]).credible, values[piece]),
        "next result": float(np.mean((low <= new) & (new <= high))),
        "price": least(curve.optimum(price=price), values + price * x),
        "knee": least(curve.knee(), values - np.interp(x, x[[0, -1]], values[[0, -1]])),
        "share": meets(values[0] + _SHARE * (values[-1] - values[0]), share) if share else np.nan,
    }
