"""Posterior draws as short sums of atoms: the prior, the scaling, and the chains."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.options import Options
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import Binned
from ax_convex.fitting.profiles import noise_profiles
from ax_convex.posterior.atoms import Atoms, atoms_for
from ax_convex.posterior.chain import Chain, State, SumPrior
from ax_convex.posterior.likelihoods import (
    BinaryLikelihood,
    Likelihood,
    NoisePrior,
    UnknownNoise,
)
from ax_convex.posterior.shoulders import cells_for, squeezed, squeezes
from ax_convex.posterior.valley_chain import ValleyChain

# The prior's constants were tuned on the development curves. See ``SumPrior``.
_ATOMS_EXPECTED, _DISPERSION, _DECLINE = 2.5, 4.0, 0.5
_FAINT = 8.0  # in standard errors of the mean of all the data
_FREE_SCALE = 10  # the prior SD of the intercept and the slope, in ranges of the curve
_LEAST_RANGE = 3.0  # in standard errors of a point, so that a flat fit still has a scale
# An unknown SD is taken to be this share of the range, give or take a factor of about 4.
_USUAL_SD, _SD_LOG_SPREAD = 0.07, 1.3
_SEM_LOG_SPREAD = 0.1  # reported SEMs are trusted to about a tenth
_KNOWN_POINT_GAIN = 100  # a known point's precision, over that of all the data together


class Effort(NamedTuple):
    chains: int
    steps: int
    warm_up: int


FULL = Effort(chains=3, steps=200, warm_up=30)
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
        return np.vstack([self.atoms(at, self.used), _free_terms(at, self.atoms.trend)])

    @property
    def kinks(self) -> Floats:
        return self.atoms.kinks(self.used)


def _free_terms(at: Floats, trend: int) -> Floats:
    """The intercept and the slope. In a monotone curve the slope is an atom instead."""
    terms = [np.ones(len(at))] if trend else [np.ones(len(at)), at - 0.5]
    return _FREE_SCALE * np.array(terms)


def range_of(data: Binned, restraints: Restraints) -> float:
    """About how far the curve varies."""
    seen = np.ptp(np.append(data.pilot, restraints.value))
    guess = max(seen, _LEAST_RANGE * np.sqrt(np.median(data.variance)))
    return float(min(guess, restraints.ceiling - restraints.floor))


def run_chains(
    data: Binned, options: Options, restraints: Restraints, noise_kind: str, effort: Effort
) -> AtomDraws:
    """Run the chains. Their seed is fixed, so the same data always give the same draws.

    Args:
        noise_kind: ``"stated"``, ``"binary"``, ``"reported"``, ``"constant"`` or ``"unknown"``.
    """
    model = _Scaled.of(data, options, restraints)
    atoms = atoms_for(np.unique(model.position), restraints.form, restraints.span)
    valley = restraints.form.family == "valley"
    at = cells_for(model.position) if valley else model.position
    basis = np.vstack([atoms(at), _free_terms(at, restraints.trend)])
    faint = _FAINT / np.sqrt(np.sum(model.scale**2 / data.variance))
    prior = SumPrior(atoms.prior, faint, _DECLINE, _ATOMS_EXPECTED, _DISPERSION)
    random, states = np.random.default_rng(0), []
    for number in range(effort.chains):
        # A rare large value may be a fault, or a part of the mean. No data can tell, so the
        # second chain takes every value at its word.
        likelihood = model.likelihood(noise_kind, heavy_tails=number != 1)
        if valley:
            columns = np.searchsorted(at, model.position)
            chain: Chain = ValleyChain(basis, at, columns, prior, likelihood, random)
        else:
            chain = Chain(basis, prior, likelihood, random)
        states += list(chain.run(effort.steps))[effort.warm_up :]
    used, weights = _stacked(states)
    precision = np.array([state.precision for state in states]).mean(axis=0)[: len(data)]
    return AtomDraws(
        atoms,
        used[used < len(atoms.prior)],
        model.scale * weights,
        model.centre,
        np.array([state.shoulders for state in states]) if valley else None,
        model.scale**2 / precision,
    )


@dataclass(frozen=True)
class _Scaled:
    """The points that the chain sees, for a curve whose range is about 1.

    They are the data, then for binary answers the two ends, at which the chance must stay
    within [0, 1], and then the known points.
    """

    data: Binned
    centre: float
    scale: float
    never: float
    position: Floats
    mean: Floats
    precision: Floats

    @classmethod
    def of(cls, data: Binned, options: Options, restraints: Restraints) -> _Scaled:
        centre, scale = float(np.median(data.pilot)), range_of(data, restraints)
        ends = np.array([0.0, 1.0] if options.noise == "binary" else [])
        position = np.concatenate([data.position, ends, restraints.position])
        mean = np.concatenate([data.mean, 0 * ends + options.binary_floor + 0.5, restraints.value])
        known = 1 / (_KNOWN_POINT_GAIN * np.sum(1 / data.variance))
        variance = np.concatenate(
            [data.variance, 0 * ends + 0.5**2, np.full(len(restraints.value), known)]
        )
        never = (options.binary_floor - centre) / scale
        return cls(
            data, centre, scale, never, position, (mean - centre) / scale, scale**2 / variance
        )

    def likelihood(self, noise_kind: str, heavy_tails: bool) -> Likelihood:
        data, gaussian = self.data, (self.mean, self.precision)
        if noise_kind == "stated":
            return Likelihood(*gaussian)
        if noise_kind == "binary":
            count = np.append(data.count, [0, 0])
            return BinaryLikelihood(*gaussian, count, self.never, self.never + 1 / self.scale)
        noise = replace(_noise_prior(data, self.scale, noise_kind), heavy_tails=heavy_tails)
        return UnknownNoise(
            *gaussian, data.count, data.squares / self.scale**2, data.freedom, noise
        )


def _noise_prior(data: Binned, scale: float, noise_kind: str) -> NoisePrior:
    if noise_kind == "unknown":
        return NoisePrior(*noise_profiles(data.position, data.pilot), _USUAL_SD, _SD_LOG_SPREAD)
    if noise_kind == "constant":
        return NoisePrior(np.ones((1, len(data))), np.ones(1), _USUAL_SD, _SD_LOG_SPREAD)
    unit = data.variance * data.count / scale**2
    middle = float(np.median(unit))
    return NoisePrior(unit[None] / middle, np.ones(1), np.sqrt(middle), _SEM_LOG_SPREAD)


def _stacked(states: list[State]) -> tuple[Indices, Floats]:
    """The rows of the basis that any state uses, and each state's coefficients on them."""
    used, column = np.unique(np.concatenate([state.rows for state in states]), return_inverse=True)
    draw = np.repeat(np.arange(len(states)), [len(state.rows) for state in states])
    weights = np.zeros((len(states), len(used)))
    np.add.at(weights, (draw, column), np.concatenate([state.coefficients for state in states]))
    return used, weights
