"""The one list of what is wrong with a curve. Warnings and the health card only present it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ax_convex.curve.certificate import Certificate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.certificate import bound_remarks, offset_alarms, refutations
from ax_convex.curve.findings.noise import noise_alarms, noise_remarks
from ax_convex.curve.findings.results import result_alarms, result_remarks
from ax_convex.curve.findings.shape import chain_alarms, shape_alarms, shape_remarks
from ax_convex.curve.loss import Miss
from ax_convex.curve.regret import Regret
from ax_convex.posterior.draws import Draws

# The certified verdict on the shape says again what the approximate one has said.
_SAME_TOPIC = {"shape_violated": "lack_of_fit"}
_CHANCE_AT_A_BOUND = 0.1


def findings_of(certificate: Certificate) -> tuple[Finding, ...]:
    found, draws = certificate.diagnosis, certificate.diagnosis.draws
    if draws.data.pool is None:
        suggested = ". This is what other groups suggest." if draws.pooled else " yet."
        return (Finding("few_data", "info", f"There are no results{suggested}"),)
    remarks = [*result_remarks(draws), *shape_remarks(draws), *noise_remarks(found)]
    if not certificate.band.conflict:
        remarks += [*_end_remarks(draws), *bound_remarks(certificate)]
    return (*_alarms(certificate), *remarks)


def new_alarms(certificate: Certificate, warned: set[str]) -> str:
    """The text of all the alarms that the owner of ``warned`` has not yet had."""
    if certificate.data.pool is None:
        return ""
    topics = {_SAME_TOPIC.get(alarm.name, alarm.name): alarm for alarm in _alarms(certificate)}
    messages = [alarm.message for topic, alarm in topics.items() if topic not in warned]
    warned.update(topics)
    return " ".join(messages)


def _alarms(certificate: Certificate) -> list[Finding]:
    """The findings that deserve a warning."""
    found, refuted = certificate.diagnosis, list(refutations(certificate))
    alarms = [
        *result_alarms(found),
        *(refuted or shape_alarms(found)),
        *chain_alarms(found),
        *noise_alarms(found),
    ]
    return (
        alarms if refuted else [*alarms, *offset_alarms(certificate), *_level_alarms(found.draws)]
    )


def _level_alarms(draws: Draws) -> Iterator[Finding]:
    options = draws.options
    if options.goal == "crossing" and draws.have_enough_results and Miss([draws]).ruled_out:
        values = options.sign * draws.line.values
        low, high = values.min(), values.max()
        way = f" while {options.direction}" if options.direction else ""
        yield Finding(
            "level_not_reached",
            "warning",
            f"The curve does not reach level={options.level:g}{way} within the bounds: it stays "
            f"between about {low:.3g} and {high:.3g}. Widen the bounds, or choose another "
            "level. crossing(level, beyond=True) forecasts where it is reached.",
        )


def _end_remarks(draws: Draws) -> Iterator[Finding]:
    options, domain = draws.options, draws.domain
    is_an_end_anyway = draws.data.seeks_greatest and options.shape not in (None, "auto")
    if options.goal != "optimum" or is_an_end_anyway:
        return
    answers = Regret.of(draws).answers()
    name, bound = max(
        [("lower", domain.lower), ("upper", domain.upper)],
        key=lambda end: np.sum(answers == end[1]),
    )
    if (chance := np.mean(answers == bound)) >= _CHANCE_AT_A_BOUND:
        yield Finding(
            "optimum_at_bound",
            "caution",
            f"The best x may lie past the {name} bound: with a chance of {chance:.0%}, the curve "
            f"is still improving at {bound:g}. Widen the bounds if you can.",
        )
