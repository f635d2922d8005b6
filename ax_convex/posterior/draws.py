"""The posterior of the convex form of the curve, as draws on [0, 1].

All that the package calls credible comes from here. ``docs/intervals.md`` describes the model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import chdtrc
from threadpoolctl import ThreadpoolController

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.data.pool import Pool
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import MOST_KINKS, Binned, binned, pilot_fit
from ax_convex.fitting.estimators import completed
from ax_convex.fitting.noise import Measured, measure, spare_freedom
from ax_convex.posterior.model import FULL, QUICK, range_of, run_chains
from ax_convex.posterior.precise import precise_draws, precise_knots

_TOWARD_END = 2.0 ** -np.append(np.arange(5, 14, 0.125), np.arange(14, 30, 0.5))
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 513), _TOWARD_END, 1 - _TOWARD_END]))
_MOST_SKETCHED = 120  # points
_CLOSEST_KNOTS = 1e-10
_FINEST_NOISE = 1e-6  # as a share of the range; the chain's algebra fails below it
_SIGNIFICANCE = 1e-3  # at which the data overrule a stated noise
# The sums have failed if their chi-square is this far above that of least squares.
_MISFIT_FOR_EACH_KINK, _MISFIT_BY_CHANCE = 4, 30
_MOST_MISFIT_OF_A_POINT = 16  # so that one outlier does not count as such a failure
_FREEDOM_TO_JUDGE = 5
_LATEST_FOOT = 0.8  # of a ramp, as a share of the way from a good x to a bad one
_DECIDED = 6  # the gain in chi-square at which a sigmoid has shown its direction


@dataclass(frozen=True)
class Posterior:
    """Broken lines that obey the restraints.

    Attributes:
        draws: The values at the knots, one row for each draw.
        centre: The default estimate: their mean. It is least squares for very precise data, and
            for results that are all equal, in which the mean would show only the prior.
        noise: The variance of one evaluation.
    """

    knots: Floats
    draws: Floats
    centre: Line
    noise: Line

    @classmethod
    def of(cls, knots: Floats, draws: Floats, restraints: Restraints, noise: Line) -> Posterior:
        draws = restraints.imposed(knots, draws)
        mean = draws.mean(axis=0)
        if not restraints.form.convex:  # a mean of valleys need not be one
            mean = restraints.imposed(knots, mean[None])[0]
        return cls(knots, draws, Line(knots, mean), noise)

    def at(self, position: Floats) -> Floats:
        return interpolate_rows(position, self.knots, self.draws)

    @cached_property
    def errors(self) -> Floats:
        return self.draws - self.centre(self.knots)

    def mixed_with(self, other: Posterior, restraints: Restraints) -> Posterior:
        """Half of each, for when the data cannot say which is right."""
        knots = np.union1d(self.knots, other.knots)
        size = min(len(self.draws), len(other.draws))
        draws = np.vstack([part.at(knots)[:size:2] for part in (self, other)])
        return Posterior.of(knots, draws, restraints, other.noise)

    def walled(self, good: float, bad: float, height: float, restraints: Restraints) -> Posterior:
        """Each draw raised to reach ``height`` at ``bad``, and left as it is at ``good``.

        The greater of a curve and a ramp has the curve's form.
        """
        if restraints.trend * (bad - good) < 0 or restraints.form.family == "sigmoid":
            return self
        lowest = self.draws.min(axis=1, keepdims=True)
        foot = np.random.default_rng(0).uniform(0, _LATEST_FOOT, lowest.shape)
        rise = ((self.knots - good) / (bad - good) - foot) / (1 - foot)
        if not restraints.form.convex:
            rise = np.minimum(rise, 1)
        ramps = lowest + rise * np.maximum(height - lowest, 0)
        return Posterior.of(self.knots, np.maximum(self.draws, ramps), restraints, self.noise)

    def widened(self, deviation: float, restraints: Restraints) -> Posterior:
        """Each draw shifted up or down, for data that no curve of the shape follows."""
        shifts = deviation * np.random.default_rng(0).standard_normal((len(self.draws), 1))
        draws = restraints.imposed(self.knots, self.draws + shifts - shifts.mean())
        return replace(self, draws=draws)


def sketch_grid(position: Floats) -> Floats:
    """Even knots, and three more between neighbouring points."""
    tried = position[:: 1 + len(position) // _MOST_SKETCHED]
    between = np.interp(np.arange(4 * len(tried) - 3) / 4, range(len(tried)), tried)
    return np.union1d(np.linspace(0, 1, 65), between)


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
    if restraints.form.family != "sigmoid" or restraints.trend:
        return _posterior(pool, data, options, restraints, quick, grid)
    parts = [
        _posterior(pool, data, options, replace(restraints, form=form), quick, grid)
        for form in _possible_directions(data, restraints)
    ]
    return parts[0] if len(parts) == 1 else parts[0].mixed_with(parts[1], restraints)


def _possible_directions(data: Measured, restraints: Restraints) -> list[Form]:
    forms = [Form("sigmoid", 1), Form("sigmoid", -1)]
    if len(restraints.value) and np.ptp(restraints.value):
        return [forms[int(restraints.value[-1] < restraints.value[0])]]
    data = data.with_exact(restraints.position, restraints.value)
    misfits = [np.sum((data.mean - pilot_fit(data, form)) ** 2 / data.variance) for form in forms]
    return [
        form
        for form, misfit in zip(forms, misfits, strict=True)
        if misfit < min(misfits) + _DECIDED
    ]


def _posterior(
    pool: Pool, data: Measured, options: Options, restraints: Restraints, quick: bool, grid: Floats
) -> Posterior:
    pilot = pilot_fit(data, restraints.form)
    bins = binned(pool, data, pilot)
    too_fine = data.variance.min() < (_FINEST_NOISE * range_of(bins, restraints)) ** 2
    too_detailed = restraints.form.convex and bins.kinks > MOST_KINKS
    if options.noise == 0 or too_fine or too_detailed:
        return _precise(data, pilot, options.noise == 0, restraints)
    kind = _noise_kind(pool, options, bins)
    # The products are so small that threads slow them tenfold on a busy machine.
    with _thread_pools().limit(limits=1, user_api="blas"):
        sums = run_chains(bins, options, restraints, kind, QUICK if quick else FULL)
        knots = _spaced(np.concatenate([grid, bins.position, sums.kinks]), restraints)
        draws = sums(knots)
    if _misses(np.interp(bins.position, knots, draws.mean(axis=0)), bins, kind, restraints.form):
        return _precise(data, pilot, False, restraints)
    noise = Line(bins.position, sums.variance * bins.count)
    posterior = Posterior.of(knots, draws, restraints, noise)
    if np.ptp(data.mean) == 0 and not len(restraints.value):
        return replace(posterior, centre=completed(data.position, data.mean, restraints))
    return posterior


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


def _misses(mean: Floats, bins: Binned, noise_kind: str, form: Form) -> bool:
    """Whether the sums fit far worse than least squares, where the noise is known enough to say."""
    freedom = bins.freedom.sum() + spare_freedom(len(bins), bins.kinks)
    if noise_kind == "binary" or (noise_kind != "stated" and freedom < _FREEDOM_TO_JUDGE):
        return False
    ours, least = (
        np.minimum((bins.mean - fit) ** 2 / bins.variance, _MOST_MISFIT_OF_A_POINT).sum()
        for fit in (mean, bins.pilot)
    )
    terms = bins.kinks if form.convex else len(np.unique(bins.pilot))
    return bool(ours > least + _MISFIT_FOR_EACH_KINK * terms + _MISFIT_BY_CHANCE)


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
        pilot = pilot_fit(data, restraints.form)
    knots = precise_knots(data.position)
    draws = precise_draws(data, pilot, restraints.form, exact, knots)
    centre = completed(data.position, pilot, restraints)
    noise = Line(data.position, data.unit_variance)
    return Posterior(knots, restraints.imposed(knots, draws), centre, noise)
