"""Fit ``priors.FITTED`` to real and simulated curves, and check it by leaving whole fields out.

This is empirical Bayes by Monte Carlo EM. Each step fits every table, and moves each prior so that
what it expects matches what the posteriors show. The shape's factor changes what the prior expects
of the atoms, so that is sampled too, by chains that see no data. Every field has the same weight.
The steps start from a plain guess and are few, which keeps the result from following any one field.
"""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from ax_convex.benchmark.cases.corpus import Rows, read_corpus, spread_rows
from ax_convex.benchmark.cases.curves import curve_named
from ax_convex.benchmark.harness.jobs import Harness
from ax_convex.benchmark.harness.studies import random_for
from ax_convex.benchmark.measures.corpus import SPLITS, gp_scores, print_ratios, score_curve
from ax_convex.curve.curve import estimate_of
from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors, records
from ax_convex.posterior.atoms import BEND, DECAY, KINDS, STEP, WELL
from ax_convex.posterior.priors import Normal, Prior
from ax_convex.posterior.sampling import Chains

START = Prior(
    kinds=(1 / len(KINDS),) * len(KINDS),
    bend_width=Normal(-2.0, 0.9),
    step_width=Normal(-2.0, 0.9),
    weight=Normal(-0.3, 0.7),
    noise=Normal(-3.5, 1.0),
    noise_by_x=Normal(0.0, 0.2),
    noise_by_height=Normal(0.0, 0.3),
    tails=Normal(3.5, 1.3),
)
_STEPS, _FOLDS, _MOST_ROWS, _SIMULATED_CURVES = 8, 3, 20, 64
_EVEN_SHARE = 0.02  # of the kinds' chances is spread evenly at each step, so that none dies out
_SIMULATED = "simulated"
_SIMULATED_WEIGHT = 6  # as so many fields, since the corpus has few convex curves
_FAMILY = {"concave": "convex", "peak": "valley"}
_NOISE = {"noise": 0, "noise_by_x": 1, "noise_by_height": 2, "tails": 3}  # their coordinates
_TRENDS = ("noise_by_x", "noise_by_height")  # whose means stay 0, so that mirroring changes nothing

Priors = dict[str, Prior]
Sums = dict[str, Any]


def _use(encoded: str) -> None:
    """Make these the priors of this worker process."""
    for family, (kinds, *normals) in json.loads(encoded).items():
        priors.FITTED[family] = Prior(tuple(kinds), *(Normal(*pair) for pair in normals))


def _training_rows(folder: str, name: str, step: int) -> Rows:
    """As many rows as a user might have, drawn afresh for each step."""
    random = random_for(name, step)
    if name not in read_corpus(folder):
        x = (1 - np.cos(np.linspace(0, np.pi, random.integers(10, 100)))) / 2
        truth, sd = curve_named(name)(x), 10 ** random.uniform(-2.3, -1.2)
        unevenness = [1, 1, 1, 0.4 + 1.6 * truth][random.integers(4)]
        return Rows(x, random.normal(truth, sd * unevenness))
    curve = read_corpus(folder)[name]
    if curve.rows.trials is not None:
        return curve.split(SPLITS + step)[0]
    count = min(len(curve.rows.x), _MOST_ROWS)
    return curve.rows.only(spread_rows(curve.rows.x, count, random))


def _sums(draws: records.Record, gaussian: bool) -> Sums:
    """For a mean draw: its atoms of each kind, and each coordinate's count, sum and squares."""
    slots = np.arange(records.MOST_TERMS)
    atoms = draws["atoms"][(slots > 0) & (slots < draws["terms"][:, None])]
    kind, width = atoms[:, records.KIND].astype(int), atoms[:, records.WIDTH]
    coordinates = {
        "bend_width": width[(kind == BEND) | (kind == DECAY)],
        "step_width": width[(kind >= STEP) & (kind <= WELL)],
        "weight": atoms[:, records.SIZE],
        **{name: draws["traits"][: gaussian * len(draws), at] for name, at in _NOISE.items()},
    }
    sums = {name: [len(z), z.sum(), z @ z] for name, z in coordinates.items()}
    sums["kinds"] = list(np.bincount(kind, minlength=len(KINDS))[: len(KINDS)])
    return {name: (np.array(values) / len(draws)).tolist() for name, values in sums.items()}


def expectations(folder: str, name: str, shape: str, step: int, encoded: str) -> list[Sums]:
    """Under one table's posterior, and under the prior for the same design."""
    _use(encoded)
    rows = _training_rows(folder, name, step)
    sample = estimate_of(rows.fit(shape)).fit.strict
    chains = Chains([sample.model], 1)
    chains.random = random_for(name, step)
    chains.aim(robust=False, strict=True)
    chains.records["precisions_given"], chains.records["likelihood"] = True, records.GAUSSIAN
    chains.states["outlier"] = 0
    without_data = chains.run(600).draws.ravel()[50:]
    return [_sums(sample.draws, rows.trials is None), _sums(without_data, False)]


def _moments(sums: Floats) -> tuple[float, float]:
    count, total, squares = sums
    return (total / count, np.sqrt(squares / count - (total / count) ** 2)) if count else (0, 1)


def _updated(prior: Prior, seen: dict[str, Floats], expected: dict[str, Floats]) -> Prior:
    kinds = np.array(prior.kinds) * (seen["kinds"] + 1e-3) / (expected["kinds"] + 1e-3)
    normals = []
    for name in Prior._fields[1:]:
        (mean, sd), (centre, spread) = _moments(seen[name]), _moments(expected[name])
        if name in _TRENDS:
            mean, sd = 0, np.hypot(mean, sd)
        old = getattr(prior, name)
        moved = old.mean + old.sd * (mean - centre), old.sd * sd / spread
        normals.append(Normal(*np.round(moved, 2).tolist()))
    kinds = (1 - _EVEN_SHARE) * kinds / kinds.sum() + _EVEN_SHARE / len(kinds)
    return Prior(tuple(kinds.round(3).tolist()), *normals)


def fitted_priors(harness: Harness, folder: str, left_out: Collection[str] = ()) -> Priors:
    """Each family's is fitted to the curves that have it, and that of "auto" to them all."""
    tables = [(c.name, c.field, c.shape) for c in read_corpus(folder).values()]
    tables += [(f"random-{seed}", _SIMULATED, "convex") for seed in range(_SIMULATED_CURVES)]
    tables = [table for table in tables if table[1] not in left_out]
    fields = [field for _, field, _ in tables]
    current = dict.fromkeys(priors.FITTED, START)
    for step in range(1 if harness.quick else _STEPS):
        jobs, weights = [], []
        for name, field, shape in tables:
            jobs += [(folder, name, each, step, json.dumps(current)) for each in (shape, "auto")]
            weight = 1 / fields.count(field)
            weights += [weight * (_SIMULATED_WEIGHT if field == _SIMULATED else 1), weight]
        found = list(harness.run("priors", expectations, jobs).values())
        for family, prior in current.items():
            own = np.array(weights) * [_FAMILY.get(job[2], job[2]) == family for job in jobs]
            seen, expected = (
                {name: own @ [sums[name] for sums in side] for name in side[0]}
                for side in zip(*found, strict=True)
            )
            current[family] = _updated(prior, seen, expected) if own.any() else prior
    return current


def score_under(folder: str, name: str, method: str, encoded: str) -> list[float]:
    _use(encoded)
    return score_curve(folder, name, method, SPLITS)


def run_priors(harness: Harness, folder: str) -> None:
    written = Path(harness.out, "fitted_priors.py")
    written.write_text(f"FITTED = {fitted_priors(harness, folder)!r}\n")
    print(f"Wrote {written}. It replaces FITTED in ax_convex/posterior/priors.py.")

    curves = read_corpus(folder).values()
    by_family = sorted(
        curves, key=lambda curve: (_FAMILY.get(curve.shape, curve.shape), curve.field)
    )
    fields, without = list(dict.fromkeys(curve.field for curve in by_family)), {}
    for fold in (fields[first::_FOLDS] for first in range(_FOLDS)):
        without |= dict.fromkeys(fold, json.dumps(fitted_priors(harness, folder, fold)))
    gp = gp_scores(harness, folder, SPLITS)
    for method in ("stated", "auto"):
        jobs = [(folder, curve.name, method, without[curve.field]) for curve in curves]
        ours = list(harness.run(f"priors-{method}", score_under, jobs).values())
        print_ratios(f"With its field left out ({method}), over the GP's", folder, ours, gp)
