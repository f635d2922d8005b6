"""The goal's error against trials, of both kinds, and a forecast of the trials still needed."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import plotly.graph_objects as go

from ax_convex.analysis.style import BLUE, GREY, LAYOUT, ORANGE, log_axis
from ax_convex.curve.curve import curve_of
from ax_convex.curve.display import as_text
from ax_convex.curve.goal_error import FIGURES, goal_error
from ax_convex.data.inputs import Floats
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.sampling.study import Study

_CHECKPOINTS = 25
_FURTHEST_FORECAST = 100  # times the trials so far
_RECENT = 8  # the power is fitted to the history since the trials were this many times fewer
# The slowest, the usual and the fastest power of the trials at which theory lets an error fall.
_NOISY_POWERS, _EXACT_POWERS = (0.36, 0.42, 0.5), (1.0, 2.0, 2.0)


@dataclass(frozen=True)
class History:
    """The figures that the first so many observed trials give, at up to 25 sizes.

    A credible figure needs a fit, so only every other size has one. The rest are NaN.
    """

    trials: Floats
    certified: Floats
    credible: Floats

    @classmethod
    def of(cls, snapshot: Snapshot) -> History:
        reading, now = snapshot.reading, snapshot.study
        trial = np.array([index for index, _ in reading.keys])
        last_rows = np.append(np.flatnonzero(np.diff(trial)) + 1, len(trial))
        sizes = np.unique(np.geomspace(1, len(last_rows), _CHECKPOINTS).round().astype(int))
        study = Study(now.domain, now.options, now.resolution, minimize=now.minimize)
        earlier, seen = [], 0
        for stop in last_rows[sizes[:-1] - 1]:
            study.observe(reading.data[seen:stop])
            earlier.append(study.draws)
            seen = stop
        curves = [*map(curve_of, earlier), snapshot.curve]
        certified = np.array([goal_error(curve, certify=True) for curve in curves])
        credible = np.full(len(sizes), np.nan)
        quick = [curve_of(replace(draws, quick=True)) for draws in earlier[-2::-2]]
        credible[::-2] = [goal_error(curve, certify=False) for curve in (snapshot.curve, *quick)]
        return cls(sizes, certified, credible)


@dataclass(frozen=True)
class Forecast:
    """One kind of figure, continued as a power of the trials.

    Attributes:
        total: The trials at which it meets the tolerance; None if that is too far out to say.
    """

    kind: str
    now: int
    error: float
    total: int | None

    @classmethod
    def of(cls, history: History, certify: bool, tolerance: float, exact: bool) -> Forecast:
        kind, errors = (
            ("certified", history.certified) if certify else ("credible", history.credible)
        )
        now, error = int(history.trials[-1]), float(errors[-1])
        recent = np.isfinite(errors) & (errors > 0) & (history.trials >= now / _RECENT)
        slowest, power, fastest = _EXACT_POWERS if exact else _NOISY_POWERS
        if recent.sum() >= 4:
            slope = np.polyfit(np.log(history.trials[recent]), np.log(errors[recent]), 1)[0]
            power = float(np.clip(-slope, slowest, fastest))
        ratio = max(error / tolerance, 1)
        within_reach = ratio <= _FURTHEST_FORECAST**power
        return cls(
            kind, now, error, math.ceil(now * ratio ** (1 / power)) if within_reach else None
        )

    def __str__(self) -> str:
        if self.total is None:
            return f"The {self.kind} figure is too far from the tolerance for a forecast."
        if self.total == self.now:
            return f"The {self.kind} figure has reached the tolerance."
        more = float(f"{self.total - self.now:.2g}")
        return f"The {self.kind} figure needs about {more:,.0f} more trials, by a rough forecast."


def progress_figure(
    snapshot: Snapshot, history: History, tolerance: float | None, forecast: Forecast | None
) -> go.Figure:
    figure, name = go.Figure(), FIGURES[snapshot.study.options.goal]
    # A bound beyond the range of the results is of no use, and would dwarf the rest.
    useful = max(np.ptp(snapshot.draws.data.measured.mean), tolerance or 0)
    heights = [tolerance] if tolerance else []
    for label, errors, most, style in (
        (f"Credible {name}", history.credible, np.finfo(float).max, {"color": BLUE}),
        ("Certified bound", history.certified, useful, {"color": GREY, "dash": "dash"}),
    ):
        if (rows := (errors > 0) & (errors <= most)).any():
            x, y = history.trials[rows], errors[rows]
            figure.add_scatter(x=x, y=y, name=label, mode="lines+markers", line=style)
            heights += y.tolist()
    last = max(history.trials[-1], (forecast and forecast.total) or 2)
    if tolerance is not None:
        figure.add_scatter(
            x=[1, last], y=[tolerance] * 2, name="Tolerance", mode="lines", line={"color": ORANGE}
        )
    if forecast and forecast.total and forecast.total > forecast.now:
        figure.add_scatter(
            x=[forecast.now, last],
            y=[forecast.error, tolerance],
            name="Forecast",
            mode="lines",
            line={"color": GREY if forecast.kind == "certified" else BLUE, "dash": "dot"},
        )
    figure.update_layout(**LAYOUT, showlegend=True)
    figure.update_xaxes(title_text="Observed trials", **log_axis(1, last))
    figure.update_yaxes(
        title_text=f"{name.capitalize()}, in units of {as_text(snapshot.problem.metric)}",
        **log_axis(min(heights, default=1), max(heights, default=1)),
    )
    return figure
