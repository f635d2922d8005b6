"""Which results the fit takes for rare ones, or for slips. This only names them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Mask
from ax_convex.posterior.draws import Draws
from ax_convex.posterior.evaluation import CURVE, ORDINARY
from ax_convex.posterior.prediction import ordinary_variance
from ax_convex.posterior.priors import LEAST_RARE
from ax_convex.posterior.results import counted
from ax_convex.posterior.trace import Trace

_PLAINLY = 0.9  # the chance that there is a rare kind, from which its results are named
_FAR, _VERY_FAR = 3.0, 8.0  # from the curve, in ordinary SDs
_FEW, _SEVERAL = 0.2, 5  # as a share of all the results, and as a number
_ONE_SIDED = 0.8  # the mean sign of their residuals
_NEGLIGIBLE = 1e-3  # an SD, as a share of the curve's range


class Kinds(NamedTuple):
    """For each usable result.

    Attributes:
        rare: It is probably of the rare kind, and counts in the mean.
        odd: It is probably left out: as a slip, or as a rare result under ``summary="typical"``.
    """

    rare: Mask
    odd: Mask

    @classmethod
    def of(cls, draws: Draws) -> Kinds:
        found = cls(*np.zeros((2, len(draws.data.usable.rows)), dtype=bool))
        if draws.options.noise == 0 or draws.trace.model.options.discrete_noise:
            return found
        trace = draws.trace
        (rare, slip), read = trace.tallies[trace.model.rows.row, :2].T, counted(trace.model.data)
        apart = rare + slip > 0.5
        if draws.options.summary == "typical":
            found.odd[read] = apart
        else:
            found.rare[read] = apart & (rare > slip) & _stands_apart(trace, apart)
            found.odd[read] = slip > 0.5
        return found


def _stands_apart(trace: Trace, members: Mask) -> bool:
    """Whether there is a rare kind, and it does more than draw a plateau or a change of noise.

    Its results must be far from the curve if they lie to one side. If they only scatter more
    than the rest, they must be very far, and few.
    """
    some = np.flatnonzero(trace.keeps_shape | ~trace.keeps_shape.any())  # as the estimate takes
    if trace.records["has_rare"][some].mean() < _PLAINLY or not members.any():
        return False
    model, rows = trace.model, trace.model.rows
    curve, ordinary = (
        np.median(trace.standard(rows.position, some, what), axis=0)[rows.point]
        + (model.record.offset[: model.record.results] + trace.of_blocks)[rows.row]
        for what in (CURVE, ORDINARY)
    )
    variance = ordinary_variance(trace, rows.position)[rows.point] / rows.results.size
    sd = np.sqrt(variance + model.record.rounding[rows.row] + _NEGLIGIBLE**2)
    one_sided = abs(np.sign(model.values - ordinary)[members].mean()) > _ONE_SIDED
    if not one_sided and members.mean() > _FEW and members.sum() > _SEVERAL:
        return False
    far = np.abs(model.values - curve) > (_FAR if one_sided else _VERY_FAR) * sd
    least = 1 if model.record.fixed_terms > 1 else LEAST_RARE  # other groups may show the kind
    return bool(np.sum(members & far) >= least)
