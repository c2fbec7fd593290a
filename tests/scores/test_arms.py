"""Every average of arms is that of augmented inverse propensity weighting."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.dowhy.studies import METHOD
from tests.scores import twins
from tests.scores.studies import (
    BLIND,
    COVARIATES,
    SHORT,
    STUMPS,
    WIDTH_ERROR,
    assert_far,
    assert_twins,
    average,
    confounded,
    sd_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
DATA = confounded(2400)
X, (T, E, SEX, AGE) = DATA[COVARIATES], (DATA[c].to_numpy() for c in ("T", "e", "sex", "age"))
ONES = np.ones(len(DATA))
OUTCOMES = {
    "normal": DATA["Y"].to_numpy(),
    "binary": 1 * (DATA["Y"] - 2 * T * (1 - SEX) > 0.3).to_numpy(),
    "count": np.random.default_rng(0).poisson(np.exp(DATA["Y"].clip(-2, 3) / 2 - T * (1 - SEX))),
}


def means_of(model, rows=X, propensity=E):
    return [model.predict_outcome(rows, T=arm, propensity=propensity) for arm in (0, 1)]


@pytest.fixture(scope="module", params=["normal", "weighted", "binary", "count"])
def blind(request):
    Y = OUTCOMES.get(request.param, OUTCOMES["normal"])
    weights = DATA["weight"].to_numpy() if request.param == "weighted" else None
    family = request.param if request.param == "count" else "normal"
    model = ShrinkageBCF(**SHORT, **BLIND, outcome_family="auto" if Y.max() == 1 else family)
    model.fit(Y, T, X=X, propensity=E, sample_weight=weights)
    weights = ONES if weights is None else weights
    return SimpleNamespace(model=model, study=(Y, T, means_of(model), E), weights=weights)


def test_the_treated_and_the_controls(blind):
    table = interpret.group_effects(blind.model, by=T)
    for arm, formula in enumerate([twins.on_the_controls, twins.on_the_treated]):
        twin = formula(*blind.study, blind.weights)
        assert_twins(table.loc[arm], twin)
        assert table.loc[arm, "model_effect"] == pytest.approx(twin.plug_in, abs=0.01 * twin.sd())
        assert_far(twin.plug_in, twin)
    assert table["doubly_robust"].all()


def test_groups(blind):
    table = interpret.group_effects(blind.model, by="sex")
    for sex in (0, 1):
        twin = twins.aipw(*blind.study, blind.weights * (sex == SEX))
        assert_twins(table.loc[sex], twin)
        assert_far(table.loc[sex, "model_effect"], twin)


def test_the_treated_within_a_group(blind):
    table = interpret.group_effects(blind.model, by=DATA[["T", "sex"]])
    twin = twins.on_the_treated(*blind.study, blind.weights * (SEX == 0))
    assert_twins(table.loc[(1, 0)], twin)
    assert_far(table.loc[(1, 0), "model_effect"], twin)


def test_a_projection(blind):
    table = interpret.linear_projection(blind.model, covariates=["sex", "age"])
    slopes = twins.projection(*blind.study, blind.weights, [SEX, AGE])
    for name, twin in zip(["sex", "age"], slopes, strict=True):
        assert_twins(table.loc[name], twin)
        assert_far(table.loc[name, "model_coefficient"], twin)


def test_a_projection_is_near_least_squares_on_the_plain_scores(blind):
    """Normalising changes it by the model's error times a chance imbalance."""
    y, t, (before, after), e = blind.study
    scores = after - before + t * (y - after) / e - (1 - t) * (y - before) / (1 - e)
    row = interpret.linear_projection(blind.model, covariates=["sex"]).loc["sex"]
    slope = np.polyfit(SEX, scores, 1, w=np.sqrt(blind.weights))[0]
    assert row["coefficient"] == pytest.approx(slope, abs=sd_of(row))
    assert abs(row["model_coefficient"] - slope) > 3 * sd_of(row)


def test_a_summary_under_other_weights_corrects_each_arms_mean(blind):
    (y, t, means, e), weights = blind.study, 1 + 9 * SEX
    table = blind.model.summary(sample_weight=weights).table
    for arm, chance in enumerate([1 - e, e]):
        twin = twins.arm_mean(y, t == arm, means[arm], chance, weights)
        assert_twins(table.loc[("mean", arm)], twin)
    twin = twins.aipw(*blind.study, weights)
    assert_twins(table.loc[("effect", 1)], twin)
    assert_far(twin.plug_in, twin)


def test_the_population_has_the_variance_of_the_whole_score():
    Y = DATA["Y"].to_numpy() + 6 * T * AGE
    weights = DATA["weight"].to_numpy()
    model = ShrinkageBCF(**SHORT).fit(Y, T, X=X, propensity=E, sample_weight=weights)
    (before, after), row = means_of(model), average(model.summary())
    twin = twins.aipw(Y, T, (before, after), E, weights)
    whole = twin.influence + weights / weights.sum() * (after - before - twin.plug_in)
    assert_twins(row, twin)
    assert sd_of(row, "population_") == pytest.approx(np.linalg.norm(whole), rel=WIDTH_ERROR)
    assert np.linalg.norm(whole) > 1.5 * twin.sd()


@pytest.mark.parametrize("outcome", ["normal", "binary"])
def test_all_rows_when_the_forests_miss_the_confounder(outcome):
    Y = OUTCOMES["normal"] + 3 * SEX
    Y = Y if outcome == "normal" else 1 * (Y > 2)
    robust, plain = (
        ShrinkageBCF(**SHORT, **STUMPS, doubly_robust=flag).fit(Y, T, X=X, propensity=E)
        for flag in (True, False)
    )
    twin = twins.aipw(Y, T, means_of(robust), E, ONES)
    assert_twins(average(robust.summary()), twin)
    assert robust.ate(X) == pytest.approx(twin.value, abs=0.01 * twin.sd())
    assert_far(average(plain.summary())["estimate"], twin, 5)
    assert (robust.summary().doubly_robust, plain.summary().doubly_robust) == (True, False)


def test_three_arms():
    rng = np.random.default_rng(0)
    chances = np.where(SEX[:, None], [0.25, 0.3, 0.45], [0.45, 0.3, 0.25])
    t = rng.multinomial(1, chances).argmax(axis=1)
    y = AGE + np.array([0, 1, -1])[t] * SEX + rng.normal(size=len(t))
    model = ShrinkageBCF(**SHORT, **BLIND).fit(y, t, X=X, propensity=chances)
    means = [model.predict_outcome(X, T=arm, propensity=chances) for arm in range(3)]
    under = [twins.arm_mean(y, t == a, means[a], chances[:, a], 1.0 * SEX) for a in range(3)]
    for T0, T1 in [(0, 1), (0, 2), (2, 1)]:
        twin = twins.difference(under[T1], under[T0])
        assert_twins(interpret.group_effects(model, by="sex", T0=T0, T1=T1).loc[1], twin)
        assert_far(twin.plug_in, twin)


def test_other_rows_with_their_outcomes():
    model = ShrinkageBCF(**SHORT).fit(DATA["Y"], T, X=X, propensity=E)
    later = confounded(seed=1)
    y, t, e = (later["Y"] + later["T"]).to_numpy(), later["T"].to_numpy(), later["e"].to_numpy()
    rows, weights = later[COVARIATES], later["weight"].to_numpy()
    summary = model.summary(rows, Y=y, T=t, propensity=e, sample_weight=weights)
    twin = twins.aipw(y, t, means_of(model, rows, e), e, weights)
    assert_twins(average(summary), twin)
    assert_far(twin.plug_in, twin)


@pytest.fixture(scope="module")
def ask_dowhy():
    """The noise is the only modifier that is allowed, and one fit answers every question."""
    edges = [(name, end) for name in COVARIATES for end in "TY"] + [("T", "Y")]
    causal = CausalModel(DATA, "T", "Y", graph=nx.DiGraph(edges))
    estimand, params = causal.identify_effect(), {**SHORT, **BLIND, "propensity": "e"}

    def ask(units, fit=False):
        options = {"effect_modifiers": ["noise"], "method_params": params, "fit_estimator": fit}
        return causal.estimate_effect(estimand, METHOD, target_units=units, **options)

    model = ask("ate", fit=True).estimator.model_
    rows = {"X": X[["noise"]], "W": X[["sex", "age"]], "propensity": E}
    means = [model.predict_outcome(**rows, T=arm) for arm in (0, 1)]
    return SimpleNamespace(ask=ask, study=(OUTCOMES["normal"], T, means, E))


@pytest.mark.parametrize(
    ("units", "formula", "chosen"),
    [
        ("att", twins.on_the_treated, ONES),
        ("atc", twins.on_the_controls, ONES),
        (lambda rows: rows["age"] > 0, twins.aipw, AGE > 0),
        (lambda rows: (rows["T"] == 1) & (rows["sex"] == 0), twins.on_the_treated, SEX == 0),
    ],
    ids=["att", "atc", "a group", "the treated of a group"],
)
def test_dowhys_target_units(ask_dowhy, units, formula, chosen):
    estimate, twin = ask_dowhy.ask(units), formula(*ask_dowhy.study, 1.0 * chosen)
    assert estimate.value == pytest.approx(twin.value, abs=0.01 * twin.sd())
    width = np.ptp(estimate.get_confidence_intervals())
    assert width == pytest.approx(2 * twins.Z_95 * twin.sd(), rel=WIDTH_ERROR)
    assert_far(twin.plug_in, twin)


@pytest.mark.parametrize(("units", "formula"), [("ate", twins.aipw), ("att", twins.on_the_treated)])
def test_dowhys_conditional_effects(ask_dowhy, units, formula):
    effects = ask_dowhy.ask(units).estimate_conditional_effects(["sex"])
    for sex in (0, 1):
        twin = formula(*ask_dowhy.study, 1.0 * (sex == SEX))
        assert effects.loc[sex] == pytest.approx(twin.value, abs=0.01 * twin.sd())
        assert_far(twin.plug_in, twin)
