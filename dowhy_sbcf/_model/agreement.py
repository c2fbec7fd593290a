"""Whether a run's chains agree well enough to be kept, judged on some rows' effects."""

from collections.abc import Iterator

import numpy as np

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._model.terms.statement import CodedForest, unpack
from dowhy_sbcf._sampler import Draws, Problem

_ROWS = 200
# The variance between chains over that within them. R-hat is about the root of one more.
_MOST_FOR_ROWS, _MOST_FOR_AVERAGE, _MOST_FOR_SDS = 0.8, 0.35, 1.3
_NEGLIGIBLE = 0.005  # an sd between the chains' effects, in sds of the outcome
_NEGLIGIBLE_SHARE = 0.03
# Below this ratio, the mean of four chains is within a third of a posterior sd of that of many.
_HARMLESS = 0.4


def chains_agree(problem: Problem, draws: Draws, n_chains: int, is_quick: bool) -> bool:
    """A quick run is cheap to do again, so it must agree on more."""
    rows = np.arange(len(problem.response))[every_kth(len(problem.response), _ROWS)]
    probes = problem.take(rows)
    coefficients, forests, log_precision = unpack(probes, draws)
    log_precisions = log_precision.predict(probes.codes)[:, : len(rows)]
    sds = [np.sqrt(np.exp(-log_precisions.astype(float)).mean(axis=1)), *draws.cluster_sds.T]
    if problem.row_counts.sum() < 1.5 * problem.n_groups:  # such clusters pass for noise
        sds = [np.hypot(*sds[:2])]
    effects = list(_effects(probes, draws, coefficients, forests))
    sds += [each.std(axis=1) for each in effects]
    watched = [(each[:, None], _MOST_FOR_SDS) for each in sds if is_quick or varies_much(each)]
    if effects and is_quick:
        watched.append((np.hstack(effects), _MOST_FOR_ROWS))
    if problem.likelihood.latent_steps and is_quick:  # or else the correction settles the average
        watched += [(each.mean(axis=1, keepdims=True), _MOST_FOR_AVERAGE) for each in effects]
    if effects and not is_quick and _variances(np.hstack(effects), n_chains)[0] < _NEGLIGIBLE**2:
        return True
    variances = [(*_variances(values, n_chains), most) for values, most in watched]
    return all(between <= most * within for between, within, most in variances)


def effects_differ(effects: np.ndarray, n_chains: int) -> bool:
    """Whether another seed would change these, given as [draw, row] in sds of the outcome."""
    between, within = _variances(effects, n_chains)
    return between > max(_NEGLIGIBLE**2, _HARMLESS * within)


def varies_much(sds: np.ndarray) -> bool:
    """On large data R-hat sees differences that matter to nobody."""
    return bool(sds.std() > _NEGLIGIBLE_SHARE * sds.mean())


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


def _variances(values: np.ndarray, n_chains: int) -> tuple[float, float]:
    """Between the chains and within them, as means over the columns. One chain counts as two."""
    by_chain = np.array_split(values.astype(float), min(max(n_chains, 2), len(values)))
    between = np.var([each.mean(axis=0) for each in by_chain], axis=0, ddof=len(by_chain) > 1)
    return float(between.mean()), float(np.mean([each.var(axis=0) for each in by_chain]) + 1e-20)
