"""How many trials a tolerance will take, by simulation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve, curve_of, draws_of
from ax_convex.curve.goal_error import meets
from ax_convex.data.inputs import Floats, check_count, check_positive
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.data import Data, Secant
from ax_convex.posterior.draws import Draws
from ax_convex.sampling.study import Study
from ax_convex.theory.guess import Bounds, Function, Guess
from ax_convex.theory.packing import check_noise

_GROWTH = 1.12
_MOST_ASKED = 200


@dataclass(frozen=True)
class Plan:
    """Simulated numbers of evaluations until the goal's certified figure reaches the tolerance.

    Each is a median over the runs, good to about 12%, and ``inf`` if it is past the limit.

    Attributes:
        trials: With the sampler.
        trials_range: The fewest and the most among its runs.
        passive_trials: With an even grid of the best size, and the same fit and band.
    """

    tolerance: float
    trials: float
    trials_range: tuple[float, float]
    passive_trials: float

    @property
    def adapting_pays(self) -> bool:
        """Whether the even grid needs at least a fifth more evaluations."""
        return bool(np.isfinite(self.trials) and self.passive_trials >= 1.2 * self.trials)

    def __str__(self) -> str:
        if np.isinf(self.trials):
            return f"Simulated: a bound of {self.tolerance:g} is out of reach within max_trials."
        trials, fewest, most, grid = (
            f"{float(f'{count:.2g}'):,.0f}" if np.isfinite(count) else "over max_trials"
            for count in (self.trials, *self.trials_range, self.passive_trials)
        )
        return (
            f"Simulated: a bound of {self.tolerance:g} takes about {trials} evaluations "
            f"({fewest} to {most}). The best even grid takes {grid}, so adapting "
            f"{'pays' if self.adapting_pays else 'gains little'}."
        )


def plan_trials(
    curve: Function,
    tolerance: float,
    *,
    noise: float | str,
    sd: float | None = None,
    bounds: Bounds = None,
    runs: int = 5,
    max_trials: int = 10_000_000,
    seed: int = 0,
    **options: Any,
) -> Plan:
    """How many evaluations will certify this tolerance, and does adapting pay?

    It runs the sampler on the curve with simulated noise, and even grids likewise. The
    answer is approximate, and only as good as the guess. It takes a few seconds.

    Args:
        curve: A guessed function of x, or a fitted ``Curve``.
        tolerance: The certified error to reach, in the units of y.
        bounds: Those of a guessed function; by default (0, 1).
        runs, seed: How many runs to simulate, and from which seed.
        noise, sd: The SD of Gaussian noise, or ``"binary"`` for yes/no answers. With
            ``"constant"`` the sampler is not told the SD, and ``sd`` is your guess of it.
        max_trials: Where a simulated run gives up.
        **options: The sampler's. A ``Curve`` supplies its own shape and ``monotone``.

    Returns:
        A ``Plan``, with ``trials``, ``passive_trials`` and ``adapting_pays``. It prints as
        a sentence.

    Examples:
        >>> from ax_convex.theory import plan_trials
        >>> plan_trials(lambda x: x**2, 0.2, noise=0.03, runs=1, max_trials=500).trials < 100
        True
    """
    if isinstance(curve, Curve):
        fitted = draws_of(curve).options
        options = {
            "shape": fitted.shape,
            "monotone": fitted.monotone,
            "convex_in": fitted.convex_in,
            **options,
        }
    parsed = Options.parse({**options, "noise": noise})
    guess = Guess.of(curve, bounds, parsed.shape, parsed.convex_in)
    if why := parsed.beyond_the_theorem:
        raise ValueError(f"There is no certificate to plan for, since {why}. State an SD as noise.")
    if (noise == "constant") != (sd is not None):
        raise ValueError(
            "noise='constant' needs sd, your guess of the SD, and nothing else takes it."
        )
    scale = check_noise(noise if sd is None else check_positive(sd, "sd"), parsed.delta)
    values = guess(np.linspace(0, 1, 257))
    if values.min() < parsed.limits[0] - 1e-9 or values.max() > parsed.limits[1] + 1e-9:
        raise ValueError(
            "The curve must stay within y_range, and with noise='binary' within [0, 1]."
        )
    if (parsed.trend * np.diff(values)).min() < -1e-9 * np.ptp(values):
        raise ValueError(f"The curve is not {parsed.monotone}. Check `monotone`.")
    simulation = _Simulation(
        guess,
        parsed,
        scale,
        check_positive(tolerance, "tolerance"),
        check_count(max_trials, "max_trials"),
        np.random.default_rng(seed),
    )
    adaptive = sorted(simulation.adaptive() for _ in range(check_count(runs, "runs")))
    passive = sorted(simulation.passive() for _ in range(runs))
    return Plan(tolerance, adaptive[runs // 2], (adaptive[0], adaptive[-1]), passive[runs // 2])


@dataclass
class _Simulation:
    guess: Guess
    options: Options
    sd: float
    tolerance: float
    limit: int
    random: np.random.Generator

    def adaptive(self) -> float:
        study, spent = Study(self.guess.domain, self.options), 0
        while spent < self.limit:
            batch = min(int(spent * (_GROWTH - 1)) + 1, self.limit - spent)
            size = 1 if self.options.noise == 0 else -(-batch // _MOST_ASKED)
            study.observe(self._measure(study.choose(np.empty(0), batch // size, size), size))
            spent += batch // size * size
            if self._reached(study.pool, study.draws.data.secant):
                return float(spent)
        return np.inf

    def passive(self) -> float:
        """The least budget, found by bisection, at which some even grid is enough."""

        def enough(budget: int) -> bool:
            sizes = [2**power + 1 for power in range(1, 13) if 2**power < budget]
            for points in [min(budget, 100_000)] if self.options.noise == 0 else sizes:
                x = self.guess.domain.from_unit(np.linspace(0, 1, points))
                pool = Pool.of(self._measure(x, budget // points), self.guess.domain, self.options)
                if self._reached(pool):
                    return True
            return False

        low, high = 2, self.limit
        if not enough(high):
            return np.inf
        while high > _GROWTH * low + 1:
            middle = round((low * high) ** 0.5)
            low, high = (low, middle) if enough(middle) else (middle, high)
        return float(high)

    def _reached(self, pool: Pool | None, secant: Secant | None = None) -> bool:
        data = Data(self.guess.domain, self.options, pool, secant=secant)
        return meets(curve_of(Draws.of(data, quick=True)), self.tolerance, certify=True)

    def _measure(self, x: Floats, size: int) -> Observations:
        truth, sem = self.guess.sign * self.guess(self.guess.domain.to_unit(x)), None
        if self.options.noise == "binary":
            y = self.random.binomial(size, truth.clip(0, 1)) / size
        else:
            y = truth + self.sd / np.sqrt(size) * self.random.standard_normal(len(x))
        if self.options.noise == "constant" and size > 1:
            sem = self.sd * np.sqrt(self.random.chisquare(size - 1, len(x)) / (size - 1) / size)
        return Observations.parse(x, y, sem, size)
