"""The automatic choice of family, and the errors of a named one."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.model.families.outcomes import OUTCOMES, study

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("costs", "positive"),
        ("revenue", "positive"),
        ("floor", "positive"),
        ("cap", "positive"),
        ("visits", "count"),
        ("stars", "ordinal"),
    ],
)
def test_auto_finds_the_family(small, name, family):
    data = study(name)
    assert small().fit(data.Y, data.T, X=data.X).outcome_family_ == family


@pytest.mark.parametrize(
    "outcome",
    [
        lambda score, rng: 50 + score + rng.normal(size=len(score)),
        lambda score, rng: np.rint(100 + 5 * score + 10 * rng.normal(size=len(score))),
        lambda score, rng: 50 + score + rng.standard_t(3, len(score)),
        lambda score, rng: 9 + np.exp(1.5 * score) + rng.normal(size=len(score)),
    ],
    ids=["above zero", "whole numbers", "heavy tails", "skewed by its mean alone"],
)
def test_auto_keeps_the_normal_where_it_serves(small, outcome):
    data = study("costs")
    Y = outcome(data.score, np.random.default_rng(1))
    assert small().fit(Y, data.T, X=data.X).outcome_family_ == "normal"


@pytest.mark.parametrize(
    ("name", "shift"),
    [("costs", 30), ("costs", 150), ("revenue", 10), ("visits", 2), ("stars", 0.5)],
)
def test_a_constant_shift_is_not_taken_for_a_varying_effect(name, shift):
    data = study(name, gain=0)
    # The verdict's threshold is for the default's four chains.
    model = ShrinkageBCF(random_state=0).fit(data.Y + shift * data.T, data.T, X=data.X)
    found = interpret.heterogeneity(model, data.X)
    assert (model.outcome_family_, found.detected, found.through_baseline) == (
        "normal",
        False,
        False,
    )


def test_a_few_purchases_are_not_ratings(small):
    data = study("costs")
    Y = data.Y * (np.arange(1000) % 70 == 0)
    assert small().fit(Y, data.T, X=data.X).outcome_family_ in ("positive", "normal")


def test_nothing_is_guessed_without_the_doubly_robust_step_or_for_a_straight_dose(small):
    data = study("costs")
    tiny = {"n_burnin": 5, "n_draws": 5, "thin": 1, "model_propensity": None, "doubly_robust": True}
    for model in (
        small(doubly_robust=False),
        small(discrete_treatment=False, dose_curve=False),
        ShrinkageBCF.published(**tiny),
    ):
        assert model.fit(data.Y, data.T, X=data.X).outcome_family_ == "normal"


@pytest.mark.parametrize("family", ["auto", "normal", "count"])
def test_a_binary_outcome_stays_binary(small, trial, family):
    model = small(outcome_family=family).fit(trial.Y > 1, trial.T, X=trial.X)
    assert model.outcome_family_ == "binary"


@pytest.mark.parametrize(
    ("family", "said"),
    [("positive", "goes down to -"), ("count", "not a count"), ("ordinal", "400 distinct")],
)
def test_a_named_family_that_cannot_fit_is_refused(small, trial, family, said):
    with pytest.raises(ValueError, match=f"outcome_family='{family}'.*'gain'.*{said}"):
        small(outcome_family=family).fit(pd.Series(trial.Y, name="gain"), trial.T, X=trial.X)


def test_a_named_family_is_refused_for_a_straight_dose(small):
    data = study("costs")
    with pytest.raises(ValueError, match="dose_curve=False keeps it straight"):
        small(outcome_family="positive", discrete_treatment=False, dose_curve=False).fit(
            data.Y, data.score
        )


@pytest.mark.parametrize("name", OUTCOMES)
def test_a_named_family_works_on_few_rows_without_covariates(small, name):
    data = study(name, n_rows=80)
    model = small(outcome_family=OUTCOMES[name][0], n_draws=200).fit(data.Y, data.T)
    draws = model.ate_draws()
    difference = data.Y[data.T == 1].mean() - data.Y[data.T == 0].mean()
    assert draws.mean() == pytest.approx(difference, abs=0.1 * draws.std())


def test_ordered_labels_are_scored_by_their_place(small):
    data, names = study("stars"), ["awful", "bad", "unused", "fair", "good", "great"]
    scores = np.array([0, 1, 3, 4, 5])[data.Y.astype(int) - 1]
    labelled = small().fit(pd.Categorical.from_codes(scores, names, ordered=True), data.T, X=data.X)
    numbered = small(outcome_family="ordinal").fit(scores, data.T, X=data.X)
    assert labelled.outcome_family_ == "ordinal"
    np.testing.assert_array_equal(labelled.effect(data.X), numbered.effect(data.X))
    with pytest.raises(ValueError, match="ordered=True"):
        small().fit(np.array(names)[scores], data.T)
