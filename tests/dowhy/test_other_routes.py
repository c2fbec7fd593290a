"""Instruments, front doors and mediation, through DoWhy."""

import re

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel
from dowhy.causal_estimator import estimate_effect
from numpy.testing import assert_array_equal

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFEstimator, ShrinkageBCFIV, interpret
from tests.marks import with_extended
from tests.stages.studies import COVARIATES, SHORT, TINY, encouraged, fit, front_door, mediated

pytestmark = [
    pytest.mark.filterwarnings("ignore:The chains disagree"),
    pytest.mark.filterwarnings("ignore:.*variables are assumed unobserved"),
]
CAUSES = "age>Y wealth>Y noise>Y "
HIDDEN = "U>T U>Y "
# DoWhy itself identifies neither the instrument nor the front door in these graphs.
STUDIES = {
    "iv": (encouraged(), CAUSES + HIDDEN + "Z>T T>Y wealth>Z", None),
    "frontdoor": (front_door(), CAUSES + HIDDEN + "T>M M>Y age>M", None),
    "nde": (mediated(), CAUSES + "T>M M>Y T>Y wealth>T wealth>M", "nonparametric-nde"),
    "nie": (mediated(), CAUSES + "T>M M>Y T>Y wealth>T wealth>M", "nonparametric-nie"),
}


def graph_of(edges):
    return nx.DiGraph(edge.split(">") for edge in edges.split())


class Analysis:
    def __init__(self, name, edges=None, data=None):
        own_data, own_edges, kind = STUDIES[name]
        self.data = own_data if data is None else data
        self.model = CausalModel(self.data, "T", "Y", graph=graph_of(edges or own_edges))
        self.estimand = self.model.identify_effect(estimand_type=kind)
        self.route = "mediation" if kind else name

    def estimate(self, params=TINY, method="dowhy_sbcf.ShrinkageBCFEstimator", **options):
        name = f"{self.route}.{method}"
        return self.model.estimate_effect(self.estimand, name, method_params={**params}, **options)


@pytest.fixture(scope="module")
def studies():
    analyses = {name: Analysis(name) for name in STUDIES}
    return {name: (each, each.estimate(SHORT)) for name, each in analyses.items()}


@pytest.mark.parametrize(
    ("name", "column", "words"),
    [
        ("iv", "effect", "the effect for compliers"),
        ("frontdoor", "effect", "by the front door"),
        ("nde", "direct", "Posterior of the direct effect"),
        ("nie", "indirect", "Posterior of the indirect effect"),
    ],
)
def test_each_route_finds_its_effect_and_says_which_it_is(studies, name, column, words, capsys):
    analysis, estimate = studies[name]
    data, error = analysis.data, estimate.get_standard_error()
    assert (
        abs(estimate.value - np.average(data[column], weights=data.get("compliance"))) < 3 * error
    )
    assert error < 0.1
    assert np.corrcoef(estimate.cate_estimates, data[column])[0, 1] > 0.85
    assert estimate.summary().table["estimate"].sub(estimate.value).abs().min() < 1e-6
    assert words in str(estimate)
    assert "X (may modify the effect): age, wealth, noise" in str(estimate)
    estimate.interpret()
    said = {"iv": "among compliers", "nde": "other than through M", "nie": "Y through M"}
    assert said.get(name, words) in capsys.readouterr().out


def test_the_value_is_the_compliers_average_of_a_direct_fit(studies):
    analysis, estimate = studies["iv"]
    assert analysis.estimand.estimands["iv"] is None
    direct = fit(ShrinkageBCFIV(**SHORT), analysis.data)
    assert estimate.value == pytest.approx(direct.late())
    assert estimate.get_confidence_intervals() == pytest.approx(
        direct.late_interval(population=True)
    )


def test_econmls_wrapper_takes_an_instrument():
    data = encouraged(500)
    wrapper, X = fit(ShrinkageBCFIV(**TINY).dowhy, data), data[COVARIATES]
    assert wrapper.estimate_.value == pytest.approx(fit(ShrinkageBCFIV(**TINY), data).late(X))


@pytest.mark.parametrize("name", STUDIES)
def test_the_short_name_and_the_functional_api_agree(name):
    analysis = Analysis(name, data=STUDIES[name][0][:400])
    short = analysis.estimate(method="shrinkage_bcf")
    fresh = Analysis(name, data=analysis.data)
    estimator = ShrinkageBCFEstimator(fresh.estimand, graph=graph_of(STUDIES[name][1]), **TINY)
    functional = estimate_effect(fresh.data, "T", "Y", fresh.route, estimator, method_params={})
    assert functional.value == short.value


def test_the_treated_compliers_are_not_the_treated():
    """Wealth drives the instrument, and always-takers are commoner among the young."""
    data = encouraged(6000, seed=1)
    data["effect"] += data["wealth"]
    data["Y"] += data["T"] * data["wealth"]
    analysis = Analysis("iv", data=data)
    analysis.estimate(SHORT)
    for units, arm in (("att", 1), ("atc", 0)):
        estimate = analysis.estimate(target_units=units, fit_estimator=False)
        truth = data["effect"][data["complier"] & (data["T"] == arm)].mean()
        assert estimate.value == pytest.approx(truth, abs=0.15)
        assert len(estimate.cate_estimates) == (data["T"] == arm).sum()
        assert interpret.subgroups(estimate).table["effect"][0] == pytest.approx(truth, abs=0.15)


def test_by_the_front_door_the_treated_have_their_own_effect(studies):
    analysis, _ = studies["frontdoor"]
    for units, arm in (("att", 1), ("atc", 0)):
        estimate = analysis.estimate(target_units=units, fit_estimator=False)
        truth = analysis.data["own_effect"][analysis.data["T"] == arm].mean()
        assert estimate.value == pytest.approx(truth, abs=0.17)
    with pytest.warns(UserWarning, match="pass 'att' or 'atc'"):
        analysis.estimate(target_units=lambda rows: rows["T"] == 1, fit_estimator=False)


@pytest.mark.parametrize("name", STUDIES)
def test_target_units_may_be_a_mask_or_new_rows(studies, name):
    analysis, whole = studies[name]
    old = analysis.data["age"] > 0
    masked, new = (
        analysis.estimate(target_units=units, fit_estimator=False)
        for units in (lambda rows: rows["age"] > 0, analysis.data.loc[old, COVARIATES])
    )
    assert_array_equal(masked.cate_estimates, new.cate_estimates)
    assert new.value == pytest.approx(whole.cate_estimates[old].mean(), abs=0.05)
    assert masked.summary().doubly_robust
    assert not new.summary().doubly_robust
    group = interpret.group_effects(whole, by=old).loc[True]
    assert masked.value == pytest.approx(group["effect"], abs=1e-3)
    assert new.value == pytest.approx(group["model_effect"], abs=1e-3)
    assert len(whole.estimate_conditional_effects("age")) == 5


@pytest.mark.parametrize("name", with_extended(["iv", "frontdoor", "nie"], ["frontdoor"]))
def test_dowhys_refuters_work(name):
    data = STUDIES[name][0][:1200]
    analysis = Analysis(name, data=data.astype({"Z": float}) if name == "iv" else data)
    estimate = analysis.estimate()

    def refute(refuter, **options):
        return analysis.model.refute_estimate(
            analysis.estimand, estimate, refuter, num_simulations=2, random_seed=0, **options
        )

    tolerance = 3 * estimate.get_standard_error()
    for refuter in ("random_common_cause", "data_subset_refuter", "bootstrap_refuter"):
        assert refute(refuter).new_effect == pytest.approx(estimate.value, abs=tolerance)
    assert abs(refute("placebo_treatment_refuter", placebo_type="permute").new_effect) < 0.5
    assert abs(refute("dummy_outcome_refuter")[0].new_effect) < 0.3
    strengths = {"effect_strength_on_treatment": 0.01, "effect_strength_on_outcome": 0.01}
    confounded = refute("add_unobserved_common_cause", **strengths)
    assert confounded.new_effect == pytest.approx(estimate.value, abs=tolerance)
    bounded = analysis.model.refute_estimate(
        analysis.estimand, estimate, "shrinkage_bcf_sensitivity"
    )
    assert ("the instrument" if name == "iv" else "the mediator") in str(bounded)


def test_an_instrument_that_dowhy_finds_has_a_placebo_too():
    analysis = Analysis("iv", CAUSES + HIDDEN + "Z>T T>Y", encouraged(1000))
    estimate, options = analysis.estimate(), {"placebo_type": "permute", "num_simulations": 2}
    arguments = analysis.estimand, estimate, "placebo_treatment_refuter"
    assert (
        abs(analysis.model.refute_estimate(*arguments, **options, random_seed=0).new_effect) < 0.6
    )
    analysis.estimand.set_identifier_method("backdoor")
    analysis.estimand.backdoor_variables = {"backdoor": []}
    with pytest.raises(ValueError, match="permute the instrument too"):
        analysis.model.refute_estimate(*arguments, **options)


@pytest.mark.parametrize("name", with_extended(STUDIES, ["nde"]))
@pytest.mark.usefixtures("blank_images")
def test_the_report_and_the_saved_model(studies, name, tmp_path):
    analysis, estimate = studies[name]
    page = interpret.report(estimate, tmp_path / "page.html").read_text(encoding="utf-8")
    answers = {
        "iv": "Only rows for whom Z changes T",
        "nde": "Y other than through M",
        "nie": "Y through M",
    }
    assert answers.get(name, "all of it passes through M") in page
    assert f"{estimate.value:.2f}"[:-1] in page
    assert "Whether the treatment is the cause" not in page
    model, X = estimate.estimator.model_, analysis.data[COVARIATES][:30]
    model.save(tmp_path / "model.sbcf")
    loaded = type(model).load(tmp_path / "model.sbcf")
    assert_array_equal(loaded.effect_draws(X), model.effect_draws(X))
    assert str(loaded.summary()) == str(model.summary())
    with pytest.raises(ValueError, match=f"open it with {type(model).__name__}.load"):
        ShrinkageBCF.load(tmp_path / "model.sbcf")


@pytest.mark.parametrize(
    ("name", "edges", "params", "message"),
    [
        ("iv", HIDDEN + "Z>T T>Y Z>Y", {}, "'Z' cannot, because it is linked to the outcome by"),
        ("iv", HIDDEN + "Z>T T>Y V>Z V>Y", {}, "Z <- V -> Y"),
        (
            "iv",
            HIDDEN + "Z>T T>Y age>T age>Y",
            {"iv_instrument_name": ["Z", "age"]},
            "'age' cannot",
        ),
        ("iv", HIDDEN + "Z>T T>Y", {"iv_instrument_name": "z"}, "no column ['z']"),
        ("iv", HIDDEN + "Z>T T>Y Z>age U>age", {"effect_modifiers": ["age"]}, "Z -> age <- U"),
        ("iv", None, {"effect_modifiers": ["Z"]}, "it is the instrument"),
        ("iv", None, {"mediator": "Z"}, "mediator is for a method whose name starts with"),
        ("frontdoor", HIDDEN + "T>M M>Y T>Y", {}, "the path T -> Y passes it by"),
        ("nie", "T>M M>Y T>age age>M age>Y", {"mediator": "M"}, "the treatment causes 'age'"),
        ("nie", "T>M M>Y T>L L>M L>Y", {}, "the treatment causes 'L'"),
        ("nie", "T>M M>Y T>age age>Y", {}, "['age', 'M']. Name one"),
        ("nde", "T>M M>Y T>Y V>M V>Y", {}, "M <- V -> Y"),
        ("nde", "T>Y", {}, "no column can serve as the mediator"),
        ("nde", None, {"effect_modifiers": ["M"]}, "it is the mediator"),
    ],
)
def test_what_the_graph_does_not_allow_is_refused(name, edges, params, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        Analysis(name, edges).estimate({**TINY, **params})


def test_mediation_needs_its_own_estimand():
    analysis = Analysis("frontdoor")
    analysis.route = "mediation"
    with pytest.raises(ValueError, match="nonparametric-nie"):
        analysis.estimate()


def test_named_modifiers_leave_the_other_covariates_adjusted_for():
    estimate = Analysis("iv").estimate({**SHORT, "effect_modifiers": ["age"]})
    assert "W (adjusted for): wealth, noise" in str(estimate)
    assert estimate.value == pytest.approx((0.8 * 3 + 0.3) / 1.1, abs=0.2)


def test_a_kept_estimator_answers_the_natural_effect_that_is_passed(studies, monkeypatch):
    analysis = Analysis("nde")
    direct = analysis.estimate(SHORT)
    monkeypatch.setattr("dowhy_sbcf._model.chains.sample", lambda *_: pytest.fail("it sampled"))
    for name in ("nie", "nde"):
        analysis.estimand = analysis.model.identify_effect(estimand_type=STUDIES[name][2])
        again = analysis.estimate(fit_estimator=False)
        assert again.value == studies[name][1].value
        assert again.target_estimand.estimand_type == analysis.estimand.estimand_type
    assert direct.summary().table.equals(again.summary().table)


def test_a_kept_estimator_is_fitted_again_for_any_other_estimand():
    analysis, method = Analysis("nde"), "backdoor.dowhy_sbcf.ShrinkageBCFEstimator"

    def ask(kind, **options):
        estimand = analysis.model.identify_effect(estimand_type=kind)
        return analysis.model.estimate_effect(estimand, method, method_params={**TINY}, **options)

    direct, total = ask("nonparametric-cde").value, ask("nonparametric-ate").value
    assert abs(total - direct) > 0.3
    assert ask("nonparametric-cde", fit_estimator=False).value == direct
    assert ask("nonparametric-ate", fit_estimator=False).value == total


@pytest.mark.parametrize("named", [None, "M", ["M", "N"]])
def test_a_front_door_of_two_mediators_is_named_as_such(named):
    data = STUDIES["frontdoor"][0].assign(N=lambda rows: rows["T"] + rows["noise"])
    analysis = Analysis("frontdoor", HIDDEN + "T>M M>Y T>N N>Y", data)
    with pytest.raises(ValueError, match=r"\['M', 'N'\] .* a front door only together"):
        analysis.estimate({**TINY, "mediator": named})


def test_a_kept_estimator_follows_the_options_that_make_the_question_and_survives_a_bad_one():
    data = STUDIES["iv"][0].assign(weight=lambda rows: 1 + 9 * (rows["age"] > 0))
    kept, fresh = Analysis("iv", data=data), Analysis("iv", data=data)
    first = kept.estimate()
    with pytest.raises(ValueError, match="no column"):
        kept.estimate({"iv_instrument_name": "z"}, fit_estimator=False)
    rows = kept.estimate({"population": False}, fit_estimator=False)
    assert rows.get_confidence_intervals() == first.get_confidence_intervals(population=False)
    again = kept.estimate({}, fit_estimator=False)
    assert again.estimator.model_ is first.estimator.model_
    assert again.get_confidence_intervals() == first.get_confidence_intervals()
    params, named = {**TINY, "sample_weight": "weight"}, {"effect_modifiers": ["age"]}
    for options in ({}, named):
        expected = fresh.estimate(params, **options).value
        assert (
            kept.estimate(params, fit_estimator=False, **options).value == expected != first.value
        )
