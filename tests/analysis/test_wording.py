"""Printed results, plots and errors say what was done, and agree with the numbers."""

from dataclasses import replace
from functools import reduce
from operator import and_

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dowhy_sbcf import interpret, plots
from dowhy_sbcf._analysis import heterogeneity
from dowhy_sbcf._analysis.clauses import Bound, Span
from dowhy_sbcf._model.families import Probit

NAMES = [f"village{i:02}" for i in range(44)]


@pytest.fixture(scope="module")
def villages(small):
    rng = np.random.default_rng(0)
    code, T = rng.integers(44, size=900), rng.binomial(1, 0.5, 900)
    X = pd.DataFrame({"home": np.array(NAMES)[code]})
    return small().fit(T * code / 4 + rng.normal(0, 0.3, 900), T, X=X), X


def test_a_binary_verdict_shows_the_evidence_on_both_scales(small, trial, monkeypatch, tmp_path):
    model = small().fit(trial.Y > 1, trial.T, X=trial.X)
    monkeypatch.setattr(heterogeneity, "variation_evidence", lambda *_: [0.99, 0.91])
    found = interpret.heterogeneity(model, trial.X)
    assert (found.through_baseline, found.evidence) == (True, 0.91)
    page = interpret.report(model, trial.X, tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (str(found), page):
        assert "is 99% sure that the true effects" in text
        assert "91% sure of a pattern beyond baseline risk" in text
        assert "own effects" not in text


def test_the_verdict_says_whether_clusters_count(small, trial, tmp_path):
    school = np.arange(len(trial.Y)) % 10
    model = small().fit(trial.Y + trial.T * school, trial.T, X=trial.X, groups=school)
    assert "own effects are left out" in str(interpret.heterogeneity(model))
    found = interpret.heterogeneity(model, trial.X, groups=school)
    assert "or between clusters. Clusters' own effects are included" in str(found)
    risks = replace(found, detected=False, through_baseline=True, _link=Probit.link)
    assert "clusters' different baseline risks" in risks._finding()
    page = interpret.report(model, trial.X, tmp_path / "r.html", groups=school)
    assert page.read_text(encoding="utf-8").count("own effects are included") == 1


def test_the_curve_says_when_it_leaves_levels_out(villages):
    model, X = villages
    few = X[X["home"].isin(NAMES[:21])]
    for rows, label in [(X, "home\n(the 21 commonest of 44 levels)"), (few, "home")]:
        ax = plots.effect_curve(model, rows, covariate="home", ax=Figure().subplots())
        assert ax.get_ylabel() == label


def test_a_rule_lists_its_own_levels_once(villages):
    groups, X = interpret.subgroups(*villages), villages[1]
    assert groups.table["depth"].max() == 3
    for node, rule in groups.leaves["rule"].items():
        assert rule.count("home") == 1
        listed = X["home"].isin([name for name in NAMES if name in rule])
        negated = "not in" in rule or "≠" in rule
        np.testing.assert_array_equal(listed != negated, groups.assign(X) == node)


ONE, TWO = Bound(1, "1"), Bound(2, "2")


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([{"low": ONE}, {"high": TWO}], "1 < x ≤ 2"),
        ([{"low": ONE}, {"low": TWO}], "x > 2"),
        ([{"high": TWO, "missing": True}, {"high": ONE}], "x ≤ 1"),
        ([{"high": TWO, "missing": True}, {"low": ONE, "missing": True}], "(1 < x ≤ 2 or missing)"),
        ([{"high": ONE, "missing": True}, {"low": ONE, "missing": True}], "x is missing"),
        ([{"high": ONE, "missing": True}, {"known": False, "missing": True}], "x is missing"),
        ([{}, {"high": ONE, "missing": True, "two_valued": True}], "x = 1"),
    ],
)
def test_ranges_intersect(parts, words):
    assert str(reduce(and_, (Span("x", **part) for part in parts))) == words


def test_the_tree_plot_keeps_level_names_whole(villages):
    ax = plots.subgroup_tree(interpret.subgroups(*villages), ax=Figure().subplots())
    boxes = " ".join(text.get_text() for text in ax.texts)
    assert "more}" in boxes
    assert "…" not in boxes


def test_printed_subgroups_warn_of_noise(villages):
    assert "noise too: ask interpret.heterogeneity" in str(interpret.subgroups(*villages))


def test_common_slips_are_shown_the_right_call(
    small, trial_model, trial, villages, tmp_path, reloaded
):
    for model, X in [(trial_model, trial.X), villages]:
        with pytest.raises(ValueError, match=r"X\.iloc\[\[0\]\]"):
            model.effect(X.iloc[0])
    with pytest.raises(TypeError, match=r"report\(model, X, path\)"):
        interpret.report(reloaded(trial_model), tmp_path / "r.html")
    with pytest.raises(ValueError, match=r"each an outcome.*fit\(Y, T, X=X\)"):
        small().fit(trial.X, trial.Y)
