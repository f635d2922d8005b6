"""Outcome constraints and two objectives, against Ax's default strategy, through the Client."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from ax.api.client import Client
from ax.exceptions.core import DataRequiredError

from ax_convex.benchmark.cases.constrained import (
    KINDS,
    Problem,
    constrained,
    two_objectives,
    within_a_time,
)
from ax_convex.benchmark.cases.curves import SCORE_POINTS
from ax_convex.benchmark.harness.clients import new_client
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_SEED, holds, random_for
from ax_convex.curve.outcomes import reference_point
from ax_convex.data.inputs import Floats
from ax_convex.integration.access import get_optimum
from ax_convex.integration.node import convex_strategy

BUDGETS = (20, 40)
_REAL, _TWO = "real", "two objectives"
_CURVES_OF_EACH_KIND = 2
_REGRET, _FEASIBLE, _HOLDS = range(3)


def _problem(kind: str, curve: int, path: str) -> Problem:
    if kind == _REAL:
        return within_a_time(path)
    return two_objectives(curve) if kind == _TWO else constrained(kind, curve)


def _clients(problem: Problem, ours: bool, seed: int) -> Iterator[Client]:
    """The client at each budget."""
    client = new_client(convex_strategy(goal="optimum") if ours else None, seed)
    limits = [f"{name} <= {most:.10f}" for name, most in problem.limits.items()]
    client.configure_optimization("-y" if limits else "-y, -cost", limits)
    random = random_for("constraints", seed)
    for trial in range(1, BUDGETS[-1] + 1):
        ((index, parameters),) = client.get_next_trials(1).items()
        client.complete_trial(index, problem.measure(float(parameters["x"]), random))
        if trial in BUDGETS:
            yield client


def _recommendation(problem: Problem, client: Client, ours: bool) -> list[float]:
    """Where nothing is feasible, the right recommendation is none."""
    try:
        x: float | None = float(client.get_best_parameterization()[0]["x"])
    except (DataRequiredError, AssertionError):  # Ax's own way to say that there is none
        x = None
    if (best := problem.best) is None:
        return [np.nan, float(x is None), np.nan]
    held = (
        holds(get_optimum(client).x_credible, best, np.diff(SCORE_POINTS).max()) if ours else np.nan
    )
    return [problem.regret(x), float(x is not None and problem.feasible(np.array(x))), float(held)]


def _shortfall(problem: Problem, client: Client) -> list[float]:
    """Of the true hypervolume of the front, as a share of the greatest."""
    every = np.array([truth(SCORE_POINTS) for truth in problem.truths.values()])
    x = np.array([parameters["x"] for parameters, *_ in client.get_pareto_frontier()])
    found, reference = (
        np.array([truth(x) for truth in problem.truths.values()]),
        reference_point(every),
    )
    return [1 - _hypervolume(found, reference) / _hypervolume(every, reference), np.nan, np.nan]


def _hypervolume(losses: Floats, reference: Floats) -> float:
    first, second = np.minimum(losses, reference[:, None])[:, losses[0].argsort()]
    return float(
        np.diff(first, append=reference[0]) @ (reference[1] - np.minimum.accumulate(second))
    )


def run_once(path: str, ours: bool, kind: str, curve: int, seed: int) -> list[list[float]]:
    problem = _problem(kind, curve, path)
    with warnings.catch_warnings(action="ignore"):
        return [
            _shortfall(problem, client) if kind == _TWO else _recommendation(problem, client, ours)
            for client in _clients(problem, ours, 1000 * seed + curve)
        ]


def run_constraints(harness: Harness, curves: str, path: str, seeds: int | None) -> None:
    seeds = seeds or (1 if harness.quick else 4)
    numbers = FIRST_SEED[curves] + np.arange((len(KINDS) + 1) * _CURVES_OF_EACH_KIND)
    kinds = np.repeat([*KINDS, _TWO], _CURVES_OF_EACH_KIND)
    problems = [(str(kind), int(curve)) for kind, curve in zip(kinds, numbers, strict=True)]
    problems += [(_REAL, 0)] if path else []
    jobs: list[Any] = [(*problem, seed) for seed in range(seeds) for problem in problems]
    ours, theirs = (
        np.array(list(harness.run(name, partial(run_once, path, own), jobs).values()))
        for name, own in (("constraints", True), ("ax_constraints", False))
    )
    kind_of, rows = np.array([job[0] for job in jobs]), []
    groups = {kind: kind_of == kind for kind in dict.fromkeys(kind_of.tolist())}
    groups["all that have a feasible x"] = ~np.isin(kind_of, [_TWO, "infeasible"])
    for label, chosen in groups.items():
        for budget, mine, rival in zip(
            BUDGETS, ours[chosen].mean(axis=0), theirs[chosen].mean(axis=0), strict=True
        ):
            ratio = mine[_REGRET] / rival[_REGRET]
            shares = [f"{share:.0%}" for share in (mine[_FEASIBLE], rival[_FEASIBLE], mine[_HOLDS])]
            cells = [f"{mine[_REGRET]:.4f}", f"{rival[_REGRET]:.4f}", f"{ratio:.2f}", *shares]
            rows.append([label, budget, *("" if "nan" in cell else cell for cell in cells)])
    print_table(
        f"Mean regret, or shortfall in hypervolume, over {seeds} seeds",
        [
            "problem",
            "trials",
            "ours",
            "Ax's",
            "ratio",
            "rightly feasible",
            "Ax's",
            "interval holds",
        ],
        rows,
    )
