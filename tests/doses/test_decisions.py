"""Curves, best doses and their evidence, directly and through DoWhy."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose

from dowhy_sbcf import interpret, plots
from tests.dowhy.studies import estimate

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_the_average_curve_and_one_for_each_group(peak):
    model, X = peak.model, peak.X
    curve = interpret.dose_response(model, X, doses=[22, 25, 28], T0=25)
    assert_allclose(curve["effect"], [model.ate(X, T0=25, T1=t) for t in curve.index], atol=1e-5)
    assert_allclose(curve.loc[22, ["lower", "upper"]], model.ate_interval(X, T0=25, T1=22), 1e-4)
    assert curve.loc[28, "outcome"] == pytest.approx(model.predict_outcome(X, T=28).mean(), 1e-4)
    by_age = interpret.dose_response(model, X, by="old")
    best = [by_age.loc[old, "outcome"].idxmax() for old in (False, True)]
    assert_allclose(best, [24, 26], atol=0.6)
    assert by_age["supported"].min() > 0.5


@pytest.mark.parametrize("kind", ["number", "mostly zero", "date", "with gaps"])
def test_a_number_with_many_values_is_cut_into_bands(peak, kind):
    health = peak.X["health"]
    by = {
        "number": health,
        "mostly zero": (health - 1).clip(0),
        "date": pd.Timestamp("2020") + pd.to_timedelta((100 * health).round(), "D"),
        "with gaps": health.mask(peak.X["noise"] > 1),
    }[kind]
    table = interpret.dose_response(peak.model, peak.X, by=by, doses=[25])
    assert len(table) == 4 + (kind == "with gaps")
    assert table["outcome"].iloc[:4].is_monotonic_increasing


def test_the_plot_draws_those_curves_above_the_doses(peak):
    plt.switch_backend("agg")
    ax = plots.dose_response(peak.model, peak.X, by="old")
    table = interpret.dose_response(peak.model, peak.X, by="old")
    assert_allclose(ax.lines[2].get_ydata(), table.loc[True, "outcome"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "old = False",
        "old = True",
    ]
    heights, edges, _ = ax.patches[0].get_data()
    assert np.corrcoef(heights[1:-1], np.histogram(peak.T, edges)[0][1:-1])[0, 1] > 0.95
    ax = plots.dose_response(peak.model, peak.X, by="noise", doses=[22, 25])
    assert len(ax.get_legend().get_texts()) == 4
    with pytest.raises(ValueError, match="9 groups"):
        plots.dose_response(peak.model, peak.X, by=np.arange(1200) % 9, doses=[25])
    plt.close("all")


def test_the_best_dose_falls_as_its_cost_rises(peak):
    # The slope is 0.45 at 1.5 below the peak. Few rows got such doses, so the gain is less sure.
    for cost, tolerance in [(0, 0.04), (0.45, 0.1)]:
        found = interpret.policy(peak.model, peak.X, cost=cost)
        assert np.abs(found.table["treatment"] - (peak.best - cost / 0.3)).mean() < 0.5
        over_one_dose_for_all = found.gain["gain"].iloc[1]
        assert over_one_dose_for_all == pytest.approx(0.15, abs=tolerance)
    tree = interpret.policy(peak.model, peak.X, max_depth=1, doses=[22, 24, 26, 28])
    assert_allclose(tree.assign(peak.X), peak.best)
    assert set(interpret.policy(peak.model, peak.X, T0=24, T1=26).table["treatment"]) == {24, 26}


def test_no_row_gets_a_dose_that_its_like_never_got(curved):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(600, 1))
    T = rng.uniform(0, 4, 600) * (1 + X[:, 0])
    doses = interpret.policy(curved().fit(T + rng.normal(size=600), T, X=X), X).table["treatment"]
    assert 3.5 < doses[X[:, 0] == 0].max() < 4.6
    assert doses[X[:, 0] == 1].min() > 7


def test_a_policy_of_doses_is_judged_on_new_outcomes(peak):
    rng, X = np.random.default_rng(5), peak.X
    T = 25 + 0.5 * X["health"] + 2 * rng.normal(size=len(X))
    Y = X["health"] + peak.response(T) + 0.4 * rng.normal(size=len(X))
    policy = interpret.policy(peak.model, X)
    real = interpret.validate(peak.model, X, Y=Y, T=T, policy=policy).policy_value
    _, realised, lower, upper = real.iloc[1]
    assert upper - lower < 0.3
    assert realised == pytest.approx(0.15, abs=0.75 * (upper - lower))  # three standard errors
    # Where the dose does nothing, the promise is not kept.
    idle = interpret.validate(
        peak.model, X, Y=Y - peak.response(T), T=T, policy=policy
    ).policy_value
    assert (idle["upper"] < idle["promised"]).iloc[0]
    assert abs(idle["realised"].iloc[0]) < 0.6


def test_the_report_shows_the_curve_and_the_best_doses(peak, tmp_path):
    terms = {"cost": 0.1, "lower_is_better": False}
    page = interpret.report(peak.model, peak.X[:200], tmp_path / "page.html", **terms).read_text(
        "utf-8"
    )
    assert "does most: it raises" in page  # although the slope is 0 on average
    assert "no clear effect" not in page
    assert "One unit of mg costs as much as 0.100" in page


def test_arms_have_no_curve(trial_model, trial):
    for ask in (interpret.dose_response, interpret.policy):
        with pytest.raises(ValueError, match="discrete_treatment=False"):
            ask(trial_model, trial.X, doses=[1, 2])


def test_dowhy_gets_the_average_slope_and_its_refuters_keep_that_question(peak):
    data = peak.X.assign(T=peak.T, Y=peak.Y + 0.5 * peak.T)
    graph = nx.DiGraph([("health", "T"), ("health", "Y"), ("old", "Y"), ("T", "Y")])
    model = CausalModel(data, "T", "Y", graph=graph)
    found = estimate(model, {"discrete_treatment": False})
    assert found.value == pytest.approx(0.5, abs=0.07)
    assert "one more unit of T" in str(found)
    assert found.estimator.effect_inference().point_estimate.mean() == pytest.approx(found.value)
    refuted = model.refute_estimate(
        found.target_estimand, found, "data_subset_refuter", num_simulations=2, random_state=0
    )
    assert refuted.new_effect == pytest.approx(0.5, abs=0.08)
    assert interpret.policy(found).table["treatment"].nunique() > 1
    named = estimate(model, {"discrete_treatment": False}, control_value=22, treatment_value=25)
    assert named.value == pytest.approx(1.5 + 1.35, abs=0.25)
    assert interpret.sensitivity(named).effect == pytest.approx(named.value, abs=1e-4)


def test_the_best_single_dose_may_be_the_lowest(peak):
    best = interpret.policy(peak.model, peak.X, cost=5.0)
    assert best.table["treatment"].nunique() == 1
    assert best.gain["gain"].drop("what was given").tolist() == [0]
    given = peak.response(best.table["treatment"]) - peak.response(peak.T)
    saved = 5 * (peak.T - best.table["treatment"])
    assert best.gain.loc["what was given", "gain"] == pytest.approx(np.mean(given + saved), abs=0.8)
    judged = interpret.validate(peak.model, peak.X, Y=peak.Y, T=peak.T, policy=best, cv=2)
    assert list(judged.policy_value.index) == list(best.gain.index)
