"""A Bayesian average over short sums of convex atoms.

A model is a line plus a few atoms with positive weights. Models are weighted by their
evidence, so one smooth atom wins where it fits, and kinks win where they do. A Gibbs
sampler explores them, with the weights integrated out. Its seed is fixed: the same
data always give the same curve.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.inputs import Floats, Indices
from ax_convex.fitting.atoms import Atoms, atoms_for

_MOST_ATOMS = 24
_ATOMS_EXPECTED = 1.5
_DECLINE = 0.8  # the power in the prior on an atom's weight
_FREE_SCALE = 10  # the prior SD of the intercept and the slope
_CHAINS, _STEPS, _WARM_UP = 2, 200, 40


@dataclass(frozen=True)
class Average:
    """The posterior, as weights on the atoms followed by an intercept and a slope.

    Attributes:
        draws: One row for each draw from the posterior.
        misfit: The chi-square of the mean on the data.
    """

    atoms: Atoms
    used: Indices
    mean: Floats
    draws: Floats
    misfit: float

    def basis(self, at: Floats) -> Floats:
        return np.vstack([self.atoms(at, self.used), _line(at, self.atoms.direction)])


def _line(at: Floats, direction: int) -> Floats:
    """The terms with free weights. In a monotone model the slope is an atom instead."""
    return _FREE_SCALE * np.array([np.ones(len(at)), (at - 0.5) * (direction == 0)])


def average_models(
    position: Floats, mean: Floats, variance: Floats, direction: int, quick: bool
) -> Average:
    """The posterior for data scaled so that the curve's range is about 1."""
    atoms, root = atoms_for(position, direction), 1 / np.sqrt(variance)
    basis = np.vstack([atoms(position), _line(position, direction)]) * root
    sampler = _Gibbs(basis, mean * root, atoms.prior)
    total, draws = np.zeros(len(basis)), []
    for _ in range(1 if quick else _CHAINS):
        chosen: list[int] = []
        for step in range(2 * _WARM_UP if quick else _STEPS):
            chosen, expected, draw = sampler.step(chosen, step >= _WARM_UP)
            if step >= _WARM_UP:
                total += expected
                draws.append(draw)
    total /= len(draws)
    stacked = np.array(draws)
    used = np.flatnonzero(total[:-2] > 0)
    used = np.union1d(used, np.flatnonzero(stacked[:, :-2].any(axis=0)))
    columns = np.append(used, [-2, -1])
    misfit = float(np.sum((total @ basis - mean * root) ** 2))
    return Average(atoms, used, total[columns], stacked[:, columns], misfit)


class _Gibbs:
    """Replaces, adds or drops one atom at a time, weighing every candidate at once.

    Args:
        basis: The atoms and then the two free terms at the data, over the noise's SD.
        target: The data, over the noise's SD.
    """

    def __init__(self, basis: Floats, target: Floats, prior: Floats) -> None:
        self.basis, self.size = basis, len(prior)
        self.norm = np.sum(basis[:-2] ** 2, axis=1) + 1
        self.overlap = basis @ target
        self.log_prior = np.log(_ATOMS_EXPECTED * prior)
        self.random = np.random.default_rng(0)
        # About the least weight that the data could detect.
        self.floor = 3 * _FREE_SCALE / np.linalg.norm(basis[-2])
        mass = ((1 + self.floor) ** (1 - _DECLINE) - self.floor ** (1 - _DECLINE)) / (1 - _DECLINE)
        self.log_height = np.log(np.sqrt(2 * np.pi) / mass)

    def _log_density(self, weight: Floats) -> Floats:
        """The prior density of an atom's weight, relative to the standard normal's peak.

        The algebra assumes that normal. This corrects it to a power law, under which a
        faint atom is not much less likely than a strong one.
        """
        return self.log_height - _DECLINE * np.log(np.abs(weight) + self.floor)

    def step(self, chosen: list[int], record: bool) -> tuple[list[int], Floats, Floats]:
        """Move to the next model. If asked, also give the weights' mean and a draw of them."""
        while True:
            slot = self.random.integers(len(chosen) + 1)  # the last slot is empty
            kept = chosen[:slot] + chosen[slot + 1 :]
            count, rows = len(kept), [*kept, self.size, self.size + 1]
            gram = self.basis[rows] @ self.basis.T
            covariance = np.linalg.inv(gram[:, rows] + np.eye(count + 2))
            weights = covariance @ self.overlap[rows]
            # For each candidate: how the others yield to it, its precision, and its weight.
            lean = covariance @ gram[:, :-2]
            precision = np.maximum(self.norm - np.einsum("ij,ij->j", lean, gram[:, :-2]), 1)
            added = (self.overlap[:-2] - weights @ gram[:, :-2]) / precision
            others = weights[:count, None] - lean[:count] * added
            score = self.log_prior + (added**2 * precision - np.log(precision)) / 2
            score += self._log_density(added) + self._log_density(others).sum(axis=0)
            score += np.log((count + 1) / (count + 2))  # for the chance of picking this slot
            score[(added <= 0) | (others <= 0).any(axis=0) | (count >= _MOST_ATOMS)] = -np.inf
            score[kept] = -np.inf
            convex = (weights[:count] > 0).all()
            score = np.append(
                score, self._log_density(weights[:count]).sum() if convex else -np.inf
            )
            if score.max() > -np.inf:
                break
            chosen = kept  # rounding has pushed a weight to zero: go on with fewer atoms
        chance = np.exp(score - score.max())
        running = np.cumsum(chance)
        pick = int(np.searchsorted(running, self.random.random() * running[-1]))
        chosen = [*kept, pick] if pick < self.size else kept
        mean, draw = np.zeros((2, len(self.basis)))
        if record:
            chance[chance < 1e-3] = 0  # so that few atoms need evaluating afterwards
            mean[:-2] = added * chance[:-1] / chance.sum()
            mean[rows] += weights - lean @ mean[:-2]
            draw[rows] = weights
            if pick < self.size:
                draw[pick] = added[pick]
                draw[rows] -= lean[:, pick] * added[pick]
            self._scatter(draw, [*chosen, self.size, self.size + 1])
        return chosen, mean, draw

    def _scatter(self, weights: Floats, rows: list[int]) -> None:
        """Add posterior noise to one model's mean weights, in place.

        A weight cannot be negative, so its SD is held to about its own size.
        """
        prior = np.append(1 + (weights[rows[:-2]] + self.floor) ** -2, [1, 1])
        precision, axes = np.linalg.eigh(self.basis[rows] @ self.basis[rows].T + np.diag(prior))
        noise = axes.T @ self.random.standard_normal(len(rows))
        weights[rows] += axes @ (noise / np.sqrt(np.maximum(precision, 1)))
