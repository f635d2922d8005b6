"""The sampler as an Ax ``GenerationNode``."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

from ax.adapter.base import Adapter
from ax.core.arm import Arm
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.observation import ObservationFeatures
from ax.exceptions.core import UserInputError
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import PausingCriterion, TransitionCriterion

from ax_convex.data.options import Options
from ax_convex.experiment.problem import UnsupportedExperimentError
from ax_convex.experiment.saved_options import (
    METADATA_KEY,
    plain_options,
    record_options,
    save_options,
)
from ax_convex.experiment.tracker import Snapshot, Tracker, Transient
from ax_convex.integration.adapter import (
    ConvexGenerators,
    CurveAdapter,
    OptimumAdapter,
    adapter_class,
)
from ax_convex.integration.asking import choose_arms, unlisted_settings
from ax_convex.integration.generator import ConvexGenerator


class _Cache(Transient):
    def __init__(self) -> None:
        self.tracker = Tracker()
        self.adapter: CurveAdapter | None = None
        self.data: tuple[Data, Data] | None = None  # given to `_fit`, and what it stood in for
        self.weights: list[int] = []  # of the arms generated since `_fit`


class ConvexNode(GenerationNode):
    """A node that samples and models a convex or concave response to one parameter.

    It keeps no state of its own. It reads all the experiment's trials, whoever made
    them, so it can stand before or after Ax's own nodes.

    Args:
        name: The node's name within its strategy.
        transition_criteria: When to move on to another node.
        pausing_criteria: When to wait, as with Ax's ``MaxGenerationParallelism``.
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.
    """

    def __init__(
        self,
        *,
        name: str = "Convex",
        transition_criteria: Sequence[TransitionCriterion] | None = None,
        pausing_criteria: Sequence[PausingCriterion] | None = None,
        **options: Any,
    ) -> None:
        self._options = Options.parse(options)
        self._cache = _Cache()
        spec = GeneratorSpec(ConvexGenerators.CONVEX, {"options": plain_options(self._options)})
        super().__init__(
            name=name,
            generator_specs=[spec],
            transition_criteria=transition_criteria,
            pausing_criteria=pausing_criteria,
        )

    def _snapshot(self, experiment: Experiment, data: Data | None = None) -> Snapshot:
        return self._cache.tracker.read(experiment, self._options, data)

    def _fit(self, experiment: Experiment, data: Data | None = None, **kwargs: Any) -> None:
        """Asking needs no fit, and ``_fitted_adapter`` fits on demand."""
        self._cache.data = None if data is None else (data, experiment.lookup_data())
        self._cache.weights = []

    @property
    def _fitted_adapter(self) -> Adapter | None:
        """The model of all the data so far. Ax asks for it on a save, which must not fail."""
        strategy, cache = self._generation_strategy, self._cache
        if strategy is None or (experiment := strategy._experiment) is None:
            return None
        data = cache.data[0] if cache.data and cache.data[1] is experiment.lookup_data() else None
        try:
            snapshot = self._snapshot(experiment, data)
        except UnsupportedExperimentError:
            return None
        adapter = cache.adapter
        if (
            adapter is None
            or adapter._experiment is not experiment
            or not adapter.is_current(snapshot)
        ):
            generator = ConvexGenerator(plain_options(self._options))
            generator.tracker = cache.tracker
            kind = adapter_class(snapshot)
            cache.adapter = kind(experiment=experiment, generator=generator, data=data)
            cache.adapter._generator_key = ConvexGenerators.CONVEX.value
        if isinstance(cache.adapter, OptimumAdapter):
            cache.adapter.post_best_arm()
        return cache.adapter

    def _gen(
        self,
        experiment: Experiment,
        pending_observations: dict[str, list[ObservationFeatures]] | None,
        data: Data | None,
        n: int | None,
        **generator_gen_kwargs: Any,
    ) -> GeneratorRun:
        if n is not None and n < 1:
            raise UserInputError(f"The number of points must be at least 1; got {n}.")
        start, snapshot = time.monotonic(), self._snapshot(experiment, data)
        problem, weights = snapshot.problem, self._cache.weights
        unlisted = unlisted_settings(pending_observations, problem)
        # Ax's list of pending points drops the weights of the arms that we just made.
        for x, weight in zip(unlisted[::-1], weights[::-1], strict=False):
            unlisted += [x] * (weight - 1)
        chosen = choose_arms(snapshot, n or 1, unlisted, generator_gen_kwargs.get("fixed_features"))
        weights += chosen.values()
        record_options(experiment, self._options)
        return GeneratorRun(
            arms=[Arm(problem.parameters_at(x)) for x in chosen],
            weights=[float(weight) for weight in chosen.values()],
            fit_time=0.0,
            gen_time=time.monotonic() - start,
            generator_key=ConvexGenerators.CONVEX.value,
            gen_metadata={METADATA_KEY: save_options(self._options)},
        )


def convex_strategy(**options: Any) -> GenerationStrategy:
    """An Ax ``GenerationStrategy`` of one ``ConvexNode``, which starts from no data.

    Args:
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.
    """
    return GenerationStrategy(name="Convex", nodes=[ConvexNode(**options)])
