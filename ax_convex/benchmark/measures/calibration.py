"""How often the credible band and intervals hold, and how wide they are."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ax_convex.benchmark.cases.curves import curve_named, sup_error
from ax_convex.benchmark.cases.families import SD, Case, families
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import (
    FIRST_FIT_SEED,
    gaussian,
    random_for,
    spend,
)
from ax_convex.benchmark.measures.answers import ANSWERS, answers_hold
from ax_convex.benchmark.rivals.default_gp import default_gp_draws
from ax_convex.benchmark.rivals.warped_gp import warped_gp_draws
from ax_convex.curve.fit import fit_convex
from ax_convex.curve.goal_error import meets
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import band_margins
from ax_convex.sampling.sampler import SecantSampler

TOLERANCE = 0.1
_GP_RUNS = 40
_STOPPED_RUNS = 40  # each fits after every trial
_GPS = {"Ax's GP": default_gp_draws, "a warped GP": warped_gp_draws}
_AGAINST_GPS = ("Gaussian, 30 trials", "Timings, 60", "No repeats, 80", "Real, 40")


def run_once(family: str, path: str, seed: int, with_gp: bool) -> dict[str, Any]:
    random = random_for(family, seed)
    case = families(path)[family](seed, random)
    curve, values = case.curve, case.truth(case.x)
    lower, upper = curve.credible_band(case.x)
    found = {
        "holds": bool(np.all((lower <= values) & (values <= upper))),
        "width": curve.credible_error,
        "mean width": float(np.average(upper - lower, weights=np.gradient(case.x))),
        "error": sup_error(curve, case.truth, case.x),
        "warned": any(found.severity in ("warning", "error") for found in curve.findings),
        **answers_hold(case, random),
    }
    if with_gp and family in _AGAINST_GPS:
        found |= {name: _gp_band(case, gp_draws) for name, gp_draws in _GPS.items()}
    return found


def _gp_band(case: Case, gp_draws: Callable[..., tuple[Floats, Floats]]) -> dict[str, Any]:
    """The band that our rule makes from the draws of a GP."""
    x = case.x[:: 1 + len(case.x) // 200]
    start, length = case.x[0], np.ptp(case.x)
    mean, draws = gp_draws((case.data.x - start) / length, case.data.y, (x - start) / length)
    below, above = band_margins(draws - mean, 0.05)
    miss = case.truth(x) - mean
    return {
        "holds": bool(np.all((-below <= miss) & (miss <= above))),
        "width": max(below.max(), above.max()),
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
    while not meets(sampler.curve(), TOLERANCE, certify=False):
        trials += len(spend(sampler, measure, 1).x)
    return [trials, sup_error(sampler.curve(), truth)]


def _share(runs: list[dict[str, Any]], key: str) -> str:
    return f"{np.nanmean([run[key] for run in runs]):.1%}"


def _median(runs: list[dict[str, Any]], key: str) -> float:
    return float(np.median([run[key] for run in runs]))


def _compare_bands(by_family: dict[str, list[dict[str, Any]]]) -> None:
    rows = []
    for family, runs in by_family.items():
        ours = runs[:_GP_RUNS]
        bands = [ours, *([run[name] for run in ours] for name in _GPS)]
        cells = [f"{_share(band, 'holds')}, {_median(band, 'width'):.3f}" for band in bands]
        rows.append([family, *cells])
    title = f"How often the band holds, and its median half-width, on the first {len(ours)} runs"
    print_table(title, ["family", "ours", *_GPS], rows)


def run_calibration(harness: Harness, curves: str, path: str, runs: int | None) -> None:
    runs, first = runs or (4 if harness.quick else 200), FIRST_FIT_SEED[curves]
    seeds = range(first, first + runs)
    jobs = [(f, path, seed, seed < first + _GP_RUNS) for seed in seeds for f in families(path)]
    results, rows = harness.run("calibration", run_once, jobs), []
    by_family = {f: [run for job, run in results.items() if job[0] == f] for f in families(path)}
    for family, ours in by_family.items():
        ratio = f"{_median(ours, 'width') / _median(ours, 'error'):.2f}"
        shares = [_share(ours, answer) for answer in (*ANSWERS, "warned")]
        rows.append([family, _share(ours, "holds"), _median(ours, "mean width"), ratio, *shares])
    header = ["family", "band", "mean width", "width over error", *ANSWERS, "warned"]
    print_table(f"How often each credible interval holds, in {runs} runs", header, rows)
    _compare_bands({family: by_family[family] for family in _AGAINST_GPS if family in by_family})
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
