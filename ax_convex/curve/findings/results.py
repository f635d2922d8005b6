"""Findings about results that are not ordinary: rare ones, slips and failed runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.base import Finding
from ax_convex.data.inputs import Floats
from ax_convex.posterior.evaluation import ORDINARY

_MOST_NAMED = 5
_PLACES = 17  # at which what rare results add is worked out


def result_alarms(estimate: Estimate) -> Iterator[Finding]:
    if len(estimate.far_worse.x):
        yield _failed_runs(estimate)
    kinds = estimate.diagnosis.kinds
    if kinds.rare.any():
        yield _rare_results(estimate)
    if kinds.odd.any():
        yield _odd_values(estimate)


def result_remarks(estimate: Estimate) -> Iterator[Finding]:
    """Whoever ran a trial that crashed knows of it already, so that alone is no warning."""
    if len(estimate.dataset.crashed) and not len(estimate.far_worse.x):
        yield _failed_runs(estimate)


def _listed(x: Floats, y: Floats) -> str:
    order = np.argsort(x, kind="stable")[:_MOST_NAMED]
    named = ", ".join(f"{y[row]:.6g} at x = {x[row]:.6g}" for row in order)
    return named + (f" and {len(x) - _MOST_NAMED} more" if len(x) > _MOST_NAMED else "")


def _where(x: Floats) -> str:
    return f"at x = {x[0]:.6g}" if np.ptp(x) == 0 else f"from x = {x.min():.6g} to {x.max():.6g}"


def _odd_values(estimate: Estimate) -> Finding:
    odd = estimate.data.rows[estimate.diagnosis.kinds.odd]
    shown = odd[np.argsort(odd.x, kind="stable")[:_MOST_NAMED]]
    x, y = (" and ".join(f"{value:.6g}" for value in column) for column in (shown.x, shown.y))
    more = f" and {len(odd) - len(shown)} more" if len(odd) > len(shown) else ""
    advice = "The fit leaves it out as a slip. Check it, or measure that x again."
    if estimate.options.summary == "typical":
        advice = "Under summary='typical', the fit leaves such values out."
    return Finding(
        "odd_value",
        "warning",
        f"What is known near x = {x} rests on {'odd values' if len(odd) > 1 else 'one odd value'}, "
        f"{y}{more}, far from what the others suggest. {advice}",
    )


def _rare_results(estimate: Estimate) -> Finding:
    told, draws = estimate.data.rows, estimate.fit.free
    rare, model = told[estimate.diagnosis.kinds.rare], draws.model
    at = np.linspace(model.position.min(), model.position.max(), _PLACES)
    ordinary = draws.standard(at, what=ORDINARY).clip(*model.record.clipped_at)
    added = estimate.options.sign * model.unit * np.median(draws.standard(at) - ordinary, axis=0)
    most = np.abs(added).argmax()
    return Finding(
        "rare_results",
        "warning",
        f"{len(rare)} of the {len(told)} results are of another kind than the rest, as when a run "
        f"spikes or collapses. They lie {_where(rare.x)}: {_listed(rare.x, rare.y)}. The curve is "
        f"the mean, so they count: they add {added.mean():+.2g} to it on average, and "
        f"{added[most]:+.2g} near x = {model.data.domain.from_unit(at[most]):.4g}. For the "
        "ordinary result alone, pass summary='typical'.",
    )


def _failed_runs(estimate: Estimate) -> Finding:
    (x, y), crashed, parts = estimate.far_worse, estimate.dataset.crashed, []
    if len(x):
        parts.append(
            "Some results are far worse than the rest, as when a run diverges or times out: "
            f"{_listed(x, y)}. They have no usable value, so the curve is no estimate of them, and "
            "a sampler steps around a setting that has no other."
        )
    if np.isfinite(y).any():
        parts.append("If their sizes matter, model log y.")
    if len(crashed):
        runs = "One run" if len(crashed) == 1 else f"{len(crashed)} runs"
        parts.append(f"{runs} failed with no result, {_where(crashed)}.")
    if estimate.failures.depends_on_x:
        parts.append("A setting is infeasible as far as runs fail there: see failure_chance(x).")
    else:
        parts.append("So far the failures seem not to depend on x, so they move no answer.")
    return Finding("far_worse", "warning" if len(x) else "caution", " ".join(parts))
