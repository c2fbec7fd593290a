"""Times to an event. Unless a test says otherwise, tolerances are four standard errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import ndtr

from dowhy_sbcf import FitWarning, ShrinkageBCF
from dowhy_sbcf._data.follow_up import kaplan_meier, restricted_mean
from dowhy_sbcf._designs.survival.mixtures import NormalMixtures, histogram

pytestmark = pytest.mark.filterwarnings("ignore:.*chains:dowhy_sbcf.FitWarning")


def test_the_gain_under_confounding_and_dependent_censoring(crossing):
    model, X, W = crossing.model, crossing.X, crossing.W
    effects = model.effect(X, W=W)
    assert effects.mean() == pytest.approx(crossing.effects.mean(), abs=0.08)
    assert np.sqrt(np.mean((effects - crossing.effects) ** 2)) < 0.4 * crossing.effects.std()
    assert model.ate(X) == pytest.approx(effects.mean(), abs=0.002)  # from X alone
    assert (model.outcome_family_, model.horizon_) == ("survival", 2)


def test_curves_cross(crossing):
    model, rows, times = crossing.model, {"X": crossing.X, "W": crossing.W}, [0.2, 1.0, 2.0, 2.5]
    curves = [model.survival_curve(**rows, T=arm, times=times, average=True) for arm in (0, 1)]
    for arm, curve in enumerate(curves):
        assert_allclose(curve["survival"], crossing.survival(arm, times).mean(axis=0), atol=0.05)
    gap = model.survival_difference(**rows, times=times, average=True)
    assert_allclose(gap["difference"], curves[1]["survival"] - curves[0]["survival"], atol=1e-9)
    assert gap["upper"].iloc[0] < 0 < gap["lower"].iloc[2]


def test_a_rows_curve_falls_and_its_area_is_the_outcome(crossing):
    X, times, T = crossing.X[10:14], np.linspace(0, 2, 801), np.array([0, 1, 1, 0])
    table = crossing.model.survival_curve(X, T=T, times=times)
    curves = table["survival"].unstack()
    assert list(curves.index) == [10, 11, 12, 13]
    assert (np.diff(curves, axis=1) <= 1e-12).all()
    assert (table["lower"] <= table["upper"]).all()
    assert_allclose(2 * curves.mean(axis=1), crossing.model.predict_outcome(X, T=T), atol=0.004)


def test_a_late_effect_in_one_group_and_an_early_one_in_the_other(small):
    rng, n = np.random.default_rng(0), 6000
    is_late, T, clock = rng.integers(2, size=n), rng.integers(2, size=n), rng.exponential(size=n)
    early, late = (np.where(T * (is_late == each), 0.15, 0.6) for each in (0, 1))
    times = np.where(clock < early, clock / early, 1 + (clock - early) / late)
    model = small(horizon=3, n_burnin=200).fit(times, T, X=is_late[:, None], event=times > 0)
    gaps = model.survival_difference([[0], [1]], times=1.0)["difference"]
    assert_allclose(gaps, [np.exp(-0.15) - np.exp(-0.6), 0], atol=0.07)


def test_censoring_that_depends_on_a_covariate_misleads_kaplan_meier_only(small):
    rng, n = np.random.default_rng(0), 4000
    frail, T = rng.integers(2, size=n), rng.integers(2, size=n)
    times, leaving = rng.exponential(5 - 4.5 * frail), rng.exponential(20 - 19.2 * frail * T)
    Y, event = np.minimum(times, leaving), times <= leaving
    plain = [restricted_mean(Y, event, 1.0 * (arm == T), 2) for arm in (0, 1)]
    assert plain[1] - plain[0] > 0.1
    # The forests may not see the covariate, so only the doubly robust step can be right.
    model = small(horizon=2, prognostic_covariates=[], effect_covariates=[], model_propensity=None)
    model.fit(Y, T, X=frail[:, None], event=event)
    assert abs(model.ate(frail[:, None])) < 0.07


@pytest.mark.parametrize("spacing", [0.0, 0.02, 1.0])
def test_without_covariates_it_agrees_with_kaplan_meier(small, spacing):
    """With ties, times of zero and weights."""
    rng, n = np.random.default_rng(0), 1500
    T, weights = rng.integers(3, size=n), rng.uniform(0.5, 2, n)
    times, leaving = rng.exponential(2 + T) * (rng.random(n) < 0.9), rng.exponential(6, n)
    if spacing:
        times, leaving = (np.round(each / spacing) * spacing for each in (times, leaving))
    Y, event = np.minimum(times, leaving), times <= leaving
    model = small(horizon=4, n_draws=200).fit(Y, T, event=event, sample_weight=weights)
    for arm in range(3):
        own = weights * (arm == T)
        mean = model.predict_outcome(T=arm)[0]
        assert mean == pytest.approx(restricted_mean(Y, event, own, 4), abs=0.012)
        distinct, survival = kaplan_meier(Y, event, own)
        expected = survival[np.searchsorted(distinct, [0, 1, 2.5], "right") - 1]
        curve = model.survival_curve(T=arm, times=[0, 1, 2.5])
        assert_allclose(curve["survival"], expected, atol=0.015)


def test_the_band_is_greenwoods_in_a_plain_trial(small):
    rng = np.random.default_rng(0)
    T, times, leaving = np.arange(1000) % 2, rng.exponential(size=1000), rng.exponential(2, 1000)
    Y, event = np.minimum(times, leaving), times <= leaving
    band = small(horizon=1, n_draws=500).fit(Y, T, event=event).survival_curve(T=0, times=1.0)
    plain = stats.ecdf(stats.CensoredData.right_censored(Y[::2], ~event[::2])).sf
    ends = [end.evaluate(1.0) for end in plain.confidence_interval()]
    assert_allclose(band[["lower", "upper"]].iloc[0], ends, atol=0.01)  # the band is 0.1 wide


def test_censoring_may_depend_on_the_cluster(small):
    rng, groups = np.random.default_rng(0), np.arange(3000) % 20
    level, T = np.linspace(-1.5, 1.5, 20)[groups], rng.integers(2, size=3000)
    times, leaving = rng.exponential(np.exp(-level)), rng.exponential(3 * np.exp(-level * (1 - T)))
    model = small(horizon=1.5).fit(
        np.minimum(times, leaving), T, event=times <= leaving, groups=groups
    )
    curve = model.survival_curve(T=0, times=1.5)["survival"].iloc[0]
    assert curve == pytest.approx(np.exp(-1.5 * np.exp(level)).mean(), abs=0.025)


def test_a_rows_own_curve_beyond_the_horizon_draws_a_warning(crossing):
    with pytest.warns(FitWarning, match="later horizon"):
        crossing.model.survival_curve(crossing.X[:2], T=1, times=2.5)


def test_clusters_widen_the_interval(small):
    rng, groups = np.random.default_rng(0), np.arange(1200) // 40
    Y, T = rng.exponential(np.exp(rng.normal(size=30))[groups]), groups % 2
    widths = [
        np.ptp(small(horizon=1).fit(Y, T, event=Y > 0, groups=given).ate_interval())
        for given in (None, groups)
    ]
    assert widths[1] > 2 * widths[0]


def test_the_default_horizon_is_one_that_every_arm_reaches_and_is_printed(small):
    rng, T = np.random.default_rng(0), np.arange(600) % 2
    times, ends = rng.exponential(400, 600), np.where(T, 365.0, 1000.0)
    model = small().fit(np.minimum(times, ends), T, event=times <= ends)
    assert model.horizon_ == 365
    for result in (model.summary(), model.ate_inference()):
        assert "horizon 365" in str(result)
    with pytest.raises(ValueError, match="from 0 to 365"):
        model.survival_curve(T=0, times=[500])
    with pytest.raises(ValueError, match="no row of arm 1 was followed beyond 365"):
        small(horizon=500).fit(np.minimum(times, ends), T, event=times <= ends)


def test_rows_that_are_never_followed_to_the_horizon_draw_a_warning(small):
    rng = np.random.default_rng(0)
    entry, times = rng.uniform(0, 3, 800), rng.exponential(3, 800)
    Y, T = np.minimum(times, 3 - entry), rng.integers(2, size=800)
    with pytest.warns(FitWarning, match="Pass an earlier horizon"):
        small(horizon=2).fit(Y, T, X=entry[:, None], event=times == Y)


TIMES, ARMS = np.arange(1.0, 101), np.arange(100) % 2
EVENTS = np.arange(100) % 3 > 0


@pytest.mark.parametrize(
    ("options", "changes", "message"),
    [
        ({}, {"event": EVENTS + 1}, "event has the value 2"),
        ({}, {"event": np.where(ARMS, np.nan, 1)}, "event.*missing"),
        ({}, {"event": EVENTS[:50]}, "event"),
        ({}, {"event": EVENTS & ((ARMS == 0) | (TIMES < 8))}, "Arm 1 has too few events"),
        ({}, {"event": 0 * ARMS}, "too few events"),
        ({}, {"Y": np.where(EVENTS, 5, 1 + TIMES % 5)}, "No event comes before"),
        ({}, {"Y": TIMES - 5}, "negative in 4 rows"),
        ({}, {"Y": EVENTS}, "same as event"),
        ({}, {"X": pd.DataFrame({"died": EVENTS})}, "'died'.*copy or recoding of event"),
        ({"missing_outcome": "at_random"}, {"Y": np.where(EVENTS, TIMES, np.nan)}, "last seen"),
        ({"horizon": 50}, {"event": None}, "pass event="),
        ({"outcome_family": "count"}, {}, "family of its own"),
        ({"discrete_treatment": False, "dose_curve": False}, {"T": TIMES % 7}, "straight line"),
    ],
)
def test_bad_input_is_refused(small, options, changes, message):
    with pytest.raises(ValueError, match=message):
        small(**options).fit(**{"Y": TIMES, "T": ARMS, "event": EVENTS, **changes})


def test_other_outcomes_have_no_curve(trial_model, trial):
    assert trial_model.horizon_ is None
    with pytest.raises(ValueError, match="fit with event="):
        trial_model.survival_curve(trial.X, T=1)


def test_a_saved_model_gives_the_same_curves(crossing, tmp_path):
    crossing.model.save(tmp_path / "model.sbcf")
    loaded, X = ShrinkageBCF.load(tmp_path / "model.sbcf"), crossing.X[:9]
    assert_array_equal(loaded.effect_draws(X), crossing.model.effect_draws(X))
    assert loaded.survival_curve(X, T=1).equals(crossing.model.survival_curve(X, T=1))


def test_tables_of_normal_sums_are_accurate():
    rng = np.random.default_rng(0)
    points, x = rng.normal(0, 2, (2, 3, 30))
    weights = rng.dirichlet(np.ones(30))
    exact, table = (
        ndtr(x[..., None] - points[:, None]) @ weights,
        NormalMixtures.of(histogram(points, weights)),
    )
    assert_allclose(table(x), exact, atol=1e-4)
    assert_allclose(table.inverse(exact), x, atol=0.005)
