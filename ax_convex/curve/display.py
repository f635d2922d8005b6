"""A curve's answers in words, for titles, cards and notebooks."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ax_convex.curve.answers import Crossing, Optimum
from ax_convex.curve.crossings import Level, crossings_at
from ax_convex.curve.findings.base import ON_THE_CERTIFICATE, Finding
from ax_convex.curve.knee import knee_of
from ax_convex.curve.regret import Regret

if TYPE_CHECKING:
    from ax_convex.curve.curve import Curve


def as_text(name: object) -> str:
    """Keep a user's text from being read as HTML, as TeX or as a Plotly template."""
    return html.escape(str(name), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def number(value: float) -> str:
    """Three significant digits, with no exponent for the sizes that people write out."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e7 else f"{rounded:.3g}"


def describe_place(answer: Optimum | Crossing) -> str:
    low, high = answer.x_credible
    places = answer.x, low, high
    written = [[*map(number, places)], *([f"{x:.{n}g}" for x in places] for n in range(4, 7))]
    distinct = (texts for texts in written if len(set(texts)) == len(set(places)))
    return "{} (credible interval {} to {})".format(*next(distinct, written[0]))


def goal_answer(curve: Curve, x_label: str = "setting", level: float | None = None) -> str:
    """The answer to the study's goal, or else for a level, as a sentence with no stop."""
    draws, options = curve._draws, curve._draws.options
    if curve.shape_violated:
        return f"The data refute a {options.shape_name} shape, so the fit is not to be trusted"
    if (level := options.level if level is None else level) is not None:
        ways = (
            [options.direction]
            if options.direction and level == options.level
            else ["increasing", "decreasing"]
        )
        found = crossings_at(draws, Level.exactly(draws, level))
        places = [describe_place(each) for each in found if each.direction in ways]
        return f"It meets {level:g} " + (
            f"at {' and at '.join(places)}" if places else "nowhere within the bounds"
        )
    if options.goal == "optimum":
        price = f" at a price of {options.price:g}" if options.price else ""
        return f"The best {x_label}{price} is {describe_place(Regret.of(draws).optimum())}"
    return f"The whole curve is within {number(curve.credible_error)} of this estimate, credibly"


def curve_text(curve: Curve) -> str:
    parts = [f"shape={curve._draws.data.as_fitted.options.shape_name!r}", f"bounds={curve.bounds}"]
    if curve._draws.exist:
        parts.append(f"credible_error={curve.credible_error:.3g}")
        if curve._certificate.is_useful:
            parts += [f"error_bound={curve.error_bound:.3g}", f"certified={curve.certified}"]
    if names := [finding.name for finding in _shown_findings(curve)]:
        parts.append(f"findings={names}")
    return f"Curve({', '.join(parts)})"


def _shown_findings(curve: Curve) -> list[Finding]:
    hidden = () if curve.certified and curve._certificate.is_the_aim else ON_THE_CERTIFICATE
    return [found for found in curve.findings if found.name not in hidden]


def curve_html(curve: Curve) -> str:
    lower, upper = map(number, curve.bounds)
    title = f"Curve: {curve._draws.data.as_fitted.options.shape_name}, from {lower} to {upper}"
    rows = list(_answer_rows(curve)) if curve._draws.exist else []
    rows += [(f"{each.name} ({each.severity})", each.message) for each in _shown_findings(curve)]
    cell = 'style="text-align:left;vertical-align:top"'
    body = "".join(
        f"<tr><th {cell}>{as_text(name)}</th><td {cell}>{as_text(text)}</td></tr>"
        for name, text in rows
    )
    return f"<table><caption {cell}><b>{as_text(title)}</b></caption>{body}</table>"


def _answer_rows(curve: Curve) -> Iterable[tuple[str, str]]:
    goal, regret = curve._draws.options.goal, Regret.of(curve._draws)
    best, name = regret.optimum(), "Minimum" if regret.sign > 0 else "Maximum"
    yield "Answer", f"{goal_answer(curve, 'x')}."
    if goal != "optimum":
        yield name, f"{number(best.value)} at x = {describe_place(best)}"
    knee, shown = knee_of(curve._draws)
    if shown and best.x in curve.bounds:
        yield "Knee", f"x = {describe_place(knee)}"
    if goal != "curve":
        yield "Credible error", number(curve.credible_error)
    if curve.certified and curve._certificate.is_useful:
        yield "Certified error", f"at most {number(curve.error_bound)}"
