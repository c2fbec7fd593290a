"""The smooth, dense component: it comes on where it helps, and counts towards importance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dowhy_sbcf import ShrinkageBCF, datasets, interpret
from dowhy_sbcf._sampler import Schedule, run_chain
from dowhy_sbcf._sampler.mcmc.sampler import Sampler
from tests.sampler import problems, twins

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(1400, 20))).add_prefix("x")
T, NOISE = RNG.integers(2, size=1400), RNG.normal(size=1400)
INDEX = X.to_numpy() @ np.resize([1, -1], 20) / 20**0.5
TRAIN, NEW = slice(1000), slice(1000, None)


def fit(baseline, effect, covariates=X, **options):
    model = ShrinkageBCF(n_chains=2, n_draws=150, random_state=0, progress=False, **options)
    return model.fit(
        np.asarray(baseline + T * effect + NOISE)[TRAIN], T[TRAIN], X=covariates[TRAIN]
    )


def error(model, effect):
    return np.sqrt(np.mean((model.effect(X[NEW]) - effect[NEW]) ** 2))


def test_a_linear_effect_is_found_as_well_as_by_least_squares():
    # Least squares has an error of sqrt(21 * 4 / 1000) = 0.29, with an sd of 0.045.
    # The effect is large, since trees alone would do as well on a small one.
    assert error(fit(X["x0"], 2.5 * INDEX), 2.5 * INDEX) < 0.29 + 2 * 0.045


def test_an_effect_that_follows_a_curved_baseline_is_found():
    baseline = 6 * np.tanh(INDEX / 1.5)
    effect = 1 - baseline / 2
    assert error(fit(baseline, effect), effect) < 0.5 * error(
        fit(baseline, effect, linear=False), effect
    )


def test_it_stays_off_for_a_constant_effect():
    model = fit(2 * INDEX, 1.0)
    posterior = model._model.posterior
    prognostic, effect = (t.smooth.shares.mean() for t in [posterior.baseline, *posterior.effects])
    assert effect < 0.1 < 0.9 < prognostic
    assert not interpret.heterogeneity(model, X).detected


def test_importance_counts_what_it_explains():
    sizes = np.array([0.8, 0.6, 0.5, 0.5, 0.4, 0.4])
    model = fit(X["x19"], X.to_numpy()[:, :6] @ sizes)
    table = interpret.importance(model, X).loc[X.columns]
    assert_allclose(table["importance"][:6], sizes, atol=0.25)  # 4 standard errors
    assert table["selected"][:6].all()
    assert table["inclusion_probability"][:6].min() > 0.95
    shares = model.feature_importances_
    assert shares.sum() == pytest.approx(1)
    assert_allclose(shares[:6], sizes**2 / np.sum(sizes**2), atol=0.12)


def test_the_effect_never_depends_on_w_or_on_a_column_that_is_kept_out():
    Y, kept = INDEX * (1 + 2 * T) + NOISE, list(X.columns[:5])
    model = ShrinkageBCF(n_chains=1, effect_covariates=kept, random_state=0)
    model.fit(Y, T, X=X.iloc[:, :10], W=X.iloc[:, 10:])
    moved = X[:20].assign(**dict.fromkeys(X.columns[5:], 1.0))
    before, after = (
        model.predict_outcome(moved.iloc[:, :10], T=t, W=moved.iloc[:, 10:]) for t in (0, 1)
    )
    assert_allclose(after - before, model.effect(X.iloc[:20, :10]), atol=1e-4)


def test_a_gap_that_training_never_saw_spans_the_covariates_range():
    model, rows = (
        fit(X["x19"], 2 * X.to_numpy()[:, :4].sum(axis=1)),
        0 * X[:2].assign(x0=[0, np.nan]),
    )
    with pytest.warns(UserWarning, match="x0"):
        draws, means = model.effect_draws(rows), model.effect(rows)
    assert_allclose(draws.mean(axis=0), means, atol=1e-4)
    assert draws[:, 0].std() < 0.3
    assert draws[:, 1].std() > 1.5


def test_kept_curves_are_those_of_the_chain_and_go_on_straight():
    problem = problems.indexed(40)
    sampler, schedule = Sampler(problem, 3), Schedule(10, 30, 1, 0.2)
    for _ in range(20):
        (draws,) = sampler.run(1, 1, int)
        found = np.zeros((3, 1, 48), np.float32)
        for out, (_, curve) in zip(found, draws.curves(problem.indexes), strict=True):
            curve.add_to(out, problem.features)
        expected = [
            np.polyval(link["coefficients"][::-1], twins.index_values(sampler.indexes, number))
            for number in range(2)
            for link in twins.links_of(sampler.indexes, number)
        ]
        assert_allclose(found[:, 0, :40], np.array(expected)[:, :40], atol=1e-4)
    curve = run_chain(problem, schedule, np.random.SeedSequence(0)).curves(problem.indexes)[0][1]
    curve.ranges[:] = 0
    out, line = np.zeros((30, 16), np.float32), np.arange(1, 65_000, 4096, dtype=np.uint16)
    curve.add_to(out, np.tile(line, (5, 1)))
    assert curve.coefficients[:, 2].any()
    assert_allclose(np.diff(out, 2), 0, atol=1e-4)


def test_a_curve_in_one_covariate_is_left_to_the_trees():
    """On these studies a polynomial that got there first kept the effect, with 40% more error."""
    errors = np.zeros(2)
    for seed in (0, 7, 10, 11):
        study = datasets.make_comparison(1300, random_state=seed)
        for linear in (0, 1):
            model = ShrinkageBCF(linear=bool(linear), random_state=seed, progress=False)
            model.fit(study.Y[:700], study.T[:700], X=study.X[:700])
            errors[linear] += np.sqrt(np.mean((model.effect(study.X) - study.effect)[700:] ** 2))
    assert errors[1] < 1.15 * errors[0]  # the seed moves this ratio by about 0.05
