"""A pool as every fit and test needs it: with its working noise, a pilot fit, and bins."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.fitting.binning import Binned, binned, pilot_fit
from ax_convex.fitting.noise import Measured, measure


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each part is computed once, when first needed.

    Attributes:
        options: With the noise that is in force, which the data may have decided.
        step: To which the values are rounded, or 0.
    """

    pool: Pool
    options: Options
    step: float = 0.0

    @cached_property
    def measured(self) -> Measured:
        return measure(self.pool, self.options, self.step)

    @cached_property
    def pilot(self) -> Floats:
        return pilot_fit(self.measured, self.options.form)

    @cached_property
    def bins(self) -> Binned:
        return binned(self.pool, self.measured, self.pilot, self.step)
