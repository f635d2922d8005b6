"""The curve with its two bands, the observations, and the number of samples at each x."""

from __future__ import annotations

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_convex.analysis.marks import mark_level, mark_optimum
from ax_convex.analysis.style import BLUE, GREY, LAYOUT, ORANGE, PALE_BLUE, as_text, log_axis
from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats, check_number
from ax_convex.data.observations import Observations

_MOST_MARKERS, _CROWDED = 2000, 150
# The certified band is drawn if it is within this share of the curve's range, at this share of x.
_WIDEST_OF_USE, _LEAST_OF_USE = 0.6, 0.25


def plot_curve(
    curve: Curve,
    *,
    x_label: str = "x",
    y_label: str = "y",
    log_x: bool | None = None,
    level: float | None = None,
) -> go.Figure:
    """A Plotly figure of the curve, its optimum, and the mean and the count at each x.

    The credible band is shaded. The certified band is dashed, where it is narrow enough to be
    of use.

    Args:
        log_x: Whether the x axis is logarithmic; by default, if the curve is convex in log x.
        level: A level to mark, with its crossings; by default that of ``goal="crossing"``.
    """
    if not isinstance(curve, Curve):
        raise TypeError(f"Expected a Curve, as from get_curve(client); got {type(curve).__name__}.")
    return curve_figure(curve, x_label, y_label, log_x, level)


def curve_figure(
    curve: Curve,
    x_label: str,
    y_label: str,
    log_x: bool | None,
    level: float | None,
    singles: Observations | None = None,
) -> go.Figure:
    estimate = estimate_of(curve)
    log_x = estimate.domain.log if log_x is None else log_x
    level = estimate.options.level if level is None else check_number(level, "level")
    if log_x and estimate.domain.lower <= 0:
        raise ValueError("A log axis needs positive bounds. Pass log_x=False.")
    pool, x = estimate.data, _drawing_points(estimate, log_x)
    figure = make_subplots(
        rows=2, cols=1, shared_xaxes=True, row_heights=[0.8, 0.2], vertical_spacing=0.04
    )
    edges = _add_bands(figure, curve, x)
    values = [_add_data(figure, estimate, singles), _add_estimate(figure, curve, x)]
    mark_optimum(figure, curve)
    if level is not None:
        mark_level(figure, curve, level)
        values.append(np.array([level]))
    _add_counts(figure, pool.x, pool.count, log_x)
    figure.update_layout(**LAYOUT, legend_traceorder="normal")
    if log_x:
        figure.update_xaxes(log_axis(x[0], x[-1]))
    figure.update_xaxes(title_text=as_text(x_label), row=2)
    view = _view(np.concatenate(values), edges)
    figure.update_yaxes(title_text=as_text(y_label), range=view, exponentformat="power", row=1)
    return figure


def _add_bands(figure: go.Figure, curve: Curve, x: Floats) -> Floats:
    """Returns the heights drawn."""
    estimate = estimate_of(curve)
    percent, (lower, upper) = f"{100 * (1 - estimate.options.delta):g}%", curve.credible_band(x)
    outline = np.append(lower, upper[::-1])
    figure.add_scatter(
        x=np.append(x, x[::-1]),
        y=outline,
        name=f"{percent} credible band",
        mode="none",
        fill="toself",
        fillcolor=PALE_BLUE,
        hoverinfo="skip",
    )
    lower, upper = curve.band(x)
    of_use = upper - lower <= _WIDEST_OF_USE * np.ptp(
        np.append(estimate.measured.mean, estimate.line.values)
    )
    if not curve.certified or of_use.mean() < _LEAST_OF_USE:
        return outline
    edges = np.concatenate([lower, [np.nan], upper])
    figure.add_scatter(
        x=np.concatenate([x, [np.nan], x]),
        y=np.where(np.isfinite(edges), edges, np.nan),
        name=f"{percent} certified band",
        mode="lines",
        line={"color": GREY, "width": 1, "dash": "dash"},
        hoverinfo="skip",
    )
    return np.concatenate([outline, lower[of_use], upper[of_use]])


def _add_data(figure: go.Figure, estimate: Estimate, singles: Observations | None) -> Floats:
    """Returns the heights drawn."""
    pool = estimate.data
    drawn = means = estimate.options.sign * estimate.measured.mean
    if singles is not None and len(singles) > len(pool):
        singles = singles[:: 1 + len(singles) // _MOST_MARKERS]
        marker = {"color": GREY, "size": 4, "opacity": 0.3}
        figure.add_scatter(x=singles.x, y=singles.y, name="Trials", mode="markers", marker=marker)
        drawn = np.append(means, singles.y)
    crowded, step = len(pool) > _CROWDED, 1 + len(pool) // _MOST_MARKERS
    figure.add_scatter(
        x=pool.x[::step],
        y=means[::step],
        name="Mean at each setting",
        mode="markers",
        marker={"color": ORANGE, "size": 3 if crowded else 6, "opacity": 0.6 if crowded else 1},
    )
    return drawn


def _add_estimate(figure: go.Figure, curve: Curve, x: Floats) -> Floats:
    """Returns the heights drawn."""
    values, edges = curve(x), curve.credible_band(x)
    figure.add_scatter(
        x=x,
        y=values,
        name="Estimate (shape refuted)" if curve.shape_violated else "Estimate",
        mode="lines",
        line={"color": BLUE, "width": 2.5},
        customdata=np.column_stack([[f"{edge:.4g}" for edge in side] for side in edges]),
        hovertemplate="%{x:.5g}: %{y:.4g}<br>"
        "credible band %{customdata[0]} to %{customdata[1]}<extra></extra>",
    )
    return values


def _drawing_points(estimate: Estimate, log_x: bool) -> Floats:
    domain = estimate.domain
    even = (np.geomspace if log_x else np.linspace)(domain.lower, domain.upper, 401)
    corners = np.union1d(estimate.band.lower.knots, estimate.band.upper.knots)
    corners = corners[:: 1 + len(corners) // 600]
    # An edge may jump at a corner, so both sides of each are drawn too.
    near = domain.from_unit(np.concatenate([corners - 1e-9, corners, corners + 1e-9]))
    return np.unique(domain.snap(np.append(even, near)))


def _view(values: Floats, edges: Floats) -> tuple[float, float]:
    """Show all the values, and the band as far as it does not dwarf them."""
    spread = np.ptp(values) or abs(values[0]) or 1.0
    edges = edges.clip(values.min() - 0.4 * spread, values.max() + 0.4 * spread)
    low, high = min(values.min(), edges.min()), max(values.max(), edges.max())
    return float(low - 0.04 * spread), float(high + 0.04 * spread)


def _add_counts(figure: go.Figure, x: Floats, count: Floats, log_x: bool) -> None:
    """A stem at each x, or at each of 100 bins if there are too many to tell apart."""
    if len(x) > 200:
        borders = (np.geomspace if log_x else np.linspace)(x[0], x[-1], 101)
        count, x = np.histogram(x, borders, weights=count)[0], (borders[1:] + borders[:-1]) / 2
    figure.add_scatter(
        x=x,
        y=count,
        mode="markers",
        marker={"color": ORANGE, "size": 4},
        error_y={
            "array": 0 * count,
            "arrayminus": count,
            "width": 0,
            "thickness": 1.5,
            "color": ORANGE,
        },
        hovertemplate="%{x:.5g}: %{y} samples<extra></extra>",
        showlegend=False,
        row=2,
        col=1,
    )
    tick = max(float(f"{count.max() / 2:.1g}") // 1, 1)
    figure.update_yaxes(title_text="Samples", rangemode="tozero", dtick=tick, row=2)
