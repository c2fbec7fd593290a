"""Propose which levels of a categorical split go right, each from its conditional posterior."""

import math

import numpy as np
from numpy.random import Generator

from ..jit import kernel
from ..layout import BLOCK, Record, Rows
from .passes import follow


@kernel
def regroup(
    rows: Rows, tree: Record, k: int, level_set: np.ndarray, odds: np.ndarray, rng: Generator
) -> None:
    """Fill `level_set` for split k, whose children are leaves, with the tree's weights fixed.

    `odds` has an element for each code. A row has one level, so the levels are independent.
    """
    plan, table, split = rows.plan[0], rows.table, tree.splits[k]
    for code in range(len(odds)):
        odds[code] = 0.0
    for start in range(0, plan.n_rows, BLOCK):
        size = min(BLOCK, plan.n_rows - start)
        for j in range(k + 1):
            follow(rows, tree.splits[j], start, size)
        codes = rows.codes[split.variable, start:]
        target, weight = table[plan.target, start:], table[plan.weight, start:]
        fit = table[plan.fit, start:]
        for i in range(size):
            gap = split.weight * rows.nodes[split.node, i]
            if_left = fit[i] + plan.shift - split.weight * rows.nodes[2 * k + 2, i]
            odds[codes[i]] += gap * (target[i] - weight[i] * (if_left + gap / 2))
    for code in range(len(odds)):
        bit = 1 << (code & 7)
        if rng.random() * (1 + math.exp(-odds[code])) < 1:
            level_set[code >> 3] |= bit
        else:
            level_set[code >> 3] &= ~bit
