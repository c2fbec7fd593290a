import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from scipy.special import expit, ndtri

from dowhy_sbcf import datasets

# maker: rows, columns, continuous columns, correlation of neighbours
SHAPES = {
    datasets.make_ten_covariates: (1000, 10, 10, 0.7),
    datasets.make_prognostic_vs_moderating: (1000, 5, 5, 0.7),
    datasets.make_comparison: (1000, 25, 10, 0.4),
    datasets.make_targeted_selection: (1000, 10, 5, 0.6),
    datasets.make_prediction: (500, 50, 10, 0.4),
    datasets.make_growing_p: (250, 150, 75, 0.4),
    datasets.make_sparsity: (500, 5, 3, 0.4),
}
every_design = pytest.mark.parametrize("make", SHAPES)
MANY = 20_000


@every_design
def test_a_seed_fixes_the_study(make):
    pd.testing.assert_frame_equal(make(random_state=1).data, make(random_state=1).data)
    assert not np.array_equal(make(random_state=1).Y, make(random_state=2).Y)


@every_design
def test_covariates_are_the_papers(make):
    rows, columns, continuous, correlation = SHAPES[make]
    assert make(random_state=0).X.shape == (rows, columns)
    X = make(MANY, random_state=0).X
    assert list(X.nunique() > 2) == [True] * continuous + [False] * (columns - continuous)
    np.testing.assert_allclose(X.iloc[:, continuous:].mean(), 0.3, atol=0.015)
    assert X.X1.corr(X.X2) == pytest.approx(correlation, abs=0.025)


@every_design
def test_the_truth_explains_treatment_and_outcome(make):
    study = make(MANY, random_state=0)
    noise = study.Y - study.prognostic - study.effect * study.T
    for error in (noise, study.T - study.propensity):
        for signal in (1, study.propensity, study.prognostic, study.effect * study.propensity):
            products = error * signal
            assert abs(products.mean()) <= 4 * products.std() / np.sqrt(MANY)
    expected = {
        datasets.make_comparison: study.prognostic.std() / 2,
        datasets.make_growing_p: study.prognostic.std() / 2,
        datasets.make_targeted_selection: study.effect.std() / 2,
    }
    assert noise.std() == pytest.approx(expected.get(make, 1), rel=0.02)


@pytest.mark.parametrize(
    "make", [make for make, shape in SHAPES.items() if shape[1] <= 25]
)  # DoWhy is slow on wide graphs
def test_dowhy_finds_the_confounders_in_the_graph(make):
    study = make(50, random_state=0)
    estimand = CausalModel(study.data, "T", "Y", graph=study.graph).identify_effect()
    assert set(estimand.get_backdoor_variables()) == set(study.confounders)


def test_the_comparison_has_the_papers_spread_of_effects():
    # A constant-effect fit has this error in the paper's table, 1.91, less its own bias.
    assert datasets.make_comparison(MANY, random_state=0).effect.std() == pytest.approx(1.9, 0.03)


def test_targeted_selection_follows_the_prognostic_score():
    study = datasets.make_targeted_selection(random_state=0)
    np.testing.assert_allclose(study.propensity, 0.9 * expit(1.2 - study.prognostic / 5))


@pytest.mark.parametrize(
    ("sparse", "column"), [("propensity", "X1"), ("prognostic", "X3"), ("effect", "X1")]
)
def test_a_sparse_surface_depends_on_one_covariate(sparse, column):
    def roughness(study):
        surface = ndtri(study.propensity) if sparse == "propensity" else getattr(study, sparse)
        return np.median(np.abs(np.diff(surface[np.argsort(study.X[column])])))

    assert roughness(datasets.make_sparsity(sparse=sparse, random_state=0)) < 0.05
    assert roughness(datasets.make_sparsity(random_state=0)) > 0.1


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="n_features of 21"):
        datasets.make_comparison(n_features=20)
    with pytest.raises(ValueError, match="sparse must be"):
        datasets.make_sparsity(sparse="tau")
    with pytest.raises(ValueError, match="n_samples"):
        datasets.make_comparison(1)
