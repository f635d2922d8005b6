"""The local approximation modulus, and the complexities built on it (the paper's section 2)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ax_convex.data.inputs import Floats, as_floats, check_positive
from ax_convex.theory.guess import Bounds, Function, Guess, least_reaching


def unit_modulus(guess: Guess, at: Floats, epsilon: float) -> Floats:
    return least_reaching(lambda t: guess.gap(at, t), epsilon, np.minimum(at, 1 - at))


def unit_margins(guess: Guess, epsilon: float) -> tuple[float, float]:
    """t_left and t_right on [0, 1]."""
    ends, ways = np.array([0.0, 1.0]), np.array([1.0, -1.0])
    epsilon = check_positive(epsilon, "epsilon")
    left, right = least_reaching(lambda t: guess.gap(ends + ways * t, t), epsilon, np.full(2, 0.5))
    return float(left), float(right)


@dataclass(frozen=True)
class Profile:
    """The modulus between t_left and 1 - t_right, on a grid that is finer than it."""

    at: Floats
    modulus: Floats

    @classmethod
    def of(cls, guess: Guess, epsilon: float) -> Profile:
        left, right = unit_margins(guess, epsilon)
        if left + right >= 1 and guess.gap(np.array(0.5), np.array(0.5)) < epsilon:
            return cls(np.empty(0), np.empty(0))
        at = np.linspace(max(left, 1e-15), 1 - max(right, 1e-15), 65)
        modulus = unit_modulus(guess, at, epsilon)
        while len(at) < 200_000:
            width = np.diff(at)
            coarse = (width > np.minimum(modulus[1:], modulus[:-1]) / 64) & (width > 1e-15)
            if not coarse.any():
                break
            new, after = (at[:-1] + width / 2)[coarse], np.flatnonzero(coarse) + 1
            at, modulus = (
                np.insert(at, after, new),
                np.insert(modulus, after, unit_modulus(guess, new, epsilon)),
            )
        return cls(at, modulus)

    @property
    def average(self) -> float:
        inverse = 1 / self.modulus
        return 1 + float(np.sum(np.diff(self.at) * (inverse[1:] + inverse[:-1]) / 2))

    @property
    def maximum(self) -> float:
        return 1 + float(np.max(1 / self.modulus, initial=0))

    @property
    def packing_bound(self) -> int:
        """The packing theorem's lower bound on the size of the packing, or 0."""
        if not len(self.at):
            return 0
        spread = np.log(self.modulus.max() / self.modulus.min())
        return max(int(np.ceil(self.average / (4 * (1 + spread)) - 2)), 0)


def local_modulus(
    curve: Function, x: Any, epsilon: float, *, bounds: Bounds = None, shape: str | None = None
) -> Any:
    """The half-width around x over which the curve looks straight to within epsilon.

    This is the paper's omega: the least t at which the secant over [x - t, x + t] is
    epsilon off at x. It is capped at the distance to the nearer bound.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        x: A number or an array.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        The half-width at each x, in the units of x.

    Examples:
        >>> from ax_convex.theory import local_modulus
        >>> round(local_modulus(lambda x: x**2, 0.5, 0.01), 3)
        0.1
    """
    guess, settings = Guess.of(curve, bounds, shape), as_floats(x, "x")
    if not guess.domain.allows(settings).all():
        raise ValueError(
            f"x must lie within the bounds [{guess.domain.lower}, {guess.domain.upper}]."
        )
    at = guess.domain.to_unit(settings)
    modulus = guess.length * unit_modulus(guess, at, check_positive(epsilon, "epsilon"))
    return float(modulus) if settings.ndim == 0 else modulus


def t_left(
    curve: Function, epsilon: float, *, bounds: Bounds = None, shape: str | None = None
) -> float:
    """Half the length of the first interval whose secant gap is epsilon; at most half the range.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        That half-length, in the units of x.

    Examples:
        >>> from ax_convex.theory import t_left
        >>> round(t_left(lambda x: x**2, 0.01), 3)
        0.1
    """
    guess = Guess.of(curve, bounds, shape)
    return guess.length * unit_margins(guess, epsilon)[0]


def t_right(
    curve: Function, epsilon: float, *, bounds: Bounds = None, shape: str | None = None
) -> float:
    """The same as ``t_left``, from the upper bound.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        That half-length, in the units of x.

    Examples:
        >>> from ax_convex.theory import t_right
        >>> round(t_right(lambda x: x**2, 0.01), 3)
        0.1
    """
    guess = Guess.of(curve, bounds, shape)
    return guess.length * unit_margins(guess, epsilon)[1]


def average_complexity(
    curve: Function, epsilon: float, *, bounds: Bounds = None, shape: str | None = None
) -> float:
    """1 plus the integral of 1 / modulus (Lambda_avg). It governs adaptive designs.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        A number with no unit, which is 1 for a line.

    Examples:
        >>> from ax_convex.theory import average_complexity
        >>> round(average_complexity(lambda x: x**2, 0.01))
        9
    """
    return Profile.of(Guess.of(curve, bounds, shape), epsilon).average


def maximum_complexity(
    curve: Function, epsilon: float, *, bounds: Bounds = None, shape: str | None = None
) -> float:
    """1 plus the largest 1 / modulus (Lambda_max), to about 1%. It governs even designs.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        A number with no unit, which is 1 for a line.

    Examples:
        >>> from ax_convex.theory import maximum_complexity
        >>> round(maximum_complexity(lambda x: x**2, 0.01))
        11
    """
    return Profile.of(Guess.of(curve, bounds, shape), epsilon).maximum
