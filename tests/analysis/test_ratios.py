"""Each group's means under both arms, and their ratio."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import interpret


def test_risks_and_their_ratio_are_right_in_each_group_despite_confounding(small):
    rng, n = np.random.default_rng(0), 6000
    X = pd.DataFrame({"old": rng.integers(2, size=n), "frail": rng.integers(2, size=n)})
    T = rng.binomial(1, 0.3 + 0.4 * X["frail"])
    risks = np.outer(0.1 + 0.2 * X["frail"], [1, 1]) * np.c_[np.ones(n), 1 + 1.5 * X["old"]]
    model = small().fit(rng.binomial(1, risks[np.arange(n), T]), T, X=X)
    for by, keys in [("old", X["old"]), (T, T)]:
        table, truth = (
            interpret.group_effects(model, by=by),
            pd.DataFrame(risks).groupby(keys).mean(),
        )
        truths = {
            "control_mean": truth[0],
            "treated_mean": truth[1],
            "risk_ratio": truth[1] / truth[0],
        }
        for name, expected in truths.items():
            width = table[f"{name}_upper"] - table[f"{name}_lower"]
            assert (np.abs(table[name] - expected) < width).all()  # four standard errors
            assert (width < 0.45 * expected).all()
        np.testing.assert_allclose(table["treated_mean"] - table["control_mean"], table["effect"])


def test_one_group_has_the_summarys_means_against_any_control(small):
    rng = np.random.default_rng(0)
    X, T = pd.DataFrame({"x": rng.normal(size=900)}), rng.integers(3, size=900)
    model = small().fit(1 + T + 2 * X["x"] + rng.normal(size=900), T, X=X)
    sides = X.assign(side=np.where(X["x"] < -1, "low", "high"), all=1)
    whole = interpret.group_effects(model, sides, by="all", T0=1, T1=2).iloc[0]
    expected = model.summary(T0=1, T1=2).table["estimate"]
    found = whole[["control_mean", "treated_mean", "ratio_of_means"]].tolist()
    assert found == pytest.approx(expected.drop("effect").tolist(), rel=1e-4)
    table = interpret.group_effects(model, sides, by="side", T0=1, T1=2)
    assert table["control_mean"] @ table["share"] == pytest.approx(whole["control_mean"], abs=0.03)
    assert table["ratio_of_means"].isna().to_dict() == {"high": False, "low": True}


def test_a_groups_mean_is_corrected_where_the_model_is_wrong(small):
    rng = np.random.default_rng(0)
    X, T, site = rng.normal(size=(2000, 1)), rng.integers(3, size=2000), rng.integers(2, size=2000)
    model = small().fit(5 + T + 2 * site * (T > 0) + rng.normal(0, 0.3, 2000), T, X=X)
    table = interpret.group_effects(model, by=site, T0=1, T1=2)
    assert table["control_mean"].tolist() == pytest.approx([6, 8], abs=0.15)
