"""The graph and the user decide which columns modify the effect."""

import pytest
from dowhy import CausalModel

from tests.dowhy.studies import COVARIATES, EDGES, TINY, estimate, make_data, make_model, roles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data(120)


def roles_of(model, params=None, **options):
    return roles(estimate(model, params, sampler=TINY, **options))


def test_by_default_confounders_and_other_causes_modify_and_nothing_else_enters():
    assert roles_of(make_model(DATA)) == (COVARIATES, [])


def test_asking_the_model_for_its_modifiers_changes_nothing():
    model = make_model(DATA, identify_vars=True)
    model.get_effect_modifiers()
    assert roles_of(model) == (COVARIATES, [])


def test_unobserved_causes_are_skipped():
    assert roles_of(make_model(DATA.drop(columns="diet"))) == (["wealth", "gene", "age"], [])


def test_each_way_of_naming_modifiers_is_honoured():
    expected = (["gene", "age"], ["wealth", "diet"])
    named = ["age", "gene"]
    assert roles_of(make_model(DATA), effect_modifiers=named) == expected
    assert roles_of(make_model(DATA, effect_modifiers=named)) == expected
    assert roles_of(make_model(DATA), {"effect_modifiers": named}) == expected


def test_modifiers_named_without_a_graph():
    model = CausalModel(DATA, "T", "Y", common_causes=["age", "wealth"], effect_modifiers=["gene"])
    assert roles_of(model) == (["gene"], ["wealth", "age"])


def test_only_the_option_can_name_exactly_dowhys_own_default():
    model, named = make_model(DATA), ["gene", "diet"]
    assert roles_of(model, effect_modifiers=named) == (COVARIATES, [])
    assert roles_of(model, {"effect_modifiers": named}) == (named, ["wealth", "age"])


def test_naming_no_modifier_gives_one_effect():
    result = estimate(make_model(DATA), effect_modifiers=[], sampler=TINY)
    assert roles(result) == ([], COVARIATES)
    assert result.cate_estimates.shape == (len(DATA),)
    assert result.cate_estimates == pytest.approx(result.value)
    assert result.effect_modifier_importance.empty
    assert "X (may modify the effect): none" in str(result)


def test_instruments_leave_even_a_maximal_adjustment_set():
    model = make_model(DATA)
    estimand = model.identify_effect(method_name="maximal-adjustment")
    estimand.set_backdoor_variables([*COVARIATES, "lottery"], "backdoor")
    result = model.estimate_effect(estimand, "backdoor.shrinkage_bcf", method_params=dict(TINY))
    assert roles(result) == (COVARIATES, [])


@pytest.mark.parametrize("chosen", ["lottery", "diet"])
def test_equivalent_adjustment_sets_give_the_same_roles(chosen):
    model = make_model(DATA, [*EDGES, ("hidden", "lottery"), ("hidden", "diet")])
    estimand = model.identify_effect()
    estimand.set_backdoor_variables(["age", "wealth", chosen], "backdoor")
    result = model.estimate_effect(estimand, "backdoor.shrinkage_bcf", method_params=dict(TINY))
    assert roles(result) == ([*COVARIATES, "lottery"], [])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("blood", r"descendant of the treatment \(T -> blood\)"),
        ("unrelated", r"\(T -> blood -> unrelated\)"),
        ("Y", r"\(T -> Y\)"),
        ("T", "it is the treatment"),
        ("lottery", "instrument"),
        ("typo", r"no column \['typo'\]"),
    ],
)
def test_improper_modifiers_are_refused(name, message):
    model = make_model(DATA, [*EDGES, ("blood", "unrelated")])
    with pytest.raises(ValueError, match=message):
        estimate(model, effect_modifiers=["gene", name])


def test_a_collider_is_left_out_by_default_and_refused_if_named():
    m_shape = [("u", "T"), ("u", "unrelated"), ("v", "unrelated"), ("v", "Y")]
    model = make_model(DATA, EDGES + m_shape)
    assert roles_of(model) == (COVARIATES, [])
    with pytest.raises(ValueError, match=r"\['unrelated'\] would open a backdoor path"):
        estimate(model, effect_modifiers=["gene", "unrelated"])


def test_design_columns_do_not_become_covariates():
    data = DATA.assign(weight=DATA.score + 1, site=DATA.index % 6)
    design = {"propensity": "score", "sample_weight": "weight", "groups": "site"}
    causes = [(name, "Y") for name in design.values()]
    assert roles_of(make_model(data, EDGES + causes), design) == (COVARIATES, [])
    # Only when the estimand needs them are they adjusted for, and then they modify nothing.
    confounding = [(name, "T") for name in design.values()]
    found = roles_of(make_model(data, EDGES + causes + confounding), design)
    assert found == (COVARIATES, ["weight", "site"])


@pytest.mark.parametrize("named", [["gene"], ["gene", "age"]], ids="+".join)
def test_unnamed_confounders_are_adjusted_for_even_if_they_modify_the_effect(named):
    data = make_data(600)
    model = make_model(data)
    result = estimate(model, effect_modifiers=named)
    assert result.value == pytest.approx(data.effect.mean(), abs=0.35)
    # The treated are older, so their effect is larger than that of the controls by 0.7.
    for units, arm in ("att", 1), ("atc", 0):
        among = estimate(model, fit_estimator=False, target_units=units)
        assert among.value == pytest.approx(data.effect[data["T"] == arm].mean(), abs=0.25)
