"""The four-parameter logistic in log dose, by least squares, as R's drc fits it."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special, stats

from ax_convex.data.inputs import Floats


def logistic_ed50(dose: Floats, y: Floats) -> tuple[float, float, float]:
    """The estimate and its 95% Wald interval, which is taken in log dose. A dose may be 0."""
    logs = np.log(np.maximum(dose, 1e-300))

    def residuals(terms: Floats) -> Floats:
        control, plateau, place, log_slope = terms
        share = special.expit(np.exp(log_slope) * (logs - place))
        return np.asarray(control + (plateau - control) * share - y)

    ends = y[dose == dose.min()].mean(), y[dose == dose.max()].mean()
    starts = [[*ends, place, 0.0] for place in np.quantile(logs[dose > 0], [0.25, 0.5, 0.75])]
    limits = np.array([np.inf, np.inf, 50, 3])
    fits = [optimize.least_squares(residuals, start, bounds=(-limits, limits)) for start in starts]
    best, freedom = min(fits, key=lambda fit: fit.cost), len(y) - 4
    variance = 2 * best.cost / freedom * np.linalg.pinv(best.jac.T @ best.jac)[2, 2]
    margin = min(stats.t.ppf(0.975, freedom) * np.sqrt(variance), 50)
    estimate, low, high = np.exp(best.x[2] + np.array([0, -margin, margin]))
    return float(estimate), float(low), float(high)
