"""QUEST+ (Watson, 2017) for two choices, with its slope and its lapse rate unknown.

The curve is a cumulative normal in x on [0, 1]. Each trial minimises the expected entropy of the
threshold alone, as Prins (2013) advises when the other parameters are of no interest.
"""

from __future__ import annotations

import numpy as np
from scipy.special import entr, ndtr, ndtri

from ax_convex.data.inputs import Floats

GUESS, LEVEL, MOST_LAPSE = 0.5, 0.75, 0.06
_THRESHOLDS, _STIMULI = np.linspace(0, 1, 101), np.linspace(0, 1, 51)
_WIDTHS, _LAPSES = np.geomspace(0.02, 0.4, 10)[:, None], np.linspace(0, MOST_LAPSE, 4)


def _chance(x: float) -> Floats:
    """Of a right answer, by threshold, width and lapse rate."""
    span = 1 - GUESS - _LAPSES
    z = (x - _THRESHOLDS[:, None, None]) / _WIDTHS + ndtri((LEVEL - GUESS) / span)
    return np.asarray(GUESS + span * ndtr(z))


class Quest:
    def __init__(self) -> None:
        self._right = np.array([_chance(x) for x in _STIMULI.tolist()])
        self._posterior = np.full(self._right.shape[1:], 1 / self._right[0].size)

    def ask(self) -> float:
        right = (self._right * self._posterior).sum(axis=(2, 3))
        joint = np.array([right, self._posterior.sum(axis=(1, 2)) - right]).clip(0)
        entropy = entr(joint).sum(axis=2) - entr(joint.sum(axis=2))
        return float(_STIMULI[entropy.sum(axis=0).argmin()])

    def tell(self, x: float, is_right: bool) -> None:
        self._posterior *= _chance(x) if is_right else 1 - _chance(x)
        self._posterior /= self._posterior.sum()

    def threshold(self) -> tuple[float, float, float]:
        """Its posterior mean, and its central 95% interval."""
        weights = self._posterior.sum(axis=(1, 2))
        low, high = np.interp([0.025, 0.975], np.cumsum(weights) - weights / 2, _THRESHOLDS)
        return float(weights @ _THRESHOLDS), float(low), float(high)
