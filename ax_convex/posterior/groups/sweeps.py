"""A Markov chain over all the groups at once.

Each sweep redraws, in turn: the shared curve; how far groups differ, and the noise; each group's
own scale of x, noise, and whether it is *unlike* the rest; and its departures. An unlike group may
depart as far as the curve's whole range, so it neither pulls the others nor is pulled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.data.options import Options
from ax_convex.data.restraints import Restraints
from ax_convex.posterior.groups import departures
from ax_convex.posterior.groups.departures import (
    BEND,
    HEIGHT,
    LEVEL,
    NOISE,
    NOISE_SPREAD,
    NOISE_TREND,
    PIVOT,
    SCALING,
    TILT,
    Sums,
)
from ax_convex.posterior.groups.table import Table
from ax_convex.posterior.groups.template import Template

_FIRST_STEPS, _STEPS = 15, 2  # of the shared curve's chain, in the first sweep and in the others
_SETTLING_SWEEPS = 10  # before a group can be unlike the rest
_UNLIKE_PRIOR = (0.3, 4.0)  # a beta law for their share
_UNLIKE_NOISE_SPREAD = 1.0
_STRIDES = np.log([0.1, 2.0])  # a proposal's SD is log-uniform between these
_TALLY_MEMORY = 0.8  # of the running fit that sets the variance of answers and counts


class Own(NamedTuple):
    """By group: the logs of its factors on x and on the noise, in SDs; and if it is unlike."""

    scaling: Floats
    noisiness: Floats
    unlike: Mask


class Sweep(NamedTuple):
    """One joint draw.

    Attributes:
        template: The shared curve at the knots.
        scaling, coefficients, unlike: By group.
        noise, noise_trend: The log SD of each group's learnt noise, and its growth with height.
        evidence: The log likelihood of all the data, with the departures integrated out.
    """

    template: Floats
    scaling: Floats
    coefficients: Floats
    unlike: Mask
    noise: Floats
    noise_trend: float
    evidence: float


def heights(values: Floats, template: Floats) -> Floats:
    """Values of the shared curve, from -1/2 at its least to 1/2 at its greatest."""
    return (values - template.min()) / (np.ptp(template) + 1e-9) - 0.5


def tally_variance(values: Floats, table: Table, options: Options) -> Floats:
    """Of one answer or count, where the curve has these values. All are on the table's scale."""
    margin = 1 / (2 + np.sqrt(table.count[table.measured].sum() / len(table.count)))
    rate = options.sign * (table.centre + table.scale * values)
    if options.noise == "counts":
        return (margin + np.maximum(rate, 0)) / table.scale**2
    chance = rate.clip(margin / 2, 1 - margin / 2)
    return chance * (1 - chance) / table.scale**2


class GroupChain:
    def __init__(
        self,
        table: Table,
        knots: Floats,
        options: Options,
        restraints: Restraints,
        log_axis: bool,
        seed: int,
    ) -> None:
        self.table, self.options, self.log_axis = table, options, log_axis
        self.random, self.sweeps = np.random.default_rng(seed), 0
        self.template = Template(table, knots, restraints, self.random)
        self.terms = departures.terms(table.position, table.crowding)
        size = len(table.mean)
        self.shared = departures.starting_values(table.usual_sd)
        self.own = Own(np.zeros(size), np.zeros(size), np.zeros(size, dtype=bool))
        self.coefficients = np.zeros((size, departures.TERMS))
        self.fit = np.full(table.mean.shape, table.mean[table.used].mean())

    def sweep(self) -> Sweep:
        self._move_template()
        self.known = self._known_variance()
        self.sums = self._sums(self.shared, self.own)
        self.evidence = self.sums.evidence(departures.roots(self.shared, self.own.unlike))
        for index in (LEVEL, HEIGHT, TILT, BEND, PIVOT):
            self._move_shared(index, new_sums=False)
        for index in (NOISE, (SCALING, NOISE_TREND, NOISE_SPREAD)[self.sweeps % 3]):
            self._move_shared(index, new_sums=True)
        self._move_own()
        self._move_spreads()
        self.coefficients = self.sums.coefficients(
            departures.roots(self.shared, self.own.unlike), self.random
        )
        self.sweeps += 1
        return Sweep(
            self.template.values,
            self.own.scaling * np.exp(self.shared[SCALING]),
            self.coefficients,
            self.own.unlike,
            self._log_sd(self.shared, self.own),
            self.shared[NOISE_TREND],
            float(self.evidence.sum()),
        )

    def _positions(self, shared: Floats, own: Own) -> Floats:
        scaling = own.scaling * np.exp(shared[SCALING])
        return departures.rescaled(self.table.position, scaling, self.log_axis)

    def _log_sd(self, shared: Floats, own: Own) -> Floats:
        spread = np.where(own.unlike, _UNLIKE_NOISE_SPREAD, np.exp(shared[NOISE_SPREAD]))
        return shared[NOISE] + spread * own.noisiness

    def _known_variance(self) -> Floats:
        table = self.table
        if not self.options.tallied:
            return table.known
        values = self.template(self._positions(self.shared, self.own))
        values = (
            values * (1 + self.coefficients[:, [HEIGHT]])
            + (self.terms @ self.coefficients[..., None])[..., 0]
        )
        self.fit += (1 - _TALLY_MEMORY) * (values - self.fit)
        return (
            table.known
            + table.measured * tally_variance(self.fit, table, self.options) / table.count
        )

    def _variance(self, shared: Floats, own: Own, values: Floats) -> Floats:
        trend = 0.0 if self.options.noise == "constant" else shared[NOISE_TREND]
        logs = self._log_sd(shared, own)[:, None] + trend * heights(values, self.template.values)
        return self.known + self.table.learnt * np.exp(2 * logs)

    def _sums(self, shared: Floats, own: Own) -> Sums:
        table, terms = self.table, self.terms.copy()
        terms[..., HEIGHT] = values = self.template(self._positions(shared, own))
        variance = self._variance(shared, own, values)
        misfit = (table.used + table.freedom) * np.log(variance) + table.squares / (
            variance * table.count
        )
        return Sums.of(terms, table.mean - values, table.used / variance, -misfit.sum(axis=1) / 2)

    def _move_template(self) -> None:
        """Given each group's height, with its other departures integrated out."""
        if not self.sweeps:
            self.known = self._known_variance()
        position, height = self._positions(self.shared, self.own), self.coefficients[:, [HEIGHT]]
        weight = self.table.used / np.sqrt(
            self._variance(self.shared, self.own, self.template(position))
        )
        sizes = np.einsum("gii->gi", departures.roots(self.shared, self.own.unlike))
        self.template.redraw(
            self.template.reading(position) * (weight * (1 + height))[..., None],
            self.terms * sizes[:, None] * weight[..., None],
            weight * (self.table.mean + height * self.shared[PIVOT]),
            _STEPS if self.sweeps else _FIRST_STEPS,
        )

    def _stride(self, size: int | None = None) -> Floats:
        return np.exp(self.random.uniform(_STRIDES[0], _STRIDES[1], size))

    def _move_shared(self, index: int, new_sums: bool) -> None:
        shared = self.shared.copy()
        shared[index] += self._stride() * self.random.standard_normal() / (1 + 2 * (index == NOISE))
        if (prior := departures.log_prior(shared)) == -np.inf:
            return
        sums = self._sums(shared, self.own) if new_sums else self.sums
        evidence = sums.evidence(departures.roots(shared, self.own.unlike))
        gain = np.sum(evidence - self.evidence) + prior - departures.log_prior(self.shared)
        if gain > -self.random.standard_exponential():
            self.shared, self.sums, self.evidence = shared, sums, evidence

    def _move_own(self) -> None:
        """Each proposal keeps the prior, so the evidence alone decides."""
        size = len(self.evidence)

        def nudged(values: Floats) -> Floats:
            fresh = np.minimum(self._stride(size), 1)
            return np.sqrt(1 - fresh**2) * values + fresh * self.random.standard_normal(size)

        self._consider(self.own._replace(scaling=nudged(self.own.scaling)))
        self._consider(self.own._replace(noisiness=nudged(self.own.noisiness)))
        if self.sweeps >= _SETTLING_SWEEPS:
            count = self.own.unlike.sum()
            share = self.random.beta(_UNLIKE_PRIOR[0] + count, _UNLIKE_PRIOR[1] + size - count)
            odds = np.log(share + 1e-300) - np.log1p(-share)
            flipped = Own(self.own.scaling, nudged(self.own.noisiness), ~self.own.unlike)
            self._consider(flipped, np.where(flipped.unlike, odds, -odds))

    def _consider(self, own: Own, log_odds: Floats | float = 0.0) -> None:
        sums = self._sums(self.shared, own)
        evidence = sums.evidence(departures.roots(self.shared, own.unlike))
        taken = evidence - self.evidence + log_odds > -self.random.standard_exponential(
            len(evidence)
        )
        self.own = Own(*(np.where(taken, new, old) for new, old in zip(own, self.own, strict=True)))
        self.sums, self.evidence = (
            self.sums.where(taken, sums),
            np.where(taken, evidence, self.evidence),
        )

    def _move_spreads(self) -> None:
        """Move each spread with the groups' own factors held, which changes no likelihood."""
        everyone = np.ones(len(self.evidence), dtype=bool)
        for index, name, among in (
            (SCALING, "scaling", everyone),
            (NOISE_SPREAD, "noisiness", ~self.own.unlike),
        ):
            step = self.random.standard_normal() / np.sqrt(1 + among.sum())
            shared, before = self.shared.copy(), getattr(self.own, name)
            shared[index] += step
            after = np.where(among, before * np.exp(-step), before)
            gain = np.sum(before**2 - after**2) / 2 - among.sum() * step
            gain += departures.log_prior(shared) - departures.log_prior(self.shared)
            if gain > -self.random.standard_exponential():
                self.shared, self.own = shared, self.own._replace(**{name: after})
