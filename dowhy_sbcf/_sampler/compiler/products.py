"""The inner loops of matrix products, written out so that their sums stay in registers.

BLAS would round differently with each number of threads, and is slow on matrices this small.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import intrinsic, repeat

# Twelve sums, and the four vectors being read, fill AVX2's registers.
TILE_ROWS, TILE_COLUMNS = 3, 4
DOUBLES = 8
_WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), _WIDTH)
_FUSED = {"flags": ("contract",)}


def _vector_at(builder: Any, first: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(first, [offset]), vector.as_pointer())


def _add_shuffled(builder: Any, left: Any, right: Any, lanes: list[int], step: int) -> Any:
    """The sums of some lanes of two vectors, numbered through, and those `step` further on."""
    mask = ir.VectorType(ir.IntType(32), len(lanes))
    masks = mask(lanes), mask([lane + step for lane in lanes])
    return builder.fadd(*(builder.shuffle_vector(left, right, each) for each in masks))


def _totals(builder: Any, sums: list[Any]) -> Any:
    """The total of each of four vectors, as one vector of float64, by the cheapest shuffles."""
    low, high = (
        _add_shuffled(builder, sums[k], sums[k + 1], [0, 8, 1, 9, 4, 12, 5, 13], 2) for k in (0, 2)
    )
    fours = _add_shuffled(builder, low, high, [0, 1, 8, 9, 4, 5, 12, 13], 2)
    totals = _add_shuffled(builder, fours, fours, [0, 1, 2, 3], 4)
    return builder.fpext(totals, ir.VectorType(ir.DoubleType(), TILE_COLUMNS))


@intrinsic
def add_products(
    _: Any, matrix: Any, length: Any, a: Any, b: Any, size: Any, gram: Any, width: Any
) -> Any:
    """Add `matrix[a : a + 3, :size] @ matrix[b : b + 4, :size].T` to `gram`, at [a, b].

    Both are flat views, with rows of this `length` and `width`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, length, a, b, size, gram, width = arguments
        lefts, rights = (
            [builder.add(first, first.type(k)) for k in range(count)]
            for first, count in ((a, TILE_ROWS), (b, TILE_COLUMNS))
        )
        sums = [[cgutils.alloca_once_value(builder, _FLOATS(None)) for _ in rights] for _ in lefts]

        def read(row: Any, i: Any) -> Any:
            start = builder.gep(matrix, [builder.mul(row, length)])
            return builder.load(_vector_at(builder, start, i, _FLOATS), align=4)

        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_WIDTH)) as (i, _):
            held = [read(row, i) for row in lefts]
            for column, row in enumerate(rights):
                right = read(row, i)
                for left, own in zip(held, sums, strict=True):
                    product = builder.fmul(left, right, **_FUSED)
                    total = builder.fadd(builder.load(own[column]), product, **_FUSED)
                    builder.store(total, own[column])
        for row, own in zip(lefts, sums, strict=True):
            totals = _totals(builder, [builder.load(each) for each in own])
            cells = _vector_at(builder, gram, builder.add(builder.mul(row, width), b), totals.type)
            builder.store(builder.fadd(builder.load(cells, align=8), totals), cells, align=8)
        return context.get_dummy_value()

    return types.none(matrix, *[types.intp] * 4, gram, types.intp), generate


@intrinsic
def subtract_multiple(_: Any, target: Any, i: Any, source: Any, j: Any, factor: Any) -> Any:
    """`target[i : i + DOUBLES] -= factor * source[j : j + DOUBLES]`, on views of float64."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), DOUBLES)
        target = _vector_at(builder, arguments[0], arguments[1], vector)
        source = _vector_at(builder, arguments[2], arguments[3], vector)
        factors = repeat(builder, arguments[4], DOUBLES)
        product = builder.fmul(factors, builder.load(source, align=8), **_FUSED)
        difference = builder.fsub(builder.load(target, align=8), product, **_FUSED)
        builder.store(difference, target, align=8)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.float64), generate
