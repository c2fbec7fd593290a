"""`groups` compares rows within clusters, wherever the treatment varies within them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, softmax

from benchmarks.reliability import clusters
from dowhy_sbcf import FitWarning, ShrinkageBCF, interpret
from dowhy_sbcf._data import prepare
from dowhy_sbcf._model import Query
from dowhy_sbcf._model.clusters import Clustering
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._model.treatments import ArmIndicators
from tests.marks import with_extended
from tests.scores.studies import BLIND

VARIANTS = [{"doubly_robust": False}, {"linear": False}]

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
GROUPS = np.repeat(np.arange(500), 4)


def clinics(seed):
    """Ignoring that a clinic's quality confounds would bias each effect here by 0.25 or more."""
    rng = np.random.default_rng(seed)
    return rng, 1.5 * rng.normal(size=500)[GROUPS], rng.normal(size=(len(GROUPS), 2))


@pytest.mark.parametrize("options", with_extended([{}, *VARIANTS], VARIANTS), ids=str)
def test_clusters_that_confound_give_the_within_cluster_estimate(small, options):
    gaps, ratios = [], []
    for seed in range(6):
        study = clusters.make(150, 4, seed)
        model = small(n_burnin=200, n_draws=200, **options)
        draws = model.fit(study.Y, study.T, X=study.X, groups=study.groups).ate_draws(study.X)
        gaps.append(draws.mean() - clusters.within_least_squares(study).averages[0])
        ratios.append(draws.std() / 0.108)  # the standard error of least squares here
    assert abs(np.mean(gaps)) < 0.06  # each gap has an sd of about 0.04
    assert 0.85 < np.mean(ratios) < 1.4


def test_a_dose_that_clusters_confound(small):
    rng, quality, X = clinics(0)
    dose = 10 * (quality + rng.normal(size=len(X)))
    Y = quality + X[:, 0] + 0.05 * dose + rng.normal(size=len(X))
    model = small(discrete_treatment=False, n_burnin=200).fit(Y, dose, X=X, groups=GROUPS)
    assert model.ate(X) == pytest.approx(0.05, abs=0.009)


def test_a_binary_outcome_that_clusters_confound(small):
    rng, quality, X = clinics(1)
    T = rng.binomial(1, expit(quality))
    Y = quality + 0.5 * T + rng.normal(size=len(X)) > 0
    model = small(n_burnin=300, n_draws=200).fit(Y, T, X=X, groups=GROUPS)
    truth = np.mean(ndtr(quality + 0.5) - ndtr(quality))
    assert model.ate_draws(X, groups=GROUPS).mean() == pytest.approx(truth, abs=0.065)
    assert model.ate(X) == pytest.approx(model.effect(X, groups=GROUPS).mean(), abs=0.01)


def test_three_arms_with_weights_that_clusters_confound(small):
    rng, quality, X = clinics(2)
    T = rng.multinomial(1, softmax(np.outer(quality, [0, 0.7, -0.7]), axis=1)).argmax(axis=1)
    Y = quality + np.take([0, 1, 2], T) + 0.7 * rng.normal(size=len(X))
    weights = rng.uniform(1, 3, len(X)) * (GROUPS > 3)
    model = small(n_burnin=200).fit(Y, T, X=X, groups=GROUPS, sample_weight=weights)
    np.testing.assert_allclose(model.const_marginal_ate(X), [1, 2], atol=0.18)


def test_one_contrast_within_clusters_and_another_between_them():
    """Half the clinics give arms 0 and 1, and the others arm 2 alone."""
    rng, quality, _ = clinics(3)
    T = np.where(GROUPS % 2, 2, rng.binomial(1, expit(quality)))
    sample = prepare(quality, T, groups=GROUPS)
    clustering = Clustering.of(sample, ArmIndicators(3))
    assert clustering.compared_within.sum() == 1
    assert clustering.within_shares.min() == 0
    query = Query(sample.x, sample.w, np.tile([0.25, 0.5], (len(T), 1)), sample.groups)
    weights = ObservedRows.of(sample, query).representer(ArmIndicators(3)).weights[:-1] / len(T)
    np.testing.assert_allclose(weights @ np.eye(3)[T], [[-1, 1, 0], [-1, 0, 1]], atol=1e-9)
    assert weights[0] @ quality == pytest.approx(0, abs=1e-9)


def test_a_few_rows_that_cross_over_do_not_carry_a_trial_of_clusters(small):
    rng, school = np.random.default_rng(0), np.arange(2000) % 50
    T = school % 2
    Y = 0.5 * rng.normal(size=50)[school] + rng.normal(size=2000)
    assigned = small(n_draws=300).fit(Y + T, T, groups=school)
    assert not any("groups" in problem for problem in interpret.diagnostics(assigned).problems)
    T[:2] = 1 - T[:2]
    with pytest.warns(FitWarning, match="clusters are compared with each other"):
        crossed = small(n_draws=300).fit(Y + T, T, groups=school)
    assert crossed.ate_draws().std() == pytest.approx(assigned.ate_draws().std(), rel=0.2)


def test_a_few_pairs_among_lone_rows_cost_no_precision(small):
    rng, household = np.random.default_rng(0), np.r_[np.arange(1900), np.arange(100)]
    T = rng.integers(2, size=2000)
    model = small(n_draws=200).fit(T + rng.normal(size=2000), T, groups=household)
    assert model.ate_draws(groups=household).std() == pytest.approx(2 / 2000**0.5, rel=0.25)


def test_an_effect_that_rests_on_a_few_mixed_clusters_says_so(small):
    rng, school = np.random.default_rng(0), np.arange(2000) % 50
    T = np.where(school < 3, rng.integers(2, size=2000), school % 2)
    with pytest.warns(FitWarning, match="rests on that part alone"):
        small().fit(T + rng.normal(size=2000), T, groups=school)


def test_single_rows_and_a_chance_share_of_treated_clusters_raise_no_false_alarm():
    rng, school = np.random.default_rng(0), np.arange(600) % 10
    Y, T = rng.normal(size=600), school < 4
    for design in {"groups": np.arange(600)}, {"groups": school, "propensity": 0.2}:
        model = ShrinkageBCF(random_state=0).fit(Y, T, **design)
        assert interpret.diagnostics(model).problems == []


def test_with_groups_the_average_still_counts_the_noisy_rows():
    """The effect forest cannot tell them apart, so its own average is that of the quiet rows."""
    rng = np.random.default_rng(0)
    rich, T = rng.random((3000, 1)) < 0.1, rng.integers(2, size=3000)
    Y = np.where(rich[:, 0], 30 * rng.normal(size=3000) + 8 * T, rng.normal(size=3000))
    groups, standard_error = np.arange(3000) % 30, 2 * Y.std() / 3000**0.5
    X = pd.DataFrame({"rich": rich[:, 0], "noise": rng.normal(size=3000)})
    model = ShrinkageBCF(random_state=0, **BLIND).fit(Y, T, X=X, groups=groups)
    within = np.linalg.lstsq(np.column_stack([T, rich, np.eye(30)[groups]]), Y)[0][0]
    assert model.ate(X) == pytest.approx(within, abs=0.15 * standard_error)
    assert model.ate_draws(X).std() == pytest.approx(standard_error, rel=0.2)


def test_lone_rows_count_and_may_gain_more_than_those_of_large_clusters():
    rng, sizes = np.random.default_rng(0), np.array([1] * 800 + [40] * 5)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    X, T, effects = rng.normal(size=(1000, 2)), rng.integers(2, size=1000), sizes[groups] == 1
    Y = X[:, 0] + T * effects + 0.5 * rng.normal(size=1000)
    model = ShrinkageBCF(progress=False, random_state=0).fit(Y, T, X=X, groups=groups)
    row = model.summary().table.xs("effect").iloc[0]
    assert row["estimate"] == pytest.approx(0.8, abs=0.1)  # three standard errors
    assert row["upper"] - row["lower"] < 0.2
    assert model.effect(X, groups=groups)[~effects].mean() == pytest.approx(0, abs=0.25)
    assert not interpret.diagnostics(model).problems


def test_a_clusters_rate_counts_as_far_as_its_rows_show_it():
    rng, sizes = np.random.default_rng(0), np.array([1] * 200 + [50] * 30)
    groups = np.repeat(np.arange(len(sizes)), sizes)

    def rates(chances):
        sample = prepare(rng.random(len(groups)), rng.binomial(1, chances[groups]), groups=groups)
        basis = ArmIndicators(2)
        return Clustering.of(sample, basis).terms(basis.regressors(sample.t)).rates

    assert not len(rates(np.full(len(sizes), 0.5)))
    (found,) = rates(rng.uniform(0.2, 0.8, len(sizes)))
    # Reliabilities of 0.12 and 0.87 follow from a true sd of 0.17.
    assert found[:200].std() == pytest.approx(0.12**0.5, abs=0.1)
    assert found[200:].std() == pytest.approx(0.87**0.5, abs=0.1)


def test_the_covariates_of_assigned_clusters_do_not_give_their_arms_away(small):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 40)
    X = np.column_stack([rng.normal(size=(30, 3))[groups], rng.normal(size=1200)])
    T = rng.permutation(30)[groups] % 2
    Y = 0.5 * rng.normal(size=30)[groups] + 0.5 * T + rng.normal(size=1200)
    model = small().fit(Y, T, X=X, groups=groups)
    assert np.abs(model.predict_propensity(X) - 0.5).max() < 0.4
    row = model.summary().table.xs("effect").iloc[0]
    assert row["upper"] - row["lower"] < 1.6 * 4.1 * 0.19  # what the clusters' means would give
    np.testing.assert_allclose(model.effect(X, groups=groups), model.effect(X), atol=1e-6)


@pytest.mark.parametrize("jitter", [0, 0.05])
def test_repeats_of_a_row_add_nothing_and_hide_nothing(jitter):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(400), 4)
    X, T = rng.normal(size=(400, 3)), rng.integers(2, size=400)
    Y = X[:, 0] + T * 1.5 * (X[:, 1] > 0) + rng.normal(size=400)
    once = ShrinkageBCF(progress=False, random_state=0).fit(Y, T, X=X)
    repeats = Y[person] + jitter * rng.normal(size=1600)
    model = ShrinkageBCF(progress=False, random_state=0)
    model.fit(repeats, T[person], X=X[person], groups=person)
    assert np.std(model.effect(X) - once.effect(X)) < 0.15
    widths = [np.subtract(*each.effect_interval(X)).mean() for each in (model, once)]
    assert widths[0] == pytest.approx(widths[1], rel=0.2)


@pytest.mark.parametrize(("sd", "expected"), [(0, 0), (0.8, 6)])
def test_many_small_clusters_differ_only_if_their_effects_do(small, sd, expected):
    found = 0
    for seed in range(6):
        rng, levels, X = clinics(seed)
        T, effects = rng.integers(2, size=len(X)), sd * rng.normal(size=500)[GROUPS]
        Y = levels + T * effects + 0.5 * rng.normal(size=len(X))
        model = small(n_burnin=100, n_draws=100).fit(Y, T, groups=GROUPS)
        found += interpret.heterogeneity(model, groups=GROUPS).evidence > 0.9
    assert abs(found - expected) <= 1


def test_the_effects_of_lone_rows_clusters_are_no_evidence_of_variation(small):
    """The large clusters do differ, so each lone row gets an effect that follows its noise."""
    rng, sizes = np.random.default_rng(0), np.array([1] * 600 + [40] * 15)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    T = rng.integers(2, size=1200)
    Y = T * rng.normal(size=len(sizes))[groups] * (groups >= 600) + 0.5 * rng.normal(size=1200)
    model = small(n_burnin=100).fit(Y, T, groups=groups)
    assert interpret.heterogeneity(model, groups=groups).detected
    lone = interpret.heterogeneity(model, groups=groups, sample_weight=1.0 * (groups < 600))
    assert not lone.detected
