"""Findings about the noise: where the data contradict its model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.curve.findings.base import Finding


def noise_alarms(found: Diagnosis) -> Iterator[Finding]:
    options = found.options
    if tied := _ties(found):
        yield tied
    elif found.skew is not None:
        yield Finding(
            "skewed_noise",
            "warning",
            f"The repeats are skewed toward {'high' if options.sign * found.skew > 0 else 'low'} "
            f"values (skewness {options.sign * found.skew:.1f}), so the noise is not Gaussian. "
            "The credible band allows for this. A mean of many runs would be less skewed.",
        )
    if excess := found.excess:
        what = "Repeats scatter" if excess is found.repeats else "About the fit, results scatter"
        yield Finding(
            "excess_scatter",
            "error",
            f"{what} {excess.ratio:.3g} times as much as {_claim(found)} would give. "
            "State a larger noise, or let it be learnt: "
            "give no SEMs, and noise=None.",
        )
    if cut := found.drift:
        yield Finding(
            "dependent_errors",
            "warning",
            f"The results drift: those after the first {cut} differ in level or in scale from the "
            "earlier ones, so the curve mixes the two. Give each result its day or batch as "
            "`block`. In Ax, run each batch as a BatchTrial.",
        )
    elif found.dependence:
        order = "at neighbouring x" if found.dependence == "x" else "in the order given"
        yield Finding(
            "dependent_errors",
            "warning",
            f"If the shape is right, the errors of results {order} are alike, as in a running "
            "total, checkpoints of one run, or a drift. The intervals assume "
            "independent errors, so they may be too narrow. Measure each x in a run of its own, "
            "in a random order, and give each day or batch as `block`.",
        )
    if found.data.rounded:
        yield Finding(
            "rounded_values",
            "warning",
            f"The values are not exact, although noise=0: they are rounded to "
            f"{found.data.step:g}, and have the shape only within that. Both bands allow "
            "for it.",
        )
    if found.uneven:
        calm, noisy = found.data.domain.from_unit(np.array(found.uneven))
        yield Finding(
            "uneven_noise",
            "warning",
            f"The noise is larger near x = {noisy:.4g} than near x = {calm:.4g}, although "
            "noise='constant'. Pass noise=None.",
        )


def _ties(found: Diagnosis) -> Finding | None:
    options = found.options
    if options.noise is None and found.data.in_force.noise == "binary":
        return Finding(
            "binary_values",
            "warning",
            "Every value is 0 or 1, so the noise is not Gaussian. "
            "If they are answers of yes or no, pass noise='binary'.",
        )
    if found.data.copies:
        return Finding(
            "copied_repeats",
            "warning",
            "Some repeats at one x are identical, so they add nothing. "
            "If the values are exact, pass noise=0. If they are looked up in a table "
            "of one-off results, pass repeats=False. If evaluate holds a random generator that "
            "each worker gets a copy of, make it inside evaluate.",
        )
    if not found.data.coarse and len(tied := found.tied_points):
        return Finding(
            "tied_repeats",
            "warning",
            f"All the repeats at x = {tied[0]:.6g} are equal, so the noise is not Gaussian. "
            "If the values are rounded or capped, state an upper limit "
            "as `noise`.",
        )
    return None


def _blocks(found: Diagnosis) -> Finding:
    draws, rows = found.draws, found.data.usable.rows
    estimate = draws.options.sign * draws.line(draws.domain.to_unit(rows.x))
    block, size = np.unique(rows.block, return_inverse=True)[1], rows.replicates * rows.weight
    gaps = np.bincount(block, size * (rows.y - estimate)) / np.bincount(block, size)
    return Finding(
        "blocks_differ",
        "info",
        f"The blocks differ: their results lie from {gaps.min():+.2g} to {gaps.max():+.2g} off "
        "the curve, on average. The fit allows for that, and the curve is for the average block.",
    )


def noise_remarks(found: Diagnosis) -> Iterator[Finding]:
    if found.blocks_differ:
        yield _blocks(found)
        return
    if found.options.noise is None and found.data.in_force.noise == "counts":
        message = "The values are whole numbers that scatter as counts do, and are fitted as such."
        yield Finding("counted_values", "info", message)
    elif found.data.coarse and not found.data.rounded:
        step = found.data.step
        message = f"The values are rounded to {step:g}, which the credible band allows for."
        yield Finding("rounded_values", "info", message)
    if not (found.options.stated_sd or found.data.usable.reported) or found.data.copies:
        return
    if found.repeats is None:
        message = f"There are no repeats against which to check {_claim(found)}."
        yield Finding("noise_unchecked", "info", message)
    elif found.repeats.too_small:
        yield Finding(
            "noise_overstated",
            "info",
            f"Repeats scatter only {found.repeats.ratio:.2g} times as much as {_claim(found)} "
            "would give. If they are independent, a smaller noise would narrow both bands.",
        )


def _claim(found: Diagnosis) -> str:
    stated = found.options.stated_sd
    return f"noise={stated:g}" if stated else "the reported SEMs"
