"""Numbers that cannot be right never leave the package unflagged."""

import copy
import warnings
from dataclasses import replace

import numpy as np
import pytest

from dowhy_sbcf import BARTRegressor, FitWarning, interpret
from dowhy_sbcf._model.families import Normal
from dowhy_sbcf._sampler.mcmc.sampler import Sampler


def with_effects_moved(posterior, amounts):
    return posterior.shifted(np.reshape(amounts, (1, -1)))


def spoiled(model, amounts):
    model = copy.copy(model)
    changed = replace(model._model, posterior=with_effects_moved(model._model.posterior, amounts))
    model._fitted = replace(model._fit, model=changed)
    return model


def spoil_fits(monkeypatch, amounts):
    def targeted(family, posterior, *_):
        return family, with_effects_moved(posterior, amounts)

    monkeypatch.setattr(Normal, "targeted", targeted)


ONE_WILD_DRAW = 30.0 * (np.arange(80) == 5)


@pytest.mark.parametrize("part", ["terms", "model"])
def test_a_draw_that_is_not_finite_stops_the_fit_and_keeps_the_last_one(
    small, trial, trial_model, monkeypatch, part
):
    sweep = Sampler.sweep

    def failing(sampler, *arguments):
        getattr(sampler.chain, part)["coefficient" if part == "terms" else "noise_precision"] = (
            np.nan
        )
        return sweep(sampler, *arguments)

    monkeypatch.setattr(Sampler, "sweep", failing)
    model = copy.copy(trial_model)
    with pytest.raises(FloatingPointError, match="not finite"):
        model.fit(trial.Y, trial.T, X=trial.X)
    assert model.ate(trial.X) == trial_model.ate(trial.X)
    with pytest.raises(FloatingPointError, match="not finite"):
        BARTRegressor(n_burnin=5, n_draws=5).fit(trial.X, trial.Y)


def test_a_correction_that_is_not_finite_stops_the_fit(small, trial, monkeypatch):
    spoil_fits(monkeypatch, np.where(ONE_WILD_DRAW, np.nan, 0))
    with pytest.raises(FloatingPointError, match="not finite"):
        small().fit(trial.Y, trial.T, X=trial.X)


@pytest.mark.parametrize(
    ("amounts", "words"), [(20, "outcome's range"), (ONE_WILD_DRAW, "outside its own 95% interval")]
)
def test_an_impossible_fit_is_flagged_also_after_saving(
    small, trial, monkeypatch, tmp_path, amounts, words
):
    spoil_fits(monkeypatch, amounts)
    with pytest.warns(FitWarning) as caught:
        model = small().fit(trial.Y, trial.T, X=trial.X, W=trial.W)
    assert any(words in str(each.message) for each in caught)
    model.save(tmp_path / "model.sbcf")
    assert words in str(interpret.diagnostics(model.load(tmp_path / "model.sbcf")))


@pytest.mark.parametrize(
    "method",
    ["effect", "effect_draws", "effect_interval", "ate", "ate_interval", "const_marginal_effect"],
)
def test_an_effect_beyond_the_range_is_flagged_when_it_is_asked_for(trial, trial_model, method):
    with pytest.warns(FitWarning, match="outcome's range"):
        getattr(spoiled(trial_model, -20), method)(trial.X)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        getattr(trial_model, method)(trial.X)


@pytest.mark.parametrize("method", ["ate_draws", "ate_interval", "ate_inference"])
def test_an_average_outside_its_interval_is_flagged_when_it_is_asked_for(
    trial, trial_model, method
):
    with pytest.warns(FitWarning, match="outside its own 95% interval"):
        getattr(spoiled(trial_model, ONE_WILD_DRAW), method)(trial.X)


def test_the_effect_of_one_unit_of_a_tiny_dose_is_not_flagged(small, trial):
    dose = 1e-3 * (trial.T + trial.propensity)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*range allows")
        assert small(discrete_treatment=False).fit(trial.Y, dose, X=trial.X).ate(trial.X) > 1000
