"""From data of any design to a ``Curve``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ax_convex.certificate.band import build_band
from ax_convex.curve.curve import Curve
from ax_convex.curve.estimate import Estimate, Secant
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import warn_once
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool


def fit_convex(
    x: Any, y: Any, sem: Any = None, *, bounds: Any = None, replicates: Any = 1, **options: Any
) -> Curve:
    """Fit a convex or concave curve, with its band, to data of any design.

    With ``estimator="least_squares"`` the curve minimises ``sum(w * (y - f(x))**2)``
    exactly over all f of the shape. The weight w is ``1 / sem**2`` where SEMs are in
    use, and the number of replicates otherwise. The cost is about O(n log n).

    Args:
        x, y: Lists, arrays, tensors or pandas columns of one length, in any order.
        sem: The standard error of each y, or one for all; NaN or None where unknown.
        bounds: The range of x that the band is for; by default the range of the data.
            Give it if the x were chosen in the light of earlier results.
        replicates: How many evaluations each y is the mean of. Above 1, ``sem`` is
            their sample SD over the root of their number.
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.
    """
    parsed = Options.parse(options)
    data = Observations.parse(x, y, sem, replicates)
    domain = Domain.parse(_range_of(data, parsed) if bounds is None else bounds, parsed.convex_in)
    data.check(domain, parsed)
    data = data.interpreted(parsed, set())
    return build_curve(Pool.of(data, domain, parsed), domain, parsed, set())


def _range_of(data: Observations, options: Options) -> tuple[float, float]:
    """The range of x; a narrow one around a single x."""
    if not (finite := np.isfinite(data.x)).all():
        row = finite.argmin()
        raise ValueError(f"x[{row}] is {data.x[row]}: x must be finite. Leave that row out.")
    lower, upper = data.x.min(), data.x.max()
    margin = (lower == upper) * (abs(lower) or 1.0) / 2
    return lower - margin, upper + margin


def build_curve(
    pool: Pool | None,
    domain: Domain,
    options: Options,
    warned: set[str],
    resolution: float = 0.0,
    secant: Secant | None = None,
) -> Curve:
    """The curve, with a warning the first time that its shape is refuted."""
    estimate = Estimate(pool, domain, options, resolution, secant)
    if estimate.band.conflict and "shape" not in warned:
        warn_once(warned, "shape", describe_conflict(estimate))
    return Curve(estimate)


def describe_conflict(estimate: Estimate) -> str:
    """Where the data contradict the stated shape, and what would fit instead."""
    options, conflict = estimate.options, estimate.band.conflict
    assert conflict is not None
    first, last = estimate.domain.from_unit(np.array(conflict))
    where = f"at x = {first:.6g}" if first == last else f"between x = {first:.6g} and {last:.6g}"
    stated = " ".join(filter(None, [options.monotone, options.shape]))
    other = replace(options, shape="concave" if options.shape == "convex" else "convex")
    mirrored = [part.mirrored() for part in estimate.intervals]
    if options.monotone and not build_band(estimate.intervals, 0, options.limits).conflict:
        advice = f"A {options.shape} curve would fit without monotone={options.monotone!r}."
    elif not build_band(mirrored, other.direction, other.limits).conflict:
        advice = f"A {other.shape} curve would fit: try shape={other.shape!r}."
    else:
        advice = "Narrow the bounds to where it holds, or check that the noise is not larger."
    return (
        f"No {stated} curve fits the data: they are too {'high' if options.sign > 0 else 'low'} "
        f"{where}, so there is no error bound. {advice}"
    )
