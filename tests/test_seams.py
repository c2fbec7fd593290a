"""A new family, basis or design needs its own class, a line in a registry, and the schema."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dowhy_sbcf
from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._designs import Adjustment
from dowhy_sbcf._model import families, treatments
from dowhy_sbcf._public import shrinkage_bcf
from dowhy_sbcf._sampler import NormalLikelihood
from dowhy_sbcf._scores import Representer, Residuals
from dowhy_sbcf._storage import schema
from dowhy_sbcf._storage.codecs import NUMBER, POSITIVE

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

PACKAGE = Path(dowhy_sbcf.__file__).parent
# What gives a case away, and the only places that may know it.
CASES = {
    r"\.binary\b|\b(BinaryOutcome|Normal|Probit|LinearProbability|Latent|TwoPart)\b[.,()]": [
        "_data/outcome.py",
        "_data/sample.py",
        "_designs/instrument/data.py",
        "_designs/mediation/data.py",
        "_designs/survival/shared_curve.py",
        "_model/families/",
    ],
    r"\.discrete\b|\b(Arms|Dose|ArmIndicators|LinearDose)\b[.,()]": [
        "_data/instruments.py",
        "_data/treatments/",
        "_data/sample.py",
        "_designs/panel/model.py",
        "_designs/survival/periods.py",
        "_model/treatments/",
    ],
    r"\bAdjustment\b[.,()]": ["_designs/", "_public/shrinkage_bcf.py"],
    r"\b(update_latent|update_noise)\b": [
        "_sampler/likelihoods/",
        "_sampler/jit.py",
        "_sampler/mcmc/ahead.py",
    ],
}


@pytest.mark.parametrize(("pattern", "seam"), CASES.items())
def test_code_outside_a_seam_does_not_ask_for_its_case(pattern, seam):
    asking = [
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if re.search(pattern, path.read_text(encoding="utf-8"))
    ]
    assert asking
    assert [path for path in asking if not path.startswith((*seam, "_storage/schema.py"))] == []


def assert_works_throughout(model, X, folder):
    model.save(folder / "model.sbcf")
    assert_array_equal(
        ShrinkageBCF.load(folder / "model.sbcf").effect_draws(X), model.effect_draws(X)
    )
    return interpret.report(model, X[:100], folder / "page.html").read_text(encoding="utf-8")


class Logarithmic(families.Linked):
    """A toy: its mean leaves out the variance of the noise."""

    link = families.Link("log", "baseline amount")
    statistics = ("mean",)
    limits = (0.0, None)

    @classmethod
    def accepts(cls, outcome, basis):
        return outcome.name == "cost"

    @classmethod
    def of(cls, sample):
        return cls(float(sample.y.mean()), 1.0)

    def response(self, sample, settings, covariates):
        return families.Response(np.log(sample.y), NormalLikelihood(1.5, 0.1))

    def model_means(self, posterior, query, *treatments):
        return [np.exp(each) for each in posterior.linear_predictors(query, *treatments)]

    def posterior_predictive(self, posterior, query, t, rng):
        noise = rng.normal(0, posterior.noise_sds(query, t))
        return self.outcome_draws(posterior, query, t) * np.exp(noise)


def test_a_new_family(small, trial, tmp_path, monkeypatch):
    monkeypatch.setattr(families, "FAMILIES", [Logarithmic, *families.FAMILIES])
    schema.FAMILY.add("logarithmic", Logarithmic, **schema._LINKED)
    X, baseline = trial.X[["income"]], np.exp(trial.X["income"] / 2)
    cost = (baseline * 2.0**trial.T * np.exp(0.05 * trial.X["noise"])).rename("cost")
    model = small(n_burnin=300).fit(cost, trial.T, X=X)
    # The log ratio has a standard error of 0.005, which is 1% of the effect.
    assert model.ate(X) == pytest.approx(baseline.mean(), rel=0.04)
    assert model.summary().doubly_robust
    assert "beyond baseline amount (on the log scale)" in assert_works_throughout(
        model, X, tmp_path
    )


class Parabola(treatments.LinearDose):
    """Two regressors, but one propensity and one marginal effect."""

    effect_terms = (treatments.EffectTerm("dose", 0), treatments.EffectTerm("square", 0))
    assumptions = ("Whether the response is a parabola.",)

    def regressors(self, t):
        straight = super().regressors(t)
        return np.vstack([straight, straight**2 - 0.25])

    def riesz_weights(self, *arguments, **options):
        return None


def test_a_new_basis(small, trial, tmp_path, monkeypatch):
    monkeypatch.setattr(treatments, "BASES", [Parabola])
    schema.BASIS.add("parabola", Parabola, centre=NUMBER, scale=POSITIVE)
    X, dose = trial.X[["income"]], np.linspace(0, 2, 400)
    Y = 0.1 * trial.X["noise"] - 3 * (dose - 1) ** 2
    model = small(discrete_treatment=False, dose_curve=False).fit(Y, dose, X=X)
    gains = [model.ate(X, T0=0, T1=1), model.ate(X, T0=0, T1=2)]
    assert_allclose(gains, [3, 0], atol=0.08)  # four standard errors
    assert list(model.split_probabilities_) == ["prognostic", "effect"]
    assert "is a parabola" in assert_works_throughout(model, X, tmp_path)


UPTAKE = 0.5


@dataclass(frozen=True, eq=False)
class HalfComply(Adjustment):
    """A toy: T is an offer, which a random half take up. Its effect is that of taking it up."""

    @classmethod
    def fit(cls, sample, settings, seed, table):
        """The forests stay as they were sampled, so any correction comes from the score."""
        return super().fit(sample, replace(settings, doubly_robust=False), seed, table)

    def each_effect_draws(self, query, t0, treatments):
        return [draws / UPTAKE for draws in super().each_effect_draws(query, t0, treatments)]

    def effect_mean(self, query, t0, t1):
        return super().effect_mean(query, t0, t1) / UPTAKE

    def score(self, rows, treated_as):
        if treated_as is not None:
            return None
        t, chance = rows.sample.t, rows.query.propensity[:, 0]
        offered, others = t / chance, (1 - t) / (1 - chance)
        # The two errors to measure are those in the effect and in the controls' mean.
        representer = Representer(
            weights=np.array([offered - others, others]),
            exposures=np.array([UPTAKE * t, np.ones(len(t))]),
        )
        residuals = partial(offer_residuals, self)
        return rows.score(residuals, (t, rows.outcomes), [representer], self.size)


def offer_residuals(model, query, t, y):
    return Residuals([y - model.outcome_draws(query, t)], [model.outcome_draws(query, 0.0)])


def test_a_new_design(small, trial, tmp_path, monkeypatch):
    monkeypatch.setattr(shrinkage_bcf, "Adjustment", HalfComply)
    schema.DESIGN.add("half comply", HalfComply, **schema.EFFECT_MODEL, posterior=schema.POSTERIOR)
    X, T, chance = trial.X, trial.T, trial.propensity
    # The effect varies with health too, which is in W, where the effect's forest may not see it.
    healthy = (trial.W["health"] > 0).to_numpy()
    Y, truth = trial.Y + T * healthy, (trial.effect + healthy) / UPTAKE
    model = small(effect_covariates=list(X)).fit(Y, T, X=X, W=trial.W, propensity=chance)
    residuals = Y - model.predict_outcome(X, T=T, W=trial.W, propensity=chance)

    def textbook(rows):
        offered, others = (
            np.average(residuals, weights=rows * weights)
            for weights in (T / chance, (1 - T) / (1 - chance))
        )
        return model.effect(X)[rows].mean() + (offered - others) / UPTAKE

    summary, groups = model.summary(), interpret.group_effects(model, by=healthy)
    assert summary.doubly_robust
    assert groups["doubly_robust"].all()
    everybody = textbook(np.ones(len(T), bool))
    assert summary.table.loc[("effect", 1), "estimate"] == pytest.approx(everybody, abs=1e-4)
    assert_allclose(groups["effect"], [textbook(~healthy), textbook(healthy)], atol=1e-4)
    truths = [truth[~healthy].mean(), truth[healthy].mean()]
    standard_errors = (groups["upper"] - groups["lower"]) / 3.92
    assert (abs(groups["effect"] - truths) < 3 * standard_errors).all()
    assert (abs(groups["model_effect"] - truths) > 0.7).all()
    assert "most clearly by age" in assert_works_throughout(model, X, tmp_path)
