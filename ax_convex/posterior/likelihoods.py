"""What the posterior assumes of the noise, and the draws of its unknown parts.

The chain of ``chain.py`` does its algebra as if each mean were Gaussian with a known
precision. A likelihood supplies that precision, redraws it if it is unknown, and says how
far the truth departs from that Gaussian. All values are on the chain's scale, where the
curve's range is about 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ax_convex.data.inputs import Floats

# The degrees of freedom that the noise's tails can have, and their chances. The first is
# Gaussian for all purposes.
_TAILS = np.array([1000.0, 10.0, 3.0])
_TAIL_PRIOR = np.array([0.7, 0.2, 0.1])
_LEAST_CHANCE = 1e-9  # of an answer, so that one surprise does not rule a curve out
_USUAL_OVERSHOOT = 0.05  # of a sum of atoms past 0 or 1, before it is held within them


class Likelihood:
    """Gaussian means whose precision is known."""

    exactly_gaussian = True

    def __init__(self, mean: Floats, precision: Floats) -> None:
        self.mean, self.precision = mean, precision

    def redraw(self, values: Floats, random: np.random.Generator) -> Floats | None:
        """A new precision, given the curve's values at the data; None if it is known."""
        return None

    def excess(self, values: Floats) -> float:
        """The true log likelihood of the curve's values, less the Gaussian one."""
        return 0.0


class BinaryLikelihood(Likelihood):
    """Counts of yes and no. The curve's value, held within [0, 1], is the chance of a yes.

    Args:
        count: The answers behind each mean. Points past these, which are known, stay Gaussian.
        never, always: The values at which the chance is 0 and 1.
    """

    exactly_gaussian = False

    def __init__(
        self, mean: Floats, precision: Floats, count: Floats, never: float, always: float
    ) -> None:
        super().__init__(mean, precision)
        self.never, self.span, self.answered = never, always - never, slice(len(count))
        self.yes = count * (mean[self.answered] - never) / self.span
        self.no = count - self.yes

    def excess(self, values: Floats) -> float:
        values = values[self.answered]
        free = (values - self.never) / self.span
        chance = free.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        overshoot = np.abs(free - chance).max() / _USUAL_OVERSHOOT
        gaussian = -self.precision[self.answered] @ (values - self.mean[self.answered]) ** 2 / 2
        binomial = self.yes @ np.log(chance) + self.no @ np.log1p(-chance)
        return float(binomial - overshoot**2 / 2 - gaussian)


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
        heavy_tails: If False, every stretch is all but 1.
    """

    profiles: Floats
    chances: Floats
    usual_sd: float
    log_spread: float
    heavy_tails: bool = True

    def log_density(self, variance: float) -> float:
        distance = (np.log(variance) / 2 - np.log(self.usual_sd)) / self.log_spread
        return float(-2.5 * np.log1p(distance**2 / 4))


class UnknownNoise(Likelihood):
    """Gaussian means whose precision is drawn under a ``NoisePrior``.

    Args:
        precision: Where to start. Points past ``count``, which are known, keep theirs.
        count: The evaluations behind each mean.
        squares, freedom: The scatter about each mean, and its degrees of freedom.
    """

    def __init__(
        self,
        mean: Floats,
        precision: Floats,
        count: Floats,
        squares: Floats,
        freedom: Floats,
        prior: NoisePrior,
    ) -> None:
        super().__init__(mean, precision)
        self.count, self.squares, self.prior = count, squares, prior
        self.half_size = (freedom + 1) / 2
        self.inverse_profiles = 1 / prior.profiles
        self.profile_base = np.log(prior.chances) - np.log(prior.profiles) @ self.half_size
        half_tails = _TAILS[:, None] / 2
        self.tail_shapes = half_tails + self.half_size
        constants = (
            gammaln(self.tail_shapes) - gammaln(half_tails) + half_tails * np.log(half_tails)
        )
        self.tail_base = np.log(_TAIL_PRIOR) + constants.sum(axis=1)
        if not prior.heavy_tails:
            self.tail_base[1:] = -np.inf
        self.stretch = np.ones(len(count))
        self.profile, self.variance = 0, float(np.median(count / precision[: len(count)]))

    def redraw(self, values: Floats, random: np.random.Generator) -> Floats:
        size = len(self.count)
        half_squares = (self.squares + self.count * (self.mean - values)[:size] ** 2) / 2
        self._redraw_profile_and_sd(half_squares / self.stretch, random)
        smooth = self.variance * self.prior.profiles[self.profile]
        self._redraw_stretch(half_squares / smooth, random)
        return np.append(self.count / (smooth * self.stretch), self.precision[size:])

    def _redraw_profile_and_sd(self, half_squares: Floats, random: np.random.Generator) -> None:
        """Propose both as if log SD had a flat prior, and accept by its true one."""
        rates, shape = self.inverse_profiles @ half_squares, self.half_size.sum()
        profile = pick(self.profile_base - shape * np.log(rates), random)
        variance = rates[profile] / random.standard_gamma(shape)
        gain = self.prior.log_density(variance) - self.prior.log_density(self.variance)
        if gain > -random.standard_exponential():
            self.profile, self.variance = profile, variance

    def _redraw_stretch(self, half_squares: Floats, random: np.random.Generator) -> None:
        """Draw the tails with the stretches integrated out, and then the stretches."""
        rates = _TAILS[:, None] / 2 + half_squares
        tail = pick(self.tail_base - np.sum(self.tail_shapes * np.log(rates), axis=1), random)
        self.stretch = rates[tail] / random.standard_gamma(self.tail_shapes[tail])


def pick(log_weights: Floats, random: np.random.Generator) -> int:
    """An index, with a chance in proportion to its weight."""
    running = np.exp(log_weights - log_weights.max()).cumsum()
    return int(running.searchsorted(random.random() * running[-1]))
