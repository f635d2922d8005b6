"""Simulated observers in a task of two choices, with [0, 1] standing for log intensity."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from scipy.special import expit, ndtr

from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_SEED, Random, random_for
from ax_convex.benchmark.rivals.quest import GUESS, LEVEL, MOST_LAPSE, Quest
from ax_convex.curve.curve import Curve
from ax_convex.curve.fit import fit_convex, fit_curves
from ax_convex.integration.access import get_curves
from ax_convex.integration.attach import attach_observations
from ax_convex.integration.node import convex_strategy
from ax_convex.sampling.sampler import SecantSampler

TRIALS, _NEWCOMER_TRIALS, _EARLIER_OBSERVERS = 60, 20, 10
_KNOWN: dict[str, Any] = {
    "shape": "sigmoid",
    "monotone": "increasing",
    "noise": "binary",
    "guess": GUESS,
}
_SOUGHT: dict[str, Any] = _KNOWN | {"goal": "crossing", "level": LEVEL}
_GRID = np.linspace(0, 1, 2001)
# The first is QUEST+'s own. Each has about the spread of a standard normal.
_FORMS = (
    ndtr,
    lambda z: -np.expm1(-np.exp(1.28 * z)),
    lambda z: 0.5 + np.arctan(1.5 * z) / np.pi,
    lambda z: 0.65 * expit(5 * z + 2) + 0.35 * expit(3 * z - 5),
)


class Observer(NamedTuple):
    form: int
    place: float
    width: float
    lapse: float

    @classmethod
    def drawn(cls, form: int, random: Random) -> Observer:
        width = np.exp(random.uniform(np.log(0.04), np.log(0.2)))
        return cls(form, random.uniform(0.25, 0.75), width, random.uniform(0, MOST_LAPSE - 0.01))

    def alike(self, random: Random) -> Observer:
        place, width = random.normal(self.place, 0.04), self.width * random.lognormal(0, 0.15)
        return self._replace(place=place, width=width)

    def chance(self, x: Any) -> Any:
        return GUESS + (1 - GUESS - self.lapse) * _FORMS[self.form]((x - self.place) / self.width)

    def answer(self, x: Any, random: Random) -> Any:
        return 1.0 * (random.random(np.shape(x)) < self.chance(x))

    def scored(self, found: tuple[float, float, float]) -> list[float]:
        """A threshold's absolute error, its interval's length, and whether that holds."""
        (x, low, high), truth = found, np.interp(LEVEL, self.chance(_GRID), _GRID)
        return [abs(x - truth), high - low, float(low <= truth <= high)]


def _threshold(curve: Curve) -> tuple[float, float, float]:
    """If the curve never meets the level, it is the nearer bound, within the whole range."""
    if not (found := curve.crossing(LEVEL)):
        return float(curve(0.5) < LEVEL), 0.0, 1.0
    return found[0].x, *found[0].x_credible


def _by_quest(observer: Observer, trials: int, random: Random) -> tuple[Quest, Any]:
    quest, rows = Quest(), []
    for _ in range(trials):
        rows.append((x := quest.ask(), y := float(observer.answer(x, random))))
        quest.tell(x, y > 0)
    return quest, np.transpose(rows)


def alone(seed: int) -> list[list[float]]:
    """Our scores and those of QUEST+. Every other observer has its form."""
    observer = Observer.drawn(seed % 2 * (1 + seed // 2 % 3), random_for("observer", seed))
    sampler, random = SecantSampler(**_SOUGHT), random_for("answers", seed)
    for _ in range(TRIALS):
        sampler.tell(x := sampler.ask(1), observer.answer(x, random))
    quest, _ = _by_quest(observer, TRIALS, random_for("answers", seed))
    return [observer.scored(_threshold(sampler.curve())), observer.scored(quest.threshold())]


def newcomer(seed: int) -> list[list[float]]:
    """The same for one who comes after others, whose trials QUEST+ chose."""
    random, client = random_for("newcomer", seed), Client()
    usual, who = Observer.drawn(seed % 4, random), ChoiceParameterConfig("who", [0], "int")
    client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float"), who])
    client.configure_optimization("right")
    client.set_generation_strategy(convex_strategy(group="who", **_SOUGHT))
    for label in range(_EARLIER_OBSERVERS):
        x, y = _by_quest(usual.alike(random), TRIALS, random)[1]
        attach_observations(client, x, y, group=[label] * TRIALS)
    observer, label = usual.alike(random), _EARLIER_OBSERVERS
    for _ in range(_NEWCOMER_TRIALS // 4):
        for index, asked in client.get_next_trials(4, {"who": label}).items():
            client.complete_trial(index, {"right": float(observer.answer(asked["x"], random))})
    quest, _ = _by_quest(observer, _NEWCOMER_TRIALS, random)
    found = _threshold(get_curves(client)[label]), quest.threshold()
    return [observer.scored(each) for each in found]


def together(seed: int) -> list[list[float]]:
    """For one of five like observers with 80 answers each: its scores if pooled, and alone."""
    random, x = random_for("together", seed), np.repeat(np.linspace(0, 1, 10), 8)
    usual = Observer.drawn(seed % 4, random)
    observers = [usual.alike(random) for _ in range(5)]
    y = [observer.answer(x, random) for observer in observers]
    pooled = fit_curves(np.tile(x, 5), np.concatenate(y), np.repeat(range(5), len(x)), **_KNOWN)
    return [observers[0].scored(_threshold(c)) for c in (pooled[0], fit_convex(x, y[0], **_KNOWN))]


def _row(name: str, runs: Any) -> list[Any]:
    (error, length, held), rival = np.transpose(runs, (1, 2, 0))
    ratio = error.mean() / rival[0].mean()
    spread = np.std(error - ratio * rival[0]) / rival[0].mean() / np.sqrt(len(error))
    lengths = f"{np.median(length) / np.median(rival[1]):.2f}"
    holds = [f"{each.mean():.0%}" for each in (held, rival[2])]
    return [name, len(error), f"{ratio:.2f} ± {spread:.2f}", lengths, *holds]


def run_observers(harness: Harness, curves: str, runs: int | None) -> None:
    first, runs = FIRST_SEED[curves], runs or (10 if harness.quick else 200)

    def scores(job: Any, count: int) -> Any:
        seeds = [(seed,) for seed in range(first, first + max(count, 2))]
        return np.array(list(harness.run(f"observers-{job.__name__}", job, seeds).values()))

    each = scores(alone, runs)
    rows = [
        _row(f"{TRIALS} trials, over QUEST+", each),
        _row("of those, with its formula", each[::2]),
        _row("with another", each[1::2]),
        _row(f"a newcomer's {_NEWCOMER_TRIALS}, over QUEST+ alone", scores(newcomer, runs // 8)),
        _row("five observers pooled, over each alone", scores(together, runs // 5)),
    ]
    header = ["", "runs", "mean error", "median length", "ours holds", "the other holds"]
    print_table(f"The threshold at {LEVEL:.0%} right", header, rows)
