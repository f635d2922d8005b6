"""Findings about results that are not ordinary: rare ones, slips and failed runs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.curve.findings.base import Finding
from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.evaluation import ORDINARY

_MOST_NAMED = 5
_PLACES = 17  # at which what rare results add is worked out


def result_alarms(found: Diagnosis) -> Iterator[Finding]:
    if len(found.draws.data.far_worse[0]):
        yield _failed_runs(found.draws)
    if found.kinds.rare.any():
        yield _rare_results(found.draws, found.kinds.rare)
    if found.kinds.odd.any():
        yield _odd_values(found.draws, found.kinds.odd)


def result_remarks(draws: Draws) -> Iterator[Finding]:
    """Whoever ran a trial that crashed knows of it already, so that alone is no warning."""
    if len(draws.data.crashed) and not len(draws.data.far_worse[0]):
        yield _failed_runs(draws)


def _listed(x: Floats, y: Floats) -> str:
    order = np.argsort(x, kind="stable")[:_MOST_NAMED]
    named = ", ".join(f"{y[row]:.6g} at x = {x[row]:.6g}" for row in order)
    return named + (f" and {len(x) - _MOST_NAMED} more" if len(x) > _MOST_NAMED else "")


def _where(x: Floats) -> str:
    return f"at x = {x[0]:.6g}" if np.ptp(x) == 0 else f"from x = {x.min():.6g} to {x.max():.6g}"


def _odd_values(draws: Draws, which: Mask) -> Finding:
    odd = draws.data.usable.rows[which]
    shown = odd[np.argsort(odd.x, kind="stable")[:_MOST_NAMED]]
    x, y = (" and ".join(f"{value:.6g}" for value in column) for column in (shown.x, shown.y))
    more = f" and {len(odd) - len(shown)} more" if len(odd) > len(shown) else ""
    advice = "The fit leaves it out as a slip. Check it, or measure that x again."
    if draws.options.summary == "typical":
        advice = "Under summary='typical', the fit leaves such values out."
    return Finding(
        "odd_value",
        "warning",
        f"What is known near x = {x} rests on {'odd values' if len(odd) > 1 else 'one odd value'}, "
        f"{y}{more}, far from what the others suggest. {advice}",
    )


def _rare_results(draws: Draws, which: Mask) -> Finding:
    told, trace = draws.data.usable.rows, draws.trace
    rare, model = told[which], trace.model
    at = np.linspace(model.position.min(), model.position.max(), _PLACES)
    ordinary = trace.standard(at, what=ORDINARY).clip(*model.record.clipped_at)
    added = draws.options.sign * model.unit * np.median(trace.standard(at) - ordinary, axis=0)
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


def _failed_runs(draws: Draws) -> Finding:
    (x, y), crashed, parts = draws.data.far_worse, draws.data.crashed, []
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
    if draws.failures.depends_on_x:
        parts.append("A setting is infeasible as far as runs fail there: see failure_chance(x).")
    else:
        parts.append("So far the failures seem not to depend on x, so they move no answer.")
    return Finding("far_worse", "warning" if len(x) else "caution", " ".join(parts))
