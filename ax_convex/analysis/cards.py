"""The Ax ``Analysis`` classes."""

from __future__ import annotations

from typing import Any

import pandas
from ax.adapter.base import Adapter
from ax.analysis.analysis import Analysis
from ax.analysis.healthcheck.healthcheck_analysis import (
    HealthcheckStatus,
    create_healthcheck_analysis_card,
)
from ax.analysis.plotly.plotly_analysis import create_plotly_analysis_card
from ax.core.analysis_card import AnalysisCard
from ax.core.experiment import Experiment
from ax.exceptions.core import UserInputError
from ax.generation_strategy.generation_strategy import GenerationStrategy

from ax_convex.analysis.curve_figure import curve_figure
from ax_convex.analysis.health import findings
from ax_convex.analysis.progress import Forecast, bound_history, progress_figure
from ax_convex.analysis.style import as_text, describe_bound
from ax_convex.curve.curve import estimate_of
from ax_convex.data.inputs import check_positive
from ax_convex.data.options import Options
from ax_convex.integration.access import find_node, take_snapshot
from ax_convex.integration.problem import UnsupportedExperimentError
from ax_convex.integration.stopping import ToleranceCriterion
from ax_convex.integration.tracker import Snapshot


class _CurveAnalysis(Analysis):
    """A card made from the curve. Keyword options override the node's, as in ``get_curve``."""

    def __init__(self, **options: Any) -> None:
        self._options = Options.check_overrides(options)

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        if experiment is None:
            return "This analysis needs an experiment."
        try:
            observed = take_snapshot(experiment, generation_strategy, self._options).reading.keys
        except UnsupportedExperimentError as error:
            return as_text(error.message)
        return None if observed else "This analysis needs at least one completed trial."

    def compute(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> AnalysisCard:
        if experiment is None:
            raise UserInputError("This analysis needs an experiment.")
        return self._card(
            take_snapshot(experiment, generation_strategy, self._options), generation_strategy
        )

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        raise NotImplementedError


class CurvePlot(_CurveAnalysis):
    """The curve with its band, the observations, and the number of samples at each x.

    The card's ``df`` is ``curve.to_frame()``.
    """

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        problem, curve, data = snapshot.problem, snapshot.curve, snapshot.reading.data
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=f"{as_text(problem.metric)} against {as_text(problem.parameter)}",
            subtitle=f"A {snapshot.study.options.shape} fit to {data.replicates.sum():,.0f} "
            f"evaluations. {describe_bound(curve)}",
            df=curve.to_frame(),
            fig=curve_figure(
                curve, problem.parameter, problem.metric, problem.log_scale or None, data
            ),
        )


class ErrorBoundPlot(_CurveAnalysis):
    """The error bound against trials, with a forecast of the trials still needed.

    Args:
        tolerance: The bound to reach; by default that of the node's ``ToleranceCriterion``.
    """

    def __init__(self, *, tolerance: float | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._tolerance = None if tolerance is None else check_positive(tolerance, "tolerance")

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        criteria = node.transition_criteria if (node := find_node(strategy)) else []
        tolerance = self._tolerance or next(
            (c.tolerance for c in criteria if isinstance(c, ToleranceCriterion)), None
        )
        history, metric = bound_history(snapshot), snapshot.problem.metric
        forecast = (
            Forecast.of(history, tolerance, snapshot.study.options.noise == 0)
            if tolerance
            else None
        )
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=f"Error bound for {as_text(metric)}",
            subtitle=f"{describe_bound(snapshot.curve)} {forecast or ''}".strip(),
            df=history,
            fig=progress_figure(history, metric, tolerance, forecast),
        )


class ConvexHealthcheck(_CurveAnalysis):
    """Is the shape plausible, does the noise match the replicates, is the result certified?"""

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        results, problem = findings(estimate_of(snapshot.curve)), snapshot.problem
        by_urgency = [HealthcheckStatus[name] for name in ("FAIL", "WARNING", "INFO", "PASS")]
        status = min((result.status for result in results), key=by_urgency.index)
        table = pandas.DataFrame(
            [{**result._asdict(), "status": result.status.name} for result in results]
        )
        return create_healthcheck_analysis_card(
            name=type(self).__name__,
            title=f"Health of {as_text(problem.metric)} against {as_text(problem.parameter)}: "
            f"{status.name.lower()}",
            subtitle=" ".join(result.detail for result in results if result.status is status),
            df=table,
            status=status,
        )
