"""The paper's experiments: rates on the hinge and on a curve from data, and oracle allocations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ax_convex.benchmark.cases.curves import NAMED, SCORE_POINTS, Function, sup_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.studies import Random
from ax_convex.benchmark.rivals.designs import Method, fixed_design
from ax_convex.benchmark.rivals.methods import METHODS
from ax_convex.curve.fit import fit_convex
from ax_convex.theory import oracle_allocation

SD = 0.1
_INTERIOR = SCORE_POINTS[(SCORE_POINTS >= 0.1) & (SCORE_POINTS <= 0.9)]


def _hinge_oracle(
    truth: Function, sd: float, budgets: Sequence[int], random: Random
) -> Iterator[Function]:
    return fixed_design(partial(np.resize, np.array([0.0, 0.2, 1.0])), truth, sd, budgets, random)


DESIGNS: dict[str, Method] = {
    "active (paper_practical)": METHODS["paper_practical"],
    "passive": METHODS["passive"],
    "anchored passive": METHODS["anchored"],
    "ours, in ten batches": METHODS["ours_in_batches"],
    "oracle": _hinge_oracle,
}


@cache
def source_curve(source: str, shape: str) -> Function:
    """The hinge, or the least-squares fit to a file, made convex on [0, 1]."""
    if source == "hinge":
        return NAMED["hinge"]
    table = read_table(Path(source), ["x", "y"])
    curve = fit_convex(table["x"], table["y"], shape=shape, estimator="least_squares")
    (lower, upper), sign = curve.bounds, 1 if shape == "convex" else -1
    return lambda at: sign * curve(lower + at * (upper - lower))


def errors(source: str, shape: str, design: str, seed: int, largest: int) -> list[list[float]]:
    """At each budget, the sup error on the whole interval and on [0.1, 0.9]."""
    truth = source_curve(source, shape)
    estimates = DESIGNS[design](truth, SD, _budgets(largest), np.random.default_rng(seed))
    return [[sup_error(fit, truth), sup_error(fit, truth, _INTERIOR)] for fit in estimates]


def _budgets(largest: int) -> list[int]:
    return np.geomspace(100, largest, 6).round().astype(int).tolist()


def run_rates(harness: Harness, source: str, shape: str, seeds: int | None) -> None:
    truth, name = source_curve(source, shape), Path(source).stem
    seeds, largest = seeds or (3 if harness.quick else 21), 1000 if harness.quick else 30_000
    designs = [design for design in DESIGNS if design != "oracle" or source == "hinge"]
    jobs = [(source, shape, design, seed, largest) for design in designs for seed in range(seeds)]
    results, budgets = harness.run(f"rates-{name}", errors, jobs), _budgets(largest)

    figure = Figure(figsize=(13, 4), layout="constrained")
    left, *panels = figure.subplots(1, 3)
    rows, random = [], np.random.default_rng(0)
    for design in designs:
        runs = np.array([results[source, shape, design, seed, largest] for seed in range(seeds)])
        medians = np.median(runs, axis=0)
        resamples = np.median(runs[random.integers(seeds, size=(200, seeds))], axis=1)
        row: list[str | float] = [design]
        for column, axes in enumerate(panels):
            slope = np.polyfit(np.log(budgets), np.log(medians[:, column]), 1)[0]
            spread = np.polyfit(np.log(budgets), np.log(resamples[..., column]).T, 1)[0].std()
            axes.loglog(budgets, medians[:, column], "o-", label=f"{design}: {slope:.2f}")
            row.append(f"{slope:.2f} ± {2 * spread:.2f}")
        rows.append([*row, float(medians[-1, 0])])
    for axes, where in zip(panels, ("[0, 1]", "[0.1, 0.9]"), strict=True):
        axes.set(title=f"Sup error on {where}", xlabel=f"samples (simulated noise, SD {SD})")
        axes.legend(title="slope", fontsize=8, loc="lower left")
    left.plot(SCORE_POINTS, truth(SCORE_POINTS), "k")
    title = "The hinge" if source == "hinge" else f"Fit to {name} (not the paper's data)"
    for color, epsilon in enumerate((0.001, 0.01)):
        points = oracle_allocation(truth, epsilon, noise=SD).points
        label = f"oracle allocation at {epsilon}: {len(points)} points"
        left.plot(
            points,
            truth(points),
            "o",
            ms=9 - 5 * color,
            color=("gold", "crimson")[color],
            label=label,
        )
        print(f"{name}, {label}: {np.round(points, 4).tolist()}")
    left.set(title=title, xlabel="x, rescaled to [0, 1]")
    left.legend(fontsize=8)
    print_table(
        f"{title}: log-log slopes",
        ["design", "on [0, 1]", "on [0.1, 0.9]", f"error at {largest:,}"],
        rows,
    )
    harness.save(figure, f"rates-{name}")
