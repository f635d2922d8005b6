"""The curve that the groups share. It is one curve's chain, whose data change at every sweep."""

from __future__ import annotations

from itertools import islice

import numpy as np
from scipy.linalg import solve_triangular

from ax_convex.data.inputs import Floats
from ax_convex.data.restraints import Restraints
from ax_convex.posterior.groups.atoms import atoms_for
from ax_convex.posterior.groups.chain import Chain
from ax_convex.posterior.groups.table import Table
from ax_convex.posterior.groups.likelihoods import Likelihood
from ax_convex.posterior.groups.model import free_terms, sum_prior
from ax_convex.posterior.groups.shoulders import squeezed, squeezes
from ax_convex.posterior.groups.valley_chain import ValleyChain


class Template:
    """``values`` holds its present state at the knots."""

    def __init__(
        self, table: Table, knots: Floats, restraints: Restraints, random: np.random.Generator
    ) -> None:
        atoms = atoms_for(table.design, restraints.form, restraints.span)
        self.knots, self.values = knots, np.zeros(len(knots))
        self.basis = np.vstack([atoms(knots), free_terms(knots, restraints.trend)])
        prior = sum_prior(atoms, table.count[table.used].sum() / table.usual_sd**2)
        settings = prior, Likelihood(self.values, np.ones(len(knots))), random
        if restraints.form.family == "valley":
            self.chain: Chain = ValleyChain(self.basis, knots, np.eye(len(knots)), *settings)
        else:
            self.chain = Chain(self.basis, *settings)
        self.states = self.chain.run()
        next(self.states)

    def __call__(self, position: Floats) -> Floats:
        return np.interp(position, self.knots, self.values)

    def reading(self, position: Floats) -> Floats:
        """The weights on the knots that interpolate at each position, on a further axis."""
        piece = (np.searchsorted(self.knots, position, side="right") - 1).clip(
            0, len(self.knots) - 2
        )
        share = (position - self.knots[piece]) / np.diff(self.knots)[piece]
        weights = np.zeros((*position.shape, len(self.knots)))
        np.put_along_axis(weights, piece[..., None], 1 - share[..., None], axis=-1)
        np.put_along_axis(weights, piece[..., None] + 1, share[..., None], axis=-1)
        return weights

    def redraw(self, reading: Floats, terms: Floats, y: Floats, steps: int) -> None:
        """For ``y = reading @ values + terms @ standard normals + unit noise`` in each group."""
        # 1. With the terms integrated out, the data come down to a Gaussian over the knots.
        turned = terms.transpose(0, 2, 1)
        whiten = np.linalg.inv(np.linalg.cholesky(turned @ terms + np.eye(terms.shape[-1])))
        both = np.concatenate([reading, y[..., None]], axis=-1)
        taken = (whiten @ turned @ both).reshape(-1, both.shape[-1])
        both = both.reshape(-1, both.shape[-1])
        squares = both.T @ both
        gram = squares - taken.T @ taken
        # 2. Its root gives independent points that say the same. The ridge covers unseen knots.
        ridge = 1e-6 + 1e-10 * squares.diagonal()[:-1].max()
        root = np.linalg.cholesky(gram[:-1, :-1] + ridge * np.eye(len(self.knots)))
        points = Likelihood(solve_triangular(root, gram[:-1, -1], lower=True), np.ones(len(root)))
        # 3. The chain takes a few steps on those.
        chain = self.chain
        chain.observe(
            chain.read_through(root) if isinstance(chain, ValleyChain) else self.basis @ root,
            points,
        )
        state = next(islice(self.states, steps - 1, None))
        self.values = state.coefficients @ self.basis[state.rows]
        if state.shoulders is not None:
            self.values = squeezed(self.values, squeezes(state.shoulders, self.knots))
