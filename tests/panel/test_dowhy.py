"""A panel through DoWhy, and its refuters."""

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose

from dowhy_sbcf import ShrinkageBCFDiD, interpret
from tests.dowhy.studies import METHOD
from tests.panel.studies import TINY, fit, rollout

pytestmark = pytest.mark.filterwarnings(
    "ignore:The chains disagree", "ignore:Trends were not", "ignore:.*variables are assumed unobs"
)
DATA = rollout(150).assign(region=lambda d: d["unit"] % 8 + 10 * d["cohort"])
DATA = DATA.sample(frac=1, random_state=0)
EDGES = "T>Y size>T size>Y age>Y time>T time>Y unit>Y T>noise noise>Y"
PANEL = TINY | {"unit": "unit", "time": "time"}


def analysis(hidden="", params=PANEL, data=DATA, **options):
    graph = nx.DiGraph(edge.split(">") for edge in f"{EDGES} {hidden}".split())
    model = CausalModel(data, "T", "Y", graph=graph)
    estimand = model.identify_effect()
    estimate = model.estimate_effect(estimand, METHOD, method_params=dict(params), **options)
    return model, estimand, estimate


@pytest.fixture(scope="module")
def study():
    return analysis("U>T U>Y", PANEL | {"groups": "region"})


@pytest.mark.parametrize("hidden", ["", "U>T U>Y"])
def test_it_is_the_direct_fit_and_says_what_it_rests_on(hidden):
    estimate = analysis(hidden, PANEL | {"anticipation": 1})[2]
    direct = fit(DATA, ["size", "age"], TINY | {"anticipation": 1})
    assert isinstance(estimate.estimator.model_, ShrinkageBCFDiD)
    assert estimate.value == pytest.approx(direct.att())
    assert_allclose(estimate.get_confidence_intervals(), direct.att_interval())
    assert_allclose(estimate.cate_estimates, direct.effect(DATA[DATA["T"] == 1][["size", "age"]]))
    printed = str(estimate)
    for words in ["Parallel trends: Without T", "Target units: att", "1 period of anticipation"]:
        assert words in printed
    assert "Unconfoundedness" not in printed


def test_target_units_are_the_treated_among_them(study):
    model, estimand, estimate = study
    expected = interpret.group_effects(estimate.estimator.model_, by=DATA["age"] > 0)["effect"]
    for units in (lambda d: d["age"] > 0, lambda d: (d["age"] > 0) & (d["T"] == 1)):
        old = model.estimate_effect(estimand, METHOD, target_units=units, fit_estimator=False)
        assert old.value == pytest.approx(expected[True])
        assert len(old.cate_estimates) == np.sum((DATA["age"] > 0) & (DATA["T"] == 1))
    with pytest.raises(ValueError, match="without target_units"):
        interpret.sensitivity(old)
    with pytest.raises(ValueError, match="treated rows only"):
        model.estimate_effect(estimand, METHOD, target_units="atc", fit_estimator=False)
    by_period = estimate.estimate_conditional_effects("time", 9)
    assert_allclose(by_period, estimate.estimator.model_.att_by("period")["effect"])


def refits(study, name, monkeypatch, **options):
    """The rows that each refit was given."""
    seen, fit = [], ShrinkageBCFDiD.fit

    def spy(self, Y, T, **given):
        seen.append(DATA.loc[Y.index].assign(T=T, columns=len(given.get("W", Y.to_frame()).T)))
        return fit(self, Y, T, **given)

    monkeypatch.setattr(ShrinkageBCFDiD, "fit", spy)
    model, estimand, estimate = study
    return model.refute_estimate(estimand, estimate, name, num_simulations=3, **options), seen


def test_the_placebo_shuffles_whole_groups_dates(study, monkeypatch):
    _, seen = refits(study, "placebo_treatment_refuter", monkeypatch, placebo_type="permute")

    def dates(rows):
        return rows["time"].where(rows["T"] == 1, 99).groupby([rows["region"], rows["unit"]]).min()

    for rows in seen:
        by_region = dates(rows).groupby("region")
        assert by_region.nunique().max() == 1
        assert sorted(by_region.first()) == sorted(dates(DATA).groupby("region").first())
    assert len({tuple(dates(rows)) for rows in [DATA, *seen]}) == 4


def test_the_subset_keeps_whole_groups(study, monkeypatch):
    result, seen = refits(study, "data_subset_refuter", monkeypatch, subset_fraction=0.5)
    for rows in seen:
        assert len(rows) == DATA["region"].isin(rows["region"]).sum()
        assert rows["region"].nunique() == DATA["region"].nunique() / 2
    assert len({frozenset(rows["region"]) for rows in seen}) == 3
    assert result.new_effect == pytest.approx(study[2].value, rel=0.25)


def test_the_other_refuters_work_or_give_the_way_out(study):
    model, estimand, estimate = study

    def refute(name, **options):
        return model.refute_estimate(estimand, estimate, name, **options)

    noisy = refute("random_common_cause", num_simulations=2)
    assert noisy.new_effect == pytest.approx(estimate.value, rel=0.1)
    bounds = refute("shrinkage_bcf_sensitivity", relative_break=2).bounds
    assert bounds.equals(interpret.sensitivity(estimate).bounds(2))
    with pytest.raises(TypeError, match="relative_break"):
        refute("shrinkage_bcf_sensitivity", benchmark="age")
    flip = {"effect_strength_on_treatment": 0.1, "effect_strength_on_outcome": 0.1}
    for ask in (
        lambda: refute("bootstrap_refuter", num_simulations=2),
        lambda: refute("add_unobserved_common_cause", **flip),
        lambda: estimate.get_confidence_intervals(method="bootstrap", num_simulations=2),
        lambda: estimate.test_stat_significance(method="bootstrap"),
    ):
        with pytest.raises(ValueError, match=r"treats rows as independent.*interpret\.sensitivity"):
            ask()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (TINY | {"unit": "unit"}, "both unit and time"),
        (TINY | {"anticipation": 1}, "anticipation is for a panel"),
        (PANEL | {"time": "year"}, r"no column \['year'\], named in time"),
        (PANEL | {"propensity": 0.5}, "does not take propensity"),
        (PANEL | {"effect_modifiers": ["time"]}, "it is the unit or the time"),
        (PANEL | {"effect_modifiers": ["noise"]}, "descendant of the treatment"),
    ],
)
def test_faulty_options_are_named(params, message):
    with pytest.raises(ValueError, match=message):
        analysis(params=params)
