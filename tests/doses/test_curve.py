"""Effects follow the curve. Unless a test says otherwise, tolerances are four standard errors."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from dowhy_sbcf import FitWarning, ShrinkageBCF, interpret
from dowhy_sbcf._data.treatments import CurvedDose
from dowhy_sbcf._model.treatments.dose_grid import Tabulated, place_knots
from tests.scores.studies import STUMPS

pytestmark = pytest.mark.filterwarnings("ignore:.*chains:dowhy_sbcf.FitWarning")


def test_a_peak_that_moves_with_a_covariate(peak):
    for T0, T1 in [(22, 25), (25, 28), (22, 28)]:
        truth = peak.response(T1) - peak.response(T0)
        assert np.sqrt(np.mean((peak.model.effect(peak.X, T0=T0, T1=T1) - truth) ** 2)) < 0.2
    assert peak.model.feature_importances_.argmax() == 1


def test_doses_may_differ_by_row_and_effects_are_differences_of_outcomes(peak):
    model, X, T = peak.model, peak.X[:50], peak.T[:50].to_numpy()
    outcomes = model.outcome_draws(X, T=T) - model.outcome_draws(X, T=25)
    assert_allclose(model.effect_draws(X, T0=25, T1=T), outcomes, atol=1e-4)
    assert_allclose(model.effect(X, T0=25, T1=T), outcomes.mean(axis=0), atol=1e-4)


@pytest.mark.parametrize("dose", [22.5, 27.0])
def test_the_marginal_effect_is_the_slope(peak, dose):
    model, X = peak.model, peak.X
    slopes, (low, high) = model.marginal_effect(dose, X), model.marginal_effect_interval(dose, X)
    assert_allclose(slopes, model.effect(X, T0=dose - 0.005, T1=dose + 0.005) / 0.01, atol=0.005)
    assert slopes.mean() == pytest.approx(np.mean(-0.3 * (dose - peak.best)), abs=0.25)
    assert ((low < slopes) & (slopes < high)).all()


def test_left_out_doses_outside_the_data_ask_for_the_average_slope(peak):
    model, X = peak.model, peak.X
    average = model.const_marginal_effect(X)
    assert np.sqrt(np.mean((average + 0.3 * (peak.T.mean() - peak.best)) ** 2)) < 0.05
    assert_array_equal(model.effect(X), average)
    assert_allclose(model.effect_interval(X), model.const_marginal_effect_interval(X))
    assert model.summary().table["estimate"].iloc[0] == pytest.approx(average.mean(), abs=1e-5)
    assert "one more unit" in str(model.summary())
    with pytest.warns(FitWarning, match="dose 0 lies outside"):
        assert model.ate(X, T0=0, T1=1) > 0.8  # the slope at the lowest doses is 1.5


@pytest.mark.parametrize(
    ("doses", "inside"),
    [
        (np.linspace(0.01, 0.99, 500), True),
        (np.linspace(-3, 3, 500), True),
        (np.linspace(0, 0.5, 500), False),
        (np.linspace(1, 10, 500), False),
        (np.repeat([0, 10, 20], 50), False),
        (np.append(-2000, np.linspace(900, 90_000, 5000)), False),  # incomes, and one debt
    ],
)
def test_whether_0_and_1_are_among_the_doses(doses, inside):
    assert CurvedDose.of("T", False, doses).spans_unit == inside


def test_the_summary_of_any_contrast_needs_rows_once_the_model_is_copied(peak, tmp_path):
    corrected = peak.model.summary(T0=22, T1=25)
    assert corrected.doubly_robust
    assert corrected.table.equals(peak.model.summary(peak.X, T0=22, T1=25).table)
    effect, low, high = corrected.table.iloc[0, :3]
    assert abs(effect - np.mean(peak.response(25) - peak.response(22))) < high - low
    peak.model.save(tmp_path / "model.sbcf")
    for copy in (
        ShrinkageBCF.load(tmp_path / "model.sbcf"),
        pickle.loads(pickle.dumps(peak.model)),
    ):
        assert_array_equal(copy.effect_draws(peak.X[:9]), peak.model.effect_draws(peak.X[:9]))
        assert copy.summary().table.equals(peak.model.summary().table)
        with pytest.raises(ValueError, match="pass X"):
            copy.summary(T0=22, T1=25)
        own = copy.summary(peak.X, T0=22, T1=25).table["estimate"].iloc[0]
        assert own == pytest.approx(peak.model.ate(peak.X, T0=22, T1=25), abs=1e-5)


def test_a_straight_response_stays_straight_and_a_line_can_be_forced(curved, peak):
    X, bends = peak.X, []
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=len(X))
        model = curved().fit(X["health"] + 0.3 * peak.T + noise, peak.T, X=X)
        low, high = (model.ate(X, T0=start, T1=start + 3) for start in (22, 25))
        assert low + high == pytest.approx(1.8, abs=0.32)
        bends.append(abs(high - low))
    assert np.median(bends) < 0.06  # the sd of that bend is 0.16 if the curve is free
    line = curved(dose_curve=False).fit(peak.Y, peak.T, X=X)
    assert_allclose(line.effect(X, T0=22, T1=25), line.effect(X, T0=25, T1=28), atol=1e-6)


def test_a_jump_from_a_mass_at_zero(curved):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    T = (rng.random(1000) < expit(X[:, 0])) * rng.uniform(0.05, 4, 1000)
    model = curved().fit(X[:, 0] + 2 * (T > 0) + 0.3 * rng.normal(size=1000), T, X=X)
    assert_allclose([model.ate(X, T0=0, T1=dose) for dose in (0.2, 3)], 2, atol=0.2)
    assert_array_equal(model.effect(X), model.effect(X, T0=0, T1=1))
    assert np.abs([model.marginal_ate(dose, X) for dose in (0, 2)]).max() < 0.6


@pytest.mark.parametrize("doses", [(0, 1), (0, 1, 10), (5, 10, 20, 40, 80)])
def test_a_few_distinct_doses(curved, doses):
    rng = np.random.default_rng(0)
    X, level = rng.normal(size=(600, 2)), rng.integers(len(doses), size=600)
    Y = X[:, 0] + 2 * (level == 1) + 0.3 * rng.normal(size=600)
    model = curved().fit(Y, np.take(doses, level), X=X)
    gains = [model.ate(X, T0=doses[0], T1=dose) for dose in doses]
    assert_allclose(gains, 2 * (np.arange(len(doses)) == 1), atol=0.16)


def test_a_dose_that_such_rows_never_get_draws_a_warning(curved, recwarn):
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(600, 1))
    T = rng.uniform(0, 4, 600) + 3 * X[:, 0]
    model = curved().fit(T + rng.normal(size=600), T, X=X)
    recwarn.clear()
    model.ate([[0]], T0=1, T1=3.5)
    model.ate([[1]], T0=3.5, T1=6)
    assert not recwarn
    with pytest.warns(FitWarning, match="100% of these rows.*near 6"):
        model.ate([[0]], T0=3.5, T1=6)


def test_risks_stay_between_zero_and_one(curved):
    rng, n = np.random.default_rng(0), 2000
    X, W = rng.normal(size=(n, 2)), rng.normal(size=(n, 1))
    T = np.clip(50 + 8 * W[:, 0] + 15 * rng.normal(size=n), 10, 90)

    def risk(dose):
        return expit(3 * X[:, 0] + W[:, 0] + 1.5 - ((dose - 50) / 15) ** 2)

    model = curved().fit(rng.random(n) < risk(T), T, X=X, W=W)
    risks = model.outcome_draws(X, T=T)
    assert 0 <= risks.min() < 0.01
    assert 0.99 < risks.max() <= 1
    for given in (W, None):
        gain = model.effect(X, T0=30, T1=50, W=given).mean()
        assert gain == pytest.approx(np.mean(risk(50) - risk(30)), abs=0.09)
    assert_array_equal(model.effect(X[:5]), model.const_marginal_effect(X[:5]))
    assert (model.risk_ratio(X[:5], T0=30, T1=50) > 1).all()
    with pytest.raises(ValueError, match="name two"):
        model.risk_ratio(X)


def weakly_confounded(binary):
    """The dose has no effect. Last is the expected dose, about which its sd is 1."""
    rng, n = np.random.default_rng(0), 1500
    X = rng.normal(size=(n, 60))
    drive = X.sum(axis=1) / np.sqrt(60)
    T, Y = 10 + drive + rng.normal(size=n), drive + rng.normal(size=n)
    return Y > 0 if binary else Y, T, X, 10 + drive


@pytest.mark.parametrize("binary", [False, True])
def test_the_model_itself_adjusts_for_many_weak_confounders(curved, binary):
    Y, T, X, _ = weakly_confounded(binary)
    slope = curved(doubly_robust=False).fit(Y, T, X=X).const_marginal_ate(X)
    assert abs(slope) < 4 * Y.std() / np.sqrt(len(Y))


@pytest.mark.parametrize("binary", [False, True])
def test_confounders_that_the_model_misses_do_not_bias_the_average(curved, binary):
    """The model's own slope is more than ten standard errors off."""
    Y, T, X, expected = weakly_confounded(binary)
    slope = curved(**STUMPS).fit(Y, T, X=X, propensity=expected).const_marginal_ate(X)
    assert abs(slope) < 4 * Y.std() / np.sqrt(len(Y))


@pytest.mark.parametrize("kind", ["skewed", "mostly zero", "huge", "tiny", "rounded"])
def test_the_grid_holds_a_line_exactly(kind):
    values = np.random.default_rng(0).lognormal(0, 2, 2000)
    doses = {
        "skewed": values,
        "mostly zero": values * (values > 20),
        "huge": 1e12 + values,
        "tiny": 1e-12 * values,
        "rounded": values.round(),
    }[kind]
    knots, places = place_knots(doses)
    assert (np.diff(knots) > 0).all()
    assert (np.diff(places) > 0).all()
    assert knots[0] <= doses.min() < doses.max() <= knots[-1] < doses.max() + np.ptp(doses) / 5
    asked = np.append(doses, doses.max() + np.ptp(doses))
    line = Tabulated(knots, (knots - knots[0])[None] / np.ptp(knots))
    assert_allclose(line(asked)[0], (asked - knots[0]) / np.ptp(knots), atol=1e-9)


def test_the_average_slope_counts_the_doses_of_rows_without_an_outcome(curved):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(2000, 1)), rng.normal(15, 1.5, 2000)
    Y = X[:, 0] + 3 * np.exp(-((T - 15) ** 2) / 4) + 0.5 * rng.normal(size=2000)
    Y[rng.random(2000) > expit(15 - T).clip(0.2)] = np.nan
    assert abs(curved(missing_outcome="at_random").fit(Y, T, X=X).ate(X)) < 0.12  # not 0.4


def test_confounded_clusters_make_no_bend(curved):
    rng, groups = np.random.default_rng(0), np.arange(2000) // 4
    level = rng.normal(size=500)[groups]
    T, Y = level + 0.7 * rng.normal(size=2000), 0.7 * level**2 + rng.normal(size=2000)
    *powers, outcome = (v - np.bincount(groups, v)[groups] / 4 for v in (T, T**2, Y))
    within = np.linalg.lstsq(np.transpose(powers), outcome)[0] @ [2, 4]
    gain = curved().fit(Y, T, groups=groups).ate(T0=0, T1=2)
    assert gain == pytest.approx(within, abs=0.25)  # comparing clusters would add 0.6


def test_one_outlying_dose_leaves_the_rest_their_curve(curved):
    rng = np.random.default_rng(0)
    T = np.append(999, rng.uniform(0, 10, 1500))
    model = curved().fit(3 * np.exp(-((T - 7.5) ** 2) / 2) + 0.3 * rng.normal(size=1501), T)
    assert model.ate(T0=7.5, T1=9) == pytest.approx(-2.03, abs=0.3)


@pytest.mark.parametrize("shape", ["long tail", "gap"])
def test_a_large_sd_does_not_hide_an_unseen_dose(small, shape):
    rng = np.random.default_rng(0)
    T = 100 + rng.lognormal(6, 1.5, 500)
    T = T if shape == "long tail" else rng.uniform(50, 100, 500) * rng.integers(2, size=500)
    model = small(discrete_treatment=False).fit(rng.normal(size=500), T)
    with pytest.warns(FitWarning, match="extrapolation"):
        model.ate(T0=5, T1=np.sort(T)[400])


def test_with_little_noise_a_straight_response_is_as_precise_as_a_line(curved):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 3))
    T = X[:, 0] + rng.normal(size=400)
    Y = 2 * X[:, 0] + T * (2 + X[:, 0]) + 0.4 * rng.normal(size=400)
    curve, line = (curved(dose_curve=each).fit(Y, T, X=X) for each in (True, False))
    assert curve.ate_draws(X, T0=0, T1=2.5).std() < 1.4 * line.ate_draws(X, T0=0, T1=2.5).std()


@pytest.mark.parametrize("curve", [True, False])
def test_an_offset_of_the_dose_changes_nothing(small, curve):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    T = np.round(X[:, 0] + rng.normal(size=300), 2) * 100
    Y, found = X[:, 0] + np.sin(T / 100) + rng.normal(size=300), []
    for offset in (0, 1e9):
        model = small(discrete_treatment=False, dose_curve=curve).fit(Y, T + offset, X=X)
        found.append(model.predict_outcome(X, T=T + offset))
    # Rounding can set the chains on other paths.
    assert abs(found[0].mean() - found[1].mean()) < 0.05
    assert np.std(found[0] - found[1]) < 0.2


def test_doses_in_single_precision_are_the_numbers_that_they_print_as(curved):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(300, 1)), rng.integers(1, 5, 300) / 10
    model = curved().fit(T + rng.normal(size=300), T.astype(np.float32), X=X)
    assert list(interpret.dose_response(model, X).index) == [0.1, 0.2, 0.3, 0.4]
