"""Counts, amounts and times with a dose, and elasticities. Tolerances are about three errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

from benchmarks import prices
from dowhy_sbcf import FitWarning, interpret

RNG, N_ROWS = np.random.default_rng(0), 1500
X = pd.DataFrame(RNG.normal(size=(N_ROWS, 3)), np.arange(N_ROWS) + 7, ["footfall", "size", "rent"])
PRICE = RNG.uniform(1, 10, N_ROWS)
LONG = {"discrete_treatment": False, "n_burnin": 200, "n_draws": 100}

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def demand(price):
    return np.exp(3 + 0.8 * X["footfall"].to_numpy() - 0.5 * price)


SOLD = RNG.poisson(demand(PRICE))


@pytest.fixture(scope="module")
def model(small):
    return small(**LONG).fit(SOLD, PRICE, X=X)


def test_demand_is_a_count_and_never_negative(model):
    doses = [1.2, 3.5, 6.5, 9.8]
    assert model.outcome_family_ == "count"
    assert min(model.outcome_draws(X, T=price).min() for price in doses) >= 0
    curve = interpret.dose_response(model, doses=doses)
    assert_allclose(curve["outcome"], [demand(each).mean() for each in doses], rtol=0.08, atol=0.1)


def test_elasticities_are_at_the_doses_given_or_at_a_named_one(model):
    result = interpret.elasticity(model)
    assert result.rows.index.equals(X.index)
    assert_allclose(result.rows["dose"], PRICE)
    assert (
        np.mean((result.rows["lower"] < -0.5 * PRICE) & (result.rows["upper"] > -0.5 * PRICE))
        > 0.85
    )
    # Hardly anything sells at high prices, which leaves this average uncertain by a ninth.
    assert -3.5 < result.interval[0] < -0.5 * PRICE.mean() < result.interval[1] < -1.5
    assert result.total == pytest.approx(np.average(-0.5 * PRICE, weights=demand(PRICE)), rel=0.08)
    at_three = interpret.elasticity(model, X[:200], dose=3)
    assert at_three.interval[0] < -1.5 < at_three.interval[1] < -1
    assert "elasticity of Y to T" in str(at_three)


def test_rows_of_no_weight_keep_their_own_doses(small):
    weights = 1.0 * (np.arange(N_ROWS) % 5 > 0)
    model = small(discrete_treatment=False).fit(SOLD, PRICE, X=X, sample_weight=weights)
    assert_allclose(interpret.elasticity(model).rows["dose"], PRICE)


def test_an_elasticity_without_a_meaning_is_refused(model, small, trial_model):
    centred = small(discrete_treatment=False).fit(X["size"] + PRICE - 9, PRICE, X=X[["rent"]])
    for call, message in [
        (lambda: interpret.elasticity(trial_model), "needs a dose"),
        (lambda: interpret.elasticity(model, X[:50]), "pass their doses as dose="),
        (lambda: interpret.elasticity(model, T1=3), "neither T0 nor T1"),
        (lambda: interpret.elasticity(centred), "may be 0 or less in most rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(FitWarning, match="outside"), pytest.raises(ValueError, match="negative"):
        interpret.elasticity(model, dose=-1)


def test_a_time_follows_a_dose_despite_censoring_that_does_too(small):
    rng, horizon = np.random.default_rng(1), 3.0

    def survival(price, times):
        centres = 0.4 * X["size"].to_numpy() + 0.15 * (price - 5)
        return ndtr((centres[:, None] - np.log(times)) / 0.7).mean(axis=0)

    lasts = np.exp(0.4 * X["size"] + 0.15 * (PRICE - 5) + 0.7 * rng.normal(size=N_ROWS))
    leaves = rng.exponential(PRICE + 1)
    model = small(horizon=horizon, **LONG).fit(
        np.minimum(lasts, leaves), PRICE, X=X, event=lasts < leaves
    )
    grid = (np.arange(300) + 0.5) / 300 * horizon
    gain = horizon * np.mean(survival(8, grid) - survival(3, grid))
    line = model.summary(T0=3, T1=8).table.iloc[0]
    assert line["estimate"] == pytest.approx(gain, abs=0.75 * (line["upper"] - line["lower"]))
    assert line["upper"] - line["lower"] < 0.4
    curve = model.survival_curve(X, T=8, times=[0.5, 1.5], average=True)
    assert_allclose(curve["survival"], survival(8, np.array([0.5, 1.5])), atol=0.05)


def test_low_counts_do_not_overstate_the_average_elasticity(small):
    """A normal tail alone falls too fast, which here overstates it by a sixth."""
    ratios = []
    for seed in range(6):
        sold, price, covariates = prices.simulate("Poisson, exponential demand", 1000, seed)
        result = interpret.elasticity(small(**LONG).fit(sold, price, X=covariates))
        ratios.append(result.average / np.mean(-price * (0.3 + 0.08 * np.tanh(covariates[:, 1]))))
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)


@pytest.mark.filterwarnings("error:An effect of size")
def test_a_steep_demand_curve_is_not_called_absurd(small):
    rng = np.random.default_rng(1)
    price = np.exp(0.25 * rng.normal(size=N_ROWS) + 0.3 * X["footfall"])
    sold = rng.poisson(np.exp(3 + 0.8 * X["footfall"]) / price**2)
    assert "Do not rely" not in str(small(**LONG).fit(sold, price, X=X).summary())
