"""Sampling for the best x by several curves: a weighted sum, limits, or two objectives.

For one objective, the worth of a trial is the knowledge gradient of the recommendation's expected
loss. It counts the chance of being infeasible, so trials go to the optimum or to the edge of the
feasible stretch, whichever doubt costs more. For two, it is the hypervolume that the setting is
expected to add to those tried.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats.qmc import Sobol

from ax_convex.curve.decision import Outcomes
from ax_convex.data.inputs import Floats, Mask
from ax_convex.sampling.acquisition import TIE_BREAK, TRIED_GAP, SteeredPlan, candidates

_SURPRISES = 32
_BEYOND_THE_WORST = 0.1  # of an objective's range on the front, where hypervolume is counted from


class TradeoffPlan(SteeredPlan):
    """The draws at the candidates stand for the doubt, and shrink as results are promised."""

    def _look(self) -> Floats:
        decision = self.situation.decision
        assert decision is not None
        self.decision, axis = decision, self.domain.on_its_own_scale
        answers = decision.x[_answers(decision.outcomes)]
        pool = self.situation.estimate.data.seen_as(1, axis)
        x = np.union1d(candidates(pool, axis, axis.to_unit(answers)), decision.x[decision.best])
        self.draws = decision.draws(x)
        self.interest = np.bincount(
            np.searchsorted((x[1:] + x[:-1]) / 2, answers), minlength=len(x)
        ) / len(answers)
        noise = np.array([fit.sketch.noise(fit.domain.to_unit(x)) for fit in decision.fits])
        rounding = 1e-12 * self.draws.var(axis=1).max(axis=1, keepdims=True) + 1e-300
        self.noise = noise / self.situation.size + rounding
        self.outcomes = decision.judged(self.draws, x)
        self.settings = x
        return x

    def _promise(self, at: int) -> None:
        """A square-root Kalman update, which leaves each curve's mean as it is."""
        for draws, noise in zip(self.draws, self.noise[:, at], strict=True):
            errors = draws - draws.mean(axis=0)
            total = errors[:, at].var() + noise
            gain = errors[:, at] @ errors / len(errors) / (total + np.sqrt(noise * total))
            draws -= np.outer(errors[:, at], gain)

    def _untried_best(self, tried: Mask) -> int | None:
        if len(self.outcomes.losses) > 1:
            return None
        penalised, best = self.outcomes.penalised, self.outcomes.recommended()
        expected = penalised.mean(axis=0)
        regret = expected[best] - penalised.min(axis=1).mean()
        gap = expected[tried].min(initial=np.inf) - expected[best]
        return best if gap > TRIED_GAP * self.evaluations / self.situation.size * regret else None

    def _worth(self, tried: Mask) -> Floats:
        now = self.decision.judged(self.draws, self.settings)
        moves = self._moves()
        spread = np.concatenate([now.losses, now.excesses]).var(axis=1).max(axis=1) + 1e-300
        removed = np.einsum("mtij,j,t->i", moves**2, self.interest, 1 / spread)
        gain = (
            _added_hypervolume(self.outcomes, tried)
            if len(now.losses) > 1
            else _knowledge_gradient(now, moves)
        )
        return gain / (gain.max() or 1) + TIE_BREAK * removed / (removed.max() or 1)

    def _moves(self) -> Floats:
        """By metric, by loss or excess, by x tried and by x: how far a surprise moves the mean."""
        means, size = self.draws.mean(axis=1, keepdims=True), len(self.interest)
        moves = []
        for metric, draws in enumerate(self.draws):
            alone = np.where(np.arange(len(means))[:, None, None] == metric, self.draws, means)
            judged, errors = (
                self.decision.judged(alone, self.settings),
                (draws - means[metric])[:, :size],
            )
            covariance = errors.T @ np.concatenate([judged.losses, judged.excesses]) / len(errors)
            moves.append(covariance / np.sqrt(errors.var(axis=0) + self.noise[metric])[:, None])
        return np.array(moves)


def _answers(outcomes: Outcomes) -> np.ndarray:
    """Where the draws are best. With two objectives, all that lies between their optima."""
    first = outcomes.answers()
    if len(outcomes.losses) == 1:
        return first
    second = outcomes._replace(losses=outcomes.losses[1:]).answers()
    return (first + np.linspace(0, 1, len(first)) * (second - first)).round().astype(int)


def _knowledge_gradient(now: Outcomes, moves: Floats) -> Floats:
    loss, excesses = now.losses[0].mean(axis=0), now.excesses
    variance = excesses.var(axis=1)
    floor = 1e-12 * variance.max(axis=1, keepdims=True) + 1e-300

    def expected(loss_then: Floats, excess: Floats, variance: Floats) -> Floats:
        chance = ndtr(-excess / np.sqrt(variance)).prod(axis=0)
        return np.min(chance * (loss_then - loss.max()), axis=-1)

    half = ndtri(Sobol(len(moves), seed=0).random(_SURPRISES // 2))
    shifts = np.einsum("km,mtij->tkij", np.vstack([half, -half]), moves)
    left = np.maximum(variance[:, None] - np.sum(moves[:, 1:] ** 2, axis=0), 0) + floor[:, None]
    after = expected(
        loss + shifts[0], excesses.mean(axis=1)[:, None, None] + shifts[1:], left[:, None]
    )
    return np.maximum(
        expected(loss, excesses.mean(axis=1), variance + floor) - after.mean(axis=0), 0
    )


def reference_point(losses: Floats) -> Floats:
    """Just beyond each objective's value at the other's optimum, for losses by objective and x."""
    worst = losses[[0, 1], losses.argmin(axis=1)[::-1]]
    spread = np.maximum(worst - losses.min(axis=1), _BEYOND_THE_WORST * np.ptp(losses, axis=1))
    return worst + _BEYOND_THE_WORST * spread


def _added_hypervolume(outcomes: Outcomes, tried: Mask) -> Floats:
    reference = reference_point(outcomes.losses.mean(axis=1))[:, None, None]
    first, second = np.where(outcomes.feasible, np.minimum(outcomes.losses, reference), reference)
    # In each draw, the settings tried make a staircase, and a new one adds what lies below it.
    order = np.argsort(first[:, tried], axis=1)
    edges, heights = (np.take_along_axis(each[:, tried], order, axis=1) for each in (first, second))
    column = np.ones((len(first), 1))
    edges = np.hstack([-np.inf * column, edges, reference[0] * column])[:, None]
    heights = np.minimum.accumulate(np.hstack([reference[1] * column, heights]), axis=1)[:, None]
    widths = np.maximum(edges[..., 1:] - np.maximum(edges[..., :-1], first[..., None]), 0)
    return np.sum(widths * np.maximum(heights - second[..., None], 0), axis=2).mean(axis=0)
