"""How often the band ever misses the true curve, at any x and any look."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binomtest

from ax_convex.benchmark.cases.curves import NAMED, SCORE_POINTS, Function, curve_named, sup_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import Random
from ax_convex.curve.curve import Curve, certificate_of, curve_of, draws_of
from ax_convex.data.inputs import Floats
from ax_convex.fitting.data import Data
from ax_convex.posterior.draws import Draws
from ax_convex.sampling.sampler import SecantSampler

SD = 0.1
POLICIES = ("auto", "paper", "paper_practical")
_PAPER_RUNS = 200
# These are run only under the noise models that they could catch out.
OTHER_DESIGNS = {
    "minimax": ("known, Gaussian",),
    "chasing": ("known, Gaussian", "constant", "control: constant, with the SD plugged in"),
    "scattered": ("constant",),
}
_NAMES = [*NAMED, *(f"random-{seed}" for seed in range(2000, 2040))]
Draw = Callable[[Floats, Floats, Random], tuple[Floats, Floats | None]]


class Model(NamedTuple):
    """What the sampler is told, and how to draw y and its SEM from x and the truth."""

    noise: Any
    draw: Draw
    covered: bool = True
    replicates: int = 1
    knows_range: bool = False
    policies: tuple[str, ...] = POLICIES


def _additive(standard: Callable[[Random, int], Floats]) -> Draw:
    return lambda x, truth, random: (truth + SD * standard(random, len(x)), None)


def _unequal(x: Floats, truth: Floats, random: Random) -> tuple[Floats, Floats]:
    sd = SD * (0.2 + 2 * x)
    return random.normal(truth, sd), sd


def _mean_of_four(x: Floats, truth: Floats, random: Random) -> tuple[Floats, Floats]:
    values = random.normal(truth, SD, (4, len(x)))
    return values.mean(axis=0), values.std(axis=0, ddof=1) / 2


_GAUSSIAN = _additive(lambda random, n: random.standard_normal(n))
MODELS = {
    "known, Gaussian": Model(SD, _GAUSSIAN),
    "known, plus or minus one SD": Model(
        SD, _additive(lambda random, n: random.choice([-1.0, 1.0], n))
    ),
    "none": Model(0, lambda x, truth, random: (truth, None)),
    "binary": Model(
        "binary", lambda x, truth, random: ((random.random(len(x)) < truth).astype(float), None)
    ),
    "unknown, Gaussian, unequal": Model(None, lambda *args: (_unequal(*args)[0], None)),
    "unknown, replicates=4": Model(None, _mean_of_four, replicates=4),
    "constant": Model("constant", _GAUSSIAN, policies=("auto",)),
    "known, with y_range and a known point": Model(
        SD, _GAUSSIAN, knows_range=True, policies=("auto",)
    ),
    "exact SEMs, unequal": Model(None, _unequal, covered=False),
    "SEMs estimated from 4": Model(None, _mean_of_four, covered=False),
    "unknown, Student t(3)": Model(
        None, _additive(lambda random, n: random.standard_t(3, n)), covered=False
    ),
    "unknown, skewed (lognormal)": Model(
        None, _additive(lambda random, n: random.lognormal(size=n) - np.exp(0.5)), covered=False
    ),
    "control: noise stated as SD / 2": Model(SD / 2, _GAUSSIAN, covered=False),
    "control: constant, with the SD plugged in": Model(
        "plugged", _GAUSSIAN, covered=False, policies=()
    ),
}


class _Chaser:
    """A design that knows the truth, and hunts for luck.

    It repeats the x whose results are furthest off and closest together. That biases the means,
    and makes the noise look small.
    """

    def __init__(self, truth: Function, random: Random) -> None:
        self.truth, self.random = truth, random
        self.errors: dict[float, list[float]] = {x: [] for x in np.linspace(0, 1, 33).tolist()}

    def ask(self, count: int) -> Floats:
        def luck(x: float) -> float:
            errors = self.errors[x]
            if len(errors) < 2:
                return np.inf
            return abs(sum(errors)) / np.sqrt(len(errors)) - 2 * np.std(errors) * (len(errors) < 4)

        ranked = sorted(
            self.errors, key=lambda x: (-luck(x), -len(self.errors[x]), self.random.random())
        )
        return np.resize(ranked[: 1 + count // 4], count)

    def tell(self, x: Floats, y: Floats) -> None:
        for at, error in zip(x.tolist(), (y - self.truth(x)).tolist(), strict=True):
            self.errors[at].append(error)


def _options(
    model: Model, design: str, truth: Function, concave: bool, seed: int
) -> dict[str, Any]:
    first, last = np.sign(np.diff(truth(SCORE_POINTS))[[0, -1]])
    way = {1: "increasing", -1: "decreasing"}.get((first + last) / 2) if seed % 3 == 0 else None
    options = {
        "noise": "constant" if model.noise == "plugged" else model.noise,
        "policy": design if design in POLICIES else "auto",
        "estimator": "minimax" if design == "minimax" else "auto",
        "replicates": model.replicates,
        "shape": "concave" if concave else "convex",
        "monotone": way,
    }
    if model.knows_range:
        options |= {"y_range": (0, 1), "known_points": {0: float(truth(np.zeros(1))[0])}}
    return options


def _plugged_in(data: Data) -> Curve:
    """The control: the band of a known SD, with that SD taken from the repeats."""
    pool = data.usable
    sd = np.sqrt(pool.squares.sum() / pool.freedom.sum()) if pool.freedom.any() else 1.0
    return curve_of(Draws.of(replace(data, options=replace(data.options, noise=float(sd)))))


def run_once(model_name: str, design: str, seed: int, budget: int) -> dict[str, Any]:
    """One run, with a look each time that the data have grown by a third."""
    model, random = MODELS[model_name], np.random.default_rng(seed)
    convex, concave = curve_named(_NAMES[seed % len(_NAMES)]), seed // len(_NAMES) % 2 == 1

    def truth(x: Floats) -> Floats:
        chance = np.maximum(convex(x), 0)  # within [0, 1], as the binary model needs
        return 1 - chance if concave else chance

    sampler = SecantSampler(**_options(model, design, truth, concave, seed))
    chaser = _Chaser(truth, random)
    others: dict[str, Callable[[int], Floats]] = {"chasing": chaser.ask, "scattered": random.random}
    ask = others.get(design, sampler.ask)
    spent, missed, alarm, wrong = 0, False, False, False
    while spent < (budget // 8 if model.noise == 0 else budget):
        x = ask(1 + spent // 3)
        y, sem = model.draw(x, truth(x), random)
        sampler.tell(x, y, sem)
        if design == "chasing":
            chaser.tell(x, y)
        # The findings change no edge and are slower, so they are read only after a miss.
        spent, curve = spent + len(x), curve_of(sampler._study.draws)
        if model.noise == "plugged":
            curve = _plugged_in(draws_of(curve).data)
        at = np.append(SCORE_POINTS[::8], x)
        (lower, upper), values = curve.band(at), truth(at)
        alarm |= curve.shape_violated
        misses_now = curve.shape_violated or bool(np.any((values < lower) | (values > upper)))
        if certificate_of(curve).uses_epsilon:  # epsilon_t is a separate guarantee
            misses_now |= sup_error(curve, truth, at) > curve.error_bound
        missed |= misses_now
        wrong = wrong or (misses_now and curve.certified)
    return {"missed": missed, "alarm": alarm, "wrong": wrong}


def cases() -> list[tuple[str, str]]:
    """The pairs of a noise model and a design."""
    plain = [(name, policy) for name, model in MODELS.items() for policy in model.policies]
    return plain + [(name, design) for design, names in OTHER_DESIGNS.items() for name in names]


def run_coverage(harness: Harness, runs: int | None) -> None:
    runs, budget = runs or (20 if harness.quick else 500), 200 if harness.quick else 500
    counts = {case: min(runs, _PAPER_RUNS) if "paper" in case[1] else runs for case in cases()}
    jobs = [(*case, seed, budget) for case, count in counts.items() for seed in range(count)]
    results, rows = harness.run("coverage", run_once, jobs), []
    for case, count in counts.items():
        found = [results[(*case, seed, budget)] for seed in range(count)]
        missed = sum(run["missed"] for run in found)
        interval = binomtest(missed, count).proportion_ci()
        rows.append(
            [
                *case,
                "yes" if MODELS[case[0]].covered else "no",
                f"{missed / count:.1%} ({interval.low:.1%} to {interval.high:.1%})",
                *(f"{np.mean([run[key] for run in found]):.1%}" for key in ("alarm", "wrong")),
            ]
        )
    header = ["noise", "design", "in the theorem", "ever missed (95% interval)", "shape refuted"]
    print_table(
        f"Coverage at delta 0.05: {runs} runs of {budget} or more simulated samples, "
        f"and at most {_PAPER_RUNS} under the paper's policies",
        [*header, "ever certified and wrong"],
        rows,
    )
