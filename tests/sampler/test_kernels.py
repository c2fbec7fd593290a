"""The fast kernels against their NumPy twins."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr, softmax

from dowhy_sbcf._sampler import Draws, Schedule, layout, run_chain
from dowhy_sbcf._sampler.groves import passes as grove_passes
from dowhy_sbcf._sampler.jit import entry
from dowhy_sbcf._sampler.mcmc.sampler import Sampler
from dowhy_sbcf._sampler.trees.forest import choose_forest
from dowhy_sbcf._sampler.trees.moves import start_move
from dowhy_sbcf._sampler.trees.passes import measure
from dowhy_sbcf._storage.schema import FOREST
from tests.sampler import problems, twins

generated = settings(max_examples=90, deadline=None, derandomize=True, database=None)
kinds = st.sampled_from([problems.published_like, problems.default_like, problems.complete])
sizes = st.integers(1, 40) | st.sampled_from([1023, 1024, 1025, 8192, 8193, 20_001])
seeds = st.integers(0, 2**32)


def sampler_at_prior(make, n_rows, seed):
    sampler = Sampler(make(n_rows, seed), seed)
    sampler.start_sparsity()
    twins.draw_from_prior(sampler, np.random.default_rng(seed))
    return sampler


@entry
def measure_first_tree(rows, trees, candidates):
    start_move(rows.plan[0], trees[0], candidates)
    measure(rows)


@entry
def measure_forest_as_a_grove(chain, rows, grove, index):
    choose_forest(chain, rows.plan[0], index)
    forest = chain.forests[index]
    rows.plan[0].n_moves = forest.n_trees
    for number in range(forest.n_trees):
        tree = chain.trees[forest.first_tree + number]
        start_move(grove.moves[number], tree, grove.candidates[number])
    grove_passes.measure(rows, grove)


@generated
@given(st.sampled_from([problems.default_like, problems.complete]), sizes, seeds, st.integers(0, 1))
def test_a_groves_gram_matrix_is_that_of_numpy(make, n_rows, seed, index):
    sampler, rng = sampler_at_prior(make, n_rows, seed), np.random.default_rng(seed)
    rows, chain = sampler.rows, sampler.chain
    quantities = [layout.COUNT, layout.NOISE, layout.RESIDUAL]
    rows.table[quantities, :n_rows] = counts, precisions, residuals = rng.random((3, n_rows))
    measure_forest_as_a_grove(chain, rows, sampler.grove, index)

    plan, trees = rows.plan[0], twins.trees_of(chain, chain.forests[index])
    splits = np.concatenate([twins.splits_of(tree) for tree in trees])
    coding = plan["intercept"] + plan["slope"] * rows.table[plan["regressor"], :n_rows]
    basis = np.empty((layout.FIRST_SPLIT + len(splits), n_rows))
    basis[layout.LEVEL], basis[layout.WHITENED] = coding, residuals
    basis[layout.FIRST_SPLIT :] = (
        twins.basis(splits, rows.codes, rows.level_sets)[:, :n_rows] * coding
    )
    size, width = (
        len(basis),
        grove_passes.gram_width.py_func(SimpleNamespace(n_functions=len(basis))),
    )
    gram = sampler.grove.grams[0, : width**2].reshape(width, width)[:size, :size]
    expected = basis * counts * precisions @ basis.T
    np.testing.assert_allclose(gram, expected, atol=1e-5 * expected.max())


@generated
@given(sizes, seeds)
def test_a_hard_trees_gram_matrix_and_gradient_are_those_of_numpy(n_rows, seed):
    sampler = sampler_at_prior(problems.published_like, n_rows, seed)
    rng = np.random.default_rng(seed)
    rows, trees = sampler.rows, sampler.chain.trees
    trees = trees[[trees["n_splits"].argmax()]]
    quantities = [layout.TARGET, layout.WEIGHT, layout.RESIDUAL]
    rows.table[quantities, :n_rows] = rng.random((3, n_rows))
    rows.plan["fit"], rows.plan["shift"] = layout.RESIDUAL, 0.3
    measure_first_tree(rows, trees, sampler.chain.candidates)

    target, weight, fit = rows.table[quantities, :n_rows].astype(float)
    basis = twins.basis(twins.splits_of(trees[0]), rows.codes, rows.level_sets)[:, :n_rows]
    sums, tolerance = rows.sums[0, 1 : len(basis) + 1], 1e-6 * n_rows
    gram = basis * weight @ np.vstack([np.ones(n_rows), basis]).T
    np.testing.assert_allclose(sums[:, : len(basis) + 1], gram, atol=tolerance)
    gradient = basis @ (target - weight * (fit + 0.3))
    np.testing.assert_allclose(sums[:, layout.GRADIENT], gradient, atol=tolerance)


@pytest.mark.parametrize("odd_row", [0, 1023, 1024, 2047, 9000, 9999])
@pytest.mark.parametrize("count", [0.5, 2.0])
def test_one_odd_weight_among_equal_ones_is_counted(odd_row, count):
    problem, counts = problems.published_like(10_000), np.ones(10_000)
    counts[odd_row] = count
    sampler = Sampler(replace(problem, forests=problem.forests[:1], counts=counts), 0)
    sampler.sweep(1)
    rows, trees = sampler.rows, sampler.chain.trees[:1].copy()
    trees["n_splits"], split = 1, trees["splits"][0, 0]
    split["variable"], split["level_set"], split["node"], split["position"] = 0, -1, 0, 0
    split["cut"], split["slope"] = 0.5, layout.HARD_SLOPE  # every row goes right
    measure_first_tree(rows, trees, sampler.chain.candidates)
    weight = rows.table[layout.WEIGHT].astype(float)
    assert rows.sums[0, 1, 0] == pytest.approx(weight.sum(), abs=0.1 * np.median(weight))


def assert_running_values_match_the_parameters(sampler, tolerance):
    table = sampler.rows.table[:, : len(sampler.problem.response)]
    mean = table[layout.RESPONSE] - table[layout.RESIDUAL]
    np.testing.assert_allclose(mean, twins.model_mean(sampler), atol=tolerance)
    np.testing.assert_allclose(table[layout.NOISE], twins.noise_precision(sampler), rtol=tolerance)


@generated
@given(kinds, sizes, seeds)
def test_sweeps_keep_the_residual_and_noise_of_the_parameters(make, n_rows, seed):
    sampler = sampler_at_prior(make, n_rows, seed)
    sampler.sweep(5)
    assert_running_values_match_the_parameters(sampler, 1e-3)


@generated
@given(kinds, sizes, seeds)
def test_a_recorded_draw_predicts_what_the_chain_fitted(make, n_rows, seed):
    sampler = sampler_at_prior(make, n_rows, seed)
    draws = Draws.join(sampler.run(3, 1, int))
    expected = [twins.forest_fit(sampler, forest)[:n_rows] for forest in sampler.chain.forests]
    expected.append(np.log(twins.noise_precision(sampler)))
    for forest, values in zip(draws.forests, expected, strict=True):
        predicted = forest.predict(sampler.rows.codes)[:, :n_rows]
        np.testing.assert_allclose(predicted[-1], values, atol=1e-4)
        mean = forest.mean(sampler.rows.codes)[:n_rows]
        np.testing.assert_allclose(mean, predicted.mean(axis=0), atol=1e-4)
        restored = FOREST.read(FOREST.write(forest.take(np.array([2, 0]))))
        restored.check(sampler.problem.variables, 2)
        assert np.array_equal(restored.predict(sampler.rows.codes)[:, :n_rows], predicted[[2, 0]])


@pytest.mark.parametrize("n_levels", [3, 30, 31, 100])
def test_levels_are_looked_up_alike_in_short_sets_and_in_long_ones(n_levels):
    problem = problems.default_like(300)
    problem.codes[3, :300], problem.variables[3] = twins.categorical(
        np.arange(300) % n_levels, n_levels
    )
    sampler = Sampler(problem, 0)
    sampler.chain.shares[:], sampler.chain.cumulative[:] = np.eye(5)[3], [0, 0, 0, 1, 1]
    sampler.sweep(30)
    assert sampler.chain.counts[:, 3].sum() > 1
    assert_running_values_match_the_parameters(sampler, 1e-3)


@pytest.mark.parametrize("make", [problems.clustered, problems.probit])
@pytest.mark.extended
def test_rounding_error_stays_negligible_over_100_000_sweeps(make):
    sampler = Sampler(make(300), 0)
    sampler.start_sparsity()
    sampler.run(100_000, 0, int)
    assert_running_values_match_the_parameters(sampler, 1e-4)


@pytest.mark.parametrize("make", [problems.default_like, problems.published_like])
def test_helper_threads_do_not_change_the_draws(make):
    problem, schedule = make(80_000), Schedule(20, 10, 1, 0.25)
    alone, helped = (run_chain(problem, schedule, 0, n_threads) for n_threads in (1, 3))
    assert np.array_equal(alone.coefficients, helped.coefficients)
    assert np.array_equal(alone.forests[0].splits, helped.forests[0].splits)


def test_a_probit_row_of_many_observations_gives_the_posterior_of_so_many_rows():
    """Such rows get latent draws with the right mean and variance only."""
    rows = problems.probit(16)
    rows = replace(rows, forests=[replace(rows.forests[0], scale=1e-4, shares=np.zeros(5))])
    rows = replace(rows, forests=[replace(rows.forests[0], sparsity_prior=None)])
    counts = np.where(rows.response == 1, 10.0, 40.0)
    problem = replace(rows, counts=counts, regressor_sds=(1.0,), offset=0.0)
    intercepts = run_chain(problem, Schedule(100, 4000, 10, 0.0), 0).coefficients[:, 0]

    grid = np.linspace(-3, 3, 2001)
    ones, zeros = counts @ rows.response, counts @ (1 - rows.response)
    density = ones * log_ndtr(grid) + zeros * log_ndtr(-grid) - grid**2 / 2
    mean = np.average(grid, weights=softmax(density))
    sd = np.average((grid - mean) ** 2, weights=softmax(density)) ** 0.5
    assert intercepts.mean() == pytest.approx(mean, abs=4 * sd / 4000**0.5)
    assert intercepts.std() == pytest.approx(sd, rel=4 / 8000**0.5)
