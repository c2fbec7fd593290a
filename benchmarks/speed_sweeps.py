"""The sampler alone, on one core."""

import os
import time
from contextlib import contextmanager

import arviz
import numba
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.runner import FIRST_SEED, show
from benchmarks.speed_fits import study
from dowhy_sbcf import ShrinkageBCF

ROUNDS = 5


@contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with threadpool_limits(1):  # idle threads of BLAS spin, which would count as our time
            yield
    finally:
        os.sched_setaffinity(0, cores)


def cpu_seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def sweep_seconds(run, data, n_sweeps):
    """The difference of two runs leaves out set-up and the first, smaller trees."""
    short, long = (cpu_seconds(run, data, n) for n in (n_sweeps, 3 * n_sweeps))
    return (long - short) / (2 * n_sweeps)


def published(data, n_sweeps):
    """Burn-in starts on fewer rows, so only the sweeps after it are varied."""
    model = ShrinkageBCF.published(
        n_burnin=200, n_draws=10, thin=n_sweeps // 10, n_jobs=1, progress=False, random_state=0
    )
    model.fit(data.Y, data.T, X=data.X, propensity=data.propensity)


def stochtree(data, **options):
    from stochtree import BCFModel

    model = BCFModel()
    X, T = data.X.to_numpy(), data.T.astype(float)
    general = {"random_seed": 0, "num_threads": 1, **options.pop("general", {})}
    model.sample(X, T, data.Y, propensity_train=data.propensity, general_params=general, **options)
    return model


def stochtree_published(data, n_sweeps):
    stochtree(
        data,
        num_gfr=0,
        num_burnin=n_sweeps,
        num_mcmc=2,  # with 1, stochtree 0.4.5 makes a matrix of rows by rows
        prognostic_forest_params={"num_trees": 200, "alpha": 0.25, "beta": 3},
        treatment_effect_forest_params={"num_trees": 50, "alpha": 0.95, "beta": 2},
    )


def bartz_forest(data, n_sweeps):
    import bartz
    import jax

    X, y = data.X.to_numpy(np.float32).T, data.Y.astype(np.float32)
    options = {"num_trees": 250, "n_save": 1, "num_chains": None, "printevery": None}
    jax.block_until_ready(bartz.Bart(X, y, n_burn=n_sweeps, pbar=False, seed=0, **options))


def against_peers(_):
    """The contestants take turns, and medians are compared: a machine's speed wanders."""
    rows = []
    with one_core():
        for n_rows, n_ours, n_theirs in [(700, 2000, 40), (5000, 600, 10), (50_000, 100, 3)]:
            data = study(n_rows)
            runs = {"ours": (published, n_ours), "stochtree BCF": (stochtree_published, n_theirs)}
            if n_rows == 50_000:
                runs["bartz"] = bartz_forest, 20
                sweep_seconds(bartz_forest, data, 20)  # compiles both lengths
            rounds = [
                [sweep_seconds(run, data, n_sweeps) for run, n_sweeps in runs.values()]
                for _ in range(ROUNDS)
            ]
            seconds = dict(zip(runs, np.median(rounds, axis=0), strict=True))
            ours = seconds.pop("ours")
            rows += [
                {"rows": n_rows, "ours, ms": f"{1e3 * ours:.3f}", "peer": peer}
                | {"its ms": f"{1e3 * theirs:.1f}", "ratio": f"{theirs / ours:.1f}"}
                for peer, theirs in seconds.items()
            ]
    show("A sweep of published(): 250 trees, one core", rows)


@numba.njit(fastmath=True)
def _stream(codes, table, repeats):
    """Read, for each of 250 trees, what its update must: a covariate and three running values."""
    total = np.float32(0)
    for tree in range(250 * repeats):
        column, first, second, third = codes[tree % len(codes)], table[0], table[1], table[2]
        for i in range(len(column)):
            total += np.float32(column[i]) * first[i] + second[i] * third[i]
    return total


@one_core()
def against_streaming(_):
    rows = []
    for n_rows in (5000, 50_000):
        arrays = np.ones((26, n_rows), np.uint16), np.ones((3, n_rows), np.float32)
        _stream(*arrays, 1)
        for name, run, n_trees in [("hard", published, 250), ("soft", _default, 80)]:
            rounds = [
                (
                    sweep_seconds(run, study(n_rows, seed=seed), 200),
                    cpu_seconds(_stream, *arrays, 200),
                )
                for seed in range(FIRST_SEED, FIRST_SEED + ROUNDS)
            ]
            ours, least = np.median(rounds, axis=0) / [n_trees, 200 * 250]
            rows.append(
                {"rows": f"{n_rows:,}", "trees": name, "ours, ns": f"{1e9 * ours / n_rows:.2f}"}
                | {"streaming, ns": f"{1e9 * least / n_rows:.3f}", "ratio": f"{ours / least:.1f}"}
            )
    show("A row of a tree, against one streaming pass over the same bytes", rows)


def _default(data, n_sweeps):
    """With a length of its own, so that every tree moves in every sweep."""
    model = ShrinkageBCF(n_chains=1, n_draws=10, thin=n_sweeps // 10, n_jobs=1, random_state=0)
    model.set_params(progress=False).fit(data.Y, data.T, X=data.X, propensity=data.propensity)


def _effective(draws):
    """The median over 200 rows. `draws` is [chain, draw, row]."""
    return np.median([arviz.ess(draws[:, :, row]) for row in range(200)])


def _our_rates(data):
    start = time.process_time()
    model = ShrinkageBCF(n_jobs=1, progress=False, random_state=0)
    model.fit(data.Y, data.T, X=data.X, propensity=data.propensity)
    seconds = time.process_time() - start
    draws = model.effect_draws(data.X)
    return _effective(draws.reshape(model.n_chains, -1, len(data.X))) / seconds


def _stochtree_rates(data):
    start = time.process_time()
    peer = stochtree(data, num_gfr=10, num_burnin=0, num_mcmc=100, general={"num_chains": 4})
    seconds = time.process_time() - start
    draws = peer.predict(data.X.to_numpy(), np.ones(len(data.X)), data.propensity, terms="cate")
    return _effective(draws.T.reshape(4, -1, len(data.X))) / seconds


def _bartz_rates(data):
    """Its compilation is not counted, once it has run on data of this shape."""
    import bartz

    X, Y, T, scores = map(np.float32, (data.X.to_numpy(), data.Y, data.T, data.propensity))
    start = time.process_time()
    tested = {"x_test": X[:200], "pihat_test": scores[:200]}
    peer = bartz.bcf.bcf(X, Y, T, pihat_train=scores, **tested, ndpost=400, num_chains=4, seed=0)
    draws = np.asarray(peer.tau_test, float)
    return _effective(draws.reshape(4, -1, 200)) / (time.process_time() - start)


def effective_draws(_):
    """Medians over data sets: one fit's effective size is itself very noisy."""
    studies = [study(5000, seed=FIRST_SEED + i) for i in range(ROUNDS)]
    with one_core():
        _bartz_rates(studies[0])
        methods = _our_rates, _stochtree_rates, _bartz_rates
        rates = np.array([[method(data) for method in methods] for data in studies])
    ours, stochtrees, bartzs = rates.T
    ratios = ours / np.maximum(stochtrees, bartzs)
    row = {
        "ours": f"{np.median(ours):.1f}",
        "stochtree BCF": f"{np.median(stochtrees):.2f}",
        "bartz BCF": f"{np.median(bartzs):.2f}",
        "over the better": f"{np.median(ratios):.0f}",
        "range of that": f"{ratios.min():.0f} to {ratios.max():.0f}",
    }
    show("Effective draws a second for single rows: four chains, 5,000 rows, one core", [row])
