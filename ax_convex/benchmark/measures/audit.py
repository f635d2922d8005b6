"""Do the 95% intervals hold, whatever features meet?

A row of the table pools all the answers that share one level of one factor. A *far* miss is by more
than half the interval's length, which a right interval almost never has. *Length* is the median
length of the value's interval, as a share of the curve's range.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas

from ax_convex.benchmark.cases.designs import LIMIT, UNLIKE_SD, Fitted, fitted
from ax_convex.benchmark.cases.mixed import FINE, Case
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.harness.studies import FIRST_FIT_SEED, Random
from ax_convex.curve.curve import Curve

FACTORS = ("answer", "noise", "design", "curve", "axis", "told")
_LEAST_RARE = 3  # no method can allow for what it has hardly seen
_CASES, _PAST_THE_BOUND, _GOOD_ENOUGH = 1200, 1.3, 0.2
Answers = Iterator[tuple[str, Any, Any]]
"""Each has a name, the truth and an interval. A place on the axis is given as its u."""


def _of_values(case: Case, found: Fitted, random: Random) -> Answers:
    curve, spot, at = found.curve, random.uniform(0.1, 0.9), np.linspace(0, 1, 51)
    yield "value", case.mean(spot), curve.value(case.x(spot)).credible
    if case.design == "allowed values":
        at = np.linspace(0, 1, 7)
    yield "band", case.mean(at), curve.credible_band(case.x(at))
    near = spot + np.array([-1e-6, 1e-6])
    slope = np.diff(case.mean(near))[0] / np.diff(case.x(near))[0]
    yield "slope", slope, curve.slope(case.x(spot)).credible
    area = np.trapezoid(case.mean(FINE), case.x(FINE))
    yield "area", area, curve.area(case.x(0.0), case.x(1.0)).credible
    if found.stranger:
        mean = case.mean(spot, random.normal(0, UNLIKE_SD))
        yield "new group", mean, found.stranger.value(case.x(spot)).credible
    if case.design != "blocks" and case.noise not in ("weights", "typical"):
        new = case.measure(np.array([spot]), random)["y"][0]
        yield "next result", new, curve.prediction_interval(case.x(spot))
    if not case.has_limits and case.design not in ("wide bounds", "adaptive", "cautious"):
        far = _PAST_THE_BOUND
        yield "forecast", case.mean(far), curve.value(case.x(far)).credible
        if case.curve == "step":
            yield "plateau", case.mean(50.0), curve.value(np.inf).credible


def _hull(case: Case, found: Any) -> Any:
    ends = case.u([end for each in found for end in each.x_credible] or [np.nan])
    return ends.min(), ends.max()


def _of_a_monotone_curve(case: Case, curve: Curve, level: float, random: Random) -> Answers:
    values = case.mean(FINE)
    order = np.argsort(values)
    place = np.interp(level, values[order], FINE[order])
    yield "crossing", place, _hull(case, curve.crossing(level))
    if share := curve.crossing(0.8, relative=True):
        most = np.interp(0.2 * values[0] + 0.8 * values[-1], values[order], FINE[order])
        yield "relative crossing", most, _hull(case, share)
    if case.noise in ("gaussian", "stated", "relative") and case.design != "blocks":
        reading = case.measure(np.array([place]), random)["y"][0]
        yield "inverse", place, _hull(case, curve.inverse(reading))
    if case.curve not in ("line", "step") and case.told != "auto":
        gaps = np.abs(values - np.interp(FINE, [0, 1], values[[0, -1]]))
        yield "knee", _allowed(case)[gaps[_indices(case)].argmax()], _hull(case, [curve.knee()])


def _indices(case: Case) -> Any:
    count = 7 if case.design == "allowed values" else len(FINE)
    return np.linspace(0, len(FINE) - 1, count).round().astype(int)


def _allowed(case: Case) -> Any:
    return FINE[_indices(case)]


def _of_a_turn(case: Case, found: Fitted, random: Random) -> Answers:
    curve, u, sign = found.curve, _allowed(case), -1 if case.turned else 1
    losses, best = sign * case.mean(u), curve.optimum(maximize=case.turned)
    yield "best x", u[losses.argmin()], _hull(case, [best])
    yield "best value", sign * losses.min(), best.value_credible
    tolerance = _GOOD_ENOUGH * np.ptp(losses)
    if stretch := curve.within(tolerance, maximize=case.turned):
        regret = (sign * case.mean(case.u(stretch))).max() - losses.min()
        yield "within", regret, (-1e-6, tolerance)
    price = random.uniform(0, 0.5) * np.ptp(losses) / np.ptp(case.x(u))
    priced = curve.optimum(price=price, maximize=case.turned)
    yield "best x at a price", u[(losses + price * case.x(u)).argmin()], _hull(case, [priced])
    if found.constrained:
        feasible = u[np.where(u <= LIMIT, losses, np.inf).argmin()]
        yield "best x within a limit", feasible, _hull(case, [found.constrained])


def run_case(seed: int) -> list[dict[str, Any]]:
    """A row for each answer of one case."""
    random = np.random.default_rng(seed)
    case = Case.drawn(random)
    values = case.mean(FINE)
    level = float(values.min() + np.ptp(values) * random.uniform(0.25, 0.75))
    found = fitted(case, level, random)
    if found.rare is not None and found.rare < _LEAST_RARE:
        return []
    answers = list(_of_values(case, found, random))
    slack = dict.fromkeys((name for name, _, _ in answers), 1e-7)
    if case.design != "wide bounds" and case.is_monotone:
        answers += _of_a_monotone_curve(case, found.curve, level, random)
    elif case.design != "wide bounds":
        answers += _of_a_turn(case, found, random)
    rows = []
    for name, truth, (low, high) in answers:
        # The truth of a place is known only to a step of the grid on which it is sought.
        miss = np.maximum(low - truth, truth - high) - slack.get(name, 2 * FINE[1])
        miss, length = np.nan_to_num(miss, nan=np.inf), np.subtract(high, low)
        far = np.any((miss > 0) & ~(miss < length / 2))
        row = {"seed": seed, "answer": name, "held": bool(np.all(miss <= 0)), "far": bool(far)}
        share = length / np.ptp(values) if name == "value" else np.nan
        rows.append(asdict(case) | row | {"length": share})
    return rows


def run_audit(harness: Harness, curves: str, cases: int | None) -> None:
    first, cases = FIRST_FIT_SEED[curves], cases or (40 if harness.quick else _CASES)
    runs = harness.run("audit", run_case, [(seed,) for seed in range(first, first + cases)])
    table = pandas.DataFrame([row for rows in runs.values() for row in rows]).assign(all="")
    rows = [
        [
            f"{factor}: {level}".rstrip(": "),
            own.seed.nunique(),
            *(f"{own[column].mean():.1%}" for column in ("held", "far")),
            f"{own.length.median():.3f}" if own.length.notna().any() else "",
        ]
        for factor in (*FACTORS, "all")
        for level, own in table.groupby(factor)
    ]
    print_table("The 95% credible intervals", ["", "cases", "hold", "far misses", "length"], rows)
