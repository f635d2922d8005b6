"""The accuracy suite: sup error at a fixed budget, ours against each rival.

A cell is one curve at one noise and budget, and its score is the median over seeds. A
ratio is the geometric mean over the curves.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure

from ax_convex.benchmark.cases.curves import CURVE_SETS, curve_named, sup_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import geometric_mean, random_for
from ax_convex.benchmark.rivals.methods import METHODS, RIVALS
from ax_convex.data.inputs import Floats

BUDGETS = {0.03: [30], 0.1: [100, 1000], 0.01: [1000, 10_000]}
QUICK_BUDGETS = {0.03: [30], 0.1: [100]}
# These take part in no cell's "best rival", so fewer seeds are enough for them.
_SIDE_SHOWS = ("ours_unknown_noise", "ours_in_batches")
_GPS = ("gp_rbf", "gp_matern", "warped_gp")
_ERROR, _RMS = range(2)
_AGAINST = {
    "the best GP": _GPS,
    "GP active learning": _GPS[:2],
    "python-adaptive": ["average_learner"],
    "the paper's practical variant": ["paper_practical"],
    "an anchored design": ["anchored"],
    "that design with our estimator": ["anchored_our_estimator"],
    "ours, with the noise not stated": ["ours_unknown_noise"],
    "ours, in ten batches": ["ours_in_batches"],
}

Scores = dict[str, Floats]
"""For each method, an array by curve and cell; with seeds and measures, by all four."""


def score(method: str, curve: str, seed: int, quick: bool) -> list[list[float]]:
    """For each cell: the sup error, and the root mean square error."""
    truth, grid, rows = curve_named(curve), np.linspace(0, 1, 201), []
    random = random_for(curve, seed)
    for sd, budgets in (QUICK_BUDGETS if quick else BUDGETS).items():
        for estimate in METHODS[method](truth, sd, budgets, random):
            rms = np.sqrt(np.mean((estimate(grid) - truth(grid)) ** 2))
            rows.append([sup_error(estimate, truth), rms])
    return rows


def _best(error: Scores, methods: Iterable[str]) -> Floats:
    return np.min([error[method] for method in methods], axis=0)


def _medians(runs: Scores, measure: int) -> Scores:
    """The score of each cell."""
    return {method: np.median(values[..., measure], axis=1) for method, values in runs.items()}


def run_suite(harness: Harness, curve_set: str, seeds: int | None) -> None:
    names = CURVE_SETS[curve_set]
    seeds = seeds or (3 if harness.quick else 7)
    counts = {m: min(seeds, max(2, seeds // 3)) if m in _SIDE_SHOWS else seeds for m in METHODS}
    jobs = [
        (m, name, seed, harness.quick)
        for m in METHODS
        for name in names
        for seed in range(counts[m])
    ]
    results = harness.run(f"suite-{curve_set}", score, jobs)
    runs = {
        method: np.array(
            [
                [results[method, name, seed, harness.quick] for seed in range(count)]
                for name in names
            ]
        )
        for method, count in counts.items()
    }
    budgets = QUICK_BUDGETS if harness.quick else BUDGETS
    cells = [f"{sd}, {budget:,}" for sd in budgets for budget in budgets[sd]]
    _by_budget(runs, cells)
    harness.save(_figure(_medians(runs, _ERROR), names, cells), f"suite-{curve_set}")


def _by_budget(runs: Scores, cells: list[str]) -> None:
    """A group of rivals is scored by its best member at each budget."""
    for measure, label in ((_ERROR, "sup"), (_RMS, "root mean square")):
        error, rows = _medians(runs, measure), []
        for group, methods in _AGAINST.items():
            ratios = np.array([error["ours"] / error[method] for method in methods])
            best = np.log(ratios).mean(axis=1).argmax(axis=0)
            by_cell = [ratios[method, :, cell] for cell, method in enumerate(best)]
            rows.append([group, *(f"{geometric_mean(r):.2f} ({np.sum(r > 1)})" for r in by_cell)])
        title = f"Our {label} error over the rival's at (SD, budget), and the curves that we lose"
        print_table(title, ["against", *cells], rows)


def _figure(error: Scores, names: list[str], cells: list[str]) -> Figure:
    figure = Figure(figsize=(11, 1.5 + 0.33 * len(names)), layout="constrained")
    groups = {
        "the paper's practical variant": ["paper_practical"],
        "the best GP": list(_GPS),
        "the best of all rivals": list(RIVALS),
    }
    for axes, (label, methods) in zip(
        figure.subplots(1, 3, sharey=True), groups.items(), strict=True
    ):
        ratio = error["ours"] / _best(error, methods)
        axes.imshow(np.log2(ratio), cmap="RdBu_r", vmin=-3, vmax=3, aspect="auto")
        for (row, column), value in np.ndenumerate(ratio):
            axes.text(
                column,
                row,
                f"{value:.2f}",
                ha="center",
                va="center",
                color="w" if value < 0.3 else "k",
            )
        axes.set_xticks(range(len(cells)), [cell.replace(", ", "\n") for cell in cells])
        axes.set_yticks(range(len(names)), names)
        axes.set(title=f"over {label}", xlabel="noise SD, budget")
    figure.suptitle("Our sup error on simulated curves (below 1, we win)")
    return figure
