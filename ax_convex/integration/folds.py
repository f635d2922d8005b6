"""The curves for Ax's cross-validation, each fitted without some of the trials."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve, curve_of, draws_of
from ax_convex.curve.curves import Curves
from ax_convex.curve.family import Family
from ax_convex.data.pool import Pool
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.trials import Key, Reading
from ax_convex.fitting.data import Data
from ax_convex.posterior.draws import Draws

_BLOCKS = 10


class Folds:
    """The folds of cross-validation. Each is fitted only once.

    A joint fit is slow, so with groups an arm is left out along with a tenth of the others. That
    makes the predictions a little worse than leaving it out alone would.
    """

    def __init__(self, snapshot: Snapshot, ordinary: set[Key]) -> None:
        self._snapshot = snapshot
        self._keys = [key for key in snapshot.reading.keys if key in ordinary]
        self._fitted: dict[frozenset[Key], Mapping[Any, Curve]] = {}

    def __call__(self, training: set[Key]) -> Mapping[Any, Curve]:
        left_out = frozenset(self._keys) - training
        arms = {name for _, name in left_out}
        if self._snapshot.groups and len(arms) == 1:
            names = list(dict.fromkeys(name for _, name in self._keys))
            block = set(names[names.index(arms.pop()) % _BLOCKS :: _BLOCKS])
            left_out = frozenset(key for key in self._keys if key[1] in block)
        if left_out not in self._fitted:
            self._fitted[left_out] = self._fit(left_out)
        return self._fitted[left_out]

    def _fit(self, left_out: frozenset[Key]) -> Mapping[Any, Curve]:
        snapshot = self._snapshot
        if not snapshot.groups:
            shown = draws_of(snapshot.unannounced[None]).data
            return {None: curve_of(_without(left_out, snapshot.reading, shown))}
        alone = [
            _without(left_out, part.reading, part.draws.data.as_fitted)
            for part in snapshot.groups.values()
        ]
        return Curves(Family(list(snapshot.groups), alone))


def _without(left_out: frozenset[Key], reading: Reading, whole: Data) -> Draws:
    reading = reading.finite
    rows = np.array([key not in left_out for key in reading.keys], dtype=bool)
    pool = Pool.of(reading.data[rows], whole.domain, whole.options) if rows.any() else None
    data = Data(
        whole.domain, whole.options, pool, minimize=whole.minimize, resolution=reading.resolution
    )
    return Draws.of(data, quick=True)
