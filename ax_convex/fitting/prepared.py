"""A pool, with what its values show of how they were recorded, and a least-squares pilot fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.copies import has_copies, has_duplicates, tied_points
from ax_convex.fitting.noise import Measured, measure, pilot_fit
from ax_convex.fitting.recording import rounding_step, with_inferred_noise

_COARSE_STEPS = 50  # or fewer, in the range of the values


@dataclass(frozen=True, eq=False)
class Prepared:
    """A pool of results and what is inferred from them. Each part is computed when first needed.

    Attributes:
        rounded: Whether values that are said to be exact have proved to be rounded.
        settled: Whether the kind of noise is decided already, as it is for all groups at once.
    """

    pool: Pool
    stated: Options
    rounded: bool = False
    settled: bool = False

    @cached_property
    def options(self) -> Options:
        """With the kind of noise that the values show, if none is stated."""
        return self.stated if self.settled else with_inferred_noise([self.pool], self.stated)

    @cached_property
    def step(self) -> float:
        """The step to which the values are rounded, or 0."""
        exact = self.options.noise == 0 and not self.rounded
        return 0.0 if exact or self.options.discrete_noise else rounding_step(self.pool)

    @property
    def coarse(self) -> bool:
        """Whether the rounding is enough to make repeats equal."""
        return bool(self.step * _COARSE_STEPS > np.ptp(self.pool.plain.mean) and self.step)

    @cached_property
    def copies(self) -> bool:
        if self.coarse or self.options.discrete_noise or self.options.noise == 0:
            return False
        return has_copies(self.pool, self.options) or has_duplicates(self.pool)

    @cached_property
    def independent(self) -> Pool:
        """The pool with each set of copied repeats counted once."""
        pool = self.pool
        all_tied = pool.freedom.any() and not pool.squares.any() and not self.options.discrete_noise
        return pool.without_copies(tied_points(pool)) if self.copies or all_tied else pool

    @cached_property
    def measured(self) -> Measured:
        return measure(self.pool, self.options, self.step)

    @cached_property
    def pilot(self) -> Floats:
        return pilot_fit(self.measured, self.options.form)
