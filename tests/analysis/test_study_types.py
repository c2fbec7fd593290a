"""Every kind of study and frame goes through every function, in the user's own terms."""

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

from dowhy_sbcf import ShrinkageBCF, interpret

N = 400


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def study(small, rng, column, responds, scale=1.0):
    X = pd.DataFrame({"noise": rng.normal(size=N), "größe": column})
    T = rng.binomial(1, 0.5, N)
    Y = scale * (T * (1 + 4 * np.asarray(responds)) + 0.3 * rng.normal(size=N))
    return small().fit(Y, T, X=X), X


DAYS = pd.to_datetime(["2020-01-01", "2020-06-01", "2021-01-01", "2022-01-01"])
SIZES = pd.CategoricalDtype(["small", "medium", "large", "huge"], ordered=True)
# A column's four values, of which the first two respond, and the rule for these two.
COLUMNS = {
    "levels": (pd.Series(["b", "d", "a", "c"]), {"in {b, d}", "not in {a, c}"}),
    "missing level": (pd.Series(["b", None, "a", "c"]), {"in {b, missing}", "not in {a, c}"}),
    "two levels": (pd.Series(["no", "no", "yes", "yes"]), {"= no"}),
    "flag": (pd.Series([True, True, False, False]), {"= True"}),
    "ordered": (pd.Series(SIZES.categories, dtype=SIZES), {"≤ medium"}),
    "dates": (pd.Series(DAYS), {"≤ 2020-06-01"}),
    "date objects": (pd.Series(DAYS.date), {"≤ 2020-06-01"}),
    "low or missing": (pd.Series([1, None, 2, 3], dtype="Int64"), {"≤ 1 or missing"}),
    "high or missing": (pd.Series([3, None, 1, 2]), {"> 2 or missing"}),
    "missing alone": (pd.Series([None, None, 1.5, 2.5]), {"is missing"}),
    "numbers as objects": (pd.Series([10, 20, 30, 40], dtype=object), {"≤ 20"}),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_rules_and_tables_speak_of_the_users_values(small, rng, kind):
    values, rules = COLUMNS[kind]
    pick = rng.integers(4, size=N)
    model, X = study(small, rng, values.iloc[pick].reset_index(drop=True), pick < 2)
    groups = interpret.subgroups(model, X, max_depth=1)
    best = groups.leaves["effect"].idxmax()
    assert groups.leaves["rule"][best].strip("()").removeprefix("größe ") in rules
    np.testing.assert_array_equal(groups.assign(X) == best, pick < 2)
    choice = interpret.policy(model, X, cost=3, max_depth=1)
    np.testing.assert_array_equal(choice.table["treat"], pick < 2)
    assert interpret.importance(model, X).index[0] == "größe"
    curve = interpret.effect_curve(model, X, covariate="größe")
    by_value = interpret.group_effects(model, X, by="größe")
    assert len(curve) == len(by_value) == values.nunique(dropna=False)
    np.testing.assert_allclose(curve["effect"], by_value["effect"], atol=0.2)
    projection = interpret.linear_projection(model, X)
    assert projection["probability_positive"][2:].isin([0, 1]).any()


def test_projection_compares_levels_with_the_commonest(small, rng):
    level = rng.choice(["a", "b", "c"], N, p=[0.25, 0.5, 0.25])
    model, X = study(small, rng, level, level == "c")
    table = interpret.linear_projection(model, X, covariates=["größe"])["coefficient"]
    assert table["größe: c against b"] == pytest.approx(4, abs=0.3)
    assert table["größe: a against b"] == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_the_outcomes_units_do_not_matter(small, rng, scale):
    flag = rng.random(N) < 0.5
    model, X = study(small, rng, flag, flag, scale)
    assert interpret.heterogeneity(model, X).sd == pytest.approx(2 * scale, rel=0.1, abs=0)
    assert interpret.importance(model, X).loc["größe", "selected"]
    assert len(interpret.subgroups(model, X).leaves) == 2
    assert len(interpret.policy(model, X, cost=3 * scale, max_depth=2).rules) == 2


def test_several_arms(small, rng):
    X = pd.DataFrame(rng.choice([0, 1], (900, 2)), columns=["u", "v"])
    T = rng.choice(["none", "pill", "jab"], 900)
    Y = (T == "pill") * (4 * X["u"] - 1) + (T == "jab") * (3 * X["v"] - 1) + rng.normal(0, 0.3, 900)
    model = small(categories=["none", "pill", "jab"]).fit(Y, T, X=X)
    with pytest.raises(ValueError, match="pass T1"):
        interpret.importance(model, X)
    for arm, modifier in [("pill", "u"), ("jab", "v")]:
        table = interpret.importance(model, X, T1=arm)
        assert table.index[0] == modifier
        expected = model.split_probabilities_[f"effect: {arm}"][table.index]
        np.testing.assert_allclose(table["split_probability"], expected)
    assert interpret.importance(model, X, T0="pill", T1="jab")["selected"].all()
    best = np.select([X["u"] == 1, X["v"] == 1], ["pill", "jab"], "none")
    for max_depth in (None, 2):
        choice = interpret.policy(model, X, max_depth=max_depth)
        np.testing.assert_array_equal(choice.table["treatment"], best)
    assert (choice.gain["lower"] > 0).all()
    dear = interpret.policy(model, X, cost={"pill": 2, "jab": 0}).table["treatment"]
    np.testing.assert_array_equal(dear, np.where(X["v"] == 1, "jab", best))
    assert "average_effect: jab" in interpret.diagnostics(model).convergence.index


def test_a_dose_is_read_for_one_unit_unless_told(small, rng):
    X, dose = rng.normal(size=(N, 2)), rng.normal(size=N)
    Y = dose * (1 + 2 * (X[:, 1] > 0)) + 0.3 * rng.normal(size=N)
    model = small(discrete_treatment=False).fit(Y, dose, X=X)
    one = interpret.heterogeneity(model, X).sd
    assert one == pytest.approx(1, abs=0.15)
    assert interpret.heterogeneity(model, X, T0=1, T1=4).sd == pytest.approx(3 * one, rel=0.05)
    assert interpret.importance(model, X).index[0] == "X1"
    assert set(interpret.policy(model, X, T1=2.5, cost=5).table["treatment"]) == {0, 2.5}
    assert interpret.diagnostics(model).poor_overlap_share is None


def test_clusters_enter_averages_always_and_rows_effects_when_named(small, rng):
    X, T, school = rng.normal(size=(N, 1)), rng.binomial(1, 0.5, N), np.arange(N) % 10
    Y = T * (school - 4.5) + 0.3 * rng.normal(size=N)
    model = small().fit(Y, T, X=X, groups=school)
    table = interpret.group_effects(model, X, by=school, groups=school)
    np.testing.assert_allclose(table["effect"], np.arange(10) - 4.5, atol=0.5)
    assert interpret.group_effects(model, X, by=school).equals(table)
    assert interpret.heterogeneity(model, X, groups=school).sd > 2.5
    assert interpret.heterogeneity(model, X).sd < 0.5
    np.testing.assert_allclose(interpret.effect_table(model)["effect"], model.effect(X), atol=1e-5)


def test_no_covariates(small, rng):
    T = rng.binomial(1, 0.5, N)
    model = small().fit(2 * T + rng.normal(size=N), T)
    found = interpret.heterogeneity(model)
    assert (found.detected, found.sd) == (False, 0)
    assert interpret.importance(model).empty
    assert interpret.subgroups(model).leaves["effect"].item() == pytest.approx(model.ate())
    assert interpret.linear_projection(model)["coefficient"].item() == pytest.approx(model.ate())
    assert interpret.policy(model, max_depth=2).share_treated == 1
    assert interpret.diagnostics(model).balance.empty


def test_a_loaded_model_and_reordered_columns_give_the_same_answers(trial_model, trial, tmp_path):
    trial_model.save(tmp_path / "model")
    loaded, X = ShrinkageBCF.load(tmp_path / "model"), trial.X.iloc[:, ::-1]
    for function in (interpret.importance, interpret.subgroups, interpret.policy):
        assert str(function(loaded, X[1:])) == str(function(trial_model, trial.X[1:]))
    assert str(interpret.diagnostics(loaded)) == str(interpret.diagnostics(trial_model))


def test_a_dowhy_estimate_brings_its_own_rows(trial, tmp_path):
    data = trial.X.assign(T=trial.T, Y=trial.Y)
    causal = CausalModel(data, "T", "Y", common_causes=list(trial.X))
    estimate = causal.estimate_effect(
        causal.identify_effect(),
        method_name="backdoor.dowhy_sbcf.ShrinkageBCFEstimator",
        method_params={"n_chains": 2, "n_burnin": 60, "n_draws": 40, "random_state": 0},
        target_units="att",
    )
    everybody = interpret.subgroups(estimate).table.iloc[0]
    assert everybody["n_rows"] == trial.T.sum()
    assert everybody["effect"] == pytest.approx(estimate.cate_estimates.mean(), rel=1e-5)
    average = interpret.linear_projection(estimate).loc["(average)", "coefficient"]
    assert average == pytest.approx(estimate.value, rel=1e-5)
    assert len(interpret.policy(estimate, trial.X[:9]).table) == 9
    assert interpret.report(estimate, tmp_path / "page.html").exists()
