"""EconML's `score` and its methods for hidden confounding mean here what they mean there."""

import numpy as np
import pytest
from econml.dml import LinearDML
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_sbcf import ShrinkageBCFIV, interpret
from tests.stages.studies import COVARIATES, SHORT, encouraged, fit

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree")


def study(seed, is_discrete, n_rows=2000):
    """W modifies the effect too, which an effect given X cannot explain."""
    rng = np.random.default_rng(seed)
    X, W = rng.uniform(-1, 1, size=(2, n_rows, 1))
    T = 0.5 * W[:, 0] + rng.logistic(size=n_rows)
    T = 1 * (T > 0) if is_discrete else T / 2
    Y = W[:, 0] + T * (0.5 + 0.3 * X[:, 0] + 0.8 * W[:, 0]) + rng.normal(size=n_rows)
    return {"Y": Y, "T": T, "X": X, "W": W}


@pytest.fixture(scope="module", params=[True, False], ids=["arms", "dose"])
def pair(request, small):
    is_discrete = request.param
    learner = LogisticRegression() if is_discrete else LinearRegression()
    theirs = LinearDML(
        model_y=LinearRegression(), model_t=learner, discrete_treatment=is_discrete, random_state=0
    )
    ours = small(discrete_treatment=is_discrete, dose_curve=False, n_draws=200)
    return ours.fit(**study(0, is_discrete)), theirs.fit(**study(0, is_discrete))


def test_the_score_is_econmls(pair):
    ours, theirs = pair
    new = study(1, ours.discrete_treatment)
    assert ours.score(**new) == pytest.approx(theirs.score(**new), rel=0.025)
    assert ours.score(**new) < ours.score(**new | {"Y": new["Y"] - new["T"]}) - 0.1


def test_the_bounds_are_econmls(pair):
    """Its residuals hold what W does to the effect, so its bounds are up to a tenth wider."""
    ours, theirs = pair
    for options in (
        {},
        {"c_y": 0.2, "c_t": 0.1, "rho": -0.5, "alpha": 0.2},
        {"interval_type": "theta"},
    ):
        assert ours.sensitivity_interval(**options) == pytest.approx(
            theirs.sensitivity_interval(**options), abs=0.04
        )
    for options in (
        {},
        {"null_hypothesis": 0.2},
        {"null_hypothesis": 0.5},
        {"interval_type": "theta"},
    ):
        assert ours.robustness_value(**options) == pytest.approx(
            theirs.robustness_value(**options), abs=0.04
        )
    tables = [each.sensitivity_summary().tables for each in pair]
    assert [(t.title, t.data[0]) for t in tables[0]] == [(t.title, t.data[0]) for t in tables[1]]
    assert (
        ours.robustness_value()
        == interpret.sensitivity(ours, population=True).interval_robustness_value
    )


def test_bad_options_are_refused(pair, reloaded):
    ours = pair[0]
    for options, message in [
        ({"c_t": 1}, "c_t"),
        ({"rho": 2}, "rho"),
        ({"interval_type": "both"}, "'ci' or"),
    ]:
        with pytest.raises(ValueError, match=message):
            ours.sensitivity_interval(**options)
    with pytest.raises(ValueError, match=r"interpret\.sensitivity"):
        reloaded(ours).robustness_value()


def test_with_an_instrument_the_score_prefers_the_true_effect():
    data, new = encouraged(compliance=0.7), encouraged(seed=1, compliance=0.7)
    right, wrong = (
        fit(ShrinkageBCFIV(**SHORT), data.assign(Y=data["Y"] + gap * data["T"])) for gap in (0, 2)
    )
    first, second = (
        each.score(new["Y"], new["T"], new["Z"], new[COVARIATES]) for each in (right, wrong)
    )
    assert second - first == pytest.approx(
        4 * 0.7**2 * np.mean(new["score"] * (1 - new["score"])), rel=0.4
    )
