"""The one list of what is wrong with a curve. Warnings and the health card only present it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.noise import noise_alarms, noise_remarks
from ax_convex.curve.findings.results import result_alarms, result_remarks
from ax_convex.curve.findings.shape import shape_alarms, shape_remarks
from ax_convex.curve.goal_error import never_crosses
from ax_convex.curve.locations import allowed_draws
from ax_convex.data.dataset import Dataset
from ax_convex.data.inputs import warn

# The certified verdict on the shape says again what the approximate one has said.
_SAME_TOPIC = {"shape_violated": "lack_of_fit"}
_CHANCE_AT_A_BOUND = 0.1


def findings_of(estimate: Estimate) -> tuple[Finding, ...]:
    if estimate.pool is None and estimate.member:
        return (
            Finding("few_data", "info", "There are no results. This is what other groups suggest."),
        )
    if estimate.pool is None:
        return (Finding("few_data", "info", "There are no results yet."),)
    remarks = [
        *result_remarks(estimate),
        *shape_remarks(estimate),
        *noise_remarks(estimate),
        *_end_remarks(estimate),
        *_bound_remarks(estimate),
    ]
    return (*_alarms(estimate), *remarks)


def warn_of_findings(estimate: Estimate, warned: set[str]) -> None:
    """One warning for all the alarms that the owner of ``warned`` has not yet had."""
    if message := new_alarms(estimate, warned):
        warn(message)


def new_alarms(estimate: Estimate, warned: set[str]) -> str:
    if estimate.pool is None:
        return ""
    topics = {_SAME_TOPIC.get(alarm.name, alarm.name): alarm for alarm in _alarms(estimate)}
    messages = [alarm.message for topic, alarm in topics.items() if topic not in warned]
    warned.update(topics)
    return " ".join(messages)


def _alarms(estimate: Estimate) -> list[Finding]:
    """The findings that deserve a warning."""
    return [
        *result_alarms(estimate),
        *shape_alarms(estimate),
        *noise_alarms(estimate),
        *_offset_alarms(estimate),
        *_level_alarms(estimate),
    ]


def _offset_alarms(estimate: Estimate) -> Iterator[Finding]:
    if (
        estimate.dataset.as_asked is None
        or estimate.band.conflict
        or np.isfinite(estimate.least_bound)
    ):
        return
    if np.isfinite(estimate.with_dataset(finite=estimate.dataset.as_asked).least_bound):
        yield Finding(
            "x_offset",
            "warning",
            "The x told differ a little from the x asked, and that costs the certified bound: "
            "it needs results at the very ends, and repeats unless the noise is stated. If the "
            "difference is only in the reading, tell the x that was asked. The credible band "
            "is not affected.",
        )


def _level_alarms(estimate: Estimate) -> Iterator[Finding]:
    options = estimate.options
    if options.goal != "crossing" or estimate.band.conflict:
        return
    if never_crosses(estimate, certify=False):
        values = options.sign * estimate.line.values
        low, high = values.min(), values.max()
        way = f" while {options.direction}" if options.direction else ""
        yield Finding(
            "level_not_reached",
            "warning",
            f"The curve does not reach level={options.level:g}{way} within the bounds: it stays "
            f"between about {low:.3g} and {high:.3g}. Widen the bounds, or choose another "
            "level. crossing(level, beyond=True) forecasts where it is reached.",
        )


def _end_remarks(estimate: Estimate) -> Iterator[Finding]:
    if estimate.options.goal != "optimum" or estimate.band.conflict:
        return
    if estimate.seeks_greatest and estimate.options.shape not in (
        None,
        "auto",
    ):  # it is an end anyway
        return
    knots, draws = allowed_draws(estimate)
    lowest, last = estimate.losses(knots, draws).argmin(axis=1), len(knots) - 1
    ends = [
        ("lower", estimate.domain.lower, np.mean(lowest == 0)),
        ("upper", estimate.domain.upper, np.mean(lowest == last)),
    ]
    name, bound, chance = max(ends, key=lambda end: end[2])
    if chance >= _CHANCE_AT_A_BOUND:
        yield Finding(
            "optimum_at_bound",
            "caution",
            f"The best x may lie past the {name} bound: with a chance of {chance:.0%}, the curve "
            f"is still improving at {bound:g}. Widen the bounds if you can.",
        )


def _bound_remarks(estimate: Estimate) -> Iterator[Finding]:
    if estimate.band.conflict:
        return
    if not estimate.certified:
        why = estimate.dataset.uncovered or "the data contradict what it assumes"
        if estimate.options.beyond_the_theorem:
            why = f"{estimate.options.beyond_the_theorem}. Use the credible band"
        elif estimate.diagnosis.kinds.rare.any():
            why = "rare results show that the noise is not Gaussian"
        elif np.isfinite(estimate.far_worse.y).any() or estimate.diagnosis.kinds.odd.sum() > 1:
            why = "some results were set aside for their values"
        elif estimate.data.reported:
            why = "reported SEMs may themselves be estimates. State the noise, or give `replicates`"
        elif estimate.looks_discrete:
            why = "the noise is not Gaussian. State it: noise='binary', 0, or a scale"
        yield Finding("not_certified", "caution", f"`band` is not certified, since {why}.")
    elif not estimate.bound_is_useful:
        bound = estimate.error_bound
        size = "infinite" if np.isinf(bound) else f"{bound:.3g}, more than the range of the results"
        yield Finding(
            "bound_not_useful",
            "info",
            f"The certified bound is not yet useful: it is {size}. Use the credible band. "
            f"{_quickest_remedy(estimate)}",
        )


def _quickest_remedy(estimate: Estimate) -> str:
    options, pool = estimate.options, estimate.data
    if options.noise is None:
        options_then = replace(options, noise="constant")
        useful = np.ptp(estimate.measured.mean) / 2
        even = not Diagnosis(estimate.fit, options_then).uneven
        if even and Estimate(Dataset(pool), estimate.domain, options_then).least_bound < useful:
            return "If the noise has one SD at every x, noise='constant' gives a useful bound now."
    position = np.union1d(pool.position, estimate.knowledge.position)
    if len(position) < 3 or position[0] > 0 or position[-1] < 1:
        return "A bound needs results at both ends and between."
    if options.noise == "constant" and not pool.scatter_known.all():
        return "A bound needs the SEM of each mean of replicates."
    if options.noise is None:
        return "For a bound, state the noise, or take about ten repeats at each of several x."
    return "For a bound, run more trials."
