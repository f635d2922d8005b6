"""Simulated groups: coverage, the design, and time."""

from __future__ import annotations

import time
import tracemalloc
from typing import Any

import numpy as np
import pandas
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

from ax_convex.benchmark.cases.curves import Function
from ax_convex.benchmark.cases.groups import (
    KINDS,
    ROWS,
    SD,
    simulated,
)
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_FIT_SEED, random_for
from ax_convex.curve.curves import Curves
from ax_convex.curve.fit import fit_curves
from ax_convex.data.inputs import Floats
from ax_convex.loop.learn import learn_curve

_GRID = np.linspace(0, 1, 101)
_RUNS = {2: 40, 5: 16, 30: 4}  # by the number of groups
_MOST_ALONE = 5  # of a run's groups that are also fitted alone
_DESIGN_GROUPS, _DESIGN_TRIALS, _DESIGN_RUNS = 5, 60, 16


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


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


def run_groups(harness: Harness, curves: str) -> None:
    first, shrink = FIRST_FIT_SEED[curves], 4 if harness.quick else 1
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
