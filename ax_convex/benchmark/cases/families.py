"""The kinds of study and of table on which the credible intervals are judged."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ax_convex.benchmark.cases.bowls import KINDS, bowl_named
from ax_convex.benchmark.cases.curves import SCORE_POINTS, Function, curve_named
from ax_convex.benchmark.cases.learning_curves import BUDGETS, replays
from ax_convex.benchmark.harness.studies import (
    Measure,
    Random,
    Table,
    answers,
    as_chance,
    gaussian,
    spend,
)
from ax_convex.curve.curve import Curve
from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import Floats
from ax_convex.sampling.sampler import SecantSampler

SD = 0.05
_LOG_SD, _RAISE, _SPIKE_CHANCE, _SPIKE = 0.2, 0.25, 0.03, 3


class Case(NamedTuple):
    """A fitted curve, its truth, its data, a way to get more, and the x at which it is judged."""

    curve: Curve
    truth: Function
    data: Table
    measure: Measure
    x: Floats = SCORE_POINTS


def _sampled(truth: Function, measure: Any, trials: int, **options: Any) -> Case:
    sampler = SecantSampler(**options)
    data = spend(sampler, measure, trials, growth=0.01)
    return Case(sampler.curve(), truth, data, measure)


def _gaussian(trials: int, seed: int, random: Random) -> Case:
    truth = curve_named(f"random-{seed}")
    return _sampled(truth, gaussian(truth, SD, random), trials)


def _bowl(seed: int, random: Random) -> Case:
    truth = bowl_named(f"{KINDS[seed % len(KINDS)]}-{seed}")
    return _sampled(truth, gaussian(truth, SD, random), 60)


def _timings(spikes: float, seed: int, random: Random) -> Case:
    shape = curve_named(f"random-{seed}")

    def measure(x: Floats) -> Floats:
        factor = random.lognormal(-(_LOG_SD**2) / 2, _LOG_SD, len(x))
        return (shape(x) + _RAISE) * factor * np.where(random.random(len(x)) < spikes, _SPIKE, 1)

    return _sampled(lambda x: (shape(x) + _RAISE) * (1 + (_SPIKE - 1) * spikes), measure, 60)


def _binary(trials: int, seed: int, random: Random) -> Case:
    truth = as_chance(curve_named(f"random-{seed}"))
    return _sampled(truth, answers(truth, random), trials, noise="binary")


def _scattered(size: int, seed: int, random: Random) -> Case:
    truth, x = curve_named(f"random-{seed}"), random.random(size)
    case = _table(truth, x, lambda at: random.normal(truth(at), 0.02 + 0.08 * at))
    return case._replace(x=np.unique(SCORE_POINTS.clip(x.min(), x.max())))


def _real(path: str, trials: int, seed: int, random: Random) -> Case:
    curves = list(replays(path).values())
    replay = curves[seed % len(curves)]
    case = _sampled(replay, replay.measure(random), trials, values=replay.sizes)
    return case._replace(x=replay.sizes)


def _table(truth: Function, x: Floats, measure: Measure, **options: Any) -> Case:
    data = Table(x, measure(x))
    return Case(fit_convex(*data, **options), truth, data, measure)


def _means(evaluations: int, seed: int, random: Random) -> Case:
    truth, x = curve_named(f"random-{seed}"), np.linspace(0, 1, 15)
    y = random.normal(truth(x), 2 * SD, (evaluations, len(x)))
    data, root = Table(x, y.mean(axis=0)), np.sqrt(evaluations)
    curve = fit_convex(*data, y.std(axis=0, ddof=1) / root)
    return Case(curve, truth, data, gaussian(truth, 2 * SD / root, random))


def _rounded(seed: int, random: Random) -> Case:
    """Half of the tables have four repeats at each x."""
    truth = curve_named(f"random-{seed}")
    x = np.repeat(np.linspace(0, 1, 10), 4) if seed // 4 % 2 else np.linspace(0, 1, 40)
    return _table(truth, x, lambda at: np.round(random.normal(truth(at), 0.02), 1))


def _counts(noise: str | None, seed: int, random: Random) -> Case:
    def rate(x: Floats) -> Floats:
        return 0.1 + 2.9 * curve_named(f"random-{seed}")(x)

    x = np.repeat(np.linspace(0, 1, 8), 6)
    return _table(rate, x, lambda at: random.poisson(rate(at)).astype(float), noise=noise)


def _decades(steep: bool, seed: int, random: Random) -> Case:
    """The curve raised by a thousandth; or, if steep, with the curve as its logarithm."""

    def truth(x: Floats) -> Floats:
        height = curve_named(f"random-{seed}")(x)
        return 1000**height if steep else 1 + 999 * height

    x = np.linspace(0, 1, 40)
    return _table(truth, x, lambda at: truth(at) * random.normal(1, 0.1, len(at)))


def _gap(seed: int, random: Random) -> Case:
    truth, length = curve_named(f"random-{seed}"), random.uniform(0.5, 0.7)
    start = random.uniform(0.1, 0.9 - length)
    x = np.append(np.linspace(0, start, 12), np.linspace(start + length, 1, 12))
    return _table(truth, x, gaussian(truth, 0.03, random))


def _dilutions(seed: int, random: Random) -> Case:
    """A zero and seven tenfold steps, three of each, on a Hill curve that is convex."""
    half, power = 10 ** random.uniform(-4.5, -1.5), random.uniform(0.7, 1)

    def truth(x: Floats) -> Floats:
        return 1 / (1 + (x / half) ** power)

    x = np.repeat(np.append(0, np.geomspace(1e-6, 1, 7)), 3)
    return _table(truth, x, gaussian(truth, 0.03, random), monotone="decreasing")


def _kink_beside_flat(seed: int, random: Random) -> Case:
    place, slope = random.uniform(0.1, 0.5), random.uniform(0.05, 0.25)

    def truth(x: Floats) -> Floats:
        offset = (1 - x if seed % 2 else x) - place
        return np.maximum(-offset / place, slope * offset)

    return _sampled(truth, gaussian(truth, 0.03, random), 30, goal="optimum")


def families(path: str) -> dict[str, Callable[[int, Random], Case]]:
    """With no path to real learning curves, the simulated families alone."""
    return {
        **{f"Gaussian, {n:,} trials": partial(_gaussian, n) for n in (15, 30, 60, 100, 1000)},
        "Bowls, 60": _bowl,
        "Timings, 60": partial(_timings, 0.0),
        "Timings with spikes, 60": partial(_timings, _SPIKE_CHANCE),
        **{f"Binary, {n}": partial(_binary, n) for n in (60, 500)},
        **{f"No repeats, {n:,}": partial(_scattered, n) for n in (80, 2000)},
        **{f"Real, {n}": partial(_real, path, n) for n in (BUDGETS if path else ())},
        **{f"Means of {n}, with SEMs": partial(_means, n) for n in (2, 3, 5)},
        "Rounded": _rounded,
        "Counts, stated": partial(_counts, "counts"),
        "Counts, not stated": partial(_counts, None),
        "Three decades": partial(_decades, False),
        "Three decades, steep": partial(_decades, True),
        "A gap": _gap,
        "Dilutions": _dilutions,
        "A kink beside a flat stretch": _kink_beside_flat,
    }
