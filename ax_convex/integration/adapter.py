"""The curve as an Ax ``Adapter``, for predictions and Ax's analyses.

Ax's sensitivity analysis, and its usual way to a best point, need a ``TorchAdapter``. So the
model derives from that, and replaces all its modelling.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas
from ax.adapter.base import Adapter, GenResults
from ax.adapter.data_utils import ExperimentData
from ax.adapter.random import RandomAdapter
from ax.adapter.registry import GeneratorRegistryBase, GeneratorSetup
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.remove_fixed import RemoveFixed
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.observation import ObservationData, ObservationFeatures
from ax.core.search_space import SearchSpace
from ax.exceptions.core import UnsupportedError, UserInputError

from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.curve.estimate import Estimate
from ax_convex.data.pool import Pool
from ax_convex.experiment.tracker import Snapshot
from ax_convex.integration.asking import choose_arms, unlisted_settings
from ax_convex.integration.generator import ConvexGenerator


class CurveAdapter(Adapter):
    """Predicts the objective from the trials that count. Tracking metrics are not modelled."""

    generator: ConvexGenerator

    def __init__(
        self, *, experiment: Experiment, generator: Any, data: Data | None, **settings: Any
    ) -> None:
        super().__init__(
            experiment=experiment,
            generator=generator,
            data=self._read(experiment, generator, data),
            transforms=[RemoveFixed],
            fit_tracking_metrics=False,
            **settings,
        )

    def _read(self, experiment: Experiment, generator: ConvexGenerator, data: Data | None) -> Data:
        """Take a snapshot, and return just its observations for Ax to keep as training data."""
        self._source = data
        self._snapshot = snapshot = generator.tracker.read(experiment, generator.options, data)
        self.curve = snapshot.curve
        self._folds: dict[bytes, Curve] = {}
        frame = pandas.DataFrame(snapshot.reading.keys, columns=["trial_index", "arm_name"])
        return Data(
            df=frame.assign(
                metric_name=snapshot.problem.metric,
                metric_signature=snapshot.problem.signature,
                mean=snapshot.reading.data.y,
                sem=snapshot.reading.data.sem,
            )
        )

    def is_current(self, snapshot: Snapshot) -> bool:
        same_data = estimate_of(snapshot.curve).pool is estimate_of(self.curve).pool
        return same_data and self._experiment.status_quo == self._status_quo_arm

    def _process_and_transform_data(
        self, experiment: Experiment, data: Data | None = None
    ) -> tuple[ExperimentData, SearchSpace]:
        counted = self._read(experiment, self.generator, data)
        return super()._process_and_transform_data(experiment, counted)

    def _fit(
        self, search_space: SearchSpace, experiment_data: ExperimentData, **kwargs: Any
    ) -> None:
        problem = self._snapshot.problem
        self.parameters, self.outcomes = [problem.parameter], [problem.signature]
        self._status_quo_arm = self._experiment.status_quo
        self.generator.adopt(self._snapshot)

    def predict(
        self, observation_features: list[ObservationFeatures], *args: Any, **kwargs: Any
    ) -> Any:
        problem = self._snapshot.problem
        for point in observation_features:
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
        return self._predictions(self.curve, observation_features, use_posterior_predictive)

    def _predictions(
        self, curve: Curve, points: list[ObservationFeatures], with_noise: bool
    ) -> list[ObservationData]:
        estimate = estimate_of(curve)
        if estimate.pool is None:
            raise UnsupportedError("There is no estimate yet. Complete at least one trial first.")
        x = np.array([point.parameters[self.parameters[0]] for point in points], dtype=float)
        variance = curve.sem(x) ** 2
        if with_noise:
            at, measured = estimate.domain.to_unit(x), estimate.measured
            variance += (
                np.interp(at, measured.position, measured.unit_variance)
                / self._snapshot.reading.size
            )
        return [
            ObservationData(list(self.outcomes), np.array([mean]), np.array([[spread]]))
            for mean, spread in zip(curve(x), variance, strict=True)
        ]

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
        points = [ObservationFeatures(problem.parameters_at(x)) for x in chosen]
        return GenResults(points, [float(weight) for weight in chosen.values()])

    def _cross_validate(
        self,
        search_space: SearchSpace,
        cv_training_data: ExperimentData,
        cv_test_points: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        training, reading = set(cv_training_data.arm_data.index), self._snapshot.reading
        rows = np.array([key in training for key in reading.keys])
        if (fold := np.packbits(rows).tobytes()) not in self._folds:
            domain, options = self._snapshot.problem.domain, self.generator.options
            pool = Pool.of(reading.data[rows], domain, options)
            self._folds[fold] = Curve(
                Estimate(pool, domain, options, reading.resolution, quick=True)
            )
        return self._predictions(self._folds[fold], cv_test_points, use_posterior_predictive)

    def model_best_point(self, *args: Any, **kwargs: Any) -> tuple[Arm, Any] | None:
        """The observed arm with the best estimate. Ax accepts only an arm that was run."""
        problem, reading = self._snapshot.problem, self._snapshot.reading
        if not reading.keys:
            return None
        estimates = self.curve(reading.data.x)
        row = int(estimates.argmin() if problem.minimize else estimates.argmax())
        name, variance = problem.signature, self.curve.sem(reading.data.x[row]) ** 2
        prediction = {name: float(estimates[row])}, {name: {name: variance}}
        return self._experiment.arms_by_name[reading.keys[row][1]], prediction


class OpeningAdapter(CurveAdapter, RandomAdapter):  # type: ignore[misc]
    """Stands in until two arms have results.

    Ax cross-validates a model before it shows or uses it, which takes two arms. It skips
    that for a ``RandomAdapter``, its own sign that there is no model yet.
    """

    @property
    def can_predict(self) -> bool:
        return False


class ConvexAdapter(CurveAdapter, TorchAdapter):  # type: ignore[misc]
    """The model, for every goal but the optimum."""

    def __init__(
        self,
        *,
        experiment: Experiment,
        generator: ConvexGenerator,
        search_space: SearchSpace | None = None,
        data: Data | None = None,
    ) -> None:
        super().__init__(
            experiment=experiment,
            generator=generator,
            data=data,
            search_space=search_space,
            expand_model_space=False,
        )


class OptimumAdapter(CurveAdapter):
    """The model under ``goal="optimum"``.

    Ax returns the luckiest single result as the best point if it finds that a ``TorchAdapter``
    cross-validates poorly, as any model does on a design packed around a flat optimum. For
    another adapter it reads the best arm from the latest generator run, so we put it there.
    """

    def __init__(self, **inputs: Any) -> None:
        super().__init__(**inputs, expand_model_space=False)

    def post_best_arm(self) -> None:
        for _, trial in sorted(self._experiment.trials.items(), reverse=True):
            if trial.generator_runs:
                trial.generator_runs[0]._best_arm_predictions = self.model_best_point()
                return


def adapter_class(snapshot: Snapshot) -> type[OpeningAdapter | ConvexAdapter | OptimumAdapter]:
    if len({name for _, name in snapshot.reading.keys}) < 2:
        return OpeningAdapter
    return OptimumAdapter if snapshot.study.options.goal == "optimum" else ConvexAdapter


class ConvexGenerators(GeneratorRegistryBase):
    """Our entry in the manner of Ax's ``Generators``."""

    CONVEX = "Convex"

    @property
    def GENERATOR_KEY_TO_GENERATOR_SETUP(self) -> dict[str, GeneratorSetup]:
        return {self.value: GeneratorSetup(ConvexAdapter, ConvexGenerator, transforms=[])}
