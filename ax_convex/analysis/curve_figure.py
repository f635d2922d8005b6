"""The figure of one curve: its data, its estimate, its credible band, and its answer."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_convex.analysis.control import place_control
from ax_convex.analysis.groups_figure import groups_figure
from ax_convex.analysis.layers import (
    add_band,
    band_name,
    even_points,
    uses_log_axis,
)
from ax_convex.analysis.marks import (
    mark_good_enough,
    mark_knee,
    mark_level,
    mark_optimum,
    mark_turn,
    turning_point,
)
from ax_convex.analysis.results import Results, add_failed_runs, add_results, view_of
from ax_convex.analysis.style import (
    BLUE,
    FAINT_BLUE,
    GREY,
    LAYOUT,
    ORANGE,
    log_axis,
    title,
)
from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.curve.curves import Curves
from ax_convex.curve.display import as_text, describe_place, goal_answer, number
from ax_convex.curve.regret import Regret
from ax_convex.data.inputs import Floats, check_number, check_positive

_NARROW = 0.15  # a certified bound below this share of the curve's range is drawn unasked
# The view takes in the certified band where it is within this share of the curve's range.
_WIDEST_OF_USE = 0.6
_GOOD_ENOUGH = 0.05
_EXTRAS = ("certified", "samples", "optimum", "knee")


def plot_curve(
    curve: Curve | Curves,
    *,
    x_label: str = "x",
    y_label: str = "y",
    log_x: bool | None = None,
    level: float | None = None,
    show: Collection[str] = (),
    forecast_to: float | None = None,
    tolerance: float | None = None,
) -> go.Figure:
    """A Plotly figure of the data, the estimate, the credible band, and the answer to the goal.

    Results that the fit doubts, and failed runs, are marked as such. The certified band is drawn
    if it is asked for, or is narrow. The y axis is logarithmic if positive results span a decade.

    Args:
        curve: Or several groups' curves, which get a panel each, and no ``show`` or forecast.
        x_label, y_label: The names of the setting and of the result.
        log_x: Whether the x axis is logarithmic; by default, if the parameter is log-scaled, the
            shape is in log x, or the data spread over decades.
        level: A level to mark, with its crossings; by default that of ``goal="crossing"``.
        show: Any of ``"certified"``, for that band; ``"samples"``, for the count at each x;
            ``"optimum"``; and ``"knee"``.
        forecast_to: An x past the bounds, up to which to draw the forecast.
        tolerance: Mark the stretch that is within this of the best value. Under ``goal="optimum"``
            it is by default 5% of the curve's range, or of the best value on a log axis, or twice
            the credible regret if that is more.

    Returns:
        A Plotly ``Figure``. A notebook shows it, and elsewhere its ``show()`` does.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import fit_convex
        >>> from ax_convex.analysis import plot_curve
        >>> x = np.linspace(0, 10, 31)
        >>> y = np.random.default_rng(0).normal((x - 4) ** 2, 0.1)  # simulated
        >>> plot_curve(fit_convex(x, y), x_label="dose").layout.title.text[:24]
        'The minimum is at dose ='
    """
    level = None if level is None else check_number(level, "level")
    if isinstance(curve, Curves):
        if check_extras(show) or forecast_to is not None:
            raise ValueError("show and forecast_to are for one curve. Pass curves[group].")
        return groups_figure(curve, x_label, y_label, log_x, level)
    if not isinstance(curve, Curve):
        raise TypeError(f"Expected a Curve, as from get_curve(client); got {type(curve).__name__}.")
    draws, extras = draws_of(curve), check_extras(show)
    level = draws.options.level if level is None else level
    log_x = uses_log_axis(draws, log_x)
    x, figure = _drawing_points(curve, log_x), go.Figure()
    if "samples" in extras:
        figure = make_subplots(
            rows=2, cols=1, shared_xaxes=True, row_heights=[0.8, 0.2], vertical_spacing=0.04
        )
    words, results = goal_answer(curve, x_label, level), Results.of(curve)

    # The view shows all the values, and as much of the edges as it has room for.
    edges = [add_band(figure, curve, x, name=band_name(curve)), _add_estimate(figure, curve, x)]
    values = [results.in_scale if len(results.y) else edges[1]]
    if "certified" in extras or _has_narrow_certificate(curve):
        edges.append(_add_certified(figure, curve, x))
    if forecast_to is not None:
        ahead = _forecast_points(curve, check_number(forecast_to, "forecast_to"), log_x)
        edges.append(add_band(figure, curve, ahead, fillcolor=FAINT_BLUE, showlegend=False))
        values.append(_add_forecast(figure, curve, ahead))
        words, x = _forecast_words(curve, ahead[-1], x_label, y_label), np.union1d(x, ahead)
    if level is not None:
        values.append(np.array([level]))
    trusted = np.concatenate([*values, results.y[~results.doubted]])
    positive = min(trusted.min(), edges[1].min()) > 0 and not draws.options.discrete_noise
    log_y = positive and trusted.max() >= 10 * trusted.min()
    view = view_of(trusted if log_y else np.concatenate(values), np.concatenate(edges), log_y)
    add_results(figure, results, view)
    add_failed_runs(figure, draws, view)

    if tolerance is None and draws.options.goal == "optimum":
        regret = Regret.of(draws)
        scale = curve(regret.optimum().x) if log_y else np.ptp(edges[1])
        doubt = regret.credible if np.isfinite(regret.credible) else 0.0
        tolerance = float(f"{max(_GOOD_ENOUGH * scale, 2 * doubt):.1g}") or None
    if tolerance is not None:
        mark_good_enough(figure, curve, check_positive(tolerance, "tolerance"), x)
    if "optimum" in extras or draws.options.goal == "optimum":
        mark_optimum(figure, curve)
    elif level is None and forecast_to is None and (turn := turning_point(curve)):
        mark_turn(figure, *turn)
        words = f"The {turn[0].lower()} is at {x_label} = {describe_place(turn[1])}"
    if "knee" in extras:
        mark_knee(figure, curve)
    if level is not None:
        mark_level(figure, curve, level)

    figure.update_layout(**LAYOUT, title=title(words), legend_traceorder="normal")
    y_axis = {"title_text": as_text(y_label), "range": view.range, "exponentformat": "power"}
    figure.update_layout(yaxis=y_axis | (log_axis(view.low, view.high) if log_y else {}))
    if "samples" in extras and (pool := draws.data.pool):
        _add_counts(figure, pool.x, pool.count, log_x and pool.x[0] > 0)
    if log_x and draws.domain.offset:
        place_control(figure, draws.domain)
    elif log_x:
        figure.update_xaxes(log_axis(x[0], x[-1]))
    figure.update_xaxes(title_text=as_text(x_label), row=2 if "samples" in extras else None)
    return figure


def check_extras(show: Any) -> tuple[str, ...]:
    extras = tuple(show) if isinstance(show, Collection) and not isinstance(show, str) else (show,)
    if not all(extra in _EXTRAS for extra in extras):
        raise ValueError(f"show must list some of {', '.join(map(repr, _EXTRAS))}; got {show!r}.")
    return extras


def _has_narrow_certificate(curve: Curve) -> bool:
    limit = _NARROW * np.ptp(draws_of(curve).line.values)
    return certificate_of(curve).is_within(limit) and curve.certified


def _add_certified(figure: go.Figure, curve: Curve, x: Floats) -> Floats:
    """Returns the heights that are of use."""
    draws, (lower, upper) = draws_of(curve), curve.band(x)
    edges = np.concatenate([lower, [np.nan], upper])
    kind = "certified band" if curve.certified else "band, not certified"
    figure.add_scatter(
        x=np.concatenate([x, [np.nan], x]),
        y=np.where(np.isfinite(edges), edges, np.nan),
        name=f"{100 * (1 - draws.options.delta):g}% {kind}",
        mode="lines",
        line={"color": GREY, "width": 1, "dash": "dash"},
        hoverinfo="skip",
    )
    of_use = upper - lower <= _WIDEST_OF_USE * np.ptp(draws.line.values)
    return np.append(lower[of_use], upper[of_use])


def _forecast_points(curve: Curve, to: float, log_x: bool) -> Floats:
    """From the nearer bound outward."""
    lower, upper = curve.bounds
    if lower <= to <= upper or (log_x and to <= 0):
        raise ValueError(
            f"forecast_to must lie past the bounds [{lower:g}, {upper:g}], and above 0 on a log "
            f"axis; got {to:g}."
        )
    return (np.geomspace if log_x else np.linspace)(upper if to > upper else lower, to, 101)


def _add_forecast(figure: go.Figure, curve: Curve, x: Floats) -> Floats:
    line = {"color": BLUE, "width": 2, "dash": "dash"}
    figure.add_scatter(x=x, y=(values := curve(x)), name="Forecast", mode="lines", line=line)
    figure.add_shape(
        type="line",
        x0=x[0],
        x1=x[0],
        y0=0,
        y1=1,
        yref="y domain",
        line={"color": GREY, "width": 1, "dash": "dot"},
    )
    return values


def _forecast_words(curve: Curve, x: float, x_label: str, y_label: str) -> str:
    found = curve.value(x)
    low, high = map(number, found.credible)
    return (
        f"At {x_label} = {number(x)}, {y_label} is forecast to be {number(found.value)} "
        f"(credible interval {low} to {high})"
    )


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


def _drawing_points(curve: Curve, log_x: bool) -> Floats:
    domain, band = draws_of(curve).domain, certificate_of(curve).band
    even = even_points(domain, log_x, 401)
    corners = np.union1d(band.lower.knots, band.upper.knots)
    corners = corners[:: 1 + len(corners) // 600]
    # An edge may jump at a corner, so both sides of each are drawn too.
    near = domain.from_unit(np.concatenate([corners - 1e-9, corners, corners + 1e-9]))
    return np.unique(domain.snap(np.append(even, near)))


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
