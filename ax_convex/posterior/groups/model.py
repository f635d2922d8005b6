"""Posterior draws as short sums of atoms: the prior, the scaling, and the chains."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.options import Options
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned
from ax_convex.fitting.profiles import Profiles, noise_profiles
from ax_convex.posterior.groups.atoms import Atoms, atoms_for
from ax_convex.posterior.groups.chain import Chain, State, SumPrior
from ax_convex.posterior.groups.likelihoods import BinaryLikelihood, CountLikelihood, Likelihood
from ax_convex.posterior.groups.shoulders import cells_for, squeezed, squeezes
from ax_convex.posterior.groups.unknown_noise import NoisePrior, Scatter, UnknownNoise
from ax_convex.posterior.groups.valley_chain import ValleyChain

# The prior's constants were tuned on the development curves. See ``SumPrior``.
_ATOMS_EXPECTED, _DISPERSION, _DECLINE = 2.5, 4.0, 0.5
# The first two for a sigmoid. One step often fits, and would leave too little doubt in the tails.
_STEPS_EXPECTED = 10.0, 30.0
_FAINT = 8.0  # in standard errors of the mean of all the data
_FREE_SCALE = 10  # the prior SD of the intercept and the slope, in ranges of the curve
_LEAST_RANGE = 3.0  # in standard errors of a point, so that a flat fit still has a scale
# An unknown SD is taken to be this share of the range, give or take a factor of about 4.
_USUAL_SD, _SD_LOG_SPREAD = 0.07, 1.3
_AGREED = 0.2  # see ``disagreement``; an R-hat of 1.12
_PROBES = np.linspace(0, 1, 33)
_KNOWN_POINT_GAIN = 100  # a known point's precision, over that of all the data together


class Effort(NamedTuple):
    """Chains that disagree take their steps again, up to ``most_rounds`` times in all."""

    chains: int
    steps: int
    warm_up: int
    most_rounds: int = 1


FULL = Effort(chains=3, steps=200, warm_up=30, most_rounds=3)
QUICK = Effort(chains=1, steps=130, warm_up=25)


@dataclass(frozen=True)
class AtomDraws:
    """Draws of the curve, as the weights of their atoms.

    Attributes:
        weights: One row for each draw, on the used atoms and then on the free terms.
        shoulders: Of each draw, if they are valleys.
        variance: Of each mean of the data, as the chains have learnt it.
    """

    atoms: Atoms
    used: Indices
    weights: Floats
    centre: float
    shoulders: Floats | None
    variance: Floats

    def __call__(self, knots: Floats) -> Floats:
        """The draws at sorted knots, which must be close together from 0 to 1."""
        curves = self.centre + self.weights @ self._basis(knots)
        if self.shoulders is None:
            return curves
        return squeezed(curves, squeezes(self.shoulders, knots))

    def _basis(self, at: Floats) -> Floats:
        return np.vstack([self.atoms(at, self.used), free_terms(at, self.atoms.trend)])

    @property
    def kinks(self) -> Floats:
        return self.atoms.kinks(self.used)


def free_terms(at: Floats, trend: int) -> Floats:
    """The intercept and the slope. In a monotone curve the slope is an atom instead."""
    terms = [np.ones(len(at))] if trend else [np.ones(len(at)), at - 0.5]
    return _FREE_SCALE * np.array(terms)


def sum_prior(atoms: Atoms, precision: float) -> SumPrior:
    """Given the precision of all the data together, for a curve whose range is about 1."""
    number = _STEPS_EXPECTED if atoms.are_steps else (_ATOMS_EXPECTED, _DISPERSION)
    return SumPrior(atoms.prior, _FAINT / np.sqrt(precision), _DECLINE, *number)


def range_of(data: Binned, restraints: Restraints) -> float:
    """About how far the curve varies."""
    seen = np.ptp(np.append(data.pilot, restraints.value))
    guess = max(seen, _LEAST_RANGE * np.sqrt(np.median(data.variance + data.rounding)))
    return float(min(guess, restraints.ceiling - restraints.floor))


def run_chains(data: Binned, options: Options, restraints: Restraints, effort: Effort) -> AtomDraws:
    """Their seed is fixed, so the same data always give the same draws."""
    model = _Scaled.of(data, options, restraints)
    atoms = atoms_for(np.unique(model.position), restraints.form, restraints.span)
    valley = restraints.form.family == "valley"
    at = cells_for(model.position) if valley else model.position
    basis = np.vstack([atoms(at), free_terms(at, restraints.trend)])
    prior = sum_prior(atoms, np.sum(model.precision[: len(data)]))
    random = np.random.default_rng(0)

    def warmed_chain(number: int) -> Iterator[State]:
        # A rare large value may be a fault, or a part of the mean. No data can tell, so the
        # second chain takes every value at its word.
        # Nor can they tell a kink from a bend in a gap, so the third chain expects kinks.
        chances = atoms.kinked_prior if number == 2 and not valley else atoms.prior
        settings = (
            replace(prior, chances=chances),
            model.likelihood(options, heavy_tails=number != 1),
            random,
        )
        if valley:
            chain: Chain = ValleyChain(basis, at, 1.0 * (at[:, None] == model.position), *settings)
        else:
            chain = Chain(basis, *settings)
        return islice(chain.run(), effort.warm_up, None)

    chains = [warmed_chain(number) for number in range(effort.chains)]
    kept: list[list[State]] = [[] for _ in chains]
    for rounds in range(1, effort.most_rounds + 1):
        for states, chain in zip(kept, chains, strict=True):
            states += islice(chain, effort.steps - effort.warm_up)
        # After a further round, the start counts as warm-up too, and the rest is thinned.
        start = (rounds - 1) * effort.warm_up
        draws = model.draws(atoms, [state for states in kept for state in states[start::rounds]])
        if rounds == effort.most_rounds or disagreement(draws(_PROBES), effort.chains) < _AGREED:
            break
    return draws


def disagreement(curves: Floats, chains: int) -> float:
    """The variance between the halves of chains, over all the variance, where it is greatest.

    It is ``1 - 1 / R**2`` for the split R-hat of Gelman and Rubin, near enough.
    """
    means = [half.mean(axis=0) for half in np.array_split(curves, 2 * chains)]
    return float(np.max(np.var(means, axis=0) / (curves.var(axis=0) + 1e-300)))


@dataclass(frozen=True)
class _Scaled:
    """The points that the chain sees, for a curve whose range is about 1.

    They are the data, then for answers and counts the two ends, at which the curve must stay
    within its limits, and then the known points.
    """

    data: Binned
    centre: float
    scale: float
    position: Floats
    mean: Floats
    precision: Floats

    @classmethod
    def of(cls, data: Binned, options: Options, restraints: Restraints) -> _Scaled:
        centre, scale = float(np.median(data.pilot)), range_of(data, restraints)
        ends = np.array([0.0, 1.0] if options.tallied else [])
        position = np.concatenate([data.position, ends, restraints.position])
        mean = np.concatenate(
            [data.mean, np.interp(ends, data.position, data.pilot), restraints.value]
        )
        variance = data.variance + data.rounding
        known = np.full(len(restraints.value), 1 / (_KNOWN_POINT_GAIN * np.sum(1 / variance)))
        variance = np.concatenate([variance, np.full(len(ends), scale**2), known])
        return cls(data, centre, scale, position, (mean - centre) / scale, scale**2 / variance)

    def likelihood(self, options: Options, heavy_tails: bool) -> Likelihood:
        data, gaussian, squared = self.data, (self.mean, self.precision), self.scale**2
        if options.stated_sd is not None:
            return Likelihood(*gaussian)
        if options.tallied:
            count, squares, freedom = (
                np.append(each, [0, 0]) for each in (data.count, data.squares, data.freedom)
            )
            zero, one = (np.array([0, options.sign]) - self.centre) / self.scale
            if options.noise == "binary":
                return BinaryLikelihood(*gaussian, count, zero, one)
            return CountLikelihood(*gaussian, count, squares, freedom, zero, one)
        profiles = noise_profiles(data.position, data.pilot)
        if options.noise == "constant":
            profiles = Profiles(np.ones((1, len(data))), np.ones(1))
        scatter = Scatter(
            data.count,
            data.squares / squared,
            data.freedom,
            data.rounding / squared,
            data.sems,
            data.sem_squares / squared,
        )
        return UnknownNoise(
            *gaussian, scatter, NoisePrior(*profiles, _USUAL_SD, _SD_LOG_SPREAD, heavy_tails)
        )

    def draws(self, atoms: Atoms, states: list[State]) -> AtomDraws:
        used, weights = _stacked(states)
        precision = gmean([state.precision for state in states])[: len(self.data)]
        shoulders = [state.shoulders for state in states]
        return AtomDraws(
            atoms,
            used[used < len(atoms.prior)],
            self.scale * weights,
            self.centre,
            None if shoulders[0] is None else np.array(shoulders),
            self.scale**2 / precision,
        )


def _stacked(states: list[State]) -> tuple[Indices, Floats]:
    """The rows of the basis that any state uses, and each state's coefficients on them."""
    used, column = np.unique(np.concatenate([state.rows for state in states]), return_inverse=True)
    draw = np.repeat(np.arange(len(states)), [len(state.rows) for state in states])
    weights = np.zeros((len(states), len(used)))
    np.add.at(weights, (draw, column), np.concatenate([state.coefficients for state in states]))
    return used, weights
