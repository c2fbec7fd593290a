"""Bring a chain to the posterior: first a simpler model on few rows, then the whole one."""

from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import padded
from ..layout import FIRST_REGRESSOR
from ..problem import Schedule
from .sampler import Sampler

# From this size on, burn-in starts on the first rows only, so they must come shuffled.
WARM_UP_ROWS = 2400
_POOLINGS = 4  # how often, at least, the pooled variance is brought up to date
_INDEX_STAGE = 30  # the most sweeps in each stage of `_start_indexes`
_FEWEST_FEATURES = 2.5  # effective ones, in an index that counts as dense
_FEWEST_PROGNOSTIC_TREES, _FEWEST_EFFECT_TREES = 16, 12
# A grove's algebra does not shrink with the rows, so large groves pay only on many rows.
_GROVE_ROWS, _GROVE_SIZES = (2000, 20_000, 75_000), (6, 10, 15, 25)
_FIRST_GROVE_SIZE = 6
# The first stages: a share of the trees, and a length beside the 1 of each later stage.
_SMALL_START, _FULL_START = [(0.25, 4.0), (0.5, 1.5)], [(1.0, 3.0)]
_COSTLY_ROWS = 8000


class _Stage(NamedTuple):
    tree_share: float
    n_rows: int
    length: float
    is_first: bool = False
    resting_share: float = 0.0


def burn_in(sampler: Sampler, schedule: Schedule, report: Callable[[int], object]) -> None:
    n_uniform = int(schedule.uniform_share * schedule.n_burnin)
    stages = _list_stages(len(sampler.problem.response), schedule)
    _resize(sampler, stages[0])
    with _simplified(sampler), _intercepts_held(sampler), _without_late_forests(sampler):
        n_done = _start_indexes(sampler, n_uniform, report) if sampler.problem.indexes else 0
        with _links_off(sampler, _narrow_effect_links(sampler)):
            sampler.run(n_uniform - n_done, 0, report)
    sampler.start_sparsity()
    lengths = _divide(schedule.n_burnin - n_uniform, [stage.length for stage in stages])
    for n_sweeps, stage in zip(lengths, stages, strict=True):
        _resize(sampler, stage)
        is_early = stage.is_first and stage.n_rows < stages[-1].n_rows
        with _intercepts_held(sampler) if is_early else nullcontext():
            for part in _divide(n_sweeps, [1.0] * -(-_POOLINGS // len(stages))):
                sampler.pool_noise()
                sampler.run(part, 0, report)
    sampler.pool_noise()


def _list_stages(n_rows: int, schedule: Schedule) -> list[_Stage]:
    """Doubling numbers of rows. Trees move freely on few rows, and cheaply find their shape."""
    sizes = [n_rows]
    while sizes[0] >= WARM_UP_ROWS:
        sizes.insert(0, sizes[0] // 2)
    first = _SMALL_START if schedule.starts_small else _FULL_START
    stages = [_Stage(share, sizes[0], length, is_first=True) for share, length in first]
    for size in sizes:
        length = 1.0 if size < _COSTLY_ROWS else 0.5
        stages.append(_Stage(1.0, size, length, resting_share=schedule.resting_share))
    return stages


def _resize(sampler: Sampler, stage: _Stage) -> None:
    """Trees that join have no splits yet, and a leaf of 0."""
    sampler.rows.plan["n_rows"] = padded(stage.n_rows)
    for forest, prior in zip(sampler.chain.forests, sampler.problem.forests, strict=True):
        if prior.grove_size:
            is_effect = prior.regressor is not None
            fewest = _FEWEST_EFFECT_TREES if is_effect else _FEWEST_PROGNOSTIC_TREES
            n_trees = max(round(stage.tree_share * prior.n_trees), min(prior.n_trees, fewest))
            forest["n_trees"] = forest["leaf_precision"] = n_trees
            is_spared = prior.is_minor and stage.n_rows >= _GROVE_ROWS[1]
            resting_share = 0.5 if is_spared else 0 if is_effect else stage.resting_share
            forest["n_resting"] = int(resting_share * n_trees)
            size = _GROVE_SIZES[bisect(_GROVE_ROWS, stage.n_rows)] * (2 if is_effect else 1)
            size = _FIRST_GROVE_SIZE if stage.is_first else size
            forest["grove_size"] = min(prior.grove_size, size)


@contextmanager
def _intercepts_held(sampler: Sampler) -> Iterator[None]:
    """Those of the effect forests' codings, at 0.

    They would otherwise soak up what the prognostic forest has not yet fitted, and keep it.
    """
    chain = sampler.chain
    intercepts = chain.forests["intercept_term"][chain.forests["slope_term"] >= 0]
    precisions = chain.terms["precision"][intercepts]
    chain.terms["precision"][intercepts] = 1e8
    yield
    chain.terms["precision"][intercepts] = precisions


@contextmanager
def _simplified(sampler: Sampler) -> Iterator[None]:
    """Hold the noise constant, for the same reason, and guide the choice of variables."""
    chain = sampler.chain
    pooling = chain.model["pooling"].copy()
    chain.model["pooling"] = 0
    sampler.chain = chain._replace(stumps=chain.stumps[:0])
    priors = sampler.problem.forests
    shares = np.array(
        [p.shares if p.first_shares is None else p.first_shares for p in priors], float
    )
    sampler.chain = sampler.chain._replace(shares=shares, cumulative=shares.cumsum(axis=1))
    yield
    chain.model["pooling"] = pooling
    sampler.chain = chain


@contextmanager
def _without_late_forests(sampler: Sampler) -> Iterator[None]:
    """A forest that is most likely not needed would also keep what it soaked up early."""
    chain = sampler.chain
    if late := [k for k, prior in enumerate(sampler.problem.forests) if prior.starts_late]:
        n_terms = chain.forests["intercept_term"][late[0]]
        sampler.chain = chain._replace(
            forests=chain.forests[: late[0]], terms=chain.terms[:n_terms]
        )
    yield
    sampler.chain = chain


def _start_indexes(sampler: Sampler, n_sweeps: int, report: Callable[[int], object]) -> int:
    """Fit the prognostic surface, and then the effects' links too. Return the sweeps used.

    What has fitted a trend is slow to hand it over. So the effects' links go before their forests,
    but wait for the prognostic surface, whose misfit they would take for an effect.
    """
    chain, n_sweeps = sampler.chain, min(_INDEX_STAGE, n_sweeps // 4)
    n_terms = chain.forests["intercept_term"][0] + 1
    sampler.chain = chain._replace(forests=chain.forests[:1], terms=chain.terms[:n_terms])
    with _prognostic_links_only(sampler):
        sampler.run(n_sweeps, 0, report)
    sampler.run(n_sweeps, 0, report)
    sampler.chain = chain
    return 2 * n_sweeps


@contextmanager
def _prognostic_links_only(sampler: Sampler) -> Iterator[None]:
    """Their regressor is the first, the constant. An index's first link says whose it is."""
    indexes = sampler.indexes
    of_effects = indexes.links["regressor"] != FIRST_REGRESSOR
    n_prognostic = np.count_nonzero(~of_effects[indexes.records["first_link"]])
    sampler.indexes = indexes._replace(records=indexes.records[:n_prognostic])
    with _links_off(sampler, of_effects):
        yield
    sampler.indexes = indexes


def _narrow_effect_links(sampler: Sampler) -> np.ndarray:
    """The mask of the effects' curves along an index that is little more than one covariate.

    Trees fit such an effect better, and its interactions too, so these give up their head start.
    """
    indexes = sampler.indexes
    squares = indexes.slopes**2
    is_narrow = squares.sum(axis=1) ** 2 < _FEWEST_FEATURES * np.sum(squares**2, axis=1)
    links, of_narrow = indexes.links, np.repeat(is_narrow, indexes.records["n_links"])
    return of_narrow & (links["regressor"] != FIRST_REGRESSOR) & (links["degree"] > 1)


@contextmanager
def _links_off(sampler: Sampler, chosen: np.ndarray) -> Iterator[None]:
    links = sampler.indexes.links
    log_priors = links["log_prior"].copy()
    links["log_prior"][chosen, 1:] = -np.inf
    links["degree"][chosen], links["coefficients"][chosen] = 0, 0
    yield
    links["log_prior"] = log_priors


def _divide(n_sweeps: int, lengths: list[float]) -> list[int]:
    ends = [round(n_sweeps * end / sum(lengths)) for end in accumulate(lengths, initial=0)]
    return [end - start for start, end in pairwise(ends)]
