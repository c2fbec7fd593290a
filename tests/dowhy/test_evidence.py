"""An estimate brings its own data to summaries, sensitivity, validation and the report."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import interpret
from dowhy_sbcf._wording import span
from tests.dowhy.studies import COVARIATES, TINY, estimate, make_data, make_model

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
REFUTER = "shrinkage_bcf_sensitivity"
TREATED = np.flatnonzero(make_data()["T"])


@pytest.fixture(scope="module")
def model():
    return make_model(make_data())


@pytest.fixture(scope="module")
def found(model):
    return estimate(model)


def test_the_population_is_the_default_and_the_printout_shows_both(model, found):
    rows, population = (found.get_confidence_intervals(population=each) for each in (False, True))
    assert np.ptp(population) > np.ptp(rows)
    assert found.get_confidence_intervals() == population
    assert f"for the target units: {span(rows)}" in str(found)
    assert f"drawn from: {span(population)}" in str(found)
    row = found.summary().table.loc[("effect", 1)]
    assert row.tolist() == pytest.approx([found.value, *rows, *population], abs=1e-4)
    asked = estimate(model, {"population": False})
    assert asked.get_confidence_intervals() == rows
    assert asked.get_standard_error() < found.get_standard_error()
    assert interpret.sensitivity(asked).interval == pytest.approx(rows, abs=1e-4)


def test_the_refuter_gives_the_bounds_and_leaves_the_global_seed_alone(model, found):
    data, estimand = make_data(), found.target_estimand
    direct = interpret.sensitivity(found.estimator.model_, data[COVARIATES], Y=data.Y, T=data["T"])
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    stated = {"outcome_strength": 0.1, "treatment_strength": 0.2}
    result = model.refute_estimate(estimand, found, REFUTER, random_seed=1, **stated)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert result.new_effect == pytest.approx(direct.bounds(**stated)[:2].tolist())
    assert result.estimated_effect == pytest.approx(found.value, abs=1e-4)
    assert "as strong as age" in model.refute_estimate(estimand, found, REFUTER).refutation_type
    named = model.refute_estimate(estimand, found, REFUTER, benchmark="diet")
    assert named.new_effect[0] == pytest.approx(direct.benchmarks.loc["diet", "lower"])
    for options in [{"strength": 0.1}, {"outcome_strength": 0.1}, stated | {"benchmark": "age"}]:
        with pytest.raises(TypeError, match="outcome_strength"):
            model.refute_estimate(estimand, found, REFUTER, **options)


def test_sensitivity_follows_the_target_units():
    """Given the scores, the weights' second moment is known for each kind of target."""
    data = make_data(1500).assign(score=lambda d: np.where(d.age > 0, 0.8, 0.2))
    data["T"] = np.random.default_rng(1).binomial(1, data.score)
    data["Y"] = data["T"] + np.random.default_rng(2).normal(size=1500) * np.where(
        data.diet > 0, 2, 1
    )
    model, p, quiet = make_model(data), data.score, data.diet < 0
    cases = [
        ("ate", 2.5 * np.mean(1 / (p * (1 - p)))),
        ("att", 2.5 * np.mean(p / (1 - p)) / p.mean() ** 2),
        (lambda d: d.diet < 0, np.mean(1 / (p * (1 - p))[quiet])),
    ]
    for units, square in cases:
        each = estimate(model, {"propensity": "score"}, target_units=units)
        bias = interpret.sensitivity(each).bounds(0.5, 0.5)["upper"] - each.value
        assert bias == pytest.approx(np.sqrt(square / 2), rel=0.09)  # 3.5 standard errors


def test_a_function_that_picks_from_one_arm_has_a_sensitivity(model):
    each = estimate(model, sampler=TINY, target_units=lambda d: (d["T"] == 1) & (d.age > 0))
    assert each.summary().doubly_robust
    bounds = interpret.sensitivity(each).bounds(0.1, 0.1)
    assert bounds["lower"] < each.value < bounds["upper"]
    assert (bounds["lower"] + bounds["upper"]) / 2 == pytest.approx(each.value, abs=1e-4)


@pytest.mark.parametrize("units", [make_data(50), lambda d: d.index.isin(TREATED[:50])])
@pytest.mark.usefixtures("blank_images")
def test_other_target_units_are_refused_but_still_get_a_report(model, units, tmp_path):
    each = estimate(model, sampler=TINY, target_units=units)
    with pytest.raises(ValueError, match="target_units"):
        interpret.sensitivity(each)
    assert "target_units" in interpret.report(each, tmp_path / "p.html").read_text(encoding="utf-8")


def test_validation_takes_folds_or_a_frame_of_new_rows(found):
    assert interpret.validate(found, cv=3).p_value < 0.01
    later = make_data(seed=1)
    direct = interpret.validate(found.estimator.model_, later[COVARIATES], Y=later.Y, T=later["T"])
    assert interpret.validate(found, later).autoc == direct.autoc
    with pytest.raises(ValueError, match=r"no column \['Y'\]"):
        interpret.validate(found, later.drop(columns="Y"))
    with pytest.warns(UserWarning, match="cv=5"):
        interpret.validate(found)


@pytest.mark.usefixtures("blank_images")
def test_the_report_of_one_contrast_covers_the_arm_that_is_better(tmp_path):
    data = make_data().assign(T=np.resize(["aide", "regular", "small"], 400))
    data["Y"] += 10 * (data["T"] == "aide")
    each = estimate(make_model(data), control_value="regular", treatment_value="small")
    text = interpret.report(each, tmp_path / "p.html", value=1).read_text(encoding="utf-8")
    assert text.index("T = small") < text.index("T = aide")
    assert "Choose T = aide for all rows" in text
    alone = interpret.report(each, tmp_path / "p.html", cost={"small": 1}, value=1, refit=False)
    assert "leaves out the arms aide" in alone.read_text(encoding="utf-8")


def test_missing_outcomes_pass_through_dowhy_and_its_refuters():
    data = make_data()
    data.loc[::5, "Y"] = np.nan
    model = make_model(data)
    params = {"missing_outcome": "at_random", "sample_weight": pd.Series(1 + data.index % 2)}
    each = estimate(model, params, evaluate_effect_strength=True)
    assert each.value == pytest.approx(data.effect.mean(), abs=4 * each.get_standard_error())
    assert np.isfinite(each.effect_strength["fraction-effect"])
    assert "missing in 80 of 400 rows" in str(each)
    for name in ("data_subset_refuter", "random_common_cause"):
        result = model.refute_estimate(each.target_estimand, each, name, num_simulations=2)
        assert result.new_effect == pytest.approx(each.value, abs=0.3)


@pytest.mark.usefixtures("blank_images")
def test_results_name_the_target_units_and_keep_the_confidence_level(model, tmp_path):
    each = estimate(model, {"confidence_level": 0.8}, target_units="att")
    found = interpret.sensitivity(each)
    assert found.interval == pytest.approx(each.get_confidence_intervals(), abs=1e-4)
    assert "among the rows with T = 1" in str(found)
    text = interpret.report(each, tmp_path / "p.html", refit=False).read_text(encoding="utf-8")
    assert "The average among the rows that got T" in text
    assert interpret.findings(each, value=1)["decision"]["validation"] is None  # it has all rows
    text = interpret.report(each, make_data(seed=1), tmp_path / "p.html").read_text(
        encoding="utf-8"
    )
    assert "and others like them" in text
    assert "400 held-out rows" in text


def test_changes_to_the_data_after_the_estimate_change_nothing():
    data = make_data()
    each, untouched = (estimate(make_model(rows), sampler=TINY) for rows in (data, make_data()))
    data["Y"] /= 10
    data.loc[:99, ["age", "T"]] = 0
    assert str(interpret.sensitivity(each)) == str(interpret.sensitivity(untouched))
    assert each.summary().table.equals(untouched.summary().table)
    by_age = [one.estimate_conditional_effects("age") for one in (each, untouched)]
    pd.testing.assert_series_equal(*by_age)
