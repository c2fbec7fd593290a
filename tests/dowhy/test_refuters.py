"""DoWhy's refuters, serially and in worker processes."""

import warnings

import numpy as np
import pytest
from dowhy.causal_refuters import data_subset_refuter
from dowhy.causal_refuters.non_parametric_sensitivity_analyzer import (
    NonParametricSensitivityAnalyzer,
)
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_sbcf import FitWarning, ShrinkageBCF, ShrinkageBCFEstimator
from tests.dowhy.studies import COVARIATES, TINY, estimate, make_data, make_model, roles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_data(300)


@pytest.fixture(scope="module")
def model():
    return make_model(DATA)


@pytest.fixture(scope="module")
def result(model):
    # A lambda must reach the workers too.
    return estimate(model, target_units=lambda rows: rows.age > -2)


@pytest.fixture
def refits(monkeypatch):
    """The models that get fitted in this process."""
    fitted, fit = [], ShrinkageBCF.fit

    def record(self, *args, **kwargs):
        fitted.append(self)
        return fit(self, *args, **kwargs)

    monkeypatch.setattr(ShrinkageBCF, "fit", record)
    return fitted


def refute(model, result, name, simulations=3, **options):
    found = model.refute_estimate(
        result.target_estimand, result, name, num_simulations=simulations, random_seed=0, **options
    )
    return found[0] if isinstance(found, list) else found


def test_a_refit_of_the_default_is_short_and_its_average_still_precise(refits):
    model = make_model(make_data(600))
    result = estimate(model, sampler={"random_state": 0})
    refute(model, result, "data_subset_refuter", 20, subset_fraction=1.0)  # only reorders
    first, *others = (each._model for each in refits)
    X = make_data(600)[COVARIATES]
    assert len(others) == 20
    assert all(4 * each.size <= first.size for each in others)
    assert all(each.record.n_burnin < first.record.n_burnin for each in others)
    averages = [each.ate(X) for each in refits[1:]]
    # The sd of 20 values is within a factor of 1.5 of its truth.
    assert 0 < np.std(averages) < 1.5 * result.get_standard_error() / 5


def test_a_refit_guards_against_heavy_tails_as_the_first_fit_did(refits, monkeypatch):
    data = make_data(600)
    data.loc[::100, "Y"] += 40
    model = make_model(data)
    result = estimate(model, sampler={"random_state": 0, "outcome_family": "normal"})
    monkeypatch.delattr("dowhy_sbcf._model.pilots.Pilots._posterior")  # no pilot may run
    refute(model, result, "random_common_cause", 1)
    assert [each._model.record.heavy_tails for each in refits] == [True, True]


def test_a_length_that_the_user_chose_stays_in_refits(refits):
    model = make_model(make_data(200))
    refute(model, estimate(model, sampler={"n_draws": 120}), "data_subset_refuter", 1)
    assert [each._model.size for each in refits] == [480, 480]


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize(
    ("name", "options", "share"),
    [
        ("random_common_cause", {}, 1),
        ("data_subset_refuter", {}, 1),
        ("bootstrap_refuter", {}, 1),
        ("placebo_treatment_refuter", {}, 0),
        ("placebo_treatment_refuter", {"placebo_type": "permute"}, 0),
        ("dummy_outcome_refuter", {}, 0),
    ],
)
def test_refuters_keep_or_remove_the_effect(model, result, name, options, share, n_jobs):
    refutation = refute(model, result, name, n_jobs=n_jobs, **options)
    # Workers draw unseeded data, so the margin is over six standard errors of the mean.
    assert refutation.new_effect == pytest.approx(share * result.value, abs=0.7)
    assert 0 <= refutation.refutation_result["p_value"] <= 1


def test_a_dummy_outcome_from_a_model():
    model = make_model(DATA.astype({"T": bool})[[*COVARIATES, "lottery", "blood", "T", "Y"]])
    steps = [("linear_regression", {}), ("noise", {"std_dev": 0.3})]
    refutation = refute(
        model, estimate(model), "dummy_outcome_refuter", 2, transformation_list=steps
    )
    assert abs(refutation.new_effect) < 0.4


def test_a_strong_hidden_confounder_moves_the_estimate(model, result):
    options = {"effect_strength_on_treatment": 0.3, "effect_strength_on_outcome": 2.0}
    refutation = refute(model, result, "add_unobserved_common_cause", **options)
    assert abs(refutation.new_effect - result.value) > 5 * result.get_standard_error()
    with pytest.raises(ValueError, match="binary_flip"):
        refute(
            model,
            result,
            "add_unobserved_common_cause",
            confounders_effect_on_treatment="linear",
            **options,
        )


def test_partial_r2_sensitivity(monkeypatch):
    # This step of DoWhy's runs a slow grid search that no option shortens, and is only reported.
    monkeypatch.setattr(NonParametricSensitivityAnalyzer, "get_regression_r2", lambda *_, **__: 0.2)
    data = DATA.assign(gene=np.where(DATA.gene > 0, "high", "low"))
    model = make_model(data)
    result = estimate(model, sampler=TINY)
    analysis = refute(
        model,
        result,
        "add_unobserved_common_cause",
        simulation_method="non-parametric-partial-R2",
        partial_r2_confounder_treatment=0.1,
        partial_r2_confounder_outcome=0.1,
        plot_estimate=False,
        plugin_reisz=True,
        alpha_s_estimator_list=[LogisticRegression()],
        alpha_s_estimator_param_list=[{"C": [1.0]}],
        g_s_estimator_list=[LinearRegression()],
        g_s_estimator_param_list=[{"fit_intercept": [True]}],
    )
    assert analysis.theta_s == result.value
    assert 0 < analysis.RV <= 1


def test_the_default_placebo_for_a_float_treatment_names_the_way_out():
    model = make_model(DATA.astype({"T": float}))
    with pytest.raises(ValueError, match='placebo_type="permute"'):
        refute(model, estimate(model, sampler=TINY), "placebo_treatment_refuter")


@pytest.mark.parametrize("identifier", ["backdoor", "general_adjustment"])
def test_the_random_cause_is_adjusted_for_but_modifies_nothing(model, refits, identifier):
    result = estimate(
        model,
        {"prognostic_covariates": COVARIATES},
        f"{identifier}.shrinkage_bcf",
        TINY,
        target_units=DATA[COVARIATES].head(),
    )
    refute(model, result, "random_common_cause", 2)
    assert refits[-1]._model.x_encoder.names == COVARIATES
    assert refits[-1]._model.w_encoder.names == ["w_random"]
    assert refits[-1].prognostic_covariates == [*COVARIATES, "w_random"]


def test_an_estimator_fitted_by_hand_can_be_refuted(model):
    estimand = model.identify_effect()
    result = ShrinkageBCFEstimator(estimand, **TINY).fit(DATA).estimate_effect(DATA)
    refutation = data_subset_refuter.refute_data_subset(DATA, estimand, result, num_simulations=2)
    assert refutation.new_effect == pytest.approx(result.value, abs=1)


def test_refits_keep_named_roles_and_perturb_each_column_once(model, refits):
    result = estimate(model, sampler=TINY, effect_modifiers=["age", "gene"])
    refutation = refute(model, result, "bootstrap_refuter", 2)
    assert (refits[-1]._model.x_encoder.names, refits[-1]._model.w_encoder.names) == roles(result)
    assert sorted(refutation.refuter._variables_of_interest) == ["age", "gene", "lottery", "wealth"]


@pytest.mark.parametrize("seed", [0, np.random.RandomState(0), np.random.default_rng(0)])
def test_each_simulated_data_set_has_its_own_reproducible_seed(model, refits, seed):
    result = estimate(model, {"random_state": seed}, sampler=TINY)
    first, second = (refute(model, result, "random_common_cause") for _ in range(2))
    seeds = [refit.random_state for refit in refits[1:]]
    assert len(set(seeds)) == 3
    assert seeds[:3] == seeds[3:]
    assert first.new_effect == second.new_effect


def test_workers_give_the_serial_answer_on_the_same_data(model, result):
    serial, parallel = (
        refute(model, result, "data_subset_refuter", 2, random_state=1, n_jobs=n_jobs)
        for n_jobs in (None, 2)
    )
    assert serial.new_effect == parallel.new_effect


def test_refits_are_quiet_and_carry_no_posterior(refits):
    model = make_model(DATA.assign(T=(DATA.age + 0.1 * DATA.lottery > 0).astype(int)))  # no overlap
    with pytest.warns(FitWarning):
        result = estimate(model, {"progress": True})
    with warnings.catch_warnings():
        warnings.simplefilter("error", FitWarning)
        refute(model, result, "data_subset_refuter", 2)
    assert [refit.progress for refit in refits] == [True, False, False]
    assert not hasattr(result.estimator.get_new_estimator_object(result.target_estimand), "model_")
