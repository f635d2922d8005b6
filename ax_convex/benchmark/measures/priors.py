"""Fit ``priors.FITTED`` to real and simulated curves, and check it by leaving whole fields out.

The fit is stochastic gradient descent on the scores of ``corpus.py``. Each step splits every curve
afresh, fits one part and scores the other. A change of prior reweights the posterior's draws, so
the gradient is the covariance of a draw's influence on the score with the gradient of its log
prior. Every field has the same weight, and a pull toward a plain first guess keeps the result
from following any one of them.
"""

from __future__ import annotations

import json
from collections.abc import Collection
from math import exp
from pathlib import Path

import numpy as np

from ax_convex.benchmark.cases.corpus import Rows, read_corpus
from ax_convex.benchmark.cases.curves import curve_named
from ax_convex.benchmark.harness.jobs import Harness
from ax_convex.benchmark.harness.studies import random_for
from ax_convex.benchmark.measures.corpus import SPLITS, gp_scores, print_ratios, score_curve
from ax_convex.curve.curve import draws_of
from ax_convex.data.inputs import Floats
from ax_convex.posterior import priors, records, sampling
from ax_convex.posterior.atoms import BEND, DECAY, KINDS, STEP, WELL
from ax_convex.posterior.grid import geometric_median
from ax_convex.posterior.prediction import new_results
from ax_convex.posterior.priors import Normal, Prior

# A convex curve has no use for wells, but a hump is how a curve most plainly leaves that shape.
_FIRST_KINDS = {
    "convex": (1, 0.4, 7, 16, 1.5, 2, 3, 0.2, 0.2, 1.8),
    "valley": (1, 2, 0.5, 1, 1, 1, 1, 3, 3, 3),
    "sigmoid": (1, 1, 0.2, 1, 1, 1, 1, 4, 4, 1),
    "auto": (1, 1, 0.5, 1, 1, 1, 1, 2, 2, 2),
}
_FIRST_NORMALS = {
    "bend_width": (-1.7, 0.8),
    "step_width": (-2.0, 0.9),
    "weight": (-0.3, 0.4),
    "noise": (-3.6, 1.0),
    "noise_by_x": (0.0, 0.5),
    "noise_by_height": (0.0, 0.6),
}
_FIRST_FOR_CONVEX = {"noise_by_x": (0.0, 0.15), "noise_by_height": (0.0, 0.4)}
_STEPS, _FOLDS, _SIMULATED_CURVES = 14, 3, 64
_STRIDES = np.array([12.0] * len(KINDS) + [3.0, 1.5] * len(_FIRST_NORMALS))
_PULL = 0.04  # toward the first guess, at each step
_STEEPEST = 0.3  # of one table's gradient, or the few whose runs diverge would decide the fit
_SIMULATED = "simulated"
_SIMULATED_WEIGHT = 4  # as so many fields, since the corpus has few convex curves
_FAMILY = {"concave": "convex", "peak": "valley"}
_TRENDS = ("noise_by_x", "noise_by_height")  # whose means stay 0, so that mirroring changes nothing
# The quantiles that are scored. A simulated truth is held to rarer ones, as the band needs.
_TAILS_OF_RESULTS, _TAILS_OF_TRUTH = (0.025, 0.06), (0.008, 0.02)
_EFFORT = sampling.Effort(chains=2, draws=200, warm_up=20, doublings=0)

Priors = dict[str, Prior]


def _prior_at(family: str, moves: Floats) -> Prior:
    """The first guess, moved: the log of each kind's chance, then each mean and each log SD."""
    kinds = np.array(_FIRST_KINDS[family]) * np.exp(moves[: len(KINDS)])
    first = _FIRST_NORMALS | (_FIRST_FOR_CONVEX if family == "convex" else {})
    normals = [
        Normal(round(mean + sd * shift * (name not in _TRENDS), 2), round(sd * exp(growth), 2))
        for (name, (mean, sd)), (shift, growth) in zip(
            first.items(), moves[len(KINDS) :].reshape(-1, 2).tolist(), strict=True
        )
    ]
    return Prior(tuple((kinds / kinds.sum()).round(3).tolist()), *normals)


def _use(encoded: str) -> None:
    """Make these the priors of this worker process."""
    for family, (kinds, *normals) in json.loads(encoded).items():
        priors.FITTED[family] = Prior(tuple(kinds), *(Normal(*pair) for pair in normals))


def _log_prior_gradients(draws: records.Record, prior: Prior) -> Floats:
    """For each draw, in the moves of ``_prior_at``. Every prior is taken as a plain Gaussian."""
    slots, atoms = np.arange(records.MOST_TERMS), draws["atoms"]
    used = (slots > 0) & (slots < draws["terms"][:, None])
    kind, width, traits = atoms[..., records.KIND], atoms[..., records.WIDTH], draws["traits"]
    columns = [np.sum(used * ((kind == k) - p), axis=1) for k, p in enumerate(prior.kinds)]
    coordinates = [
        (width, used & ((kind == BEND) | (kind == DECAY))),
        (width, used & (kind >= STEP) & (kind <= WELL)),
        (atoms[..., records.SIZE], used),
        *((traits[:, [trait]], True) for trait in range(records.SEM_SPREAD)),
    ]
    for z, applies in coordinates:
        columns += [np.sum(applies * z, axis=1), np.sum(applies * (z**2 - 1), axis=1)]
    return np.column_stack(columns)


def _influence_on_error(curves: Floats, y: Floats) -> Floats:
    """Of each draw's weight, on the log of the root mean square error of their geometric median."""
    estimate = geometric_median(np.arange(len(y), dtype=float), curves)
    miss, gaps = estimate - y, curves - estimate
    error = np.sqrt(np.mean(miss**2)) + 1e-300
    weights = 1 / (np.linalg.norm(gaps, axis=1) + 1e-6 * error)
    return np.asarray(weights / weights.mean() * np.mean(gaps * miss / error, axis=1) / error)


def _influence_on_interval(results: Floats, y: Floats, tails: tuple[float, ...]) -> Floats:
    """The same on the log of the interval score."""
    influence, score = np.zeros(len(results)), 1e-300
    for tail in tails:
        for side in (1, -1):
            levels = 1 - tail * np.array([1.6, 1, 0.4])
            before, edge, after = np.quantile(side * results, levels, axis=0)
            spacing = after - before + 1e-300
            missed = (1 + np.tanh((side * y - edge) / spacing * 4)) / 2
            moves = ((side * results > edge) - tail) * spacing / (levels[2] - levels[0])
            influence += np.mean(moves * (1 - missed / tail), axis=1)
            score += np.mean(edge + np.maximum(side * y - edge, 0) / tail)
    return influence / score


def _split(folder: str, name: str, step: int) -> tuple[Rows, Rows]:
    """A simulated curve is scored against its truth."""
    if name in read_corpus(folder):
        return read_corpus(folder)[name].split(SPLITS + step)
    random, truth = random_for(name, step), curve_named(name)
    x, at = (
        (1 - np.cos(np.linspace(0, np.pi, size))) / 2 for size in (random.integers(10, 60), 67)
    )
    unevenness = 0.4 + 1.6 * truth(x) if random.random() < 0.25 else 1
    y = random.normal(truth(x), 10 ** random.uniform(-2.3, -1) * unevenness, len(x))
    return Rows(x, y), Rows(at, truth(at))


def gradient(folder: str, name: str, shape: str, step: int, encoded: str) -> list[float]:
    """Of the mean of the logs of one table's two scores."""
    _use(encoded)
    sampling.FULL = _EFFORT
    known, rest = _split(folder, name, step)
    draws = draws_of(known.fit(shape))
    sample, at = draws.trace, draws.domain.to_unit(rest.x)
    y = draws.options.sign * rest.y / (1 if rest.trials is None else rest.trials)
    curves = sample.curves(at)
    influence = np.zeros(len(curves))
    if (shaped := sample.keeps_shape).any():
        influence[shaped] = _influence_on_error(curves[shaped], y)
    if name not in read_corpus(folder):
        influence += _influence_on_interval(curves, y, _TAILS_OF_TRUTH)
    elif rest.trials is None:
        results = new_results(sample, at, curves, size=1, usual=1)
        by_result = _influence_on_interval(results, y, _TAILS_OF_RESULTS)
        influence += by_result.reshape(-1, len(curves)).mean(axis=0)
    gradients = _log_prior_gradients(sample.records, priors.FITTED[draws.options.form.family])
    found = (influence - influence.mean()) @ gradients / len(curves) / 2
    return list(np.nan_to_num(found).clip(-_STEEPEST, _STEEPEST))


def fitted_priors(harness: Harness, folder: str, left_out: Collection[str] = ()) -> Priors:
    """Each family's is fitted to the curves that have it, and that of "auto" to them all."""
    tables = [(curve.name, curve.field, curve.shape) for curve in read_corpus(folder).values()]
    tables += [(f"random-{seed}", _SIMULATED, "convex") for seed in range(_SIMULATED_CURVES)]
    tables = [table for table in tables if table[1] not in left_out]
    fields, cases, weights = [field for _, field, _ in tables], [], []
    for name, field, shape in tables:
        cases += [(name, shape), (name, "auto")]
        weight = 1 / fields.count(field)
        weights += [weight * (_SIMULATED_WEIGHT if field == _SIMULATED else 1), weight]

    paths = {family: [np.zeros(len(_STRIDES))] for family in priors.FITTED}
    for step in range(1 if harness.quick else _STEPS):
        encoded = json.dumps({family: _prior_at(family, paths[family][-1]) for family in paths})
        jobs = [(folder, *case, step, encoded) for case in cases]
        gradients = np.array(list(harness.run("priors", gradient, jobs).values()))
        for family, path in paths.items():
            own = np.array(weights) * [_FAMILY.get(shape, shape) == family for _, shape in cases]
            path.append((1 - _PULL) * path[-1] - _STRIDES * (own @ gradients) / (own.sum() or 1))
    return {
        family: _prior_at(family, np.mean(path[len(path) // 2 :], axis=0))
        for family, path in paths.items()
    }


def score_under(folder: str, name: str, method: str, encoded: str) -> list[float]:
    _use(encoded)
    return score_curve(folder, name, method, SPLITS)


def run_priors(harness: Harness, folder: str) -> None:
    written = Path(harness.out, "fitted_priors.py")
    written.write_text(f"FITTED = {fitted_priors(harness, folder)!r}\n")
    print(f"Wrote {written}. It replaces FITTED in ax_convex/posterior/priors.py.")
    score_fields_left_out(harness, folder)


def score_fields_left_out(harness: Harness, folder: str) -> None:
    """Each field is scored under priors that were fitted without it."""
    curves = read_corpus(folder).values()
    by_family = sorted(
        curves, key=lambda curve: (_FAMILY.get(curve.shape, curve.shape), curve.field)
    )
    fields = list(dict.fromkeys(curve.field for curve in by_family))
    without: dict[str, str] = {}
    for fold in (fields[first::_FOLDS] for first in range(_FOLDS)):
        without |= dict.fromkeys(fold, json.dumps(fitted_priors(harness, folder, fold)))
    gp = gp_scores(harness, folder, SPLITS)
    for method in ("stated", "auto"):
        jobs = [(folder, curve.name, method, without[curve.field]) for curve in curves]
        ours = list(harness.run(f"priors-{method}", score_under, jobs).values())
        print_ratios(f"With its field left out ({method}), over the GP's", folder, ours, gp)
