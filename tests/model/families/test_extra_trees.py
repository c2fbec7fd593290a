"""The quick forest that guards against extreme outcomes."""

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from dowhy_sbcf._model.families.extra_trees import out_of_bag_means


@pytest.mark.parametrize("n_features", [6, 70])
def test_it_predicts_held_out_rows_as_well_as_scikit_learns(n_features):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, n_features))
    X[:, 1], X[:, 2] = X[:, 1] > 0, 7.0
    truth = X[:, 0] + 2 * X[:, 1]
    y = truth + rng.normal(size=len(X))
    options = {"bootstrap": True, "oob_score": True, "max_features": min(n_features, 50)}
    theirs = ExtraTreesRegressor(50, random_state=0, **options).fit(X, y).oob_prediction_
    ours = out_of_bag_means(X, y, 50, len(X), rng)
    # Either error moves by about 3% with the seed.
    assert np.std(ours - truth) == pytest.approx(np.std(theirs - truth), rel=0.12)


def test_no_row_bears_on_its_own_prediction():
    X, y = np.random.default_rng(0).normal(size=(200, 3)), np.zeros(200)
    y[17] = 1000
    predicted = out_of_bag_means(X, y, 30, 200, np.random.default_rng(1))
    assert predicted[17] == 0 < predicted.max()


def test_constant_features_do_not_hide_the_one_that_varies():
    X = np.zeros((200, 300))
    X[:20, 0] = 1
    predicted = out_of_bag_means(X, 5 * X[:, 0], 30, 200, np.random.default_rng(0))
    np.testing.assert_allclose(predicted, 5 * X[:, 0])
