"""The error bound against trials, and a forecast of the trials still needed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas
import plotly.graph_objects as go

from ax_convex.analysis.style import BLUE, GREY, LAYOUT, LOG_AXIS, ORANGE, as_text
from ax_convex.curve.estimate import Estimate
from ax_convex.integration.tracker import Snapshot
from ax_convex.sampling.sampler import Study

_CHECKPOINTS = 25


def bound_history(snapshot: Snapshot) -> pandas.DataFrame:
    """The bound that the first so many observed trials give, at up to 25 sizes."""
    reading, domain, options = snapshot.reading, snapshot.problem.domain, snapshot.study.options
    trial = np.array([index for index, _ in reading.keys])
    last_rows = np.append(np.flatnonzero(np.diff(trial)) + 1, len(trial))
    sizes = np.unique(np.geomspace(1, len(last_rows), _CHECKPOINTS).round().astype(int))
    study, seen, bounds = Study(domain, options, reading.resolution), 0, []
    for stop in last_rows[sizes[:-1] - 1]:
        study.observe(reading.data[seen:stop])
        bounds.append(
            Estimate(
                study.pool, domain, options, reading.resolution, study.policy.estimate()
            ).error_bound
        )
        seen = stop
    return pandas.DataFrame({"trials": sizes, "error_bound": [*bounds, snapshot.curve.error_bound]})


@dataclass(frozen=True)
class Forecast:
    """The bound continued as a power of the trials."""

    now: int
    bound: float
    total: int

    @classmethod
    def of(cls, history: pandas.DataFrame, tolerance: float, exact: bool) -> Forecast | None:
        """None while there is no bound. The power is fitted, within what theory allows."""
        now, bound = int(history.trials.iloc[-1]), float(history.error_bound.iloc[-1])
        if np.isinf(bound):
            return None
        recent = history[np.isfinite(history.error_bound) & (history.trials >= now / 8)]
        slowest, power, fastest = (1.0, 2.0, 2.0) if exact else (0.36, 0.42, 0.5)
        if len(recent) >= 4:
            slope = np.polyfit(np.log(recent.trials), np.log(recent.error_bound), 1)[0]
            power = float(np.clip(-slope, slowest, fastest))
        return cls(now, bound, math.ceil(now * min(max(bound / tolerance, 1), 1e12) ** (1 / power)))

    def __str__(self) -> str:
        if self.total == self.now:
            return "The tolerance is reached."
        more = float(f"{self.total - self.now:.2g}")
        return f"The tolerance needs about {more:,.0f} more trials, by a rough forecast."


def progress_figure(
    history: pandas.DataFrame, metric: str, tolerance: float | None, forecast: Forecast | None
) -> go.Figure:
    figure, known = go.Figure(), history[np.isfinite(history.error_bound)]
    figure.add_scatter(
        x=known.trials,
        y=known.error_bound,
        name="Error bound",
        mode="lines+markers",
        line={"color": BLUE},
    )
    last = max(history.trials.iloc[-1], forecast.total if forecast else 2)
    if tolerance is not None:
        first = known.trials.iloc[0] if len(known) > 1 else 1
        line = {"color": ORANGE, "dash": "dash"}
        figure.add_scatter(
            x=[first, last], y=[tolerance] * 2, name="Tolerance", mode="lines", line=line
        )
    if forecast and forecast.total > forecast.now:
        line = {"color": GREY, "dash": "dot"}
        figure.add_scatter(
            x=[forecast.now, last],
            y=[forecast.bound, tolerance],
            name="Forecast",
            mode="lines",
            line=line,
        )
    if known.empty:
        figure.add_annotation(
            text="No finite bound so far", xref="paper", yref="paper", x=0.5, y=0.8, showarrow=False
        )
    figure.update_layout(**LAYOUT, showlegend=True)
    figure.update_xaxes(title_text="Observed trials", **LOG_AXIS)
    figure.update_yaxes(title_text=f"Bound on the error in {as_text(metric)}", **LOG_AXIS)
    return figure
