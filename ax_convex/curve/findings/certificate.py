"""Findings about the certificate: that it refutes the shape, is void, or is of no use yet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.curve.certificate import Certificate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.shape import advice, stated_shape, way_of


def refutations(certificate: Certificate) -> Iterator[Finding]:
    data = certificate.data
    if not (conflict := certificate.band.conflict):
        return
    first, last = data.domain.from_unit(np.array(conflict[:2]))
    where = f"at x = {first:.6g}" if first == last else f"between x = {first:.6g} and {last:.6g}"
    yield Finding(
        "shape_violated",
        "error",
        f"No {stated_shape(data.options)} curve fits the data: they are too "
        f"{way_of(data.options, conflict.too_high)} {where}, so there is no error bound. "
        f"{advice(data)}",
    )
    if data.options.noise == 0 and data.usable.squares.any():
        x = data.usable.x[data.usable.squares.argmax()]
        message = f"Repeats at x = {x:.6g} differ, although noise=0. State the noise, or pass None."
        yield Finding("excess_scatter", "error", message)


def offset_alarms(certificate: Certificate) -> Iterator[Finding]:
    as_asked = certificate.data.as_asked
    if as_asked is None or np.isfinite(certificate.least_bound):
        return
    if np.isfinite(_with_data(certificate, finite=as_asked).least_bound):
        yield Finding(
            "x_offset",
            "warning",
            "The x told differ a little from the x asked, and that costs the certified bound: "
            "it needs results at the very ends, and repeats unless the noise is stated. If the "
            "difference is only in the reading, tell the x that was asked. The credible band "
            "is not affected.",
        )


def bound_remarks(certificate: Certificate) -> Iterator[Finding]:
    if why := certificate.void:
        severity: Any = "caution" if certificate.is_the_aim else "info"
        yield Finding("not_certified", severity, f"`band` is not certified, since {why}.")
    elif not certificate.is_useful:
        bound = certificate.error_bound
        size = "infinite" if np.isinf(bound) else f"{bound:.3g}, more than the range of the results"
        yield Finding(
            "bound_not_useful",
            "info",
            f"The certified bound is not yet useful: it is {size}. Use the credible band. "
            f"{_quickest_remedy(certificate)}",
        )


def _with_data(certificate: Certificate, **changes: Any) -> Certificate:
    draws = certificate.diagnosis.draws
    return Certificate(Diagnosis(replace(draws, data=replace(draws.data, **changes))))


def _quickest_remedy(certificate: Certificate) -> str:
    data = certificate.data
    options, pool = data.options, data.usable
    if options.noise is None:
        then = _with_data(certificate, options=replace(options, noise="constant"))
        if not then.diagnosis.uneven and then.least_bound < np.ptp(data.measured.mean) / 2:
            return "If the noise has one SD at every x, noise='constant' gives a useful bound now."
    position = np.union1d(pool.position, data.knowledge.position)
    if len(position) < 3 or position[0] > 0 or position[-1] < 1:
        return "A bound needs results at both ends and between."
    if options.noise == "constant" and not pool.scatter_known.all():
        return "A bound needs the SEM of each mean of replicates."
    if options.noise is None:
        return "For a bound, state the noise, or take about ten repeats at each of several x."
    return "For a bound, run more trials."
