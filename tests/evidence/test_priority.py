"""The user's own ranking, judged beside the model's."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from dowhy_sbcf import interpret


def study(n_rows, seed):
    """Risk drives the outcome, and need drives the effect."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["risk", "need"])
    T = rng.binomial(1, 0.5 + 0.2 * np.tanh(X["risk"]))
    return {"X": X, "T": T, "Y": X["risk"] + T * (1 + X["need"]) + rng.normal(size=n_rows)}


def autoc(priority, effects):
    ranked = np.asarray(effects)[np.argsort(-np.asarray(priority))]
    return np.mean(np.cumsum(ranked) / np.arange(1, len(ranked) + 1) - ranked.mean())


@pytest.fixture(scope="module")
def model(small):
    return small().fit(**study(800, 0))


def test_the_interval_of_the_difference_covers(model):
    covered, widths = 0, []
    for seed in range(1, 81):
        rows = study(600, seed)
        need, priority = rows["X"]["need"], rows["X"].sum(axis=1)
        _, lower, upper, _ = interpret.validate(model, **rows, priority=priority).comparison.loc[
            "difference"
        ]
        covered += lower <= autoc(model.effect(rows["X"]), need) - autoc(priority, need) <= upper
        widths.append(upper - lower)
    assert covered >= binom.ppf(0.001, 80, 0.95)
    assert np.mean(widths) < 0.4


def test_it_says_which_ranks_better_and_what_that_is_worth(model):
    rows = study(4000, 1)
    found = interpret.validate(model, **rows, priority="risk", cost=1, value=2, spend=1000)
    assert "The model ranks better than your priority." in str(found)
    firsts = [
        np.argsort(-each)[:1000] for each in (model.effect(rows["X"]), rows["X"]["risk"].to_numpy())
    ]
    ours, theirs = (rows["X"]["need"].to_numpy()[each].sum() / 4000 for each in firsts)
    point = found.qini.loc[(1, 0.25)]
    assert point["difference"] == pytest.approx(
        ours - theirs, abs=point["difference_upper"] - point["difference_lower"]
    )
    lead = found.policy_value.loc["following priority", "realised"]
    assert lead == pytest.approx(2 * point["difference"], rel=0.01)
    assert found.qini_by_spend.loc[1000, "difference"] == pytest.approx(lead, rel=0.03)
    rows["Y"] += rows["T"] * (rows["X"]["risk"] - rows["X"]["need"])
    assert "ranks worse" in str(interpret.validate(model, **rows, priority="risk"))


def test_only_the_order_of_the_scores_counts(model):
    rows = study(600, 1)
    same = interpret.validate(model, **rows, priority=1e9 + model.effect(rows["X"]))
    assert same.comparison.loc["difference", "autoc"] == pytest.approx(0, abs=1e-5)
    assert "cannot tell" in str(interpret.validate(model, **rows, priority="need"))
    tied = interpret.validate(model, **rows, priority=np.ones(600))
    assert tied.comparison.loc["priority", "autoc"] == pytest.approx(0, abs=1e-9)
    for priority in (1.0, np.r_[np.nan, np.ones(599)], rows["X"]["risk"][::-1]):
        with pytest.raises(ValueError, match="priority"):
            interpret.validate(model, **rows, priority=priority)


def test_what_was_given_is_valued_rightly_although_it_followed_an_effect_that_the_model_missed(
    model,
):
    rows = study(8000, 1)
    hidden = 2 * np.tanh(rows["X"]["risk"])  # the treatment is likelier where this is high
    rows["Y"] += rows["T"] * hidden
    found = interpret.validate(model, **rows, cost=100).policy_value.loc["what was given"]
    as_given = np.mean(rows["T"] * (1 + rows["X"]["need"] + hidden - 100))
    assert found["upper"] - found["lower"] < 0.12
    assert found["realised"] == pytest.approx(-as_given, abs=found["upper"] - found["lower"])
    assert found["promised"] > found["upper"] + 0.05
