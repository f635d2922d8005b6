"""One group's curve less another's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ax_convex.curve.answers import Crossing
from ax_convex.curve.curve import Curve, draws_of
from ax_convex.data.inputs import Floats, Indices, as_floats, check_number
from ax_convex.posterior.credible import band_margins, central_interval

_DRAWS = 500
_POINTS = 401


@dataclass(frozen=True)
class JointDraws:
    """A group's draws, in an order in which equal rows of all groups belong together."""

    curve: Curve
    group: int

    @property
    def rows(self) -> Indices:
        draws = draws_of(self.curve)
        rows = np.arange(_DRAWS) * len(draws.values) // _DRAWS
        if draws.pooled:
            return rows
        return np.random.default_rng(self.group).permutation(rows)  # lone chains share a seed

    def __call__(self, x: Floats) -> Floats:
        draws = draws_of(self.curve)
        return draws.options.sign * draws.at(self.curve._positions(x))[self.rows]


@dataclass(frozen=True, eq=False, repr=False)
class Difference:
    """From ``Curves.difference``. It need not have the curves' shape, and is not certified."""

    _first: JointDraws
    _second: JointDraws

    def __call__(self, x: Any) -> Any:
        return self._first.curve(x) - self._second.curve(x)

    def credible_band(self, x: Any) -> tuple[Any, Any]:
        """About ``1 - delta`` of the time, it holds the true difference at every x at once."""
        centre, settings = self(x), as_floats(x, "x")
        flat = settings.ravel()
        margins = np.array(
            [np.interp(flat, self._x, side) for side in band_margins(self._errors, self._delta)]
        )
        if (past := (flat < self._x[0]) | (flat > self._x[-1])).any():
            low, high = central_interval(self._errors_at(flat[past]), self._delta)
            margins[:, past] = np.maximum(margins[:, past], [-low, high])
        below, above = (
            margins.reshape(2, *settings.shape) if settings.ndim else margins[:, 0].tolist()
        )
        return centre - below, centre + above

    def crossing(self, level: float = 0.0) -> tuple[Crossing, ...]:
        """Where the estimate passes ``level``; by default, where one group overtakes the other.

        Each ``x_credible`` is the stretch around it on which the difference may equal the level.
        """
        x, gap = self._x, self(self._x) - check_number(level, "level")
        low, high = gap + np.array(central_interval(self._errors, self._delta))
        clear, sided = np.flatnonzero((low > 0) | (high < 0)), np.flatnonzero(gap)
        turns = np.flatnonzero(np.diff(np.sign(gap[sided])))
        return tuple(
            Crossing(
                x=float(
                    x[before] + (x[after] - x[before]) * gap[before] / (gap[before] - gap[after])
                ),
                x_credible=(
                    float(x[clear[clear <= before].max(initial=0)]),
                    float(x[clear[clear >= after].min(initial=len(x) - 1)]),
                ),
                x_interval=self._first.curve.bounds,
                direction="increasing" if gap[after] > 0 else "decreasing",
            )
            for before, after in zip(sided[turns], sided[turns + 1], strict=True)
        )

    def __repr__(self) -> str:
        return f"Difference(bounds={self._first.curve.bounds})"

    @property
    def _delta(self) -> float:
        return draws_of(self._first.curve).options.delta

    @cached_property
    def _x(self) -> Floats:
        both = [draws_of(each.curve) for each in (self._first, self._second)]
        grids = [
            each.domain.from_unit(np.union1d(each.knots, np.linspace(0, 1, _POINTS)))
            for each in both
        ]
        return np.union1d(*grids)

    @cached_property
    def _errors(self) -> Floats:
        return self._errors_at(self._x)

    def _errors_at(self, x: Floats) -> Floats:
        return self._first(x) - self._second(x) - self(x)
