"""Target units, uncertainty and the other things that one asks of an estimate."""

import pickle

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.dowhy.studies import COVARIATES, TINY, estimate, make_data, make_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data().assign(
    side=lambda rows: pd.Categorical(np.where(rows.gene > 0, "right", "left")),
    old=lambda rows: (rows.age > 1).astype(int),
)
DATA.index = np.arange(len(DATA))[::-1] // 2  # neither sorted nor unique


@pytest.fixture(scope="module")
def model():
    return make_model(DATA)


@pytest.fixture(scope="module")
def ate(model):
    before = DATA.copy()
    result = estimate(model, confidence_intervals=True, test_significance=True)
    pd.testing.assert_frame_equal(DATA, before)
    return result


@pytest.fixture
def reuse(model, ate, monkeypatch):
    monkeypatch.setattr(ShrinkageBCF, "fit", lambda *_, **__: pytest.fail("It fitted again."))
    return lambda **options: estimate(model, fit_estimator=False, **options)


def test_the_estimate_recovers_the_truth(ate):
    assert ate.value == pytest.approx(DATA.effect.mean(), abs=3 * ate.get_standard_error())
    assert np.corrcoef(ate.cate_estimates, DATA.effect)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("units", "mask"),
    [("att", DATA["T"] == 1), ("atc", DATA["T"] == 0), (lambda d: d.gene > 0, DATA.gene > 0)],
)
def test_target_units_select_rows(ate, reuse, units, mask):
    result = reuse(target_units=units)
    np.testing.assert_allclose(result.cate_estimates, ate.cate_estimates[mask])
    assert result.value == pytest.approx(DATA.effect[mask].mean(), abs=0.3)
    assert np.mean(result.get_confidence_intervals()) == pytest.approx(result.value, abs=0.1)


def test_a_frame_of_new_units_is_matched_by_name(ate, reuse):
    result = reuse(target_units=DATA[COVARIATES[::-1]].head(7))
    np.testing.assert_allclose(result.cate_estimates, ate.cate_estimates[:7])


def test_swapping_the_arms_flips_the_sign_and_the_treated(reuse):
    swapped = reuse(control_value=[1], treatment_value=[0], target_units="att")
    assert swapped.value == pytest.approx(-reuse(target_units="atc").value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_units": "all"}, "must be 'ate'"),
        ({"target_units": lambda d: d.age > 99}, "selects no rows"),
        ({"target_units": lambda d: d["T"]}, "True or False"),
        ({"target_units": lambda d: d.age.sort_values() > 0}, "index"),
        ({"target_units": DATA[["gene", "diet"]]}, r"lacks the columns \['wealth', 'age'\]"),
        ({"treatment_value": 2}, "treatment_value has the value 2"),
        ({"control_value": [0, 1]}, "control_value takes one value"),
    ],
)
def test_bad_targets_are_refused(reuse, options, message):
    with pytest.raises(ValueError, match=message):
        reuse(**options)


def test_uncertainty_comes_from_the_posterior(ate, reuse):
    draws = ate.estimator.model_.ate_draws(DATA[COVARIATES], population=True)
    assert ate.get_confidence_intervals() == pytest.approx(np.quantile(draws, [0.025, 0.975]))
    assert ate.get_confidence_intervals(0.5) == pytest.approx(np.quantile(draws, [0.25, 0.75]))
    assert ate.get_standard_error() == pytest.approx(draws.std())
    assert ate.test_stat_significance()["p_value"] == pytest.approx(2 / (len(draws) + 1))
    near_zero = reuse(target_units=DATA.iloc[[np.abs(ate.cate_estimates).argmin()]])
    assert near_zero.test_stat_significance()["p_value"] > 0.3
    with pytest.raises(ValueError, match="confidence_level"):
        ate.get_confidence_intervals(95)
    with pytest.raises(ValueError, match="'default'"):
        ate.get_standard_error(method="boot")


def test_an_explicit_bootstrap_still_refits():
    result = estimate(make_model(make_data(150)), sampler=TINY)
    error = result.get_standard_error(method="bootstrap", num_simulations=4)
    assert 0 < error < 2
    assert error != result.get_standard_error()


def test_conditional_effects_are_the_corrected_averages_of_the_units_effects(ate):
    effects = pd.Series(ate.cate_estimates, DATA.index)
    for name in ("side", "old"):
        expected = effects.groupby(DATA[name].to_numpy()).mean()
        table = interpret.group_effects(ate, by=DATA[name])
        assert table["doubly_robust"].all()
        np.testing.assert_allclose(table["model_effect"], expected, rtol=1e-5)
        np.testing.assert_allclose(ate.estimate_conditional_effects(name), table["effect"])
    by_age = ate.estimate_conditional_effects(["age"], num_quantiles=3)
    assert len(by_age) == 3
    assert by_age.is_monotonic_increasing
    assert ate.conditional_estimates.index.names == ["gene", "diet"]
    with pytest.raises(ValueError, match="no column"):
        ate.estimate_conditional_effects("typo")


def test_do_gives_the_mean_outcome_under_each_arm(ate):
    do = ate.estimator.do
    assert do(1) - do(0) == pytest.approx(ate.value, rel=1e-4)
    assert do(0) == pytest.approx((DATA.Y - DATA["T"] * DATA.effect).mean(), abs=0.2)
    assert do(0, DATA[DATA.age > 1]) > do(0) + 2


def test_effect_strength_compares_with_the_unadjusted_difference():
    result = estimate(make_model(DATA), sampler=TINY, evaluate_effect_strength=True)
    naive = DATA.groupby("T").Y.mean().diff()[1]
    assert result.effect_strength["fraction-effect"] == pytest.approx(result.value / naive)


def test_importance_ranks_the_true_modifiers_first(ate):
    importance = ate.effect_modifier_importance
    assert list(importance.index[:2]) == ["age", "gene"]
    assert importance.split_probability.sum() == pytest.approx(1)
    pd.testing.assert_frame_equal(importance, interpret.importance(ate))


def test_printing_shows_roles_interval_and_modifiers_but_not_every_unit(ate):
    text = str(ate)
    for part in ["wealth, gene, age, diet", "95.0% confidence", "p-value", "split_probability"]:
        assert part in text
    assert "Effect estimates" not in text


def test_interpret_speaks_of_the_average_and_its_variation(ate, capsys):
    ate.interpret()
    text = capsys.readouterr().out
    assert f"by {ate.value:.3g} on average" in text
    assert str(interpret.heterogeneity(ate)) in text
    ate.interpret("textual_effect_interpreter")
    assert "Increasing the treatment" in capsys.readouterr().out


def test_an_estimate_survives_pickling(ate):
    restored = pickle.loads(pickle.dumps(ate))
    assert restored.get_confidence_intervals() == ate.get_confidence_intervals()
