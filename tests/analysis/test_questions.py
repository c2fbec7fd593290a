"""Verdicts, importance, subgroups and averages, against the truth and against the raw draws."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from sklearn.exceptions import NotFittedError

from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._analysis import heterogeneity, rules, target

STEADY = {"n_chains": 4, "n_burnin": 150, "n_draws": 50}


def covariates(seed, n=500, p=12):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    return rng, X, rng.binomial(1, 0.5, n)


@pytest.fixture(scope="module")
def weights(trial):
    return np.random.default_rng(1).exponential(size=len(trial.X)) * (1 + 4 * (trial.X["age"] > 0))


def test_a_step_in_the_effect_is_detected_and_sized(trial_model, trial):
    found = interpret.heterogeneity(trial_model, trial.X)
    assert found.detected is True
    assert found.sd == pytest.approx(trial.effect.std(), abs=0.15)
    assert found.sd_interval[0] < found.sd < found.sd_interval[1]
    assert found.share_helped > 0.98
    assert "varies" in str(found)


def test_spread_and_share_helped_follow_weights_and_direction(trial_model, trial, weights):
    draws = trial_model.effect_draws(trial.X)
    centred = draws - np.average(draws, axis=1, weights=weights)[:, None]
    found = interpret.heterogeneity(
        trial_model, trial.X, sample_weight=weights, lower_is_better=True
    )
    expected = np.sqrt(np.average(centred**2, axis=1, weights=weights))
    np.testing.assert_allclose(found.sd_draws, expected, rtol=1e-5)
    assert found.share_helped < 0.02


def test_a_sample_of_the_rows_is_drawn_by_weight(trial_model, trial, weights, monkeypatch):
    whole = interpret.heterogeneity(trial_model, trial.X, sample_weight=weights).sd
    monkeypatch.setattr(heterogeneity, "SAMPLE_ROWS", 300)
    part = interpret.heterogeneity(trial_model, trial.X, sample_weight=weights).sd
    assert part != whole
    assert part == pytest.approx(whole, abs=0.08)  # unweighted, it is 0.25 higher


def test_a_constant_effect_rarely_raises_an_alarm(small):
    alarms = picks = 0
    for seed in range(8):
        rng, X, T = covariates(seed, n=300)
        model = small(**STEADY).fit(2 * X["x0"] + 2 * T + rng.normal(size=len(T)), T, X=X)
        alarms += interpret.heterogeneity(model, X).detected
        picks += interpret.importance(model, X)["selected"].sum()
    assert alarms <= 1
    assert picks <= 1


def test_a_chain_cannot_confirm_its_own_pattern():
    patterns = np.eye(4) - 0.25
    stuck = np.repeat(patterns, 10, axis=0)
    assert heterogeneity.agreement(stuck, np.full(4, 0.25), n_chains=4) == (0, 1)
    assert heterogeneity.agreement(stuck + 3 * patterns[0], np.full(4, 0.25), n_chains=4) == (1, 0)


def test_importance_tells_modifiers_from_prognostic_covariates(small):
    rng, X, T = covariates(0)
    Y = 3 * X["x0"] + T * (1 + 2 * X["x5"]) + 0.5 * rng.normal(size=len(T))
    model = small(**STEADY).fit(Y, T, X=X)
    table = interpret.importance(model, X)
    assert list(table.index[table["selected"]]) == [table.index[0]] == ["x5"]
    assert table.loc["x5", "importance"] == pytest.approx(2, abs=0.3)
    assert table["importance"].is_monotonic_decreasing
    expected = model.split_probabilities_["effect"][table.index]
    np.testing.assert_allclose(table["split_probability"], expected)
    assert (table["split_mc_error"] > 0).all()
    assert table["inclusion_probability"].between(0, 1).all()
    prognostic = interpret.importance(model, X, forest="prognostic")
    assert prognostic.index[0] == "x0"
    assert prognostic["selected"].iloc[0]
    assert prognostic["importance"].iloc[0] == pytest.approx(3, abs=0.4)


def test_importance_of_a_rare_flag_is_its_standard_deviation(small):
    rng, X, T = covariates(1, n=800, p=3)
    X["flag"] = rng.random(len(T)) < 0.1
    model = small().fit(T * 5 * X["flag"] + 0.3 * rng.normal(size=len(T)), T, X=X)
    found = interpret.importance(model, X).loc["flag", "importance"]
    assert found == pytest.approx(5 * X["flag"].std(), rel=0.1)


def test_the_prognostic_forest_covers_w_and_the_propensity(trial_model, trial, reloaded):
    table = interpret.importance(trial_model, trial.X, W=trial.W, forest="prognostic")
    assert set(table.index) == {"income", "age", "noise", "health", "(propensity)"}
    assert table.loc["income", "selected"]
    assert interpret.importance(trial_model, trial.X, forest="prognostic").equals(table)
    for model, X in (reloaded(trial_model), trial.X), (trial_model, trial.X[:100]):
        with pytest.raises(ValueError, match="pass W="):
            interpret.importance(model, X, forest="prognostic")


def test_baseline_risk_alone_is_not_taken_for_a_modifier(small):
    rng, X, T = covariates(0, n=2000, p=3)
    model = small(**STEADY).fit(rng.binomial(1, ndtr(X["x0"] - 1.5 + T)), T, X=X)
    found = interpret.heterogeneity(model, X)
    assert found.through_baseline
    assert not found.detected
    assert "baseline risk" in str(found)
    table = interpret.importance(model, X)
    assert table.index[0] == "x0"
    assert not table["selected"].any()


def test_subgroups_find_the_step_and_average_their_own_rows(trial_model, trial, weights):
    found = interpret.subgroups(trial_model, trial.X, max_depth=1, sample_weight=weights)
    name, sign, threshold = found.leaves["rule"].iloc[0].split()
    assert (name, sign) == ("age", "≤")
    assert abs(float(threshold)) < 0.15
    low = (trial.X["age"] <= float(threshold)).to_numpy()
    assert list(found.table["n_rows"]) == [len(low), low.sum(), (~low).sum()]
    draws = trial_model.effect_draws(trial.X)
    for node, rows in enumerate([np.ones_like(low), low, ~low]):
        expected = np.average(draws[:, rows], axis=1, weights=weights[rows])
        np.testing.assert_allclose(found.draws[:, node], expected, rtol=1e-5)
        assert found.table["lower"][node] == pytest.approx(np.quantile(expected, 0.025), rel=1e-5)
    np.testing.assert_allclose(found.leaves["effect"], [1, 3], atol=0.25)
    assert (found.leaves["probability_differs"] > 0.99).all()


def test_printed_rules_select_exactly_their_rows(trial_model, trial, monkeypatch):
    monkeypatch.setattr(rules, "BLOCK_CELLS", 200)
    monkeypatch.setattr("dowhy_sbcf._analysis.subgroups.MIN_GAIN", 0.0)
    X = trial.X.set_axis(np.arange(len(trial.X))[::-1])
    found = interpret.subgroups(trial_model, X)
    assert len(found.leaves) > 3
    assert found.leaves["share"].min() >= 0.05 - 1e-9
    for node, rule in found.leaves["rule"].items():
        assert X.eval(rule.replace("≤", "<=")).equals(found.assign(X) == node)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0.412, 0.53, 0.5),
        (-0.02, 0.03, 0),
        (3, 4, 3),
        (1940, 2100, 2000),
        (1.2e-9, 1.3e-9, 1.25e-9),
    ],
)
def test_thresholds_are_round_numbers(low, high, expected):
    assert rules._roundest(low, high) == expected


def test_group_effects_equal_the_average_effect_of_each_group(trial_model, trial, reloaded):
    band = pd.Series(np.where(trial.X["age"] > 0, "old", "young")).mask(trial.X["noise"] > 1)
    table, corrected = (
        interpret.group_effects(model, trial.X, by=band, alpha=0.2)
        for model in (reloaded(trial_model), trial_model)
    )
    assert corrected["doubly_robust"].all()
    assert not table["doubly_robust"].any()
    given_w = interpret.group_effects(reloaded(trial_model), trial.X, by=band, W=trial.W)
    np.testing.assert_allclose(corrected["model_effect"], given_w["effect"], rtol=1e-5)
    table = table[["n_rows", "effect", "lower", "upper"]]
    for (_, row), rows in zip(
        table.iterrows(), [band == "old", band == "young", band.isna()], strict=True
    ):
        draws = trial_model.ate_draws(trial.X[rows.to_numpy(bool)])
        expected = [rows.sum(), draws.mean(), *np.quantile(draws, [0.1, 0.9])]
        np.testing.assert_allclose(row, expected, rtol=1e-5)
    with pytest.raises(ValueError, match="different indexes"):
        interpret.group_effects(trial_model, trial.X, by=band[::-1])


def test_projection_is_least_squares_on_each_draw(trial_model, trial, weights, reloaded):
    table, corrected = (
        interpret.linear_projection(
            model, trial.X, covariates=["age", "noise"], sample_weight=weights
        )
        for model in (reloaded(trial_model), trial_model)
    )
    assert corrected["doubly_robust"].all()
    assert not table["doubly_robust"].any()
    np.testing.assert_allclose(corrected["model_coefficient"], table["coefficient"], atol=0.02)
    root = np.sqrt(weights.to_numpy())[:, None]
    design = np.column_stack([np.ones(len(root)), trial.X[["age", "noise"]]])
    slopes = np.linalg.lstsq(design * root, trial_model.effect_draws(trial.X).T * root)[0][1:]
    np.testing.assert_allclose(table["coefficient"][1:], slopes.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(table["upper"][1:], np.quantile(slopes, 0.975, axis=1), atol=1e-5)
    average = np.average(trial_model.effect(trial.X), weights=weights)
    assert table.loc["(average)", "coefficient"] == pytest.approx(average, rel=1e-5)
    with pytest.raises(ValueError, match="'noise' is constant in these rows, or follows"):
        interpret.linear_projection(trial_model, trial.X.assign(noise=2 * trial.X["age"]))


def test_the_curve_is_the_average_effect_with_one_covariate_set(trial_model, trial):
    curve = interpret.effect_curve(trial_model, trial.X, covariate="age", n_points=4)
    assert curve.index.name == "age"
    assert curve.index.is_monotonic_increasing
    expected = [trial_model.ate(trial.X.assign(age=age)) for age in curve.index]
    np.testing.assert_allclose(curve["effect"], expected, rtol=1e-5)


def test_draws_are_never_held_for_all_rows(trial_model, trial, monkeypatch):
    widest, original = [], type(trial_model._model).effect_draws

    def spy(self, query, *args, **options):
        widest.append(len(query))
        return original(self, query, *args, **options)

    expected = interpret.subgroups(trial_model, trial.X).table
    monkeypatch.setattr(type(trial_model._model), "effect_draws", spy)
    monkeypatch.setattr("dowhy_sbcf._blocks.BLOCK_CELLS", 80 * 70)
    pd.testing.assert_frame_equal(interpret.subgroups(trial_model, trial.X).table, expected)
    assert 60 < max(widest) <= 70
    monkeypatch.setattr(target, "MAX_CELLS", 80 * 150)
    widest.clear()
    interpret.heterogeneity(trial_model, trial.X)
    assert sum(widest) == 150


@pytest.mark.parametrize(
    ("function", "options", "error", "message"),
    [
        (interpret.heterogeneity, {"weights": 1}, TypeError, "'weights'"),
        (interpret.heterogeneity, {"alpha": 5}, ValueError, "alpha"),
        (interpret.heterogeneity, {"T1": 0}, ValueError, "nothing to compare"),
        (interpret.heterogeneity, {"T1": np.ones(400)}, ValueError, "one treatment"),
        (interpret.heterogeneity, {"sample_weight": [1, 2]}, ValueError, "sample_weight"),
        (interpret.importance, {"forest": "tau"}, ValueError, "forest"),
        (interpret.subgroups, {"max_depth": 0}, ValueError, "max_depth"),
        (interpret.subgroups, {"min_share": 0.8}, ValueError, "min_share"),
        (interpret.group_effects, {"by": "height"}, ValueError, "'height', which is not a column"),
        (interpret.effect_curve, {"covariate": "height"}, ValueError, "income, age, noise"),
        (interpret.policy, {"budget": 100}, ValueError, "share of the rows"),
        (interpret.policy, {"cost": np.nan}, ValueError, "cost"),
        (interpret.policy, {"cost": [1, 2]}, ValueError, "cost"),
        (interpret.policy, {"cost": {"drug": 1}}, ValueError, "cost needs the keys"),
    ],
)
def test_bad_arguments_are_named(trial_model, trial, function, options, error, message):
    with pytest.raises(error, match=message):
        function(trial_model, trial.X, **options)


def test_the_model_must_be_ours_and_fitted(trial):
    with pytest.raises(TypeError, match="ShrinkageBCF"):
        interpret.heterogeneity(trial.X, trial.X)
    with pytest.raises(NotFittedError):
        interpret.diagnostics(ShrinkageBCF())
