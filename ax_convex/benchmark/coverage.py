"""How often the band ever misses the true curve, at any x and any look."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binomtest

from ax_convex.benchmark.curves import NAMED, SCORE_POINTS, curve_named, sup_error
from ax_convex.benchmark.harness import Harness, print_table
from ax_convex.benchmark.rivals import Random
from ax_convex.data.inputs import Floats
from ax_convex.sampling.sampler import SecantSampler

SD = 0.1
POLICIES = ("auto", "paper", "paper_practical")
_NAMES = [*NAMED, *(f"random-{seed}" for seed in range(2000, 2040))]
Draw = Callable[[Floats, Floats, Random], tuple[Floats, Floats | None]]


class Model(NamedTuple):
    """What the sampler is told, and how to draw y and its SEM from x and the truth."""

    noise: Any
    draw: Draw
    covered: bool = True
    replicates: int = 1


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
    "exact SEMs, unequal": Model(None, _unequal, covered=False),
    "SEMs estimated from 4": Model(None, _mean_of_four, covered=False),
    "unknown, Student t(3)": Model(
        None, _additive(lambda random, n: random.standard_t(3, n)), covered=False
    ),
    "unknown, skewed (lognormal)": Model(
        None, _additive(lambda random, n: random.lognormal(size=n) - np.exp(0.5)), covered=False
    ),
    "control: noise stated as SD / 2": Model(SD / 2, _GAUSSIAN, covered=False),
}


def run_once(model_name: str, policy: str, seed: int, budget: int) -> dict[str, Any]:
    """One run, with a look each time that the data have grown by a third."""
    model, random = MODELS[model_name], np.random.default_rng(seed)
    convex, concave = curve_named(_NAMES[seed % len(_NAMES)]), seed // len(_NAMES) % 2

    def truth(x: Floats) -> Floats:
        chance = np.maximum(convex(x), 0)  # within [0, 1], as the binary model needs
        return 1 - chance if concave else chance

    values = truth(SCORE_POINTS)
    way = (
        {1: "increasing", -1: "decreasing"}.get(np.sign(np.diff(values)[[0, -1]]).mean())
        if seed % 3 == 0
        else None
    )
    sampler = SecantSampler(
        noise=model.noise,
        policy=policy,
        replicates=model.replicates,
        shape="concave" if concave else "convex",
        monotone=way,
    )
    spent, missed, alarm = 0, False, False
    while spent < (budget // 8 if model.noise == 0 else budget):
        x = sampler.ask(1 + spent // 3)
        sampler.tell(x, *model.draw(x, truth(x), random))
        spent, curve = spent + len(x), sampler.curve()
        at = np.append(SCORE_POINTS[::8], x)
        (lower, upper), values = curve.band(at), truth(at)
        alarm |= curve.shape_violated
        missed |= curve.shape_violated or bool(np.any((values < lower) | (values > upper)))
        if policy == "paper":  # epsilon_t is a separate guarantee
            missed |= sup_error(curve, truth, at) > curve.error_bound
    lower, upper = curve.band(np.linspace(0.1, 0.9, 81))
    return {"missed": missed, "alarm": alarm, "half_width": float(np.median(upper - lower) / 2)}


def run_coverage(harness: Harness, runs: int | None) -> None:
    runs, budget = runs or (20 if harness.quick else 500), 200 if harness.quick else 500
    cases = [(model, policy) for model in MODELS for policy in POLICIES]
    results = harness.run(
        "coverage", run_once, [(*case, seed, budget) for case in cases for seed in range(runs)]
    )
    rows = []
    for case in cases:
        found = [results[(*case, seed, budget)] for seed in range(runs)]
        missed = sum(run["missed"] for run in found)
        interval = binomtest(missed, runs).proportion_ci()
        rows.append(
            [
                *case,
                "yes" if MODELS[case[0]].covered else "no",
                f"{missed / runs:.1%} ({interval.low:.1%} to {interval.high:.1%})",
                f"{np.mean([run['alarm'] for run in found]):.1%}",
                float(np.median([run["half_width"] for run in found])),
            ]
        )
    header = [
        "noise",
        "policy",
        "in the theorem",
        "ever missed (95% interval)",
        "false alarm",
        "half-width",
    ]
    print_table(
        f"Coverage at delta 0.05: {runs} runs of at least {budget} simulated samples", header, rows
    )
