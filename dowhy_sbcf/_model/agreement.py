"""Whether a run's chains agree well enough to be kept, judged on some rows' effects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dowhy_sbcf._data import every_kth
from dowhy_sbcf._model.terms.statement import CodedForest, unpack
from dowhy_sbcf._sampler import Draws, NormalLikelihood, Problem

_ROWS = 200
# The variance between chains over that within them. R-hat is about the root of one more.
_MOST_FOR_ROWS, _MOST_FOR_AVERAGE, _MOST_FOR_SDS = 1.1, 0.35, 2.0
_NEGLIGIBLE = 0.005  # an sd between the chains' effects, in sds of the outcome
_NEGLIGIBLE_SHARE = 0.03
_NEARLY_FIXED, _LOOSENING = 0.1, 2.0  # an sd of the noise, and a factor on the worst chain's
_UNLIKE = 1.25  # a ratio of two chains' noise; real noise is the same in all
# Below this ratio, the mean of four chains is within a third of a posterior sd of that of many.
_HARMLESS = 0.4


def chains_agree(problem: Problem, draws: Draws, n_chains: int, is_quick: bool) -> bool:
    """A quick run is cheap to do again, so it must agree on more."""
    probes = _probes(problem)
    coefficients, forests, _ = unpack(probes, draws)
    sds = [_noise_sds(probes, draws), *draws.cluster_sds.T]
    if problem.row_counts.sum() < 1.5 * problem.n_groups:  # such clusters pass for noise
        sds = [np.linalg.norm(sds[:2], axis=0)]
    effects = list(_effects(probes, draws, coefficients, forests))
    sds += [each.std(axis=1) for each in effects]
    if effects and not is_quick and _variances(np.hstack(effects), n_chains)[0] < _NEGLIGIBLE**2:
        return True
    watched = [(each[:, None], _MOST_FOR_SDS) for each in sds if is_quick or varies_much(each)]
    if effects and is_quick:
        watched.append((np.hstack(effects), _MOST_FOR_ROWS))
    if problem.likelihood.latent_steps and is_quick:  # or else the correction settles the average
        watched += [(each.mean(axis=1, keepdims=True), _MOST_FOR_AVERAGE) for each in effects]
    variances = [(*_variances(values, n_chains), most) for values, most in watched]
    return all(between <= most * within for between, within, most in variances)


def loosened(problem: Problem, draws: Draws, n_chains: int) -> Problem:
    """For chains that disagree on an outcome which the covariates nearly fix.

    Their noise is only each one's misfit, and so small that no tree can move. A floor above the
    worst of those lets them mix, and keeps that misfit in the intervals.
    """
    sds = _noise_sds(_probes(problem), draws).reshape(n_chains, -1).mean(axis=1)
    noise, worst = problem.likelihood, sds.max()
    is_misfit = _UNLIKE * sds.min() < worst and sds.min() < _NEARLY_FIXED
    if not (isinstance(noise, NormalLikelihood) and is_misfit):
        return problem
    floor = float(np.float32(min(_LOOSENING * worst, _NEARLY_FIXED))) ** 2
    return replace(problem, likelihood=replace(noise, floor=max(noise.floor, floor)))


def effects_differ(effects: np.ndarray, n_chains: int) -> bool:
    """Whether another seed would change these, given as [draw, row] in sds of the outcome."""
    between, within = _variances(effects, n_chains)
    return between > max(_NEGLIGIBLE**2, _HARMLESS * within)


def varies_much(sds: np.ndarray) -> bool:
    """On large data R-hat sees differences that matter to nobody."""
    return bool(sds.std() > _NEGLIGIBLE_SHARE * sds.mean())


def _probes(problem: Problem) -> Problem:
    return problem.take(np.arange(len(problem.response))[every_kth(len(problem.response), _ROWS)])


def _noise_sds(probes: Problem, draws: Draws) -> np.ndarray:
    log_precisions = draws.forests[-1].predict(probes.codes)[:, : len(probes.response)]
    return np.sqrt(np.exp(-log_precisions.astype(float)).mean(axis=1))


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
