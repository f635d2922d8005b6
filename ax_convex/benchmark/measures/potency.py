"""A laboratory's answers on simulated dose responses, and the ED50 against a logistic fit's."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas
from scipy.optimize import brentq
from scipy.special import expit

from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_FIT_SEED, Random, holds, random_for
from ax_convex.benchmark.rivals.logistic import logistic_ed50
from ax_convex.curve.answers import Crossing
from ax_convex.curve.fit import fit_convex, fit_curves
from ax_convex.data.inputs import Floats

KINDS = ("logistic", "lopsided")
DOSES = np.repeat(np.append(0, np.geomspace(0.01, 100, 9)), 3)
SD = 0.05
_OPTIONS: dict[str, Any] = {"shape": "sigmoid", "convex_in": "log_x"}
_ANSWERS = ("control", "plateau", "ED50", "ED90", "inverse", "ratio", "peak", "above", "below")

Share = Callable[[Any], Any]


def _share(kind: str, random: Random) -> Share:
    """Of the whole effect, against the log of the dose over the ED50.

    A lopsided one is a five-parameter logistic whose asymmetry is 3 to 6, or one over that.
    """
    slope = random.uniform(0.8, 2.0)
    power = 1.0 if kind == "logistic" else random.uniform(3, 6) ** random.choice([-1, 1])
    rate = slope * 0.5 / (power * (1 - 0.5 ** (1 / power)))  # the same steepness at the ED50
    shift = -np.log(2 ** (1 / power) - 1)
    return lambda logs: expit(rate * logs + shift) ** power


def _logs(dose: Floats) -> Floats:
    return np.log(np.maximum(dose, 1e-300))


def _held(crossings: tuple[Crossing, ...], truth: float) -> float:
    """NaN if no answer was given."""
    found = [holds(each.x_credible, truth) for each in crossings]
    return float(any(found)) if found else np.nan


def run_once(kind: str, seed: int) -> dict[str, float]:
    random = random_for(f"potency {kind}", seed)
    share, (half, other) = _share(kind, random), 10 ** random.uniform(-0.7, 0.7, 2)

    def dose_for(level: float) -> float:
        return float(half * np.exp(brentq(lambda logs: share(logs) - level, -60, 60)))

    y, second = (
        random.normal(share(_logs(DOSES / each)), SD, len(DOSES)) for each in (half, other)
    )
    curve, sample = fit_convex(DOSES, y, **_OPTIONS), random.uniform(0.15, 0.85)
    (ed50,) = curve.crossing(0.5, relative="plateaus")
    pair = fit_curves(
        np.tile(DOSES, 2), np.append(y, second), np.repeat([0, 1], len(y)), **_OPTIONS
    )
    found = {
        "control": float(holds(curve.value(0).credible, 0)),
        "plateau": float(holds(curve.value(np.inf).credible, 1)),
        "ED50": _held((ed50,), half),
        "ED90": _held(curve.crossing(0.9, relative="plateaus"), dose_for(0.9)),
        "inverse": _held(curve.inverse(random.normal(sample, SD)), dose_for(sample)),
        "ratio": float(holds(pair.ratio(0, 1).credible, half / other)),
        "peak": _peak_holds(share, half, random),
    }
    # The doses stop short of the ED50, on one side and then on the other.
    for name, beyond, ends in (("above", "both", (1e-3, 0.6)), ("below", "below", (1.7, 1e3))):
        x = np.repeat(half * np.geomspace(*ends, 7), 3)
        short = fit_convex(x, random.normal(share(_logs(x / half)), SD), **_OPTIONS)
        found[name] = _held(short.crossing(0.5, beyond=beyond), half)
    fits = {"ours": (ed50.x, *ed50.x_credible), "logistic": logistic_ed50(DOSES, y)}
    for name, (estimate, low, high) in fits.items():
        found[f"{name} error"] = float(np.log10(estimate / half))
        found[f"{name} length"] = float(np.log10(high / low))
        found[f"{name} holds"] = float(low <= half <= high)
    return found


def _peak_holds(share: Share, half: float, random: Random) -> float:
    """For 80% of the maximum, on a response that rises as this one does and then falls."""

    def bell(dose: Floats) -> Floats:
        return np.asarray(share(_logs(5 * dose / half)) * (1 - share(_logs(dose / half / 5))))

    curve = fit_convex(DOSES, random.normal(bell(DOSES), SD), shape="peak", convex_in="log_x")
    values = bell(fine := np.geomspace(1e-3, 1e3, 20_001))
    truths = dict(
        zip(("increasing", "decreasing"), fine[values >= 0.8 * values.max()][[0, -1]], strict=True)
    )
    found = curve.crossing(0.8, relative="peak")
    return float(np.mean([holds(each.x_credible, truths[each.direction]) for each in found]))


def run_potency(harness: Harness, curves: str, runs: int | None) -> None:
    runs, first = runs or (4 if harness.quick else 200), FIRST_FIT_SEED[curves]
    jobs = [(kind, first + run) for kind in KINDS for run in range(runs)]
    found = pandas.DataFrame(list(harness.run("potency", run_once, jobs).values()))
    kinds = found.groupby([str(kind) for kind, _ in jobs])
    rows = [[kind, *(f"{own[name].mean():.1%}" for name in _ANSWERS)] for kind, own in kinds]
    print_table(f"How often each interval holds, in {runs} runs", ["curves", *_ANSWERS], rows)
    rows = [
        [
            kind,
            name,
            float(np.sqrt(np.mean(own[f"{name} error"] ** 2))),
            float(own[f"{name} length"].median()),
            f"{own[f'{name} holds'].mean():.1%}",
            f"{np.isinf(own[f'{name} length']).mean():.1%}",
        ]
        for kind, own in kinds
        for name in ("ours", "logistic")
    ]
    header = ["curves", "fit", "root mean square error", "median length", "holds", "open-ended"]
    print_table("The ED50, in decades of dose", header, rows)
