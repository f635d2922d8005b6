"""The fit as a scikit-learn estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import Floats

_CONTROL_BELOW_LEAST_DOSE = 100  # a factor


class ShapeRegressor(RegressorMixin, BaseEstimator):
    """Regression on one feature, under a constraint on the curve's shape.

    It is ``fit_convex`` for pipelines, searches and cross-validation.

    Args:
        shape: ``"convex"``, ``"concave"``, ``"valley"``, ``"peak"``, ``"sigmoid"``, or ``"auto"``
            to let the data choose.
        monotone: ``"increasing"`` or ``"decreasing"``, if that is known.
        noise: The SD of one evaluation; ``"constant"``, ``"binary"`` or ``"counts"``; or None.
        convex_in: ``"log_x"`` if the curve has its shape on a log axis.
        y_range: A pair of limits on the curve, of which either may be None.
        guess, lapse: For forced choices: the chance of a right guess, and the most lapse rate.
        summary: ``"typical"`` to leave rare results out of the curve.
        known_points: A dict ``{x: y}`` of points through which the curve passes.
        estimator: ``"auto"``, ``"least_squares"``, ``"projection"`` or ``"minimax"``.
        delta: The chance that an interval of ``curve_`` misses.
        bounds: The range of x; by default that of the training data. Predictions outside it are
            forecasts.
        replicates: How many evaluations each y is the mean of.

    Attributes:
        curve_: The fitted ``Curve``, with its intervals and answers.
        n_features_in_: Always 1.
        feature_names_in_: The column's name, if X was a DataFrame.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import ShapeRegressor
        >>> X = np.linspace(0, 4, 20)[:, None]
        >>> y = np.random.default_rng(0).normal(np.sqrt(X[:, 0]), 0.02)
        >>> model = ShapeRegressor(shape="concave").fit(X, y)
        >>> model.predict([[1.0], [4.0]]).round(1)
        array([1., 2.])
    """

    def __init__(
        self,
        *,
        shape: str = "auto",
        monotone: str | None = None,
        noise: float | str | None = None,
        convex_in: str | None = None,
        y_range: tuple[float | None, float | None] | None = None,
        guess: float | None = None,
        lapse: float | None = None,
        summary: str = "mean",
        known_points: dict[float, float] | None = None,
        estimator: str = "auto",
        delta: float = 0.05,
        bounds: tuple[float, float] | None = None,
        replicates: int = 1,
    ) -> None:
        self.shape = shape
        self.monotone = monotone
        self.noise = noise
        self.convex_in = convex_in
        self.y_range = y_range
        self.guess = guess
        self.lapse = lapse
        self.summary = summary
        self.known_points = known_points
        self.estimator = estimator
        self.delta = delta
        self.bounds = bounds
        self.replicates = replicates

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> ShapeRegressor:
        """Fit the curve.

        Args:
            X: One feature, as a column or a one-column DataFrame.
            y: The result in each row.
            sample_weight: The relative precision of each row. It is not a count of repeats.

        Returns:
            The estimator itself.
        """
        X, y = validate_data(self, _as_table(X), y, y_numeric=True, dtype=np.float64)
        options = self.get_params(deep=False)
        self.curve_ = fit_convex(self._feature(X), y, weights=sample_weight, **options)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The estimate of the curve.

        Args:
            X: As for ``fit``.
            return_std: Whether to give its standard error too. That leaves out the noise of a new
                result, for which there is ``curve_.prediction_interval``.

        Returns:
            An array with a value for each row, or a pair of such arrays.
        """
        check_is_fitted(self, "curve_")
        x = self._feature(validate_data(self, _as_table(X), reset=False, dtype=np.float64))
        if self.convex_in == "log_x" and self.curve_.bounds[0] > 0:  # a fold with no control
            x = np.where(x == 0, self.curve_.bounds[0] / _CONTROL_BELOW_LEAST_DOSE, x)
        return (self.curve_(x), self.curve_.sem(x)) if return_std else self.curve_(x)

    def _feature(self, X: Floats) -> Floats:
        if X.shape[1] != 1:
            raise ValueError(
                f"ShapeRegressor takes one feature, but X has {X.shape[1]}. Select its column "
                "first, as with a ColumnTransformer."
            )
        return X[:, 0]


def _as_table(X: Any) -> Any:
    """A flat sequence is taken as one column."""
    if isinstance(X, pandas.Series):
        return X.to_frame()
    flat = isinstance(X, list | tuple | np.ndarray) and np.ndim(X) == 1
    return np.asarray(X)[:, None] if flat else X
