"""Stopping, or moving on, when the bound reaches a tolerance or the shape is refuted."""

from __future__ import annotations

from typing import Any

from ax.core.experiment import Experiment
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.transition_criterion import TransitionCriterion
from ax.global_stopping.strategies.base import BaseGlobalStoppingStrategy
from ax.utils.common.logger import get_logger

from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.data.inputs import check_count, check_positive
from ax_convex.data.options import Options
from ax_convex.integration.access import take_snapshot
from ax_convex.integration.tracker import Tracker, Transient

logger = get_logger(__name__)


def verdict(curve: Curve, tolerance: float | None) -> tuple[str, str] | None:
    """Why to stop, as a code and a sentence; None to go on."""
    if curve.shape_violated:
        return "shape_violated", "The shape is refuted: no curve of that shape fits the data."
    if tolerance is not None and estimate_of(curve).is_within(tolerance):
        kind = "certified" if curve.certified else "approximate"
        return (
            "tolerance",
            f"The tolerance {tolerance:g} is reached: "
            f"the {kind} error bound is {curve.error_bound:.3g}.",
        )
    return None


class _Memory(Transient):
    def __init__(self) -> None:
        self.tracker = Tracker()
        self.reason: str | None = None


class ToleranceCriterion(TransitionCriterion):
    """Met when ``error_bound`` is at most ``tolerance``, or when the shape is refuted.

    The curve is that of the strategy's ``ConvexNode``.

    Args:
        transition_to: The next node. The node's own name ends the strategy, so that
            asking for more trials raises Ax's ``GenerationStrategyCompleted``.
    """

    def __init__(
        self,
        tolerance: float,
        transition_to: str = "Convex",
        *,
        continue_trial_generation: bool = False,
    ) -> None:
        super().__init__(transition_to, continue_trial_generation)
        self.tolerance = check_positive(tolerance, "tolerance")
        self._memory = _Memory()

    @property
    def reason(self) -> str | None:
        """Why the criterion was met when last checked, as a sentence; None if it was not."""
        return self._memory.reason

    def is_met(self, experiment: Experiment, curr_node: GenerationNode) -> bool:
        snapshot = take_snapshot(
            experiment, curr_node.generation_strategy, tracker=self._memory.tracker
        )
        found = verdict(snapshot.curve, self.tolerance)
        if found and found[1] != self.reason:
            logger.info(found[1])
        self._memory.reason = found[1] if found else None
        return found is not None


class ToleranceStoppingStrategy(BaseGlobalStoppingStrategy):
    """Stops when ``error_bound`` is at most ``tolerance``, or when the shape is refuted.

    The band holds at every look, so by default it does not wait for pending trials.

    Args:
        **options: Any that should differ from those under which the trials were generated.
    """

    def __init__(
        self,
        tolerance: float,
        *,
        min_trials: int = 0,
        inactive_when_pending_trials: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(
            check_count(min_trials, "min_trials", least=0), inactive_when_pending_trials
        )
        self.tolerance = check_positive(tolerance, "tolerance")
        self._options, self._tracker = Options.check_overrides(options), Tracker()

    def _should_stop_optimization(self, experiment: Experiment, **kwargs: Any) -> tuple[bool, str]:
        curve = take_snapshot(experiment, None, self._options, self._tracker).curve
        found = verdict(curve, self.tolerance)
        return (
            (True, found[1])
            if found
            else (False, f"The tolerance {self.tolerance:g} is not reached.")
        )
