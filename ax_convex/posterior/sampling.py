"""Running the chains: warm-up, sampling, and whether they agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors, records
from ax_convex.posterior.chain import advance
from ax_convex.posterior.evaluation import curves_at
from ax_convex.posterior.model import Model
from ax_convex.posterior.records import KNOWN, NOT_FINITE, Record

_AGREED = 1.1  # the split R-hat at which the chains have run long enough


class Effort(NamedTuple):
    """How long to run.

    Attributes:
        draws: From each chain, one after every ``thinning`` sweeps.
        warm_up: The sweeps in each of its three stages.
        doublings: How often chains that disagree may run again, for twice as long.
    """

    chains: int
    draws: int
    warm_up: int
    doublings: int
    thinning: int = 1


FULL = Effort(chains=4, draws=250, warm_up=30, doublings=2)
QUICK = Effort(chains=2, draws=150, warm_up=20, doublings=0)


@dataclass(frozen=True, eq=False)
class Sample:
    """The output of all the chains, one after another.

    Attributes:
        draws: Records of the parameters.
        shared: For a group, those of the shared curve in each draw.
        doubted: By draw and point, whether it is an outlier or nearly so.
        r_hat: The greatest split R-hat of the curve at any point.
    """

    model: Model
    draws: Record
    shared: Record
    doubted: Mask
    r_hat: float

    def curves(self, position: Floats, rows: Any = slice(None)) -> Floats:
        """The convex form, by draw and position."""
        values = curves_at(self.model.record, self.draws[rows], self.shared[rows], position)
        values *= self.model.unit
        values += self.model.centre
        return values

    @property
    def keeps_shape(self) -> Mask:
        """Whether each draw has the stated shape and ``monotone``."""
        return np.asarray(self.model.record.obeys[self.draws["flags"]] > 0)

    @property
    def keeps_knowledge(self) -> Mask:
        """Whether it keeps within ``y_range``, and passes through the known points."""
        missed = self.doubted[:, self.model.points.role == KNOWN].any(axis=1)
        return np.asarray(~(missed | self.draws["beyond_limits"]))


class Trace(NamedTuple):
    """The first three are by chain, model and draw, and the shared curve is by chain and draw."""

    draws: Record
    fitted: Floats
    doubted: Mask
    shared: Record


def new_states(chains: int, models: int) -> Record:
    """Flat curves in much noise, which falls as the atoms arrive."""
    states = np.zeros((chains, models), records.STATE)
    states["columns"][..., 0, :] = states["trait_sd"] = 1
    states["trait_sd"][..., records.LEVEL] = priors.LEVEL_SD
    draw = states["draw"]
    draw["terms"] = draw["learns_noise"] = draw["traits"][..., records.NOISE_SD] = 1
    return states


def run_states(
    models: Record,
    states: Record,
    shared: Record,
    random: np.random.Generator,
    draws: int,
    thinning: int,
) -> Trace:
    shape = *states.shape, draws, models["points"].max()
    output = np.zeros(shape[:3], records.DRAW), np.zeros(shape), np.zeros(shape, dtype=bool)
    advance(models, states, shared, random, thinning, *output)
    return Trace(*output, shared[:, None])


class Chains:
    """Independent chains for one curve. The same model always gives the same draws."""

    def __init__(self, models: Sequence[Model], count: int) -> None:
        self.models, self.random = models, np.random.default_rng(0)
        self.records = np.zeros(len(models), records.MODEL)
        self.states = new_states(count, len(models))
        for states, model in zip(self.states.T, models, strict=True):
            states["target"], states["squares"] = model.record.observed, model.record.squares
            lost = (np.abs(model.points.out_of_scale) > 0.5) | (model.points.role == NOT_FINITE)
            states["outlier"][:, : len(lost)] = lost

    def aim(self, robust: bool, strict: bool) -> None:
        """Set the target of the runs that follow."""
        for index, model in enumerate(self.models):
            self.records[index] = model.record
        self.records["robust"], self.records["strict"] = robust, strict

    def run(self, draws: int, thinning: int = 1) -> Trace:
        unused = np.zeros(len(self.states), records.DRAW)
        trace = run_states(self.records, self.states, unused, self.random, draws, thinning)
        return trace._replace(shared=trace.draws[:, 0])


def sample(chains: Chains, effort: Effort, strict: bool) -> list[Sample]:
    """Draw from the posterior of each of the chains' models.

    Args:
        strict: Condition on all that was stated: the shape, ``y_range`` and the known points.
    """
    # 1. Let the curve follow all that it can, within what was stated. Heavy tails or a freer shape
    #    would otherwise explain away a feature before the atoms had found it.
    chains.aim(robust=False, strict=True)
    chains.run(1, effort.warm_up)
    # 2. Allow outliers, and take a pilot fit.
    chains.aim(robust=True, strict=True)
    pilot = chains.run(effort.warm_up).fitted[:, :, effort.warm_up // 2 :]
    for index, model in enumerate(chains.models):
        model.set_pilot(np.concatenate(pilot[:, index, :, : model.record.points]))
    # 3. The target itself.
    chains.aim(robust=True, strict=strict)
    chains.run(1, effort.warm_up)
    for doubling in range(effort.doublings + 1):
        samples = _samples(chains.models, chains.run(effort.draws, effort.thinning * 2**doubling))
        if np.median([each.r_hat for each in samples]) < _AGREED:
            break
    return samples


def _samples(models: Sequence[Model], trace: Trace) -> list[Sample]:
    samples, shared = [], trace.shared.ravel()
    for index, model in enumerate(models):
        size = model.record.points
        doubted = np.concatenate(trace.doubted[:, index, :, :size])
        judged = (model.points.role != KNOWN) & (doubted.sum(axis=0) < len(trace.draws))
        r_hat = split_r_hat(trace.fitted[:, index, :, :size][..., judged])
        samples.append(Sample(model, trace.draws[:, index].ravel(), shared, doubted, r_hat))
    return samples


def split_r_hat(values: Floats) -> float:
    """Of Gelman and Rubin, for the worst column of values by chain, draw and column."""
    chains, draws, columns = values.shape
    halves = values[:, : draws // 2 * 2].reshape(2 * chains, draws // 2, columns)
    within = halves.var(axis=1).mean(axis=0) + 1e-24
    return float(np.sqrt(1 + np.max(halves.mean(axis=1).var(axis=0, ddof=1) / within, initial=0)))
