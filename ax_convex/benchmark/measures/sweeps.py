"""``goal="optimum"`` on real sweeps of a log-scaled setting, through the Client."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas

from ax_convex.benchmark.cases.sweeps import sweeps
from ax_convex.benchmark.harness.jobs import Harness, print_table, use_one_thread
from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.studies import holds
from ax_convex.benchmark.rivals import tuners
from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import Floats
from ax_convex.integration.access import get_curve
from ax_convex.integration.node import convex_strategy

# For each: the shape, and the sign that is 1 to minimise a loss and -1 to maximise a score.
CALLS = {
    "only the goal, minimising": ("", 1),
    "only the goal, maximising": ("", -1),
    "shape='valley'": ("valley", 1),
    "shape='peak'": ("peak", -1),
}
_CHOSEN, _BEST_ARM, _HOLDS, _LENGTH, _BAND_HOLDS = range(5)
_DIVERGED = 10  # times the least loss


def our_run(path: str, name: str, seed: int, shape: str, sign: int) -> list[list[float]]:
    """At each budget: the two regrets, the optimum's interval, and whether the band holds."""
    sweep, rows = sweeps(path)[name], []
    strategy = convex_strategy(goal="optimum", shape=shape or None)
    truth = sweep(sweep.settings) if sign > 0 else 1 - sweep(sweep.settings)
    for client in tuners.tuned_clients(sweep, name, seed, sign, strategy):
        curve, arm = get_curve(client), float(client.get_best_parameterization()[0]["x"])
        best, (lower, upper) = curve.optimum(), curve.credible_band(sweep.settings)
        rows.append(
            [
                sweep.regret(best.x),
                sweep.regret(arm),
                float(holds(best.x_credible, sweep.best)),
                _share_of_log_range(best.x_credible, sweep.bounds),
                float(np.all((lower <= truth) & (truth <= upper))),
            ]
        )
    return rows


def _share_of_log_range(interval: tuple[float, float], bounds: tuple[float, float]) -> float:
    return float(np.ptp(np.log(interval)) / np.ptp(np.log(bounds)))


def run_sweeps(harness: Harness, path: str, seeds: int | None) -> None:
    seeds, names = seeds or (1 if harness.quick else 8), list(sweeps(path))

    def runs(label: str, function: Any, *more: Any) -> Floats:
        """By sweep, seed, budget and measure."""
        jobs: list[Any] = [(path, name, seed, *more) for name in names for seed in range(seeds)]
        found = np.array(list(harness.run(label, function, jobs).values()))
        return found.reshape(len(names), seeds, len(tuners.BUDGETS), -1)

    # Ax negates a score that it maximises, so its runs on the loss stand for both directions.
    ax = runs("ax_sweeps", tuners.ax_default, 1)
    ours = {
        call: runs(f"sweeps-{shape}{sign}", our_run, shape, sign)
        for call, (shape, sign) in CALLS.items()
    }
    others = {
        "Ax's default": ax[..., _BEST_ARM],
        "Optuna's default": runs("sweeps-optuna", tuners.optuna_default)[..., 0],
        "an even grid": runs("sweeps-grid", tuners.even_grid)[..., 0],
    }
    for column, budget in enumerate(tuners.BUDGETS):
        theirs = ax[:, :, column]
        rows = [_our_row(call, found[:, :, column], theirs) for call, found in ours.items()]
        for rival, regret in others.items():
            mean = regret[:, :, column].mean()
            rows.append([rival, mean, f"{mean / theirs[..., _BEST_ARM].mean():.2f}", *[""] * 5])
        header = ["method", "regret", "over Ax's", "by optimum()", "interval holds", "its length"]
        title = f"Mean regret of the recommended trial after {budget}, over {seeds} seeds"
        print_table(title, [*header, "band holds", "sweeps lost"], rows)
    first = next(iter(ours.values()))[:, :, 0, _BEST_ARM].mean(axis=1)
    lost = zip(names, first, ax[:, :, 0, _BEST_ARM].mean(axis=1), strict=True)
    title = f"The sweeps lost with only the goal, after {tuners.BUDGETS[0]}"
    print_table(title, ["sweep", "our regret", "Ax's"], [row for row in lost if row[1] > row[2]])


def _our_row(call: str, ours: Floats, ax: Floats) -> list[Any]:
    mean, theirs = ours.mean(axis=(0, 1)), ax.mean(axis=(0, 1))
    lost = np.sum(ours[..., _BEST_ARM].mean(axis=1) > ax[..., _BEST_ARM].mean(axis=1))
    return [
        call,
        mean[_BEST_ARM],
        f"{mean[_BEST_ARM] / theirs[_BEST_ARM]:.2f}",
        f"{mean[_CHOSEN] / theirs[_CHOSEN]:.2f}",
        f"{mean[_HOLDS]:.0%}",
        f"{mean[_LENGTH]:.2f}",
        f"{mean[_BAND_HOLDS]:.0%}",
        f"{lost} of {len(ours)}",
    ]


def read_rates(path: Path | str) -> pandas.DataFrame:
    table = read_table(Path(path), ["x", "y"], ["curve"], blanks=["y"])
    if not (table.x > 0).all():
        raise ValueError("Every learning rate x must be positive.")
    return table


def run_diverging(path: Path) -> None:
    """The optimum's interval on each sweep of a file in which some runs diverge."""
    use_one_thread()
    rows = []
    for name, table in read_rates(path).groupby("curve"):
        ordinary = table[table.y < _DIVERGED * table.y.min()]
        if len(ordinary) < len(table):
            bounds = table.x.min(), table.x.max()
            fits = [
                fit_convex(part.x, part.y, shape="valley", convex_in="log_x")
                for part in (table, ordinary)
            ]
            rows.append(
                [name, *(_share_of_log_range(fit.optimum().x_credible, bounds) for fit in fits)]
            )
    medians = np.median([row[1:] for row in rows], axis=0) if rows else [np.nan] * 2
    print_table(
        "The optimum's interval, as a share of the log range, where some runs diverge",
        ["sweep", "all runs", "without those that diverge"],
        [*rows, ["median", *medians]],
    )
