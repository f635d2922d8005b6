"""The curve as an Ax ``Adapter``, for predictions and Ax's analyses."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from ax.adapter.base import Adapter, GenResults
from ax.adapter.data_utils import ExperimentData
from ax.adapter.transforms.remove_fixed import RemoveFixed
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.observation import ObservationData, ObservationFeatures
from ax.core.search_space import SearchSpace
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_convex.curve.curve import Curve, draws_of
from ax_convex.data.inputs import ConvexWarning, Floats
from ax_convex.experiment.aims import Aims
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.tracker import Tracker
from ax_convex.integration.asking import choose_arms, unlisted_settings
from ax_convex.integration.folds import Folds
from ax_convex.integration.front import ordinary_keys, training_data
from ax_convex.integration.generator import ConvexGenerator
from ax_convex.integration.recommendation import best_arm

_ByGroup = Mapping[Any, Curve]


def _state_of(experiment: Experiment) -> tuple[Any, ...]:
    """What an adapter depends on, beside the snapshot and the data."""
    space = experiment.search_space.clone()
    return experiment.status_quo, list(experiment.metrics), space, Aims.of(experiment)


def _identity_of(snapshot: Snapshot) -> list[tuple[Any, ...]]:
    """Draws are equal only to themselves, and a study keeps its own until the data change."""
    return [
        (each.draws, each.family, each.problem, each.reading.keys)
        for each in (snapshot, *snapshot.others)
    ]


class CurveAdapter(Adapter):
    """Predicts every metric from the trials that count."""

    generator: ConvexGenerator

    def __init__(
        self, *, experiment: Experiment, generator: Any, data: Data | None, **settings: Any
    ) -> None:
        counted = self._read(experiment, generator, data)
        whole = settings.pop("search_space", None) or experiment.search_space
        super().__init__(
            experiment=experiment,
            generator=generator,
            data=counted,
            search_space=self._snapshot.problem.search_space(whole),
            transforms=[RemoveFixed],
            fit_tracking_metrics=False,
            **settings,
        )

    def _read(self, experiment: Experiment, generator: ConvexGenerator, data: Data | None) -> Data:
        """Take a snapshot, and return just its observations for Ax to keep as training data."""
        self._source, self._all_data = data, experiment.lookup_data()
        self._snapshot = snapshot = generator.tracker.read(experiment, generator.options, data)
        self._modelled = {each.problem.signature: each for each in (snapshot, *snapshot.others)}
        self._state = _state_of(experiment)
        self._tracked: dict[str, _ByGroup] = {}
        ordinary = ordinary_keys(snapshot)
        self._folds = {name: Folds(each, ordinary) for name, each in self._modelled.items()}
        return training_data(
            experiment, snapshot, ordinary, self._all_data if data is None else data
        )

    def is_current(self, experiment: Experiment, snapshot: Snapshot) -> bool:
        then = self._snapshot
        return (
            experiment is self._experiment
            and experiment.lookup_data() is self._all_data
            and _identity_of(snapshot) == _identity_of(then)
            and _state_of(experiment) == self._state
        )

    def _process_and_transform_data(
        self, experiment: Experiment, data: Data | None = None
    ) -> tuple[ExperimentData, SearchSpace]:
        counted = self._read(experiment, self.generator, data)
        return super()._process_and_transform_data(experiment, counted)

    def _fit(
        self, search_space: SearchSpace, experiment_data: ExperimentData, **kwargs: Any
    ) -> None:
        problem = self._snapshot.problem
        self.parameters, self.outcomes = problem.inputs, list(self._modelled)
        self.generator.adopt(self._snapshot)

    def predict(
        self, observation_features: list[ObservationFeatures], *args: Any, **kwargs: Any
    ) -> Any:
        problem = self._snapshot.problem
        for point in observation_features:
            if problem.grouped:
                problem.known_label(problem.label_of(point.parameters))
            asked = {
                name: point.parameters.get(name, problem.fixed[name]) for name in problem.fixed
            }
            if asked != problem.fixed:
                raise UserInputError(
                    f"The curve is for {dict(problem.fixed)} only, so it cannot predict at "
                    f"{asked}. Give those values."
                )
        return super().predict(observation_features, *args, **kwargs)

    def _predict(
        self,
        observation_features: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        curves = {
            metric.signature: self._curve_of(name)
            for name, metric in self._experiment.metrics.items()
        }
        return self._predictions(curves, observation_features, use_posterior_predictive)

    def _curve_of(self, metric: str) -> _ByGroup:
        """Only the first metric's findings are warned of here. ``get_curve`` gives the others'."""
        if metric == self._snapshot.problem.metric:
            return self._snapshot.by_group
        if metric not in self._tracked:
            found = self._modelled.get(self._experiment.metrics[metric].signature)
            with warnings.catch_warnings(action="ignore", category=ConvexWarning):
                found = found or Tracker().read_further(
                    self._experiment, self.generator.options, self._source, metric
                )
            self._tracked[metric] = found.unannounced
        return self._tracked[metric]

    def _predictions(
        self, curves: dict[str, _ByGroup], points: list[ObservationFeatures], with_noise: bool
    ) -> list[ObservationData]:
        if not self._snapshot.draws.exist:
            raise UnsupportedError("There is no estimate yet. Complete at least one trial first.")
        problem, moments = self._snapshot.problem, np.empty((len(curves), 2, len(points)))
        x = np.array([point.parameters[problem.parameter] for point in points], dtype=float)
        labels = [problem.setting_of(point.parameters).group for point in points]
        for label in set(labels):
            own = np.array([each == label for each in labels])
            moments[..., own] = [
                self._moments(by_group[label], x[own], with_noise) for by_group in curves.values()
            ]
        return [
            ObservationData(list(curves), mean, np.diag(variance)) for mean, variance in moments.T
        ]

    def _moments(self, curve: Curve, x: Floats, with_noise: bool) -> tuple[Floats, Floats]:
        """The mean and the variance. They are NaN for a metric with no results."""
        draws = draws_of(curve)
        if not draws.exist:
            return np.nan * x, np.nan * x
        variance = curve.sem(x) ** 2
        if with_noise:
            noise = draws.noise(draws.domain.to_unit(x))
            variance += noise / self._snapshot.reading.size
        return curve(x), variance

    def _gen(
        self,
        n: int,
        search_space: SearchSpace,
        optimization_config: Any,
        pending_observations: dict[str, list[ObservationFeatures]],
        fixed_features: ObservationFeatures | None,
        model_gen_options: Any,
    ) -> GenResults:
        snapshot = self.generator.tracker.read(
            self._experiment, self.generator.options, self._source
        )
        problem = snapshot.problem
        unlisted = unlisted_settings(pending_observations, problem)
        chosen = choose_arms(snapshot, n, unlisted, fixed_features)
        points = [ObservationFeatures(problem.parameters_at(*setting)) for setting in chosen]
        return GenResults(points, [float(weight) for weight in chosen.values()])

    def _cross_validate(
        self,
        search_space: SearchSpace,
        cv_training_data: ExperimentData,
        cv_test_points: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        training = set(cv_training_data.arm_data.index)
        curves = {name: folds(training) for name, folds in self._folds.items()}
        return self._predictions(curves, cv_test_points, use_posterior_predictive)

    def model_best_point(self, *args: Any, **kwargs: Any) -> tuple[Arm, Any] | None:
        """The observed arm with the best estimate. Ax accepts only an arm that was run."""
        if (arm := best_arm(self._experiment, self._snapshot)) is None:
            return None
        curves = {
            name: self._curve_of(each.problem.metric) for name, each in self._modelled.items()
        }
        problem = self._snapshot.problem
        point = ObservationFeatures(problem.parameters_at(*problem.setting_of(arm.parameters)))
        (found,) = self._predictions(curves, [point], False)
        return arm, (found.means_dict, found.covariance_matrix)
