"""Two arms have one contrast, and everything that is shown is the contrast that was asked for."""

import enum
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import ShrinkageBCF, interpret, plots
from dowhy_sbcf._model import chains
from tests.dowhy.studies import TINY, estimate, make_data, make_model

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning", "ignore:.*would sort")
DATA = make_data(200)
X = DATA[["age", "gene"]]


def labelled(control, treated):
    return DATA.assign(T=DATA["T"].map({0: control, 1: treated}))


def fit(data, **options):
    return ShrinkageBCF(**TINY, **options).fit(data.Y, data["T"], X=X)


@pytest.fixture(scope="module")
def effects():
    return fit(DATA).effect(X)


@pytest.mark.parametrize(
    "arms",
    [(-1, 1), (0, 2), (2.5, 7.5), ("no", "Yes"), ("placebo", "drug"), ("unexposed", "exposed")],
    ids=str,
)
def test_two_arms_need_no_contrast(effects, arms):
    model = fit(labelled(*arms))
    assert_array_equal(model.effect(X), effects)
    assert model.ate_draws(X).mean() == pytest.approx(effects.mean())
    assert f"{arms[1]} against {arms[0]}" in str(model.ate_inference(X))
    result = estimate(make_model(labelled(*arms)), sampler=TINY, target_units="att")
    assert (result.control_value, result.treatment_value) == arms
    assert result.value == estimate(make_model(DATA), sampler=TINY, target_units="att").value
    assert f"Contrast: T = {arms[1]} against {arms[0]}" in str(result)


@pytest.mark.parametrize("arms", [(0, 1), (1, 2), ("no", "yes")], ids=str)
def test_naming_one_of_two_arms_is_enough(effects, arms):
    model = fit(labelled(*arms))
    for contrast, sign in [({"T0": 0}, 1), ({"T1": 1}, 1), ({"T0": 1}, -1)]:
        contrast = {name: arms[index] for name, index in contrast.items()}
        assert_array_equal(model.effect(X, **contrast), sign * effects)
        average = interpret.subgroups(model, X, **contrast).table.effect[0]
        assert average == pytest.approx(sign * effects.mean(), rel=1e-4)


def every_answer(model, **contrast):
    """The average effect, by each route to it."""
    return [
        model.ate(X, **contrast),
        model.effect(X, **contrast).mean(),
        model.ate_draws(X, **contrast).mean(),
        model.summary(**contrast).table.loc["effect", "estimate"].iloc[0],
        interpret.effect_table(model, X, **contrast)["effect"].mean(),
    ]


def test_a_declared_control_is_the_control_everywhere(effects):
    swapped = labelled(1, 0)
    ordered = swapped.assign(T=pd.Categorical(swapped["T"], [1, 0], ordered=True))
    for model in fit(swapped, categories=[1, 0]), fit(ordered):
        assert_allclose([*every_answer(model), *model.const_marginal_ate(X)], effects.mean(), 1e-4)
    declared = {"categories": [1, 0]}
    usual = estimate(make_model(DATA), sampler=TINY).value
    assert estimate(make_model(swapped), declared, sampler=TINY).value == usual
    named = {"control_value": 0.0, "treatment_value": 1.0}
    assert estimate(make_model(swapped), declared, sampler=TINY, **named).value == -usual
    assert ShrinkageBCF(**TINY, **declared).dowhy.fit(DATA.Y, swapped["T"], X=X).estimate_.value > 0


def test_an_unordered_dtype_declares_nothing(effects):
    """Polars and Arrow list categories in order of appearance."""
    for arms in [("no", "yes"), (0, 1)]:
        data = labelled(*arms).astype({"T": pd.CategoricalDtype(arms[::-1])})
        assert_array_equal(fit(data).effect(X), effects)


def test_of_several_arms_only_one_against_zero_goes_without_saying():
    three = fit(DATA.assign(T=np.arange(200) % 3))
    assert_array_equal(three.effect(X, T1=2), three.effect(X, T0=0, T1=2))
    assert three.ate(X) == three.ate(X, T0=0, T1=1)
    with pytest.raises(ValueError, match="Say which two"):
        fit(DATA.assign(T=np.arange(200) % 3), categories=[2, 0, 1]).ate(X)
    with pytest.raises(ValueError, match="which arm of 'T' is the control"):
        fit(DATA.assign(T=np.arange(200) % 3 - 1)).ate(X, T1=1)


def test_the_control_alone_is_no_treatment():
    with pytest.raises(ValueError, match="T1 is 0, which is the control"):
        fit(DATA).ate(X, T1=0)


@pytest.mark.parametrize("arms", [(1, 2), (-1, 0)], ids=str)
def test_where_dowhys_defaults_could_mean_either_both_arms_must_be_named(arms):
    model, usual = make_model(labelled(*arms)), estimate(make_model(DATA), sampler=TINY).value
    with pytest.raises(ValueError, match=f"control_value={arms[0]}, treatment_value={arms[1]}"):
        estimate(model, sampler=TINY)
    with pytest.raises(ValueError, match="Name both arms"):
        estimate(model, {"categories": list(arms)}, sampler=TINY)
    for sign in (1, -1):
        named = dict(zip(("control_value", "treatment_value"), arms[::sign], strict=True))
        assert estimate(model, sampler=TINY, **named).value == sign * usual
    assert ShrinkageBCF(**TINY).dowhy.fit(DATA.Y, model._data["T"], X=X).estimate_.value > 0


def test_dowhys_zero_does_not_replace_a_declared_control_among_several_arms():
    model, params = make_model(DATA.assign(T=np.arange(200) % 3)), {"categories": [2, 0, 1]}
    with pytest.raises(ValueError, match=r"control_value=2, or 0\.0"):
        estimate(model, params, sampler=TINY)
    found = estimate(model, params, sampler=TINY, control_value=0.0)
    refuted = model.refute_estimate(
        found.target_estimand, found, "data_subset_refuter", num_simulations=1
    )
    assert (found.control_value, np.isfinite(refuted.new_effect)) == (0, True)


@pytest.mark.parametrize("curve", [True, False])
def test_one_end_of_a_dose_means_the_same_to_every_method(curve):
    model = fit(DATA.assign(T=DATA.lottery), discrete_treatment=False, dose_curve=curve)
    for one_end, both in ({"T1": 2}, {"T0": 0, "T1": 2}), ({"T0": 0}, {"T0": 0, "T1": 1}):
        expected = np.full(5, model.ate(X, **both))
        if curve:  # a summary corrects each of its contrasts by itself
            expected[3] = model.summary(**both).table.loc["effect", "estimate"].iloc[0]
        assert_allclose(every_answer(model, **one_end), expected, 1e-4)
    table = partial(interpret.effect_table, model)
    for ask in (model.effect, model.ate, model.ate_draws, model.summary, table):
        with pytest.raises(ValueError, match="T0 is a dose other than 0, so name T1 too"):
            ask(X, T0=0.5)
    with pytest.raises(ValueError, match=r"control_value=2, as 1\.0"):
        estimate(
            make_model(DATA.assign(T=DATA.lottery)), {"discrete_treatment": False}, control_value=2
        )


def test_arms_may_be_members_of_an_enum(effects):
    Arm = enum.Enum("Arm", "control treated")
    model = fit(labelled(*Arm), categories=list(Arm))
    assert_array_equal(model.effect(X), effects)
    assert_array_equal(model.effect(X, T0=Arm.treated), -effects)


@pytest.mark.parametrize(
    ("T", "params", "contrast"),
    [
        (DATA["T"], {}, (1, 0)),
        (np.arange(200) % 3, {}, (1, 2)),
        (DATA.lottery, {"discrete_treatment": False}, (-1, 2)),
    ],
)
def test_an_estimates_shapley_values_add_up_to_its_own_contrast(T, params, contrast):
    options = dict(zip(("control_value", "treatment_value"), contrast, strict=True))
    scorer = estimate(make_model(DATA.assign(T=T)), params, sampler=TINY, **options).estimator
    ((name, found),) = scorer.shap_values(DATA[:5])["Y"].items()
    assert name == f"T: {contrast[1]} against {contrast[0]}"
    assert_allclose(
        found.values.sum(1) + found.base_values, scorer.effect(DATA[:5])[:, 0], 1e-4, 1e-6
    )


def test_a_label_that_is_no_arm_is_never_replaced():
    with pytest.raises(ValueError, match="T0 has the value 0, which is not an arm"):
        fit(labelled(1, 2)).effect(X, T0=0, T1=1)


@pytest.mark.parametrize("convert", [str, "category"])
@pytest.mark.parametrize("arms", [("standard", "new"), ("placebo", "control"), ("m", "f")], ids=str)
def test_the_alphabet_never_picks_the_control(arms, convert, tmp_path):
    data = labelled(*arms).astype({"T": convert})
    fit(data).save(tmp_path / "model")
    model, refusal = ShrinkageBCF.load(tmp_path / "model"), f"control .'{arms[1]}', '{arms[0]}'"
    asks = [model.ate, model.const_marginal_ate, model.summary, model.shap_values]
    asks += [model.prognostic_score, model.predict_propensity, partial(interpret.policy, model)]
    for ask in asks:
        with pytest.raises(ValueError, match=refusal):
            ask(X)
    with pytest.raises(ValueError, match=f"{refusal}.*control_value"):
        estimate(make_model(data), sampler=TINY)
    with pytest.raises(ValueError, match="meaning of propensity"):
        ShrinkageBCF(**TINY).fit(data.Y, data["T"], X=X, propensity=data.score)
    assert min(every_answer(model, T0=arms[0]) + every_answer(model, T1=arms[1].upper())) > 0
    assert estimate(make_model(data), sampler=TINY, treatment_value=arms[1]).value > 0
    assert len(interpret.diagnostics(model).convergence) > 1


def test_without_a_control_several_arms_are_tabulated_but_none_is_taken_to_be_free():
    model = fit(DATA.assign(T=np.resize(list("abc"), 200)))
    assert "c against a" in str(model.summary())
    assert interpret.policy(model, X).gain.index[0] == "giving everybody a"
    for terms in {"cost": 0.1}, {"budget": 0.5}:
        with pytest.raises(ValueError, match="who counts as treated"):
            interpret.policy(model, X, **terms)
        assert interpret.policy(model, X, T0="b", **terms).gain.index[0] == "giving everybody b"


def test_a_declared_order_draws_no_warning(tmp_path):
    data = labelled("a", "b")
    ordered = data.assign(T=pd.Categorical(data["T"], ["a", "b"], ordered=True))
    for model in (fit(data, categories=["a", "b"]), fit(ordered)):
        model.save(tmp_path / "model")
        assert ShrinkageBCF.load(tmp_path / "model").ate(X) > 0


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "3 arms.*control_value='a', treatment_value='b'"),
        ({"treatment_value": "b"}, "which arm of 'T' is the control"),
        ({"control_value": "a", "treatment_value": "d"}, "treatment_value has the value 'd'"),
        ({"control_value": "a", "treatment_value": "b", "target_units": "ATT"}, "target_units"),
        ({"control_value": "a", "treatment_value": "b", "target_units": X}, "lacks the columns"),
    ],
)
def test_a_bad_question_is_refused_before_sampling(monkeypatch, question, message):
    monkeypatch.setattr(chains, "sample", lambda *_: pytest.fail("it sampled"))
    with pytest.raises(ValueError, match=message):
        estimate(make_model(DATA.assign(T=np.resize(list("abc"), 200))), **question)


@pytest.mark.parametrize(
    ("T", "options", "control", "treated"),
    [
        (DATA["T"], {}, 1, 0),
        (np.resize(list("abc"), 200), {}, "a", "c"),
        (np.resize(list("abc"), 200), {}, "c", "b"),
        (DATA["T"] + DATA.lottery, {"discrete_treatment": False, "dose_curve": False}, 40, 60),
    ],
    ids=["reversed", "second arm", "two arms that are not the control", "dose"],
)
def test_traces_show_the_estimates_contrast(T, options, control, treated):
    model = make_model(DATA.assign(T=T))
    result = estimate(model, options, control_value=control, treatment_value=treated)
    ax = plots.traces(result, ax=Figure().subplots())
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert_allclose(drawn, result.estimator._target.average_draws(False), rtol=1e-3, atol=1e-4)
    assert f"{treated} against {control}" in ax.get_ylabel().replace("\n", " ")
    assert f"({treated} against {control})" in str(interpret.diagnostics(result))


def test_overlap_shows_the_propensity_of_the_asked_arm():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = fit(DATA)
    usual, turned = (plots.overlap(model, T0=a, T1=1 - a, ax=Figure().subplots()) for a in (0, 1))
    assert turned.get_xlabel().endswith("T = 0")
    assert_array_equal(
        turned.patches[0].get_data().values, usual.patches[0].get_data().values[::-1]
    )
