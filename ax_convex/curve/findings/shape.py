"""Findings about the curve: its shape, what was stated of it, and the chains."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ax_convex.checks.diagnosis import Departure, Diagnosis
from ax_convex.curve.answers import Optimum
from ax_convex.curve.certificate import band_of
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.regret import Regret
from ax_convex.data.options import Options
from ax_convex.fitting.data import Data
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.shapes import class_shares, has_family, negated

_MOST_REMEDIES = 2
_OPPOSITE = {"convex": "concave", "concave": "convex", "valley": "peak", "peak": "valley"}


def shape_chances(draws: Draws) -> dict[str, float]:
    """For the user's curve, and not its convex form."""
    shares = class_shares(draws.flags if draws.options.sign > 0 else negated(draws.flags))
    return {name: float(share.mean()) for name, share in shares.items()}


def likeliest_shape(draws: Draws) -> str:
    chances = shape_chances(draws)
    return max(chances, key=chances.__getitem__)


def turning_chance(draws: Draws, greatest: bool) -> float:
    """That the convex form has one minimum, or else one maximum, inside the bounds."""
    flags = negated(draws.flags) if greatest else draws.flags
    return float(np.mean(has_family(flags, "valley") & ~has_family(flags, "sigmoid")))


def stated_shape(options: Options) -> str:
    return " ".join(filter(None, [options.monotone, options.shape_name.removeprefix("auto")]))


def shape_alarms(found: Diagnosis) -> Iterator[Finding]:
    data, options = found.draws.data, found.options
    if found.misfit:
        article = "like a " if options.form.family in ("valley", "sigmoid") else ""
        yield Finding(
            "lack_of_fit",
            "warning",
            f"The data do not look {article}{stated_shape(options)}: "
            f"{_departure(found, found.misfit)}. {advice(data)}",
        )
    elif found.contradiction:
        names = [name for name in ("y_range", "known_points") if getattr(options, name)]
        yield Finding(
            "knowledge_contradicted",
            "warning",
            f"The data contradict {' or '.join(names)}: "
            f"{_departure(found, found.contradiction)}. Correct the option, or leave it out.",
        )


def chain_alarms(found: Diagnosis) -> Iterator[Finding]:
    if found.not_converged:
        yield Finding(
            "not_converged",
            "warning",
            f"The Markov chains disagree (their R-hat is {found.draws.trace.r_hat:.2g}, with "
            f"{found.draws.trace.effective_size:.0f} effective draws), so the estimate and "
            "the credible intervals cannot be trusted in detail. That happens when the data are "
            "very precise, or can be read in two ways. If the values are exact, pass noise=0. "
            "Otherwise state what you know of the noise and the shape, or measure more.",
        )


def shape_remarks(draws: Draws) -> Iterator[Finding]:
    if draws.data.inferred:
        shape, axis = likeliest_shape(draws), "log x" if draws.domain.log else "x"
        likeliest = "None of the five shapes is likely"
        if shape != "other":
            likeliest = f"Its likeliest shape in {axis} is {shape!r}: pass that if you know it"
        message = f"No shape was stated, and the curve is unlikely to be convex in x. {likeliest}."
        yield Finding("shape_inferred", "info", message)
    if len(draws.data.usable) < 3:
        yield Finding("few_data", "info", "There are too few distinct x to test the shape.")


def direction_caveat(draws: Draws, best: Optimum, price: float) -> str | None:
    """Why an optimum whose direction the user did not give may be the wrong one."""
    options = draws.options
    if draws.data.seeks_greatest and options.shape not in (None, "auto"):
        sought, given = ("maximises", "minimum") if options.sign > 0 else ("minimises", "maximum")
        return (
            f"The experiment {sought} a {options.shape_name} response, so its best x is the end "
            f"{Regret.of(draws).optimum().x:g}. optimum() gives the {given}, which is the worst."
        )
    rises = draws.line.values[-1] > draws.line.values[0]
    if options.shape == "sigmoid" and price and rises == (price > 0):
        return (
            "The curve and the price both favour a bound, since optimum() seeks the minimum of a "
            "sigmoid. For the x at which more stops paying, pass maximize=True."
        )
    undirected = options.shape == "auto" and draws.data.minimize is None
    at_a_bound = best.x in (draws.domain.lower, draws.domain.upper)
    if undirected and at_a_bound and turning_chance(draws, greatest=True) > 0.5:
        return (
            "The curve is likely a peak, and this is its minimum, at a bound. For its top, "
            "call optimum(maximize=True)."
        )
    return None


def way_of(options: Options, higher: bool) -> str:
    return "high" if higher == (options.sign > 0) else "low"


def _departure(found: Diagnosis, misfit: Departure) -> str:
    x = float(found.data.domain.from_unit(np.array(misfit.position)))
    way = way_of(found.options, misfit.size > 0)
    return f"near x = {x:.4g} they are too {way} for the fit, by about {abs(misfit.size):.2g}"


def advice(data: Data) -> str:
    """The changes of options under which the data would fit."""
    fallback = "Narrow the bounds to where it holds"
    if not data.options.learns_noise:
        fallback += ", or check that the noise is not larger"
    remedies = " ".join(islice(_remedies(data), _MOST_REMEDIES))
    return remedies or f"{_looser_shape(data)} {fallback}."


def _remedies(data: Data) -> Iterator[str]:
    options, shape = data.options, data.options.shape_name
    other = _OPPOSITE.get(shape)
    for name in ("y_range", "known_points", "monotone"):
        if getattr(options, name) and _would_fit(data, shape, **{name: None}):
            stated = f"monotone={options.monotone!r}" if name == "monotone" else name
            yield f"A {shape} curve would fit without {stated}."
    if other and _would_fit(data, other):
        yield f"A {other} curve fits far better: try shape={other!r}."
    elif other and options.monotone and _would_fit(data, other, monotone=None):
        yield f"A {other} curve would fit: try shape={other!r} and monotone=None."
    axis, words = ("x", "x itself") if data.domain.log else ("log_x", "log x")
    if options.form.convex and _would_fit(data, shape, convex_in=axis):
        yield f"A curve that is {shape} in {words} would fit: try convex_in={axis!r}."


def _looser_shape(data: Data) -> str:
    for shape in ("sigmoid", "valley", "peak"):
        if shape != data.options.shape and _would_fit(data, shape):
            return f"A {shape} would fit: try shape={shape!r}."
    return "Try shape='auto'."


def _would_fit(data: Data, shape: str, **changes: Any) -> bool:
    """Whether a quick fit under other options mostly keeps to them."""
    try:
        changed = data.reshaped(shape, **changes)
    except ValueError:  # the known points, or the bounds, rule this change out
        return False
    if (np.diff(changed.usable.position) <= 0).any() or band_of(changed).conflict:
        return False
    draws = Draws.of(changed, quick=True)
    if changed.options.noise == 0:
        return not Diagnosis(draws).misfit
    return bool(np.mean(draws.trace.keeps_shape & draws.trace.keeps_knowledge) > 0.5)
