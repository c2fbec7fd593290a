"""Other outcomes, treatments and sampling designs, through DoWhy and a refuter."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from dowhy_sbcf import ShrinkageBCF
from tests.dowhy.studies import COVARIATES, SMALL, TINY, estimate, make_data, make_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data()


def refute(model, result, name="data_subset_refuter", **options):
    return model.refute_estimate(
        result.target_estimand, result, name, num_simulations=2, random_seed=0, **options
    )


@pytest.mark.parametrize(
    ("control", "treated", "dtype"),
    [(False, True, bool), (0.0, 1.0, float), ("usual", "new", str), ("usual", "new", "category")],
)
def test_arms_of_any_type(control, treated, dtype, capsys):
    model = make_model(DATA.assign(T=DATA["T"].map({0: control, 1: treated}).astype(dtype)))
    result = estimate(model, control_value=control, treatment_value=treated, target_units="att")
    assert result.value == pytest.approx(DATA.effect[DATA["T"] == 1].mean(), abs=0.35)
    assert refute(model, result).new_effect == pytest.approx(result.value, abs=0.3)
    if dtype is not str:  # DoWhy can make no placebo for text, and cannot permute text categories
        options = {} if dtype == "category" else {"placebo_type": "permute"}
        assert abs(refute(model, result, "placebo_treatment_refuter", **options).new_effect) < 0.4
    result.interpret()
    assert f"from {control} to {treated}" in capsys.readouterr().out


def test_three_arms_with_known_propensities():
    arm = np.random.default_rng(1).choice(["a", "b", "c"], len(DATA))
    Y = DATA.Y - DATA["T"] * DATA.effect + (arm == "b") * 1.0 + (arm == "c") * 3.0
    model = make_model(DATA.assign(T=arm, Y=Y, pa=1 / 3, pb=1 / 3, pc=1 / 3))
    params = {"propensity": ["pa", "pb", "pc"]}
    result = estimate(model, params, control_value="b", treatment_value="c", target_units="atc")
    assert len(result.cate_estimates) == (arm == "b").sum()
    assert result.value == pytest.approx(2, abs=0.3)
    assert refute(model, result).new_effect == pytest.approx(2, abs=0.4)
    assert set(result.effect_modifier_importance.index) == set(COVARIATES)
    with pytest.raises(ValueError, match="control_value"):
        estimate(model, fit_estimator=False)


def test_a_dose():
    dose = DATA.age + np.random.default_rng(1).normal(size=len(DATA))
    model = make_model(DATA.assign(T=dose, Y=DATA.Y + (dose - DATA["T"]) * DATA.effect))
    with pytest.raises(ValueError, match="discrete_treatment=False"):
        estimate(model)
    result = estimate(
        model, {"discrete_treatment": False}, treatment_value=2.5, evaluate_effect_strength=True
    )
    assert result.value == pytest.approx(2.5 * DATA.effect.mean(), rel=0.1)
    assert 0.4 < result.effect_strength["fraction-effect"] < 0.9
    assert refute(model, result).new_effect == pytest.approx(result.value, rel=0.1)
    with pytest.raises(ValueError, match="is a dose"):
        estimate(model, fit_estimator=False, target_units="att")
    with pytest.raises(ValueError, match='placebo_type="permute"'):
        refute(model, result, "placebo_treatment_refuter")


def test_a_binary_outcome_gives_risk_differences_averaged_over_the_units_own_baselines():
    risks = [ndtr(DATA.age - 0.5 + arm) for arm in (0, 1)]
    happened = np.random.default_rng(1).random(len(DATA)) < np.choose(DATA["T"], risks)
    data = DATA.assign(Y=happened.astype(int))
    model = make_model(data)
    params = {"discrete_outcome": True, "propensity": "score"}
    result = estimate(model, params, effect_modifiers=["gene"])
    assert result.value == pytest.approx((risks[1] - risks[0]).mean(), abs=0.12)
    fitted, rows = result.estimator.model_, {"W": data[["wealth", "age", "diet"]]}
    outcomes = [
        fitted.predict_outcome(data[["gene"]], T=arm, propensity=data.score, **rows)
        for arm in (0, 1)
    ]
    own = outcomes[1] - outcomes[0]
    assert result.value == pytest.approx(own.mean(), abs=1e-5)
    np.testing.assert_allclose(result.cate_estimates, fitted.effect(data[["gene"]]), atol=1e-5)
    # The dummy outcome is continuous.
    assert abs(refute(model, result, "dummy_outcome_refuter")[0].new_effect) < 0.3
    young = data[data.age < -1.3]
    as_frame, as_mask = (
        estimate(model, fit_estimator=False, target_units=units)
        for units in (young, lambda rows: rows.age < -1.3)
    )
    assert as_frame.summary().doubly_robust
    assert as_frame.value == pytest.approx(as_mask.value)
    for_young = estimate(model, fit_estimator=False, target_units=young.drop(columns=["Y", "T"]))
    assert for_young.value == pytest.approx(own[data.age < -1.3].mean())
    assert refute(model, for_young, "random_common_cause").new_effect == pytest.approx(
        for_young.value, abs=0.06
    )


@pytest.fixture(scope="module")
def survey():
    rng = np.random.default_rng(1)
    site = rng.integers(12, size=len(DATA))
    Y = DATA.Y + rng.normal(size=12)[site]
    return DATA.assign(Y=Y, site=site, weight=np.where(DATA.age > 0, 4.0, 1.0))


DESIGN = {"propensity": "score", "sample_weight": "weight", "groups": "site"}


def test_design_columns_equal_a_direct_fit(survey):
    values = {argument: survey[name] for argument, name in DESIGN.items()}
    direct = ShrinkageBCF(**SMALL).fit(survey.Y, survey["T"], X=survey[COVARIATES], **values)
    draws = direct.ate_draws(survey[COVARIATES], **values)
    result = estimate(make_model(survey), DESIGN)
    assert result.value == pytest.approx(draws.mean(), rel=1e-5)
    draws = direct.ate_draws(survey[COVARIATES], **values, population=True)
    assert result.get_standard_error() == pytest.approx(draws.std())
    assert result.value == pytest.approx(np.average(survey.effect, weights=survey.weight), abs=0.3)
    assert result.estimator.do(1) - result.estimator.do(0) == pytest.approx(result.value, rel=1e-4)


@pytest.mark.parametrize("refuter", ["data_subset_refuter", "bootstrap_refuter"])
def test_design_values_follow_resampled_rows_as_columns_do(survey, refuter):
    model = make_model(survey.set_axis(survey.index[::-1]))
    values = {argument: survey[name].to_numpy() for argument, name in DESIGN.items()}
    by_name = refute(model, estimate(model, DESIGN, sampler=TINY), refuter)
    by_value = refute(model, estimate(model, {"fit_params": values}, sampler=TINY), refuter)
    assert by_name.new_effect == by_value.new_effect


def test_one_number_as_the_propensity_equals_a_column_of_it():
    model = make_model(DATA.assign(score=0.5))
    by_name, by_number = (estimate(model, {"propensity": p}, sampler=TINY) for p in ("score", 0.5))
    assert by_number.value == by_name.value
    subsets = [refute(model, each, "data_subset_refuter") for each in (by_name, by_number)]
    assert subsets[0].new_effect == subsets[1].new_effect


def test_design_values_that_cannot_be_matched_are_refused(survey):
    model = make_model(survey.set_axis(survey.index // 2))
    result = estimate(model, {"groups": survey.site.to_numpy()}, sampler=TINY)
    with pytest.raises(ValueError, match="pass the column's name"):
        refute(model, result)
    for value, message in [("typo", "no column"), (survey.site, "indexes"), ([1, 2], "2 rows")]:
        with pytest.raises(ValueError, match=message):
            estimate(model, {"groups": value})


def test_design_values_are_not_matched_to_shuffled_and_renumbered_rows(survey):
    result = estimate(make_model(survey), {"groups": survey.site.to_numpy()}, sampler=TINY)
    shuffled = survey.sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(ValueError, match="pass the column's name"):
        result.estimator.estimate_effect(shuffled)


def test_split_weights_reach_the_forests():
    params = {"effect_split_weights": {"diet": 1000}, "prognostic_covariates": COVARIATES}
    model = make_model(DATA)
    result = estimate(model, params, sampler=TINY)
    assert result.effect_modifier_importance.split_probability.idxmax() == "diet"
    with pytest.raises(ValueError, match="typo"):
        estimate(model, {"prognostic_split_weights": {"typo": 2}})


def test_missing_and_categorical_covariates_keep_every_row():
    gene = pd.cut(DATA.gene, [-9, -1, 0, 9], labels=["low", "middle", "high"])
    data = DATA.assign(gene=gene.mask(DATA.index < 30), diet=DATA.diet.mask(DATA.index > 350))
    result = estimate(make_model(data))
    assert np.isfinite(result.cate_estimates).sum() == len(data)
    by_gene = result.estimate_conditional_effects("gene")
    assert len(by_gene) == 4
    assert by_gene["high"] > by_gene["low"] + 0.4
