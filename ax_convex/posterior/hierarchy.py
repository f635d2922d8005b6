"""Chains for several groups: f_g(x) = level_g + height_g * f(warp_g(x)) + atoms of its own.

A sweep takes three Gibbs steps. Each group's curve is updated as a single curve is, with the shared
curve f as one more term. Then f is updated as a single curve too, from what all the groups' results
say of it. Last come the means and the scales of the groups' traits.

The step for f is approximate. It sees f's own shape in place of each group's, and the Gaussian part
of each likelihood. Every draw that is kept is taken after the group's own step, which is exact.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior import priors, records
from ax_convex.posterior.design import record_without_data
from ax_convex.posterior.evaluation import design_positions
from ax_convex.posterior.model import Model
from ax_convex.posterior.randomness import Stream
from ax_convex.posterior.records import HEIGHT, LEVEL, SHIFT, STRETCH, Record
from ax_convex.posterior.sampling import Chains, new_states, run_states
from ax_convex.posterior.trace import Trace

_MOST_POOLED = 120  # more points than this are merged into runs of neighbours
_LEAST_PRECISION = 1e-12
_KNOWN_AS_RESULTS = 20
_SWEEPS_BEFORE_RARE = 40
_PAST_THE_BOUNDS = np.array([-0.02, 1.02])  # where the shared curve's range is also judged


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
        draws, freedom = states["draw"], self.freedom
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


class SharedCurve:
    """For each chain, a single curve whose data are all the groups' results, mapped onto it."""

    def __init__(self, models: Sequence[Model], chains: int) -> None:
        measured = np.array([model.record.measured for model in models])
        used = [model.record.points * (model.record.measured > 0) for model in models]
        self.group = np.repeat(np.arange(len(models)), used)
        self.point = np.concatenate([np.arange(count) for count in used])
        self.known = self.point >= measured[self.group]
        size = min(len(self.point), _MOST_POOLED)
        self.starts = np.arange(size) * len(self.point) // size
        self.record = record_without_data(models[0].options.form, models[0].frame, np.zeros(size))
        self.record.measured = size
        self.record.precisions_given = self.record.limits_may_fail = True
        past = slice(self.record.nodes, self.record.nodes + len(_PAST_THE_BOUNDS))
        self.record.position[past], self.record.nodes = _PAST_THE_BOUNDS, past.stop
        self.record.design_position[past] = design_positions(self.record, _PAST_THE_BOUNDS)
        self.records, self.states = np.zeros(chains, records.MODEL), new_states(1, chains)
        self.records[:] = self.record
        order = self.record.check_order[: self.record.checked]
        self.checked = np.append(np.arange(size), order[order >= size])
        self.records["checked"] = len(self.checked)

    @property
    def draws(self) -> Record:
        return self.states["draw"][0].copy()

    def update(self, groups: Record, random: Stream) -> None:
        """One sweep of the shared curve's chain, given the groups' states."""
        at, size = np.s_[:, self.group, self.point], len(self.starts)
        height = groups["draw"]["weights"][:, self.group, 1]
        precision = groups["precision"][at] * height**2
        # At its true precision, a known point would leave the shared curve no room to move.
        usual = precision[:, ~self.known].mean(axis=1, keepdims=True)
        precision[:, self.known] = np.minimum(precision[:, self.known], _KNOWN_AS_RESULTS * usual)
        target = (
            groups["columns"][..., 1, :][at] + (groups["target"][at] - groups["curve"][at]) / height
        )
        position, precision = groups["warped"][at], precision + _LEAST_PRECISION
        sums = np.array([precision, precision * position, precision * target])
        order = np.argsort(position, axis=1)[None]
        sums = np.add.reduceat(np.take_along_axis(sums, order, axis=2), self.starts, axis=2)
        position, states = sums[1] / sums[0], self.states[0]

        states["precision"][:, :size], states["target"][:, :size] = sums[0], sums[2] / sums[0]
        self.records["position"][:, :size] = position
        self.records["design_position"][:, :size] = design_positions(self.record, position)
        order = np.argsort(self.records["position"][:, self.checked], axis=1)
        self.records["check_order"][:, : len(self.checked)] = self.checked[order]
        run_states(self.records, self.states, self.draws, random, 1, 1)


class GroupChains(Chains):
    def __init__(self, models: Sequence[Model], count: int, seed: int) -> None:
        convex = models[0].options.form.convex
        odds = priors.CONVEX_OWN_ATOM_ODDS if convex else priors.OWN_ATOM_ODDS
        for model in models:
            prior, model.record.fixed_terms = model.record.prior, 2
            prior.first_atom, prior.more_atoms = odds
            # Through a known point, a rare kind can take the place of whole groups.
            model.record.allows_rare &= not model.options.known_points
        super().__init__(models, count, seed)
        self.shared = SharedCurve(models, count)
        self.population, self.learning = Population(count, convex, self.random), False
        self.population.impose(self.states)
        self.informed = np.unique(self.shared.group).tolist()
        draws = self.states["draw"]
        draws["terms"], draws["weights"][..., 1] = 2, 1
        draws["traits"][..., SHIFT:] = self.population.mean[:, None, SHIFT:LEVEL]

    def set_target(self, robust: bool, strict: bool, aimed: bool = False) -> None:
        """In the first stage no group has atoms of its own, so the shared curve is fitted first."""
        super().set_target(robust, strict, aimed)
        starts_learning = robust and not self.learning
        self.shared.records["strict"], self.learning = strict, robust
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
        tallies = np.zeros((len(self.models), self.records["rows"].max(), 2))
        for index in range(draws):
            for _ in range(thinning):
                shared[:, index] = seen = self.shared.draws
                last, tally = run_states(self.records, self.states, seen, self.stream, 1, 1)
                self.shared.update(self.states, self.stream)
                if self.learning:
                    self.population.update(self.states, self.informed)
            kept[..., index] = last[..., 0]
            tallies += tally
        return self._gathered(kept, shared, tallies)
