"""Whole fits on frames as people have them give the right answer."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

N = 600


def observe(effect, prognostic=0.0, propensity=0.5, seed=0):
    rng = np.random.default_rng(seed)
    T = rng.binomial(1, propensity, len(effect))
    return np.asarray(prognostic + effect * T + 0.5 * rng.normal(size=len(effect))), T


def rmse(estimate, truth):
    return np.sqrt(np.mean((estimate - truth) ** 2))


@pytest.fixture(scope="module")
def study():
    """The effect is 3 in Rome and 1 elsewhere, so ignoring the city has an error near 1."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 80, N).astype(float),
            "city": rng.choice(["Oslo", "Rome", "Zürich"], N),
            "member": rng.random(N) < 0.4,
            "joined": pd.Timestamp("2020") + pd.to_timedelta(rng.integers(0, 900, N), "D"),
        }
    )
    effect = np.where(X["city"] == "Rome", 3.0, 1.0)
    Y, T = observe(effect, X["age"] / 20)
    return Y, T, X.assign(age=X["age"].mask(rng.random(N) < 0.05)), effect


@pytest.fixture(scope="module")
def model(small, study):
    Y, T, X, _ = study
    return small().fit(Y, T, X=X)


def test_a_mixed_frame_gives_the_true_effects(model, study):
    _, _, X, effect = study
    assert rmse(model.effect(X), effect) < 0.25


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.convert_dtypes(),
        lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
        pl.from_pandas,
        lambda X: X.set_axis(np.arange(N)[::-1] // 3),
        lambda X: X.set_axis([3, 1, "größe", "年"], axis=1),
        lambda X: X.to_numpy(),
        lambda X: pd.read_csv(io.StringIO(X.to_csv(index=False)), parse_dates=["joined"]),
    ],
    ids=["nullable", "arrow", "polars", "repeated index", "names", "objects", "csv"],
)
def test_the_form_of_the_frame_changes_no_draw(small, model, study, convert):
    Y, T, X, _ = study
    refitted = small().fit(Y, T, X=convert(X))
    np.testing.assert_array_equal(refitted.effect_draws(convert(X)), model.effect_draws(X))


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e12)])
def test_the_unit_of_the_outcome_does_not_matter(small, study, scale, shift):
    Y, T, X, effect = study
    assert rmse(small().fit(shift + scale * Y, T, X=X).effect(X) / scale, effect) < 0.25


def test_constant_and_duplicate_columns_do_no_harm(small, study):
    Y, T, X, effect = study
    X = pd.concat([X.assign(one=1, land="EU", town=X["city"]), X["age"]], axis=1)
    model = small().fit(Y, T, X=X)
    assert rmse(model.effect(X), effect) < 0.25
    assert len(model.feature_importances_) == X.shape[1]


def test_one_covariate_or_none_is_enough(small, study):
    Y, T, X, effect = study
    assert rmse(small().fit(Y, T, X=X["city"]).effect(X["city"]), effect) < 0.3
    difference = Y[T == 1].mean() - Y[T == 0].mean()
    assert small().fit(Y, T).ate() == pytest.approx(difference, abs=0.1)


def test_more_columns_than_rows(small):
    X = np.random.default_rng(2).normal(size=(150, 200))
    Y, T = observe(np.full(150, 2.0), X[:, 0])
    assert small(n_burnin=200).fit(Y, T, X=X).ate(X) == pytest.approx(2, abs=0.4)


def test_being_missing_can_confound_and_modify(small):
    rng = np.random.default_rng(3)
    missing = rng.random(N) < 0.4
    X = np.where(missing, np.nan, rng.normal(size=N))
    Y, T = observe(1.0 + 2 * missing, 4.0 * missing, np.where(missing, 0.8, 0.3))
    model = small().fit(Y, T, X=X)
    assert rmse(model.effect(X), 1 + 2 * missing) < 0.25
    np.testing.assert_allclose(model.predict_propensity([np.nan, 0]), [0.8, 0.3], atol=0.12)


@pytest.mark.parametrize("unknown", [None, "Paris"])
def test_an_unknown_city_gets_an_interval_that_spans_the_known_ones(model, study, unknown):
    rows = study[2].iloc[[0, 0]].assign(city=["Oslo", unknown])
    with pytest.warns(UserWarning, match="'city'"):
        draws = model.effect_draws(rows)
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    assert high[0] < 1.5
    assert low[1] < 1.3 < 2.7 < high[1]


def test_a_date_can_modify_the_effect(small, study):
    X = study[2]
    effect = np.where(X["joined"] > "2021-03-01", 2.0, 0.0)
    assert rmse(small().fit(*observe(effect), X=X).effect(X), effect) < 0.4


def test_500_levels_are_one_covariate(small):
    rng = np.random.default_rng(4)
    shop = rng.integers(0, 500, 6000)
    X = pd.DataFrame({"shop": [f"shop {i}" for i in shop], "noise": rng.normal(size=6000)})
    effect = 2.0 * rng.integers(0, 2, 500)[shop]
    model = small().fit(*observe(effect), X=X)
    assert list(model.split_probabilities_.index) == ["shop", "noise", "(propensity)"]
    assert rmse(model.effect(X), effect) < 0.6  # 1 if the shop is ignored


def test_the_callers_data_are_left_alone(small, study):
    Y, T, X, _ = study
    given = {"Y": Y.copy(), "T": T.copy(), "X": X.copy(), "sample_weight": 1.0 + T}
    small().fit(**given).effect(given["X"])
    pd.testing.assert_frame_equal(given["X"], X)
    np.testing.assert_array_equal([given["Y"], given["T"], given["sample_weight"]], [Y, T, 1 + T])
