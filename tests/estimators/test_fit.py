"""Parameters, seeds, refits and copies of ``ShrinkageBCF``."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import BARTClassifier, ShrinkageBCF

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

BAD_PARAMETERS = [
    ("missing_outcome", "drop"),
    ("outcome_family", "gamma"),
    ("outcome_family", None),
    ("n_chains", 0),
    ("n_chains", 2.0),
    ("n_chains", True),
    ("n_burnin", -1),
    ("n_draws", 0),
    ("thin", 0),
    ("sparse", "False"),
    ("soft", 1),
    ("linear", None),
    ("doubly_robust", None),
    ("heteroskedastic", "no"),
    ("min_samples_leaf", 0.1),
    ("prognostic_trees", 0),
    ("effect_trees", "20"),
    ("prognostic_depth_prior", (1.0, 2.0)),
    ("effect_depth_prior", 0.95),
    ("effect_depth_prior", (0.95, np.nan)),
    ("prognostic_sparsity_prior", (0.5, 1.0)),
    ("effect_sparsity_prior", (0.5, 1.0, 0)),
    ("prognostic_split_weights", {"age": 0}),
    ("effect_split_weights", {"age": np.inf}),
    ("effect_split_weights", [1, 2, 3]),
    ("prognostic_covariates", "age"),
    ("effect_covariates", [["age"]]),
    ("propensity_covariates", 1),
    ("model_propensity", "forest"),
    ("model_propensity", LogisticRegression),
    ("discrete_outcome", "yes"),
    ("discrete_treatment", "auto"),
    ("dose_curve", "yes"),
    ("horizon", 0),
    ("horizon", "1 year"),
    ("categories", "control"),
    ("progress", "off"),
    ("n_jobs", 0),
    ("random_state", -1),
    ("random_state", "seed"),
]


def fail_with(error):
    def fail(*args, **kwargs):
        raise error

    return fail


@pytest.mark.parametrize(("name", "value"), BAD_PARAMETERS, ids=str)
def test_a_bad_parameter_is_named_before_any_sampling(trial, monkeypatch, name, value):
    monkeypatch.setattr(
        "dowhy_sbcf._model.fit.fit_propensity", fail_with(AssertionError("sampled"))
    )
    model = ShrinkageBCF(**{name: value})
    with pytest.raises(ValueError, match=name):
        model.fit(trial.Y, trial.T, X=trial.X)


def test_every_parameter_is_checked():
    assert {name for name, _ in BAD_PARAMETERS} == set(ShrinkageBCF().get_params())


def test_unknown_options_are_errors(small, trial):
    with pytest.raises(TypeError, match="n_tree"):
        ShrinkageBCF.published(n_tree=3)
    with pytest.raises(ValueError, match="inference must be"):
        small().fit(trial.Y, trial.T, inference="bootstrap")
    with pytest.raises(ValueError, match="agee"):
        small(effect_split_weights={"agee": 2}).fit(trial.Y, trial.T, X=trial.X)


def test_use_before_fit_says_so(trial, tmp_path):
    model = ShrinkageBCF()
    for use in (
        lambda: model.effect(trial.X),
        lambda: model.ate_interval(trial.X),
        lambda: model.const_marginal_effect(trial.X),
        lambda: model.predict_outcome(trial.X, T=1),
        lambda: model.predict_propensity(trial.X),
        lambda: model.shap_values(trial.X),
        lambda: model.split_probabilities_,
        lambda: model.save(tmp_path / "model.sbcf"),
    ):
        with pytest.raises(NotFittedError, match="call fit first"):
            use()


@pytest.mark.parametrize("seed", [int, np.int64, np.random.RandomState, np.random.default_rng])
def test_a_seed_fixes_the_draws_for_any_n_jobs(small, trial, seed):
    def draws(number, n_jobs):
        model = small(random_state=seed(number), n_jobs=n_jobs, n_burnin=10, n_draws=10)
        return model.fit(trial.Y, trial.T, X=trial.X).effect_draws(trial.X[:5])

    assert_array_equal(draws(1, 1), draws(1, 2))
    assert not np.array_equal(draws(1, 1), draws(2, 1))


def test_without_a_seed_fits_differ_and_global_state_is_untouched(small, trial):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    model = small(random_state=None, n_burnin=10, n_draws=10)
    first, second = (model.fit(trial.Y, trial.T, X=trial.X).ate(trial.X) for _ in range(2))
    assert first != second
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize(
    "step",
    [
        "_estimators.forest.prepare",
        "_model.chains.sample",
        "_designs.adjustment.summarise_fit",
    ],
)
def test_an_interrupted_refit_leaves_the_earlier_fit_whole(trial_model, trial, monkeypatch, step):
    model = copy.copy(trial_model)
    monkeypatch.setattr(f"dowhy_sbcf.{step}", fail_with(KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        model.fit(trial.Y[:, None], np.arange(400) % 3, X=trial.W)
    assert_array_equal(model.effect_interval(trial.X), trial_model.effect_interval(trial.X))
    assert model.categories_ == [0, 1]


def test_a_refit_forgets_the_earlier_fit_but_its_results_do_not(trial_model, trial):
    model = copy.copy(trial_model)
    results = model.effect_inference(trial.X)
    model.fit(trial.Y, trial.T, X=trial.W.to_numpy())
    assert model.cate_feature_names() == ["X0"]
    assert not hasattr(model, "feature_names_in_")
    assert_array_equal(results.conf_int(), trial_model.effect_interval(trial.X))


def test_a_clone_is_unfitted_and_a_pickle_predicts_the_same(trial_model, trial):
    twin = clone(trial_model)
    assert twin.get_params() == trial_model.get_params()
    assert not hasattr(twin, "split_probabilities_")
    restored = pickle.loads(pickle.dumps(trial_model))
    assert_array_equal(restored.effect_draws(trial.X), trial_model.effect_draws(trial.X))
    assert type(restored).__module__ == "dowhy_sbcf"


def test_published_has_the_papers_forests_and_takes_overrides(trial):
    model = ShrinkageBCF.published(n_burnin=100, n_draws=50, thin=1, progress=False, random_state=0)
    assert (model.prognostic_trees, model.effect_trees, model.soft) == (200, 50, False)
    assert isinstance(model.model_propensity, BARTClassifier)
    model.set_params(model_propensity__n_burnin=50, model_propensity__n_draws=50)
    model.fit(trial.Y, trial.T, X=trial.X, W=trial.W)
    assert model.ate(trial.X) == pytest.approx(trial.effect.mean(), abs=0.2)
    assert not hasattr(model.model_propensity, "classes_")
    again = clone(model).fit(trial.Y, trial.T, X=trial.X, W=trial.W)
    assert_array_equal(again.effect(trial.X), model.effect(trial.X))
