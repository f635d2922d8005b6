"""Chains for several groups: f_g(x) = level_g + height_g * f(warp_g(x)) + atoms of its own.

The target is the product of the prior of f with its shape's factor, the priors of the traits' law,
and for each group with results: the priors of its traits and atoms, its likelihood, and its shape's
factor over that factor's mass. A group with no results is drawn given all that.

A sweep takes three steps. Each group's curve is updated as a single curve is, with f as one more
term. Then f is, as in ``shared_moves.py``. Last come the means and the scales of the traits.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors, records
from ax_convex.posterior.evaluation import ORDINARY, curves_at, flags_of_rows, in_bounds
from ax_convex.posterior.model import Model
from ax_convex.posterior.prior_draws import prior_atoms
from ax_convex.posterior.records import HEIGHT, LEVEL, OWN_SIZES, SHIFT, STRETCH, Record
from ax_convex.posterior.sampling import Chains, run_states
from ax_convex.posterior.shared_curve import SharedCurve
from ax_convex.posterior.trace import Trace

_SWEEPS_BEFORE_RARE = 40
_DRAWS_FOR_A_MASS = 400


class Population:
    """For each chain, the law of the groups' traits: Student's t, as a mixture of Gaussians."""

    def __init__(self, chains: int, convex: bool, random: np.random.Generator) -> None:
        self.random = random
        traits = priors.CONVEX_GROUP_TRAITS if convex else priors.GROUP_TRAITS
        # Each is the mean and the SD of a prior, by trait.
        means, scales, freedom = zip(*traits.values(), strict=True)
        self.mean_prior, self.scale_prior = np.transpose(means), np.transpose(scales)
        self.freedom = np.array(freedom)
        self.mean = np.tile(self.mean_prior[0], (chains, 1))
        self.log_scale = np.tile(self.scale_prior.sum(axis=0), (chains, 1))  # loose at first
        self.slopes = {LEVEL: np.zeros(chains), SHIFT: np.zeros(chains)}

    def update(self, states: Record, informed: Sequence[int]) -> None:
        """One Gibbs step, given the traits of the groups that have results."""
        draws, freedom, of_noise = states["draw"], self.freedom, slice(records.NOISE_COORDINATES)
        self.mean[:, of_noise] = states["trait_mean"][:, 0, of_noise]  # the sweep moves these too
        traits = np.concatenate([draws["traits"], draws["weights"][..., :2]], axis=-1)
        causes = {LEVEL: traits[..., HEIGHT] - 1, SHIFT: np.expm1(traits[..., STRETCH])}
        gaps = traits - self.mean[:, None]
        for trait, cause in causes.items():
            gaps[..., trait] -= self.slopes[trait][:, None] * cause
        # 1. Each group's weight in the mixture. A small one lets it lie far from the rest.
        squares = gaps**2 * np.exp(-2 * self.log_scale)[:, None]
        weight = 2 * self.random.standard_gamma((freedom + 1) / 2, gaps.shape) / (freedom + squares)
        gaps, precision = gaps[:, informed], (weight / np.exp(2 * self.log_scale)[:, None])
        precision = precision[:, informed]
        # 2. The slopes and the means are Gaussian.
        for trait, cause in causes.items():
            own = gaps[..., trait], precision[..., trait], cause[:, informed]
            step = self._step(*own, -self.slopes[trait], priors.PIVOT_SD)
            self.slopes[trait] += step
            gaps[..., trait] -= step[:, None] * cause[:, informed]
        step = self._step(gaps, precision, 1, self.mean_prior[0] - self.mean, self.mean_prior[1])
        self.mean += step
        # 3. The scales take Metropolis steps.
        squares = np.sum(weight[:, informed] * (gaps - step[:, None]) ** 2, axis=1)
        for _ in range(2):
            self._update_scales(squares, len(informed))
        self.impose(states, weight)

    def _step(
        self, gaps: Floats, precision: Floats, cause: Floats | int, mean: Floats, sd: Floats | float
    ) -> Floats:
        """A draw of the coefficient of ``cause`` in the groups' gaps, given its Gaussian prior."""
        total = np.sum(precision * cause**2, axis=1) + sd**-2
        pull = np.sum(precision * cause * gaps, axis=1) + mean / sd**2
        return np.asarray((pull + np.sqrt(total) * self.random.standard_normal(pull.shape)) / total)

    def _update_scales(self, squares: Floats, count: int) -> None:
        def log_density(log_scale: Floats) -> Floats:
            prior = ((log_scale - self.scale_prior[0]) / self.scale_prior[1]) ** 2
            return -count * log_scale - (squares * np.exp(-2 * log_scale) + prior) / 2

        proposed = self.log_scale + self.random.normal(0, 1.5 / np.sqrt(count + 1), squares.shape)
        gain = log_density(proposed) - log_density(self.log_scale)
        accepted = -self.random.standard_exponential(squares.shape) < gain
        self.log_scale = np.where(accepted, proposed, self.log_scale)

    def impose(self, states: Record, weight: Floats | float = 1.0) -> None:
        """Make this distribution the prior of the traits, in each group's next step."""
        states["trait_mean"] = self.mean[:, None]
        states["trait_mean"][..., LEVEL] -= self.slopes[LEVEL][:, None]
        states["trait_sd"] = np.exp(self.log_scale)[:, None] / np.sqrt(weight)
        states["level_slope"] = self.slopes[LEVEL][:, None]
        states["shift_slope"] = self.slopes[SHIFT][:, None]


def log_mass(record: Record, shared: Record, strict: bool, random: np.random.Generator) -> Floats:
    """The log of the prior mean of a group's shape factor, at each of the ``OWN_SIZES``.

    Small atoms seldom break a shape, so without this the factor would pull their size toward 0. It
    is found by simple Monte Carlo, for a group that reads one of these shared curves as it is.
    """
    draws, shared = (
        prior_atoms(record, _DRAWS_FOR_A_MASS, random),
        np.resize(shared, _DRAWS_FOR_A_MASS),
    )
    nodes = in_bounds(record, record.position[record.check_order[: record.checked]])
    own = curves_at(record, draws, shared, nodes, ORDINARY)
    draws["weights"][:, 1] = 1
    common, masses = curves_at(record, draws, shared, nodes, ORDINARY) - own, []
    for size in OWN_SIZES:
        flags = flags_of_rows(nodes, common + np.exp(size) * own)
        logs = record.log_factors[flags] + (draws["terms"] - 2) * record.log_factors_per_atom[flags]
        masses.append(np.mean(np.exp(logs) * (record.obeys[flags] if strict else 1)))
    return np.log(np.maximum(masses, 1 / _DRAWS_FOR_A_MASS))


class GroupChains(Chains):
    def __init__(self, models: Sequence[Model], count: int, seed: int) -> None:
        super().__init__(models, count, seed)
        self.groups = np.s_[:, : len(models) - self.has_control]
        groups, convex = models[self.groups[1]], models[0].options.form.convex
        for model in groups:
            prior, model.record.fixed_terms = model.record.prior, 2
            odds = priors.CONVEX_OWN_ATOM_ODDS if convex else priors.OWN_ATOM_ODDS
            prior.first_atom, prior.more_atoms = odds
        self.shared = SharedCurve(groups, count)
        self.population = Population(count, convex, self.random)
        self.population.impose(self.states[self.groups])
        self.learning = self.exact = False
        self.informed = np.unique(self.shared.group).tolist()
        draws = self.states[self.groups]["draw"]
        draws["terms"], draws["weights"][..., 1] = 2, 1
        draws["traits"][..., SHIFT:] = self.population.mean[:, None, SHIFT:LEVEL]

    def set_target(self, robust: bool, strict: bool, aimed: bool = False) -> None:
        """In the first stage no group has atoms of its own, so the shared curve is fitted first."""
        starts_learning, first = robust and not self.learning, self.models[0].record
        self.shared.records["strict"], self.learning = strict, robust
        # While Gaussian data are being approached, the surrogate's own steps are quicker. They
        # often take a group outside a strict support, from where it would accept any move back.
        self.exact = robust or first.likelihood != records.GAUSSIAN
        strict = strict and self.exact
        masses = log_mass(first, self.shared.draws, strict, self.random) if robust else 0
        for model in self.models:
            model.record.log_mass[:] = masses
        super().set_target(robust, strict, aimed)
        self.records["prior"]["first_atom"] *= self.learning
        if starts_learning:  # a rare kind would otherwise take up the differences between groups
            self.records["allows_rare"] = False
            self.run(1, _SWEEPS_BEFORE_RARE)
            super().set_target(robust, strict, aimed)

    def copy_chain(self, source: int, targets: Mask) -> None:
        super().copy_chain(source, targets)
        law = self.population
        for by_chain in (self.shared.states[0], law.mean, law.log_scale, *law.slopes.values()):
            by_chain[targets] = by_chain[source]

    def run(self, draws: int, thinning: int = 1) -> list[Trace]:
        kept = np.zeros((*self.states.shape, draws), records.DRAW)
        shared = np.zeros((len(self.states), draws), records.DRAW)
        tallies = np.zeros((len(self.models), self.records["rows"].max(), records.TALLIES))
        for index in range(draws):
            for _ in range(thinning):
                shared[:, index] = seen = self.shared.draws
                last, tally = run_states(self.records, self.states, seen, self.stream, 1, 1)
                self.shared.update(self.records, self.states, self.stream, self.exact)
                if self.learning:
                    self.population.update(self.states[self.groups], self.informed)
            kept[..., index] = last[..., 0]
            tallies += tally
        return self._gathered(kept, shared, tallies)
