"""Write the chain's state to the tape as one draw."""

import math

import numpy as np

from ..compiler.simd import LANES, largest, load, splat, where_less
from ..jit import kernel
from ..layout import COUNT, DEGREE, GOLDEN_STEP, MAX_SPLITS, Chain, Clusters, Indexes, Record, Tape


@kernel
def has_room(chain: Chain, tape: Tape) -> bool:
    most = len(chain.trees) * MAX_SPLITS + len(chain.stumps)
    return tape.used[0] < len(tape.sizes) and tape.used[1] + most <= len(tape.splits)


@kernel
def _copy_bit(level_set: np.ndarray, source: int, target: int) -> None:
    bit = (level_set[source >> 3] >> (source & 7)) & 1
    level_set[target >> 3] = level_set[target >> 3] & ~(1 << (target & 7)) | (bit << (target & 7))


@kernel
def _write_split(
    tape: Tape, split: Record, variables: np.ndarray, level_sets: np.ndarray, chance: float
) -> Record:
    """A value that training never saw stands, throughout the draw, for one that it did."""
    variable = variables[split.variable]
    quantile = (chance + GOLDEN_STEP * split.variable) % 1
    tape.splits[tape.used[1]] = split
    written = tape.splits[tape.used[1]]
    tape.used[1] += 1
    if split.level_set >= 0:
        written.level_set = tape.used[2]
        for byte in range(level_sets.shape[1]):
            tape.level_sets[tape.used[2], byte] = level_sets[split.level_set, byte]
        level = 1 + int(quantile * variable.n_levels)
        _copy_bit(tape.level_sets[tape.used[2]], level, variable.n_levels + 1)
        if not variable.has_missing:
            _copy_bit(tape.level_sets[tape.used[2]], level, np.int64(0))
        tape.used[2] += 1
    elif not variable.has_missing:
        written.missing_right = int(quantile * (variable.n_cuts + 1)) > split.cut_index
    return written


@kernel
def record_indexes(table: np.ndarray, n_rows: int, indexes: Indexes, tape: Tape) -> None:
    """Comes before `record`, which closes the draw."""
    draw, zero = tape.used[0], splat(0.0)
    for number in range(len(indexes.records)):
        values, below, above = table[indexes.records[number].row], zero, zero
        for i in range(0, n_rows, LANES):
            value = where_less(zero, load(table[COUNT], i), load(values, i), zero)
            below = where_less(below, zero - value, zero - value, below)
            above = where_less(above, value, value, above)
        tape.ranges[draw, number, 0], tape.ranges[draw, number, 1] = -largest(below), largest(above)
        for j in range(indexes.slopes.shape[1]):
            tape.slopes[draw, number, j] = indexes.slopes[number, j]
    for k in range(len(indexes.links)):
        for power in range(DEGREE + 1):
            tape.links[draw, k, power] = indexes.links[k].coefficients[power]


@kernel
def record(
    chain: Chain, clusters: Clusters, level_sets: np.ndarray, tape: Tape, chance: float
) -> None:
    """`chance` is uniform on (0, 1)."""
    draw = tape.used[0]
    tape.used[0], tape.chances[draw] = draw + 1, chance
    for index in range(len(chain.forests)):
        forest, constant = chain.forests[index], 0.0
        for number in range(forest.first_tree, forest.first_tree + forest.n_trees):
            tree = chain.trees[number]
            constant += tree.constant
            for k in range(tree.n_splits):
                _write_split(tape, tree.splits[k], chain.variables, level_sets, chance)
        tape.sizes[draw, index], tape.constants[draw, index] = forest.n_splits, constant
        tape.concentrations[draw, index] = forest.concentration

    # The logarithm of the noise precision is a forest of stumps.
    tape.sizes[draw, -1], tape.constants[draw, -1] = 0, math.log(chain.model[0].noise_precision)
    for index in range(len(chain.stumps)):
        stump = chain.stumps[index]
        if stump.active:
            left, right = math.log(stump.factors[0]), math.log(stump.factors[1])
            written = _write_split(tape, stump.split, chain.variables, level_sets, chance)
            written.weight = right - left
            tape.sizes[draw, -1] += 1
            tape.constants[draw, -1] += left

    for index in range(len(chain.terms)):
        tape.coefficients[draw, index] = chain.terms[index].coefficient
    for kind in range(len(clusters.sds)):
        tape.cluster_sds[draw, kind] = clusters.sds[kind]
        for group in range(clusters.effects.shape[1]):
            tape.cluster_effects[draw, kind, group] = clusters.effects[kind, group]
