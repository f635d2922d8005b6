"""How often the credible band and intervals hold, and how wide they are."""

from __future__ import annotations

from typing import Any

import numpy as np

from ax_convex.benchmark.cases.curves import curve_named, sup_error
from ax_convex.benchmark.cases.families import SD, Case, families
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import (
    FIRST_SEED,
    Random,
    gaussian,
    holds,
    random_for,
    spend,
)
from ax_convex.benchmark.rivals.default_gp import default_gp_draws
from ax_convex.curve.curve import estimate_of
from ax_convex.curve.fit import fit_convex
from ax_convex.curve.goal_error import meets
from ax_convex.posterior.credible import band_margin
from ax_convex.sampling.sampler import SecantSampler

TOLERANCE = 0.1
_GP_RUNS, _MOST_FOR_GP = 20, 200  # Ax's GP takes minutes on more points
_STOPPED_RUNS = 40  # each fits after every trial
_ANSWERS = ("optimum", "crossing", "area", "slope")


def run_once(family: str, path: str, seed: int, with_gp: bool) -> dict[str, Any]:
    random = random_for(family, seed)
    case = families(path)[family](seed, random)
    curve, values = case.curve, case.truth(case.x)
    lower, upper = curve.credible_band(case.x)
    found = {
        "holds": bool(np.all((lower <= values) & (values <= upper))),
        "width": curve.credible_error,
        "error": sup_error(curve, case.truth, case.x),
        "warned": any(found.severity in ("warning", "error") for found in curve.findings),
        **_answers_hold(case, random),
    }
    if with_gp and len(case.data.x) <= _MOST_FOR_GP:
        found["gp"] = _gp_band(case)
    return found


def _answers_hold(case: Case, random: Random) -> dict[str, Any]:
    """The crossing is of the level half-way down, and the slope is at a random place."""
    curve, x, values = case.curve, case.x, case.truth(case.x)
    best, length = curve.optimum(), np.ptp(x)
    # The true optimum is known only to a step of the grid on which it is sought.
    step = 0.0 if estimate_of(curve).domain.discrete else np.diff(x).max()
    level, piece = (values.max() + values.min()) / 2, random.integers(len(x) - 1)
    if step:
        piece = np.searchsorted(x, x[0] + random.uniform(0.05, 0.95) * length)
    slope = np.diff(values)[piece] / np.diff(x)[piece]
    side = 1 if values[0] > values[-1] else -1
    falling = (x[::side], values[::side])
    below = int(np.argmax(falling[1] <= level))
    crossing = np.interp(level, falling[1][[below, below - 1]], falling[0][[below, below - 1]])
    way = "decreasing" if side > 0 else "increasing"
    return {
        "optimum": holds(best.x_credible, x[values.argmin()], step),
        "optimum width": np.ptp(best.x_credible) / length,
        "crossing": any(
            holds(c.x_credible, crossing) for c in curve.crossing(level) if c.direction == way
        ),
        "area": holds(curve.area().credible, np.sum((values[1:] + values[:-1]) * np.diff(x)) / 2),
        "slope": holds(curve.slope(x[piece : piece + 2].mean()).credible, slope),
    }


def _gp_band(case: Case) -> dict[str, Any]:
    """The band that our rule makes from the draws of Ax's default GP."""
    x = case.x[:: 1 + len(case.x) // 200]
    start, length = case.x[0], np.ptp(case.x)
    mean, draws = default_gp_draws(
        (case.data.x - start) / length, case.data.y, (x - start) / length
    )
    margin = band_margin(draws - mean, 0.05)
    miss = case.truth(x) - mean
    return {
        "holds": bool(np.all(np.abs(miss) <= margin)),
        "width": margin.max(),
        "error": np.abs(miss).max(),
    }


def mirrored_change(seed: int) -> float:
    """The model is symmetric, so this is the chains' own noise."""
    random = random_for("mirrored", seed)
    y = gaussian(curve_named(f"random-{seed}"), SD, random)(x := random.random(30))
    return abs(fit_convex(-x, y).credible_error / fit_convex(x, y).credible_error - 1)


def stopped_run(seed: int) -> list[float]:
    """The trials that ``certify=False`` takes, and the true error then."""
    truth, sampler = curve_named(f"random-{seed}"), SecantSampler()
    measure, trials = gaussian(truth, SD, random_for("stopping", seed)), 0
    while not meets(estimate_of(sampler.curve()), TOLERANCE, certify=False):
        trials += len(spend(sampler, measure, 1).x)
    return [trials, sup_error(sampler.curve(), truth)]


def _share(runs: list[dict[str, Any]], key: str) -> str:
    return f"{np.mean([run[key] for run in runs]):.1%}"


def _median(runs: list[dict[str, Any]], key: str) -> float:
    return float(np.median([run[key] for run in runs]))


def run_calibration(harness: Harness, curves: str, path: str, runs: int | None) -> None:
    runs, first = runs or (4 if harness.quick else 200), FIRST_SEED[curves]
    seeds = range(first, first + runs)
    jobs = [(f, path, seed, seed < first + _GP_RUNS) for seed in seeds for f in families(path)]
    results, rows = harness.run("calibration", run_once, jobs), []
    by_family = {f: [run for job, run in results.items() if job[0] == f] for f in families(path)}
    for family, ours in by_family.items():
        gp, width = [run["gp"] for run in ours if "gp" in run], _median(ours, "width")
        rival = [_share(gp, "holds"), _median(gp, "width")] if gp else ["", ""]
        shares = [_share(ours, answer) for answer in _ANSWERS]
        ratio = f"{width / _median(ours, 'error'):.2f}"
        rows.append(
            [family, _share(ours, "holds"), ratio, *shares, _share(ours, "warned"), width, *rival]
        )
    header = [
        "family",
        "band",
        "width over error",
        *_ANSWERS,
        "warned",
        "credible_error",
        "GP band",
        "GP width",
    ]
    print_table(f"How often each credible interval holds, in {runs} runs", header, rows)
    print("\nThe median length of the optimum's interval, as a share of the range:")
    for family in ("Gaussian, 60 trials", "Bowls, 60"):
        print(f"{family}: {_median(by_family[family], 'optimum width'):.3f}")

    changes = harness.run("mirrored", mirrored_change, [(seed,) for seed in seeds]).values()
    print(f"Mirroring 30 scattered points moves credible_error by {np.median(list(changes)):.1%}.")

    stops = np.array(
        list(harness.run("stopping", stopped_run, [(s,) for s in seeds[:_STOPPED_RUNS]]).values())
    )
    trials, within = np.median(stops[:, 0]), np.mean(stops[:, 1] <= TOLERANCE)
    print(
        f"With certify=False and a tolerance of {TOLERANCE}, runs take {trials:.0f} trials, "
        f"and {within:.1%} of {len(stops)} end within it."
    )
