"""Whether a group is unlike the rest. This only names it: the fit allows for it already."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior.trace import Trace

_UNLIKE, _TIMES_THE_USUAL = 0.3, 2.5  # the least miss, in itself and over the median group's
_DRAWS, _POSITIONS = 50, 17


def unlike_the_rest(traces: Sequence[Trace]) -> Mask:
    """Whether, in nine draws of ten, no multiple of the median curve comes near each group's."""
    position = np.concatenate([trace.model.position for trace in traces])
    at = np.quantile(position, np.linspace(0, 1, _POSITIONS))
    rows = np.arange(_DRAWS) * len(traces[0]) // _DRAWS
    curves = _standardised(np.array([trace.curves(at, rows) for trace in traces]))
    correlation = np.mean(curves * _standardised(np.median(curves, axis=0)), axis=-1)
    miss = np.sqrt(1 - correlation.clip(0, 1) ** 2)
    far = miss > np.maximum(_UNLIKE, _TIMES_THE_USUAL * np.median(miss, axis=0))
    return np.asarray(far.mean(axis=1) > 0.9)


def _standardised(curves: Floats) -> Floats:
    centred = curves - curves.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-300))
