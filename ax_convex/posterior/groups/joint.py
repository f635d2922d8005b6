"""Joint draws of all the groups, and from them each group's ``Posterior``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned
from ax_convex.posterior.draws import Posterior, thread_pools
from ax_convex.posterior.groups import departures
from ax_convex.posterior.groups.sweeps import GroupChain, Sweep, heights, tally_variance
from ax_convex.posterior.groups.table import Table
from ax_convex.posterior.groups.model import Effort

FULL = Effort(chains=2, steps=170, warm_up=40)
QUICK = Effort(chains=1, steps=90, warm_up=30)


@dataclass(frozen=True, eq=False)
class Joint:
    """``draws`` has the fields of a ``Sweep``, each with a further first axis."""

    table: Table
    knots: Floats
    draws: Sweep
    options: Options
    restraints: Restraints
    log_axis: bool

    @classmethod
    def of(
        cls,
        groups: Sequence[Binned | None],
        options: Options,
        restraints: Restraints,
        log_axis: bool,
        quick: bool,
    ) -> Joint:
        """A group that is None has no results. The same data always give the same draws."""
        table, effort = Table.of(groups, options, restraints), QUICK if quick else FULL
        if restraints.form == Form("sigmoid"):
            restraints = replace(restraints, form=Form("sigmoid", table.direction))
        knots, kept = table.knots(restraints), []
        with thread_pools().limit(limits=1, user_api="blas"):
            for seed in range(effort.chains):
                chain = GroupChain(table, knots, options, restraints, log_axis, seed)
                kept += [chain.sweep() for _ in range(effort.steps)][effort.warm_up :]
        draws = Sweep(*map(np.array, zip(*kept, strict=True)))  # type: ignore[arg-type]
        return cls(table, knots, draws, options, restraints, log_axis)

    @property
    def chance_unlike(self) -> Floats:
        return np.asarray(self.draws.unlike.mean(axis=0))

    @property
    def evidence(self) -> float:
        return float(np.mean(self.draws.evidence))

    def posterior(self, group: int) -> Posterior:
        """Row i of every group's draws is from the same sweep."""
        draws, knots, table = self.draws, self.knots, self.table
        positions = departures.rescaled(knots, draws.scaling[:, group], self.log_axis)
        shared = np.array(
            [np.interp(at, knots, row) for at, row in zip(positions, draws.template, strict=True)]
        )
        own = draws.coefficients[:, group]
        curves = (
            shared * (1 + own[:, [departures.HEIGHT]])
            + own @ departures.terms(knots, table.crowding).T
        )
        noise = table.scale**2 * self._noise(group, shared.mean(axis=0), curves.mean(axis=0))
        curves = table.centre + table.scale * _shaped(knots, curves, self.restraints.form)
        return Posterior.of(knots, curves, self.restraints, Line(knots, noise))

    def _noise(self, group: int, shared: Floats, curve: Floats) -> Floats:
        """The variance of one evaluation at the knots."""
        table, draws = self.table, self.draws
        rows = table.measured & (np.arange(len(table.mean)) == group)[:, None]
        rows = rows if rows.any() else table.measured
        variance = np.full(len(self.knots), np.median((table.known * table.count)[rows]))
        if self.options.tallied:
            variance += tally_variance(curve, table, self.options)
        if table.learnt[rows].any():
            trend = np.mean(draws.noise_trend) * (self.options.noise != "constant")
            level = np.exp(2 * draws.noise[:, group].mean() + draws.noise[:, group].var())
            variance += level * np.exp(2 * trend * heights(shared, draws.template.mean(axis=0)))
        return variance


def _shaped(knots: Floats, curves: Floats, form: Form) -> Floats:
    """Curves of the form near to the given ones, and nearest where those agree most."""
    weight = 1 / (curves.var(axis=0) + 1e-12)
    if not form.convex:
        no_columns = np.empty(0, dtype=int)
        shaped = form.through(curves, no_columns, np.empty(0))
    else:
        cells = np.diff(knots)
        slopes = np.array(
            [isotonic_regression(row, weights=cells).x for row in np.diff(curves) / cells]
        )
        if form.trend:
            slopes = form.trend * np.maximum(form.trend * slopes, 0)
        shaped = np.cumsum(np.hstack([curves[:, :1], slopes * cells]), axis=1)
    free = np.array([knots**0, knots] if form == Form() else [knots**0]) * np.sqrt(weight)
    shifts = ((curves - shaped) * np.sqrt(weight)) @ np.linalg.pinv(free)
    return shaped + shifts @ (free / np.sqrt(weight))
