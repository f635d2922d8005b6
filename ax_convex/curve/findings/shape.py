"""Findings about the curve: its shape, what was stated of it, and the chains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ax_convex.checks.diagnosis import Departure
from ax_convex.curve.answers import Optimum
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.locations import best_of
from ax_convex.posterior.shapes import has_family, negated

_MOST_REMEDIES = 2
_OPPOSITE = {"convex": "concave", "concave": "convex", "valley": "peak", "peak": "valley"}


def shape_alarms(estimate: Estimate) -> Iterator[Finding]:
    options, found = estimate.options, estimate.diagnosis
    stated = " ".join(filter(None, [options.monotone, options.shape_name.removeprefix("auto")]))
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
        article = "like a " if options.form.family in ("valley", "sigmoid") else ""
        yield Finding(
            "lack_of_fit",
            "warning",
            f"The data do not look {article}{stated}: "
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
    if found.not_converged:
        yield Finding(
            "not_converged",
            "warning",
            f"The Markov chains disagree (their R-hat is {estimate.fit.free.r_hat:.2g}, with "
            f"{estimate.fit.free.effective_size:.0f} effective draws), so the estimate and "
            "the credible intervals cannot be trusted in detail. That happens when the data are "
            "very precise, or can be read in two ways. If the values are exact, pass noise=0. "
            "Otherwise state what you know of the noise and the shape, or measure more.",
        )


def shape_remarks(estimate: Estimate) -> Iterator[Finding]:
    if estimate.inferred:
        shape, axis = estimate.likeliest_shape, "log x" if estimate.domain.log else "x"
        likeliest = "None of the five shapes is likely"
        if shape != "other":
            likeliest = f"Its likeliest shape in {axis} is {shape!r}: pass that if you know it"
        yield Finding(
            "shape_inferred",
            "info",
            "No shape was stated, and the curve is unlikely to be convex in x, so nothing is "
            f"certified. {likeliest}.",
        )
    if len(estimate.data) < 3:
        yield Finding("few_data", "info", "There are too few distinct x to test the shape.")


def optimum_caveat(estimate: Estimate, best: Optimum, price: float, directed: bool) -> str | None:
    """Why an optimum may not be what the user is after.

    Args:
        directed: Whether the user said to seek the maximum or the minimum.
    """
    options, free = estimate.options, estimate.options.shape in (None, "auto")
    if estimate.seeks_greatest and not (free or directed):
        sought, given = ("maximises", "minimum") if options.sign > 0 else ("minimises", "maximum")
        return (
            f"The experiment {sought} a {options.shape_name} response, so its best x is the end "
            f"{best_of(estimate).x:g}. optimum() gives the {given}, which is the worst."
        )
    if estimate.pool is None:
        return None
    if estimate.diagnosis.misfit or estimate.band.conflict:
        return (
            f"The data refute shape={options.shape_name!r}, so this optimum may mean nothing. "
            "Fit them with shape='auto'."
        )
    at_a_bound = best.x in (estimate.domain.lower, estimate.domain.upper)
    rises = estimate.line.values[-1] > estimate.line.values[0]
    if options.shape == "sigmoid" and price and rises == (price > 0) and not directed:
        return (
            "The curve and the price both favour a bound, since optimum() seeks the minimum of a "
            "sigmoid. For the x at which more stops paying, pass maximize=True."
        )
    if options.shape == "auto" and at_a_bound and not directed and estimate.minimize is None:
        flags = negated(estimate.fit.flags(estimate.domain))
        if np.mean(has_family(flags, "valley") & ~has_family(flags, "sigmoid")) > 0.5:
            return (
                "The curve is likely a peak, and this is its minimum, at a bound. For its top, "
                "call optimum(maximize=True)."
            )
    return None


def _way(estimate: Estimate, higher: bool) -> str:
    return "high" if higher == (estimate.options.sign > 0) else "low"


def _departure(estimate: Estimate, misfit: Departure) -> str:
    x = float(estimate.domain.from_unit(np.array(misfit.position)))
    way = _way(estimate, misfit.size > 0)
    return f"near x = {x:.4g} they are too {way} for the fit, by about {abs(misfit.size):.2g}"


def _advice(estimate: Estimate) -> str:
    """The changes of options under which the data would fit."""
    fallback = "Narrow the bounds to where it holds"
    if not estimate.options.learns_noise:
        fallback += ", or check that the noise is not larger"
    remedies = " ".join(islice(_remedies(estimate), _MOST_REMEDIES))
    return remedies or f"{_looser_shape(estimate)} {fallback}."


def _remedies(estimate: Estimate) -> Iterator[str]:
    options, shape = estimate.options, estimate.options.shape_name
    other = _OPPOSITE.get(shape)
    for name in ("y_range", "known_points", "monotone"):
        if getattr(options, name) and _would_fit(estimate, shape, **{name: None}):
            stated = f"monotone={options.monotone!r}" if name == "monotone" else name
            yield f"A {shape} curve would fit without {stated}."
    if other and _would_fit(estimate, other):
        yield f"A {other} curve fits far better: try shape={other!r}."
    elif other and options.monotone and _would_fit(estimate, other, monotone=None):
        yield f"A {other} curve would fit: try shape={other!r} and monotone=None."
    axis, words = ("x", "x itself") if estimate.domain.log else ("log_x", "log x")
    if options.form.convex and _would_fit(estimate, shape, convex_in=axis):
        yield f"A curve that is {shape} in {words} would fit: try convex_in={axis!r}."


def _looser_shape(estimate: Estimate) -> str:
    for shape in ("sigmoid", "valley", "peak"):
        if shape != estimate.options.shape and _would_fit(estimate, shape):
            return f"A {shape} would fit: try shape={shape!r}."
    return "Try shape='auto'."


def _would_fit(estimate: Estimate, shape: str, **changes: Any) -> bool:
    """Whether a quick fit under other options mostly keeps to them."""
    try:
        changed = replace(estimate.reshaped(shape, **changes), quick=True)
    except ValueError:  # the known points, or the bounds, rule this change out
        return False
    if changed.dataset.finite is None or (np.diff(changed.dataset.finite.position) <= 0).any():
        return False
    if changed.options.noise == 0:
        return not (changed.band.conflict or changed.diagnosis.misfit)
    free = changed.fit.free
    keeps = bool(np.mean(free.keeps_shape & free.keeps_knowledge) > 0.5)
    return keeps and not changed.band.conflict
