"""Checked observations, and a policy that has seen them in order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ax_convex.curve.curve import Curve, curve_of, warn_of_findings
from ax_convex.curve.loss import Loss
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, warn_once
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.observations import MAX_DISTINCT, Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.data import Data, Secant
from ax_convex.posterior.draws import Draws
from ax_convex.sampling.costs import Costs
from ax_convex.sampling.default import DefaultPolicy
from ax_convex.sampling.design import Design
from ax_convex.sampling.failures import FailureLog
from ax_convex.sampling.paper.noiseless import NoiselessSecant
from ax_convex.sampling.paper.noisy import NoisySecant, PracticalSecant
from ax_convex.sampling.policy import Policy
from ax_convex.sampling.reach import Reach


def _policy_class(options: Options) -> type[Policy]:
    if options.policy == "auto":
        return DefaultPolicy
    if options.noise == 0:
        return NoiselessSecant
    return NoisySecant if options.policy == "paper" else PracticalSecant


def check_ask(count: int) -> None:
    if count > MAX_DISTINCT:
        raise ValueError(
            f"{count:,} points is past the limit of {MAX_DISTINCT:,} for one ask. "
            "Ask for fewer, and use `replicates` to put many evaluations in each."
        )


class Study:
    """``SecantSampler`` and the Ax node are both thin layers over this.

    Args:
        resolution: How far storage may have rounded each y.
        warned: The topics already warned about; it is updated in place.
        name: What x is called, in messages and in the ``cost`` option.
        minimize: The direction of the objective, if there is one.
    """

    def __init__(
        self,
        domain: Domain,
        options: Options,
        resolution: float = 0.0,
        warned: set[str] | None = None,
        name: str = "x",
        minimize: bool | None = None,
    ) -> None:
        Knowledge.of(options, domain)  # refuses known points outside the bounds
        if options.cost == name and domain.lower < 0:
            raise ValueError(
                f"cost={name!r} takes the setting itself as its cost, but that can be negative: "
                f"the lower bound is {domain.lower:g}. Name a metric that holds the cost."
            )
        self.domain, self.options, self.resolution = domain, options, resolution
        self.name, self.minimize = name, minimize
        self.warned = set() if warned is None else warned
        self.policy = _policy_class(options)(domain, options, resolution)
        self.costs, self.failures = Costs(domain, is_x=options.cost == name), FailureLog()
        self.pool: Pool | None = None
        self._diverged: Floats = np.empty(0)
        self.uncovered: str | None = None
        self.origin: float | None = None  # where max_step begins, if nothing else says
        self._control: Observations | None = None
        self._as_asked: Pool | None = None
        self._draws: Draws | None = None
        self._shown: tuple[Draws, Curve] | None = None

    def observe(self, data: Observations, asked: Floats | None = None) -> None:
        """Take in results. If their x were read back, ``asked`` holds the x that were set.

        The curve is fitted at the x told. The policy is shown the x asked, or it would ask for
        them again for ever.
        """
        if (lost := data.diverged).any():
            self._diverged, self._draws = np.append(self._diverged, data.x[lost]), None
            data, asked = data[~lost], None if asked is None else asked[~lost]
        if not len(data):
            return
        planned = data if asked is None else replace(data, x=asked)
        pool, as_asked = self._extended(self.pool, data), None
        if self._as_asked is not None or (planned.x != data.x).any():
            as_asked = self._extended(self._as_asked or self.pool, planned)
        self.pool, self._as_asked, self._draws = pool, as_asked, None
        self.policy.observe(planned)
        self.costs.observe(planned)

    def set_control(self, results: Observations) -> None:
        """Those of a status quo that is off the curve, in place of any given before."""
        old, new = self._control, results if len(results) else None
        if not (old is new or (old and new and old.equals(new))):
            self._control, self._draws = new, None

    def _extended(self, pool: Pool | None, data: Observations) -> Pool:
        extend = Pool.of if pool is None else pool.plus
        return extend(data, self.domain, self.options)

    def choose(self, pending: Floats, count: int, size: int, loss: Loss | None = None) -> Floats:
        """The next points; fewer than ``count`` if ``repeats=False`` leaves no more."""
        check_ask(count)
        draws = self.draws if self._as_asked is None else self._draws_from(self._as_asked)
        design = self.design(draws, pending, size)
        blocked, chosen = design.blocked, self.policy.choose(design, count, loss)
        if self.options.policy != "auto" and np.isin(chosen, design.avoided).any():
            # The paper's tree has no way around a point.
            chosen = DefaultPolicy(self.domain, self.options).choose(design, count)
        if len(blocked.proven):
            warn_once(
                self.warned,
                "failing",
                f"Several trials in a row at {self.name} = {blocked.proven[0]:g} gave no usable "
                "result, so the sampler steps around it, and around any other setting that keeps "
                "failing. The curve there rests on its neighbours. Mend the evaluation, or "
                "narrow the bounds.",
            )
        return np.array(chosen) + 0.0

    def design(self, draws: Draws, pending: Floats, size: int) -> Design:
        draws, pool = draws.for_choosing, draws.for_choosing.data.pool
        blocked = self.failures.blocked(pool.x if pool else np.empty(0))
        return Design(
            draws, pending, size, blocked, self.costs or None, Reach.of(draws, self.origin)
        )

    @property
    def exhausted(self) -> bool:
        """Whether no repeat is of use, and every allowed x has its result."""
        if self.options.repeats and self.options.noise != 0:
            return False
        pool = self._as_asked or self.pool
        if pool is None or not self.domain.discrete:
            return False
        shut = [self.options.known_x, self.failures.blocked(pool.x).x, self._diverged]
        x = np.union1d(pool.x, np.concatenate(shut))
        has_ends = x[0] == self.domain.lower and x[-1] == self.domain.upper
        return bool(has_ends and np.isnan(self.domain.between(x[:-1], x[1:])).all())

    @property
    def draws(self) -> Draws:
        """Under the shape as stated. They are the same object until the data change."""
        if self._draws is None or self._draws.data.crashed.tolist() != self.failures.x:
            self._draws = self._draws_from(self.pool)
        return self._draws

    def _draws_from(self, pool: Pool | None) -> Draws:
        # The paper's bound is for results at the very points of its tree.
        found = self.policy.estimate() if pool and self._as_asked is None else None
        failed = self._diverged, np.array(self.failures.x)
        data = Data(self.domain, self.options, pool, *failed, self.minimize, self.resolution)
        data = replace(
            data, as_asked=self._as_asked, uncovered=self.uncovered, control=self._control
        )
        return Draws.of(replace(data, secant=found and Secant(*found)))

    def curve_of(self, draws: Draws) -> Curve:
        """From these draws of ours, with one warning for whatever is newly found wrong."""
        if self._shown is None or self._shown[0] is not draws:
            self._shown = draws, curve_of(draws)
            warn_of_findings(self._shown[1], self.warned)
        return self._shown[1]
