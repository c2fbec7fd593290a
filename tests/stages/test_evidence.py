"""Sensitivity and validation, with an instrument or a mediator."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCFIV, ShrinkageBCFMediation, interpret, plots
from tests.marks import short_and_long
from tests.stages.studies import COVARIATES, SHORT, TINY, encouraged, fit, mediated

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def observed(data, further):
    return {"X": data[COVARIATES], "Y": data["Y"], "T": data["T"], further: data[further]}


def share_explained(values, hidden, *known):
    """Its partial R-squared, by least squares."""
    left = [
        np.linalg.lstsq(np.column_stack([np.ones(len(hidden)), *known, *more]), values)[1]
        for more in ([], [hidden])
    ]
    return 1 - (left[1] / left[0]).item()


def test_a_confounder_of_the_instrument_moves_the_effect_as_far_as_the_bound_says():
    rng, n_rows = np.random.default_rng(0), 6000
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=COVARIATES)
    hidden, trait = rng.normal(size=(2, n_rows))
    Z = 0.5 * hidden + rng.normal(size=n_rows)
    T = 0.8 * Z + trait + 0.5 * rng.normal(size=n_rows)
    Y = data["age"] + 1.0 * T + trait + 0.8 * hidden + rng.normal(size=n_rows)
    model = fit(ShrinkageBCFIV(discrete_treatment=False, **SHORT), data.assign(Y=Y, T=T, Z=Z))
    result = interpret.sensitivity(model)
    strengths = share_explained(Y - T, hidden, Z, data["age"]), share_explained(Z, hidden)
    assert result.effect == pytest.approx(1.4, abs=0.07)
    assert result.bounds(*strengths)["lower"] == pytest.approx(1.0, abs=0.12)
    assert "the outcome and the instrument" in str(result)
    assert result.bounds(0.9, 0.9)["lower"] == -np.inf  # it could be all that moves the treatment
    assert "instrument" in plots.sensitivity_contours(result).get_xlabel()


def test_a_confounder_of_the_mediator_moves_both_paths_as_far_as_the_bound_says(reloaded):
    rng, n_rows = np.random.default_rng(0), 4000
    data = pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=COVARIATES)
    hidden, T = rng.normal(size=n_rows), rng.integers(2, size=n_rows)
    M = 1.5 * T + 0.6 * hidden + rng.normal(size=n_rows)
    Y = data["age"] + T + 0.5 * M + 0.8 * hidden + rng.normal(size=n_rows)
    data = data.assign(Y=Y, T=T, M=M)
    model = fit(ShrinkageBCFMediation(**SHORT), data)
    strengths = share_explained(Y, hidden, T, M, data["age"]), share_explained(M, hidden, T)
    direct, indirect = map(interpret.sensitivity, (model.direct_, model.indirect_))
    assert indirect.effect == pytest.approx(1.28, abs=0.15)
    assert indirect.bounds(*strengths)["lower"] == pytest.approx(0.75, abs=0.15)
    assert direct.bounds(*strengths)["upper"] == pytest.approx(1.0, abs=0.15)
    assert sorted(indirect.benchmarks.index) == sorted(COVARIATES)
    assert "the outcome and the treatment" in str(interpret.sensitivity(model))
    again = interpret.sensitivity(reloaded(model).indirect_, **observed(data, "M"))
    assert again.robustness_value == pytest.approx(indirect.robustness_value, abs=0.03)


def test_the_compliers_ranking_is_judged_on_other_rows_and_by_refits():
    model, new = fit(ShrinkageBCFIV(**SHORT), encouraged()), encouraged(seed=1)
    for result in (
        interpret.validate(model, **observed(new, "Z")),
        interpret.validate(model, cv=3),
    ):
        assert result.p_value < 0.001
        # The least gain 1, and the most 3. Of the compliers, 27% are among the least.
        assert result.calibration["observed"].iloc[[0, -1]].tolist() == pytest.approx(
            [1, 3], abs=0.6
        )
        assert result.policy_value.empty
        assert "policy" not in str(result)
    with pytest.raises(ValueError, match="no rule for whom to treat"):
        interpret.validate(model, cv=3, cost=1.0)
    encouragement = interpret.validate(model.intention_to_treat_, **observed(new, "Z"), cost=1.0)
    assert encouragement.policy_value["realised"].iloc[0] == pytest.approx(0.5 * 1.4, abs=0.15)


def test_each_path_is_judged_by_its_own_ranking():
    model, new = fit(ShrinkageBCFMediation(**SHORT), mediated()), mediated(seed=1)
    for name in ("direct", "indirect"):
        result = interpret.validate(getattr(model, f"{name}_"), **observed(new, "M"))
        truths = new[name].groupby(pd.qcut(new[name], 5), observed=True).mean()
        assert result.p_value < 0.001
        assert result.calibration["observed"].tolist() == pytest.approx(truths.tolist(), abs=0.5)


@short_and_long("n_studies", 5, 40)
@pytest.mark.parametrize("design", ["instrument", "mediator"])
@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
def test_a_constant_effect_is_seldom_confirmed_to_vary(design, n_studies):
    alarms = 0
    for seed in range(n_studies):
        if design == "instrument":
            data = encouraged(800, seed, compliance=0.6)
            model = fit(
                ShrinkageBCFIV(**TINY), data.assign(Y=data["Y"] - data["T"] * data["effect"])
            )
        else:
            data, noise = (
                mediated(800, seed),
                np.random.default_rng([seed, 1]).normal(size=(2, 800)),
            )
            M = data["T"] + data["wealth"] / 2 + noise[0]
            model = fit(
                ShrinkageBCFMediation(**TINY), data.assign(M=M, Y=data["age"] + M + noise[1])
            ).indirect_
        alarms += interpret.validate(model, cv=3).p_value < 0.05
    assert alarms <= 0.05 * n_studies + 2.5 * np.sqrt(0.05 * n_studies)
