"""Running the chains: warm-up, and then sampling until they agree."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors, records
from ax_convex.posterior.block_moves import BLOCK_COLUMNS
from ax_convex.posterior.chain import advance
from ax_convex.posterior.evaluation import ORDINARY
from ax_convex.posterior.model import Model
from ax_convex.posterior.prediction import ordinary_variance
from ax_convex.posterior.randomness import Stream, new_stream
from ax_convex.posterior.records import Record
from ax_convex.posterior.shapes import VALLEY
from ax_convex.posterior.trace import Trace

_AGREED = (1.15, 1.3, 1.4)  # stop doubling the run once R-hat is below this
_PILOT_DRAWS = 8  # from each chain
_ROUNDS_IF_RARE = 2  # of further warm-up
_HOPELESS = 6.0  # how far a chain's merit may be below the best, before it is moved there
_QUENCH, _QUENCH_SWEEPS = 1.3, 8  # the first in the log of the noise's SD
_PLAIN_SLIP = 5.0  # in standard units, from the running median


class Effort(NamedTuple):
    """How long to run.

    Attributes:
        draws: From each chain, one after every ``thinning`` sweeps.
        warm_up: The sweeps of the second stage. Those before and after it take twice as many.
        doublings: How often chains that disagree may run again, for twice as long.
    """

    chains: int
    draws: int
    warm_up: int
    doublings: int
    thinning: int = 1


FULL = Effort(chains=4, draws=250, warm_up=30, doublings=3)
QUICK = Effort(chains=3, draws=100, warm_up=20, doublings=0)
FULL_FOR_GROUPS = Effort(chains=4, draws=125, warm_up=60, doublings=1, thinning=2)
QUICK_FOR_GROUPS = Effort(chains=2, draws=100, warm_up=25, doublings=0)
SEED = 0
"""Of the chains, unless a fit is given another."""


def new_states(chains: int, models: int) -> Record:
    """The starting states: flat curves with large noise, which falls as atoms are added."""
    states = np.zeros((chains, models), records.STATE)
    states["columns"][..., 0, :] = states["trait_sd"] = states["inflation"] = 1
    states["trait_sd"][..., records.LEVEL] = priors.LEVEL_SD
    draw = states["draw"]
    draw["terms"] = draw["learns_noise"] = draw["traits"][..., records.NOISE_SD] = 1
    return states


def run_states(
    models: Record, states: Record, shared: Record, random: Stream, draws: int, thinning: int
) -> tuple[Record, Floats]:
    """Advance the chains. Returns the draws and the tallies of ``chain.advance``."""
    kept = np.zeros((*states.shape, draws), records.DRAW)
    tallies = np.zeros((len(models), models["rows"].max(), records.TALLIES))
    blocks = np.empty((models["blocks"][0], BLOCK_COLUMNS))
    advance(models, states, shared, random, thinning, kept, tallies, blocks)
    return kept, tallies


class Chains:
    """Independent chains for one curve. The same model and seed always give the same draws."""

    def __init__(self, models: Sequence[Model], count: int, seed: int) -> None:
        self.models, self.random = models, np.random.default_rng(seed)
        self.stream = new_stream(self.random)
        self.records = np.zeros(len(models), records.MODEL)
        self.states = new_states(count, len(models))
        self.has_control = models[-1].record.prior.first_atom == 0
        if self.has_control:
            self.states["trait_sd"][:, -1, records.LEVEL] = priors.CONTROL_SD
        for states, model in zip(self.states.T, models, strict=True):
            # A value that is many ranges off starts as the slip, or it would hide the curve.
            may_slip = np.isfinite(model.record.log_slip_odds[: model.record.results])
            roughness = model.roughness[: len(may_slip)] * may_slip
            if roughness.max(initial=0) > _PLAIN_SLIP:
                states["left_out"][:, roughness.argmax()] = True

    def set_target(self, robust: bool, strict: bool, aimed: bool = False) -> None:
        """Set the distribution that later runs sample. ``records.MODEL`` explains the flags."""
        for index, model in enumerate(self.models):
            self.records[index] = model.record
        self.records["robust"], self.records["strict"] = robust, strict
        self.records["aims_rare"] = aimed
        self.records["aims_births"] = aimed and not robust and self.records["obeys"][0, VALLEY]

    def run(self, draws: int, thinning: int = 1) -> list[Trace]:
        unused = np.zeros(len(self.states), records.DRAW)
        kept, tallies = run_states(self.records, self.states, unused, self.stream, draws, thinning)
        return self._gathered(kept, kept[:, 0], tallies)

    def _gathered(self, kept: Record, shared: Record, tallies: Floats) -> list[Trace]:
        shared, tallies = shared.ravel(), tallies / shared.size
        return [
            Trace(model, kept[:, index].ravel(), shared, tallies[index], len(kept))
            for index, model in enumerate(self.models)
        ]

    @property
    def has_plain_repeats(self) -> bool:
        """Whether there is one curve, with repeats and no SEMs. Its noise can then cover a hump."""
        record = self.models[0].record
        return bool(
            len(self.models) == 1 and record.results > record.measured and not record.has_sems
        )

    def quench(self) -> None:
        """Run with too little noise, so that the atoms find features that it had covered."""
        noise = self.states["draw"]["traits"][..., records.NOISE_SD]
        low = noise - _QUENCH / self.models[0].record.prior.noise[1]
        for _ in range(_QUENCH_SWEEPS):
            noise[:] = low
            self.run(1)

    def take_pilot(self, sweeps: int) -> None:
        """Run on, and set each model's pilot fit from the last of these sweeps."""
        self.run(1, max(sweeps - _PILOT_DRAWS, 1))
        pilots = self.run(_PILOT_DRAWS)
        rows = self.leave_poor_modes(pilots) if self.has_rare.any() else slice(None)
        for pilot in pilots:
            model = pilot.model
            model.set_pilot(partial(pilot.standard, rows=rows, what=ORDINARY), pilot.of_blocks)
            if model.options.known_points and not model.options.discrete_noise:
                quietest = ordinary_variance(pilot, model.position).min()
                model.record.known_variance = quietest / priors.KNOWN_WEIGHT
        if self.has_control:
            noise = np.median(self.states["draw"]["traits"][:, :-1, records.NOISE_SD])
            self.states["trait_mean"][:, -1, records.NOISE_SD] = noise
            self.states["trait_sd"][:, -1, records.NOISE_SD] = priors.CONTROL_NOISE_SD

    def leave_poor_modes(self, pilots: Sequence[Trace], patience: float = 1) -> Mask:
        """Move each chain that is far behind to where the best is. Returns the others' draws.

        There are poor modes that no move leaves, as when the atoms follow the rare results for a
        stretch. Chains in modes of comparable mass stay apart, for R-hat to see.
        """
        merits = np.sum([pilot.records["merit"] for pilot in pilots], axis=0)
        merits = merits.reshape(len(self.states), -1).mean(axis=1)
        behind = merits < merits.max() - patience * _HOPELESS * np.sqrt(len(pilots))
        self.copy_chain(int(merits.argmax()), behind)
        return np.repeat(~behind, len(pilots[0]) // len(behind))

    @property
    def has_rare(self) -> Mask:
        return np.asarray(self.states["draw"]["has_rare"][:, 0])

    def copy_chain(self, source: int, targets: Mask) -> None:
        self.states[targets] = self.states[source]


def sample(chains: Chains, effort: Effort, strict: bool) -> list[Trace]:
    """Draw from the posterior of each of the chains' models.

    Args:
        strict: Condition on all that was stated: the shape, ``y_range`` and the known points.
    """
    # 1. Warm up with ordinary results and the stated shape. Other kinds of result, or a freer
    #    shape, would explain away a feature before the atoms had found it.
    chains.set_target(robust=False, strict=True, aimed=True)
    chains.take_pilot(2 * effort.warm_up)
    # 2. Allow every kind of result. If half the chains find a rare kind, give all of them time to.
    chains.set_target(robust=True, strict=True, aimed=True)
    chains.take_pilot(effort.warm_up)
    for _ in range(_ROUNDS_IF_RARE):
        if chains.has_rare.mean() >= 0.5:
            chains.set_target(robust=True, strict=strict, aimed=True)
            chains.take_pilot(2 * effort.warm_up)
    # 3. Warm up on the posterior itself, and then sample it until the chains agree.
    chains.set_target(robust=True, strict=strict)
    if chains.has_plain_repeats and not chains.has_rare.any():
        chains.quench()
    chains.run(1, 2 * effort.warm_up)
    found = chains.run(effort.draws, effort.thinning)
    doublings = effort.doublings - int(chains.has_rare.all())  # such sweeps cost twice as much
    for doubling, agreed in enumerate(_AGREED[: max(doublings, 0)], 1):
        if np.median([each.r_hat for each in found]) < agreed:
            break
        # The merit can favour a chain that takes a real peak for noise, so give the others time.
        if not chains.leave_poor_modes(found, patience=2 ** (doublings - doubling)).all():
            chains.run(1, 2 * effort.warm_up)
        found = chains.run(effort.draws, effort.thinning * 2**doubling)
    return found
