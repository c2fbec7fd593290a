"""For whom a rollout worked: the model's effects, and the tools that read them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFDiD, interpret
from dowhy_sbcf._designs.panel.noise import Noise, after_first
from dowhy_sbcf._designs.panel.panel import NEVER, Panel
from tests.panel.studies import COVARIATES, SHORT, TINY, fit, rollout

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:Trends were not")
DATA = rollout()
TREATED = DATA[DATA["T"] == 1]


@pytest.fixture(scope="module")
def model():
    return fit(DATA, options=SHORT)


def error(model, rows=TREATED, **given):
    effects = model.effect(rows[model.feature_names_in_], exposure=rows["exposure"], **given)
    return np.sqrt(np.mean((effects - rows["effect"]) ** 2))


def test_rows_effects_follow_the_covariate_and_the_exposure(model):
    assert error(model) < 0.18  # the effects' sd is over 1
    low, high = model.effect_interval(TREATED[COVARIATES], exposure=TREATED["exposure"])
    assert TREATED["effect"].between(low, high).mean() > 0.85
    X = TREATED[COVARIATES][:5]
    assert_allclose(model.effect_draws(X, exposure=2).mean(axis=0), model.effect(X, exposure=2))
    assert_allclose(model.effect(X, exposure=1, T0=1, T1=0), -model.effect(X, exposure=1))
    assert model.ate(TREATED[COVARIATES]) == pytest.approx(model.att(), abs=1e-4)


def test_what_hastens_adoption_does_not_pass_for_a_modifier(model):
    assert interpret.heterogeneity(model).detected
    table = interpret.importance(model)
    assert list(table.index[table["selected"]]) == ["age"]
    groups = interpret.subgroups(model, max_depth=1)
    assert groups.table["n_rows"][0] == len(TREATED)
    assert groups.leaves["rule"].str.startswith("age").all()
    assert model.split_probabilities_.idxmax().to_dict() == {"prognostic": "size", "effect": "age"}


def test_a_trend_that_bends_with_a_covariate_is_not_an_effect():
    seasonal = 2 * np.abs(DATA["size"]) * np.cos(2 * DATA["time"])
    model = fit(DATA.assign(Y=DATA["Y"] + seasonal), options=SHORT)
    assert error(model) < 0.25  # straight trends leave 0.5


def test_units_own_gains_and_levels_are_not_taken_for_a_pattern():
    gains = np.random.default_rng(1).normal(size=400)[DATA["unit"]]
    levels = 50 * DATA["age"] * (DATA["cohort"] < 99)
    data = DATA.assign(Y=DATA["Y"] - DATA["effect"] + 2 * gains * DATA["T"] + levels)
    found = interpret.heterogeneity(fit(data, options=SHORT))
    assert not found.detected
    assert found.sd < 0.4


def test_the_cohort_and_w_may_be_given_or_averaged_over():
    extra = DATA["T"] * (2.0 * (DATA["cohort"] == 2) + 2.0 * (DATA["noise"] > 0))
    data = DATA.assign(Y=DATA["Y"] + extra, effect=DATA["effect"] + extra)
    model, rows = fit(data, ["size", "age"], SHORT, W=["noise"]), data[data["T"] == 1]
    by_w, by_cohort = {"W": rows[["noise"]]}, {"cohort": rows["cohort"]}
    errors = [error(model, rows, **given) for given in ({}, by_cohort, by_w, by_w | by_cohort)]
    assert errors[3] < 0.4 < 0.6 < errors[2] < errors[1] < errors[0] < 1.4
    # Only the first cohort reaches the last exposure.
    last = rows[rows["exposure"] == 3]
    assert model.effect(last[["size", "age"]], exposure=3).mean() == pytest.approx(
        last["effect"].mean(), abs=0.3
    )


def test_a_loaded_model_answers_alike(model, reloaded):
    loaded, X = reloaded(model), TREATED[COVARIATES][:9]
    assert_array_equal(
        loaded.effect(X, exposure=1, cohort=3), model.effect(X, exposure=1, cohort=3)
    )
    assert str(loaded.summary()) == str(model.summary())
    assert loaded.event_study().equals(model.event_study())
    assert str(interpret.sensitivity(loaded)) == str(interpret.sensitivity(model))


def test_a_file_names_its_class(model, tmp_path):
    model.save(tmp_path / "panel")
    with pytest.raises(ValueError, match=r"open it with ShrinkageBCFDiD\.load"):
        ShrinkageBCF.load(tmp_path / "panel")


def test_threads_change_nothing_and_a_clone_keeps_its_anticipation():
    models = [fit(DATA, options=TINY | {"n_jobs": n_jobs}) for n_jobs in (1, 2)]
    assert_array_equal(*(each.effect_draws(DATA[COVARIATES][:9], exposure=0) for each in models))
    assert clone(ShrinkageBCFDiD(anticipation=2)).anticipation == 2


@pytest.mark.parametrize(
    "options",
    [
        {"model_propensity": None},
        {"model_propensity": LogisticRegression()},
        {"soft": False, "linear": False, "sparse": False, "heteroskedastic": False},
        {"effect_covariates": ["age"], "prognostic_covariates": ["size"]},
    ],
)
def test_other_settings_find_the_average(options):
    truth = TREATED["effect"].mean()
    assert fit(DATA, options=SHORT | options).att() == pytest.approx(truth, abs=0.25)  # 4 errors


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m, X: m.effect(X, exposure=4), "exposure is 4, but must be .* to 3"),
        (lambda m, X: m.effect(X, exposure=-1), "see event_study"),
        (lambda m, X: m.effect(X, exposure=0.5), "whole number"),
        (lambda m, X: m.effect(X, exposure=[0, 1]), "exposure has 2"),
        (lambda m, X: m.effect(X, cohort=5), "adopted in 2, 3, 4"),
        (lambda m, X: m.att_by("age"), "interpret.group_effects"),
        (lambda m, X: m.ate_interval(X, population=True), "att_interval"),
        (lambda m, X: m.predict_outcome(X, T=1), "not the outcome itself"),
        (lambda m, X: m.summary(sample_weight=1 - DATA["T"]), "treated rows only"),
        (lambda m, X: interpret.policy(m), "no rule for units that have not adopted"),
        (lambda m, X: interpret.validate(m, cv=5), "does not apply to a panel"),
        (lambda m, X: m.dowhy.fit(DATA["Y"], DATA["T"]), "no place for a panel"),
    ],
)
def test_other_questions_are_refused_with_the_way_out(model, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(model, TREATED[COVARIATES][:3])


def covariance(noise, periods, treated):
    rho, shock = noise.persistence, (1 - noise.passing_share) / (2 - 2 * noise.persistence)
    lasting = shock * rho ** np.abs(periods[:, None] - periods)
    own = noise.slope_sd**2 * np.outer(periods, periods) + noise.gain_sd**2 * np.outer(
        *[treated] * 2
    )
    return lasting + own + noise.passing_share / 2 * np.eye(len(periods))


def test_the_filter_leaves_independent_rows_without_the_level():
    noise, observed = Noise(0.3, 0.8, 0.2, 0.7), np.array([[0, 1, 1, 0, 1, 1, 1]], bool)
    periods = np.arange(7)
    rows = noise.surprises(np.eye(7)[None], observed, periods[None] > 3)[0][after_first(observed)]
    assert_allclose(rows @ covariance(noise, periods, periods > 3) @ rows.T, np.eye(4), atol=1e-5)
    assert_allclose(rows.sum(axis=1), 0, atol=1e-9)


def test_the_noise_is_recovered():
    noise, periods, rng = Noise(0.4, 0.7, 0.3, 1.0), np.arange(8), np.random.default_rng(0)
    cohorts = np.repeat([4, NEVER], 600)
    sides = (covariance(noise, periods, periods >= cohort) for cohort in (4, NEVER))
    values = np.vstack([rng.multivariate_normal(np.zeros(8), each, 600) for each in sides])
    panel = Panel(values, np.ones(values.shape), cohorts, np.arange(1200), 0)
    assert_allclose(Noise.fit(values[..., None], panel), noise, atol=0.2)  # 3 errors of the worst


def test_a_binary_outcome_keeps_its_scale():
    rng = np.random.default_rng(0)
    chances = 0.2 + 0.04 * DATA["time"] + 0.3 * DATA["T"]
    data = DATA.assign(Y=pd.Series(np.where(rng.random(len(DATA)) < chances, "yes", "no")))
    model = fit(data)
    assert model.outcome_family_ == "binary"
    assert model.att() == pytest.approx(0.3, abs=0.15)  # 3 standard errors


@pytest.mark.parametrize(
    ("n_periods", "effect"),
    [(40, "exposure % 7 == 0"), (40, "exposure >= 12"), (8, "time == 5")],
)
def test_an_effect_that_jumps_is_followed(n_periods, effect, reloaded):
    data = rollout(4800 // n_periods, n_periods)
    data["Y"] = np.random.default_rng(0).normal(np.sin(data["time"]), 0.3)
    data["effect"] = 3 * data["T"] * data.eval(effect)
    model, rows = fit(data.eval("Y = Y + effect"), options=SHORT), data[data["T"] == 1]
    asked = {"X": rows[COVARIATES], "exposure": rows["exposure"], "cohort": rows["cohort"]}
    assert error(model, rows, cohort=rows["cohort"]) < 0.25
    assert rows["effect"].between(*model.effect_interval(**asked)).mean() > 0.85
    assert model.effect(**asked).mean() == pytest.approx(model.att(), abs=1e-3)
    assert_allclose(reloaded(model).effect(**asked), model.effect(**asked))


def test_an_average_over_other_rows_does_not_pass_for_that_of_the_treated(model, reloaded):
    X = DATA[COVARIATES]
    assert "among treated rows" in str(model.summary(X))
    assert "among treated rows" in str(reloaded(model).summary())
    for asked, rows in [(model, X[::-1]), (reloaded(model), X)]:
        for result in (asked.summary(rows), interpret.subgroups(asked, rows)):
            assert "among adopters like the given rows" in str(result)
