"""The three health checks: shape, noise and certificate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from ax.analysis.healthcheck.healthcheck_analysis import HealthcheckStatus as Status
from scipy.stats import chi2

from ax_convex.certificate.intervals import looks_discrete
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.fit import describe_conflict
from ax_convex.fitting.noise import replicate_freedom

_SIGNIFICANCE = 0.001


class Finding(NamedTuple):
    check: str
    status: Status
    detail: str


def findings(estimate: Estimate) -> list[Finding]:
    return [
        Finding("Shape", *_shape(estimate)),
        Finding("Noise", *_noise(estimate)),
        Finding("Certificate", *_certificate(estimate)),
    ]


def _shape(estimate: Estimate) -> tuple[Status, str]:
    if estimate.band.conflict:
        return Status.FAIL, describe_conflict(estimate)
    if len(estimate.data) < 3 or not any(len(part.lower) for part in estimate.intervals):
        return Status.INFO, "There are too few data to test the shape."
    return Status.PASS, f"A {estimate.options.shape} curve fits the data."


def _noise(estimate: Estimate) -> tuple[Status, str]:
    """A chi-square test of the scatter among replicates. It assumes Gaussian noise."""
    pool, noise = estimate.data, estimate.options.noise
    freedom, squares = replicate_freedom(pool).sum(), pool.plain.squares[pool.scatter_known].sum()
    if noise == "binary":
        return Status.PASS, "Every value is a yes or a no, or a share of them."
    if noise == 0:
        if squares > 0 and estimate.band.conflict:
            return (
                Status.FAIL,
                "Repeats at one x differ, although noise=0. State the noise, or pass None.",
            )
        return Status.PASS, "No repeats contradict noise=0."
    if noise is None and pool.reported is not None:
        tally = pool.reported.by_count
        rows = tally.weight > 1
        freedom, stated = np.sum(tally.weight[rows] - 1), "the reported SEMs"
        statistic = np.sum(
            tally.squares[rows] * tally.weight[rows] / pool.reported.variance_sum[rows]
        )
    elif noise is None:
        learnt = (
            f": its pooled SD is {np.sqrt(squares / freedom):.3g}."
            if freedom
            else ", and there are none yet."
        )
        return (
            Status.PASS if freedom else Status.INFO,
            f"The noise is learnt from replicates{learnt}",
        )
    else:
        statistic, stated = squares / noise**2, f"noise={noise:g}"
    if freedom < 1:
        return Status.INFO, f"There are no replicates against which to check {stated}."
    ratio = np.sqrt(statistic / freedom)
    seen = f"Replicates scatter {ratio:.2f} times as much as {stated} would give."
    if chi2.sf(statistic, freedom) < _SIGNIFICANCE:
        return (
            Status.FAIL,
            f"{seen} The band is too narrow: state a larger noise, or let it be learnt.",
        )
    if chi2.cdf(statistic, freedom) < _SIGNIFICANCE:
        return Status.INFO, f"{seen} If they are independent, the band could be narrower."
    return Status.PASS, f"{seen} That is consistent."


def _certificate(estimate: Estimate) -> tuple[Status, str]:
    if estimate.band.conflict:
        return Status.FAIL, "Nothing is certified while the shape is refuted."
    if not estimate.certified:
        if not estimate.covered:
            why = "the paper's bound is proved only while no earlier trial is pending"
        elif looks_discrete(estimate.data):
            why = "the noise is not Gaussian. State it: noise='binary', 0, or a scale"
        else:
            why = "reported SEMs may themselves be estimates. State the noise, or give `replicates`"
        return Status.WARNING, f"The band is approximate, since {why}."
    if np.isinf(estimate.error_bound):
        need = (
            "results at both ends and between"
            if estimate.options.noise is not None
            else "about six replicates at both ends and between, or a stated noise"
        )
        return Status.INFO, f"There is no finite bound yet. It needs {need}."
    condition = ", if the noise is Gaussian" if estimate.options.noise is None else ""
    return Status.PASS, (
        f"The error is at most {estimate.error_bound:.3g} everywhere, with "
        f"{100 * (1 - estimate.options.delta):g}% confidence{condition}."
    )
