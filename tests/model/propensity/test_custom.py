"""Any scikit-learn model serves as `model_propensity`, however it is wrapped."""

import pickle
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMClassifier
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    RandomForestRegressor,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from dowhy_sbcf import BARTClassifier, FitWarning, ShrinkageBCF
from tests.marks import with_extended

pytestmark = pytest.mark.filterwarnings("ignore:The chains|Overlap:dowhy_sbcf.FitWarning")
N = 600
WRAPPERS = {
    "bare": lambda model: model,
    "pipeline": lambda model: make_pipeline("passthrough", model),
    "search": lambda model: GridSearchCV(model, {}, cv=2),
    "search in a pipeline": lambda model: make_pipeline(GridSearchCV(model, {}, cv=2)),
    "calibrated": lambda model: CalibratedClassifierCV(model, cv=2),
    "voting": lambda model: VotingClassifier([("only", model)], voting="soft"),
    "stacking": lambda model: StackingClassifier([("only", model)], cv=2),
}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=N), "town": rng.choice(list("abc"), N)})
    W = pd.DataFrame({"weight": np.where(np.arange(N) % 9, rng.normal(size=N), np.nan)})
    truth = expit(X.age)
    T = rng.binomial(1, truth)
    Y = X.age + T + rng.normal(size=N)
    return SimpleNamespace(Y=Y, T=T, X=X, W=W, truth=truth, age=X[["age"]])


def choosing(columns):
    return make_pipeline(make_column_transformer(("passthrough", columns)), LogisticRegression())


@pytest.mark.parametrize("wrap", with_extended(WRAPPERS, ["search", "pipeline", "stacking"]))
@pytest.mark.parametrize(
    "inner",
    [
        choosing(["age"]),
        choosing([0]),
        make_pipeline(FunctionTransformer(lambda frame: frame[["age"]]), LogisticRegression()),
    ],
    ids=["by name", "by position", "function of a frame"],
)
def test_a_model_that_picks_columns_gets_the_users_own(small, study, wrap, inner):
    model = small(model_propensity=WRAPPERS[wrap](inner)).fit(study.Y, study.T, study.X, study.W)
    scores = model.predict_propensity(study.X, W=study.W)
    assert pd.Series(scores).corr(study.X.age, method="spearman") > 0.9999


def test_a_model_of_numbers_gets_labels_one_hot_and_gaps_filled(small, study):
    X = study.X.assign(town=pd.Categorical(study.X.town.map({"a": 1, "b": 2, "c": 3})))
    T = np.random.default_rng(1).binomial(1, np.where(X.town == 2, 0.8, 0.3))
    for W in (None, study.W):
        model = small(model_propensity=make_pipeline(StandardScaler(), LogisticRegression()))
        scores = model.fit(study.Y, T, X, W).predict_propensity(X, W=W)
        by_town = pd.DataFrame({"scores": scores, "T": T}).groupby(X.town, observed=True).mean()
        assert_allclose(by_town["scores"], by_town["T"], atol=0.01)


def test_new_rows_may_have_gaps_other_dtypes_and_unseen_levels(small, study):
    new = pd.DataFrame({"age": [np.nan, 1.0], "town": ["b", "z"], "owner": [np.nan, 1]})
    boosting = HistGradientBoostingClassifier(max_iter=5, categorical_features=["town"])
    for own, columns in [(LogisticRegression(), ["age", "owner"]), (boosting, ["age", "town"])]:
        X = study.X.assign(owner=np.arange(N) % 2).astype(
            {"town": "category", "owner": "category"}
        )[columns]
        model = small(model_propensity=own).fit(study.Y, study.T, X=X)
        with pytest.warns(UserWarning, match="age|town"):
            average, older = model.predict_propensity(new[columns])
        assert 0.35 < average < older


@pytest.mark.parametrize("wrap", list(WRAPPERS)[:-2])
@pytest.mark.filterwarnings("ignore:.*sample_weight:UserWarning:sklearn")
def test_weights_reach_the_last_step(small, study, wrap):
    weights = 1 + 3 * study.T
    model = small(model_propensity=WRAPPERS[wrap](choosing(["age"])))
    scores = model.fit(study.Y, study.T, study.X, sample_weight=weights).predict_propensity(study.X)
    share = np.average(study.T, weights=weights)
    assert np.average(scores, weights=weights) == pytest.approx(share, abs=0.01)


def test_weights_follow_metadata_routing_or_else_a_warning_says_that_they_do_not(small, study):
    data = {"Y": study.Y, "T": study.T, "X": study.age, "sample_weight": 1 + 3 * study.T}
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(LogisticRegression().set_fit_request(sample_weight=True))
        assert small(model_propensity=routed).fit(**data).predict_propensity(study.age).mean() > 0.7
    with pytest.warns(UserWarning, match="model_propensity takes no sample_weight"):
        small(model_propensity=KNeighborsClassifier(100)).fit(**data)


@pytest.mark.parametrize("arms", [[0, 1], [1, 0], ["pill", "none"], ["none", "mail", "call"]])
def test_a_frozen_model_gives_its_own_scores_whatever_the_order_of_the_arms(small, study, arms):
    T = np.take(arms, (study.T + (study.X.town == "a")) % len(arms))
    own = choosing(["age"]).fit(study.X[["town", "age"]], T)
    expected = pd.DataFrame(own.predict_proba(study.X[["town", "age"]]), columns=own.classes_)[arms]
    model = small(model_propensity=FrozenEstimator(own), categories=arms)
    scores = model.fit(study.Y, T, study.X, study.W).predict_propensity(study.X, W=study.W)
    assert_allclose(scores, expected if len(arms) > 2 else expected[arms[1]])


def test_a_frozen_model_of_other_classes_is_refused(small, study):
    own = FrozenEstimator(LogisticRegression().fit(study.age, study.T + 5))
    with pytest.raises(ValueError, match="model_propensity was fitted to the classes 5, 6"):
        small(model_propensity=own).fit(study.Y, study.T, X=study.age)


def test_a_classifier_of_two_classes_serves_three_arms(small, study):
    T = study.T + (study.X.town == "a")
    model = small(model_propensity=BARTClassifier(n_burnin=50, n_draws=50))
    scores = model.fit(study.Y, T, X=study.X).predict_propensity(study.X)
    assert_allclose(scores.mean(axis=0), np.bincount(T) / N, atol=0.03)


@pytest.mark.parametrize("dose", [False, True])
def test_a_model_that_memorises_is_cross_fitted(small, dose):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(N, 4)), rng.normal(size=N) if dose else rng.integers(2, size=N)
    Y, options = X[:, 0] + T + rng.normal(size=N), {"discrete_treatment": not dose, "n_draws": 200}
    forest = (RandomForestRegressor if dose else RandomForestClassifier)(40)
    model = small(model_propensity=forest, **options).fit(Y, T, X=X)
    assert model.ate_draws(X).std() < 1.5 * small(**options).fit(Y, T, X=X).ate_draws(X).std()
    # The training rows keep those scores, in any order, so that outcomes are predicted as fitted.
    scores = pickle.loads(pickle.dumps(model)).predict_propensity(X[::-1])[::-1]
    assert abs(np.corrcoef(scores, T)[0, 1]) < 4 / N**0.5


def test_equal_rows_do_not_pass_their_treatment_to_each_others_scores(small):
    rng = np.random.default_rng(0)
    X, T = rng.integers(2, size=(N, 8)), rng.integers(2, size=N)
    model = small(model_propensity=RandomForestClassifier(30)).fit(rng.normal(size=N), T, X=X)
    control, treated = model._model.record.overlap.counts[0]
    middles = np.linspace(0, 1, len(control))
    assert middles @ treated / T.sum() == pytest.approx(middles @ control / (N - T.sum()), abs=0.08)


def test_a_model_of_numbers_gets_no_names_to_object_to(small, study):
    X = study.age.set_axis(["age [years]"], axis=1)
    model = small(model_propensity=LGBMClassifier(n_estimators=5, n_jobs=1, verbose=-1))
    assert (
        np.corrcoef(model.fit(study.Y, study.T, X).predict_propensity(X), study.truth)[0, 1] > 0.8
    )


def test_a_simple_model_and_the_papers_bart_are_scored_in_sample(small, study):
    simple = small(model_propensity=LogisticRegression()).fit(study.Y, study.T, X=study.age)
    expected = LogisticRegression().fit(study.age, study.T).predict_proba(study.age)[:, 1]
    assert_allclose(simple.predict_propensity(study.age), expected)
    bart = BARTClassifier(n_burnin=50, n_draws=50, random_state=0)
    paper = ShrinkageBCF.published(model_propensity=bart, n_burnin=10, n_draws=10)
    scores = paper.fit(study.Y, study.T, X=study.X).predict_propensity(study.X)
    assert_allclose(scores, clone(bart).fit(study.X, study.T).predict_proba(study.X)[:, 1])


def test_scores_that_do_not_fit_the_rows_draw_a_warning(small, study):
    memorised = RandomForestClassifier(40, random_state=0).fit(study.age, study.T)
    with pytest.warns(FitWarning, match="model_propensity.*too well"):
        small(model_propensity=FrozenEstimator(memorised)).fit(study.Y, study.T, X=study.age)
    with pytest.warns(FitWarning, match="propensity=.*much surer"):
        small().fit(study.Y, study.T, X=study.age, propensity=expit(4 * study.X.age))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The chances")
        small().fit(study.Y, study.T, X=study.age, propensity=study.truth)


def test_a_model_that_fails_is_fitted_once_and_its_own_error_is_shown(small, study):
    calls = []
    own = make_pipeline(FunctionTransformer(lambda rows: calls.append(1) or 1 / 0), choosing([0]))
    with pytest.raises(ValueError, match=r"model_propensity failed.*ZeroDivisionError: division"):
        small(model_propensity=own).fit(study.Y, study.T, X=study.X)
    assert calls == [1]


def test_a_regressor_for_arms_is_told_what_it_lacks(small, study):
    with pytest.raises(ValueError, match=r"model_propensity failed.*predict_proba"):
        small(model_propensity=RandomForestRegressor(2)).fit(study.Y, study.T, X=study.X)


def test_a_model_that_memorises_clusters_is_scored_without_them(small):
    rng, cluster = np.random.default_rng(0), np.arange(N) % 60
    X = np.column_stack([rng.normal(size=60)[cluster], rng.normal(size=N)])
    T = rng.integers(2, size=60)[cluster]
    model = small(model_propensity=RandomForestClassifier(20))
    model.fit(rng.normal(size=N), T, X=X, groups=cluster)
    assert abs(np.corrcoef(model.predict_propensity(X), T)[0, 1]) < 3 / 60**0.5


def test_a_common_kind_of_row_keeps_its_own_score(small):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 3)) * (np.arange(N) % 2)[:, None]
    T = rng.binomial(1, np.where(np.arange(N) % 2, 0.3, 0.9))
    model = small(model_propensity=RandomForestClassifier(20)).fit(rng.normal(size=N), T, X=X)
    assert model.predict_propensity(X[:1]) == pytest.approx(0.9, abs=0.06)


def test_an_unseeded_model_is_reproducible_and_leaves_global_state_and_the_frame_alone(
    small, study
):
    own = GridSearchCV(RandomForestClassifier(5, max_depth=2), {}, cv=KFold(2, shuffle=True))
    own, X = make_pipeline(StandardScaler(copy=False), own), study.age.copy()
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = (small(model_propensity=own).fit(study.Y, study.T, X=X) for _ in range(2))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
    assert_array_equal(first.effect(X), second.effect(X))
    assert X.equals(study.age)
