"""Running the chains: warm-up, sampling, and whether they agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors, records
from ax_convex.posterior.chain import advance
from ax_convex.posterior.evaluation import curves_at
from ax_convex.posterior.model import Model
from ax_convex.posterior.records import KNOWN, NOT_FINITE, Record
from ax_convex.posterior.shapes import VALLEY

_AGREED = (1.12, 1.25, 1.5, 1.5)  # stop doubling the run once the split R-hat is below this
_JUDGED_NODES = 32
ON_A_KNOWN_POINT = 1e-6  # in standard units


class Effort(NamedTuple):
    """How long to run.

    Attributes:
        draws: From each chain, one after every ``thinning`` sweeps.
        warm_up: The sweeps of the pilot fit. The stages before and after it take twice as many.
        doublings: How often chains that disagree may run again, for twice as long.
    """

    chains: int
    draws: int
    warm_up: int
    doublings: int
    thinning: int = 1


FULL = Effort(chains=4, draws=250, warm_up=30, doublings=3)
QUICK = Effort(chains=4, draws=100, warm_up=20, doublings=0)


@dataclass(frozen=True, eq=False)
class Sample:
    """The output of all the chains, one after another.

    Attributes:
        draws: Records of the parameters.
        shared: For a group, those of the shared curve in each draw.
        doubted: By draw and point, whether it is an outlier or nearly so.
        r_hat: The greatest split R-hat of the curve anywhere.
    """

    model: Model
    draws: Record
    shared: Record
    doubted: Mask
    r_hat: float

    def curves(self, position: Floats, rows: Any = slice(None)) -> Floats:
        """Evaluate the draws of the curve's convex form, with a row for each draw."""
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
    """What a run records. ``shared`` is indexed by chain and draw, and the rest by model too."""

    draws: Record
    fitted: Floats
    doubted: Mask
    shared: Record


def new_states(chains: int, models: int) -> Record:
    """The starting states: flat curves with large noise, which falls as atoms are added."""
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
    shape = *states.shape, draws
    output = (
        np.zeros(shape, records.DRAW),
        np.zeros((*shape, models["nodes"].max())),
        np.zeros((*shape, models["points"].max()), dtype=bool),
    )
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
            lost |= model.lone_spikes
            states["outlier"][:, : len(lost)] = lost

    def set_target(self, robust: bool, strict: bool, aimed: bool = False) -> None:
        """Set the distribution that later runs sample. ``records.MODEL`` explains the flags."""
        for index, model in enumerate(self.models):
            self.records[index] = model.record
        self.records["robust"], self.records["strict"] = robust, strict
        self.records["aims_births"] = aimed

    def run(self, draws: int, thinning: int = 1) -> Trace:
        unused = np.zeros(len(self.states), records.DRAW)
        trace = run_states(self.records, self.states, unused, self.random, draws, thinning)
        return trace._replace(shared=trace.draws[:, 0])


def sample(chains: Chains, effort: Effort, strict: bool) -> list[Sample]:
    """Draw from the posterior of each of the chains' models.

    Args:
        strict: Condition on all that was stated: the shape, ``y_range`` and the known points.
    """
    # 1. Warm up with Gaussian noise and the stated shape. Outliers or a freer shape would explain
    #    away a feature before the atoms had found it. If that shape allows a well, some births
    #    are aimed at the worst residual.
    allows_well = bool(chains.models[0].record.obeys[VALLEY])
    chains.set_target(robust=False, strict=True, aimed=allows_well)
    chains.run(1, 2 * effort.warm_up)
    # 2. Allow outliers, and take a pilot fit.
    chains.set_target(robust=True, strict=True)
    pilot = chains.run(effort.warm_up).fitted[:, :, effort.warm_up // 2 :]
    for index, model in enumerate(chains.models):
        model.set_pilot(np.concatenate(pilot[:, index, :, : model.record.points]))
    # 3. Warm up on the posterior itself, and then sample it until the chains agree.
    chains.set_target(robust=True, strict=strict)
    chains.run(1, 2 * effort.warm_up)
    for doubling in range(effort.doublings + 1):
        samples = _samples(chains.models, chains.run(effort.draws, effort.thinning * 2**doubling))
        if np.median([each.r_hat for each in samples]) < _AGREED[doubling]:
            break
    return samples


def _samples(models: Sequence[Model], trace: Trace) -> list[Sample]:
    samples, shared = [], trace.shared.ravel()
    for index, model in enumerate(models):
        record, fitted = model.record, trace.fitted[:, index]
        doubted = np.concatenate(trace.doubted[:, index, :, : record.points])
        known = np.flatnonzero(model.points.role == KNOWN)
        misses = np.concatenate(fitted[..., known]) - record.observed[known]
        doubted[:, known] = np.abs(misses) > ON_A_KNOWN_POINT
        nodes = record.check_order[: record.checked]
        if record.fixed_terms > 1:  # a group is judged at its results, and not across shared bounds
            nodes = np.arange(record.points)
        r_hat = split_r_hat(fitted[..., nodes[:: 1 + len(nodes) // _JUDGED_NODES]])
        samples.append(Sample(model, trace.draws[:, index].ravel(), shared, doubted, r_hat))
    return samples


def split_r_hat(values: Floats) -> float:
    """The greatest split R-hat of any column, for values by chain, draw and column.

    It is taken on ranks, as Vehtari et al. (2021) advise, so that heavy tails do not sway it.
    """
    chains, draws, columns = values.shape
    values = values[:, : draws // 2 * 2].reshape(chains * (draws // 2 * 2), columns)
    values = values[:, np.ptp(values, axis=0) > ON_A_KNOWN_POINT / 100].T
    if not len(values):
        return 1.0
    ranks = rankdata(values, axis=1)
    halves = ranks.reshape(len(ranks), 2 * chains, draws // 2)
    between, within = halves.mean(axis=2).var(axis=1, ddof=1), halves.var(axis=2).mean(axis=1)
    return float(np.sqrt(1 + np.max(between / (within + 1), initial=0)))
