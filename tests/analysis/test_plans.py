"""Plans in money, with guardrails, and on other tables."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import interpret
from dowhy_sbcf._analysis.policies import spread

ARMS, COST = ["none", "letter", "call"], {"letter": 1.0, "call": 3.0}


def customers(n_rows, seed):
    """Calls sell most to the loyal, but make the young leave. The ids are no covariate."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"loyalty": rng.uniform(size=n_rows), "young": rng.integers(2, size=n_rows)})
    X.index = pd.Index([f"c{seed}-{k}" for k in range(n_rows)], name="customer")
    T = pd.Series(rng.choice(ARMS, n_rows), X.index, name="contact")
    zero = 0 * X["loyalty"]
    sales = pd.DataFrame({"none": zero, "letter": 1 - X["loyalty"] / 2, "call": 4 * X["loyalty"]})
    leaving = pd.DataFrame({"none": zero, "letter": zero, "call": 1.0 * X["young"]})
    truth = {"sales": sales, "leaving": leaving}
    Y = pd.DataFrame({name: under(each, T) for name, each in truth.items()}, X.index)
    table = X.assign(id=X.index, postage=rng.uniform(0.5, 1.5, n_rows))
    return SimpleNamespace(X=X, T=T, Y=Y + rng.normal(0, 0.5, Y.shape), table=table, **truth)


def under(effects, treatments):
    return effects.to_numpy()[np.arange(len(effects)), effects.columns.get_indexer(treatments)]


def cost_of(treatments):
    return treatments.map({"none": 0, **COST}).astype(float).sum()


@pytest.fixture(scope="module")
def both(small):
    old = customers(1500, 0)
    return small(categories=ARMS).fit(old.Y, old.T, X=old.X)


@pytest.fixture(scope="module")
def model(both):
    return both.outcomes_["sales"]


@pytest.fixture(scope="module")
def new():
    return customers(1000, 1)


@pytest.fixture(scope="module")
def plan(model, new):
    return interpret.policy(model, new.table, cost=COST, value=10, spend=1200, T=new.T)


def test_the_money_goes_where_it_gains_most(plan, new):
    given = plan.table["treatment"]
    assert given.index.equals(new.X.index)
    assert plan.spent == cost_of(given) == plan.table["cost"].sum() == 1200
    net = 10 * new.sales - [0, 1, 3]
    # At the right price of money, each row's best arm makes the best plan.
    plans = [(net - price * np.array([0, 1, 3])).idxmax(axis=1) for price in np.arange(4, 10, 0.01)]
    best = max(under(net, each).sum() for each in plans if cost_of(each) <= 1200)
    assert under(net, given).sum() > 0.97 * best
    assert set(given) == set(ARMS)


def test_gains_are_those_of_the_draws_against_each_rival(plan, model, new):
    net = {arm: 10 * model.effect_draws(new.X, T1=arm) - COST[arm] for arm in COST}

    def total(treatments):
        return sum(net[arm] @ np.broadcast_to(treatments == arm, 1000) for arm in COST)

    rivals = {
        "treating nobody": 0,
        "giving everybody letter": total("letter"),
        "giving everybody call": total("call"),
        "choosing at random": 0.4 * total("call"),
        "what was given": total(new.T),
    }
    rivals.pop(
        "choosing at random" * bool(total("letter").mean() > 0.4 * total("call").mean()), None
    )
    draws = np.array([total(plan.table["treatment"]) - each for each in rivals.values()])
    found = plan.gain.loc[list(rivals)]
    np.testing.assert_allclose(found["total"], draws.mean(axis=1), rtol=1e-4)
    np.testing.assert_allclose(found["total_upper"], np.quantile(draws, 0.975, axis=1), rtol=1e-4)
    np.testing.assert_allclose(found["gain"], found["total"] / 1000)
    assert plan.gain.loc["what was given", "spend"] == pytest.approx(cost_of(new.T))


def test_the_curve_shows_what_each_amount_buys(plan, model, new):
    for amount in (360, 1200, 2040):
        own = interpret.policy(model, new.X, cost=COST, value=10, spend=amount)
        assert plan.curve.loc[amount, "total"] == pytest.approx(own.gain["total"].iloc[0], rel=2e-3)
    assert (plan.curve["marginal"].diff().dropna() < 0.01).all()
    assert (plan.curve["gain"] >= plan.curve["random"] - 1e-9).all()
    small_plan = interpret.policy(model, new.X, cost=COST, value=10, spend=300)
    letters = 10 * model.effect(new.X, T1="letter").mean() - 1
    assert small_plan.curve.loc[300, "random"] == pytest.approx(0.3 * letters, rel=1e-5)
    over_random = small_plan.gain.loc["choosing at random"]
    assert over_random["gain"] == pytest.approx(
        small_plan.gain["gain"].iloc[0] - 0.3 * letters, rel=1e-4
    )


def test_money_that_would_buy_a_loss_is_kept_unless_the_outcome_is_priceless(model, new):
    with pytest.warns(UserWarning, match="Pass value"):
        thrifty = interpret.policy(model, new.X, cost=COST, spend=2500)
    assert thrifty.spent < 1200
    assert thrifty.curve.index[-1] == pytest.approx(thrifty.spent)
    lavish = interpret.policy(model, new.X, cost=COST, value=np.inf, spend=2500)
    assert 2497 < lavish.spent <= 2500
    truth = under(new.sales, lavish.table["treatment"]).mean()
    assert lavish.gain["gain"].iloc[0] == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("max_depth", [None, 2])
@pytest.mark.parametrize("spend", [0, 0.4, 37.3, 900])
def test_weighted_rows_with_their_own_costs_never_overspend(model, new, spend, max_depth):
    weights, cost = np.linspace(0, 3, 1000), {"letter": "postage", "call": 3}
    terms = {"cost": cost, "value": 10, "spend": spend, "budget": 0.3, "max_depth": max_depth}
    found = interpret.policy(model, new.table, sample_weight=weights, **terms)
    given = found.table["treatment"]
    spent = weights @ ((given == "letter") * new.table["postage"] + 3 * (given == "call"))
    assert spent == pytest.approx(found.spent, rel=1e-6)
    assert spent <= spend
    assert found.share_treated <= 0.3
    assert max_depth or spent > spend - 1


def test_costs_may_come_as_a_frame_an_array_or_a_series_by_arm(plan, model, new):
    frame = pd.DataFrame({"none": 0.0, " Call": 3.0, "letter": 1.0}, new.X.index)
    for cost in (frame, np.tile([1.0, 3.0], (1000, 1)), pd.Series(COST)):
        found = interpret.policy(model, new.X, cost=cost, value=10, spend=1200)
        assert found.table["treatment"].equals(plan.table["treatment"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"spend": 10}, "pass cost too"),
        ({"cost": 1, "spend": -1}, "spend must be"),
        ({"cost": 1, "budget": 500}, "For money, use spend"),
        ({"value": -5}, "lower_is_better=True"),
        ({"cost": {"letter": 1}}, "cost needs the keys"),
        ({"cost": {"none": 1, **COST}}, "adds to the control"),
        ({"cost": "stamps"}, "cost names 'stamps'"),
        ({"cost": np.r_[np.nan, np.ones(999)]}, "cost is missing"),
        ({"max_fall": {"leaving": 0.1}}, "fitted to both"),
    ],
)
def test_terms_that_make_no_sense_are_refused(model, new, terms, message):
    with pytest.raises(ValueError, match=message):
        interpret.policy(model, new.table, **terms)


def test_a_plan_applies_to_other_rows_by_the_same_bar_and_within_its_money(plan, model, new):
    given = plan.table["treatment"]
    assert plan.assign(new.table).equals(given)
    assert pickle.loads(pickle.dumps(plan)).assign(new.X).equals(given)
    assert np.mean(plan.assign(new.table[::-2]) == given[::-2]) > 0.99
    more = customers(3000, 2)
    anew = interpret.policy(model, more.X, cost=COST, value=10, spend=1200).table["treatment"]
    assert 1197 <= cost_of(plan.assign(more.table)) <= 1200
    assert np.mean(plan.assign(more.table) == anew) > 0.99
    tree = interpret.policy(model, new.X, cost=COST, value=10, spend=1200, max_depth=2)
    with pytest.warns(UserWarning, match="left untreated"):
        assert 1197 <= cost_of(tree.assign(more.table)) <= 1200


def test_tied_rows_share_a_lottery_in_other_tables_too(small):
    old, later = customers(600, 0), customers(4000, 3)
    fitted = small(categories=ARMS).fit(old.Y["leaving"], old.T, X=old.X[["young"]])
    found = interpret.policy(fitted, T1="call", budget=0.2)
    treated = found.assign(later.table) == "call"
    assert treated.mean() == pytest.approx(0.2, abs=0.03)
    assert later.X["young"][treated].all()


def test_a_guardrail_holds_and_moves_the_calls_to_the_old(both, new):
    terms = {"outcome": "sales", "cost": COST, "value": 10, "spend": 1500}
    free = interpret.policy(both, new.X, **terms)
    assert under(new.leaving, free.table["treatment"]).mean() > 0.1
    found = interpret.policy(both, new.X, max_rise={"leaving": 0.05}, **terms)
    given = found.table["treatment"]
    assert under(new.leaving, given).mean() < 0.05 + 0.02  # one sd of the estimate
    assert found.gain["gain"].iloc[0] > 0.85 * free.gain["gain"].iloc[0]
    assert found.spent <= 1500
    assert 0.9 <= found.guardrails["probability_kept"].item() < 0.97
    assert np.mean(found.assign(new.X[::-1]) == given[::-1]) > 0.98
    expected = interpret.policy(both, new.X, max_rise={"leaving": 0.05}, certainty=0.5, **terms)
    assert expected.guardrails["change"].item() == pytest.approx(0.045, abs=0.006)
    with pytest.raises(ValueError, match="outcome="):
        interpret.policy(both, new.X)


def test_a_guardrail_sees_harm_that_its_own_model_has_shrunk_away(small):
    rng = np.random.default_rng(0)
    X, T = pd.DataFrame({"x": rng.normal(size=3000)}), rng.integers(2, size=3000)
    effects = pd.DataFrame({"gain": 2 + X["x"], "loss": 0.5 * X["x"]})
    Y = effects.mul(T, axis=0) + rng.normal(0, 0.5, (3000, 2))
    fitted = small().fit(Y, T, X=X)
    blind = small(effect_covariates=[]).fit(Y, T, X=X)
    fitted._fitted = type(fitted._fitted).of_all([fitted._fits[0], blind._fits[1]])
    found = interpret.policy(fitted, outcome="gain", budget=0.25, max_rise={"loss": 0.3})
    truth = np.mean(effects["loss"] * found.table["treat"])
    assert found.guardrails["change"].item() == pytest.approx(truth, abs=0.03)
    assert truth > 0.12


def test_a_fall_is_guarded_when_the_aim_is_to_lower_another_outcome(both, new):
    terms = {"outcome": "leaving", "lower_is_better": True, "T0": "call", "max_depth": 2}
    found = interpret.policy(both, new.X, max_fall={"sales": 0.1}, **terms)
    given = found.table["treatment"]
    assert np.mean(under(new.sales, given) - new.sales["call"]) > -0.15
    assert np.mean(under(new.leaving, given) - new.leaving["call"]) < -0.15


def test_validation_measures_the_plan_its_guardrail_and_each_amount(both):
    later = customers(6000, 4)
    terms = {"outcome": "sales", "cost": COST, "value": 10, "max_rise": {"leaving": 0.05}}
    made = interpret.policy(both, later.X, spend=7200, **terms)
    found = interpret.validate(both, later.X, Y=later.Y, T=later.T, policy=made)
    promised = found.policy_value["promised"].drop("what was given")
    assert promised.to_dict() == pytest.approx(made.gain["gain"].to_dict(), abs=0.01)
    with pytest.raises(ValueError, match="gains on 'sales'"):
        interpret.findings(
            both.outcomes_["leaving"], policy=interpret.policy(both, outcome="sales")
        )
    net, given = 10 * later.sales - [0, 1, 3], made.table["treatment"]
    truths = {"treating nobody": 0, "what was given": under(net, later.T).mean()}
    for rival, truth in truths.items():
        _, realised, lower, upper = found.policy_value.loc[rival].iloc[:4]
        assert realised == pytest.approx(under(net, given).mean() - truth, abs=upper - lower)
        assert upper - lower < 0.8
    _, realised, lower, upper, _ = found.guardrails.loc["leaving"]
    assert realised == pytest.approx(under(later.leaving, given).mean(), abs=upper - lower)
    gross = interpret.policy(both, later.X, outcome="sales", cost=COST, value=np.inf, spend=3600)
    point = found.qini_by_spend.loc[3600]
    truth = 10 * under(later.sales, gross.table["treatment"]).mean()
    assert point["gain"] == pytest.approx(truth, abs=point["upper"] - point["lower"])


def test_a_sample_of_many_rows_gives_the_intervals_of_all(model, monkeypatch):
    many, terms = customers(8000, 5), {"cost": COST, "value": 10, "spend": 150}
    whole = interpret.policy(model, many.X, **terms)
    monkeypatch.setattr(spread, "_ALL_ROWS", 1000)
    monkeypatch.setattr(spread, "_ROWS_A_STRATUM", 400)
    sampled = interpret.policy(model, many.X, **terms)
    pd.testing.assert_frame_equal(sampled.gain, whole.gain, rtol=0.02)
    np.testing.assert_allclose(sampled.curve["upper"], whole.curve["upper"], rtol=0.02)


def test_a_budget_is_spread_over_doses(small):
    rng = np.random.default_rng(0)
    X, dose = pd.DataFrame({"dry": rng.integers(2, size=1200)}), rng.uniform(0, 4, 1200)
    Y = (1 + X["dry"]) * (4 * dose - dose**2 / 2) + rng.normal(0, 0.5, 1200)
    fitted = small(discrete_treatment=False).fit(Y, dose, X=X)
    found = interpret.policy(fitted, cost=1, value=5, spend=2400, T0=0)
    doses = found.table["treatment"].groupby(X["dry"]).mean()
    assert 2395 < found.table["treatment"].sum() <= 2400 + 1e-6
    # Both groups' slopes, 4 - d and 2 * (4 - d), are then equal.
    assert doses.tolist() == pytest.approx([4 / 3, 8 / 3], abs=0.35)


def test_results_show_as_tables_in_a_notebook(plan, both, model, new):
    results = [plan, both.summary(), model.summary(), interpret.diagnostics(model)]
    results += [
        f(model, T1="call")
        for f in (interpret.heterogeneity, interpret.subgroups, interpret.sensitivity)
    ]
    results.append(interpret.validate(model, new.X, Y=new.Y["sales"], T=new.T))
    assert all("<table" in each._repr_html_() for each in results)
