"""A grove's two passes over the rows: one measures its basis, one adds its change to the fit."""

from typing import Any

import numpy as np

from ..compiler.products import TILE, add_gram
from ..compiler.simd import (
    LANES,
    keep_loops_rolled,
    load,
    splat,
    square_root,
    store,
    view,
    where_less,
)
from ..jit import inlined, kernel
from ..layout import (
    BLOCK,
    COUNT,
    FIRST_SPLIT,
    KEPT_BASIS,
    LEVEL,
    NOISE,
    RESIDUAL,
    SEGMENT,
    WHITENED,
    Grove,
    Record,
    Rows,
)
from ..trees.forest import load_coding
from ..trees.gates import add_right, children_in, divide, open_gate
from ..trees.moves import divided_nodes
from ..trees.team import ADD_GROVE, MEASURE_GROVE, claim, finish, is_running, publish

_LEAST_LEVEL = 1e-7  # too small to count in any sum, but a kept basis can be divided by it


@inlined
def gram_width(plan: Record) -> int:
    """With room for the tiles that overhang the matrix."""
    return (plan.n_functions + 2 * TILE - 2) // TILE * TILE


@inlined
def _function(plan: Record, grove: Grove, number: int, start: int) -> Any:
    """A basis function's values on the block from `start`, times the level's."""
    return view(grove.basis, 0, number * plan.basis_length + start * plan.keeps_basis)


@kernel
def _measure_block(rows: Rows, grove: Grove, start: int, size: int, gram: Any) -> None:
    """The roots carry each row's coding and the root of its weight, and so every node does."""
    plan, table, least = rows.plan[0], rows.table, splat(_LEAST_LEVEL)
    counts, precisions = view(table, COUNT, start), view(table, NOISE, start)
    level, whitened = _function(plan, grove, LEVEL, start), _function(plan, grove, WHITENED, start)
    for i in range(0, size, LANES):
        root = square_root(load(counts, i) * load(precisions, i))
        weighted = root * load_coding(rows, start + i)
        store(level, i, where_less(weighted * weighted, least * least, least, weighted))
        store(whitened, i, root * load(view(table, RESIDUAL, start), i))
    for number in range(plan.n_moves):
        move = grove.moves[number]
        divided = divided_nodes(move)
        for k in range(move.n_splits):
            split, node = move.splits[k], np.int64(move.splits[k].node)
            # Right children are basis functions. Left ones serve only the rest of their tree.
            parent = _function(plan, grove, move.first_function + node // 2 - 1, start)
            parent = view(rows.nodes, node, 0) if node % 2 else parent if node else level
            right = _function(plan, grove, move.first_function + k, start)
            nodes = parent, view(rows.nodes, 2 * k + 1, 0), right
            divide(rows, split, start, size, nodes, children_in(divided, split))
    add_gram(level, plan.basis_length, plan.n_functions, size, gram, gram_width(plan))


@kernel
def _add_block(rows: Rows, grove: Grove, start: int, size: int) -> None:
    keep_loops_rolled()
    plan = rows.plan[0]
    level, change = _function(plan, grove, LEVEL, start), _function(plan, grove, WHITENED, start)
    for i in range(0, size, LANES):
        store(change, i, splat(0.0))
        if not plan.keeps_basis:
            store(level, i, splat(1.0))
    block = rows.codes, rows.level_sets, rows.nodes, start, size, plan.complete != 0
    for number in range(plan.n_moves):
        move = grove.moves[number]
        divided = divided_nodes(move)
        for k in range(move.n_splits):
            split, step = move.splits[k], move.steps[k + 1]
            if plan.keeps_basis:
                values = _function(plan, grove, move.first_function + k, start)
                for i in range(0, size, LANES):
                    store(change, i, load(change, i) + splat(step) * load(values, i))
            else:
                add_right(open_gate(split, block, children_in(divided, split)), step, change)
    fit, residual = view(rows.table, plan.fit, start), view(rows.table, RESIDUAL, start)
    for i in range(0, size, LANES):
        steps = splat(plan.shift) + load(change, i) / load(level, i)
        store(fit, i, load(fit, i) + steps)
        store(residual, i, load(residual, i) - load_coding(rows, start + i) * steps)


@kernel
def work_on_grove(rows: Rows, grove: Grove, part: int) -> None:
    """Run the published pass over one part of the rows."""
    plan, gram = rows.plan[0], view(grove.grams, part, 0)
    n_blocks = (plan.n_rows + BLOCK - 1) // BLOCK
    if plan.task == MEASURE_GROVE:
        for cell in range(gram_width(plan) ** 2):
            gram[cell] = 0.0
    for block in range(part * n_blocks // plan.n_parts, (part + 1) * n_blocks // plan.n_parts):
        start = block * BLOCK
        size = min(BLOCK, plan.n_rows - start)
        if plan.task == MEASURE_GROVE:
            _measure_block(rows, grove, start, size, gram)
        else:
            _add_block(rows, grove, start, size)


@kernel
def _run(rows: Rows, grove: Grove, task: int) -> None:
    plan = rows.plan[0]
    publish(plan, task, min((plan.n_rows + SEGMENT - 1) // SEGMENT, len(grove.grams)))
    while is_running(plan):
        part = claim(plan)
        if part >= 0:
            work_on_grove(rows, grove, part)
            finish(plan)


@kernel
def measure(rows: Rows, grove: Grove) -> None:
    """Leave the Gram matrix of the moves' basis in `grove.grams[0]`, in rows of `gram_width`."""
    plan, gram = rows.plan[0], view(grove.grams, 0, 0)
    plan.n_functions = FIRST_SPLIT
    for number in range(plan.n_moves):
        grove.moves[number].first_function = plan.n_functions
        plan.n_functions += grove.moves[number].n_splits
    width = gram_width(plan)
    plan.keeps_basis = plan.n_rows <= SEGMENT and width * (plan.n_rows + LANES) <= KEPT_BASIS
    plan.basis_length = (plan.n_rows if plan.keeps_basis else BLOCK) + LANES
    _run(rows, grove, np.int64(MEASURE_GROVE))
    for a in range(plan.n_functions):
        for b in range(a + 1):
            for part in range(1, plan.n_parts):
                gram[a * width + b] += grove.grams[part, a * width + b]
            gram[b * width + a] = gram[a * width + b]


@inlined
def add(rows: Rows, grove: Grove) -> None:
    """Add the plan's shift and the moves' steps to the fit, and take them off the residual."""
    _run(rows, grove, np.int64(ADD_GROVE))
