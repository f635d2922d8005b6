"""Several groups: real tables, coverage, the design, and time."""

from __future__ import annotations

import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

from ax_convex.benchmark.cases.curves import Function
from ax_convex.benchmark.cases.groups import (
    KINDS,
    R_SETS,
    REAL_OPTIONS,
    ROWS,
    SD,
    real_table,
    simulated,
)
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_SEED, geometric_mean, random_for
from ax_convex.benchmark.rivals.multi_task import multi_task_gp
from ax_convex.curve.curves import Curves
from ax_convex.curve.fit import fit_convex, fit_curves
from ax_convex.data.inputs import Floats
from ax_convex.loop.learn import learn_curve

_KEPT = 3
_GRID = np.linspace(0, 1, 101)
_RUNS = {2: 40, 5: 16, 30: 4}  # by the number of groups
_MOST_ALONE = 5  # of a run's groups that are also fitted alone
_DESIGN_GROUPS, _DESIGN_TRIALS, _DESIGN_RUNS = 5, 60, 16


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def left_out(source: str, seed: int) -> list[float]:
    """The error on the other rows: ours, the GP's, each group's alone, and one curve's for all."""
    table, options = real_table(source), REAL_OPTIONS.get(Path(source).stem, {})
    shuffled = table.sample(frac=1, random_state=seed)
    kept = shuffled.groupby("group").cumcount() < _KEPT
    train, test = shuffled[kept], shuffled[~kept]
    settings: dict[str, Any] = {"bounds": (table.x.min(), table.x.max()), **options}

    def error(curve_of: Any) -> float:
        parts = [curve_of(name)(rows.x) - rows.y for name, rows in test.groupby("group")]
        return _rms(np.concatenate(parts))

    ours, alone = (
        fit_curves(train.x, train.y, train.group, pooled=way, **settings) for way in (True, False)
    )
    single = fit_convex(train.x, train.y, **settings)
    return [
        error(ours.get),
        _gp_error(shuffled, kept.to_numpy()),
        error(alone.get),
        error(lambda _: single),
    ]


def _gp_error(table: pandas.DataFrame, kept: Any) -> float:
    """On x or on log x, whichever its evidence favours."""
    x, y, group = table.x.to_numpy(float), table.y.to_numpy(float), pandas.factorize(table.group)[0]
    fits = []
    for axis in (x, np.log(x)) if x.min() > 0 else (x,):
        unit = (axis - axis.min()) / np.ptp(axis)
        fits.append(multi_task_gp(unit[kept], y[kept], group[kept], unit[~kept], group[~kept]))
    return _rms(max(fits, key=lambda fit: fit[1])[0] - y[~kept])


def _scattered(kind: str, count: int, seed: int) -> tuple[list[Function], tuple[Any, ...]]:
    """Each group has one x at random in each tenth of the range."""
    random = random_for(f"{kind} {count}", seed)
    truths = simulated(kind, count, seed, random)
    x = (np.arange(ROWS) + random.random((count, ROWS))) / ROWS
    y = random.normal([truth(at) for truth, at in zip(truths, x, strict=True)], SD)
    return truths, (x.ravel(), y.ravel(), np.repeat(np.arange(count), ROWS))


def _holds(band: tuple[Floats, Floats], values: Floats) -> bool:
    return bool(np.all((band[0] <= values) & (values <= band[1])))


def coverage_run(kind: str, count: int, seed: int) -> dict[str, Any]:
    truths, table = _scattered(kind, count, seed)
    ours, alone = (fit_curves(*table, bounds=(0, 1), pooled=way) for way in (True, False))
    values = [truth(_GRID) for truth in truths]
    judged = range(1 if kind == KINDS[-1] else min(count, _MOST_ALONE))
    return {
        "band": np.mean([_holds(ours[g].credible_band(_GRID), values[g]) for g in ours]),
        "difference": np.mean(
            [
                _holds(ours.difference(g - 1, g).credible_band(_GRID), values[g - 1] - values[g])
                for g in range(1, count)
            ]
        ),
        "error": np.mean([_rms(ours[g](_GRID) - values[g]) for g in judged]),
        "alone": np.mean([_rms(alone[g](_GRID) - values[g]) for g in judged]),
        "named": sum(found.name == "unlike_the_rest" for found in ours.findings),
    }


def design_run(kind: str, seed: int) -> list[float]:
    """The worst group's sup error with our design, asked in fives, and with an even one."""
    random = random_for(f"design {kind}", seed)
    truths = simulated(kind, _DESIGN_GROUPS, seed, random)
    names = [str(number) for number in range(_DESIGN_GROUPS)]

    def measure(x: float, group: str) -> float:
        return float(random.normal(truths[int(group)](x), SD))

    def worst(curves: Any) -> float:
        return max(float(np.abs(curves[g](_GRID) - truths[int(g)](_GRID)).max()) for g in names)

    client = Client(random_seed=seed)
    groups = ChoiceParameterConfig("g", list(names), "str", is_ordered=False)
    client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float"), groups])
    client.configure_optimization("-y")
    ours = learn_curve(
        client, measure, max_trials=_DESIGN_TRIALS, parallelism=5, progress=False, group="g"
    )
    each = _DESIGN_TRIALS // _DESIGN_GROUPS
    x, group = np.tile(np.linspace(0, 1, each), _DESIGN_GROUPS), np.repeat(names, each)
    return [worst(ours), worst(fit_curves(x, list(map(measure, x, group)), group))]


def timed(count: int, pooled: bool, traced: bool) -> float:
    """The seconds to every group's band, or if traced the peak megabytes."""
    table, start = _scattered("alike", count, 0)[1], time.process_time()
    if traced:
        tracemalloc.start()
    curves: Curves = fit_curves(*table, pooled=pooled)
    for curve in curves.values():
        curve.credible_band(0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6 if traced else time.process_time() - start


def run_groups(harness: Harness, curves: str, files: list[Path], seeds: int | None) -> None:
    first, shrink = FIRST_SEED[curves], 4 if harness.quick else 1
    sources = [*map(str, files), *R_SETS["development" if curves == "development" else "held-out"]]
    _real_tables(harness, sources, range(first, first + (seeds or 6 // shrink)))
    _coverage(harness, first, shrink)

    rows = []
    for kind in ("alike", KINDS[-1]):
        jobs = [(kind, first + run) for run in range(_DESIGN_RUNS // shrink)]
        ours, even = np.mean(
            list(harness.run(f"groups-design-{kind}", design_run, jobs).values()), axis=0
        )
        rows.append([kind, ours, even, f"{ours / even:.2f}"])
    title = f"The worst group's sup error, of {_DESIGN_GROUPS} after {_DESIGN_TRIALS} trials"
    print_table(title, ["groups", "our design", "an even one", "ratio"], rows)

    many = 300 // shrink
    timings = [
        (30, True, False),
        (30, False, False),
        (many, True, False),
        (30, True, True),
        (many, True, True),
    ]
    few, alone, more, *peaks = harness.run("groups-time", timed, timings).values()
    rows = [[30, few, f"{few / alone:.2f}", peaks[0]], [many, more, "", peaks[1]]]
    print_table(
        f"Every band, with {ROWS} rows in each group",
        ["groups", "seconds", "over each alone", "peak MB"],
        rows,
    )


def _real_tables(harness: Harness, sources: list[str], seeds: range) -> None:
    found = harness.run(
        "groups-real", left_out, [(source, seed) for source in sources for seed in seeds]
    )
    errors = np.reshape(list(found.values()), (len(sources), len(seeds), -1)).mean(axis=1)
    ratios = errors[:, :1] / errors[:, 1:]
    names = [*(Path(source).stem for source in sources), "geometric mean"]
    ratios = np.vstack([ratios, [geometric_mean(column) for column in ratios.T]])
    print_table(
        f"Our error on the rows left out, with {_KEPT} kept in each group, over that of",
        ["table", "a multi-task GP", "each group alone", "one curve for all"],
        [
            [name, *(f"{ratio:.2f}" for ratio in row)]
            for name, row in zip(names, ratios, strict=True)
        ],
    )


def _coverage(harness: Harness, first: int, shrink: int) -> None:
    jobs = [
        (kind, count, first + run)
        for kind in KINDS
        for count, runs in _RUNS.items()
        for run in range(runs // shrink)
    ]
    found = harness.run("groups-coverage", coverage_run, jobs)
    table = pandas.DataFrame(
        [{"kind": job[0], "count": job[1], **run} for job, run in found.items()]
    )
    rows = [
        [
            *key,
            f"{run.band:.0%}",
            f"{run.difference:.0%}",
            f"{run.error / run.alone:.2f}",
            f"{run.named:.1f}",
        ]
        for key, run in table.groupby(["kind", "count"], sort=False).mean().iterrows()
    ]
    header = [
        "groups",
        "number",
        "band holds",
        "difference's holds",
        "error over alone",
        "named unlike",
    ]
    print_table("Simulated groups. Where one is odd, the error is that one's", header, rows)
