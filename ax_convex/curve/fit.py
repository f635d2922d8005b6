"""From data of any design to a ``Curve``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve
from ax_convex.curve.estimate import Estimate
from ax_convex.curve.findings.collect import warn_of_findings
from ax_convex.data.domain import Domain
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool


def fit_convex(
    x: Any, y: Any, sem: Any = None, *, bounds: Any = None, replicates: Any = 1, **options: Any
) -> Curve:
    """Fit a curve of the stated shape, with both its bands, to data of any design.

    With ``estimator="least_squares"`` the curve minimises ``sum(w * (y - f(x))**2)``
    exactly over all f of the shape. The weight w is ``1 / sem**2`` where SEMs are in
    use, and the number of replicates otherwise. The cost is about O(n log n).

    Args:
        x, y: Lists, arrays, tensors or pandas columns of one length, in any order.
        sem: The standard error of each y, or one for all; NaN or None where unknown.
        bounds: The range of x that the bands are for; by default that of the data and any
            known points. Give it if the x were chosen in the light of earlier results.
        replicates: How many evaluations each y is the mean of. Above 1, ``sem`` is
            their sample SD over the root of their number.
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.

    Warns:
        ConvexWarning: Once, if any of the curve's ``findings`` is a warning or an error.
    """
    parsed = Options.parse(options).without_an_experiment()
    data = Observations.parse(x, y, sem, replicates)
    domain = Domain.parse(_range_of(data, parsed) if bounds is None else bounds, parsed.convex_in)
    inside = domain.allows(data.x)
    data = replace(data, x=np.where(inside, data.x, domain.settle(data.x)))
    data.check(domain, parsed)
    if data.diverged.all():
        raise ValueError("No y is finite. Give at least one result that is.")
    pool = Pool.of(data[~data.diverged].interpreted(parsed, set()), domain, parsed)
    estimate = Estimate(pool, domain, parsed).screened(data.x[data.diverged]).followed
    warn_of_findings(estimate, set())
    return Curve(estimate)


def _range_of(data: Observations, options: Options) -> tuple[float, float]:
    """The range of x; a narrow one around a single x."""
    if not (finite := np.isfinite(data.x)).all():
        row = finite.argmin()
        raise ValueError(f"x[{row}] is {data.x[row]}: x must be finite. Leave that row out.")
    x = np.append(data.x, options.known_x)
    lower, upper = x.min(), x.max()
    if lower < upper:
        return lower, upper
    margin = (abs(lower) or 1.0) / 2
    return lower - margin, upper + margin
