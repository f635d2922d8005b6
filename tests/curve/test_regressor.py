"""``ShapeRegressor`` within scikit-learn."""

import pickle

import numpy as np
import pandas
import pytest
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from support import even, ignoring_findings, standard_noise

from ax_convex import ShapeRegressor, fit_convex

pytestmark = [pytest.mark.usefixtures("short_chains"), ignoring_findings]
TABLE = pandas.DataFrame({"dose": even(30), "other": standard_noise(30, 1)})
Y = np.sqrt(TABLE.dose) + 0.03 * standard_noise(30)
FOLDS = KFold(3, shuffle=True, random_state=0)

CANNOT_APPLY = {
    "check_fit1d": "A flat X is taken as the one feature, as IsotonicRegression takes it.",
    "check_fit2d_predict1d": "Likewise.",
    "check_sample_weight_equivalence_on_dense_data": "Weights are precisions, and not repeats.",
    "check_regressors_train": "Its target depends on ten features, and only one is used.",
}


class OnTheFirstFeature(ShapeRegressor):
    """Most of scikit-learn's checks pass several features. This lets them reach the rest."""

    def _feature(self, X):
        return X[:, 0]


def failures(estimator):
    found = check_estimator(estimator, on_skip=None, on_fail=None)
    return {each["check_name"]: each["exception"] for each in found if each["status"] == "failed"}


@pytest.mark.slow
def test_scikit_learns_own_checks():
    assert failures(OnTheFirstFeature()).keys() == CANNOT_APPLY.keys()
    for name, error in failures(ShapeRegressor()).items():
        assert name in CANNOT_APPLY or "takes one feature" in f"{error} {error.__context__}", name


def test_it_is_fit_convex_and_survives_a_clone_and_a_pickle():
    weights = 1 + TABLE.dose
    model = clone(ShapeRegressor(shape="concave", y_range=(0, None)))
    model.fit(TABLE[["dose"]], Y, sample_weight=weights)
    curve = fit_convex(TABLE.dose, Y, weights=weights, shape="concave", y_range=(0, None))
    assert model.score(TABLE.dose, Y) > 0.97 and model.feature_names_in_.tolist() == ["dose"]
    mean, sd = pickle.loads(pickle.dumps(model)).predict(TABLE[["dose"]], return_std=True)
    np.testing.assert_array_equal([mean, sd], [curve(TABLE.dose), curve.sem(TABLE.dose)])


def test_a_second_feature_is_refused():
    with pytest.raises(ValueError, match="takes one feature, but X has 2"):
        ShapeRegressor().fit(TABLE, Y)


@pytest.mark.slow
def test_a_search_over_a_pipeline_in_two_processes_finds_the_shape():
    pipeline = make_pipeline(
        ColumnTransformer([("dose", "passthrough", ["dose"])]), ShapeRegressor()
    )
    shapes = {"shaperegressor__shape": ["convex", "concave"]}
    search = GridSearchCV(pipeline, shapes, cv=FOLDS, n_jobs=2).fit(TABLE, Y)
    assert search.best_params_ == {"shaperegressor__shape": "concave"}
    assert cross_val_score(pipeline, TABLE, Y, cv=FOLDS, n_jobs=2).min() > 0.85
