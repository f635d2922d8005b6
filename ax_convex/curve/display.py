"""A curve's answers in words, for titles, cards and notebooks."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

import numpy as np

from ax_convex.curve.answers import Crossing, Optimum
from ax_convex.curve.crossings import crossings_of
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.locations import best_of, knee_of


def as_text(name: object) -> str:
    """Keep a user's text from being read as HTML, as TeX or as a Plotly template."""
    return html.escape(str(name), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def number(value: float) -> str:
    """Three significant digits, with no exponent for the sizes that people write out."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e7 else f"{rounded:.3g}"


def describe_place(answer: Optimum | Crossing) -> str:
    low, high = answer.x_credible
    if len({number(low), number(answer.x), number(high)}) < len({low, answer.x, high}):
        return f"{answer.x:.6g} (credible interval {low:.6g} to {high:.6g})"
    return f"{number(answer.x)} (credible interval {number(low)} to {number(high)})"


def goal_answer(estimate: Estimate, x_label: str = "setting", level: float | None = None) -> str:
    """The answer to the study's goal, or else for a level, as a sentence with no stop."""
    options = estimate.options
    if estimate.band.conflict:
        return f"The data refute a {options.shape_name} shape, so the fit is not to be trusted"
    if (level := options.level if level is None else level) is not None:
        ways = (
            [options.direction]
            if options.direction and level == options.level
            else ["increasing", "decreasing"]
        )
        places = [describe_place(c) for c in crossings_of(estimate, level) if c.direction in ways]
        return f"It meets {level:g} " + (
            f"at {' and at '.join(places)}" if places else "nowhere within the bounds"
        )
    if options.goal == "optimum":
        price = f" at a price of {options.price:g}" if options.price else ""
        return f"The best {x_label}{price} is {describe_place(best_of(estimate))}"
    error = estimate.summary.error(estimate.domain)
    return f"The whole curve is within {number(error)} of this estimate, credibly"


def curve_html(estimate: Estimate, findings: Sequence[Finding]) -> str:
    options, domain = estimate.options, estimate.domain
    title = f"Curve: {options.shape_name}, from {number(domain.lower)} to {number(domain.upper)}"
    rows = list(_answer_rows(estimate)) if estimate.has_fit else []
    rows += [(f"{found.name} ({found.severity})", found.message) for found in findings]
    cell = 'style="text-align:left;vertical-align:top"'
    body = "".join(
        f"<tr><th {cell}>{as_text(name)}</th><td {cell}>{as_text(text)}</td></tr>"
        for name, text in rows
    )
    return f"<table><caption {cell}><b>{as_text(title)}</b></caption>{body}</table>"


def _answer_rows(estimate: Estimate) -> Iterable[tuple[str, str]]:
    options, best = estimate.options, best_of(estimate)
    yield "Answer", f"{goal_answer(estimate, 'x')}."
    if options.goal != "optimum":
        name = "Maximum" if (options.sign < 0) != estimate.seeks_greatest else "Minimum"
        yield name, f"{number(best.value)} at x = {describe_place(best)}"
    knee, shown = knee_of(estimate)
    if shown and best.x in (estimate.domain.lower, estimate.domain.upper):
        yield "Knee", f"x = {describe_place(knee)}"
    if options.goal != "curve":
        yield "Credible error", number(estimate.summary.error(estimate.domain))
    if estimate.certified and np.isfinite(estimate.error_bound) and estimate.bound_is_useful:
        yield "Certified error", f"at most {number(estimate.error_bound)}"
