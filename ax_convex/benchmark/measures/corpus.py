"""Fit some rows of each real curve, and score the forecast of its other rows against a GP's.

The *error* is the root mean square error, or for successes the root of the deviance. The *interval
score* of Gneiting and Raftery (2007) is the length of the 95% prediction interval, plus 40 times
any miss. A ratio is a geometric mean over a field's curves, and then over the fields.
"""

from __future__ import annotations

import time

import numpy as np
import pandas
from scipy.special import rel_entr

from ax_convex.benchmark.cases.corpus import Rows, read_corpus
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.rivals.corpus_gp import binomial_forecast, gaussian_forecast
from ax_convex.data.inputs import Floats

SPLITS = 2
_MISS_PRICE, _MOST_LOG_RATIO, _LEAST_CHANCE = 40, 2.3, 1e-3


def _forecast(method: str, shape: str, known: Rows, at: Floats) -> tuple[Floats, ...]:
    """The estimate; and unless the results are successes, the limits of a new one."""
    gaussian = known.trials is None
    if method == "gp":
        return gaussian_forecast(known, at) if gaussian else (binomial_forecast(known, at),)
    curve = known.fit("auto" if method == "auto" else shape)
    return (curve(at), *curve.prediction_interval(at)) if gaussian else (curve(at),)


def scores(rest: Rows, estimate: Floats, *limits: Floats) -> list[float]:
    if rest.trials is not None:
        expected = rest.trials * estimate.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        failures = rel_entr(rest.trials - rest.y, rest.trials - expected)
        return [np.sqrt(2 * np.mean(rel_entr(rest.y, expected) + failures)), np.nan, np.nan]
    low, high = limits
    miss = np.abs(rest.y - rest.y.clip(low, high))
    interval = np.mean(high - low + _MISS_PRICE * miss)
    return [float(np.sqrt(np.mean((rest.y - estimate) ** 2))), interval, np.mean(miss == 0)]


def score_curve(folder: str, name: str, method: str, splits: int) -> list[float]:
    """The error, the interval score, the share of rows held and the seconds, over the splits.

    Args:
        method: ``"stated"`` for the field's shape, ``"auto"``, or ``"gp"``.
    """
    curve, found = read_corpus(folder)[name], []
    for known, rest in map(curve.split, range(splits)):
        start = time.process_time()
        forecast = _forecast(method, curve.shape, known, rest.x)
        found.append([*scores(rest, *forecast), time.process_time() - start])
    return list(np.mean(found, axis=0))


def gp_scores(harness: Harness, folder: str, splits: int) -> list[list[float]]:
    jobs = [(folder, name, "gp", splits) for name in read_corpus(folder)]
    return list(harness.run("corpus-gp", score_curve, jobs).values())


def print_ratios(title: str, folder: str, ours: list[list[float]], gp: list[list[float]]) -> None:
    own, rival = np.array(ours), np.array(gp)
    logs = np.log((own + 1e-12) / (rival + 1e-12))[:, :2].clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    fields = [curve.field for curve in read_corpus(folder).values()]
    table = pandas.DataFrame(np.c_[logs, own[:, 2:], rival[:, 3]]).groupby(fields).mean()
    table.loc["all"], table.loc["the median field"] = table.mean(), table.median()
    table[[0, 1]] = np.exp(table[[0, 1]])
    header = ["field", "error", "interval score", "rows held", "seconds", "the GP's seconds"]
    print_table(title, header, table.itertuples())


def run_corpus(harness: Harness, folder: str, splits: int | None) -> None:
    splits = splits or (1 if harness.quick else SPLITS)
    gp = gp_scores(harness, folder, splits)
    score_curve(folder, next(iter(read_corpus(folder))), "auto", 1)  # compiles before any timing
    for method, title in (("stated", "With each field's shape"), ("auto", 'With shape="auto"')):
        jobs = [(folder, name, method, splits) for name in read_corpus(folder)]
        ours = list(harness.run(f"corpus-{method}", score_curve, jobs).values())
        print_ratios(f"{title}, over the GP's", folder, ours, gp)
