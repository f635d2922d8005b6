"""Findings about the curve: its shape, what was stated of it, and odd values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ax_convex.checks.misfit import Misfit
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding

_FITS = 0.002  # other options fit if the evidence against them has at least this chance
_MOST_REMEDIES, _MOST_NAMED = 2, 5
_OPPOSITE = {"convex": "concave", "concave": "convex", "valley": "peak", "peak": "valley"}


def shape_alarms(estimate: Estimate) -> Iterator[Finding]:
    options, found = estimate.options, estimate.diagnosis
    stated = " ".join(filter(None, [options.monotone, options.shape_name]))
    if conflict := estimate.band.conflict:
        first, last = estimate.domain.from_unit(np.array(conflict[:2]))
        where = (
            f"at x = {first:.6g}" if first == last else f"between x = {first:.6g} and {last:.6g}"
        )
        yield Finding(
            "shape_violated",
            "error",
            f"No {stated} curve fits the data: they are too {_way(estimate, conflict.too_high)} "
            f"{where}, so there is no error bound. {_advice(estimate)}",
        )
    elif found.misfit:
        yield Finding(
            "lack_of_fit",
            "warning",
            f"The data do not look {'' if options.form.convex else 'like a '}{stated}: "
            f"{_departure(estimate, found.misfit)}. "
            f"{_advice(estimate)}",
        )
    elif found.contradiction:
        names = [name for name in ("y_range", "known_points") if getattr(options, name)]
        yield Finding(
            "knowledge_contradicted",
            "warning",
            f"The data contradict {' or '.join(names)}: "
            f"{_departure(estimate, found.contradiction)}. Correct the option, or leave it out.",
        )
    if rows := found.odd_rows:
        x = " and ".join(f"{at:.6g}" for at in estimate.data.x[rows])
        y = " and ".join(f"{value:.6g}" for value in options.sign * estimate.measured.mean[rows])
        values = "one odd value" if len(rows) == 1 else "odd values"
        yield Finding(
            "odd_value",
            "warning",
            f"What is known near x = {x} rests on {values}, {y}, far from what the others suggest. "
            "The fit leaves such a value out, unless a curve of the shape could reach it at an "
            "end. Check it, or measure that x again.",
        )


def far_worse_alarms(estimate: Estimate) -> Iterator[Finding]:
    x, y = estimate.far_worse
    if not len(x):
        return
    order = np.argsort(x, kind="stable")
    named = ", ".join(f"{y[row]:.4g} at x = {x[row]:.6g}" for row in order[:_MOST_NAMED])
    more = f" and {len(x) - _MOST_NAMED} more" if len(x) > _MOST_NAMED else ""
    yield Finding(
        "far_worse",
        "warning",
        f"Some results are far worse than the rest, as when a run diverges or times out: {named}"
        f"{more}. They count only as a sign that the setting is bad: a sampler steps around "
        "it, and the curve there is no estimate of them. If their sizes matter, model log y.",
    )


def shape_remarks(estimate: Estimate) -> Iterator[Finding]:
    if estimate.inferred:
        shape, axis = estimate.options.shape, "log x" if estimate.domain.log else "x"
        yield Finding(
            "shape_inferred",
            "info",
            f"No shape was stated, and the data favour a {shape} in {axis}, so the estimate and "
            f"the credible answers follow that. Pass shape={shape!r} if you know it.",
        )
    if len(estimate.data) < 3:
        yield Finding("few_data", "info", "There are too few distinct x to test the shape.")


def _way(estimate: Estimate, higher: bool) -> str:
    return "high" if higher == (estimate.options.sign > 0) else "low"


def _departure(estimate: Estimate, misfit: Misfit) -> str:
    x = float(estimate.domain.from_unit(np.array(misfit.position)))
    way = _way(estimate, misfit.size > 0)
    return f"near x = {x:.4g} they are too {way} for the fit, by about {abs(misfit.size):.2g}"


def _advice(estimate: Estimate) -> str:
    """The changes of options under which the data would fit."""
    remedies = [text for changes, text in _changes(estimate) if _would_fit(estimate, changes)]
    fallback = "Narrow the bounds to where it holds"
    if not estimate.options.learns_noise:
        fallback += ", or check that the noise is not larger"
    return " ".join(remedies[:_MOST_REMEDIES]) or " ".join(
        [*islice(_looser_shapes(estimate), 1), f"{fallback}."]
    )


def _changes(estimate: Estimate) -> Iterator[tuple[dict[str, Any], str]]:
    options, shape = estimate.options, estimate.options.shape_name
    for name in ("y_range", "known_points"):
        if getattr(options, name):
            yield {name: None}, f"A {shape} curve would fit without {name}."
    if options.monotone:
        yield (
            {"monotone": None},
            f"A {shape} curve would fit without monotone={options.monotone!r}.",
        )
    if other := _OPPOSITE.get(shape):
        yield {"shape": other}, f"A {other} curve fits far better: try shape={other!r}."
    if options.form.convex:
        axis, words = ("x", "x itself") if estimate.domain.log else ("log_x", "log x")
        yield (
            {"convex_in": axis},
            f"A curve that is {shape} in {words} would fit: try convex_in={axis!r}.",
        )
    if other and options.monotone and not _would_fit(estimate, {"shape": other}):
        text = f"A {other} curve would fit: try shape={other!r} and monotone=None."
        yield {"shape": other, "monotone": None}, text


def _looser_shapes(estimate: Estimate) -> Iterator[str]:
    for shape in ("sigmoid", "valley", "peak"):
        if shape != estimate.options.shape and _would_fit(estimate, {"shape": shape}):
            yield f"A {shape} would fit: try shape={shape!r}."


def _would_fit(estimate: Estimate, changes: dict[str, Any]) -> bool:
    try:
        options = replace(estimate.options, **changes)
        domain = replace(estimate.domain, log=options.takes_log(estimate.domain.log_scale))
    except ValueError:  # the known points, or the bounds, rule this change out
        return False
    pool = estimate.data.seen_as(options.sign * estimate.options.sign, domain)
    if (np.diff(pool.position) <= 0).any():
        return False
    changed = Estimate(pool, domain, options, estimate.resolution)
    evidence = changed.diagnosis.shape_evidence
    rejected = evidence is not None and evidence.chance < _FITS
    return not (rejected or changed.band.conflict or changed.diagnosis.contradiction)
