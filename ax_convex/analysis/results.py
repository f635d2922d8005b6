"""The results in a figure: the ordinary ones, the rare and the doubted ones, and failed runs.

No wild value may flatten the picture, so one that lies outside the view is drawn at its edge.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import BLOCK_COLOURS, GREY, ORANGE, PURPLE, RED
from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.posterior.draws import Draws

_CROWDED, _MOST_MARKERS = 150, 2000
# A few values are out of view if the gap to them is this many times the range of the rest.
_WIDE_GAP, _FEW, _LEAST_TO_JUDGE = 5, 0.25, 5
_BAND_ROOM, _MARGIN = 0.4, 0.06  # beyond the values, as shares of their range


class Results(NamedTuple):
    """In the user's units, without the failed runs.

    Attributes:
        precision: Of each, over that of the median one.
        doubted: Whether the fit leaves it out.
        rare: Whether it is of the rare kind, which counts in the mean.
        sem, block: Of each, if any has one.
    """

    x: Floats
    y: Floats
    precision: Floats
    doubted: Mask
    rare: Mask
    name: str
    may_diverge: bool = False
    sem: Floats | None = None
    block: Floats | None = None

    @classmethod
    def of(cls, curve: Curve, merge_answers: bool = True) -> Results:
        """Each result, or the mean at each x if they are too many or are answers of yes and no."""
        data = draws_of(curve).data
        if (pool := data.pool) is None:
            nothing, none = np.empty(0), np.empty(0, dtype=bool)
            return cls(nothing, nothing, nothing, none, none, "Results")
        rows, (rare, odd) = pool.rows, certificate_of(curve).diagnosis.kinds
        x, y, precision, name = rows.x, rows.y, rows.replicates * rows.weight, "Results"
        if pool.reported and (rows.sem > 0).all():
            precision = rows.sem**-2.0
        crowded = len(rows) > _CROWDED + len(pool) and not (rare | odd).any()
        sem = None if np.isnan(rows.sem).all() else rows.sem
        block = rows.block if draws_of(curve).fit.has_blocks else None
        if merge_answers and (crowded or data.options.noise == "binary"):
            x, y = pool.x, data.options.sign * data.measured.mean
            precision, name = pool.count, "Mean at each setting"
            rare = odd = np.zeros(len(x), dtype=bool)
            sem = block = None
        usual = np.quantile(precision, 0.5, method="lower")
        return cls(
            x, y, precision / usual, odd, rare, name, data.options.expects_divergence, sem, block
        )

    @property
    def in_scale(self) -> Floats:
        """The values that the view must show."""
        apart = self.doubted | self.rare
        values = np.sort(self.y[~apart] if not apart.all() else self.y)
        for side in (1, -1) if len(values) >= _LEAST_TO_JUDGE else ():
            values = side * _without_wild(np.sort(side * values), self.may_diverge)
        if not len(values):
            return values
        near = np.abs(self.y - np.median(values)) <= 1.5 * np.ptp(values)
        return np.append(values, self.y[near | self.rare])


def _without_wild(values: Floats, may_diverge: bool) -> Floats:
    """Sorted values, less the few highest if they would flatten the rest.

    A curve that grows ever faster has such values by right. So unless runs may diverge, they must
    stand apart from the rest too.
    """
    for kept in range(int(np.ceil((1 - _FEW) * len(values))), len(values)):
        spread, gap = values[kept - 1] - values[0], values[kept] - values[kept - 1]
        wild = may_diverge and gap > spread and values[-1] - values[kept - 1] > _WIDE_GAP * spread
        if spread > 0 and (wild or gap > _WIDE_GAP * spread):
            return values[:kept]
    return values


class View(NamedTuple):
    """The least and the greatest y that are shown."""

    low: float
    high: float
    log: bool = False

    @property
    def range(self) -> list[float]:
        """As Plotly takes it."""
        return np.log10(self[:2]).tolist() if self.log else [self.low, self.high]

    def inside(self, y: Floats) -> Floats:
        """Those that are out of view, moved just inside its edges."""
        edges = np.interp([0.025, 0.975], [0, 1], self.range)
        return np.asarray(y.clip(*(10**edges if self.log else edges)))


def view_of(values: Floats, edges: Floats, log: bool = False) -> View:
    """Show all the values, and the edges as far as they do not dwarf them."""
    if log:
        low, high, _ = view_of(np.log(values), np.log(edges[edges > 0]))
        return View(float(np.exp(low)), float(np.exp(high)), log)
    spread = np.ptp(values) or np.ptp(edges) or abs(values[0]) or 1.0
    edges = edges.clip(values.min() - _BAND_ROOM * spread, values.max() + _BAND_ROOM * spread)
    low, high = min(values.min(), edges.min()), max(values.max(), edges.max())
    return View(float(low - _MARGIN * spread), float(high + _MARGIN * spread))


def add_results(figure: go.Figure, results: Results, view: View) -> None:
    x, y = results.x, results.y
    above, below = y > view.high, y < view.low
    ordinary = np.flatnonzero(~(above | below | results.doubted | results.rare))
    ordinary = ordinary[:: 1 + len(ordinary) // _MOST_MARKERS]
    for name, colour, rows in _by_block(results, ordinary):
        marker = {"color": colour, "size": 3 if len(x) > _CROWDED else 6, "opacity": 0.7}
        bars = (
            None if results.sem is None or len(x) > _CROWDED else _bars(results.sem[rows], colour)
        )
        figure.add_scatter(
            x=x[rows], y=y[rows], name=name, mode="markers", marker=marker, error_y=bars
        )
    for mask, name, colour in (
        (results.doubted, "Doubted by the fit", RED),
        (results.rare, "Rare, and counted in the mean", PURPLE),
        ((above | below) & ~(results.doubted | results.rare), "Off the scale", ORANGE),
    ):
        if len(rows := np.flatnonzero(mask)[:: 1 + mask.sum() // _MOST_MARKERS]):
            symbol = np.select([above, below], ["triangle-up", "triangle-down"], "circle")[rows]
            style = {"color": colour, "symbol": [f"{each}-open" for each in symbol], "size": 10}
            _add_marked(figure, x[rows], y[rows], name, style | {"line_width": 2}, view)


def _by_block(results: Results, rows: Indices) -> list[tuple[str, str, Indices]]:
    """A name, a colour and the rows of each block, if they are few enough to tell apart."""
    suffix = "" if results.sem is None else ", ± SEM"
    if results.block is None or len(blocks := np.unique(results.block)) > len(BLOCK_COLOURS):
        return [(results.name + suffix, ORANGE, rows)]
    return [
        (f"Block {index + 1}{suffix}", BLOCK_COLOURS[index], rows[results.block[rows] == block])
        for index, block in enumerate(blocks)
    ]


def _bars(sem: Floats, colour: str) -> dict[str, Any]:
    return {"array": np.nan_to_num(sem), "color": colour, "thickness": 1, "width": 4}


def add_status_quo(figure: go.Figure, draws: Draws, x: float | None) -> None:
    """A mark at its x if it is on the curve, and otherwise a line at the mean of its results."""
    line = {"color": GREY, "width": 1, "dash": "dashdot"}
    if (control := draws.data.control) is not None:
        level, x_range = np.mean(control.y), [draws.domain.lower, draws.domain.upper]
        figure.add_scatter(x=x_range, y=[level, level], name="Status quo", mode="lines", line=line)
    elif x is not None:
        marker = {"color": GREY, "symbol": "square-open", "size": 16, "line_width": 2}
        y = draws.options.sign * draws.line(draws.domain.to_unit(np.array([x])))
        figure.add_scatter(x=[x], y=y, name="Status quo", mode="markers", marker=marker)


def add_failed_runs(figure: go.Figure, draws: Draws, view: View) -> None:
    (x, y), crashed = draws.data.far_worse, draws.data.crashed
    x, y = np.append(x, crashed), np.append(y, np.nan * crashed)
    if len(x):
        high_is_bad = (draws.options.sign > 0) != draws.data.seeks_greatest
        middle = draws.options.sign * np.median(draws.line.values)
        high = np.where(np.isnan(y), high_is_bad, y > middle)
        marker = {"color": RED, "symbol": "x", "size": 9}
        _add_marked(
            figure, x, y, "Failed or far worse", marker, view, np.where(high, 1, -1) * np.inf
        )


def _add_marked(
    figure: go.Figure,
    x: Floats,
    y: Floats,
    name: str,
    marker: dict[str, Any],
    view: View,
    heights: Floats | None = None,
) -> None:
    """Hovering gives the true value, wherever the marker is drawn."""
    figure.add_scatter(
        x=x,
        y=view.inside(y if heights is None else heights),
        name=name,
        mode="markers",
        marker=marker,
        customdata=[f"{value:.4g}" for value in y],
        hovertemplate=f"%{{x:.5g}}: %{{customdata}}<extra>{name}</extra>",
    )
