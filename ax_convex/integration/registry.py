"""The two kinds of adapter that Ax is given, and our entry among its generators.

Ax's sensitivity analysis, and its usual way to a best point, need a ``TorchAdapter``. So the
model derives from that, and replaces all its modelling.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable
from typing import Any

from ax.adapter.random import RandomAdapter
from ax.adapter.registry import GeneratorRegistryBase, GeneratorSetup
from ax.adapter.torch import TorchAdapter
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.observation import ObservationData
from ax.core.search_space import SearchSpace
from ax.service.utils.best_point import get_best_parameters_from_model_predictions_with_trial_index

from ax_convex.experiment.snapshot import Snapshot
from ax_convex.integration.adapter import CurveAdapter
from ax_convex.integration.front import objective_thresholds, ordinary_keys
from ax_convex.integration.generator import ConvexGenerator


class OpeningAdapter(CurveAdapter, RandomAdapter):  # type: ignore[misc]
    """Stands in until two arms have results.

    Ax cross-validates a model before it shows or uses it, which takes two arms. It skips
    that for a ``RandomAdapter``, its own sign that there is no model yet.
    """

    @property
    def can_predict(self) -> bool:
        return False


class ConvexAdapter(CurveAdapter, TorchAdapter):  # type: ignore[misc]
    """The model."""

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

    def infer_objective_thresholds(self, *args: Any, **kwargs: Any) -> Any:
        return objective_thresholds(self._experiment, self._snapshot)

    def cross_validate(self, *args: Any, **kwargs: Any) -> list[ObservationData]:
        """Every caller gets the folds, but Ax's search for the best point under our goal.

        That search returns the luckiest single result if it finds the cross-validation poor, as
        it is for any model on a design packed around a flat optimum. It has no option for this.
        """
        seeks_best = self.generator.options.goal == "optimum"
        if seeks_best and _is_called_by(
            get_best_parameters_from_model_predictions_with_trial_index
        ):
            return []
        return super().cross_validate(*args, **kwargs)


def _is_called_by(function: Callable[..., Any]) -> bool:
    return any(frame.f_code is function.__code__ for frame, _ in traceback.walk_stack(None))


def adapter_class(snapshot: Snapshot) -> type[OpeningAdapter | ConvexAdapter]:
    return (
        OpeningAdapter if len({name for _, name in ordinary_keys(snapshot)}) < 2 else ConvexAdapter
    )


class ConvexGenerators(GeneratorRegistryBase):
    """Our entry in the manner of Ax's ``Generators``."""

    CONVEX = "Convex"

    @property
    def GENERATOR_KEY_TO_GENERATOR_SETUP(self) -> dict[str, GeneratorSetup]:
        return {self.value: GeneratorSetup(ConvexAdapter, ConvexGenerator, transforms=[])}
