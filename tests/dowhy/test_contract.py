"""What DoWhy's users count on from any of its estimators."""

import functools

import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel, causal_model
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFEstimator
from tests.dowhy.studies import (
    COVARIATES,
    EDGES,
    METHOD,
    TINY,
    estimate,
    make_data,
    make_model,
    roles,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data(200)


@pytest.fixture(scope="module")
def plain():
    return estimate(make_model(DATA), sampler=TINY)


@pytest.fixture
def fits(monkeypatch):
    """The names of W's columns in every fit."""
    seen, fit = [], ShrinkageBCF.fit

    def counted(self, *arguments, **named):
        seen.append(list(named.get("W", [])))
        return fit(self, *arguments, **named)

    monkeypatch.setattr(ShrinkageBCF, "fit", counted)
    return seen


@pytest.mark.parametrize("route", ["backdoor", "backdoor1", "general_adjustment", "general1"])
@pytest.mark.parametrize("later_method", [None, "iv", "same"])
def test_refuters_take_any_estimand_of_the_model(plain, fits, route, later_method):
    model = make_model(DATA)
    result = estimate(model, sampler=TINY, method=f"{route}.shrinkage_bcf")
    assert result.value == plain.value
    estimand = model.identify_effect()
    estimand.set_identifier_method(route if later_method == "same" else later_method)
    for name in ("data_subset_refuter", "bootstrap_refuter", "random_common_cause"):
        model.refute_estimate(estimand, result, name, num_simulations=1, random_seed=0)
    assert fits == [[], [], [], ["w_random"]]


@pytest.mark.parametrize("route", ["backdoor", "general_adjustment"])
def test_a_set_that_only_the_general_criterion_finds_is_used(fits, route):
    model = make_model(DATA)
    estimand = model.identify_effect()
    estimand.estimands = {k: None if "backdoor" in k else v for k, v in estimand.estimands.items()}
    estimand.backdoor_variables, estimand.default_backdoor_id = {}, None
    result = model.estimate_effect(estimand, f"{route}.shrinkage_bcf", method_params=dict(TINY))
    assert roles(result) == (COVARIATES, [])
    assert "age" in str(result)
    for given in (estimand, result.target_estimand):
        model.refute_estimate(given, result, "random_common_cause", num_simulations=1)
        assert fits[-1] == ["w_random"]


@pytest.mark.parametrize("route", ["backdoor", "general_adjustment"])
def test_the_controlled_direct_effect_leaves_out_the_mediated_part(route):
    data = make_data(1500)
    data["Y"] += 3 * data.blood  # the total effect is now 5
    model = make_model(data, estimand_type="nonparametric-cde")
    result = estimate(model, method=f"{route}.shrinkage_bcf")
    assert result.value == pytest.approx(data.effect.mean(), abs=4 * result.get_standard_error())
    assert result.get_standard_error() < 0.2
    assert "blood" in roles(result)[0]
    assert "direct effect" in str(result)


def test_each_bootstrap_runs_once_and_belongs_to_its_estimate(fits):
    model, counts = make_model(DATA), {"num_simulations": 3, "num_null_simulations": 2}
    options = {"confidence_intervals": "bootstrap", "test_significance": "bootstrap"}
    first = estimate(model, counts, sampler=TINY, **options)
    interval = first.get_confidence_intervals()
    str(first), first.test_stat_significance(), first.get_standard_error(method="bootstrap")
    assert len(fits) == 1 + 3 + 2
    second = estimate(model, fit_estimator=False, control_value=1, treatment_value=0)
    assert max(second.get_confidence_intervals()) < 0
    assert first.get_confidence_intervals() == interval
    assert len(fits) == 1 + 2 * (3 + 2)


@pytest.mark.parametrize(
    ("T", "options", "contrast"),
    [
        (np.resize(list("abc"), 200), {}, ("c", "a")),
        (np.arange(200) % 3, {}, (0, 2)),
        (DATA.lottery, {"discrete_treatment": False}, (40, 60)),
    ],
    ids=["text", "numbered", "dose"],
)
def test_null_refits_use_the_estimates_contrast(monkeypatch, T, options, contrast):
    asked, method = [], ShrinkageBCFEstimator.estimate_effect
    result = estimate(
        make_model(DATA.assign(T=T)),
        options,
        sampler=TINY,
        control_value=contrast[0],
        treatment_value=contrast[1],
    )

    def recorded(*arguments, **named):
        asked.append(method(*arguments, **named))
        return asked[-1]

    monkeypatch.setattr(ShrinkageBCFEstimator, "estimate_effect", recorded)
    result.test_stat_significance(method="bootstrap", num_null_simulations=2)
    assert [(refit.control_value, refit.treatment_value) for refit in asked] == [contrast] * 2


class Logged(ShrinkageBCFEstimator):
    def __init__(self, identified_estimand, log=None, **options):
        super().__init__(identified_estimand, **options)
        self.log = log

    def fit(self, data, **options):
        self.log.append(len(data))
        return super().fit(data, **options)


def test_a_subclass_gives_the_same_estimate_and_serves_refuters(plain):
    model, params = make_model(DATA), {**TINY, "log": []}
    estimand = model.identify_effect()
    result = model.estimate_effect(estimand, f"backdoor.{__name__}.Logged", method_params=params)
    assert result.value == plain.value
    model.refute_estimate(estimand, result, "data_subset_refuter", num_simulations=1)
    assert params.pop("log") == [200, 160]
    assert model.estimate_effect(estimand, METHOD, method_params=params).value == plain.value


def test_a_misspelt_method_does_not_spoil_the_options(plain):
    model, params = make_model(DATA), dict(TINY)
    estimand = model.identify_effect()
    with pytest.raises(ImportError):
        model.estimate_effect(estimand, "backdoor.dowhy_sbcf.Typo", method_params=params)
    result = model.estimate_effect(estimand, "backdoor.shrinkage_bcf", method_params=params)
    assert result.value == plain.value


@pytest.mark.parametrize("keeps_name", [True, False])
def test_decorated_calls_give_the_same_estimate(plain, monkeypatch, keeps_name):
    for owner in (CausalModel, causal_model):
        original = owner.estimate_effect

        def traced(*arguments, original=original, **named):
            return original(*arguments, **named)

        wrapped = functools.wraps(original)(traced) if keeps_name else traced
        monkeypatch.setattr(owner, "estimate_effect", wrapped)
    assert estimate(make_model(DATA), sampler=TINY).value == plain.value


def test_an_overriding_model_gives_the_same_estimate(plain):
    class Audited(CausalModel):
        def estimate_effect(this, estimand, *arguments, **named):
            return super().estimate_effect(estimand, *arguments, **named)

    model = Audited(DATA, "T", "Y", graph=make_model(DATA, EDGES)._graph._graph)
    assert estimate(model, sampler=TINY).value == plain.value


def test_new_rows_are_scored_in_the_shapes_of_dowhys_econml_methods():
    data = DATA.assign(T=np.arange(200) % 3)
    result = estimate(make_model(data), {"confidence_level": 0.8}, control_value=2)
    estimator, rows = result.estimator, data.iloc[5:12]
    model, contrast = estimator.estimator, {"T0": 2, "T1": 1}
    effects = model.effect(rows[COVARIATES], **contrast)
    assert_array_equal(estimator.effect(rows), effects[:, None])
    assert_array_equal(estimator.effect()[:, 0], result.cate_estimates)
    interval = model.effect_interval(rows[COVARIATES], **contrast, alpha=0.2)
    assert_allclose(estimator.effect_interval(rows), np.array(interval)[:, None])
    assert_array_equal(estimator.effect_inference(rows).point_estimate, effects)
    pd.testing.assert_series_equal(
        estimator.effect_tt(rows, [1]), effects * (rows["T"] == 1), check_names=False
    )
    assert estimator.shap_values(rows)["Y"]["T: 1 against 2"].values.shape == (7, 4)
    with pytest.raises(ValueError, match=r"df lacks the columns \['age'\]"):
        estimator.effect(rows.drop(columns="age"))


def test_a_constant_effect_is_scored_for_every_row():
    estimator = estimate(make_model(DATA), {"effect_modifiers": []}, sampler=TINY).estimator
    assert estimator.effect(DATA[:4]).shape == (4, 1)
    assert estimator.effect_interval(DATA[:4]).shape == (2, 1, 4)
    assert len(estimator.effect_inference(DATA[:4]).summary_frame()) == 4
