"""From data of any design to a ``Curve``, or to one for each group."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ax_convex.curve.curve import Curve, curve_of, warn_of_findings
from ax_convex.curve.curves import Curves, warn_of_groups
from ax_convex.curve.family import Family, check_group_count
from ax_convex.data.domain import Domain
from ax_convex.data.inputs import check_aligned
from ax_convex.data.labels import block_numbers, rows_by_label
from ax_convex.data.observations import Observations
from ax_convex.data.options import Options
from ax_convex.data.pool import Pool
from ax_convex.data.weights import with_weights
from ax_convex.fitting.data import UNEQUAL_WEIGHTS, Data
from ax_convex.posterior.draws import Draws


def fit_convex(
    x: Any,
    y: Any,
    sem: Any = None,
    *,
    bounds: Any = None,
    replicates: Any = 1,
    weights: Any = None,
    block: Any = None,
    **options: Any,
) -> Curve:
    """Fit a curve of the stated shape, with both its bands, to data of any design.

    The curve is convex unless you pass another ``shape``, and ``shape="auto"`` infers it. The
    estimate and the credible intervals come from a Bayesian model that also learns the noise.

    With ``estimator="least_squares"`` the estimate instead minimises ``sum(w * (y - f(x))**2)``
    exactly over all f of the shape. The weight w is ``1 / sem**2`` where SEMs are in use, and
    otherwise the row's weight or replicates. That costs about O(n log n).

    Args:
        x, y: Lists, arrays, tensors or pandas columns of one length, in any order.
        sem: The standard error of each y, or one for all; NaN or None where unknown.
        bounds: The range of x that the bands are for; by default that of the data and any
            known points. Give it if the x were chosen in the light of earlier results.
        replicates: How many evaluations each y is the mean of. Above 1, ``sem`` is
            their sample SD over the root of their number.
        weights: The relative precision of each y, whose variance is taken as proportional to one
            over it. Their scale does not matter, and a weight of 0 leaves the row out.
        block: The plate, day or batch of each row. Each may have a level and a scale of its own,
            and the curve is for the average one.
        **options: ``shape``, ``noise`` and the others in ``docs/options.md``.

    Returns:
        A ``Curve``.

    Warns:
        ConvexWarning: Once, if any of the curve's ``findings`` is a warning or an error.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import fit_convex
        >>> x = np.linspace(0, 10, 31)
        >>> y = np.random.default_rng(0).normal((x - 4) ** 2, 0.1)  # simulated
        >>> round(fit_convex(x, y, shape="auto").optimum().x)
        4
    """
    parsed = Options.parse(options).without_an_experiment()
    check_aligned({"x": x, "y": y, "weights": weights, "block": block})
    data = with_weights(Observations.parse(x, y, sem, replicates), weights, parsed)
    data = replace(data, block=block_numbers(block, len(data), parsed, {}))
    data, domain = _checked(data, bounds, parsed)
    curve = curve_of(Draws.of(_data(data, domain, parsed)))
    warn_of_findings(curve, set())
    return curve


def fit_curves(
    x: Any,
    y: Any,
    group: Any,
    sem: Any = None,
    *,
    bounds: Any = None,
    replicates: Any = 1,
    weights: Any = None,
    block: Any = None,
    **options: Any,
) -> Curves:
    """Fit a curve to each group, each learning from the others as far as they are alike.

    The groups may differ in their x, and one may have a single row. Time and memory grow in step
    with their number, which may be up to 1,000. ``docs/method.md`` describes the model.

    Args:
        group: The label of each row.
        x, y, sem, replicates, weights, block: As for ``fit_convex``.
        bounds: The range of x that the bands are for, which all the groups share.
        **options: Likewise, for every group. ``pooled=False`` fits each alone.

    Returns:
        A ``Curves``, which maps each label to its ``Curve``.

    Warns:
        ConvexWarning: Once, if any group's ``findings`` has a warning or an error.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import fit_curves
        >>> x, site = np.tile(np.linspace(0, 1, 9), 2), np.repeat(["north", "south"], 9)
        >>> y = np.random.default_rng(0).normal((x - np.repeat([0.3, 0.6], 9)) ** 2, 0.002)
        >>> curves = fit_curves(x, y, site)  # of simulated data
        >>> round(curves["south"].optimum().x, 1)
        0.6
    """
    parsed = Options.parse(options).without_an_experiment()
    check_aligned({"x": x, "y": y, "group": group, "weights": weights, "block": block})
    data = with_weights(Observations.parse(x, y, sem, replicates), weights, parsed)
    data = replace(data, block=block_numbers(block, len(data), parsed, {}))
    rows = rows_by_label(group, len(data))
    rows = {label: own for label, own in rows.items() if data.weight[own].any()}
    check_group_count(len(rows))
    data, domain = _checked(data, bounds, parsed)
    groups = [_data(data[own], domain, parsed, bounds is not None) for own in rows.values()]
    family = Family(list(rows), list(map(Draws.of, groups)))
    warn_of_groups(family, set())
    return Curves(family)


def _checked(data: Observations, bounds: Any, options: Options) -> tuple[Observations, Domain]:
    used = data.weight > 0
    bounds = _range_of(data, options) if bounds is None else bounds
    domain = Domain.parse(bounds, options.convex_in, np.append(data.x[used], options.known_x))
    data = replace(data, x=np.where(domain.allows(data.x), data.x, domain.settle(data.x)))
    data.check(domain, options)
    if data.diverged[used].all():
        raise ValueError("No y is finite. Give at least one result that is.")
    return data.interpreted(options, set()), domain


def _data(data: Observations, domain: Domain, options: Options, bounds_given: bool = True) -> Data:
    data = data[data.weight > 0]
    pool = None if data.diverged.all() else Pool.of(data[~data.diverged], domain, options)
    uncovered = "the theorem has no place for x = 0 on a log axis" if domain.offset else None
    if (data.weight != 1).any():
        uncovered = UNEQUAL_WEIGHTS
    diverged = data.x[data.diverged]
    return Data(domain, options, pool, diverged, uncovered=uncovered, bounds_given=bounds_given)


def _range_of(data: Observations, options: Options) -> tuple[float, float]:
    """The range of x; a narrow one around a single x."""
    if not (finite := np.isfinite(data.x) | (data.weight == 0)).all():
        row = finite.argmin()
        raise ValueError(f"x[{row}] is {data.x[row]}: x must be finite. Leave that row out.")
    x = np.append(data.x[data.weight > 0], options.known_x)
    lower, upper = x.min(), x.max()
    if lower < upper:
        return lower, upper
    margin = (abs(lower) or 1.0) / 2
    return lower - margin, upper + margin
