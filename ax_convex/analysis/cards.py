"""The Ax ``Analysis`` classes."""

from __future__ import annotations

from collections.abc import Collection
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

from ax_convex.analysis.curve_figure import check_extras, plot_curve
from ax_convex.analysis.decision_figure import decision_figure, describe_decision
from ax_convex.analysis.diagnostics import (
    curves_with_results,
    describe_residuals,
    plot_diagnostics,
    residual_table,
)
from ax_convex.analysis.health import BY_URGENCY, health_rows
from ax_convex.analysis.progress import Forecast, History, progress_figure
from ax_convex.analysis.results import add_status_quo
from ax_convex.analysis.style import describe_answer
from ax_convex.curve.curve import draws_of
from ax_convex.curve.display import as_text
from ax_convex.curve.goal_error import FIGURES
from ax_convex.data.inputs import check_number, check_positive
from ax_convex.data.overrides import check_overrides
from ax_convex.experiment.aims import UnsupportedExperimentError
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.integration.access import find_node, take_snapshot
from ax_convex.integration.stopping import (
    ToleranceCriterion,
    certifies,
    check_certify,
    describe_study,
    is_joint,
)


def _criterion_of(strategy: GenerationStrategy | None) -> ToleranceCriterion | None:
    criteria = node.transition_criteria if (node := find_node(strategy)) else []
    return next((each for each in criteria if isinstance(each, ToleranceCriterion)), None)


class _CurveAnalysis(Analysis):
    """A card made from the curve. Keyword options override the node's, as in ``get_curve``."""

    def __init__(self, **options: Any) -> None:
        self._options = check_overrides(options)

    def validate_applicable_state(
        self,
        experiment: Experiment | None = None,
        generation_strategy: GenerationStrategy | None = None,
        adapter: Adapter | None = None,
    ) -> str | None:
        if experiment is None:
            return "This analysis needs an experiment."
        try:
            observed = take_snapshot(experiment, generation_strategy, self._options).draws.exist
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
    """The data, the curve with its credible band, and the answer to the study's goal.

    If other metrics or limits bear on the goal, it shows them all, with the recommendation.
    Several groups get a panel each. The card's ``df`` is ``curve.to_frame()``.

    Args:
        level, show, forecast_to, tolerance: As for ``plot_curve``. The tolerance of a search is by
            default that of the node's ``ToleranceCriterion``.
        **options: Any that should differ from those of the study, as for ``get_curve``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy
        >>> from ax_convex.analysis import CurvePlot
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(noise=0.001))
        >>> x = [step / 10 for step in range(11)]
        >>> _ = attach_observations(client, x, [(at - 0.3) ** 2 for at in x])
        >>> (card,) = client.compute_analyses([CurvePlot()], display=False)
        >>> card.title
        'loss against x'
    """

    def __init__(
        self,
        *,
        level: float | None = None,
        show: Collection[str] = (),
        forecast_to: float | None = None,
        tolerance: float | None = None,
        **options: Any,
    ) -> None:
        self._drawn: dict[str, Any] = {"show": check_extras(show)}
        for name, value in (
            ("level", level),
            ("forecast_to", forecast_to),
            ("tolerance", tolerance),
        ):
            self._drawn[name] = None if value is None else check_number(value, name)
        if options.get("goal") == "crossing" and level is not None:
            options["level"] = level
        super().__init__(**options)

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        problem, data = snapshot.problem, snapshot.reading.data
        names: dict[str, Any] = {"x_label": problem.parameter, "y_label": problem.metric}
        if snapshot.groups:
            return create_plotly_analysis_card(
                name=type(self).__name__,
                title=as_text(f"{problem.metric} against {problem.parameter}, by {problem.group}"),
                subtitle=f"A fit to {data.replicates.sum():,.0f} evaluations. "
                f"{describe_study(snapshot, False).capitalize()}.",
                df=snapshot.curves.to_frame(),
                fig=plot_curve(snapshot.curves, **names | self._drawn),
            )
        curve = snapshot.curve
        shape = draws_of(curve).data.as_fitted.options.shape_name
        status_quo = None if problem.held else snapshot.study.origin  # its x, if on this curve
        if is_joint(snapshot) and (regret := snapshot.regrets.get(None)):
            metrics = ", ".join(regret.criteria.metrics)
            return create_plotly_analysis_card(
                name=type(self).__name__,
                title=as_text(f"{metrics} against {problem.parameter}"),
                subtitle=as_text(describe_decision(regret, problem.parameter)),
                df=curve.to_frame(),
                fig=decision_figure(regret, problem.parameter, status_quo),
            )
        drawn, criterion = dict(self._drawn), _criterion_of(strategy)
        if criterion and drawn["tolerance"] is None and snapshot.study.options.goal == "optimum":
            drawn["tolerance"] = criterion.tolerance
        figure = plot_curve(curve, **names | drawn)
        add_status_quo(figure, snapshot.draws, status_quo)
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=f"{as_text(problem.metric)} against {as_text(problem.parameter)}",
            subtitle=f"A {'' if shape == 'auto' else shape + ' '}fit to "
            f"{data.replicates.sum():,.0f} evaluations. {describe_answer(curve)}",
            df=curve.to_frame(),
            fig=figure,
        )


class DiagnosticPlot(_CurveAnalysis):
    """The residuals within their prediction band, and the chance of each shape.

    It is ``plot_diagnostics`` as a card, whose ``df`` has each result's residual.

    Args:
        **options: Any that should differ from those of the study, as for ``get_curve``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy
        >>> from ax_convex.analysis import DiagnosticPlot
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(noise=0.001))
        >>> x = [step / 10 for step in range(11)]
        >>> _ = attach_observations(client, x, [(at - 0.3) ** 2 for at in x])
        >>> (card,) = client.compute_analyses([DiagnosticPlot()], display=False)
        >>> card.title
        'Residuals of loss against x'
    """

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        problem, curve = snapshot.problem, snapshot.curves if snapshot.groups else snapshot.curve
        tables = [
            residual_table(each).assign(**({"group": label} if snapshot.groups else {}))
            for label, each in curves_with_results(curve).items()
        ]
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=as_text(f"Residuals of {problem.metric} against {problem.parameter}"),
            subtitle=f"{describe_residuals(curve)}.",
            df=pandas.concat(tables, ignore_index=True),
            fig=plot_diagnostics(curve, x_label=problem.parameter, y_label=problem.metric),
        )


class ErrorBoundPlot(_CurveAnalysis):
    """The goal's error against trials, credible and certified, with a forecast.

    The card's ``df`` holds ``trials`` and the certified figure, as ``error_bound``.

    Args:
        tolerance: The error to reach; by default that of the node's ``ToleranceCriterion``.
        certify: Whether the forecast is for the certified figure or the credible one; by
            default as that criterion says, or else as for any stopping rule.
        **options: Any that should differ from those of the study, as for ``get_curve``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy
        >>> from ax_convex.analysis import ErrorBoundPlot
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(noise=0.001))
        >>> x = [step / 10 for step in range(11)]
        >>> _ = attach_observations(client, x, [(at - 0.3) ** 2 for at in x])
        >>> (card,) = client.compute_analyses([ErrorBoundPlot()], display=False)
        >>> card.title
        'Error against trials, for loss'
    """

    def __init__(
        self, *, tolerance: float | None = None, certify: bool | None = None, **options: Any
    ) -> None:
        super().__init__(**options)
        self._tolerance = None if tolerance is None else check_positive(tolerance, "tolerance")
        self._certify = check_certify(certify)

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        if is_joint(snapshot) or snapshot.groups:
            raise UserInputError(
                "ErrorBoundPlot follows one curve. For several, or a constraint, use CurvePlot."
            )
        criterion = _criterion_of(strategy)
        tolerance = self._tolerance or (criterion.tolerance if criterion else None)
        asked = criterion.certify if criterion and self._certify is None else self._certify
        certify = certifies(snapshot, asked)
        history, options = History.of(snapshot), snapshot.study.options
        forecasts = []
        if tolerance:
            forecasts.append(Forecast.of(history, certify, tolerance, options.noise == 0))
            if certify and forecasts[0].total is None:
                forecasts.append(Forecast.of(history, False, tolerance, options.noise == 0))
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=f"{FIGURES[options.goal].capitalize()} against trials, for "
            f"{as_text(snapshot.problem.metric)}",
            subtitle=" ".join([describe_answer(snapshot.curve), *map(str, forecasts)]),
            df=pandas.DataFrame({"trials": history.trials, "error_bound": history.certified}),
            fig=progress_figure(snapshot, history, tolerance, forecasts[-1] if forecasts else None),
        )


class ConvexHealthcheck(_CurveAnalysis):
    """``curve.findings``, sorted into those about the shape, the noise and the certificate.

    Args:
        **options: Any that should differ from those of the study, as for ``get_curve``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import attach_observations, convex_strategy
        >>> from ax_convex.analysis import ConvexHealthcheck
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(noise=0.001))
        >>> x = [step / 10 for step in range(11)]
        >>> _ = attach_observations(client, x, [(at - 0.3) ** 2 for at in x])
        >>> (card,) = client.compute_analyses([ConvexHealthcheck()], display=False)
        >>> card.title
        'Health of loss against x: info'
    """

    def _card(self, snapshot: Snapshot, strategy: GenerationStrategy | None) -> AnalysisCard:
        problem = snapshot.problem
        rows = health_rows(snapshot.curves if snapshot.groups else snapshot.curve)
        status = min((row.status for row in rows), key=BY_URGENCY.index)
        details = [row.detail for row in rows if row.status is status]
        if status in (HealthcheckStatus.PASS, HealthcheckStatus.INFO):
            details.insert(0, f"{describe_study(snapshot, False).capitalize()}.")
        return create_healthcheck_analysis_card(
            name=type(self).__name__,
            title=f"Health of {as_text(problem.metric)} against {as_text(problem.parameter)}: "
            f"{status.name.lower()}",
            subtitle=" ".join(details),
            df=pandas.DataFrame([{**row._asdict(), "status": row.status.name} for row in rows]),
            status=status,
        )
