"""Where some rows lack an arm: the extrapolation, the interval, and what the warning says."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from dowhy_sbcf import FitWarning, ShrinkageBCF, interpret
from dowhy_sbcf._model.treatments.overlap import selection

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
N = 1200


def people(seed=0):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(N, 3)), columns=["age", "income", "<b>debt</b>"])


def warning_of(model):
    (said,) = (each for each in interpret.diagnostics(model).problems if "Overlap" in each)
    assert not re.search(r"(leave|drop|remove)[^.]*covariate", said, re.I)
    return said


@pytest.mark.parametrize("freedom", [3, 100])
def test_a_flat_arm_is_not_carried_along_the_others_slope(freedom):
    """Only the poor are treated, and then all earn the same. The rich would lose much by it."""
    errors = []
    for seed in range(3):
        rng, X = people(seed)
        outlook = (X["income"] + 0.5 * X["age"] - 0.5 * X["<b>debt</b>"]).to_numpy()
        T = rng.random(N) < 0.6 * expit(-5 * (outlook + 1))
        Y = np.where(T, -1, outlook) + rng.standard_t(freedom, N)
        model = ShrinkageBCF(random_state=0, progress=False).fit(Y, T, X=X)
        lower, upper = model.ate_interval(X)
        assert lower < -1 - outlook.mean() < upper
        errors.append(model.ate(X) + 1 + outlook.mean())
    assert abs(np.mean(errors)) < 0.35  # parallel arms would be off by 1.5


@pytest.mark.parametrize(("forced", "supported", "units"), [(1, 0, "atc"), (0, 1, "att")])
def test_the_warning_names_the_covariate_and_the_arm_with_peers(
    small, reloaded, forced, supported, units
):
    rng, X = people()
    T = np.where(X["income"] > 0.4, forced, rng.random(N) < 0.5)
    with pytest.warns(FitWarning, match="because of 'income', so"):
        model = small().fit(rng.normal(size=N), T, X=X[["age"]], W=X.drop(columns="age"))
    assert re.search(f"rows with T = {supported}, .*'{units}'", warning_of(model))
    assert warning_of(reloaded(model)) == warning_of(model)


def test_if_neither_arm_has_peers_it_gives_the_range_of_propensities(small):
    rng, X = people()
    T = rng.random(N) < expit(3 * X["age"] + 2 * X["income"])
    model = small().fit(rng.normal(size=N), T, X=X)
    said = warning_of(model)
    assert "because of 'age', 'income', so" in said
    assert "target_units" not in said
    low, high = map(float, re.search(r"between ([\d.]+) and ([\d.]+)", said).groups())
    kept = pd.Series(model.predict_propensity(X)).between(low, high).mean()
    assert kept == pytest.approx(1 - interpret.diagnostics(model).poor_overlap_share, abs=0.005)


@pytest.mark.usefixtures("blank_images")
def test_a_dose_names_its_covariate_as_text(small, tmp_path):
    rng, X = people()
    dose = 10 * X["<b>debt</b>"] + 2 * rng.normal(size=N)
    model = small(discrete_treatment=False).fit(rng.normal(size=N), dose, X=X)
    said = warning_of(model)
    assert "because of '<b>debt</b>'." in said
    assert float(re.search(r"of about ([\d.]+),", said)[1]) == pytest.approx(2, rel=0.15)
    interpret.report(model, path=tmp_path / "page.html", refit=False)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;debt" in page
    assert "<b>debt" not in page


def test_selection_is_the_explained_share_of_the_treatments_variance():
    sample = SimpleNamespace(treatment=SimpleNamespace(discrete=True), row_weights=np.ones(2))
    assert selection(sample, np.array([[0.1], [0.9]])) == pytest.approx(1 - 0.09 / 0.25)
    assert selection(sample, np.array([[0.1, 0.3], [0.1, 0.3]])) == pytest.approx(0)


def test_strong_selection_widens_the_average_beyond_its_sandwich(small):
    rng, X = people()
    chances, Y = np.where(X["age"] > 0, 0.87, 0.13), rng.normal(size=N)
    T = rng.random(N) < chances
    model = small(n_draws=200).fit(Y, T, X=X, propensity=chances)
    sandwich = np.sqrt(np.sum((Y / np.where(T, chances, 1 - chances)) ** 2)) / N
    allowance = np.sqrt(1 + 0.74**2 - 0.1)
    assert model.ate_draws(X).std() == pytest.approx(allowance * sandwich, rel=0.08)
