"""The state of a chain, as the kernels see it.

A tree is a list of splits, parents first. Its root is node 0, and split k makes the nodes
2k + 1 (left) and 2k + 2 (right). A row's membership of a node is 0 or 1 in a hard tree and
anything between in a soft one. The tree's value is

    constant + sum over k of weight[k] * membership of node 2k + 2,

so a leaf's value is the constant plus the weight of each right turn on the way to it. These
memberships, after a leading 1, are the tree's *basis*: split k owns basis function k + 1.
"""

from typing import Any, NamedTuple

import numpy as np

Record = Any  # one element of an array with one of the dtypes below

MAX_SPLITS = 15
MAX_PLAN = 2 * MAX_SPLITS  # a tree and its proposed replacement
GRADIENT = MAX_SPLITS + 1  # the column after the Gram matrix in a table of sums
BLOCK = 1024  # rows summed in float32, and kept in the cache, at a time
KEPT_BASIS = 2**18  # values: a smaller basis is kept whole from one pass to the next
SEGMENT = 8 * BLOCK  # rows that a thread takes at a time
CODE_RANGE = 65534.0  # ordered covariates are coded from 1 to 65535; 0 is missing
HARD_SLOPE = 4.0
DEGREE = 4  # the highest of a link; the kernels of `indexes` are written out for it
FEATURE_ZERO, FEATURE_UNIT = 32768.0, 2.0**-13  # a feature is (its code - zero) * unit, within ±4
GOLDEN_STEP = 0.6180339887  # spreads one uniform number over the variables

# Rows of `Rows.table`. The regressors, each forest's fit and each index's values follow them.
ONES = 0
COUNT = 1  # the observations that a row stands for; 0 in the padding
SPREAD = 2  # their sum of squares about their mean
RESPONSE = 3
RESIDUAL = 4
NOISE = 5  # precision of one observation
TARGET = 6  # while a forest is updated, the log likelihood of its fit f is
WEIGHT = 7  # sum(TARGET * f - WEIGHT * f**2 / 2)
LOWER, UPPER = 8, 9  # of a response that is known only to lie between them
TANGENT = 10  # while an index is updated: the derivative of the mean with respect to it,
POLYNOMIAL = 11  # and the coefficient of each of its powers, from the first
FIRST_REGRESSOR = POLYNOMIAL + DEGREE

# Rows of `Grove.basis`: the constant function, the residual, and then one for each split.
LEVEL, WHITENED, FIRST_SPLIT = 0, 1, 2

SPLIT = np.dtype(
    [
        ("variable", "<i4"),
        ("level_set", "<i4"),  # row of the bit sets of levels that go right; -1 if ordered
        ("cut", "<f4"),
        ("slope", "<f4"),  # of the gate; 1 / its width in codes
        ("weight", "<f4"),
        ("node", "u1"),  # the node that it divides
        ("position", "u1"),  # its index in its tree
        ("cut_index", "u1"),
        ("missing_right", "u1"),
    ]
)
TREE = np.dtype([("n_splits", "i8"), ("constant", "f8"), ("splits", SPLIT, MAX_SPLITS)])
VARIABLE = np.dtype(
    [
        ("n_cuts", "i8"),
        ("n_levels", "i8"),
        ("has_missing", "i8"),
        ("smooth", "i8"),
        ("cuts", "f4", 256),
    ]
)
FOREST = np.dtype(
    [
        ("first_tree", "i8"),
        ("n_trees", "i8"),
        ("n_splits", "i8"),
        ("leaf_precision", "f8"),
        ("split_probability", "f8", MAX_SPLITS + 2),  # by depth
        ("birth_probability", "f8"),  # death has the same; changes and nudges share the rest
        ("grove_size", "i8"),  # the trees that are updated together; 0 for backfitting
        (
            "n_resting",
            "i8",
        ),  # trees, chosen at random, that each sweep of groves leaves as they are
        ("min_leaf", "f8"),
        ("sparse", "i8"),
        ("concentration", "f8"),  # the sum of the Dirichlet's parameters
        ("sparsity_prior", "f8", 3),  # Beta(a, b) on concentration / (concentration + rho)
        ("soft", "i8"),
        ("bandwidth", "f8"),  # the mean width of its gates, as a share of the code range
        ("bandwidth_prior", "f8", 2),  # shape and scale of an inverse gamma
        ("fit", "i8"),  # row of the table
        ("magnification", "f8"),  # of the fit's rounding error, by rescalings since it was rebuilt
        ("intercept_term", "i8"),  # indexes of terms: the forest enters the mean times its
        ("slope_term", "i8"),  # coding, intercept + slope * regressor; -1 for no slope
    ]
)
# The model's mean is the sum over terms of coefficient * table[left] * table[right].
TERM = np.dtype(
    [
        ("left", "i8"),
        ("right", "i8"),
        ("coefficient", "f8"),
        ("precision", "f8"),
        ("cauchy_scale", "f8"),  # 0 for a normal prior
        ("limit", "f8"),  # of the coefficient's size, at which its prior is cut off
    ]
)
# An index is a sum of slopes times features. Each of its links adds to the mean a polynomial of it,
# times a regressor. With k slopes that are not 0, each is N(0, 1 / k), so its sd is about 1.
INDEX = np.dtype(
    [
        ("row", "i8"),  # of the table
        ("first_feature", "i8"),
        ("n_features", "i8"),
        ("first_link", "i8"),
        ("n_links", "i8"),
        ("n_used", "i8"),  # k
        ("squares", "f8"),  # the sum of the squared slopes
        ("last_visited", "i8"),
    ]
)
LINK = np.dtype(
    [
        ("regressor", "i8"),  # row of the table
        ("degree", "i8"),  # 0 switches it off
        ("log_prior", "f8", DEGREE + 1),  # of each degree
        ("coefficients", "f8", DEGREE + 1),  # of each power
        ("precisions", "f8", DEGREE + 1),
    ]
)
LINK_WORK = np.dtype(
    [
        ("moments", "f8", (2, 2 * DEGREE + 1)),
        ("factor", "f8", (DEGREE + 1, DEGREE + 1)),
        ("shift", "f8", DEGREE + 1),
    ]
)
# A factor on the noise precision: one value left of a split and another right of it.
STUMP = np.dtype([("active", "i8"), ("fixed", "i8"), ("factors", "f8", 2), ("split", SPLIT)])
MODEL = np.dtype(
    [
        ("sample_terms", "i8"),
        ("offset", "f8"),
        ("noise_precision", "f8"),
        ("noise_prior", "f8", 2),  # shape and rate of a gamma
        ("factor_shape", "f8"),
        ("noise_floor", "f8"),  # three bounds on the noise, explained in `likelihoods.normal`
        ("pooling", "f8"),
        ("pooled_variance", "f8"),
        ("cluster_scale", "f8"),
    ]
)
# A tree's splits, followed by those that a proposal adds, and what to add of each basis function.
_PLANNED = [("n_splits", "i8"), ("splits", SPLIT, MAX_PLAN), ("steps", "f8", MAX_PLAN + 1)]
# One pass over the rows.
PLAN = np.dtype(
    [
        ("claimed", "i8"),  # three counts of parts, through which threads share passes
        ("published", "i8"),
        ("finished", "i8"),
        ("give_way", "i8"),  # the address of a function that lets other threads run
        ("task", "i8"),
        ("n_parts", "i8"),
        ("backwards", "i8"),
        ("n_rows", "i8"),
        ("complete", "i8"),  # no code is missing
        ("fit", "i8"),  # the forest's row of the table,
        ("intercept", "f8"),  # and its coding
        ("slope", "f8"),
        ("regressor", "i8"),
        ("shift", "f8"),  # a constant not yet added to the fit
        ("n_moves", "i8"),  # of a grove,
        ("n_functions", "i8"),  # and the layout of its basis
        ("basis_length", "i8"),
        ("keeps_basis", "i8"),
        ("total_weight", "f8"),  # these four are for backfitting
        ("total_gradient", "f8"),
        ("heaviest", "f8"),  # the largest weight of one observation
        ("n_even", "i8"),  # leading rows that all have the same WEIGHT
        *_PLANNED,
    ]
)
# The plan of one tree in a grove.
MOVE = np.dtype(
    [
        ("tree", "i8"),
        ("ratio", "f8"),  # as `trees.moves` defines it
        ("first_function", "i8"),  # of the grove's basis
        ("first_unknown", "i8"),
        ("chosen", "i8"),  # of its two candidates
        *_PLANNED,
    ]
)
# A tree made of some of the plan's splits, and the posterior of its weights.
CANDIDATE = np.dtype(
    [
        ("n_splits", "i8"),
        ("basis", "i8", MAX_SPLITS + 1),  # indexes into the plan's basis
        ("gained", "i8"),  # the variable of the rule that a proposal adds, or -1,
        ("lost", "i8"),  # and of the one that it removes
        ("factor", "f8", (MAX_SPLITS + 1, MAX_SPLITS + 1)),
        ("solution", "f8", MAX_SPLITS + 1),
        ("scratch", "i8", 2 * MAX_PLAN + 1),
        ("values", "f8", 2 * MAX_PLAN + 1),
    ]
)

# A weight in the posterior of a grove.
UNKNOWN = np.dtype(
    [
        ("function", "i8"),  # row of the grove's basis
        ("n_leaves", "i8"),  # to which it contributes,
        ("share", "f8"),  # and their share of the tree's
        ("first", "i8"),  # the first unknown of its tree
        ("turns", "i8"),  # a bit for each unknown from that one, set for those on the way here
    ]
)


class Rows(NamedTuple):
    """What a pass over the rows needs. Each thread has its own `nodes`."""

    codes: np.ndarray  # uint16 [variable, row]
    table: np.ndarray  # float32 [quantity, row]
    level_sets: np.ndarray  # uint8 [set, byte]
    nodes: np.ndarray  # float32 [node, row of a block]: memberships
    sums: np.ndarray  # float64 [segment, basis function, basis function or GRADIENT]
    plan: np.ndarray  # one PLAN


class Grove(NamedTuple):
    """Room for the update of one grove. Each thread has its own `basis`."""

    moves: np.ndarray  # a MOVE for each tree
    candidates: np.ndarray  # [move, the current tree and the proposed one]
    order: np.ndarray  # of the forest's trees
    basis: np.ndarray  # float32 [1, function and then row]
    grams: np.ndarray  # [part of the rows, cell]
    unknowns: np.ndarray
    work: np.ndarray  # two flat matrices and a column: see `groves.posterior`


class Urn(NamedTuple):
    """One forest's choice of split variables."""

    counts: np.ndarray  # splits on each variable
    shares: np.ndarray  # prior mean of the split probabilities
    cumulative: np.ndarray
    balls: np.ndarray  # the variable of each split


class Clusters(NamedTuple):
    groups: np.ndarray  # int32 [row]
    regressors: np.ndarray  # the row of the table that each kind of random effect multiplies
    effects: np.ndarray  # [kind, cluster]
    sds: np.ndarray  # [kind]
    sums: np.ndarray  # [cluster, each term and then residual and weight]


class Indexes(NamedTuple):
    features: np.ndarray  # uint16 [feature, row]
    records: np.ndarray  # an INDEX for each
    links: np.ndarray
    slopes: np.ndarray  # [index, feature from its first]
    entry_odds: np.ndarray  # [index, k]: log prior odds that one more feature is used, beside k
    work: np.ndarray  # one LINK_WORK


class Chain(NamedTuple):
    model: np.ndarray  # one MODEL
    variables: np.ndarray
    forests: np.ndarray
    trees: np.ndarray
    terms: np.ndarray
    stumps: np.ndarray
    counts: np.ndarray  # the arrays of `Urn`, with a row for each forest
    shares: np.ndarray
    cumulative: np.ndarray
    balls: np.ndarray
    candidates: np.ndarray  # the current tree and the proposed one
    term_sums: np.ndarray  # [term + 1, term]
    level_odds: np.ndarray


class State(NamedTuple):
    """What each step of a sweep is given."""

    chain: Chain
    rows: Rows
    grove: Grove
    clusters: Clusters
    indexes: Indexes


class Tape(NamedTuple):
    """Where kept draws are written until Python collects them. The noise is the last forest."""

    used: np.ndarray  # draws, splits and level sets written so far
    splits: np.ndarray
    level_sets: np.ndarray
    sizes: np.ndarray  # [draw, forest]
    constants: np.ndarray
    concentrations: np.ndarray
    coefficients: np.ndarray  # [draw, term]
    cluster_effects: np.ndarray  # [draw, kind, cluster]
    cluster_sds: np.ndarray
    chances: np.ndarray  # [draw]: picks the values that stand for those that training never saw
    slopes: np.ndarray  # [draw, index, feature]
    ranges: np.ndarray  # [draw, index, its lowest and highest value]
    links: np.ndarray  # [draw, link, power]
