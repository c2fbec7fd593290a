"""Validation measures the truth about a model, whatever the model believes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._designs import Adjustment
from dowhy_sbcf._evidence.scores import Ranking, weighted_sum

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def study(n_rows, seed, slope=1.0):
    """The effect is 1 + slope * b, and `a` confounds."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=list("abc"))
    T = rng.binomial(1, expit(0.7 * X["a"]))
    return {"X": X, "T": T, "Y": 2 * X["a"] + T * (1 + slope * X["b"]) + rng.normal(size=n_rows)}


@pytest.fixture(scope="module")
def model(small):
    return small().fit(**study(800, 0))


def assert_holds(value, low, high, truth):
    """Twice the reach of a 95% interval is about four standard errors."""
    assert np.all(np.abs(value - truth) <= high - low + 1e-12)


@pytest.mark.parametrize("slope", [1.0, -0.5])
def test_every_statistic_is_that_of_the_true_effects_even_if_the_model_is_wrong(model, slope):
    rows = study(6000, 1, slope)
    found = interpret.validate(model, **rows, cost=1.0)
    predicted = model.effect(rows["X"])
    truth = (1 + slope * rows["X"]["b"].to_numpy())[np.argsort(-predicted)]
    excess = np.cumsum(truth) / np.arange(1, 6001) - truth.mean()
    assert_holds(found.autoc, *found.autoc_interval, excess.mean())
    assert np.ptp(found.autoc_interval) < 0.3
    assert (found.p_value < 1e-6) if slope > 0 else (found.p_value > 0.99)
    assert_holds(*found.toc.to_numpy().T, excess[299::300])
    assert_holds(*found.qini.to_numpy().T[:3], np.append(0, np.cumsum(truth)[299::300]) / 6000)
    assert_holds(*found.calibration.to_numpy().T[1:], truth[::-1].reshape(5, -1).mean(axis=1))
    expected = np.sort(predicted).reshape(5, -1).mean(axis=1)
    assert found.calibration["predicted"].tolist() == pytest.approx(expected, abs=0.02)
    gain = np.sum(truth[: np.sum(predicted > 1)] - 1) / 6000
    as_given = np.mean(slope * rows["X"]["b"] * rows["T"])
    others = np.array([0, np.mean(truth - 1), as_given])
    assert_holds(*found.policy_value.to_numpy().T[1:], gain - others)
    promised = interpret.policy(model, rows["X"], cost=1.0, T=rows["T"]).gain["gain"]
    assert found.policy_value["promised"].tolist() == pytest.approx(promised.tolist(), abs=0.01)


def test_a_constant_effect_raises_false_alarms_at_the_stated_rate(model):
    p_values = [interpret.validate(model, **study(300, seed, 0)).p_value for seed in range(1, 101)]
    for level in (0.05, 0.5):
        low, high = binom.interval(0.999, 100, level)
        assert low <= np.sum(np.array(p_values) < level) <= high


def test_where_lower_is_better_the_other_end_is_ranked_first(model):
    rows = study(2000, 1)
    higher = interpret.validate(model, **rows)
    lower = interpret.validate(model, **rows, lower_is_better=True)
    assert lower.p_value < 1e-6
    assert lower.qini["gain"].iloc[-1] == pytest.approx(-higher.qini["gain"].iloc[-1])
    assert lower.share_treated == pytest.approx(1 - higher.share_treated)
    pd.testing.assert_frame_equal(lower.calibration, higher.calibration, atol=1e-4)


def test_a_policy_brings_its_rules_and_terms(model):
    choice = interpret.policy(model, study(800, 0)["X"], cost=0.5, budget=0.3, max_depth=1)
    rows = study(2000, 1)
    rows["X"]["b"] += 1  # so that a tree grown here would differ
    found = interpret.validate(model, **rows, policy=choice)
    assert found.share_treated == pytest.approx(choice.assign(rows["X"]).mean(), abs=0.01)
    assert found.share_treated > 0.5
    with pytest.raises(ValueError, match="its own budget"):
        interpret.validate(model, **rows, policy=choice, budget=0.9)
    by_row = interpret.policy(model, rows["X"], cost=np.ones(2000))
    with pytest.raises(ValueError, match="pass cost= for these rows"):
        interpret.validate(model, **study(2000, 2), policy=by_row)


def test_training_rows_draw_a_warning_in_any_order_while_the_fit_is_in_memory(model, tmp_path):
    model.save(tmp_path / "model.sbcf")
    rows, order = study(800, 0), np.random.default_rng(0).permutation(800)[:400]
    some = {name: pd.DataFrame(values).iloc[order] for name, values in rows.items()}
    for fitted, given in [(model, rows), (model, some)]:
        with pytest.warns(UserWarning, match="cv=5"):
            assert "flatters" in str(interpret.validate(fitted, **given))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        interpret.validate(model, **study(800, 1))
    loaded = ShrinkageBCF.load(tmp_path / "model.sbcf")
    assert "cannot tell whether they are new" in str(interpret.validate(loaded, **rows))


def test_each_fold_is_judged_by_a_refit_on_earlier_folds_alone(model, monkeypatch):
    fitted, refit = [], Adjustment.refit

    def recording(self, sample, *others):
        fitted.append(set(sample.y))
        return refit(self, sample, *others)

    monkeypatch.setattr(Adjustment, "refit", recording)
    found = interpret.validate(model, **study(800, 0), cv=4)
    assert list(map(len, fitted)) == [200, 400, 600]
    assert fitted[0] < fitted[1] < fitted[2]
    assert found.n_rows == 600
    assert found.p_value < 0.001


def test_tied_rows_share_their_place():
    shares, scores = np.full(4, 0.25), np.array([9.0, 1.0, 2.0, 4.0])
    ranking = Ranking(np.array([1.0, 1.0, 0.0, 0.0]), shares, np.zeros(4))
    assert ranking.between(0, 0.25) @ scores == pytest.approx(0.25 * 5)
    assert ranking.autoc() @ scores == pytest.approx(np.log(2))
    level = Ranking(np.ones(4), shares, np.zeros(4))
    assert weighted_sum(level.autoc(), scores, np.arange(4)).p_value == 1


def test_copies_of_a_row_in_one_cluster_add_no_certainty():
    scores = np.random.default_rng(0).normal(size=50)
    once = weighted_sum(np.full(50, 1 / 50), scores, np.arange(50))
    assert once.error == pytest.approx(scores.std(ddof=1) / np.sqrt(50))
    assert weighted_sum(np.full(200, 1 / 200), scores.repeat(4), np.arange(200) // 4) == (
        pytest.approx(once)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "cv must be"),
        ({"cv": True}, "cv must be"),
        ({"n_quantiles": 0}, "n_quantiles"),
        ({"budget": 2}, "budget is a share"),
        ({"T": np.full(100, 7)}, "7"),
        ({"T": np.ones(100, int)}, "too few"),
        ({"Y": np.r_[np.nan, np.arange(99.0)]}, "missing"),
        ({"Y": np.arange(5.0)}, "rows|length"),
        ({"cv": 100}, "A refit on 1 of the rows cannot work"),
    ],
)
def test_bad_input_is_refused_by_name(model, options, message):
    with pytest.raises(ValueError, match=message):
        interpret.validate(model, **study(100, 1) | options)


@pytest.mark.parametrize("kind", ["dose", "clusters", "missing"])
def test_a_wrong_model_is_not_confirmed_where_the_data_can_hardly_correct_it(small, kind):
    def rows(n_rows, seed, slope):
        rng, groups = np.random.default_rng(seed), np.arange(n_rows) // 10
        b, shift = rng.normal(size=(2, n_rows))[:, groups]
        T = rng.integers(2, size=n_rows)
        if kind == "dose":
            T = rng.normal(size=n_rows) * np.where(b > 0, 0.4, 1.4)
        if kind == "clusters":
            T = np.where(b > 0, shift > 0, T)
        Y = T * (1 + slope * b) + rng.normal(size=n_rows)
        Y[(kind == "missing") & (slope == 0) & (b > 0.5) & (rng.random(n_rows) < 0.97)] = np.nan
        return {"X": b[:, None], "T": T, "Y": Y, "groups": groups if kind == "clusters" else None}

    model = small(discrete_treatment=kind != "dose", dose_curve=False, missing_outcome="at_random")
    found = interpret.validate(model.fit(**rows(1000, 0, 1)), **rows(4000, 1, 0))
    assert found.p_value > 0.01
    assert_holds(*found.calibration.to_numpy().T[1:], 1)
    assert kind != "clusters" or "are left out" in str(found)


def test_rows_keep_their_share_where_an_arm_that_is_not_compared_is_rare(small):
    def rows(seed):
        rng = np.random.default_rng(seed)
        b = rng.normal(size=2000)
        T = np.where(rng.random(2000) < np.where(b > 0, 0.01, 0.4), 2, rng.integers(2, size=2000))
        return {"X": b[:, None], "T": T, "Y": (T == 1) * 2 * b + rng.normal(size=2000)}

    later = rows(1)
    found = interpret.validate(small().fit(**rows(0)), **later, T1=1)
    assert found.share_treated == pytest.approx(0.5, abs=0.08)
    assert_holds(*found.policy_value.iloc[0, 1:], np.mean(2 * later["X"].clip(0)))


def test_what_the_fit_had_is_remembered_but_must_be_passed_again_after_loading(small, reloaded):
    rows = study(300, 0)
    rows["Y"] = rows["Y"] > 0
    weighted = {name: values[1:] for name, values in rows.items()}  # the first has weight 0
    for extra, words in [
        ({"propensity": 0.5}, "propensity="),
        ({"sample_weight": np.arange(300)}, "sample_weight= too"),
    ]:
        model = small().fit(**rows, **extra)
        loaded = reloaded(model)
        with pytest.raises(ValueError, match=words):
            interpret.validate(loaded, **weighted, cv=2)
        passed_again = interpret.validate(loaded, **rows, **extra, cv=2)
        assert str(interpret.validate(model, **rows, cv=2)) == str(passed_again)


def test_refits_use_the_settings_of_the_fit(small):
    rows = study(300, 0)
    model = small().fit(**rows)
    before = interpret.validate(model, **rows, cv=2).autoc
    assert (
        interpret.validate(model.set_params(effect_covariates=["c"]), **rows, cv=2).autoc == before
    )
