"""The sampler alone, on one core."""

import os
import time
from contextlib import contextmanager

import arviz
import numba
import numpy as np

from benchmarks.runner import FIRST_SEED, show
from benchmarks.speed_fits import study
from dowhy_sbcf import ShrinkageBCF

ROUNDS = 5


@contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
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


def against_streaming(_):
    rows = []
    for n_rows in (5000, 50_000):
        arrays = np.ones((26, n_rows), np.uint16), np.ones((3, n_rows), np.float32)
        _stream(*arrays, 1)
        plain = cpu_seconds(_stream, *arrays, 200) / 200
        ours = sweep_seconds(published, study(n_rows), 200)
        each = {"ours": ours, "streaming": plain}
        cells = {f"{name}, ns": f"{4e6 * seconds / n_rows:.2f}" for name, seconds in each.items()}
        rows.append({"rows": n_rows, **cells, "ratio": f"{ours / plain:.1f}"})
    show("A row of a tree of published(), against one streaming pass over the same bytes", rows)


def _effective(draws):
    """Of the average effect, and the median over 200 rows. `draws` is [chain, draw, row]."""
    rows = [arviz.ess(draws[:, :, row]) for row in range(200)]
    return np.array([arviz.ess(draws.mean(axis=2)), np.median(rows)])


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


def effective_draws(_):
    """Medians over data sets: one fit's effective size is itself very noisy."""
    studies = [study(5000, seed=FIRST_SEED + i) for i in range(ROUNDS)]
    with one_core():
        rates = np.array([[_our_rates(data), _stochtree_rates(data)] for data in studies])
    rows = []
    for name, (ours, theirs) in zip(["the average", "individual effects"], rates.T, strict=True):
        ratios = ours / theirs
        rows.append(
            {"of": name, "ours": f"{np.median(ours):.1f}"}
            | {"stochtree BCF": f"{np.median(theirs):.2f}", "ratio": f"{np.median(ratios):.0f}"}
            | {"range of the ratio": f"{ratios.min():.0f} to {ratios.max():.0f}"}
        )
    show("Effective draws a second: four chains, 5,000 rows, one core", rows)
