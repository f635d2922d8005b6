"""How often the findings speak when nothing is wrong, and stay silent when something is."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ax_convex.benchmark.cases.curves import SCORE_POINTS, curve_named
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import (
    FIRST_SEED,
    Random,
    answers,
    as_chance,
    gaussian,
    random_for,
    spend,
)
from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import ConvexWarning, Floats
from ax_convex.sampling.sampler import SecantSampler

SD = 0.05
_NOISES = (None, SD, "constant", "binary")
_LOOKS_AFTER_EACH_TRIAL, _GROWTH = 100, 0.05
_TABLES_FOR_EACH_STUDY = 6  # a study is fitted at every look, and so is slow


def _warns(action: Callable[[], Any]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvexWarning)
        action()
    return " ".join(str(each.message) for each in caught if each.category is ConvexWarning)


def first_warning(seed: int) -> list[Any]:
    """The trial at which a sound study first gets a warning, if it does, and what that says."""
    noise, random = _NOISES[seed // 4 % len(_NOISES)], random_for("sound", seed)
    truth, sampler, spent = curve_named(f"random-{seed}"), SecantSampler(noise=noise), 0
    measure = (
        answers(as_chance(truth), random) if noise == "binary" else gaussian(truth, SD, random)
    )
    while spent < 1000:
        batch = 1 if spent < _LOOKS_AFTER_EACH_TRIAL else min(int(_GROWTH * spent), 1000 - spent)
        sampler.tell(x := sampler.ask(batch), measure(x))
        spent += batch
        if message := _warns(sampler.curve):
            return [spent, message]
    return [np.inf, ""]


def _sound_table(size: int, seed: int, random: Random) -> bool:
    truth, x = curve_named(f"random-{seed}"), random.random(size)
    y = random.normal(truth(x), 0.02 + 0.08 * x if seed // 4 % 2 else SD)
    return bool(_warns(lambda: fit_convex(x, y)))


def _opposite(spanned: bool, seed: int, random: Random) -> bool:
    """A random curve, tilted so that it sags by a quarter of its range, and turned over.

    Unless the points are stretched to span the range, they can miss a sag that lies at one end.
    """
    values = curve_named(f"random-{seed}")(SCORE_POINTS)
    sag = values - np.interp(SCORE_POINTS, [0, 1], values[[0, -1]])
    tilts = np.linspace(0, 1, 201)[:, None] * SCORE_POINTS + sag / np.ptp(sag) / 4
    truth, x = tilts[np.abs(np.ptp(tilts, axis=1) - 1).argmin()], random.random(50)
    if spanned:
        x = (x - x.min()) / np.ptp(x)
    y = random.normal(-np.interp(x, SCORE_POINTS, truth), SD)
    return "shape='concave'" in _warns(lambda: fit_convex(x, y))


def _still_certified(fault: str, seed: int, random: Random) -> bool:
    truth = curve_named(f"random-{seed}")
    table: dict[float, float] = {}

    def copied(x: Floats) -> Floats:
        return np.array([table.setdefault(at, random.normal(truth(at), SD)) for at in x.tolist()])

    sampler = SecantSampler(noise=SD if fault == "copies" else SD / 2.5)
    spend(sampler, copied if fault == "copies" else gaussian(truth, SD, random), 80)
    return sampler.curve().certified


def _running_total(seed: int, random: Random) -> bool:
    """The distinct items seen after every 100 draws from one stream with a power-law tail."""
    chances = np.arange(1, 20_001) ** -random.uniform(0.8, 1.3)
    stream, x = (
        random.choice(len(chances), 5000, p=chances / chances.sum()),
        np.arange(100, 5001, 100),
    )
    y = np.searchsorted(np.sort(np.unique(stream, return_index=True)[1]), x)
    return "are alike" in _warns(lambda: fit_convex(x, y, shape="concave", noise="constant"))


def _drift(seed: int, random: Random) -> bool:
    x = random.random(50)
    y = random.normal(curve_named(f"random-{seed}")(x), SD) + np.linspace(0, 4 * SD, len(x))
    return "drift" in _warns(lambda: fit_convex(x, y))


_CASES: dict[str, Callable[[int, Random], bool]] = {
    **{f"A sound table of {n:,} gets a warning": partial(_sound_table, n) for n in (30, 100, 1000)},
    "The opposite shape is named, on 50 scattered points": partial(_opposite, True),
    "The same, if the points stop short of the ends": partial(_opposite, False),
    "Dependent errors are named, on a running total of 50 points": _running_total,
    "A drift of four SDs over 50 results is named": _drift,
    "Copied repeats are still certified after 80 trials": partial(_still_certified, "copies"),
    "An SD understated 2.5 times is still certified": partial(_still_certified, "understated"),
}


def run_once(case: str, seed: int) -> bool:
    return bool(_CASES[case](seed, random_for(case, seed)))


def run_alarms(harness: Harness, curves: str, runs: int | None) -> None:
    runs, first = runs or (8 if harness.quick else 200), FIRST_SEED[curves]
    seeds = range(first, first + runs)
    watched = seeds[: max(runs // _TABLES_FOR_EACH_STUDY, 1)]
    studies = harness.run("alarms-studies", first_warning, [(seed,) for seed in watched])
    trials = np.array([found[0] for found in studies.values()])
    rows = [
        [f"Of {len(watched)} sound studies, warned by trial {n:,}", f"{np.mean(trials <= n):.1%}"]
        for n in (30, 100, 1000)
    ]
    results = harness.run("alarms", run_once, [(case, seed) for case in _CASES for seed in seeds])
    rows += [[case, f"{np.mean([results[case, s] for s in seeds]):.1%}"] for case in _CASES]
    print_table(f"Findings, in {runs} simulated runs of each", ["case", "share of runs"], rows)
