"""Interpretation, evidence and DoWhy, for a time to an event."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose

from dowhy_sbcf import interpret, plots
from tests.dowhy.studies import estimate

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_who_benefits(crossing):
    model, X = crossing.model, crossing.X[:500]
    assert list(interpret.importance(model, X).query("selected").index) == ["old"]
    groups, policy = (
        interpret.subgroups(model, X, max_depth=1),
        interpret.policy(model, X, cost=0.2),
    )
    assert (policy.table["treat"] == X["old"]).all()
    assert "old" in groups.leaves["rule"].iloc[0]
    for result in (groups, policy, interpret.heterogeneity(model, X)):
        assert "years without the event (up to 2)" in str(result)


def test_validation_allows_for_censoring(crossing):
    later = crossing.later
    found = interpret.validate(crossing.model, **later.arguments, cost=0.2)
    truth = np.mean(later.X["old"] * (later.effects - 0.2))
    assert found.policy_value["realised"].iloc[0] == pytest.approx(truth, abs=0.07)
    assert found.p_value < 0.001
    assert "up to 2" in str(found)
    with pytest.raises(ValueError, match="pass event= too"):
        interpret.validate(crossing.model, **{**later.arguments, "event": None})


def test_the_plot_sets_each_arm_beside_kaplan_meier(crossing):
    plt.switch_backend("agg")
    fitted, plain, treated, _ = (
        line.get_ydata() for line in plots.survival_curves(crossing.model).lines
    )
    plt.close("all")
    assert_allclose(fitted, plain, atol=0.025)  # the control's censoring is at random
    own = crossing.survival(1, [2.0])[crossing.T == 1].mean()
    assert treated[-1] == pytest.approx(own, abs=0.05)
    check = interpret.diagnostics(crossing.model).predictive_check
    assert_allclose(check["observed"], check["replicated"], atol=0.04)


@pytest.fixture(scope="module")
def study(crossing):
    data = crossing.X.join(crossing.W).assign(T=crossing.T, Y=crossing.Y, died=crossing.event)
    edges = [("frailty", "T"), ("frailty", "Y"), ("old", "Y"), ("T", "Y")]
    model = CausalModel(data[:1500], "T", "Y", graph=nx.DiGraph(edges))
    return model, estimate(model, {"event": "died"}, evaluate_effect_strength=True)


@pytest.mark.parametrize(
    ("refuter", "options", "keeps_the_effect"),
    [
        pytest.param("data_subset_refuter", {}, True, marks=pytest.mark.extended),
        ("bootstrap_refuter", {"required_variables": False}, True),
        pytest.param("random_common_cause", {}, True, marks=pytest.mark.extended),
        ("placebo_treatment_refuter", {"placebo_type": "permute"}, False),
        ("dummy_outcome_refuter", {}, False),
    ],
)
def test_the_event_follows_dowhys_refuters(study, refuter, options, keeps_the_effect):
    model, found = study
    assert found.value > 0.12
    refuted = model.refute_estimate(
        found.target_estimand, found, refuter, num_simulations=4, random_state=0, **options
    )
    refuted = refuted[0] if isinstance(refuted, list) else refuted
    assert refuted.new_effect == pytest.approx(found.value * keeps_the_effect, abs=0.1)


@pytest.mark.usefixtures("blank_images")
def test_an_estimate_prints_its_horizon_and_makes_a_report(study, tmp_path):
    found = study[1]
    horizon = f"horizon {found.estimator.model_.horizon_:g}"
    assert horizon in str(found)
    page = interpret.report(found, tmp_path / "page.html").read_text("utf-8")
    for words in (horizon, "rows that were censored", "Judged on", "robustness value"):
        assert words in page
