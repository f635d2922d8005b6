"""The posterior of the convex form of the curve, as draws on [0, 1].

All that the package calls credible comes from here. ``docs/method.md`` describes the model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d
from threadpoolctl import ThreadpoolController

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.piecewise import Line, interpolate_rows
from ax_convex.data.restraints import Restraints
from ax_convex.fitting.binning import MOST_KINKS, Binned, pilot_fit
from ax_convex.fitting.estimators import completed
from ax_convex.fitting.evidence import Evidence
from ax_convex.fitting.noise import Measured, spare_freedom
from ax_convex.posterior.groups.model import FULL, QUICK, Effort, range_of, run_chains
from ax_convex.posterior.precise import precise_draws, precise_knots, with_turning_point

_TOWARD_END = 2.0 ** -np.append(np.arange(5, 14, 0.125), np.arange(14, 30, 0.5))
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 513), _TOWARD_END, 1 - _TOWARD_END]))
_MOST_SKETCHED = 120  # points
_CLOSEST_KNOTS = 1e-10
_FINEST_NOISE = 1e-6  # as a share of the range; the chain's algebra fails below it
_TRENDS = {"increasing": 1, "decreasing": -1}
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
        unloosened: If the draws have been freed from the shape, those that still have it.
    """

    knots: Floats
    draws: Floats
    centre: Line
    noise: Line
    unloosened: Floats | None = None

    @classmethod
    def of(cls, knots: Floats, draws: Floats, restraints: Restraints, noise: Line) -> Posterior:
        draws = restraints.imposed(knots, draws)
        mean = draws.mean(axis=0)
        if not restraints.form.convex:  # a mean of valleys need not be one
            mean = restraints.imposed(knots, mean[None])[0]
        return cls(knots, draws, Line(knots, mean), noise)

    def at(self, position: Floats) -> Floats:
        return interpolate_rows(position, self.knots, self.draws)

    def shaped_at(self, position: Floats) -> Floats:
        return interpolate_rows(position, self.knots, self.shaped_draws)

    @cached_property
    def errors(self) -> Floats:
        return self.draws - self.centre(self.knots)

    def mixed_with(self, other: Posterior, restraints: Restraints) -> Posterior:
        """Half of each, for when the data cannot say which is right."""
        knots = np.union1d(self.knots, other.knots)
        size = min(len(self.draws), len(other.draws))
        draws = np.vstack([part.at(knots)[:size:2] for part in (self, other)])
        return Posterior.of(knots, draws, restraints, other.noise)

    def hedged(
        self, other: Posterior, share: float, restraints: Restraints, seed: int
    ) -> Posterior:
        """With a share of the rows taken from the other, at random. The rest keep their places."""
        knots, random = np.union1d(self.knots, other.knots), np.random.default_rng(seed)
        draws = self.at(knots)
        rows = random.permutation(len(draws))[: round(share * len(draws))]
        draws[rows] = np.resize(random.permutation(other.shaped_at(knots)), (len(rows), len(knots)))
        return Posterior.of(knots, draws, restraints, self.noise)

    def walled(self, good: float, bad: float, height: float, restraints: Restraints) -> Posterior:
        """Each draw raised to reach ``height`` at ``bad``, and left as it is at ``good``.

        The greater of a curve and a ramp has the curve's form.
        """
        if restraints.trend * (bad - good) < 0 or restraints.form.family == "sigmoid":
            return self
        lowest = self.shaped_draws.min(axis=1, keepdims=True)
        foot = np.random.default_rng(0).uniform(0, _LATEST_FOOT, lowest.shape)
        rise = ((self.knots - good) / (bad - good) - foot) / (1 - foot)
        if not restraints.form.convex:
            rise = np.minimum(rise, 1)
        ramps = lowest + rise * np.maximum(height - lowest, 0)
        walled = Posterior.of(
            self.knots, np.maximum(self.shaped_draws, ramps), restraints, self.noise
        )
        if self.unloosened is None:
            return walled
        return replace(
            walled, draws=walled.draws + self.draws - self.unloosened, unloosened=walled.draws
        )

    def loosened(self, bins: Binned) -> Posterior:
        """For data that no curve of the shape follows: free to leave it where they do."""
        reach = int(np.sqrt(len(bins)) / 2)
        kernel = np.bartlett(2 * reach + 3)[1:-1]

        def nearby(values: Floats, weights: Floats) -> Floats:
            return convolve1d(values, weights, mode="constant")

        total = nearby(np.ones(len(bins)), kernel)
        residual = nearby(bins.mean - self.centre(bins.position), kernel) / total
        by_chance = nearby(bins.variance, kernel**2) / total**2
        misfit = maximum_filter1d(np.sqrt(np.maximum(residual**2 - by_chance, 0)), 2 * reach + 1)
        slack = np.interp(self.knots, bins.position, misfit)
        sizes = np.random.default_rng(0).standard_normal((len(self.draws), 1))
        return replace(
            self, draws=self.draws + (sizes - sizes.mean()) * slack, unloosened=self.draws
        )

    @property
    def shaped_draws(self) -> Floats:
        return self.draws if self.unloosened is None else self.unloosened


def sketch_grid(position: Floats) -> Floats:
    """Even knots, and three more between neighbouring points."""
    tried = position[:: 1 + len(position) // _MOST_SKETCHED]
    between = np.interp(np.arange(4 * len(tried) - 3) / 4, range(len(tried)), tried)
    return np.union1d(np.linspace(0, 1, 65), between)


def posterior_of(
    evidence: Evidence, restraints: Restraints, quick: bool = False, grid: Floats | None = None
) -> Posterior:
    """The posterior, which is the same whenever the data are.

    Args:
        quick: Make a fifth as many draws.
        grid: The knots to have, beside the data's and the draws' own.
    """
    effort, knots = QUICK if quick else FULL, _GRID if grid is None else grid
    if restraints.form.family != "sigmoid" or restraints.trend:
        return _posterior(evidence, restraints, effort, knots)
    parts = [
        _posterior(
            replace(evidence, options=replace(evidence.options, monotone=way, direction=None)),
            replace(restraints, form=Form("sigmoid", _TRENDS[way])),
            effort,
            knots,
        )
        for way in _possible_directions(evidence.measured, restraints)
    ]
    return parts[0] if len(parts) == 1 else parts[0].mixed_with(parts[1], restraints)


def _possible_directions(data: Measured, restraints: Restraints) -> list[Any]:
    if len(restraints.value) and np.ptp(restraints.value):
        return ["increasing" if restraints.value[-1] > restraints.value[0] else "decreasing"]
    data = data.with_exact(restraints.position, restraints.value)
    misfits = {
        way: np.sum((data.mean - pilot_fit(data, Form("sigmoid", trend))) ** 2 / data.variance)
        for way, trend in _TRENDS.items()
    }
    return [way for way, misfit in misfits.items() if misfit < min(misfits.values()) + _DECIDED]


def _posterior(
    evidence: Evidence, restraints: Restraints, effort: Effort, grid: Floats
) -> Posterior:
    data, bins, options = evidence.measured, evidence.bins, evidence.options
    exact = options.noise == 0 and evidence.step == 0
    too_fine = data.variance.min() < (_FINEST_NOISE * range_of(bins, restraints)) ** 2
    if exact or too_fine or (restraints.form.convex and bins.kinks > MOST_KINKS):
        return _precise(data, evidence.pilot, exact, restraints)
    # The products are so small that threads slow them tenfold on a busy machine.
    with thread_pools().limit(limits=1, user_api="blas"):
        sums = run_chains(bins, options, restraints, effort)
        knots = spaced(np.concatenate([grid, bins.position, sums.kinks]), restraints)
        draws = sums(knots)
    if _misses(np.interp(bins.position, knots, draws.mean(axis=0)), bins, options):
        return _precise(data, evidence.pilot, False, restraints)
    posterior = Posterior.of(
        knots, draws, restraints, Line(bins.position, sums.variance * bins.count)
    )
    if np.ptp(data.mean) == 0 and not len(restraints.value):
        return replace(posterior, centre=completed(data.position, data.mean, restraints))
    return posterior


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _misses(mean: Floats, bins: Binned, options: Options) -> bool:
    """Whether the sums fit far worse than least squares, where the noise is known enough to say."""
    freedom = bins.freedom.sum() + spare_freedom(len(bins), bins.kinks)
    if options.tallied or (options.learns_noise and freedom < _FREEDOM_TO_JUDGE):
        return False
    ours, least = (
        np.minimum(
            (bins.mean - fit) ** 2 / (bins.variance + bins.rounding), _MOST_MISFIT_OF_A_POINT
        ).sum()
        for fit in (mean, bins.pilot)
    )
    terms = bins.kinks if options.form.convex else len(np.unique(bins.pilot))
    return bool(ours > least + _MISFIT_FOR_EACH_KINK * terms + _MISFIT_BY_CHANCE)


def spaced(knots: Floats, restraints: Restraints) -> Floats:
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
    centre = completed(*with_turning_point(data.position, pilot), restraints)
    noise = Line(data.position, data.unit_variance)
    return Posterior(knots, restraints.imposed(knots, draws), centre, noise)
