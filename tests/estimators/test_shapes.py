"""Every one of EconML's methods answers in the shape that ``LinearDML`` does."""

import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from sklearn.dummy import DummyClassifier, DummyRegressor

pytestmark = pytest.mark.filterwarnings(
    "ignore::dowhy_sbcf.FitWarning",
    "ignore:invalid value encountered in divide",  # the z statistic where T0 is T1
)


def shapes(answer):
    if isinstance(answer, tuple):
        return [np.shape(end) for end in answer]
    if hasattr(answer, "mean_point"):
        str(answer)
        parts = (answer.mean_point, answer.stderr_mean, answer.pvalue(), answer.zstat())
        return shapes((*parts, *answer.conf_int_mean(), *answer.conf_int_point()))
    if hasattr(answer, "point_estimate"):
        parts = (answer.point_estimate, answer.stderr, answer.pvalue(), answer.summary_frame())
        return shapes((*parts, *answer.conf_int()))
    return np.shape(answer)


def calls(X, T):
    for suffix in ("", "_interval", "_inference"):
        for name in ("effect", "ate"):
            yield name + suffix, {"X": X}
            yield name + suffix, {"X": X, "T0": np.zeros_like(T), "T1": T}
            yield f"const_marginal_{name}{suffix}", {"X": X}
            yield f"marginal_{name}{suffix}", {"X": X, "T": T}


@pytest.mark.parametrize("with_x", [True, False], ids=["X", "no X"])
@pytest.mark.parametrize("column_y", [False, True], ids=["vector Y", "column Y"])
@pytest.mark.parametrize("design", ["two arms", "column of arms", "three arms", "dose", "doses"])
def test_shapes_are_those_of_linear_dml(small, design, column_y, with_x):
    rng = np.random.default_rng(0)
    X, W = rng.normal(size=(2, 90, 2))
    discrete = "arms" in design
    T = np.arange(90) % (3 if design == "three arms" else 2) if discrete else rng.normal(size=90)
    Y = X[:, 0] + T + rng.normal(size=90)
    T = T[:, None] if design in ("column of arms", "doses") else T
    Y = Y[:, None] if column_y else Y
    X = X if with_x else None
    ours = small(discrete_treatment=discrete, n_burnin=10, n_draws=10).fit(Y, T, X=X, W=W)
    theirs = LinearDML(
        model_y=DummyRegressor(),
        model_t=DummyClassifier() if discrete else DummyRegressor(),
        discrete_treatment=discrete,
        random_state=0,
    ).fit(Y, T, X=X, W=W)

    for name, arguments in calls(X[:5] if with_x else None, T[:5]):
        expected = shapes(getattr(theirs, name)(**arguments))
        assert shapes(getattr(ours, name)(**arguments)) == expected, (name, list(arguments))
    assert ours.cate_feature_names() == theirs.cate_feature_names()
    assert ours.cate_output_names() == theirs.cate_output_names()
    assert ours.cate_treatment_names() == theirs.cate_treatment_names()


def test_names_come_from_the_frames(small, trial):
    arms = pd.Series(np.array(["none", "low", "high"])[np.arange(400) % 3], name="drug")
    model = small(categories=["none", "low", "high"])
    model.fit(pd.Series(trial.Y, name="weight"), arms, trial.X)
    assert model.cate_feature_names() == ["income", "age", "noise"]
    assert model.cate_output_names() == ["weight"]
    assert model.cate_treatment_names() == ["drug_low", "drug_high"]
    assert model.cate_treatment_names(["dose"]) == ["dose_low", "dose_high"]
