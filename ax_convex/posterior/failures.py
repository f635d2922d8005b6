"""The chance that a run has no usable value, from where runs did and did not fail.

It is of the family in ``chance.py``, and independent of the curve. Its posterior is sampled by
Metropolis steps.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np
from scipy.special import ndtri, softmax

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors
from ax_convex.posterior.chance import FIRST_CENTRE, fill_chance, step_chance
from ax_convex.posterior.compiled import entry_point
from ax_convex.posterior.credible import stratified
from ax_convex.posterior.elementary import vector_log
from ax_convex.posterior.randomness import Stream, new_stream, uniform
from ax_convex.posterior.records import CHANCE_COORDINATES
from ax_convex.posterior.rows import binned

_CHAINS, _WARM_UP, _DRAWS, _THINNING = 8, 50, 50, 60  # the middle two in draws of each chain
_PROPOSED_STARTS = 4000
_VARIES = 0.2  # the least range of the hazards' chance that counts as depending on x
_LEAST_CHANCE = 1e-12
_HAZARDS_ALONE = priors.FAILURE_CHANCE._replace(base=priors.Normal(-np.inf, 0.0))


@dataclass(frozen=True, eq=False)
class Failures:
    """The posterior of the chance of failure. It is 0 until a run has failed.

    Attributes:
        failed, worked: The x of each run.
    """

    domain: Domain
    failed: Floats
    worked: Floats
    seed: int

    def chance(self, x: Floats) -> Floats:
        """The posterior mean at each x."""
        if not len(self.failed):
            return np.zeros(len(x))
        return self._chances(self._position(x), priors.FAILURE_CHANCE).mean(axis=0)

    @cached_property
    def depends_on_x(self) -> bool:
        """Whether the chance probably varies across the settings tried."""
        return bool(len(self.failed) and np.mean(np.ptp(self._where_tried, axis=1) > _VARIES) > 0.5)

    def infeasible(self, x: Floats, count: int) -> Mask:
        """By draw and x, whether a run fails for its x. Failures at random do not count.

        With the same count, a row is the same draw at any x.
        """
        if not self.depends_on_x:
            return np.zeros((count, len(x)), dtype=bool)
        rows = np.arange(count) * len(self._coordinates) // count
        anywhere = self._where_tried.min(axis=1, keepdims=True)[rows]
        luck = stratified(count, np.random.default_rng(self.seed))
        hazards = self._chances(self._position(x), _HAZARDS_ALONE)[rows]
        return np.asarray(hazards > anywhere + luck * (1 - anywhere))

    def _position(self, x: Floats) -> Floats:
        return np.require(self.domain.on_its_own_scale.to_unit(x), np.float64, ["C", "W"])

    @cached_property
    def _tally(self) -> tuple[Floats, Floats, Floats]:
        """Positions, and the runs that failed and that worked at each. Neither moves the other."""
        failed, worked = (
            binned(self._position(x), np.ones(len(x))) for x in (self.failed, self.worked)
        )
        counts = np.append(np.bincount(failed[1]), np.bincount(worked[1])).astype(float)
        fails = np.arange(len(counts)) < len(failed[0])
        return np.append(failed[0], worked[0]), counts * fails, counts * ~fails

    @cached_property
    def _where_tried(self) -> Floats:
        return self._chances(self._tally[0], _HAZARDS_ALONE)

    @cached_property
    def _coordinates(self) -> Floats:
        random, work = np.random.default_rng(self.seed), np.empty(len(self._tally[0]))
        chains = np.empty((_CHAINS, _WARM_UP + _DRAWS, CHANCE_COORDINATES))
        chains[:, 0] = self._starts(random)
        _run_chains(*self._tally, new_stream(random), chains, np.empty(CHANCE_COORDINATES), work)
        return chains[:, _WARM_UP:].reshape(-1, CHANCE_COORDINATES)

    def _starts(self, random: np.random.Generator) -> Floats:
        """By importance resampling, with an edge proposed equally often in each gap between runs.

        A search closes in on a cliff. No Metropolis step would then land a hard edge in the gap.
        """
        (position, failed, worked), margin = self._tally, priors.STEP_MARGIN
        ends = np.unique(np.append((position + margin) / (1 + 2 * margin), [0, 1]))
        z = random.standard_normal((_PROPOSED_STARTS, CHANCE_COORDINATES))
        gap = random.integers(len(ends) - 1, size=len(z))
        z[:, FIRST_CENTRE] = ndtri(random.uniform(ends[gap], ends[gap + 1]))
        _fill_chances(
            z, priors.FAILURE_CHANCE, position, chances := np.empty((len(z), len(failed)))
        )
        of_outcome = np.where(failed > 0, chances, 1 - chances).clip(_LEAST_CHANCE)
        weights = softmax(np.log(of_outcome) @ (failed + worked) + np.log(np.diff(ends)[gap]))
        return z[random.choice(len(z), _CHAINS, p=weights)]

    def _chances(self, position: Floats, prior: priors.Chance) -> Floats:
        chances = np.empty((len(self._coordinates), len(position)))
        _fill_chances(self._coordinates, prior, position, chances)
        return chances


@entry_point
def _run_chains(
    position: Floats,
    failed: Floats,
    worked: Floats,
    random: Stream,
    chains: Floats,
    proposed: Floats,
    chance: Floats,
) -> None:
    """Fill in the coordinates by chain and draw. Each chain starts from its first draw."""
    prior = priors.FAILURE_CHANCE
    for draws in chains:
        present = -np.inf
        for kept in range(len(draws)):
            z = draws[kept]
            for index in range(CHANCE_COORDINATES):
                z[index] = draws[max(kept - 1, 0), index]
            for _ in range(_THINNING):
                for index in range(CHANCE_COORDINATES):
                    proposed[index] = z[index]
                step_chance(proposed, prior, random)
                fill_chance(proposed, prior, position, position, chance)
                total = 0.0
                for i in range(len(chance)):
                    of_outcome = chance[i] if failed[i] else 1 - chance[i]
                    total += (failed[i] + worked[i]) * vector_log(max(of_outcome, _LEAST_CHANCE))
                if log(uniform(random)) < total - present:
                    present = total
                    for index in range(CHANCE_COORDINATES):
                        z[index] = proposed[index]


@entry_point
def _fill_chances(coordinates: Floats, prior: priors.Chance, position: Floats, out: Floats) -> None:
    for row in range(len(coordinates)):
        fill_chance(coordinates[row], prior, position, position, out[row])
