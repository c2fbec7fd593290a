"""Studies in which shrinkage, weights or clusters would mislead an average of the forests."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from pandas.testing import assert_frame_equal
from scipy.special import expit

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.dowhy.studies import METHOD
from tests.scores.studies import SHORT, TINY, WIDTH_ERROR, average, sd_of
from tests.scores.twins import Z_95

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_the_treated_and_the_controls_when_a_modifier_is_not_named():
    rng, n = np.random.default_rng(0), 2000
    data = pd.DataFrame({"income": rng.normal(size=n), "need": rng.uniform(-1, 1, n)})
    data["T"] = rng.binomial(1, expit(1.8 * data["need"]))
    effect = 0.5 * data["income"] + 2 * data["need"]
    data["Y"] = data["need"] + data["T"] * effect + rng.normal(size=n)
    graph = nx.DiGraph([("T", "Y")] + [(name, end) for name in ("income", "need") for end in "TY"])
    causal = CausalModel(data, "T", "Y", graph=graph)
    options = {"effect_modifiers": ["income"], "method_params": {**SHORT}}  # DoWhy adds to it
    for arm, units in enumerate(["atc", "att"]):
        found = causal.estimate_effect(
            causal.identify_effect(), METHOD, target_units=units, fit_estimator=not arm, **options
        )
        truth, sd = effect[data["T"] == arm].mean(), found.get_standard_error()
        assert found.value == pytest.approx(truth, abs=3 * sd)
        assert abs(np.mean(found.cate_estimates) - truth) > 4 * sd


def test_a_small_gap_between_planned_groups_is_not_shrunk():
    """Over a few trials, it follows least squares on the true terms, which is unbiased."""
    found = []
    for seed in range(8):
        rng, n = np.random.default_rng(seed), 500
        X = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("x")
        X["urban"], T = rng.integers(2, size=(2, n))
        Y = X["x0"] + T * (1 + 0.35 * X["urban"]) + rng.normal(size=n)
        table = interpret.linear_projection(ShrinkageBCF(**TINY).fit(Y, T, X=X), covariates="urban")
        terms = np.column_stack([np.ones(n), X["x0"], X["urban"], T, T * X["urban"]])
        found.append(table.iloc[1].to_dict() | {"unbiased": np.linalg.lstsq(terms, Y)[0][-1]})
    found = pd.DataFrame(found)
    errors, own = (found[name] - found["unbiased"] for name in ("coefficient", "model_coefficient"))
    assert abs(errors.mean()) < 3 * errors.sem() < abs(own.mean())
    assert sd_of(found).mean() == pytest.approx(4 / np.sqrt(n), rel=WIDTH_ERROR)


def population_intervals(model, X):
    return [
        average(model.summary())[["population_lower", "population_upper"]].to_numpy(),
        model.ate_interval(X, population=True),
        np.ravel(model.ate_inference(X, population=True).conf_int_mean()),
        np.ravel(model.const_marginal_ate_interval(X, population=True)),
        np.quantile(model.ate_draws(X, population=True), [0.025, 0.975]),
    ]


def test_the_populations_interval_counts_the_fits_clusters():
    rng, farm = np.random.default_rng(0), np.arange(1200) // 24
    rainfall, T = rng.normal(size=50), rng.integers(2, size=1200)
    X = pd.DataFrame({"rainfall": rainfall[farm], "noise": rng.normal(size=1200)})
    Y = 2 * T * X["rainfall"] + 0.4 * rng.normal(size=50)[farm] + rng.normal(size=1200)
    model = ShrinkageBCF(**SHORT).fit(Y, T, X=X, groups=farm)
    sd = np.sqrt(4 * rainfall.var(ddof=1) / 50 + 4 / 1200)  # over three times that of the rows
    for ends in population_intervals(model, X):
        assert np.ptp(ends) == pytest.approx(2 * Z_95 * sd, rel=WIDTH_ERROR)


def test_the_populations_interval_counts_the_fits_weights():
    """Smokers are half of the sample, and a tenth of the population."""
    rng = np.random.default_rng(0)
    smokes, T = rng.integers(2, size=(2, 1000))
    X = pd.DataFrame({"smokes": smokes, "noise": rng.normal(size=1000)})
    Y = 3 * T * smokes + rng.normal(size=1000)
    model = ShrinkageBCF(**SHORT).fit(Y, T, X=X, sample_weight=9 - 8 * smokes)
    for ends in population_intervals(model, X):
        assert abs(np.mean(ends) - 0.3) < 3 * np.ptp(ends) / (2 * Z_95) < 0.4
    assert model.ate(X) > 1.2


def test_passing_the_training_rows_keeps_clusters_of_unequal_size():
    rng, ward = np.random.default_rng(0), np.repeat(np.arange(44), [5] * 40 + [150] * 4)
    X, T = rng.normal(size=(800, 2)), rng.integers(2, size=800)
    effect = 3.0 * (ward < 40)
    Y = X[:, 0] + T * effect + rng.normal(size=800)
    model = ShrinkageBCF(**SHORT).fit(Y, T, X=X, groups=ward)
    assert_frame_equal(model.summary(X).table, model.summary().table)
    row = average(model.summary(X))
    assert abs(row["estimate"] - effect.mean()) < 3 * sd_of(row) < 0.4
    assert model.ate(X) == pytest.approx(row["estimate"], abs=1e-4)  # not a typical ward's 2.7
