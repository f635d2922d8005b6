"""``goal="crossing"`` on S-curves, with [0, 1] standing for the range of log dose."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from ax_convex.benchmark.cases.curves import SCORE_POINTS, Function
from ax_convex.benchmark.harness.jobs import Harness
from ax_convex.benchmark.harness.studies import answers, as_chance, gaussian, random_for
from ax_convex.benchmark.measures import crossing
from ax_convex.benchmark.measures.crossing import LEVEL, SD, TRIALS, Search
from ax_convex.data.inputs import Floats

_DOSES = 10


def s_curve(seed: int) -> Function:
    """It falls from about 1 to about 0: a logistic, a Gompertz, a Weibull, or a mix of two."""
    random = np.random.default_rng(seed)
    place, width, share = (
        random.uniform(0.3, 0.7),
        random.uniform(0.03, 0.1),
        random.uniform(0.2, 0.8),
    )

    def height(x: Floats) -> Floats:
        z = (x - place) / width
        return [
            expit(-z),
            -np.expm1(-np.exp(-z / 1.4)),
            np.exp(-np.exp(z / 1.4)),
            share * expit(-z - 2.5) + (1 - share) * expit(-z + 2.5),
        ][seed % 4]

    return height


def _logistic(search: Search) -> list[float]:
    """The four-parameter logistic on an even design, by maximum likelihood from three starts."""
    y = search.measure(x := np.resize(np.linspace(0, 1, _DOSES), TRIALS))

    def model(terms: Floats, at: Floats) -> Floats:
        low, high, place, log_width = terms
        return low + (high - low) * expit((place - at) / np.exp(log_width))

    def loss(terms: Floats) -> float:
        fit = model(terms, x)
        if search.binary:
            return float(-np.sum(np.log(np.where(y > 0, fit, 1 - fit))))
        return float(np.sum((y - fit) ** 2) / SD**2)

    ends = [(1e-3, 0.45), (0.55, 0.999)] if search.binary else [(-0.5, 0.45), (0.55, 1.5)]
    limits = [*ends, (0, 1), (np.log(0.02), 0)]
    fits = [minimize(loss, [0.1, 0.9, place, -2.5], bounds=limits) for place in (0.3, 0.5, 0.7)]
    best = model(min(fits, key=lambda fit: fit.fun).x, SCORE_POINTS)
    return [float(SCORE_POINTS[np.abs(best - LEVEL).argmin()])]


METHODS: dict[str, Callable[[Search], list[float]]] = {
    "shape='sigmoid'": partial(crossing.ours, shape="sigmoid"),
    "a four-parameter logistic on an even design": _logistic,
    "GP with the straddle rule": crossing.straddle,
}


def run_once(method: str, binary: bool, seed: int) -> list[float]:
    random = random_for("thresholds", seed)
    truth = as_chance(s_curve(seed)) if binary else s_curve(seed)
    measure = answers(truth, random) if binary else gaussian(truth, SD, random)
    return crossing.scored(METHODS[method], Search(truth, measure, binary))


def run_thresholds(harness: Harness, curves: str, runs: int | None) -> None:
    crossing.compare(harness, "thresholds", run_once, METHODS, curves, runs)
