"""How each of the audit's cases is measured and fitted."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ax_convex.benchmark.cases.mixed import Case, Columns
from ax_convex.benchmark.harness.clients import new_client
from ax_convex.benchmark.harness.studies import Random
from ax_convex.curve.answers import Optimum
from ax_convex.curve.curve import Curve
from ax_convex.curve.fit import fit_convex, fit_curves
from ax_convex.data.inputs import Floats
from ax_convex.integration.access import get_curve, get_optimum
from ax_convex.integration.node import convex_strategy
from ax_convex.sampling.sampler import SecantSampler

UNLIKE_SD, LIMIT = 0.04, 0.45
"""How far groups differ, and the u up to which a constraint is met."""
_ASKS, _OTHER_GROUPS, _DRIFTS = 15, 4, (-0.1, 0.02, 0.08)


class Fitted(NamedTuple):
    """``rare`` is how many results were of a rare kind, if there is such a kind."""

    curve: Curve
    rare: int | None
    stranger: Curve | None = None
    constrained: Optimum | None = None


def _settings(case: Case, random: Random) -> Floats:
    even = np.linspace(0, 1, random.integers(10, 41))
    u = {
        "repeats": np.repeat(np.linspace(0, 1, 10), 4),
        "scattered": np.concatenate([[0], random.random(58), [1]]),
        "large": np.linspace(0, 1, 1200),
        "wide bounds": np.linspace(0, 1, 40),
        "allowed values": np.repeat(np.linspace(0, 1, 7), 6),
        "groups": np.repeat(np.linspace(0, 1, 8), 2),
        "blocks": np.linspace(0, 1, 12),
    }.get(case.design, even)
    return np.repeat(u, 4) if case.is_binary and case.design != "large" else u


def _joined(tables: list[Columns]) -> tuple[Columns, int | None]:
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    rare = columns.pop("rare", None)
    return columns, None if rare is None else int(rare.sum())


def fitted(case: Case, level: float, random: Random) -> Fitted:
    """``level`` is the one whose crossing an adaptive study seeks, if the curve is monotone."""
    if case.design in ("adaptive", "cautious"):
        return _adaptive(case, level, random)
    u = _settings(case, random)
    if case.design in ("groups", "blocks"):
        return _in_parts(case, u, random)
    (columns, rare), x = _joined([case.measure(u, random)]), case.x(u)
    if case.design == "constraint":
        return _within_a_limit(case, u, columns, rare, random)
    if case.design == "allowed values":
        sampler = SecantSampler(values=np.unique(x), **case.options)
        sampler.tell(x, **columns)
        return Fitted(sampler.curve(), rare)
    ends = np.array([-2.0, 3.0] if case.axis == "log" else [0.0, 30.0])
    bounds = case.x(ends) if case.design == "wide bounds" else None
    return Fitted(fit_convex(x, **columns, bounds=bounds, **case.options), rare)


def _adaptive(case: Case, level: float, random: Random) -> Fitted:
    options, tables = case.options, []
    if case.is_monotone:
        options |= {"goal": "crossing", "level": level}
    elif not (case.told == "auto" and case.turned):
        options |= {"goal": "optimum"}
    if case.design == "cautious":
        options |= {"start": case.x(random.uniform(0, 0.3)), "max_step": 0.15}
    sampler = SecantSampler((case.x(0.0), case.x(1.0)), **options)
    for _ in range(_ASKS):
        x = sampler.ask(8 if case.is_binary else 2)
        tables.append(case.measure(case.u(x), random))
        sampler.tell(x, **_joined(tables[-1:])[0])
    return Fitted(sampler.curve(), _joined(tables)[1])


def _in_parts(case: Case, u: Floats, random: Random) -> Fitted:
    """The first group is the case's own curve, and so is the average block."""
    if case.design == "groups":
        means = [case.mean(u, by) for by in [0, *random.normal(0, UNLIKE_SD, _OTHER_GROUPS)]]
    else:
        mean = case.mean(u)
        room = 2 * mean * (1 - mean) if case.is_binary else mean
        means = [mean + drift * room for drift in _DRIFTS]
    columns, rare = _joined([case.measure(u, random, mean) for mean in means])
    x, part = np.tile(case.x(u), len(means)), np.repeat(np.arange(len(means)), len(u))
    if case.design == "blocks":
        return Fitted(fit_convex(x, **columns, block=part, **case.options), rare)
    curves = fit_curves(x, group=part, **columns, **case.options)
    return Fitted(curves[0], rare, stranger=curves.new_group())


def _within_a_limit(case: Case, u: Floats, told: Columns, rare: Any, random: Random) -> Fitted:
    """Through Ax, with a second metric that is u itself, in noise."""
    strategy, sign = convex_strategy(goal="optimum", **case.options), -1 if case.turned else 1
    client = new_client(None, bounds=(case.x(0.0), case.x(1.0)))
    client.configure_optimization("-y" if sign > 0 else "y", [f"load <= {LIMIT}"])
    client.set_generation_strategy(strategy)
    for row, at in enumerate(u.tolist()):
        y = (told["y"][row], told["sem"][row]) if "sem" in told else told["y"][row]
        index = client.attach_trial({"x": float(case.x(at))})
        client.complete_trial(index, {"y": y, "load": random.normal(at, 0.03)})
    return Fitted(get_curve(client), rare, constrained=get_optimum(client))
