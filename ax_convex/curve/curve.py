"""The result: an estimated curve with its band, in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ax_convex.curve.answers import Crossing, Optimum, Path, falling_crossing, minimiser_span
from ax_convex.curve.estimate import Estimate
from ax_convex.data.inputs import Floats, as_floats, check_count, is_number
from ax_convex.data.piecewise import extrapolate

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """An estimate of a convex or concave curve, and a band that holds the true one.

    Get one from ``get_curve``, ``learn_curve``, ``fit_convex`` or ``SecantSampler.curve``.
    It is immutable. Methods that take x accept a number or an array, and answer in kind.
    """

    _estimate: Estimate
    _stop_reason: str | None = None

    def __call__(self, x: Any) -> Any:
        """The estimate. Outside the bounds it continues in a straight line."""
        estimate = self._estimate

        def value(at: Floats) -> Floats:
            return extrapolate(at, *estimate.line).clip(*estimate.options.limits)

        return estimate.options.sign * self._evaluate(x, value) + 0.0

    def sem(self, x: Any) -> Any:
        """An approximate standard error of the estimate. Unlike the band, it has no guarantee."""
        knots, error = self._estimate.standard_error
        spread = self._estimate.doubt_beyond_bounds
        return self._evaluate(
            x, lambda at: np.interp(at, knots, error) + spread * abs(at - at.clip(0, 1))
        )

    def band(self, x: Any) -> tuple[Any, Any]:
        """The lower and the upper edge. They are infinite where the data say nothing.

        If ``certified``, the true curve stays between them at every x, however often
        you look, except with chance ``delta``.
        """
        band, options = self._estimate.band, self._estimate.options
        lower, upper = (
            self._evaluate(x, lambda at: np.where(at == at.clip(0, 1), edge(at.clip(0, 1)), limit))  # noqa: B023
            for edge, limit in zip((band.lower, band.upper), options.limits, strict=True)
        )
        return (lower, upper) if options.sign > 0 else (0.0 - upper, 0.0 - lower)

    @property
    def error_bound(self) -> float:
        """A bound on this curve's greatest error over the allowed x; ``inf`` if there is none."""
        return self._estimate.error_bound

    @property
    def certified(self) -> bool:
        """Whether a theorem covers the band and the bound. If not, they are approximate."""
        return self._estimate.certified

    @property
    def shape_violated(self) -> bool:
        """Whether the data rule out every curve of the stated shape."""
        return self._estimate.band.conflict is not None

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of x that the band and the bound cover."""
        return self._estimate.domain.lower, self._estimate.domain.upper

    @property
    def stop_reason(self) -> str | None:
        """Why ``learn_curve`` stopped: ``"tolerance"``, ``"max_trials"``, ``"shape_violated"``
        or ``"strategy_completed"``. None for a curve from elsewhere.
        """
        return self._stop_reason

    def optimum(self) -> Optimum:
        """The minimum over the allowed x, or the maximum if the curve is concave."""
        estimate = self._estimate
        domain, sign, band = estimate.domain, estimate.options.sign, estimate.band
        paths: list[Path] = [estimate.line, band.lower.outline(), band.upper.outline()]
        if domain.discrete:
            at = domain.around(np.concatenate([path[0] for path in paths]))
            paths = [
                (at, np.interp(at, *estimate.line)),
                (at, band.lower(at)),
                (at, band.upper(at)),
            ]
        (knots, values), lower, upper = paths
        best = knots[
            np.flatnonzero(values <= values.min())[-1 if estimate.options.direction < 0 else 0]
        ]
        first, last = minimiser_span(lower, upper)
        x, x_low, x_high = domain.snap(
            domain.from_unit(np.array([best, min(first, best), max(last, best)]))
        ).tolist()
        low, high = sorted(sign * float(edge[1].min()) + 0.0 for edge in (lower, upper))
        return Optimum(x=x, value=self(x), x_interval=(x_low, x_high), value_interval=(low, high))

    def crossing(self, level: float) -> tuple[Crossing, ...]:
        """Where the estimate meets ``level``, from left to right: nowhere, once or twice.

        If x is discrete, the curve is taken as straight between the allowed values.
        """
        if not is_number(level):
            raise ValueError(f"level must be a finite number; got {level!r}.")
        estimate, crossings = self._estimate, []
        sign, domain = estimate.options.sign, estimate.domain
        for side in (1, -1):
            found = falling_crossing(estimate.line, estimate.band, sign * level, side)
            if found and side != estimate.options.direction:
                x, low, high = domain.from_unit(np.array([found[0], *found[1]]))
                ends = float(domain.bracket(low)[0]), float(domain.bracket(high)[1])
                way = "decreasing" if side == sign else "increasing"
                crossings.append(
                    Crossing(x=float(x), x_interval=ends, direction=way, certain=found[2])
                )
        touches = len(crossings) == 2 and crossings[0].x == crossings[1].x
        return tuple(crossings[:1] if touches else crossings)

    def to_frame(self, x: Any = None, *, points: int = 101) -> pandas.DataFrame:
        """A table of x, estimate, sem, lower and upper, at ``x`` or at evenly spread points."""
        import pandas

        if x is None:
            domain, spread = (
                self._estimate.domain,
                np.linspace(0, 1, check_count(points, "points", 2)),
            )
            x = np.unique(domain.snap(domain.from_unit(spread)))
        x = as_floats(x, "x").ravel()
        lower, upper = self.band(x)
        columns = {"x": x, "estimate": self(x), "sem": self.sem(x), "lower": lower, "upper": upper}
        return pandas.DataFrame(columns)

    def __repr__(self) -> str:
        return (
            f"Curve(shape={self._estimate.options.shape!r}, bounds={self.bounds}, "
            f"error_bound={self.error_bound:.3g}, certified={self.certified}, "
            f"shape_violated={self.shape_violated})"
        )

    def _evaluate(self, x: Any, function: Callable[[Floats], Floats]) -> Any:
        settings, domain = as_floats(x, "x"), self._estimate.domain
        if not np.isfinite(settings).all() or (domain.log and (settings <= 0).any()):
            raise ValueError(f"x must be finite{' and positive' * domain.log}; got {x!r}.")
        result = function(domain.to_unit(settings.ravel())).reshape(settings.shape)
        return float(result) if settings.ndim == 0 else result


def estimate_of(curve: Curve) -> Estimate:
    """What lies behind a curve, for the other layers of this package."""
    return curve._estimate
