"""How long the chains run, and when a quick run is done again."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF
from dowhy_sbcf._designs import adjustment
from dowhy_sbcf._model import chains
from dowhy_sbcf._model.agreement import chains_agree, loosened

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def study(n_rows):
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(n_rows, 3)), rng.integers(2, size=n_rows)
    return X[:, 0] + T * (1 + X[:, 1]) + rng.normal(size=n_rows), T, X


def fitted(Y, T, X, **options):
    return ShrinkageBCF(progress=False, random_state=0, **options).fit(Y, T, X=X)


def length(model):
    return model._model.record.n_burnin, model._model.record.thin, model._model.size


@pytest.fixture(scope="module")
def quick_run():
    runs = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chains, "chains_agree", lambda *run, is_quick: not runs.append(run))
        fitted(*study(1000))
    return fitted(*study(1000)), *runs[0][:2]


def test_chains_that_agree_are_kept(quick_run):
    assert length(quick_run[0]) == (200, 1, 400)


def test_one_chain_with_other_effects_or_more_noise_is_noticed(quick_run):
    _, problem, draws = quick_run
    assert chains_agree(problem, draws, 4, True)
    is_first = np.arange(400) < 100
    coefficients = draws.coefficients.copy()
    coefficients[is_first, 1] += 0.5  # the constant effect, in sds of the outcome
    assert not chains_agree(problem, replace(draws, coefficients=coefficients), 4, True)
    *forests, noise = draws.forests
    noisier = replace(noise, constants=noise.constants - 0.4 * is_first)
    assert not chains_agree(problem, replace(draws, forests=[*forests, noisier]), 4, True)


def test_only_a_difference_that_could_matter_calls_for_the_long_run(quick_run):
    _, problem, draws = quick_run
    *forests, noise = draws.forests
    noisier = replace(noise, constants=noise.constants - 0.4 * (np.arange(400) < 100))
    draws = replace(draws, forests=[*forests, noisier])
    assert not chains_agree(problem, draws, 4, False)
    tiny = replace(draws, coefficients=1e-3 * draws.coefficients, links=1e-3 * draws.links)
    assert chains_agree(problem, tiny, 4, False)


@pytest.mark.parametrize(
    ("sds", "floor"), [((0.01, 0.03), 0.06), ((0.03, 0.03), 0.001), ((0.3, 0.6), 0.001)]
)
def test_only_noise_that_is_small_and_differs_by_chain_is_taken_for_misfit(quick_run, sds, floor):
    _, problem, draws = quick_run
    *forests, noise = draws.forests
    flat = noise.scaled(np.zeros(400), -2 * np.log(np.repeat(sds, 200)))
    found = loosened(problem, replace(draws, forests=[*forests, flat]), 4)
    assert found.likelihood.floor**0.5 == pytest.approx(floor, rel=1e-3)


def test_the_seed_changes_only_the_draws():
    rng = np.random.default_rng(0)
    X, T = rng.normal(size=(300, 2)), rng.integers(2, size=300)
    Y = np.exp(0.3 * (X[:, 0] + 0.3 * T + rng.normal(size=300)))  # barely skewed enough
    short = {"n_chains": 1, "n_burnin": 5, "n_draws": 5, "progress": False}
    models = [ShrinkageBCF(random_state=seed, **short).fit(Y, T, X=X) for seed in range(8)]
    assert len({model.outcome_family_ for model in models}) == 1
    assert len({model.predict_propensity(X).tobytes() for model in models}) == 1
    assert len({model.ate(X) for model in models}) == 8


def test_chains_that_disagree_run_again_for_longer_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(chains, "chains_agree", lambda *_, is_quick: False)
    Y, T, X = study(600)
    few = {"prognostic_trees": 5, "effect_trees": 5}
    alone, together = (fitted(Y, T, X, n_jobs=n_jobs, **few) for n_jobs in (1, 3))
    assert length(alone) == (2000, 10, 400)
    np.testing.assert_array_equal(alone.effect_draws(X), together.effect_draws(X))


def test_no_fit_warns_about_its_chains_before_it_has_run_long(monkeypatch):
    monkeypatch.setattr(chains, "chains_agree", lambda *_, is_quick: True)
    monkeypatch.setattr(adjustment, "chain_problems", lambda record: ["They disagree."])
    few = {"prognostic_trees": 5, "effect_trees": 5}
    assert length(fitted(*study(600), **few)) == (2000, 10, 400)
    assert length(fitted(*study(600), thin=1, **few)) == (500, 1, 400)


def test_the_users_own_length_is_never_changed(monkeypatch):
    monkeypatch.setattr(chains, "chains_agree", lambda *_, is_quick: False)
    assert length(fitted(*study(600), n_burnin=30, n_draws=7, thin=3)) == (30, 3, 28)


@pytest.mark.parametrize(("rate", "thin"), [(0.4, 1), (0.08, 2), (0.01, 4), (0.99, 4)])
def test_rare_events_get_more_sweeps_for_each_draw(rate, thin):
    Y, T, X = study(8000)
    assert length(fitted(np.quantile(Y, 1 - rate) < Y, T, X, n_chains=2, n_draws=5))[1] == thin


def test_threads_without_a_core_are_not_made_to_share_a_chain(monkeypatch):
    """They would spin while they wait."""
    asked, run_chain = [], chains.run_chain
    monkeypatch.setattr(chains, "count_cores", lambda: 2)
    monkeypatch.setattr(
        chains,
        "run_chain",
        lambda *run, n_threads, report: asked.append(n_threads) or run_chain(*run),
    )
    fitted(*study(200), n_chains=1, n_burnin=5, n_draws=5, n_jobs=8)
    assert set(asked) == {2}


@pytest.mark.parametrize(("n_levels", "expected"), [(9, (200, 1, 400)), (10, (500, 2, 400))])
def test_a_covariate_with_many_levels_gets_the_thorough_run(monkeypatch, n_levels, expected):
    monkeypatch.setattr(chains, "chains_agree", lambda *_, is_quick: True)
    Y, T, X = study(600)
    X = pd.DataFrame(X).add_prefix("x").assign(shop=pd.Categorical(np.arange(600) % n_levels))
    assert length(fitted(Y, T, X)) == expected


def test_so_does_one_in_large_data():
    Y, T, X = study(8000)
    X = pd.DataFrame(X).add_prefix("x").assign(shop=pd.Categorical(np.arange(8000) % 40))
    assert length(fitted(Y, T, X, n_chains=2, n_draws=5)) == (500, 2, 10)
