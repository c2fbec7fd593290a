"""The averages of a dose are those of Robinson's partially linear regression."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores import twins
from tests.scores.studies import BLIND, SHORT, STUMPS, assert_far, assert_twins, average, sd_of

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
RNG, N_ROWS = np.random.default_rng(0), 2000
SEX, OLD = RNG.integers(2, size=(2, N_ROWS))
X = pd.DataFrame({"sex": SEX, "old": OLD, "noise": RNG.normal(size=N_ROWS)})
STRATA, EVERYBODY = 2 * SEX + OLD, np.ones(N_ROWS, bool)
DOSE, NOISE = 0.6 * OLD + 0.2 * SEX + RNG.uniform(-2, 2, N_ROWS), RNG.normal(size=N_ROWS)
LINE, CONTRAST = {"dose_curve": False}, {"T0": -0.5, "T1": 1.0}
# A curve's errors are measured along the bends of a pilot fit and not along powers of the dose, so
# the two estimates share only some of their noise, and ours has more.
NEAR = {"within": 3, "widest": 2.0}


def fit(y, weights=None, **options):
    """The expected dose is each stratum's own mean."""
    expected = twins.stratum_means(DOSE, EVERYBODY if weights is None else weights, STRATA)
    model = ShrinkageBCF(**SHORT, discrete_treatment=False, **options)
    return model.fit(y, DOSE, X=X, propensity=expected, sample_weight=weights), expected


@pytest.mark.parametrize("weights", [None, RNG.uniform(1, 3, N_ROWS)], ids=["plain", "weighted"])
def test_a_line_in_a_group(weights):
    y = OLD + DOSE * SEX + NOISE
    model, expected = fit(y, weights, **LINE, **BLIND)
    study = y, DOSE, expected, model.predict_outcome(X, T=DOSE, propensity=expected)
    table, weights = interpret.group_effects(model, by="sex"), 1 if weights is None else weights
    for sex in (0, 1):
        twin = twins.partially_linear(*study, model.effect(X), weights * (sex == SEX))
        assert_twins(table.loc[sex], twin, within=0.05)  # ours also estimates the dose's variance
        assert_far(table.loc[sex, "model_effect"], twin)
    gap = interpret.linear_projection(model, covariates=["sex"]).loc["sex", "coefficient"]
    assert gap == pytest.approx(table["effect"].diff()[1], abs=1e-4)


def test_a_line_when_the_forests_miss_the_confounder():
    y = 3 * OLD + DOSE + NOISE
    robust, plain = (fit(y, **LINE, **STUMPS, doubly_robust=flag)[0] for flag in (True, False))
    twin = twins.polynomial_contrast(y, DOSE, STRATA, EVERYBODY, 0.0, 1.0, degree=1)
    assert_twins(average(robust.summary()), twin, widest=2)
    assert_far(average(plain.summary())["estimate"], twin)


def test_rows_whose_dose_varies_more_do_not_count_for_more():
    """Slopes of 0 and 2 average to 1, but to 1.6 if counted by the dose's variances of 1 and 4."""
    dose = (1 + SEX) * np.random.default_rng(1).normal(size=N_ROWS)
    model = ShrinkageBCF(**SHORT, **LINE, discrete_treatment=False)
    row = average(model.fit(2 * SEX * dose + NOISE, dose, X=X[["noise"]], W=X[["sex"]]).summary())
    assert row["estimate"] == pytest.approx(2 * SEX.mean(), abs=3 * sd_of(row))
    assert sd_of(row) < 0.1


def contrast_in(y, chosen, contrast=CONTRAST):
    return twins.polynomial_contrast(y, DOSE, STRATA, chosen, *contrast.values(), degree=3)


@pytest.fixture(scope="module")
def bent():
    """Both sexes have the same bend, but not the same slope."""
    y = OLD + 0.3 * DOSE**2 + SEX * DOSE + NOISE
    return y, *fit(y, **BLIND)


def test_a_curve_in_a_group(bent):
    y, model, _ = bent
    table = interpret.group_effects(model, by="sex", **CONTRAST)
    for sex in (0, 1):
        twin = contrast_in(y, sex == SEX)
        assert_twins(table.loc[sex], twin, **NEAR)
        assert_far(table.loc[sex, "model_effect"], twin, 8)


def test_a_curve_over_all_rows_with_other_outcomes(bent):
    y, model, expected = bent
    y = y - 0.6 * DOSE
    summary = model.summary(X, Y=y, T=DOSE, propensity=expected, **CONTRAST)
    assert_twins(average(summary), contrast_in(y, EVERYBODY), **NEAR)
    assert_far(model.ate(X, **CONTRAST), contrast_in(y, EVERYBODY), 8)


@pytest.mark.parametrize(
    ("power", "line", "contrast"), [(2, 0.0, {"T0": 0.4, "T1": 1.8}), (3, 2.8, CONTRAST)]
)
def test_most_of_a_gap_between_two_groups_bends_is_corrected(power, line, contrast):
    """The gap is unrelated to a straight line. What the pilot's bends miss is corrected in part."""
    centred = DOSE - DOSE.mean()
    y = OLD + (SEX - 0.5) * (centred**power - line * centred) + NOISE
    table = interpret.group_effects(fit(y, **BLIND)[0], by="sex", **contrast)
    twin = twins.difference(*(contrast_in(y, sex == SEX, contrast) for sex in (1, 0)))
    corrected, own = table[["effect", "model_effect"]].diff().loc[1]
    assert 0.5 < (corrected - own) / (twin.value - own) < 1.2
    assert_far(own, twin, 10)
