"""A Markov chain over short sums of convex atoms.

The model is ``f = free terms + sum of weight * atom``, for a curve whose range is about 1:

- The free terms, an intercept and perhaps a slope, have standard normal coefficients.
- The number of atoms is negative binomial, and each is drawn by its prior chance.
- A weight w is positive, with a density in proportion to ``exp(-w**2 / 2) * tilt(w)``.
  The tilt is a power law, so that a faint atom is not much less likely than a strong one.

A step frees one *slot*: an atom's, or an empty one. Without the tilt all coefficients
would be jointly Gaussian, and the *kept* ones would be ``anchor - lean * w``, where w is
the slot's weight and the anchor is independent of the slot. So the step redraws the
anchor, and then the slot given the anchor. Each draws from the Gaussian and corrects for
the tilt by resampling among the draws and the present state (Carlin and Chib, 1995),
which leaves the posterior exactly invariant. Every state is convex.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ax_convex.data.inputs import Floats
from ax_convex.posterior.groups.likelihoods import Likelihood, pick

MOST_ATOMS = 24
_ANCHOR_TRIES = 6
_SETTLING_STEPS = 12  # before the noise moves, so that it does not absorb an unfitted curve
_STEPS_FOR_EACH_NOISE_DRAW = 3


@dataclass(frozen=True)
class SumPrior:
    """The prior of the module's docstring.

    Attributes:
        chances: Of each atom being the next in the sum.
        faint: The weight below which the tilt levels off.
        decline: The power at which the tilt falls.
        expected, dispersion: The mean number of atoms, and the shape of its distribution.
            A small shape lets a curve that needs several atoms have many more.
    """

    chances: Floats
    faint: float
    decline: float
    expected: float
    dispersion: float

    @cached_property
    def log_height(self) -> float:
        """Makes ``tilt(w)`` times the standard normal density integrate to 1 over w > 0."""
        logs, step = np.linspace(np.log(self.faint) - 12, 2.5, 400, retstep=True)
        weight = np.exp(logs)
        density = np.exp(-(weight**2) / 2) / np.sqrt(2 * np.pi)
        return -np.log(np.sum(density * (weight + self.faint) ** -self.decline * weight) * step)

    def log_tilt(self, weights: Floats) -> Floats:
        """For each column of weights, the log of the product of their tilts."""
        product = (np.abs(weights) + self.faint).prod(axis=0)
        logs = len(weights) * self.log_height - self.decline * np.log(product)
        return np.where(weights.min(axis=0, initial=1) > 0, logs, -np.inf)

    def log_odds_of_more(self, count: int) -> float:
        """How much likelier a given set of atoms is with one more, of chance 1, than without."""
        if count >= MOST_ATOMS:
            return -np.inf
        return np.log((self.dispersion + count) * self.expected / (self.dispersion + self.expected))


class State(NamedTuple):
    """The rows of the basis in use, the free terms first, and their coefficients.

    Attributes:
        precision: Of each mean of the data, in this state.
        shoulders: Of a valley.
    """

    rows: list[int]
    coefficients: Floats
    precision: Floats | None = None
    shoulders: Floats | None = None


class _Slot(NamedTuple):
    """The Gaussian algebra for every atom that could fill a slot.

    Attributes:
        mean, root: The anchor is ``mean + root @ standard normal``.
        lean: For each atom, how far the kept coefficients yield to a unit of its weight.
        weight, precision: The mean and the precision of that weight.
    """

    mean: Floats
    root: Floats
    lean: Floats
    weight: Floats
    precision: Floats


class Chain:
    """The chain for one set of data.

    Args:
        basis: The values at the data of each atom, and then of each free term.
    """

    def __init__(
        self, basis: Floats, prior: SumPrior, likelihood: Likelihood, random: np.random.Generator
    ) -> None:
        self.prior, self.likelihood, self.random = prior, likelihood, random
        self.size = len(prior.chances)
        self.free = len(basis) - self.size
        self.log_chances = np.log(prior.chances)
        self._set_basis(basis)

    def _set_basis(self, basis: Floats) -> None:
        self.basis, self.atoms = basis, np.ascontiguousarray(basis[: self.size].T)
        self.squared_atoms = self.atoms**2

    def observe(self, basis: Floats, likelihood: Likelihood) -> None:
        """Go on from the present state, with other data."""
        self.likelihood = likelihood
        self._set_basis(basis)
        self._set_precision(likelihood.precision)

    def run(self) -> Iterator[State]:
        """The state after each step, without end, from a start with no atoms."""
        state = State(list(range(self.size, len(self.basis))), np.zeros(self.free))
        self._set_precision(self.likelihood.precision)
        for step in itertools.count():
            settled = step >= _SETTLING_STEPS
            state = self._step(state, exact=settled)
            if settled and step % _STEPS_FOR_EACH_NOISE_DRAW == 0:
                precision = self.likelihood.redraw(self._values(state), self.random)
                if precision is not None:
                    self._set_precision(precision)
            yield state._replace(precision=self.precision)

    def _values(self, state: State) -> Floats:
        return state.coefficients @ self.basis[state.rows]

    def _set_precision(self, precision: Floats) -> None:
        self.precision, self.weighted_data = precision, precision * self.likelihood.mean
        self.norms = precision @ self.squared_atoms + 1
        self.overlaps = self.weighted_data @ self.atoms

    def _step(self, state: State, exact: bool) -> State:
        index = self.free + int(self.random.random() * (len(state.rows) - self.free + 1))
        kept = state.rows[:index] + state.rows[index + 1 :]
        slot = self._algebra(kept)
        if index < len(state.rows):
            rest = np.concatenate([state.coefficients[:index], state.coefficients[index + 1 :]])
            state = State([*kept, state.rows[index]], np.append(rest, state.coefficients[index]))
        for move in (self._move_anchor, self._move_slot):
            proposal = move(state, slot)
            free_pass = not exact or self.likelihood.exactly_gaussian
            if free_pass or self._accepts(self._values(state), self._values(proposal)):
                state = proposal
        return state

    def _accepts(self, before: Floats, after: Floats) -> bool:
        """The Metropolis test that turns a move under the Gaussian into one under the truth."""
        gain = self.likelihood.excess(after) - self.likelihood.excess(before)
        return gain > -self.random.standard_exponential()

    def _algebra(self, kept: list[int]) -> _Slot:
        terms = self.basis[kept]
        weighted = terms * self.precision
        gram = weighted @ terms.T
        # The small factor keeps the matrix positive definite, whatever the rounding.
        gram.flat[:: len(kept) + 1] = gram.diagonal() * (1 + 1e-14) + 1
        whiten = dtrtri(dpotrf(gram, lower=True)[0], lower=True)[0]
        shared = (whiten @ weighted) @ self.atoms
        explained = whiten @ (terms @ self.weighted_data)
        precision = np.maximum(self.norms - np.einsum("ij,ij->j", shared, shared), 1)
        weight = (self.overlaps - explained @ shared) / precision
        return _Slot(explained @ whiten, whiten.T, whiten.T @ shared, weight, precision)

    def _move_anchor(self, state: State, slot: _Slot) -> State:
        """Redraw the kept coefficients. The slot, if it is filled, is the state's last row."""
        count, mean = len(slot.mean), slot.mean
        if len(state.rows) > count:
            mean = mean - slot.lean[:, state.rows[-1]] * state.coefficients[-1]
        tries = mean[:, None] + slot.root @ self.random.standard_normal((count, _ANCHOR_TRIES))
        if count > self.free:
            tries[:, 0] = state.coefficients[:count]
        chosen = tries[:, pick(self.prior.log_tilt(tries[self.free :]), self.random)]
        return State(state.rows, np.concatenate([chosen, state.coefficients[count:]]))

    def _move_slot(self, state: State, slot: _Slot) -> State:
        """Fill the slot with any atom, or leave it empty, weighing all choices at once."""
        count = len(slot.mean)
        kept, anchor = state.rows[:count], state.coefficients[:count]
        deviation = 1 / np.sqrt(slot.precision)
        weight = slot.weight + deviation * self.random.standard_normal(self.size)
        if len(state.rows) > count:
            weight[state.rows[-1]] = state.coefficients[-1]
            anchor = anchor + slot.lean[:, state.rows[-1]] * state.coefficients[-1]
        positive = np.flatnonzero(weight > 0)
        weight, deviation = weight[positive], deviation[positive]
        others = anchor[:, None] - slot.lean.take(positive, axis=1) * weight
        evidence = (slot.weight[positive] / deviation) ** 2 / 2 + np.log(deviation)
        tilt = self.prior.log_tilt(np.concatenate([others[self.free :], weight[None]]))
        atoms = count - self.free
        chance_of_slot = np.log((atoms + 1) / (atoms + 2))
        filled = self.log_chances[positive] + evidence + tilt
        filled += self.prior.log_odds_of_more(atoms) + chance_of_slot
        scores = np.concatenate([filled, self.prior.log_tilt(anchor[self.free :, None])])
        if scores.max() == -np.inf:  # rounding has pushed a weight to zero
            return state
        choice = pick(scores, self.random)
        if choice == len(positive):
            return State(kept, anchor)
        return State([*kept, int(positive[choice])], np.append(others[:, choice], weight[choice]))
