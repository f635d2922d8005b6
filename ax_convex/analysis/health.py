"""The curve's findings as the rows of a health card."""

from __future__ import annotations

from typing import NamedTuple

from ax.analysis.healthcheck.healthcheck_analysis import HealthcheckStatus as Status

from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.curve.curves import Curves
from ax_convex.curve.display import as_text
from ax_convex.curve.findings.base import ON_THE_CERTIFICATE

BY_URGENCY = (Status.FAIL, Status.WARNING, Status.INFO, Status.PASS)
_MOST_MESSAGES = 4  # in a row
_STATUS = {
    "error": Status.FAIL,
    "warning": Status.WARNING,
    "caution": Status.WARNING,
    "info": Status.INFO,
}
# The row of each finding. Any other is about the noise.
_CHECK = {
    **dict.fromkeys(
        [
            "shape_violated",
            "lack_of_fit",
            "knowledge_contradicted",
            "odd_value",
            "not_converged",
            "few_data",
            "shape_inferred",
            "metric_shapes",
            "unlike_the_rest",
        ],
        "Shape",
    ),
    **dict.fromkeys([*ON_THE_CERTIFICATE, "x_offset"], "Certificate"),
    **dict.fromkeys(
        ["level_not_reached", "optimum_at_bound", "nothing_feasible", "trials_left_out"], "Goal"
    ),
}


class Row(NamedTuple):
    check: str
    status: Status
    detail: str


def health_rows(curve: Curve | Curves) -> list[Row]:
    """Rows for the shape and the noise, and for the goal and the certificate where they matter."""
    worst = (
        max(curve.values(), key=lambda each: each.error_bound)
        if isinstance(curve, Curves)
        else curve
    )
    rows = {row.check: row for row in _with_no_findings(worst)}
    findings = curve.findings
    if not certificate_of(worst).is_the_aim:
        del rows["Certificate"]
        findings = tuple(each for each in findings if each.name not in ON_THE_CERTIFICATE)
    for check in {_CHECK.get(finding.name, "Noise") for finding in findings}:
        found = [each for each in findings if _CHECK.get(each.name, "Noise") == check]
        status = min((_STATUS[each.severity] for each in found), key=BY_URGENCY.index)
        found.sort(key=lambda each: BY_URGENCY.index(_STATUS[each.severity]))
        messages = [each.message for each in found]
        if more := len(messages[_MOST_MESSAGES:]):
            messages[_MOST_MESSAGES:] = [f"See `findings` for {more} more."]
        rows[check] = Row(check, status, as_text(" ".join(messages)))
    return list(rows.values())


def _with_no_findings(curve: Curve) -> list[Row]:
    options = draws_of(curve).options
    condition = ", if the noise is Gaussian" if options.learns_noise else ""
    certificate = Row(
        "Certificate",
        Status.PASS,
        f"The error is certified to be at most {curve.error_bound:.3g} everywhere, with "
        f"{100 * (1 - options.delta):g}% confidence{condition}.",
    )
    if curve.shape_violated:
        certificate = Row("Certificate", Status.FAIL, "Nothing is certified for a refuted shape.")
    return [
        Row("Shape", Status.PASS, "Nothing contradicts what is assumed of the shape."),
        Row("Noise", Status.PASS, "Nothing contradicts what is assumed of the noise."),
        certificate,
    ]
