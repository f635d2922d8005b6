"""The regret of ``goal="optimum"`` against that of Ax's default strategy, through the Client."""

from __future__ import annotations

import warnings

import numpy as np

from ax_convex.benchmark.cases.bowls import BOWL_SETS, NOT_CONVEX, bowl_named
from ax_convex.benchmark.cases.curves import SCORE_POINTS
from ax_convex.benchmark.harness.clients import new_client, predict
from ax_convex.benchmark.harness.errors import with_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import geometric_mean, holds, random_for
from ax_convex.data.inputs import Floats
from ax_convex.integration.access import get_curve
from ax_convex.integration.node import convex_strategy

SD, BUDGETS = 0.05, (20, 50)
_GRID = np.linspace(0, 1, 501)
_CHOSEN, _BEST_ARM, _HOLDS, _WIDTH, _WARNED = range(5)


def _run(name: str, seed: int, batch: int, ours: bool) -> list[list[float]]:
    truth, random = bowl_named(name), random_for(name, seed)
    client = new_client(convex_strategy(goal="optimum") if ours else None, seed)
    spent, rows = 0, []
    for budget in BUDGETS:
        while spent < budget:
            for index, parameters in client.get_next_trials(min(batch, budget - spent)).items():
                client.complete_trial(
                    index, {"y": float(random.normal(truth(parameters["x"]), SD))}
                )
                spent += 1
        if ours:
            curve = get_curve(client)
            best, true_x = curve.optimum(), SCORE_POINTS[truth(SCORE_POINTS).argmin()]
            warned = any(found.severity in ("warning", "error") for found in curve.findings)
            chosen, more = best.x, [holds(best.x_credible, true_x), np.ptp(best.x_credible), warned]
        else:
            chosen, more = _GRID[predict(client, _GRID).mean.argmin()], []
        arm = client.get_best_parameterization()[0]["x"]
        rows.append([float(truth(chosen)), float(truth(arm)), *map(float, more)])
    return rows


def our_run(name: str, seed: int, batch: int) -> list[list[float]]:
    """At each budget: the regrets of ``optimum()`` and of the best arm, and the interval."""
    return _run(name, seed, batch, ours=True)


def rival_run(name: str, seed: int) -> list[list[float]]:
    """At each budget: the regrets of the lowest prediction on a grid, and of the best arm."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _run(name, seed, 1, ours=False)


def _rival_runs(harness: Harness, names: list[str], seeds: int) -> Floats:
    """By curve, seed, budget and way to recommend."""
    jobs = [(name, seed) for name in names for seed in range(seeds)]
    results = harness.run("ax_default", rival_run, jobs)
    return np.array([results[job] for job in jobs]).reshape(len(names), seeds, len(BUDGETS), -1)


def _ratio(ours: Floats, theirs: Floats) -> float:
    """On each curve, the rival gets the better of its two ways to recommend."""
    return geometric_mean(ours.mean(axis=1) / theirs.mean(axis=1).min(axis=1))


def run_tuning(harness: Harness, curves: str, seeds: int | None) -> None:
    seeds = seeds or (1 if harness.quick else 6)
    convex = BOWL_SETS["development" if curves == "development" else "held-out"]
    cases = [
        ("one at a time", convex, seeds, 1),
        ("batches of four", convex, seeds, 4),
        ("one minimum, but not convex", NOT_CONVEX, min(seeds, 4), 1),
    ]
    rows = []
    for label, names, count, batch in cases:
        jobs = [(name, seed, batch) for name in names for seed in range(count)]
        runs = np.array(list(harness.run(f"tuning-{names[0]}-{batch}", our_run, jobs).values()))
        runs = runs.reshape(len(names), count, len(BUDGETS), -1)
        rival_runs = _rival_runs(harness, names, count)
        for column, budget in enumerate(BUDGETS):
            own, rival = runs[:, :, column], rival_runs[:, :, column]
            mine, theirs = own.mean(axis=1), rival.mean(axis=1).min(axis=1)
            ratio = mine[:, _CHOSEN] / theirs
            rows.append(
                [
                    f"{label}, {budget}",
                    geometric_mean(mine[:, _CHOSEN]),
                    geometric_mean(theirs),
                    with_error(_ratio, own[..., _CHOSEN], rival),
                    with_error(_ratio, own[..., _BEST_ARM], rival),
                    f"{ratio.max():.2f} ({names[ratio.argmax()]})",
                    f"{mine[:, _HOLDS].mean():.0%}",
                    f"{mine[:, _WIDTH].mean():.2f}",
                    f"{mine[:, _WARNED].mean():.0%}",
                ]
            )
    header = ["trials", "our regret", "Ax's", "ratio", "by best arm", "worst curve"]
    print_table(
        f"Mean regret at SD {SD} over {seeds} seeds, as a geometric mean over the curves",
        [*header, "interval holds", "its width", "warned"],
        rows,
    )
