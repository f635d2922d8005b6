"""``goal="optimum"`` on real sweeps of a log-scaled setting, through the Client."""

from __future__ import annotations

from typing import Any

import numpy as np

from ax_convex.benchmark.cases.sweeps import sweeps
from ax_convex.benchmark.harness.errors import ratio_of_means, with_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import holds
from ax_convex.benchmark.rivals import tuners
from ax_convex.data.inputs import Floats
from ax_convex.integration.access import get_curve
from ax_convex.integration.node import convex_strategy

_CHOSEN, _BEST_ARM, _HOLDS, _LENGTH, _BAND_HOLDS = range(5)


def our_run(path: str, name: str, seed: int) -> list[list[float]]:
    """At each budget: the two regrets, the optimum's interval, and whether the band holds."""
    sweep, rows = sweeps(path)[name], []
    strategy = convex_strategy(goal="optimum")
    truth = sweep(sweep.settings)
    for client in tuners.tuned_clients(sweep, name, seed, 1, strategy):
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

    ax = runs("ax_sweeps", tuners.ax_default, 1)
    ours = runs("sweeps", our_run)
    others = {
        "Ax's default": ax[..., _BEST_ARM],
        "Optuna's default": runs("sweeps-optuna", tuners.optuna_default)[..., 0],
        "an even grid": runs("sweeps-grid", tuners.even_grid)[..., 0],
    }
    for column, budget in enumerate(tuners.BUDGETS):
        theirs = ax[:, :, column]
        rows = [_our_row(ours[:, :, column], theirs)]
        for rival, regret in others.items():
            mean = regret[:, :, column].mean()
            rows.append([rival, mean, f"{mean / theirs[..., _BEST_ARM].mean():.2f}", *[""] * 5])
        header = ["method", "regret", "over Ax's", "by optimum()", "interval holds", "its length"]
        title = f"Mean regret of the recommended trial after {budget}, over {seeds} seeds"
        print_table(title, [*header, "band holds", "sweeps lost"], rows)
    first = ours[:, :, 0, _BEST_ARM].mean(axis=1)
    lost = zip(names, first, ax[:, :, 0, _BEST_ARM].mean(axis=1), strict=True)
    title = f"The sweeps lost after {tuners.BUDGETS[0]}"
    print_table(title, ["sweep", "our regret", "Ax's"], [row for row in lost if row[1] > row[2]])


def _our_row(ours: Floats, ax: Floats) -> list[Any]:
    mean = ours.mean(axis=(0, 1))
    lost = np.sum(ours[..., _BEST_ARM].mean(axis=1) > ax[..., _BEST_ARM].mean(axis=1))
    return [
        "ours",
        mean[_BEST_ARM],
        *(with_error(ratio_of_means, ours[..., way], ax[..., way]) for way in (_BEST_ARM, _CHOSEN)),
        f"{mean[_HOLDS]:.0%}",
        f"{mean[_LENGTH]:.2f}",
        f"{mean[_BAND_HOLDS]:.0%}",
        f"{lost} of {len(ours)}",
    ]
