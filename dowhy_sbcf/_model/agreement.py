"""Whether the chains of a quick run agree, on some rows' effects and on the noise.

Where they do, a longer run gains little. Where they do not, some are held in a poor fit.
"""

from collections.abc import Iterator

import numpy as np

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._model.terms.statement import CodedForest, unpack
from dowhy_sbcf._sampler import Draws, Problem

_ROWS = 64
# The variance between chains over that within them. R-hat is about the root of one more.
_MOST_FOR_ROWS, _MOST_FOR_AVERAGE, _MOST_FOR_NOISE = 0.8, 0.35, 1.5


def chains_agree(problem: Problem, draws: Draws, n_chains: int) -> bool:
    rows = np.arange(len(problem.response))[every_kth(len(problem.response), _ROWS)]
    probes = problem.take(rows)
    coefficients, forests, log_precision = unpack(probes, draws)
    log_precisions = log_precision.predict(probes.codes)[:, : len(rows)]
    variances = np.exp(-log_precisions.astype(float)).mean(axis=1, keepdims=True)
    watched = [(variances, _MOST_FOR_NOISE)]
    if effects := list(_effects(probes, draws, coefficients, forests)):
        watched.append((np.hstack(effects), _MOST_FOR_ROWS))
    if problem.likelihood.latent_steps:  # otherwise the doubly robust step settles the average
        watched += [(each.mean(axis=1, keepdims=True), _MOST_FOR_AVERAGE) for each in effects]
    return all(_between_over_within(values, n_chains) <= most for values, most in watched)


def _effects(
    problem: Problem, draws: Draws, coefficients: np.ndarray, forests: list[CodedForest]
) -> Iterator[np.ndarray]:
    """[draw, row] for each forest that has a regressor."""
    curves = draws.curves(problem.indexes)
    for prior, forest in zip(problem.forests, forests, strict=True):
        if prior.regressor is None:
            continue
        effects = forest.trees.predict(problem.codes) * np.float32(forest.slopes[:, None])
        effects += np.float32(coefficients[:, prior.regressor, None])
        for regressor, curve in curves:
            if regressor == prior.regressor and problem.features is not None:
                curve.add_to(effects, problem.features)
        yield effects[:, : len(problem.response)]


def _between_over_within(values: np.ndarray, n_chains: int) -> float:
    by_chain = values.reshape(n_chains, -1, values.shape[1])
    between = by_chain.mean(axis=1).var(axis=0, ddof=1).sum()
    return float(between / (by_chain.var(axis=1).mean(axis=0).sum() + 1e-20))
