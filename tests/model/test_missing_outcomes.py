"""Rows without an outcome stay in the population that the average is for."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dowhy_sbcf import FitWarning, ShrinkageBCF

N = 3000


def study(seed=0):
    """The average effect is 1. Treated rows that gain most drop out most."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=N), "w": rng.normal(size=N)})
    X -= X.mean()
    T = rng.integers(2, size=N)
    Y = T * (1 + 2 * X["w"]) + X["x"] + rng.normal(size=N)
    return X, T, Y.mask(rng.random(N) < expit(T * X["w"] - 1))


def test_they_are_refused_by_default_with_the_way_out(small):
    X, T, Y = study()
    with pytest.raises(ValueError, match="missing_outcome='at_random'"):
        small().fit(Y, T, X=X)
    with pytest.raises(ValueError, match="missing_outcome must be one of"):
        small(missing_outcome="drop").fit(Y, T, X=X)
    with pytest.raises(ValueError, match="too few rows with an outcome"):
        small(missing_outcome="at_random").fit(Y.mask(T == 1), T, X=X)


@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
@pytest.mark.parametrize("doubly_robust", [True, False])
def test_the_average_is_right_even_where_the_forest_cannot_see_who_drops_out(small, doubly_robust):
    X, T, Y = study()
    assert Y[T == 1].mean() - Y[T == 0].mean() < 0.6
    model = small(missing_outcome="at_random", doubly_robust=doubly_robust, heteroskedastic=False)
    draws = model.fit(Y, T, X=X[["x"]], W=X[["w"]]).ate_draws(X[["x"]])
    assert draws.std() < 0.12
    assert draws.mean() == pytest.approx(1, abs=3 * draws.std())


@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
def test_they_are_counted_by_arm_also_for_labels_and_after_saving(small, tmp_path):
    X, T, Y = study()
    labels = pd.Series(np.where(Y > 0, "yes", "no")).mask(Y.isna())
    before = labels.copy()
    small(missing_outcome="at_random").fit(labels, T, X=X).save(tmp_path / "model.sbcf")
    pd.testing.assert_series_equal(labels, before)
    text = str(ShrinkageBCF.load(tmp_path / "model.sbcf").summary())
    assert "over 3,000 rows" in text
    for arm in (0, 1):
        assert f"{Y[arm == T].isna().sum()} of {np.sum(arm == T):,} with arm {arm}" in text


def test_rows_that_could_hardly_have_an_outcome_draw_a_warning(small):
    X, T, Y = study()
    with pytest.warns(FitWarning, match="outcome"):
        small(missing_outcome="at_random").fit(Y.mask(X["x"] > 0.5), T, X=X)
