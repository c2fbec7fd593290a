"""Omitted-variable bounds agree with theory, with EconML, and with planted confounders."""

import warnings

import numpy as np
import pandas as pd
import pytest
from econml.dml import LinearDML
from econml.dr import LinearDRLearner
from scipy.special import expit, ndtr
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_sbcf import interpret

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N = 3000


@pytest.fixture(scope="module", params=[1, -1])
def dose(request, small):
    """A hidden normal confounder attains the bound. `twin` is an observed one of the same kind."""
    rng, sign = np.random.default_rng(0), request.param
    twin, hidden, other = rng.normal(size=(3, N))
    X = pd.DataFrame({"twin": twin, "copy": other + 0.1 * rng.normal(size=N), "other": other})
    T = 0.5 * (twin + hidden) + other + rng.normal(size=N)
    Y = sign * (0.5 * T + 0.8 * (twin + hidden)) + other + rng.normal(size=N)
    rows = {"X": X, "Y": Y, "T": T}
    model = small(discrete_treatment=False, dose_curve=False).fit(**rows)
    return sign, rows, interpret.sensitivity(model, **rows)


def test_the_bound_at_the_true_strengths_is_the_true_effect(dose):
    sign, _, found = dose
    left = 0.8**2 / 1.25  # of the confounder's part in the outcome, given the dose
    bounds = found.bounds(left / (1 + left), 0.25 / 1.25)
    error = 4 * np.sqrt((1 + left) / 1.25 / N)  # four standard errors
    assert found.effect == pytest.approx(sign * 0.82, abs=error)
    assert bounds["lower" if sign > 0 else "upper"] == pytest.approx(sign * 0.5, abs=error)
    assert bounds["interval_lower"] < bounds["lower"] < bounds["upper"] < bounds["interval_upper"]


def test_the_robustness_values_bring_the_estimate_and_the_interval_to_zero(dose):
    sign, _, found = dose
    side = "lower" if sign > 0 else "upper"
    assert 0 < found.interval_robustness_value < found.robustness_value
    for value, end in [
        ("robustness_value", side),
        ("interval_robustness_value", f"interval_{side}"),
    ]:
        strength = getattr(found, value)
        assert found.bounds(strength, strength)[end] == pytest.approx(0, abs=1e-6)
    assert tuple(found.bounds(0.3, 0.3, correlation=0)[2:]) == found.interval
    assert np.isinf(found.bounds(0.1, 1)).all()
    with pytest.raises(ValueError, match="treatment_strength must be a number from 0 to 1"):
        found.bounds(0.1, 5)


def test_benchmarks_match_leaving_a_covariate_out_of_linear_regressions(dose):
    _, rows, found = dose

    def unexplained(y, X):
        return np.var(y - LinearRegression().fit(X, y).predict(X))

    X, short = rows["X"], rows["X"].drop(columns="twin")
    outcome = [unexplained(rows["Y"], each.assign(T=rows["T"])) for each in (short, X)]
    treatment = [unexplained(rows["T"], each) for each in (short, X)]
    table = found.benchmarks
    assert table.index[0] == "twin"
    # The mean of 1,000 squared differences has a relative error near 6%; the trees add as much.
    assert table.loc["twin", "outcome_strength"] == pytest.approx(np.divide(*outcome) - 1, rel=0.3)
    assert table.loc["twin", "treatment_strength"] == pytest.approx(
        np.divide(*treatment) - 1, rel=0.3
    )
    assert table.loc["other", "treatment_strength"] < 0.05  # its copy can stand in for it


def test_a_dose_agrees_with_econml(dose):
    _, rows, found = dose
    peer = LinearDML(model_y=LinearRegression(), model_t=LinearRegression(), random_state=0)
    peer.fit(rows["Y"], rows["T"], W=rows["X"])
    expected = peer.sensitivity_interval(c_y=0.1, c_t=0.2, interval_type="theta")
    assert found.bounds(0.1, 0.2)[:2].tolist() == pytest.approx(expected, abs=0.03)
    assert found.robustness_value == pytest.approx(
        peer.robustness_value(interval_type="theta"), abs=0.02
    )


def test_arms_agree_with_econml(small):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 3))
    T = rng.binomial(1, expit(0.8 * X[:, 0]))
    Y = X[:, 0] + X[:, 1] - 0.5 * T + rng.normal(size=N)
    found = interpret.sensitivity(small().fit(Y, T, X=X), X, Y=Y, T=T)
    models = {"model_regression": LinearRegression(), "model_propensity": LogisticRegression()}
    peer = LinearDRLearner(**models, random_state=0).fit(Y, T, W=X)
    assert found.robustness_value == pytest.approx(
        peer.robustness_value(T=1, interval_type="theta"), abs=0.02
    )
    assert found.e_value is None


def scale_of(found):
    return (found.bounds(0.5, 0.5)["upper"] - found.effect) / np.sqrt(0.5)


def test_residuals_come_from_rows_that_a_model_has_not_seen(small):
    """Trees memorise pure noise. With a coin for a treatment, the scale is twice its sd."""
    rng = np.random.default_rng(0)
    X, T, Y = rng.normal(size=(150, 30)), np.arange(150) % 2, rng.normal(size=150)
    model = small(sparse=False, soft=False, min_samples_leaf=1).fit(Y, T, X=X, propensity=0.5)
    assert np.std(Y - model.predict_outcome(X, T=T, propensity=0.5)) < 0.95 * Y.std()
    found = interpret.sensitivity(model, X, Y=Y, T=T, propensity=0.5)
    assert 0.99 < scale_of(found) / (2 * Y.std()) < 1.15
    assert not found.benchmarks["treatment_strength"].any()


def test_only_the_two_arms_compared_count(small):
    rng = np.random.default_rng(0)
    T = np.arange(1500) % 3
    Y = T + rng.normal(size=1500) * np.where(T == 2, 10, 1)
    model = small().fit(Y, T)
    found = interpret.sensitivity(model, Y=Y, T=T, T1=1)
    assert scale_of(found) == pytest.approx(np.sqrt(2 / 3 * 6), rel=4 / np.sqrt(2 * 1000))
    with pytest.raises(ValueError, match="several arms: pass T1"):
        interpret.sensitivity(model, Y=Y, T=T)


def test_the_e_value_follows_from_the_risk_ratio_of_the_summary(small):
    rng = np.random.default_rng(0)
    T = np.arange(1000) % 2
    Y = np.where(rng.random(1000) < np.where(T, 0.2, 0.4), "yes", "no")
    model = small().fit(Y, T)
    found, ratio = interpret.sensitivity(model, Y=Y, T=T), model.summary().table.loc["risk ratio"]
    inverse = 1 / ratio[["estimate", "upper"]].to_numpy()[0]
    expected = inverse + np.sqrt(inverse * (inverse - 1))
    assert [found.e_value, found.interval_e_value] == pytest.approx(expected, rel=1e-4)
    assert f"{found.e_value:.2f} with both (the E-value)" in str(found)


def test_what_is_missing_is_named(trial_model, trial, reloaded):
    for model, rows in (reloaded(trial_model), slice(None)), (trial_model, slice(200)):
        X = trial.X[rows]
        with pytest.raises(TypeError, match="as Y= and T="):
            interpret.sensitivity(model, X, W=trial.W[rows])
        with pytest.raises(ValueError, match="pass W= too"):
            interpret.sensitivity(model, X, Y=trial.Y[rows], T=trial.T[rows])
    with pytest.raises(TypeError, match="'w'"):
        interpret.sensitivity(trial_model, trial.X, Y=trial.Y, T=trial.T, W=trial.W, w=1)


def test_the_training_rows_are_told_from_others_whatever_their_types(small):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "many levels": pd.Categorical(rng.zipf(1.5, 600).clip(0, 400)),
            "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=600), "D"),
            "gaps": pd.array(
                np.where(rng.random(600) < 0.2, None, rng.integers(9, size=600)), "Int64"
            ),
            "flag": rng.random(600) < 0.5,
            "skewed": rng.lognormal(0, 3, 600).astype(np.float32),
        }
    )
    rows = {"X": X, "T": rng.integers(2, size=600), "Y": rng.normal(size=600).astype(np.float32)}
    model = small().fit(**rows)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        interpret.sensitivity(model, **rows)
    with pytest.warns(UserWarning, match="not the rows that the model was fitted to"):
        interpret.sensitivity(model, **rows | {"Y": rows["Y"] / 10})


@pytest.mark.parametrize(
    "treat",
    [lambda z: 20 * z.clip(0), lambda z: np.exp(z / 2), lambda z: 1.0 * np.digitize(z, [-1, 0, 1])],
    ids=["often zero", "skewed", "four values"],
)
def test_a_doses_benchmark_is_a_share_of_its_variance_whatever_is_compared(small, treat):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1000, 2)), columns=["confounder", "idle"])
    pull = 0.7 * X["confounder"].to_numpy()
    T = treat(pull + rng.normal(size=1000))
    Y = 3 * np.sqrt(T / T.std()) + pull + rng.normal(size=1000)
    expected_doses = treat(pull[:, None] + rng.normal(size=2000)).mean(axis=1)
    truth = expected_doses.var() / np.mean((T - expected_doses) ** 2)
    model = small(discrete_treatment=False).fit(Y, T, X=X)
    for doses in {}, {"T0": 1, "T1": 2}:
        found = interpret.sensitivity(model, **doses).benchmarks["treatment_strength"]
        assert found["confounder"] == pytest.approx(truth, rel=0.35)  # its sd is about a tenth
        assert found["idle"] < 0.02


@pytest.mark.parametrize("pull", [0.55, 1.0])
def test_a_strong_confounder_of_arms_gets_its_whole_strength(small, pull):
    """The rows with the largest weights are rare, so the observed weights would miss much of it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["confounder", "idle"])
    chances = ndtr(pull * X["confounder"])
    T = rng.binomial(1, chances)
    model = small().fit(T + X["confounder"] + rng.normal(size=N), T, X=X)
    found = interpret.sensitivity(model).benchmarks["treatment_strength"]
    truth = min(np.mean(1 / chances / (1 - chances)) / 4 - 1, 1)
    assert found["confounder"] == pytest.approx(truth, rel=0.3)  # its sd is about a tenth
    assert found["idle"] < 0.02
