"""The paper's expressions for the number of samples."""

from __future__ import annotations

from dataclasses import dataclass
from math import log

from ax_convex.data.inputs import check_positive
from ax_convex.theory.guess import Bounds, Function, Guess
from ax_convex.theory.moduli import Profile
from ax_convex.theory.packing import check_noise, packing


@dataclass(frozen=True)
class SampleComplexity:
    """How the samples for an error of epsilon scale. Each lacks an unknown constant factor.

    So compare one of them across curves or tolerances, and not with another or with a
    budget. For a number of trials, use ``plan_trials``.

    Attributes:
        upper: What Algorithm 2 (``policy="paper"``) needs at most.
        lower: What any method needs at least.
        passive: What an even design needs at least.
    """

    upper: float
    lower: float
    passive: float


def sample_complexity(
    curve: Function,
    epsilon: float,
    *,
    noise: float | str,
    delta: float = 0.05,
    beta: float = 0.5,
    bounds: Bounds = None,
    shape: str | None = None,
) -> SampleComplexity:
    """The expressions of the paper's upper, lower and passive theorems, with constants of 1.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        noise: The scale of one observation's noise, or ``"binary"``.
        delta: The chance of an error.
        beta: The paper's splitting parameter.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        A ``SampleComplexity``, with ``upper``, ``lower`` and ``passive``.

    Examples:
        >>> from ax_convex.theory import sample_complexity
        >>> found = sample_complexity(lambda x: x**2, 0.01, noise=0.1)
        >>> found.lower < found.upper
        True
    """
    guess = Guess.of(curve, bounds, shape)
    ratio = check_noise(noise, delta) / check_positive(epsilon, "epsilon")
    boosted = (1 + check_positive(beta, "beta")) * ratio
    average = Profile.of(guess, epsilon * beta / (2 * (2 + beta))).average
    # As printed, the inner logarithm tends to 0 with the noise; it is held at 1.
    confidence = log(average * max(log(1 + boosted), 1) / delta)
    pieces = max(len(packing(curve, 2 * epsilon, bounds=bounds, shape=shape).intervals), 1)
    return SampleComplexity(
        upper=average * max(boosted**2, 1) * confidence,
        lower=pieces * max(ratio**2 / 2 * log(1 / delta), 1),
        passive=Profile.of(guess, 2 * epsilon).maximum * (1 + ratio**2) * log(1 / delta),
    )
