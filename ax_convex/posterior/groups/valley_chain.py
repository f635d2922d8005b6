"""The chain of ``chain.py``, with a further move: that of a valley's shoulders."""

from __future__ import annotations

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.posterior.groups.chain import Chain, State, SumPrior
from ax_convex.posterior.groups.likelihoods import Likelihood, pick
from ax_convex.posterior.groups.shoulders import COORDINATES, proposals, squeezed, squeezes

_TRIES = 24
_STEPS_FOR_EACH_MOVE = 2


class ValleyChain(Chain):
    """Each state also has shoulders, through which the data see the basis.

    Args:
        basis: As for ``Chain``, but at the knots.
        reading: ``knots x data``, the weights by which each point of the data reads the curve.
    """

    def __init__(
        self,
        basis: Floats,
        knots: Floats,
        reading: Floats,
        prior: SumPrior,
        likelihood: Likelihood,
        random: np.random.Generator,
    ) -> None:
        self.unsqueezed, self.knots = basis, knots
        self.rises, self.steps_taken = np.diff(basis), 0
        self.shoulders = random.standard_normal((2, COORDINATES))
        super().__init__(self.read_through(reading), prior, likelihood, random)

    def read_through(self, reading: Floats) -> Floats:
        """Take up a reading, and return the basis as it sees it."""
        self.reading, self.from_knot = reading, np.cumsum(reading[::-1], axis=0)[::-1]
        return self._seen_through(squeezes(self.shoulders, self.knots))

    def _seen_through(self, squeeze: Floats) -> Floats:
        starts = self.unsqueezed[:, :1] * self.from_knot[0]
        return starts + self.rises @ (squeeze[:, None] * self.from_knot[1:])

    def _step(self, state: State, exact: bool) -> State:
        self.steps_taken += 1
        if self.steps_taken % _STEPS_FOR_EACH_MOVE == 0:
            state = self._move_shoulders(state, exact)
        return super()._step(state, exact)._replace(shoulders=self.shoulders)

    def _move_shoulders(self, state: State, exact: bool) -> State:
        """Choose among shoulders, each with coefficients drawn from its own Gaussian."""
        # 1. The terms in use, at the data, under each proposal.
        tries = proposals(self.shoulders, _TRIES, self.random)
        squeeze = squeezes(tries, self.knots)
        terms = squeezed(self.unsqueezed[state.rows], squeeze[:, None]) @ self.reading

        # 2. The evidence for each, and its coefficients. The present state keeps its own.
        gram = (terms * self.precision) @ terms.transpose(0, 2, 1)
        identity = np.eye(len(state.rows))
        whiten = np.linalg.inv(np.linalg.cholesky(gram * (1 + 1e-13 * identity) + identity))
        explained = np.einsum("tij,tj->ti", whiten, terms @ self.weighted_data)
        evidence = np.sum(explained**2 / 2 + np.log(np.abs(np.einsum("tii->ti", whiten))), axis=1)
        whitened = explained + self.random.standard_normal(explained.shape)
        coefficients = np.einsum("tij,ti->tj", whiten, whitened)
        coefficients[0] = state.coefficients

        # 3. Correct for the tilt by resampling, and for the likelihood by a Metropolis test.
        scores = evidence + self.prior.log_tilt(coefficients[:, self.free :].T)
        if scores.max() == -np.inf or not (choice := pick(scores, self.random)):
            return state
        if exact and not self._accepts(self._values(state), coefficients[choice] @ terms[choice]):
            return state
        self.shoulders = tries[choice]
        self._set_basis(self._seen_through(squeeze[choice]))
        self._set_precision(self.precision)
        return State(state.rows, coefficients[choice])
