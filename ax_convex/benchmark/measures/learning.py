"""Real learning curves, replayed.

A curve's truth is the weighted convex least-squares fit to its means. An evaluation at a size is
that truth plus one of the real errors at that size, drawn with replacement. So the noise is real,
and the truth is known and convex.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ax_convex.benchmark.cases.curves import Function
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.studies import Measure, Random, geometric_mean, random_for, spend
from ax_convex.benchmark.rivals.designs import PooledGP, steep_start_design
from ax_convex.benchmark.rivals.power_law import power_law
from ax_convex.benchmark.rivals.warped_gp import WarpedGP
from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import Floats
from ax_convex.fitting.least_squares import convex_least_squares
from ax_convex.sampling.sampler import SecantSampler

BUDGETS = (40, 200)
_LONG_STUDY = 1000  # beyond what most can afford, but where a wrong model shows
_LONG_SEEDS = 5  # the GP is slow on so many points
_RIVALS = (
    "a warped GP in log size, on an expert's design",
    "a weighted power law, on that design",
    "our own estimator, on that design",
    "plain means, on an even design",
    "a power law, on an even design",
    "a GP in log size, on an even design",
    "our own fit of the same results, told that the curve falls",
)


@dataclass(frozen=True)
class Replay:
    """For each size: the truth, the errors of the real runs, and their mean."""

    sizes: Floats
    values: Floats
    errors: list[Floats]
    means: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.interp(x, self.sizes, self.values)

    def measure(self, random: Random) -> Measure:
        def evaluate(x: Floats) -> Floats:
            rows = np.searchsorted(self.sizes, x)
            return self.values[rows] + [random.choice(self.errors[row]) for row in rows]

        return evaluate

    def sup_error(self, estimate: Function) -> float:
        return float(np.abs(estimate(self.sizes) - self.values).max())


@cache
def replays(path: str, column: str = "y") -> dict[str, Replay]:
    """From a file with the columns curve, x and y, and many runs at each x."""
    table, found = (
        read_table(Path(path), ["x", column], ["curve"]).rename(columns={column: "y"}),
        {},
    )
    if not (np.isfinite(table[["x", "y"]].to_numpy()).all() and (table.x > 0).all()):
        raise ValueError("Every size x must be positive, and every y finite.")
    for name, rows in table.groupby("curve"):
        runs = [group.to_numpy() for _, group in rows.groupby("x").y]
        if len(runs) < 3 or min(map(len, runs)) < 2:
            raise ValueError(f"Curve {name!r} needs three or more sizes, with repeats at each.")
        means, variance = (np.array([f(run) for run in runs]) for f in (np.mean, np.var))
        weight = np.array([len(run) for run in runs]) / (variance + 1e-6 * variance.max() + 1e-100)
        sizes = np.unique(rows.x)
        errors = [run - run.mean() for run in runs]
        found[str(name)] = Replay(sizes, convex_least_squares(sizes, means, weight), errors, means)
    return found


def unsmoothed(replay: Replay) -> Replay:
    """With the real means for its truth, convex or not."""
    return replace(replay, values=replay.means)


def accuracy(path: str, name: str, budget: int, seed: int, real_means: bool = False) -> list[float]:
    """Our sup error, and then that of each rival."""
    replay, random = replays(path)[name], random_for(name, seed)
    replay = unsmoothed(replay) if real_means else replay
    sampler, measure = SecantSampler(values=replay.sizes), replay.measure(random)
    ours = spend(sampler, measure, budget)
    y = measure(x := np.resize(replay.sizes, budget))
    means = np.array([y[x == size].mean() for size in replay.sizes])

    def unit(at: Floats) -> Floats:
        return np.log(at / x.min()) / np.log(x.max() / x.min())

    gp = PooledGP("matern", unit(x), y, None)
    expert_y = measure(expert_x := steep_start_design(replay.sizes, budget))
    warped = WarpedGP(unit(expert_x), expert_y)
    fits: list[Function] = [
        lambda at: warped(unit(at)),
        power_law(expert_x, expert_y, weighted=True),
        fit_convex(expert_x, expert_y),
        lambda _: means,
        power_law(x, y),
        lambda at: gp(unit(at)),
        fit_convex(*ours, monotone="decreasing"),
    ]
    return [replay.sup_error(sampler.curve()), *map(replay.sup_error, fits)]


def at_equal_cost(replay: Replay, budget: int, random: Random) -> list[float]:
    """The sup errors with and without ``cost="x"``, for what ``budget`` blind trials cost."""
    blind, measure = SecantSampler(values=replay.sizes), replay.measure(random)
    left = total = spend(blind, measure, budget).x.sum()
    aware, trials = SecantSampler(values=replay.sizes, cost="x"), 0
    while True:
        x = aware.ask(1 + trials // 50)
        if not len(paid := x[np.cumsum(x) <= left]):
            break
        aware.tell(paid, measure(paid))
        left, trials = left - paid.sum(), trials + len(paid)
        if len(paid) < len(x):
            break
    return [replay.sup_error(aware.curve()), replay.sup_error(blind.curve()), trials, total]


def _cost_job(path: str, name: str, budget: int, seed: int) -> list[float]:
    return at_equal_cost(replays(path)[name], budget, random_for(name, seed))


def run_learning(harness: Harness, path: str, seeds: int | None) -> None:
    seeds, names = seeds or (1 if harness.quick else 15), list(replays(path))

    def medians(label: str, function: Callable[..., Any], budgets: Sequence[int]) -> Floats:
        """By curve, budget and measure."""
        counts = {n: min(seeds, _LONG_SEEDS) if n == _LONG_STUDY else seeds for n in budgets}
        cells = [
            [(path, name, n, seed) for seed in range(counts[n])] for name in names for n in budgets
        ]
        results = harness.run(label, function, [job for cell in cells for job in cell])
        found = [np.median([results[job] for job in cell], axis=0) for cell in cells]
        return np.reshape(found, (len(names), len(budgets), -1))

    def report(title: str, budgets: Sequence[int], ratios: dict[str, Floats]) -> None:
        rows = []
        for label, ratio in ratios.items():
            by_curve = np.array([geometric_mean(row) for row in ratio])
            worst = f"{by_curve.max():.2f} ({names[by_curve.argmax()]})"
            cells = [f"{geometric_mean(each):.2f} ({np.sum(each > 1)})" for each in ratio.T]
            rows.append([label, *cells, worst])
        columns = [f"{budget:,} evaluations" for budget in budgets]
        header = ["ours over", *columns, "worst curve"]
        print_table(
            f"{title}, median of up to {seeds} seeds, and the curves lost of {len(names)}",
            header,
            rows,
        )

    budgets = BUDGETS if harness.quick else (*BUDGETS, _LONG_STUDY)
    error = medians("learning", accuracy, budgets)
    ratios = {rival: error[..., 0] / error[..., column] for column, rival in enumerate(_RIVALS, 1)}
    report("Sup error on real learning curves", budgets, ratios)

    error = medians("learning-means", partial(accuracy, real_means=True), BUDGETS[:1])
    ratios = {rival: error[..., 0] / error[..., column] for column, rival in enumerate(_RIVALS, 1)}
    report("The same with the real means for the truth", BUDGETS[:1], ratios)

    cost = medians("learning-cost", _cost_job, BUDGETS)
    report("Sup error with cost='x'", BUDGETS, {"ignoring the cost": cost[..., 0] / cost[..., 1]})
    print(f"\nWith cost='x', those budgets buy {np.median(cost[..., 2], axis=0)} evaluations.")
