"""What the posterior assumes of the noise, and the draws of its unknown parts.

The chain of ``chain.py`` does its algebra as if each mean were Gaussian with a known
precision. A likelihood supplies that precision, redraws it if it is unknown, and says how
far the truth departs from that Gaussian. All values are on the chain's scale, where the
curve's range is about 1.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from ax_convex.data.inputs import Floats

# How far counts can scatter beyond Poisson's: one over the size of a negative binomial.
_DISPERSIONS = np.array([1e-6, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
_POISSON_PRIOR = 0.5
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


class CountLikelihood(Likelihood):
    """Negative binomial counts. The curve's value, held above 0, is their rate.

    Args:
        count: The evaluations behind each mean. Points past these, which are known, stay Gaussian.
        squares, freedom: Their scatter, in counts.
        zero, one: The values at which the rate is 0 and 1.
    """

    exactly_gaussian = False

    def __init__(
        self,
        mean: Floats,
        precision: Floats,
        count: Floats,
        squares: Floats,
        freedom: Floats,
        zero: float,
        one: float,
    ) -> None:
        super().__init__(mean, precision)
        self.zero, self.unit, self.counted = zero, one - zero, slice(len(count))
        observed = np.maximum(self._rate(mean), 0) * (count > 0)
        self.count, self.total, self.dispersion = count, count * observed, _DISPERSIONS[0]
        self.poisson_precision, self.rough_rate = (
            precision,
            count * self.unit**-2 / precision[self.counted],
        )
        # What each dispersion's likelihood has that does not depend on the curve.
        dispersion = _DISPERSIONS[:, None]
        size = np.maximum(count, 1) / dispersion
        variance = np.maximum(observed * (1 + dispersion * observed), _LEAST_CHANCE)
        scatter = np.where(observed > 0, freedom * np.log(variance) + squares / variance, 0) / 2
        ways = gammaln(self.total + size) - gammaln(size) + self.total * np.log(dispersion)
        chances = np.full(len(_DISPERSIONS), (1 - _POISSON_PRIOR) / (len(_DISPERSIONS) - 1))
        chances[0] = _POISSON_PRIOR
        self.base = np.log(chances) + np.sum(ways - scatter, axis=1)

    def _rate(self, values: Floats) -> Floats:
        return (values[self.counted] - self.zero) / self.unit

    def _log_likelihood(self, values: Floats, dispersion: Floats | float) -> Floats:
        rate = np.maximum(self._rate(values), _LEAST_CHANCE)
        spread = (self.total + self.count / dispersion) * np.log1p(dispersion * rate)
        return np.sum(self.total * np.log(rate) - spread, axis=-1)

    def redraw(self, values: Floats, random: np.random.Generator) -> Floats:
        evidence = self.base + self._log_likelihood(values, _DISPERSIONS[:, None])
        self.dispersion = _DISPERSIONS[pick(evidence, random)]
        self.precision = self.poisson_precision.copy()
        self.precision[self.counted] /= 1 + self.dispersion * self.rough_rate
        return self.precision

    def excess(self, values: Floats) -> float:
        overshoot = min(self._rate(values).min(), 0) * self.unit / _USUAL_OVERSHOOT
        gaussian = -self.precision[self.counted] @ (values - self.mean)[self.counted] ** 2 / 2
        return float(self._log_likelihood(values, self.dispersion) - overshoot**2 / 2 - gaussian)


def pick(log_weights: Floats, random: np.random.Generator) -> int:
    """An index, with a chance in proportion to its weight."""
    running = np.exp(log_weights - log_weights.max()).cumsum()
    return int(running.searchsorted(random.random() * running[-1]))
