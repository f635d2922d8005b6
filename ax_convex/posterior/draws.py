"""The posterior of the convex form of the curve, as draws on [0, 1].

All that the package calls credible comes from here. ``docs/intervals.md`` describes the model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import ThreadpoolController

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.data.pool import Pool
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import MOST_KINKS, Binned, binned, pilot_fit
from ax_convex.fitting.estimators import completed
from ax_convex.fitting.noise import Measured, measure, spare_freedom
from ax_convex.posterior.model import FULL, QUICK, AtomDraws, range_of, run_chains
from ax_convex.posterior.precise import precise_draws, precise_knots

_TOWARD_END = 2.0 ** -np.append(np.arange(5, 14, 0.125), np.arange(14, 30, 0.5))
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 513), _TOWARD_END, 1 - _TOWARD_END]))
_CLOSEST_KNOTS = 1e-10
_FINEST_NOISE = 1e-6  # as a share of the range; the chain's algebra fails below it
_SIGNIFICANCE = 1e-3  # at which the data overrule a stated noise
# The sums have failed if their chi-square is this far above that of least squares.
_MISFIT_FOR_EACH_KINK, _MISFIT_BY_CHANCE = 4, 30
_MOST_MISFIT_OF_A_POINT = 16  # so that one outlier does not count as such a failure
_FREEDOM_TO_JUDGE = 5


@dataclass(frozen=True)
class Posterior:
    """Convex broken lines that obey the restraints.

    Attributes:
        draws: The values at the knots, one row for each draw.
        centre: The default estimate: their mean. It is least squares for very precise data, and
            for results that are all equal, in which the mean would show only the prior.
    """

    knots: Floats
    draws: Floats
    centre: Line

    def at(self, position: Floats) -> Floats:
        return interpolate_rows(position, self.knots, self.draws)

    @cached_property
    def errors(self) -> Floats:
        return self.draws - self.centre(self.knots)

    def mixed_with(self, other: Posterior) -> Posterior:
        """Half of each, for when the data cannot say which is right."""
        knots = np.union1d(self.knots, other.knots)
        size = min(len(self.draws), len(other.draws))
        draws = np.vstack([part.at(knots)[:size:2] for part in (self, other)])
        return Posterior(knots, draws, Line(knots, draws.mean(axis=0)))

    def widened(self, deviation: float, restraints: Restraints) -> Posterior:
        """Each draw shifted up or down, for data that no curve of the shape follows."""
        shifts = deviation * np.random.default_rng(0).standard_normal((len(self.draws), 1))
        draws = restraints.imposed(self.knots, self.draws + shifts - shifts.mean())
        return replace(self, draws=draws)


def posterior_of(
    pool: Pool,
    options: Options,
    restraints: Restraints,
    quick: bool = False,
    grid: Floats = _GRID,
) -> Posterior:
    """The posterior, which is the same whenever the data are.

    Args:
        quick: Make a fifth as many draws.
        grid: The knots to have, beside the data's and the draws' own.
    """
    data = measure(pool, options)
    pilot = pilot_fit(data, restraints.trend)
    bins = binned(pool, data, pilot)
    too_fine = data.variance.min() < (_FINEST_NOISE * range_of(bins, restraints)) ** 2
    if options.noise != 0 and not too_fine and bins.kinks <= MOST_KINKS:
        kind = _noise_kind(pool, options, bins)
        # The products are so small that threads slow them tenfold on a busy machine.
        with _thread_pools().limit(limits=1, user_api="blas"):
            sums = run_chains(bins, options, restraints, kind, QUICK if quick else FULL)
            if not _misses(sums, bins, kind):
                knots = _spaced(np.concatenate([grid, bins.position, sums.kinks]), restraints)
                draws = restraints.imposed(knots, sums(knots))
                centre = Line(knots, draws.mean(axis=0))
                if np.ptp(data.mean) == 0 and not len(restraints.value):
                    centre = completed(data.position, data.mean, restraints)
                return Posterior(knots, draws, centre)
    return _precise(data, pilot, options.noise == 0, restraints)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _noise_kind(pool: Pool, options: Options, bins: Binned) -> str:
    if isinstance(options.noise, str):
        return options.noise
    if options.noise is None:
        return "unknown" if pool.reported is None else "reported"
    squares = bins.squares.sum() + bins.count @ (bins.mean - bins.pilot) ** 2
    chance = chdtrc(bins.freedom.sum() + len(bins), squares / options.noise**2)
    return "stated" if chance > _SIGNIFICANCE else "unknown"


def _misses(sums: AtomDraws, bins: Binned, noise_kind: str) -> bool:
    """Whether the sums fit far worse than least squares, where the noise is known enough to say."""
    freedom = bins.freedom.sum() + spare_freedom(len(bins), bins.kinks)
    if noise_kind == "binary" or (noise_kind != "stated" and freedom < _FREEDOM_TO_JUDGE):
        return False
    ours, least = (
        np.minimum((bins.mean - fit) ** 2 / bins.variance, _MOST_MISFIT_OF_A_POINT).sum()
        for fit in (sums.mean(bins.position), bins.pilot)
    )
    return bool(ours > least + _MISFIT_FOR_EACH_KINK * bins.kinks + _MISFIT_BY_CHANCE)


def _spaced(knots: Floats, restraints: Restraints) -> Floats:
    """Sorted knots with none all but equal, and with the ends and the known points."""
    knots = np.unique(knots)
    knots = knots[np.append(np.diff(knots) > _CLOSEST_KNOTS, True)]
    kept = np.append(restraints.position, [0.0, 1.0])
    clear = np.abs(knots - kept[:, None]).min(axis=0) > _CLOSEST_KNOTS
    return np.union1d(knots[clear], kept)


def _precise(data: Measured, pilot: Floats, exact: bool, restraints: Restraints) -> Posterior:
    if len(restraints.position):
        data = data.with_exact(restraints.position, restraints.value)
        pilot = pilot_fit(data, restraints.trend)
    knots = precise_knots(data.position)
    draws = precise_draws(data, pilot, restraints.trend, exact, knots)
    centre = completed(data.position, pilot, restraints)
    return Posterior(knots, restraints.imposed(knots, draws), centre)
