"""The figure for checking a fit: residuals in their prediction band, and each shape's chance."""

from __future__ import annotations

import numpy as np
import pandas
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ax_convex.analysis.control import place_control
from ax_convex.analysis.layers import even_points, uses_log_axis
from ax_convex.analysis.results import Results, View, add_failed_runs, add_results, view_of
from ax_convex.analysis.style import BLUE, GREY, LAYOUT, PALE_BLUE, log_axis, title
from ax_convex.curve.curve import Curve, draws_of
from ax_convex.curve.curves import Curves
from ax_convex.curve.display import as_text
from ax_convex.fitting.data import NO_DATA

_MOST_GROUPS, _ROW_HEIGHT, _FRAME = 12, 230, 190  # the last two in pixels
_BAND_POINTS = 61


def plot_diagnostics(
    curve: Curve | Curves, *, x_label: str = "x", y_label: str = "y", log_x: bool | None = None
) -> go.Figure:
    """A Plotly figure for checking a fit.

    On the left are the residuals against x, within the band that should hold ``1 - delta`` of them.
    A run of residuals on one side is a sign of a wrong shape, or of errors that are not
    independent. On the right is the posterior chance of each shape.

    Args:
        curve: Or several groups' curves, of which the first 12 get a row each.
        x_label, y_label: The names of the setting and of the result.
        log_x: Whether the x axis is logarithmic; by default, as for ``plot_curve``.

    Returns:
        The figure. A result that is more or less precise than the median one has its residual
        scaled to match, so that one band serves for all.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import fit_convex
        >>> from ax_convex.analysis import plot_diagnostics
        >>> x = np.linspace(0, 1, 20)
        >>> y = np.random.default_rng(0).normal((x - 0.4) ** 2, 0.01)
        >>> figure = plot_diagnostics(fit_convex(x, y, shape="auto"), x_label="dose")
        >>> figure.layout.xaxis.title.text
        'dose'
    """
    if not isinstance(curve, Curve | Curves):
        raise TypeError(f"Expected a Curve, as from get_curve(client); got {type(curve).__name__}.")
    shown = dict(list(curves_with_results(curve).items())[:_MOST_GROUPS])
    first = draws_of(next(iter(shown.values())))
    log_x, domain = uses_log_axis(first, log_x), first.domain
    figure = make_subplots(
        rows=len(shown), cols=2, column_widths=[0.76, 0.24], horizontal_spacing=0.13
    )
    in_legend = set()
    for row, (label, each) in enumerate(shown.items(), 1):
        panel, view = _residual_panel(each, log_x)
        for trace in panel.data:
            trace.update(legendgroup=trace.name, showlegend=trace.name not in in_legend)
            in_legend.add(trace.name)
        figure.add_traces(panel.data, rows=row, cols=1)
        name = f"Residual of {y_label}" if isinstance(curve, Curve) else label
        figure.update_yaxes(title_text=as_text(name), range=view.range, row=row, col=1)
    # The control's axis moves every trace, so it comes before the bars.
    if log_x and domain.offset:
        place_control(figure, domain, col=1)
    elif log_x:
        figure.update_xaxes(log_axis(domain.lower, domain.upper), col=1)
    for row, each in enumerate(shown.values(), 1):
        figure.add_trace(_shape_bars(each), row=row, col=2)

    figure.update_layout(
        **LAYOUT, title=title(describe_residuals(curve)), legend_traceorder="normal"
    )
    figure.update_layout(height=max(450, _FRAME + _ROW_HEIGHT * len(shown)))
    figure.update_xaxes(title_text=as_text(x_label), row=len(shown), col=1)
    figure.update_xaxes(range=[0, 1.4], tickvals=[0, 0.5, 1], tickformat=".0%", col=2)
    figure.update_xaxes(title_text="Chance of the shape", row=len(shown), col=2)
    figure.update_yaxes(autorange="reversed", col=2)
    figure.update_yaxes(exponentformat="power", zerolinecolor=GREY, zerolinewidth=1, col=1)
    return figure


def curves_with_results(curve: Curve | Curves) -> dict[object, Curve]:
    every: dict[object, Curve] = {None: curve} if isinstance(curve, Curve) else dict(curve)
    if not (found := {label: each for label, each in every.items() if draws_of(each).data.pool}):
        raise ValueError(NO_DATA)
    return found


def _residuals(curve: Curve) -> Results:
    results = Results.of(curve, merge_answers=False)
    return results._replace(y=(results.y - curve(results.x)) * np.sqrt(results.precision))


def residual_table(curve: Curve) -> pandas.DataFrame:
    """Each result's ``x``, its ``residual``, the band's ``lower`` and ``upper`` and ``doubted``."""
    residuals = _residuals(curve)
    settings, index = np.unique(residuals.x, return_inverse=True)
    at = settings[np.linspace(0, len(settings) - 1, min(len(settings), 200)).astype(int)]
    lower, upper = (
        np.interp(settings, at, edge - curve(at))[index] for edge in curve.prediction_interval(at)
    )
    columns = {"x": residuals.x, "residual": residuals.y, "lower": lower, "upper": upper}
    return pandas.DataFrame({**columns, "doubted": residuals.doubted})


def describe_residuals(curve: Curve | Curves) -> str:
    curves = list(curves_with_results(curve).values())
    table = pandas.concat(map(residual_table, curves))
    slack = 1e-9 * (table.upper - table.lower)
    inside = table.residual.between(table.lower - slack, table.upper + slack).sum()
    share = 1 - draws_of(curves[0]).options.delta
    words = f"{inside} of {len(table)} results lie within the {100 * share:g}% prediction band"
    alarms = [found.name for found in curve.findings if found.severity in ("warning", "error")]
    return f"{words}. Findings: {', '.join(dict.fromkeys(alarms))}" if alarms else words


def _residual_panel(curve: Curve, log_x: bool) -> tuple[go.Figure, View]:
    draws, figure, residuals = draws_of(curve), go.Figure(), _residuals(curve)
    settings = np.unique(residuals.x)
    x = np.union1d(
        even_points(draws.domain, log_x, _BAND_POINTS), settings[:: 1 + len(settings) // 100]
    )
    lower, upper = np.array(curve.prediction_interval(x)) - curve(x)
    figure.add_scatter(
        x=np.append(x, x[::-1]),
        y=np.append(lower, upper[::-1]),
        name=f"{100 * (1 - draws.options.delta):g}% prediction band",
        mode="none",
        fill="toself",
        fillcolor=PALE_BLUE,
        hoverinfo="skip",
    )
    values = np.append(residuals.in_scale, np.median([lower, upper], axis=1))
    view = view_of(values, np.append(lower, upper))
    add_results(figure, residuals._replace(name="Residuals"), view)
    add_failed_runs(figure, draws, view)
    return figure, view


def _shape_bars(curve: Curve) -> go.Bar:
    chances = curve.shape_chances
    return go.Bar(
        x=list(chances.values()),
        y=list(chances),
        orientation="h",
        marker_color=BLUE,
        texttemplate="%{x:.0%}",
        textposition="outside",
        hovertemplate="%{y}: %{x:.1%}<extra></extra>",
        showlegend=False,
    )
