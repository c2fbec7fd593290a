"""Whole numbers whose order means nothing, or not everything."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.special import expit

from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._data.privacy import block_centres, find_blocks
from dowhy_sbcf._data.sample import prepare
from dowhy_sbcf._estimators import effect_model_of
from tests.data.designs import DESIGNS
from tests.dowhy.studies import METHOD, TINY

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
ZIP_CODES = 10_000 + np.sort(np.random.default_rng(0).choice(90_000, 400, replace=False))


def study(seed=0, n=1500, sites=80, confounds=0.0, predicts=0.0, modifies=0.0, trend=0.0, tilt=0.0):
    rng = np.random.default_rng(seed)
    site, age, own = rng.integers(sites, size=n), rng.normal(size=n), rng.normal(size=sites)
    quality, place = own[site], 2 * site / sites - 1
    T = 1 * (rng.random(n) < expit(confounds * quality + trend * place))
    effect = modifies * quality + tilt * place
    Y = (confounds + predicts) * quality + trend * np.exp(place) + age + T * effect
    columns = {"Y": Y + rng.normal(size=n), "T": T, "site": site + 1, "age": age, "effect": effect}
    return pd.DataFrame(columns)


def reading(column):
    return "levels" if column.n_levels else "both" if column.levels else "order"


def readings(data, columns=("site", "age"), **options):
    sample = prepare(data["Y"], data["T"], data[list(columns)], **options)
    return [reading(column) for column in sample.x_encoder.columns]


def fit(data, **options):
    model = ShrinkageBCF(**{"random_state": 0, "n_jobs": 1} | options)
    return model.fit(data["Y"], data["T"], X=data[["site", "age"]])


@pytest.mark.parametrize(
    ("traits", "expected"),
    [
        ({"confounds": 0.6}, "levels"),
        ({"confounds": 1, "sites": 300}, "levels"),
        ({"predicts": 0.6}, "levels"),
        ({"modifies": 1}, "levels"),
        ({}, "order"),
        ({"trend": 2, "tilt": 1}, "order"),
        ({"trend": 3, "sites": 15}, "order"),
        ({"confounds": 0.6, "trend": 1.5}, "both"),
        ({"predicts": 0.6, "tilt": 1}, "both"),
    ],
    ids=str,
)
def test_the_data_say_what_the_order_means(traits, expected):
    found = [readings(study(seed, **traits))[0] for seed in range(20)]
    # One in ten columns of codes keeps its order by chance, and is still adjusted for.
    assert found.count(expected) >= (14 if expected == "levels" else 19)
    assert expected == "order" or "order" not in found


def test_codes_are_found_however_they_come():
    data = study(1, confounds=1)
    sites = data["site"]
    gappy = sites.mask(data.index % 9 == 0)
    for codes in 1.0 * sites, -sites, ZIP_CODES[sites], sites.astype(str), gappy.astype("Int64"):
        assert readings(data.assign(site=codes)) == ["levels", "order"]
    sample = prepare(data["Y"], data["T"], data[["age"]], data[["site"]].to_numpy())
    assert_array_equal(sample.w[0], sites)


def test_sites_that_take_turns_are_found_in_many_rows():
    rng, site = np.random.default_rng(0), np.arange(200_000) % 50
    data = pd.DataFrame({"site": site, "T": rng.integers(2, size=len(site))})
    data["Y"] = rng.normal(size=50)[site] + rng.normal(size=len(site))
    assert readings(data, ["site"]) != ["order"]


def test_what_other_columns_or_the_clusters_explain_is_not_rough():
    data = study(1, confounds=1)
    data["beds"], data["name"] = ZIP_CODES[::-1][data["site"] // 2], data["site"].map("s{}".format)
    beds, site = readings(data, ["beds", "site"])
    assert beds == "order" != site
    assert readings(data, ["site", "name"])[0] == "order"
    assert readings(data, groups=data["site"])[0] == "order"
    assert readings(data.assign(T=data["site"] % 2))[0] == "order"


def test_a_few_events_make_no_column_rough():
    for seed in range(20):
        data = study(seed, sites=300)
        assert readings(data.assign(Y=data["Y"] > 3.3))[0] == "order"


@given(st.sets(st.integers(-(2**50), 2**50) | st.integers(-40, 40), min_size=2))
def test_each_code_is_alone_in_its_block(codes):
    codes = np.array(sorted(codes), float)
    assert_array_equal(find_blocks(codes, block_centres(codes)), np.arange(len(codes)))


@pytest.mark.parametrize("trend", [0, 2])
def test_sites_are_adjusted_for(trend):
    """As plain numbers they leave a bias of 0.3. The mean's standard error is 0.03."""
    studies = [study(seed, sites=120, confounds=1, trend=trend) for seed in range(4)]
    assert abs(np.mean([fit(data).ate(data[["site", "age"]]) for data in studies])) < 0.1


def test_sites_that_modify_the_effect_are_named():
    data = study(1, modifies=1, sites=40)
    data["site"] = ZIP_CODES[data["site"]]
    model, X = fit(data), data[["site", "age"]]
    assert np.corrcoef(model.effect(X), data["effect"])[0, 1] > 0.9
    assert interpret.importance(model, X).index[0] == "site"
    groups = interpret.subgroups(model, X)
    assert any(str(code) in str(groups) for code in X["site"].unique())
    assert data["effect"].groupby(groups.assign(X)).mean().std() > 0.5


@pytest.mark.parametrize(("trend", "n_warnings"), [(0, 1), (2, 0)])
def test_a_saved_model_knows_the_codes_without_holding_them(trend, n_warnings, tmp_path):
    data = study(1, confounds=1, trend=trend)
    data["site"] = 7 * ZIP_CODES[data["site"]]
    model, X = fit(data, **TINY), data[["site", "age"]]
    model.save(tmp_path / "model")
    loaded = ShrinkageBCF.load(tmp_path / "model")
    levels = effect_model_of(loaded).x_encoder.columns[0].levels
    assert len(levels) > 70
    assert not np.isin(levels, X["site"]).any()
    assert_array_equal(loaded.outcome_draws(X, T=1), model.outcome_draws(X, T=1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert np.isfinite(loaded.effect(np.array([[5.0, 0.0]]))).all()
    assert sum("'site'" in str(each.message) for each in caught) == len(caught) == n_warnings


@pytest.mark.parametrize("trend", [0, 2])
@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_finds_them(design, trend):
    data, rng = study(3, n=900, sites=30, confounds=1, trend=trend), np.random.default_rng(1)
    data["Z"] = data["T"] ^ (rng.random(len(data)) < 0.1)
    data["M"], data["dose"] = data["T"].to_numpy() + rng.normal(size=(2, len(data)))
    data["spend"], data["cured"] = np.exp(data["Y"] / 2), 1 * (data["Y"] > data["M"])
    kind, own, columns = DESIGNS[design]
    named = {name: data[columns[name]] for name in columns.keys() - {"groups", "propensity"}}
    model = kind(**TINY, **own).fit(**named, X=data[["age"]], W=data[["site"]])
    assert reading(effect_model_of(model).w_encoder.columns[0]) == ("both" if trend else "levels")
    assert np.isfinite(model.summary().table["estimate"]).all()


def test_dowhy_adjusts_for_them():
    data = study(sites=150, confounds=1).drop(columns="effect")
    graph = nx.DiGraph([("T", "Y"), ("site", "T"), ("site", "Y"), ("age", "Y")])
    model = CausalModel(data, "T", "Y", graph=graph)
    params = {"random_state": 0, "n_jobs": 1}
    estimate = model.estimate_effect(model.identify_effect(), METHOD, method_params=params)
    assert abs(estimate.value) < 0.2  # three standard errors
