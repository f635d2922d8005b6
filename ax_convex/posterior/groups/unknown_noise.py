"""One model for all noise that must be learnt: uneven, heavy-tailed, rounded, or with SEMs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ax_convex.data.inputs import Floats
from ax_convex.posterior.groups.likelihoods import Likelihood, pick

# The degrees of freedom that the noise's tails can have, and their chances. The first is
# Gaussian for all purposes. The last lets each SEM have its own size, and needs SEMs.
_TAILS = np.array([1000.0, 10.0, 3.0, 0.7])
_TAIL_PRIOR = np.array([0.7, 0.2, 0.1, 0.05])
_SEM_FREEDOMS = np.array([1.0, 2, 4, 9, 30, 300])  # one less than the evaluations behind a SEM
# The factors by which all the squared SEMs may be off, and the chance that they are not.
_SEM_BIASES, _UNBIASED_PRIOR = 2.0 ** np.append(0, np.setdiff1d(np.arange(-6, 7), [0])), 0.8
_LEAST_START = 1e-6  # of the usual variance


@dataclass(frozen=True)
class NoisePrior:
    """One evaluation's variance at point i is ``sd**2 * profile[i] * stretch[i]``.

    The profile is one of a list. The log of ``sd`` is Student's t with 4 degrees of
    freedom. Each stretch is inverse gamma, which makes the noise Student's t where an x
    has one value, and gives an x with repeats a variance of its own. The curve is
    therefore fitted to means, however skewed the repeats are.

    Attributes:
        profiles: One row for each profile.
        usual_sd, log_spread: The centre of ``sd``, and the scale of its log.
        heavy_tails: If False, every stretch is all but 1, unless SEMs say otherwise.
    """

    profiles: Floats
    chances: Floats
    usual_sd: float
    log_spread: float
    heavy_tails: bool = True

    def log_density(self, variance: Any) -> Any:
        distance = (np.log(variance) / 2 - np.log(self.usual_sd)) / self.log_spread
        return -2.5 * np.log1p(distance**2 / 4)


class Scatter(NamedTuple):
    """What each point says about its own noise.

    Attributes:
        evaluations: Those behind its mean.
        squares, freedom: The scatter about that mean, and its degrees of freedom.
        rounding: A further variance of the mean, which is known.
        sems, sem_squares: The number of its SEMs, and the sum of their squares.
    """

    evaluations: Floats
    squares: Floats
    freedom: Floats
    rounding: Floats | float = 0.0
    sems: Floats | float = 0.0
    sem_squares: Floats | float = 0.0


class UnknownNoise(Likelihood):
    """Gaussian means whose precision is drawn under a ``NoisePrior``.

    A squared SEM is the variance, times a bias, times a chi-square over its degrees of freedom.
    The bias and the degrees are unknown, and the same for all SEMs. So a SEM counts as that
    many repeats.

    Args:
        precision: Where to start. Points past the scatter's, which are known, keep theirs.
    """

    def __init__(
        self, mean: Floats, precision: Floats, scatter: Scatter, prior: NoisePrior
    ) -> None:
        super().__init__(mean, precision)
        self.scatter, self.prior, size = scatter, prior, len(scatter.evaluations)
        self.has_sems = bool(np.any(scatter.sems))
        self.sem_freedoms = _SEM_FREEDOMS if self.has_sems else np.zeros(1)
        tails = len(_TAILS) if self.has_sems else len(_TAILS) - 1 if prior.heavy_tails else 1
        self.half_tails = _TAILS[:tails, None, None] / 2

        # The tables are by tail, by the freedom of a SEM, and by point.
        self.own_size = (scatter.freedom + 1) / 2
        self.sem_sizes = self.sem_freedoms[:, None] * scatter.sems / 2 + np.zeros(size)
        self.half_sizes = self.own_size + self.sem_sizes
        self.sem_halves = self.sem_freedoms[:, None] * scatter.sem_squares / 2 + np.zeros(size)
        self.inverse_profiles = 1 / prior.profiles
        self.profile_base = np.log(prior.chances) - self.half_sizes @ np.log(prior.profiles).T
        self.tail_shapes = self.half_tails + self.half_sizes
        of_tails = (
            gammaln(self.tail_shapes)
            - gammaln(self.half_tails)
            + xlogy(self.half_tails, self.half_tails)
        )
        of_sems = xlogy(self.sem_sizes, self.sem_halves) - gammaln(
            np.where(self.sem_sizes, self.sem_sizes, 1)
        )
        self.tail_base = np.log(_TAIL_PRIOR[:tails, None]) + np.sum(of_tails + of_sems, axis=-1)

        self.stretch, self.profile, self.sem_row, self.bias = np.ones(size), 0, 0, 1.0
        self.unit = scatter.evaluations / precision[:size]
        self.variance = float(np.median(self.unit))
        if self.has_sems:
            self._start_from_the_sems()

    def _start_from_the_sems(self) -> None:
        """A chain can learn that a SEM is too small, but hardly that one it doubts is right."""
        scatter, size = self.scatter, len(self.unit)
        reported = scatter.sem_squares / np.maximum(scatter.sems, 1)
        self.unit = np.where(
            reported > 0, np.maximum(reported, _LEAST_START * self.variance), self.unit
        )
        self.variance = float(np.quantile(self.unit, 0.25))  # a stretch is seldom far below 1
        self.stretch, self.sem_row = self.unit / self.variance, len(self.sem_freedoms) - 1
        self.precision = self._precision(self.precision[size:])

    def _precision(self, known: Floats) -> Floats:
        return np.append(1 / (self.unit / self.scatter.evaluations + self.scatter.rounding), known)

    def redraw(self, values: Floats, random: np.random.Generator) -> Floats:
        scatter, size = self.scatter, len(self.unit)
        residual = self._without_rounding((self.mean - values)[:size], random)
        half_squares = (scatter.squares + scatter.evaluations * residual**2) / 2
        self._redraw_profile_and_sd(half_squares, random)
        if self.has_sems:
            self._redraw_bias(half_squares, random)
        self._redraw_stretch(half_squares, random)
        self.unit = self.variance * self.prior.profiles[self.profile] * self.stretch
        return self._precision(self.precision[size:])

    def _without_rounding(self, residual: Floats, random: np.random.Generator) -> Floats:
        """Draw the part of each residual that is noise."""
        if not np.any(rounding := self.scatter.rounding):
            return residual
        noise = self.unit / self.scatter.evaluations
        share = noise / (noise + rounding)
        return random.normal(share * residual, np.sqrt(share * rounding))

    def _redraw_profile_and_sd(self, half_squares: Floats, random: np.random.Generator) -> None:
        """Propose both as if log SD had a flat prior, and accept by its true one."""
        halves = (half_squares + self.sem_halves[self.sem_row] / self.bias) / self.stretch
        rates, shape = self.inverse_profiles @ halves, self.half_sizes[self.sem_row].sum()
        profile = pick(self.profile_base[self.sem_row] - shape * np.log(rates), random)
        variance = rates[profile] / random.standard_gamma(shape)
        gain = self.prior.log_density(variance) - self.prior.log_density(self.variance)
        if gain > -random.standard_exponential():
            self.profile, self.variance = profile, variance

    def _redraw_bias(self, half_squares: Floats, random: np.random.Generator) -> None:
        """Move it against the variance, so that the SEMs stay as likely as they are."""
        variances = self.variance * self.bias / _SEM_BIASES
        rate = self.inverse_profiles[self.profile] @ (half_squares / self.stretch)
        scores = (
            self.prior.log_density(variances)
            - self.own_size.sum() * np.log(variances)
            - rate / variances
        )
        scores[0] += np.log(_UNBIASED_PRIOR / (1 - _UNBIASED_PRIOR) * (len(scores) - 1))
        choice = pick(scores, random)
        self.variance, self.bias = variances[choice], _SEM_BIASES[choice]

    def _redraw_stretch(self, half_squares: Floats, random: np.random.Generator) -> None:
        """Draw the tails and the SEMs' freedom, with the stretches integrated out; then those."""
        smooth = self.variance * self.prior.profiles[self.profile]
        rates = self.half_tails + (half_squares + self.sem_halves / self.bias) / smooth
        scores = self.tail_base - np.sum(self.tail_shapes * np.log(rates), axis=-1)
        scores -= self.sem_sizes @ np.log(smooth * self.bias)
        tail, self.sem_row = divmod(pick(scores.ravel(), random), len(self.sem_freedoms))
        self.stretch = rates[tail, self.sem_row] / random.standard_gamma(
            self.tail_shapes[tail, self.sem_row]
        )
