"""The paper's packing, its family of alternatives, and the oracle allocation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ax_convex.data.inputs import Floats, as_floats, check_positive
from ax_convex.data.options import Options
from ax_convex.theory.guess import Bounds, Function, Guess
from ax_convex.theory.moduli import Profile, unit_margins

_MOST_PIECES = 20_000


def _cover(guess: Guess, epsilon: float) -> Floats:
    """Borders from 0 to 1. Each piece has a secant gap of epsilon, and the last at most that."""
    borders = [0.0]

    def excess(half_width: float) -> float:
        return float(guess.gap(np.array(borders[-1] + half_width), np.array(half_width))) - epsilon

    check_positive(epsilon, "epsilon")
    while excess(room := (1 - borders[-1]) / 2) > 1e-9 * epsilon and room > 1e-15:
        if len(borders) > _MOST_PIECES:
            raise ValueError(f"epsilon={epsilon} needs over {_MOST_PIECES:,} intervals. Raise it.")
        borders.append(borders[-1] + 2 * max(brentq(excess, 0, room, xtol=1e-16), 1e-16))
    return np.array([*borders, 1.0])


@dataclass(frozen=True)
class Packing:
    """Adjacent intervals, on each of which the curve is epsilon from its secant at the middle.

    Attributes:
        intervals: One row (left, right) for each. Their number is the paper's N_pck.
        lower_bound: The packing theorem's lower bound on that number.
    """

    intervals: Floats
    lower_bound: int
    _guess: Guess = field(repr=False)

    def alternative(self, replaced: Any) -> Function:
        """The curve with its secant on each interval whose entry in ``replaced`` is true.

        All such curves have the stated shape, and any two are at least epsilon apart.
        """
        flags, guess = as_floats(replaced, "replaced") != 0, self._guess
        if flags.shape != (len(self.intervals),):
            raise ValueError(
                f"replaced needs one flag for each of the {len(self.intervals)} intervals."
            )
        pieces = guess.domain.to_unit(self.intervals[flags])

        def curve(x: Any) -> Any:
            at = guess.domain.to_unit(as_floats(x, "x"))
            values = guess(at)
            for ends in pieces:
                values = np.where(
                    (at > ends[0]) & (at < ends[1]), np.interp(at, ends, guess(ends)), values
                )
            return guess.sign * values

        return curve


def packing(
    curve: Function, epsilon: float, *, bounds: Bounds = None, shape: str | None = None
) -> Packing:
    """The packing of the paper's Theorem 3.2, between 2 t_left and 2 t_right from the ends.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        A ``Packing``, with its ``intervals``, their ``lower_bound`` and ``alternative``.

    Examples:
        >>> from ax_convex.theory import packing
        >>> len(packing(lambda x: x**2, 0.01).intervals)
        3
    """
    guess = Guess.of(curve, bounds, shape)
    borders = _cover(guess, epsilon)[1:-1]
    borders = borders[borders <= 1 - 2 * unit_margins(guess, epsilon)[1] + 1e-9]
    intervals = guess.domain.from_unit(np.column_stack([borders[:-1], borders[1:]]))
    return Packing(intervals, Profile.of(guess, epsilon).packing_bound, guess)


@dataclass(frozen=True)
class OracleAllocation:
    """The design of someone who knows the curve, and wants to verify it.

    Attributes:
        points: The ends and the middles of intervals that cover the range.
        values: The curve there.
    """

    points: Floats
    values: Floats
    samples_per_point: int
    epsilon: float

    @property
    def total_samples(self) -> int:
        return len(self.points) * self.samples_per_point

    def rejects(self, means: Any) -> bool:
        """The hypothesis test, given the mean of ``samples_per_point`` samples at each point.

        The chances of rejecting this curve, and of accepting one of its shape that is
        10 epsilon or more from it, sum to at most delta.
        """
        observed = as_floats(means, "means")
        if observed.shape != self.points.shape or not np.isfinite(observed).all():
            raise ValueError(
                f"means needs one finite value for each of the {len(self.points)} points."
            )
        return bool(np.max(np.abs(observed - self.values)) >= self.epsilon / 2)


def check_noise(noise: Any, delta: float) -> float:
    """The sub-Gaussian scale for a stated noise."""
    stated = Options(noise=noise, delta=delta).noise
    if stated is None or stated == "constant" or stated == "counts":
        raise ValueError("Planning needs a noise: the scale of one observation's, or 'binary'.")
    return 0.5 if stated == "binary" else stated


def oracle_allocation(
    curve: Function,
    epsilon: float,
    *,
    noise: float | str,
    delta: float = 0.05,
    bounds: Bounds = None,
    shape: str | None = None,
) -> OracleAllocation:
    """The allocation of the paper's Proposition 3.4.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        epsilon: The accuracy sought, in the units of y.
        noise: The scale of one observation's noise, or ``"binary"``.
        delta: The chance of an error.
        bounds, shape: Those of a guessed function; by default (0, 1) and ``"convex"``.

    Returns:
        An ``OracleAllocation``, with its ``points``, ``samples_per_point`` and the test
        ``rejects``.

    Examples:
        >>> from ax_convex.theory import oracle_allocation
        >>> len(oracle_allocation(lambda x: x**2, 0.01, noise=0.1).points)
        11
    """
    guess, scale = Guess.of(curve, bounds, shape), check_noise(noise, delta)
    borders = _cover(guess, epsilon)
    at = np.union1d(borders, (borders[1:] + borders[:-1]) / 2)
    samples = max(math.ceil(8 * (scale / epsilon) ** 2 * math.log(4 * len(at) / delta)), 1)
    return OracleAllocation(guess.domain.from_unit(at), guess.sign * guess(at), samples, epsilon)
