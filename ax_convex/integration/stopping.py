"""Stopping, or moving on, when the goal is met or cannot be."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

from ax.core.experiment import Experiment
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.transition_criterion import TransitionCriterion
from ax.global_stopping.strategies.base import BaseGlobalStoppingStrategy
from ax.utils.common.logger import get_logger

from ax_convex.curve.curve import Curve, certificate_of, draws_of
from ax_convex.curve.goal_error import FIGURES, goal_error, meets, never_crosses
from ax_convex.data.inputs import check_count, check_flag, check_positive, warn_once
from ax_convex.data.overrides import check_overrides
from ax_convex.experiment.aims import AwaitedResultError, UnsupportedExperimentError
from ax_convex.experiment.saved_options import recorded_options
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.tracker import Tracker, Transient
from ax_convex.integration.access import options_are_lost, take_snapshot

logger = get_logger(__name__)


class Stop(NamedTuple):
    reason: str
    message: str


def check_certify(certify: Any) -> bool | None:
    return None if certify is None else check_flag(certify, "certify")


def certifies(snapshot: Snapshot, certify: bool | None) -> bool:
    """Whether a tolerance limits the certified figure, given the option ``certify``."""
    if certify is not None:
        return certify
    return all(certificate_of(curve).is_the_aim for curve in snapshot.by_group.values())


def _in_words(size: float) -> str:
    return f"{size:.3g}" if math.isfinite(size) else "not yet known"


def describe_figure(curve: Curve, certify: bool) -> str:
    """The figure that a tolerance limits, with its kind."""
    goal, size = draws_of(curve).options.goal, goal_error(curve, certify)
    name = FIGURES[goal]
    if not certify:
        return f"the credible {name} is {_in_words(size)}"
    kind = "certified" if curve.certified else "uncertified"
    name = "error bound" if goal == "curve" else f"bound on the {name}"
    return f"the {kind} {name} is {_in_words(size)}"


def is_joint(snapshot: Snapshot) -> bool:
    """Whether the goal is one that several curves, or a constraint, decide."""
    return snapshot.criteria is not None and snapshot.study.options.goal == "optimum"


def study_error(snapshot: Snapshot, certify: bool) -> float:
    """The figure that a tolerance limits, in the worst group that may have a feasible x."""
    if not is_joint(snapshot):
        return max(goal_error(curve, certify) for curve in snapshot.by_group.values())
    regrets = list(snapshot.regrets.values())
    if certify or _has_two_objectives(snapshot) or len(regrets) < max(len(snapshot.groups), 1):
        return math.inf
    return max((each.credible for each in regrets if not each.ruled_out), default=math.inf)


def _has_two_objectives(snapshot: Snapshot) -> bool:
    return snapshot.criteria is not None and len(snapshot.criteria.losses) > 1


def describe_study(snapshot: Snapshot, certify: bool) -> str:
    if snapshot.groups and not is_joint(snapshot):
        worst = max(snapshot.curves.values(), key=lambda curve: goal_error(curve, certify))
        return f"in the worst group, {describe_figure(worst, certify)}"
    if not is_joint(snapshot):
        return describe_figure(snapshot.curve, certify)
    if _has_two_objectives(snapshot):
        return "get_pareto_frontier gives the best settings"
    return (
        "nothing is certified"
        if certify
        else f"the credible regret is {_in_words(study_error(snapshot, False))}"
    )


def _joint_verdict(snapshot: Snapshot, tolerance: float, certify: bool) -> Stop | None:
    if _has_two_objectives(snapshot):
        raise UnsupportedExperimentError(
            "With two objectives there is no one regret for a tolerance to limit. Stop on a budget."
        )
    regrets = list(snapshot.regrets.values())
    enough = all(draws.have_enough_results for each in regrets for draws in each.metrics)
    if certify or not regrets or not enough:
        return None
    if study_error(snapshot, certify) <= tolerance:
        return _reached(snapshot, tolerance, certify)
    ruled_out = sum(each.ruled_out for each in regrets) == max(len(snapshot.groups), 1)
    finding = regrets[0].finding()
    return Stop("infeasible", finding.message) if finding and ruled_out else None


def _reached(snapshot: Snapshot, tolerance: float, certify: bool) -> Stop:
    return Stop(
        "tolerance", f"The tolerance {tolerance:g} is reached: {describe_study(snapshot, certify)}."
    )


def verdict(snapshot: Snapshot, tolerance: float | None, certify: bool | None) -> Stop | None:
    """Why to stop; None to go on."""
    for label, curve in snapshot.by_group.items():
        if curve.shape_violated:
            data = f"the data of group {label!r}" if snapshot.groups else "the data"
            return Stop(
                "shape_violated", f"The shape is refuted: no curve of that shape fits {data}."
            )
    if tolerance is not None and (
        stop := _by_tolerance(snapshot, tolerance, certifies(snapshot, certify))
    ):
        return stop
    if all(part.study.exhausted for part in snapshot.groups.values() or [snapshot]):
        return Stop(
            "exhausted", "Every allowed value has been measured, and repeats are of no use."
        )
    return None


def _by_tolerance(snapshot: Snapshot, tolerance: float, certify: bool) -> Stop | None:
    """Every group must meet the tolerance, or be shown never to reach the level."""
    curves, joint = list(snapshot.by_group.values()), is_joint(snapshot)
    if joint and (stop := _joint_verdict(snapshot, tolerance, certify)):
        return stop
    options = draws_of(curves[0]).options
    why = "the theorem is for one curve alone" if joint else options.beyond_the_theorem
    if certify and why:
        warn_once(
            snapshot.study.warned,
            "no certificate",
            f"This tolerance cannot be certified, since {why}. Pass certify=False to judge it by "
            "the credible figure.",
        )
    if joint:
        return None
    missing = 0
    for curve in curves:
        if not meets(curve, tolerance, certify):
            if not never_crosses(curve, certify):
                return None
            missing += 1
    if not missing:
        return _reached(snapshot, tolerance, certify)
    which = f"In {missing} of {len(curves)} groups, the curve" if snapshot.groups else "The curve"
    return Stop(
        "level_not_reached",
        f"{which} does not reach the level {options.level:g} within the bounds, "
        f"by the {'certified' if certify else 'credible'} band.",
    )


class _Memory(Transient):
    def __init__(self) -> None:
        self.tracker = Tracker()
        self.reason: str | None = None


class ToleranceCriterion(TransitionCriterion):
    """Met when the goal's error is at most ``tolerance``, or more trials would be of no use.

    The curve and the goal are those of the strategy's ``ConvexNode``.

    Args:
        tolerance: The greatest error to accept, in the units of y.
        continue_trial_generation: As for any of Ax's criteria.
        transition_to: The next node. The node's own name ends the strategy, so that
            asking for more trials raises Ax's ``GenerationStrategyCompleted``.
        certify: Judge by the certified figure if True, and by the credible one, which takes far
            fewer trials, if False. By default only the whole of a convex or concave curve is
            certified.

    Examples:
        >>> from ax.api.client import Client
        >>> from ax.api.configs import RangeParameterConfig
        >>> from ax.generation_strategy.generation_strategy import GenerationStrategy
        >>> from ax_convex import ConvexNode, ToleranceCriterion, learn_curve
        >>> client = Client()
        >>> client.configure_experiment([RangeParameterConfig("x", (0.0, 1.0), "float")])
        >>> client.configure_optimization("-loss")
        >>> node = ConvexNode(noise=0, transition_criteria=[ToleranceCriterion(0.05, "Convex")])
        >>> client.set_generation_strategy(GenerationStrategy(nodes=[node]))
        >>> learn_curve(client, lambda x: x**2, progress=False).stop_reason
        'strategy_completed'
    """

    def __init__(
        self,
        tolerance: float,
        transition_to: str = "Convex",
        *,
        continue_trial_generation: bool = False,
        certify: bool | None = None,
    ) -> None:
        super().__init__(transition_to, continue_trial_generation)
        self.tolerance = check_positive(tolerance, "tolerance")
        self.certify = check_certify(certify)
        self._memory = _Memory()

    @property
    def reason(self) -> str | None:
        """Why the criterion was met when last checked, as a sentence; None if it was not."""
        return self._memory.reason

    def is_met(self, experiment: Experiment, curr_node: GenerationNode) -> bool:
        stop, strategy = None, curr_node.generation_strategy
        with suppress(AwaitedResultError):
            if experiment.trials:
                snapshot = take_snapshot(experiment, strategy, tracker=self._memory.tracker)
                stop = verdict(snapshot, self.tolerance, self.certify)
        if stop and stop.message != self.reason:
            logger.info(stop.message)
        self._memory.reason = stop.message if stop else None
        return stop is not None


class ToleranceStoppingStrategy(BaseGlobalStoppingStrategy):
    """Stops when the goal's error is at most ``tolerance``, or more trials would be of no use.

    The certified band holds at every look, so by default it does not wait for pending trials.

    Args:
        tolerance: The greatest error to accept, in the units of y.
        min_trials, inactive_when_pending_trials: As for any of Ax's stopping strategies.
        certify: Judge by the certified figure if True, and by the credible one, which takes far
            fewer trials, if False. By default only the whole of a convex or concave curve is
            certified.
        **options: Any that should differ from those under which the trials were generated.

    Examples:
        >>> from ax.orchestration.orchestrator import OrchestratorOptions
        >>> from ax_convex import ToleranceStoppingStrategy
        >>> stopping = ToleranceStoppingStrategy(0.05, certify=False)
        >>> options = OrchestratorOptions(global_stopping_strategy=stopping)
        >>> options.global_stopping_strategy.tolerance
        0.05
    """

    def __init__(
        self,
        tolerance: float,
        *,
        min_trials: int = 0,
        inactive_when_pending_trials: bool = False,
        certify: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(
            check_count(min_trials, "min_trials", least=0), inactive_when_pending_trials
        )
        self.tolerance = check_positive(tolerance, "tolerance")
        self.certify = check_certify(certify)
        self._options, self._tracker = check_overrides(options), Tracker()

    def _should_stop_optimization(self, experiment: Experiment, **kwargs: Any) -> tuple[bool, str]:
        try:
            snapshot = take_snapshot(experiment, None, self._options, self._tracker)
        except (AwaitedResultError, UnsupportedExperimentError) as error:
            # Until our node has made a trial, the experiment does not hold the study's options.
            if isinstance(error, AwaitedResultError) or recorded_options(experiment) is None:
                return False, f"There is nothing to judge yet. {error.message}"
            raise
        if not self._options and options_are_lost(experiment):
            return False, "The study's options were not found, so the tolerance is not judged."
        if stop := verdict(snapshot, self.tolerance, self.certify):
            return True, stop.message
        return False, f"The tolerance {self.tolerance:g} is not reached."
