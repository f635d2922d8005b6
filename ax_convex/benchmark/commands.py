"""From the command line's arguments to each benchmark."""

from __future__ import annotations

import csv
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from pathlib import Path

from ax_convex.benchmark.cases import lcdb, learning_curves
from ax_convex.benchmark.cases.corpus import read_corpus
from ax_convex.benchmark.cases.sweeps import problems
from ax_convex.benchmark.harness.jobs import Harness
from ax_convex.benchmark.measures import (
    alarms,
    audit,
    batches,
    bounds,
    constraints,
    corpus,
    coverage,
    crossing,
    families,
    forecasts,
    groups,
    observers,
    paper,
    potency,
    priors,
    race,
    speed,
    suite,
    thresholds,
)


def unusable_file(given: Namespace) -> str | None:
    """Read every file before any work is done, and say what is wrong with the first that fails."""
    readers: list[tuple[Path, Callable[[str], object]]] = [
        *((path, partial(paper.source_curve, shape=given.shape)) for path in given.data),
        (given.corpus, read_corpus),
        (given.learning_curves, learning_curves.replays),
        (given.sweeps, problems),
        (given.scaling_laws, forecasts.scaling_curves),
        (given.lcdb, lcdb.read_database),
    ]
    for path, read in filter(itemgetter(0), readers):
        try:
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

    def both_thresholds() -> None:
        thresholds.run_thresholds(harness, unseen, seeds)
        observers.run_observers(harness, unseen, seeds)

    benchmarks: dict[str, Callable[[], None]] = {
        "corpus": partial(corpus.run_corpus, harness, str(given.corpus), seeds),
        "priors": partial(priors.run_priors, harness, str(given.corpus)),
        "paper": rates,
        "suite": partial(suite.run_suite, harness, named, seeds),
        "families": partial(families.run_families, harness, str(given.corpus), seeds),
        "audit": partial(audit.run_audit, harness, unseen, seeds),
        "race": partial(race.run_race, harness, str(given.sweeps or ""), seeds),
        "thresholds": both_thresholds,
        "batches": partial(batches.run_batches, harness, unseen, seeds),
        "constraints": partial(constraints.run_constraints, harness, unseen, path, seeds),
        "crossing": partial(crossing.run_crossing, harness, unseen, seeds),
        "groups": partial(groups.run_groups, harness, unseen),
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
