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
from ax.utils.common.constants import Keys
from ax.utils.common.logger import get_logger

from ax_convex.data.options import Options
from ax_convex.experiment.aims import AwaitedResultError
from ax_convex.experiment.newcomers import admit, readmit
from ax_convex.experiment.saved_options import (
    as_metadata,
    joined_groups,
    plain_options,
)
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.sums import restore_sums, summed_constraints
from ax_convex.experiment.tracker import Tracker, Transient
from ax_convex.integration.adapter import CurveAdapter
from ax_convex.integration.asking import choose_arms, settings_left, unlisted_settings
from ax_convex.integration.front import warn_of_misread_limits
from ax_convex.integration.generator import ConvexGenerator
from ax_convex.integration.registry import ConvexGenerators, adapter_class

logger = get_logger(__name__)


class _Cache(Transient):
    def __init__(self) -> None:
        self.tracker = Tracker()
        self.adapter: CurveAdapter | None = None
        self.data: tuple[Data, Data] | None = None  # given to `_fit`, and what it stood in for
        self.weights: list[int] = []  # of the arms generated since `_fit`
        self.sums: list[str] = []  # the summed constraints that a load has yet to get back


class ConvexNode(GenerationNode):
    """A node that samples and models the response to one parameter.

    It keeps no state of its own. It reads all the experiment's trials, whoever made
    them, so it can stand before or after Ax's own nodes.

    Args:
        name: The node's name within its strategy.
        transition_criteria: When to move on to another node.
        pausing_criteria: When to wait, as with Ax's ``MaxGenerationParallelism``.
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax.generation_strategy.generation_strategy import GenerationStrategy
        >>> from ax_convex import ConvexNode
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(GenerationStrategy(nodes=[ConvexNode(goal="optimum")]))
        >>> client.get_next_trials(max_trials=1)
        {0: {'x': 0.0}}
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
        self._finish_loading(experiment)
        return self._cache.tracker.read(experiment, self._options, data)

    def _finish_loading(self, experiment: Experiment) -> None:
        restore_sums(experiment, self._cache.sums)
        self._cache.sums = []

    @property
    def _summed_constraints(self) -> list[str]:
        """The text of each constraint on a sum, which is saved beside the options."""
        strategy = self._generation_strategy
        if self._cache.sums or strategy is None or strategy._experiment is None:
            return self._cache.sums
        return summed_constraints(strategy._experiment)

    def _fit(self, experiment: Experiment, data: Data | None = None, **kwargs: Any) -> None:
        """Asking needs no fit, and ``_fitted_adapter`` fits on demand."""
        self._cache.data = None if data is None else (data, experiment.lookup_data())
        self._cache.weights = []

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Ax drops a whole batch if its last ask fails, so say how many settings are left."""
        limit = super().new_trial_limit(raise_generation_errors)
        if self._options.repeats or raise_generation_errors:
            return limit
        try:
            left = settings_left(self._snapshot(self.experiment))
        except AwaitedResultError:  # the ask itself raises it, where Ax waits
            return limit
        # With none left, the ask itself says that the study is complete.
        return limit if not left or 0 <= limit < left else left

    @property
    def _fitted_adapter(self) -> Adapter | None:
        """The model of all the data so far, which is fitted when first used.

        Ax reads this in the middle of a save, after it has emptied the file. So it never raises,
        and the next ask gives the error.
        """
        strategy = self._generation_strategy
        if strategy is None or (experiment := strategy._experiment) is None:
            return None
        try:
            return self._current_adapter(experiment)
        except AwaitedResultError:
            return None
        except Exception as error:
            logger.warning(f"There is no model of this experiment. {error}")
            return None

    def _current_adapter(self, experiment: Experiment) -> CurveAdapter:
        cache = self._cache
        data = cache.data[0] if cache.data and cache.data[1] is experiment.lookup_data() else None
        snapshot = self._snapshot(experiment, data)
        if cache.adapter is None or not cache.adapter.is_current(experiment, snapshot):
            generator = ConvexGenerator(plain_options(self._options))
            generator.tracker = cache.tracker
            kind = adapter_class(snapshot)
            cache.adapter = kind(experiment=experiment, generator=generator, data=data)
            cache.adapter._generator_key = ConvexGenerators.CONVEX.value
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
        start, fixed = time.monotonic(), generator_gen_kwargs.get("fixed_features")
        if fixed and self._options.group in fixed.parameters:
            readmit(experiment, self._options)
            admit(experiment, self._options, [fixed.parameters[self._options.group]])
        snapshot = self._snapshot(experiment, data)
        warn_of_misread_limits(experiment, snapshot.study.warned)
        problem, weights = snapshot.problem, self._cache.weights
        unlisted = unlisted_settings(pending_observations, problem)
        # Ax's list of pending points drops the weights of the arms that we just made.
        for setting, weight in zip(unlisted[::-1], weights[::-1], strict=False):
            unlisted += [setting] * (weight - 1)
        chosen = choose_arms(snapshot, n or 1, unlisted, fixed)
        weights += chosen.values()
        arms = [Arm(problem.parameters_at(*setting)) for setting in chosen]
        # Ax writes this key into any candidate metadata that it reads, unless it is there.
        metadata = {
            **as_metadata(
                self._options,
                problem.held,
                summed_constraints(experiment),
                joined_groups(experiment),
            ),
            Keys.TRIAL_COMPLETION_TIMESTAMP.value: None,
        }
        return GeneratorRun(
            arms=arms,
            weights=[float(weight) for weight in chosen.values()],
            fit_time=0.0,
            gen_time=time.monotonic() - start,
            generator_key=ConvexGenerators.CONVEX.value,
            candidate_metadata_by_arm_signature={arms[0].signature: metadata},
        )


def convex_strategy(**options: Any) -> GenerationStrategy:
    """An Ax ``GenerationStrategy`` of one ``ConvexNode``, which starts from no data.

    Args:
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.

    Returns:
        The strategy, for ``Client.set_generation_strategy``.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax_convex import convex_strategy
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> client.set_generation_strategy(convex_strategy(goal="optimum"))
        >>> client.get_next_trials(max_trials=3)
        {0: {'x': 0.0}, 1: {'x': 1.0}, 2: {'x': 0.5}}
    """
    return GenerationStrategy(name="Convex", nodes=[ConvexNode(**options)])
