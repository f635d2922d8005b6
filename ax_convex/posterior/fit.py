"""One table's fit: its chains, and what is read from them. Each part is made when first needed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from ax_convex.data.domain import Domain
from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import Line
from ax_convex.fitting.least_squares import secant_gaps
from ax_convex.posterior import sampling
from ax_convex.posterior.data import Data
from ax_convex.posterior.design import along_the_design, past_the_frame
from ax_convex.posterior.draws import ON_A_KNOWN_POINT, Draws
from ax_convex.posterior.evaluation import flags_of_rows, in_bounds
from ax_convex.posterior.forecast import Continuation
from ax_convex.posterior.grid import GridDraws, Posterior, spaced
from ax_convex.posterior.model import Model
from ax_convex.posterior.prediction import noise_variance
from ax_convex.posterior.sampling import Chains, sample
from ax_convex.posterior.units import Frame

_TOWARD_END = 2.0 ** -np.append(np.arange(6, 12, 0.5), np.arange(12, 31, 1.5))
_KNOTS = np.concatenate([np.linspace(0, 1, 257), _TOWARD_END, 1 - _TOWARD_END])
_COARSE_KNOTS = np.linspace(0, 1, 65)
_MOST_COARSE_POINTS = 120  # of the data's points that become knots when a trial is chosen
_MOST_SAG, _MOST_KNOTS = 0.05, 6000  # the sag between knots is a share of the posterior's SD
_ENOUGH_SHAPED = 0.5  # with a smaller share of such draws, strict chains are run for more


@dataclass(frozen=True, eq=False)
class Fit:
    """The same data and seed always give the same fit.

    Attributes:
        quick: Run shorter chains, as for a fold of cross-validation or for choosing a trial.
        joint: For one of several groups, gives its draws, given ``quick`` and ``strict``.
    """

    data: Data
    quick: bool = False
    joint: Callable[[bool, bool], Draws] | None = None
    seed: int = field(default_factory=lambda: sampling.SEED)

    @cached_property
    def free(self) -> Draws:
        """The draws from chains that may leave the stated shape, at a cost in their prior."""
        return self._sample(strict=False)

    @cached_property
    def strict(self) -> Draws:
        """The draws conditioned on all that was stated. A few may still break that."""
        free = self.free
        enough = np.mean(free.keeps_shape & free.keeps_knowledge) >= _ENOUGH_SHAPED
        return free if enough else self._sample(strict=True)

    def _sample(self, strict: bool) -> Draws:
        if self.joint:
            return self.joint(self.quick, strict)
        effort = sampling.QUICK if self.quick else sampling.FULL
        model = Model.of(self.data, Frame.of([self.data]), coarse=self.quick)
        return sample(Chains([model], effort.chains, self.seed), effort, strict)[0]

    @cached_property
    def knowledge(self) -> Knowledge:
        return Knowledge.of(self.data.options, self.data.domain)

    def flags(self, view: Domain) -> Indices:
        """The shape flags of each free draw, on the axis of ``view``."""
        if view.log == self.data.domain.log:
            return np.asarray(self.free.records["flags"])
        record = self.free.model.record
        position = np.unique(in_bounds(record, record.position))
        knots = spaced(view.to_unit(self.data.domain.from_unit(position)), self.knowledge)
        values = self._curves_in(view, self.free, slice(None), knots) - self.free.model.centre
        return flags_of_rows(knots, values / self.free.model.unit)

    def coarse_posterior(self, view: Domain) -> Posterior:
        """A cheap posterior for choosing trials: the free draws only, on a coarse grid."""
        tried = np.union1d(self.free.model.position, [0.0, 1.0])
        tried = tried[:: 1 + len(tried) // _MOST_COARSE_POINTS]
        between = np.interp(np.arange(4 * len(tried) - 3) / 4, range(len(tried)), tried)
        knots = self._knots(view, np.append(_COARSE_KNOTS, between))
        free = self._free_draws(view, knots)
        return Posterior.of(free, free, self._noise(view, free))

    def posterior(self, view: Domain) -> Posterior:
        """The draws on the axis of ``view``, which need not be the one on which the model lies."""
        model, shares = self.free.model, np.linspace(0, 1, 65)
        parts = [_KNOTS, along_the_design(model.record, shares), model.position]
        if model.record.axis.width < 1:
            parts += [in_bounds(model.record, _KNOTS), past_the_frame(model.record, shares)]
        free = self._free_draws(view, self._refined(view, self._knots(view, np.concatenate(parts))))
        shaped, noise = self._shaped_draws(view, free), self._noise(view, free)
        luck = (np.random.default_rng(self.seed).permutation(len(free))[:, None] + 0.5) / len(free)
        if model.common_error:
            free = replace(free, values=free.values + model.common_error * ndtri(luck))
        return Posterior.of(free, shaped, noise)

    def some_curves(self, view: Domain, count: int, position: Floats) -> Floats:
        """``count`` draws of the curve, at any positions."""
        rows = np.arange(count) * len(self.strict) // count
        return self._curves_in(view, self.strict, rows, position)

    def model_position(self, view: Domain, knots: Floats) -> Floats:
        """Positions on the axis of ``view``, moved onto the axis on which the model was fitted."""
        domain = self.data.domain
        if view.log == domain.log:
            return knots
        return domain.to_unit(np.maximum(view.past_the_bounds(knots), 1e-9 * domain.lower))

    def _knots(self, view: Domain, position: Floats) -> Floats:
        if view.log != self.data.domain.log:
            position = view.to_unit(self.data.domain.from_unit(position))
        return spaced(position, Knowledge.of(self.data.stated, view))

    def _refined(self, view: Domain, knots: Floats) -> Floats:
        """Add knots until linear interpolation errs by little, compared with the posterior's SD."""
        values = self._curves_in(view, self.free, np.s_[:: 1 + len(self.free) // 40], knots)
        doubt = _MOST_SAG * values.std(axis=0)[1:-1] + 1e-12 * np.ptp(values) + 1e-300
        # The sag within a piece is a quarter of that across two, and falls as its length squared.
        parts = np.sqrt(np.abs(secant_gaps(knots, values.mean(axis=0))) / 4 / doubt)
        parts = np.maximum(np.append(parts, 0), np.append(0, parts)).clip(1, 256)
        parts = np.ceil(parts * min(1, _MOST_KNOTS / parts.sum())).astype(int)
        ranks = np.append(0, np.cumsum(parts))
        fine = np.interp(np.arange(ranks[-1] + 1), ranks, knots)
        return spaced(fine, Knowledge.of(self.data.stated, view))

    def _curves_in(self, view: Domain, of: Draws, rows: Any, knots: Floats) -> Floats:
        return of.curves(self.model_position(view, knots), rows)

    def _free_draws(self, view: Domain, knots: Floats) -> GridDraws:
        """The free draws. Their forecasts keep the stated shape, unless most draws have left it."""
        atoms = partial(self._curves_in, view, self.free, slice(None))
        knowledge = Knowledge.of(self.data.options, view)
        values, known = atoms(knots), np.searchsorted(knots, knowledge.position)
        misses = np.abs(values[:, known] - knowledge.value) / abs(self.free.model.unit)
        values[:, known] = np.where(misses > ON_A_KNOWN_POINT, values[:, known], knowledge.value)
        decade = self.free.model.record.decade
        if self.free.keeps_shape.mean() <= 0.5:
            knowledge = replace(knowledge, form=Form("auto"))
        return GridDraws(knots, values, atoms, Continuation(knowledge, decade, shown=False))

    def _shaped_draws(self, view: Domain, free: GridDraws) -> GridDraws:
        """The draws that obey all that was stated, checked on knots finer than the chains' grid."""
        strict, knots = self.strict, free.knots
        model, knowledge = strict.model, Knowledge.of(strict.model.options, view)
        values = (
            free.values
            if strict is self.free
            else self._curves_in(view, strict, slice(None), knots)
        )
        flags = flags_of_rows(knots, (values - model.centre) / model.unit)
        kept = strict.keeps_knowledge & (model.record.obeys[flags] > 0)
        if not kept.any():  # as when known points leave the shape no room
            kept = ~kept
            values = np.array([knowledge.form.minorant(knots, row)(knots) for row in values])
            values = knowledge.imposed(knots, values)
        # What is left to mend here is rounding, and a dip past a limit between two nodes.
        values = values[kept].clip(*knowledge.limits)
        values[:, np.searchsorted(knots, knowledge.position)] = knowledge.value
        if trend := knowledge.trend:
            values = trend * np.maximum.accumulate(trend * values, axis=1)
        atoms = partial(self._curves_in, view, strict, kept)
        return GridDraws(knots, values, atoms, Continuation(knowledge, model.record.decade))

    def _noise(self, view: Domain, free: GridDraws) -> Line:
        step = 1 + len(free.knots) // 64
        at = np.union1d(free.knots[::step], [1.0])
        mean = np.interp(at, free.knots, free.values.mean(axis=0))
        return Line(at, noise_variance(self.free, self.model_position(view, at), mean))
