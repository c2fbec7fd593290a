"""A large gain that comes to few people in one segment stays in that segment."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import interpret
from dowhy_sbcf._data import Encoder
from dowhy_sbcf._model.families.rare_gains import _probability
from dowhy_sbcf._model.families.segments import Segments
from dowhy_sbcf._sampler import ForestDraws, pad_codes
from dowhy_sbcf._sampler.layout import SPLIT

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N, DEAL, EVERY = 2400, 60.0, 20


def shop(n_arms=2):
    """Every twentieth firm in each arm would close a deal."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["age", "visits"])
    X["kind"] = np.repeat(["home", "firm", "school", "club"], N // 4)
    firm, T = (X["kind"] == "firm").to_numpy(), np.arange(N) % n_arms
    return rng, X, T, firm, firm & (np.arange(N) // n_arms % EVERY == 0)


def assert_firms_gain(model, X, firm, gain, **contrast):
    """15 deals, or 10 with three arms, give their mean a relative error of about 0.3."""
    effect, (lower, upper) = model.effect(X, **contrast), model.effect_interval(X, **contrast)
    assert effect[firm].mean() == pytest.approx(gain, rel=0.15)  # as the deals are not random
    assert abs(effect[~firm].mean()) < 0.06 * gain
    assert np.mean((lower <= gain * firm) & (gain * firm <= upper)) > 0.95
    assert (upper - lower)[firm].mean() > 0.8 * gain > 2 * (upper - lower)[~firm].mean()


def test_the_segment_keeps_its_gain_in_effects_outcomes_and_files(small, reloaded):
    rng, X, T, firm, deal = shop()
    model = small().fit(X["age"] + DEAL * deal * T + rng.normal(size=N), T, X=X)
    assert_firms_gain(model, X, firm, DEAL / EVERY)
    assert reloaded(model).effect(X) == pytest.approx(model.effect(X))
    untreated = model.outcome_draws(X, T=0).mean(axis=0) - X["age"]
    assert untreated[firm].mean() == pytest.approx(0, abs=4 / 300**0.5)


def test_only_the_arm_that_brings_the_gain_gets_it(small):
    rng, X, T, firm, deal = shop(3)
    model = small().fit(DEAL * deal * (T == 2) + rng.normal(size=N), T, X=X)
    assert_firms_gain(model, X, firm, DEAL / EVERY, T0=0, T1=2)
    assert np.abs(model.effect(X, T0=0, T1=1)).max() < 0.5


def test_a_dose_that_brings_rare_losses(small):
    rng, X, T, firm, deal = shop()
    dose, Y = T + 0.1 * rng.normal(size=N), rng.normal(size=N) - DEAL * deal * T
    effect = small(discrete_treatment=False).fit(Y, dose, X=X).effect(X, T0=0, T1=1)
    assert effect[firm].mean() == pytest.approx(-DEAL / EVERY, rel=0.25)
    assert abs(effect[~firm].mean()) < 0.25


def test_a_logarithm_does_not_hide_the_gain_in_revenue(small):
    rng, X, T, firm, deal = shop()
    usual = np.exp(0.4 * X["age"] + 0.5 * rng.normal(size=N))
    assert_firms_gain(small().fit(usual + DEAL * deal * T, T, X=X), X, firm, DEAL / EVERY)


def test_an_effect_that_multiplies_keeps_its_family(small):
    rng, X, T, firm, _ = shop()
    Y = np.exp(1.5 * firm + 0.8 * T + 0.7 * rng.normal(size=N))
    assert small().fit(Y, T, X=X).outcome_family_ == "positive"


def test_the_far_tail_of_many_rows_is_no_rare_gain(small):
    rng, T = np.random.default_rng(1), np.arange(48_000) % 2
    X = rng.normal(size=(len(T), 3))
    Y = np.exp(0.5 * X[:, 0] + 1.5 * T + 0.5 * rng.normal(size=len(T)))
    assert small().fit(Y, T, X=X).outcome_family_ == "positive"


def test_deals_in_both_arms_are_no_variation(small):
    rng, X, T, _, deal = shop()
    model = small().fit(deal * rng.gamma(4, DEAL / 4, N) + rng.normal(size=N), T, X=X)
    assert not interpret.heterogeneity(model).detected


def test_a_covariate_that_may_not_modify_makes_no_segment(small):
    rng, X, T, _, deal = shop()
    model = small(effect_covariates=["age"]).fit(DEAL * deal * T + rng.normal(size=N), T, X=X)
    assert model.effect(X.assign(kind="firm")) == pytest.approx(model.effect(X.assign(kind="club")))


def test_events_are_judged_against_their_own_chances():
    sides, votes = np.tile([1.0, -1.0], 50), np.zeros(100)
    votes[:20:2] = 1  # ten high outcomes, all of them treated
    even, uneven = np.full(100, 0.5), np.repeat([0.95, 0.3875], [20, 80])
    assert _probability(votes, sides, even) > 0.9
    assert _probability(votes, sides, uneven) < 0.1
    assert _probability(votes * np.repeat([1, -1], [10, 90]), sides, even) < 0.1  # just wider noise


def searched(X, events):
    encoder = Encoder.learn(X, "X")
    codes, variables = encoder.encode(X), dict(enumerate(encoder.variables))
    return codes, Segments.of(codes, variables, 1.0 * events, np.ones(len(X), bool))


def test_segments_are_found_and_become_a_tree():
    rng, X, *_ = shop()
    X.loc[rng.random(N) < 0.1, "visits"] = np.nan
    inside = X["kind"].isin(["firm", "club"]) & (X["age"] > 0.5) | ~(X["visits"] < 1.5)
    events = (inside & (rng.random(N) < 0.2)).to_numpy()
    codes, segments = searched(X, events)
    rates = np.bincount(segments.cells, events) / np.bincount(segments.cells)
    assert np.mean((rates[segments.cells] > 0.1) == inside) > 0.97

    values = np.column_stack([rng.normal(size=len(rates)), np.ones(len(rates))])
    empty = ForestDraws(np.zeros(2), np.zeros(2, int), np.zeros(0, SPLIT), np.zeros((0, 1), "u1"))
    tree = segments.added_to(empty, values)
    assert tree.predict(pad_codes(codes))[:, :N] == pytest.approx(
        values[segments.cells].T, abs=1e-5
    )
    assert tree.sizes[1] == 0


def test_scattered_events_seldom_make_a_segment():
    rng, X, *_ = shop()
    X["site"] = pd.Categorical(rng.integers(100, size=N))
    assert sum(bool(searched(X, rng.random(N) < 0.008)[1].rules) for _ in range(50)) <= 5
