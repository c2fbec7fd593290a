"""One verdict, in words that need no glossary, for every design."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCFIV, ShrinkageBCFMediation, interpret
from tests.panel import studies
from tests.report.test_page import Page

pytestmark = pytest.mark.usefixtures("blank_images")
JARGON = (
    "posterior|propensit|confound|covariate|heterogene|AUTOC|Qini|R-hat|chain|robust|complier|"
    "cluster|estimand|instrument|mediator|interval|\\barms?\\b|\\bnan\\b|\\bp "
    "[=<]|x_\\d|y_\\d|t_\\d"
)
LABELS = {
    "rows": "patients",
    "money": "£",
    "y_1": ("sleep", "hours"),
    "t_1": "the course",
    "x_1": ("age", "years"),
    "x_2": {"name": "the ward", "levels": {"n": "north", "s": "south", "w": "west"}},
}
SHORT = {
    "n_chains": 2,
    "n_burnin": 60,
    "n_draws": 40,
    "thin": 1,
    "progress": False,
    "random_state": 0,
}


def study(seed, varies, n_rows=600):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x_1": rng.uniform(20, 80, n_rows), "x_2": rng.choice(list("nsw"), n_rows)})
    T = pd.Series(rng.integers(2, size=n_rows), name="t_1")
    Y = 6 + T * (1 + varies * (X["x_2"] == "n")) + rng.normal(size=n_rows)
    return {"Y": Y.rename("y_1"), "T": T, "X": X}


@pytest.fixture(scope="module")
def model(small):
    return small().fit(**study(0, 2))


@pytest.fixture
def plain(tmp_path):
    def read(model, **keywords):
        text = Page(interpret.report(model, tmp_path / "p.html", **keywords)).text
        text = text.split("Methods and diagnostics")[0].rsplit("}", 1)[1]
        assert not re.search(JARGON, text)
        return text

    return read


def test_without_a_direction_it_recommends_nothing(model, plain):
    text = plain(model, labels=LABELS)
    assert re.search(r"The course raises sleep by 1\.\d\d hours", text)
    assert "The ward is north" in text
    assert not re.search("Decision|better|benefit|help|gain|Choose", text)
    with pytest.warns(UserWarning, match="lower_is_better"):
        assert "None is recommended" in plain(model, labels=LABELS, cost=1)


def test_the_first_screen_has_the_decision_and_the_data_agree(model, plain):
    terms = {"labels": LABELS, "randomised": True, "cost": 30, "value": 20, "spend": 3000}
    first, found = plain(model, **terms).split("The plan")[0], interpret.findings(model, **terms)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert all(text in first for text in [*found["answer"], *found["cards"].values()])
    assert "Choose the course for 17% of patients" in first
    assert "It costs £3,000" in first
    assert len(first) < 700
    outcome, decision = found["outcomes"]["y_1"], found["decision"]
    assert (outcome["certainty"], outcome["differences"], decision["stance"]) == (
        "firm",
        "confirmed",
        "go",
    )
    own = interpret.policy(model, cost=30, value=20, spend=3000)
    assert decision["gain"][0]["total"] == pytest.approx(own.gain["total"].iloc[0])
    assert outcome["effects"][0]["estimate"] == pytest.approx(model.ate(study(0, 2)["X"]), rel=1e-4)
    assert "Stay with no course" in plain(model, labels=LABELS, lower_is_better=True)


@pytest.mark.parametrize("terms", [{"cost": 1}, {"budget": 0.4}, {"cost": 0.5, "spend": 50}])
def test_if_no_difference_is_shown_the_plan_picks_nobody_out(small, plain, terms):
    fitted = small().fit(**study(1, 0))
    found = interpret.findings(fitted, lower_is_better=False, **terms)
    assert found["outcomes"]["y_1"]["differences"] == "not shown"
    assert found["decision"]["rules"] is None
    curve = pd.DataFrame(found["decision"]["curve"])
    np.testing.assert_allclose(
        curve["gain"], curve["random"], atol=0.002
    )  # the luck of the lottery
    text = plain(fitted, labels=LABELS, lower_is_better=False, **terms)
    assert not re.search("rules below|plan's list|ward is|age is", text)
    if (
        "cost" in terms and "spend" not in terms
    ):  # the cost is the effect, so noise could split the rows
        assert found["decision"]["share_treated"] in (0, pytest.approx(1))
        assert found["decision"]["stance"] != "go"
    else:
        assert "do not show that it matters who" in text


def test_a_plan_that_fails_on_new_rows_is_no_safe_bet(model, plain):
    later = study(2, -2, 2000)
    plan = interpret.policy(model, cost=2, max_depth=1)
    found = interpret.findings(model, **later, policy=plan, randomised=True)
    assert found["decision"]["stance"] == "tentative"
    assert "did not bear this out" in found["cards"]["Decision"]


def test_several_outcomes_and_treatments_share_one_page(small, plain):
    rows, rng = study(0, 2, 900), np.random.default_rng(1)
    T = pd.DataFrame({"t_1": rows["T"], "t_2": rng.integers(2, size=900)})
    Y = pd.DataFrame({"y_1": rows["Y"] + T["t_2"], "y_2": rng.random(900) < 0.1 + 0.4 * T["t_2"]})
    fitted, labels = small().fit(Y, T, X=rows["X"]), LABELS | {"t_2": "a pill", "y_2": "nausea"}
    plan = interpret.policy(fitted, outcome="y_1", cost=0.2, max_rise={"y_2": 0.1})
    text = plain(fitted, labels=labels, policy=plan)
    assert text.count("How sure we are") == 1
    assert "Compared with neither the course nor a pill, a pill alone raises sleep" in text
    assert "Nausea must not rise by more than 10.0 percentage points" in text
    assert "(1, 0)" not in text
    with pytest.raises(ValueError, match="outcome="):
        interpret.findings(fitted, value=3)


def test_other_designs_say_whom_they_cover_and_what_they_rest_on(plain):
    rows, rng = study(0, 0, 1000), np.random.default_rng(1)
    Z = pd.Series(rng.integers(2, size=1000), name="t_2")
    T = (Z * rows["T"]).rename("t_1")
    fitted = ShrinkageBCFIV(**SHORT).fit(
        2 * T + rows["Y"] - rows["T"].rename("y_1"), T, Z=Z, X=rows["X"]
    )
    labels = {key: each for key, each in LABELS.items() if key != "y_1"} | {"t_2": "the invitation"}
    text = plain(fitted, labels=labels, randomised=True, refit=False)
    assert re.search(
        r"Only patients for whom the invitation changes the course: about \d\d% of 1,000", text
    )
    assert "the invitation affects Y only through the course" in text

    M = (rows["T"] + rng.normal(size=1000)).rename("x_3")
    fitted = ShrinkageBCFMediation(**SHORT).fit(
        (rows["Y"] + M).rename("y_1"), rows["T"], M=M, X=rows["X"]
    )
    text = plain(fitted, labels=LABELS | {"x_3": "exercise"}, randomised=True, refit=False)
    assert "The part that works through exercise raises it" in text
    assert "nothing unrecorded drives" in text

    text = plain(
        studies.fit(studies.rollout(200), None, studies.TINY), lower_is_better=True, cost=1
    )
    for words in ("in the periods since", "change for the worse", "None is recommended"):
        assert words in text


@pytest.mark.parametrize(
    "labels",
    [{"y1": "sleep"}, {"t_1": {"levels": {2: "more"}}}, {"x_1": {"units": "years"}}, {"x_1": 3}],
)
def test_a_slip_in_the_labels_is_refused(model, labels):
    with pytest.raises(ValueError, match="labels"):
        interpret.findings(model, labels=labels)


def test_rules_that_are_too_coarse_for_the_budget_give_way(model, plain):
    own = interpret.findings(model, budget=0.02, lower_is_better=False)["decision"]
    assert own["share_treated"] == pytest.approx(0.02)
    coarse = interpret.policy(model, budget=0.02, max_depth=1)
    assert "No group that these rules pick out fits" in plain(model, labels=LABELS, policy=coarse)


def test_one_path_is_no_change_for_the_better_and_comes_with_the_total(plain):
    rows, rng = study(0, 0, 1000), np.random.default_rng(1)
    M = (rows["T"] + rng.normal(size=1000)).rename("exercise")
    fitted = ShrinkageBCFMediation(**SHORT).fit(
        M - 2 * rows["T"] + rng.normal(size=1000), rows["T"].rename("T"), M=M
    )
    text = plain(fitted.indirect_, lower_is_better=False, refit=False)
    assert "raises Y through exercise" in text
    assert "By all paths together, T lowers it" in text
    assert "better" not in text
