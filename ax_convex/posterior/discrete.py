"""Setting up the binomial and count likelihoods, and their Gaussian approximation."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.posterior import priors, records
from ax_convex.posterior.records import Record
from ax_convex.posterior.rows import Rows

_LEAST_INFORMATION = 1e-6  # of one answer, about its logit
# Answers that are all alike bound the logit on one side only. Proposals must be broader than the
# likelihood's curvature suggests, or a chain that strays to the open side sticks there.
_SHARE_IF_ALL_ALIKE = 0.5


def set_discrete_likelihood(
    record: Record, rows: Rows, options: Options, centre: float, unit: float
) -> tuple[float, float]:
    """Set the likelihood of answers or counts. Returns the centre and the unit of the model.

    A chance is a sum of atoms on the logit scale between its limits, unless it must be convex or
    meet known points.
    """
    results, own, binary = rows.results, slice(record.results), options.noise == "binary"
    record.likelihood = records.BINOMIAL if binary else records.COUNTS
    record.observed[own] = np.maximum(options.sign * rows.mean(results.value), 0)
    record.weight[own] *= record.count[own]
    record.freedom[own] = np.bincount(rows.row, results.freedom)
    squares = np.bincount(rows.row, results.freedom * results.own_variance)
    record.own_variance[own], record.has_sems = squares / np.maximum(record.freedom[own], 1), False
    record.known_variance = priors.KNOWN_SD_IF_DISCRETE**2
    record.logit = binary and not options.form.convex and not options.known_points
    if record.logit:
        record.centre, record.unit = 0.0, options.sign * priors.LOGIT_RANGE
        record.lapse = options.most_lapse
        record.chance_limits[:] = np.sort(np.abs(options.limits))
        return 0.0, 1.0
    record.centre, record.unit = options.sign * centre, options.sign * unit
    return centre, unit


def set_working_gaussian(record: Record, fitted: Floats | None) -> None:
    """Approximate the likelihood by a Gaussian, from which the regression proposes weights.

    This is one step of Fisher scoring, with the score and the information averaged over the pilot's
    draws. With no pilot yet, it starts from the data, shrunk toward their mean.
    """
    size = record.results
    count, observed = record.weight[:size], record.observed[:size]
    if not size:
        return
    margin = 1 / (2 + np.maximum(count, np.sqrt(count.sum())))
    binary = record.likelihood == records.BINOMIAL
    low, span = record.chance_limits[0], np.ptp(record.chance_limits) - record.lapse / 2
    if fitted is None:
        rate = np.full(size, np.average(observed, weights=count))
        rate = (rate + observed * count / 4) / (1 + count / 4)
        values = logit(((rate - low) / (span or 1)).clip(margin / 4, 1 - margin / 4))[None]
    else:
        values = record.centre + record.unit * fitted[:, record.point[:size]]
        rate = values.mean(axis=0)
    if record.logit:
        shares = expit(values.clip(-30, 30))
        chances, slopes = low + span * shares, span * shares * (1 - shares)
        gains = slopes / (chances * (1 - chances))
        information = np.maximum(np.mean(slopes * gains, axis=0), _LEAST_INFORMATION)
        working = values.mean(axis=0) + np.mean((observed - chances) * gains, axis=0) / information
        information *= np.where(np.isin(observed, (0, 1)), _SHARE_IF_ALL_ALIKE, 1)
    elif binary:
        rate = rate.clip(margin, 1 - margin)
        working, information = observed, 1 / (rate * (1 - rate))
    else:
        rate = np.maximum(rate, margin)
        freedom = record.freedom[:size] + 1
        squares = record.own_variance[:size] * (freedom - 1) + count * (observed - rate) ** 2
        beyond_poisson = np.sum(squares / rate - freedom) / (freedom @ rate)
        working, information = observed, 1 / (rate + max(beyond_poisson, 0) * rate**2)
    record.working_mean[:size] = (working - record.centre) / record.unit
    record.working_precision[:size] = count * information * record.unit**2
