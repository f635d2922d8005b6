"""Which shapes a curve has, and the factor that this puts on its prior."""

from __future__ import annotations

from functools import cache
from math import log

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.posterior import priors
from ax_convex.posterior.compiled import compiled

CONVEX, CONCAVE, RISING, FALLING, VALLEY, PEAK = 1, 2, 4, 8, 16, 32
CLASSES = {
    "convex": CONVEX,
    "concave": CONCAVE,
    "sigmoid": RISING | FALLING,
    "valley": VALLEY,
    "peak": PEAK,
}
"""A curve counts under the first of these that it has, or else as "other"."""
ROUNDING = 1e-10
"""A curve may break a shape by this share of its range in all, which covers rounding."""
_EVERY_FLAG = np.arange(64)


@compiled
def flags_of(position: Floats, values: Floats, order: Indices) -> int:
    """The sum of the shape flags of the line through the points, taken in the given order."""
    rises = falls = sags = bulges = 0.0
    not_valley = not_peak = last_step = last_run = 0.0
    for rank in range(1, len(order)):
        step = values[order[rank]] - values[order[rank - 1]]
        run = position[order[rank]] - position[order[rank - 1]]
        rise, fall = max(step, 0.0), max(-step, 0.0)
        # The least total of steps the wrong way, over all the places at which it could turn.
        not_valley = min(not_valley + fall, rises + rise)
        not_peak = min(not_peak + rise, falls + fall)
        rises, falls = rises + rise, falls + fall
        if rank > 1:
            sag = (step * last_run - last_step * run) / (run + last_run)
            sags, bulges = sags + max(sag, 0.0), bulges + max(-sag, 0.0)
        last_step, last_run = step, run
    slack = ROUNDING * (rises + falls + 1e-2)
    return (
        CONVEX * (bulges <= slack)
        + CONCAVE * (sags <= slack)
        + RISING * (falls <= slack)
        + FALLING * (rises <= slack)
        + VALLEY * (not_valley <= slack)
        + PEAK * (not_peak <= slack)
    )


def negated(flags: Indices) -> Indices:
    """The flags of minus the curve."""
    first = CONVEX | RISING | VALLEY
    return (flags & first) << 1 | (flags >> 1) & first


def has_family(flags: Indices, family: str) -> Mask:
    return flags & CLASSES[family] > 0 if family in CLASSES else np.ones(len(flags), dtype=bool)


def has_trend(flags: Indices, trend: int) -> Mask:
    return flags & (RISING if trend > 0 else FALLING) > 0 if trend else flags >= 0


def class_shares(flags: Indices) -> dict[str, Floats]:
    """How much each curve counts under each class. A line is split between the first two."""
    left, shares = np.ones(len(flags)), {}
    for name, flag in CLASSES.items():
        shares[name] = left * (flags & flag > 0)
        if name == "convex":
            shares[name] = shares[name] * np.where(flags & CONCAVE, 0.5, 1)
        left = left - shares[name]
    return {**shares, "other": left}


@cache
def shape_prior(form: Form) -> tuple[Floats, Floats, Mask]:
    """For each sum of flags: the logs of the prior's two factors, and whether the form allows it.

    The first factor is for the whole curve, and the second for each of its atoms.
    """
    factors = priors.SHAPE_FACTORS[form.family]
    shares = class_shares(_EVERY_FLAG)
    logs = np.sum([share * log(factors.get(name, 1)) for name, share in shares.items()], axis=0)
    in_family, in_trend = has_family(_EVERY_FLAG, form.family), has_trend(_EVERY_FLAG, form.trend)
    if form.family in CLASSES:
        logs[in_family] = 0
    if not form.trend:
        logs[has_family(_EVERY_FLAG, "sigmoid")] += log(priors.MONOTONE_FACTORS.get(form.family, 1))
    logs += log(priors.WRONG_KNOWLEDGE_FACTOR) * ~in_trend
    bends_both_ways = _EVERY_FLAG & (CONVEX | CONCAVE) == 0
    per_atom = log(priors.EITHER_SIGN_FACTOR) * (bends_both_ways & form.convex)
    return logs, per_atom, in_family & in_trend
