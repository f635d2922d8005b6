"""From the command line's arguments to each benchmark."""

from __future__ import annotations

import csv
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path

from ax_convex.benchmark.cases import lcdb
from ax_convex.benchmark.cases.corpus import read_corpus
from ax_convex.benchmark.cases.groups import real_table
from ax_convex.benchmark.cases.sweeps import sweeps as read_sweeps
from ax_convex.benchmark.harness.jobs import Harness
from ax_convex.benchmark.measures import (
    alarms,
    bounds,
    calibration,
    clients,
    constraints,
    corpus,
    coverage,
    crossing,
    forecasts,
    groups,
    learning,
    paper,
    potency,
    priors,
    scattered,
    speed,
    suite,
    sweeps,
    tables,
    thresholds,
    tuning,
)
from ax_convex.data.inputs import ConvexWarning


def unusable_file(given: Namespace) -> str | None:
    """Read every file before any work is done, and say what is wrong with the first that fails."""
    readers: list[tuple[Path, Callable[[str], object]]] = [
        *((path, partial(paper.source_curve, shape=given.shape)) for path in given.data),
        (given.corpus, read_corpus),
        (given.learning_curves, learning.replays),
        (given.learning_rates, sweeps.read_rates),
        (given.sweeps, read_sweeps),
        (given.scaling_laws, forecasts.scaling_curves),
        (given.lcdb, lcdb.read_database),
        *((path, real_table) for path in given.groups),
    ]
    for path, read in filter(itemgetter(0), readers):
        try:
            with warnings.catch_warnings():
                if "paper" not in (given.benchmarks or ["paper"]):  # the others report findings
                    warnings.simplefilter("ignore", ConvexWarning)
                read(str(path))
        except (OSError, ValueError, csv.Error) as error:
            return f"cannot use {path}: {error}"
    return None


def run(chosen: list[str], given: Namespace) -> None:
    given.out.mkdir(parents=True, exist_ok=True)
    harness, seeds = Harness(given.out, given.workers, given.quick, given.resume), given.seeds
    named, unseen = given.curves or "named", given.curves or "held-out"
    path = str(given.learning_curves or "")

    def rates() -> None:
        paper.run_rates(harness, "hinge", "convex", seeds)
        for source in given.data:
            paper.run_rates(harness, str(source), given.shape, seeds)

    benchmarks: dict[str, Callable[[], None]] = {
        "corpus": partial(corpus.run_corpus, harness, str(given.corpus), seeds),
        "priors": partial(priors.run_priors, harness, str(given.corpus)),
        "paper": rates,
        "suite": partial(suite.run_suite, harness, named, seeds),
        "client": partial(clients.run_clients, harness, seeds),
        "scattered": partial(scattered.run_scattered, harness, unseen, seeds),
        "learning": partial(learning.run_learning, harness, path, seeds),
        "tables": partial(tables.run_tables, harness, given.data, given.shape),
        "calibration": partial(calibration.run_calibration, harness, unseen, path, seeds),
        "tuning": partial(tuning.run_tuning, harness, unseen, seeds),
        "sweeps": partial(
            sweeps.run_sweeps,
            harness,
            str(given.sweeps or unseen.replace("named", "held-out")),
            seeds,
        ),
        "diverging": partial(sweeps.run_diverging, given.learning_rates),
        "thresholds": partial(thresholds.run_thresholds, harness, unseen, seeds),
        "constraints": partial(constraints.run_constraints, harness, unseen, path, seeds),
        "crossing": partial(crossing.run_crossing, harness, unseen, seeds),
        "groups": partial(groups.run_groups, harness, unseen, given.groups, seeds),
        "potency": partial(potency.run_potency, harness, unseen, seeds),
        "forecasts": partial(
            forecasts.run_forecasts, harness, path, str(given.scaling_laws or ""), seeds
        ),
        "lcdb": partial(lcdb.write_learning_curves, given.lcdb, given.out),
        "alarms": partial(alarms.run_alarms, harness, unseen, seeds),
        "coverage": partial(coverage.run_coverage, harness, seeds),
        "bounds": partial(bounds.run_bounds, harness, named, seeds),
        "speed": partial(speed.run_speed, harness),
    }
    for name, benchmark in benchmarks.items():
        if name in chosen:
            benchmark()
