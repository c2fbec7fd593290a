"""A fit for each column of Y, in EconML's shapes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_sbcf import FitWarning, interpret, plots

RNG, N_ROWS = np.random.default_rng(0), 600
X = pd.DataFrame(RNG.normal(size=(N_ROWS, 3)), columns=["age", "income", "noise"])
T = RNG.integers(3, size=N_ROWS)
Y = pd.DataFrame(
    {
        "score": X["income"] + 2.0 * (T == 1) * X["age"] + T + RNG.normal(size=N_ROWS),
        "bought": RNG.random(N_ROWS) < 0.2 + 0.2 * T,
        "<b>visits": RNG.poisson(np.exp(X["income"] - 0.5 * T)),
    }
)

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


@pytest.fixture(scope="module")
def model(small):
    return small(n_draws=200).fit(Y, T, X=X)


def test_each_outcome_has_its_family_and_its_own_column(model):
    assert model.outcome_family_ == {"score": "normal", "bought": "binary", "<b>visits": "count"}
    assert model.cate_output_names() == list(Y)
    assert_allclose(model.ate(X, T1=2)[:2], [2, 0.4], atol=0.3, rtol=0)
    for place, each in enumerate(model.outcomes_.values()):
        assert_array_equal(model.effect(X, T1=2)[:, place], each.effect(X, T1=2))
        assert_array_equal(model.const_marginal_effect(X)[:, place], each.const_marginal_effect(X))
        assert_array_equal(model.predict_outcome(X, T=1)[:, place], each.predict_outcome(X, T=1))
        assert_array_equal(model.ate_draws(X, T1=2)[:, place], each.ate_draws(X, T1=2))
        assert_array_equal(model.predict_propensity(X), each.predict_propensity(X))
    assert interpret.importance(model.outcomes_["score"], T1=1).index[0] == "age"


@pytest.mark.parametrize("treatment", [T, T + X["noise"] / 2])
def test_the_shapes_are_those_of_econml(small, treatment):
    is_discrete, rows, outcomes = treatment is T, X[["age", "income"]], Y.to_numpy(float)
    learner = LogisticRegression() if is_discrete else LinearRegression()
    theirs = LinearDML(model_y=LinearRegression(), model_t=learner, discrete_treatment=is_discrete)
    ours = small(discrete_treatment=is_discrete, n_burnin=10, n_draws=10)
    answers = [
        [
            each.fit(outcomes, treatment, X=rows).effect(rows),
            each.effect_interval(rows),
            each.const_marginal_effect_interval(rows),
            each.marginal_effect(treatment, rows),
            each.ate_interval(rows),
            each.const_marginal_ate(rows),
            each.effect_inference(rows).summary_frame(),
            each.const_marginal_effect_inference(rows).summary_frame(),
            each.const_marginal_ate_inference(rows).conf_int_mean(),
        ]
        for each in (ours, theirs)
    ]
    assert list(map(np.shape, answers[0])) == list(map(np.shape, answers[1]))
    assert list(ours.shap_values(rows[:3], background_samples=3)) == ["Y0", "Y1", "Y2"]


def test_the_summary_is_one_table_with_wider_intervals_for_all_effects_at_once(model):
    summary = model.summary()
    effects = summary.table.xs("effect", level="measure")
    assert effects.index.tolist() == [(name, arm) for name in Y for arm in (1, 2)]
    ratios = (effects["simultaneous_upper"] - effects["simultaneous_lower"]) / (
        effects["population_upper"] - effects["population_lower"]
    )
    assert ratios.mean() == pytest.approx(2.63 / 1.96, abs=0.08)  # Sidak's, for six
    assert summary.table.xs("mean", level="measure")["simultaneous_lower"].isna().all()
    assert "on 3 outcomes" in str(summary)
    assert "hold all 6 effects" in str(summary)
    half = model.summary(X[:300], Y=Y[:300].iloc[:, ::-1], T=T[:300]).table.loc["bought"]
    alone = model.outcomes_["bought"].summary(X[:300], Y=Y["bought"][:300], T=T[:300]).table
    pd.testing.assert_frame_equal(half[alone.columns], alone, check_index_type=False)


def test_nothing_answers_for_the_first_outcome_in_silence(model):
    for call in (interpret.heterogeneity, interpret.policy, interpret.diagnostics, plots.overlap):
        with pytest.raises(ValueError, match=r"model\.outcomes_\['score'\]"):
            call(model)
    with pytest.raises(ValueError, match="several outcomes"):
        plots.average_effects(model.summary())
    with pytest.raises(ValueError, match="outcomes_"):
        model.robustness_value(T=1)


@pytest.mark.usefixtures("blank_images")
def test_names_stay_text(model, tmp_path):
    page = interpret.report(model, tmp_path / "page.html", refit=False).read_text(encoding="utf-8")
    assert all(
        f"Methods for {name}" in page
        for name in ("score", "the chance that bought is 1", "&lt;b&gt;visits")
    )
    assert "<b>visits" not in page + model.ate_inference(X, T1=1).summary().as_html()


def test_families_are_named_by_column_and_gaps_are_each_outcomes_own(small, reloaded):
    gaps = Y.assign(score=Y["score"].mask(X["noise"] > 1))
    model = small(outcome_family={"<b>visits": "normal"}, missing_outcome="at_random").fit(
        gaps, T, X=X
    )
    for each in (model, reloaded(model), pickle.loads(pickle.dumps(model))):
        assert each.outcome_family_["<b>visits"] == "normal"
        assert "score: The outcome is missing" in str(each.summary())
        assert "bought: The outcome is missing" not in str(each.summary())


def test_threads_do_not_change_the_draws(small):
    first, second = (small(n_jobs=n).fit(Y, T, X=X).effect_draws(X[:9], T1=1) for n in (1, 2))
    assert_array_equal(first, second)


def test_a_warning_names_its_outcome(small):
    with pytest.warns(FitWarning, match="^rare: There are too few events"):
        small().fit(Y[["score"]].assign(rare=np.arange(N_ROWS) < 4), T, X=X)


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"outcome_family": {"sold": "count"}}, {}, "outcome_family names 'sold'"),
        ({"outcome_family": {"score": "poisson"}}, {}, "outcome_family must be one of"),
        ({}, {"event": T > 0}, "event goes with one time"),
        (
            {},
            {"X": X.assign(leak=Y["<b>visits"] + 0.5)},
            "copy or recoding of the outcome '<b>visits'",
        ),
        ({}, {"Y": Y.assign(bought=1)}, r"outcome Y \('bought'\) is constant"),
    ],
)
def test_bad_input_names_its_outcome(small, options, given, message):
    with pytest.raises(ValueError, match=message):
        small(**options).fit(**{"Y": Y, "T": T, "X": X} | given)
