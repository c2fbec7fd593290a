"""The inner loops of matrix products, written out so that their sums stay in registers.

BLAS would round differently with each number of threads, and is slow on matrices this small.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import intrinsic, repeat

TILE_ROWS, TILE_COLUMNS = 3, 4  # twelve sums, and the four vectors being read, fill AVX2's registers
DOUBLES = 8
_WIDTH = 8
_FLOATS = ir.VectorType(ir.FloatType(), _WIDTH)
_FUSED = {"flags": ("contract",)}


def _vector_at(builder: Any, first: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(first, [offset]), vector.as_pointer())


def _add_pairs(builder: Any, left: Any, right: Any, size: int) -> Any:
    """The sums of neighbouring lanes of two vectors, of which the first `size` are kept."""
    masks = (ir.VectorType(ir.IntType(32), size)(list(range(i, 2 * size, 2))) for i in (0, 1))
    return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))


def _totals(builder: Any, sums: list[Any]) -> Any:
    """The total of each of four vectors, as one vector of float64."""
    halves = _add_pairs(builder, *sums[:2], _WIDTH), _add_pairs(builder, *sums[2:], _WIDTH)
    pairs = _add_pairs(builder, *halves, _WIDTH)
    totals = _add_pairs(builder, pairs, pairs, TILE_COLUMNS)
    return builder.fpext(totals, ir.VectorType(ir.DoubleType(), TILE_COLUMNS))


@intrinsic
def add_products(_: Any, matrix: Any, a: Any, b: Any, size: Any, gram: Any, width: Any) -> Any:
    """Add `matrix[a : a + 3, :size] @ matrix[b : b + 4, :size].T` to a flat matrix, at [a, b]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        a, b, size, gram, width = arguments[1:]
        length = builder.extract_value(array.shape, 1)
        lefts, rights = (
            [builder.add(first, first.type(k)) for k in range(count)]
            for first, count in ((a, TILE_ROWS), (b, TILE_COLUMNS))
        )
        sums = [[cgutils.alloca_once_value(builder, _FLOATS(None)) for _ in rights] for _ in lefts]

        def read(row: Any, i: Any) -> Any:
            start = builder.gep(array.data, [builder.mul(row, length)])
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

    return types.none(matrix, types.intp, types.intp, types.intp, gram, types.intp), generate


@intrinsic
def subtract_multiple(_: Any, target: Any, i: Any, source: Any, j: Any, factor: Any) -> Any:
    """`target[i : i + DOUBLES] -= factor * source[j : j + DOUBLES]`, on views of float64."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), DOUBLES)
        target, source = (_vector_at(builder, *arguments[k : k + 2], vector) for k in (0, 2))
        factors = repeat(builder, arguments[4], DOUBLES)
        product = builder.fmul(factors, builder.load(source, align=8), **_FUSED)
        difference = builder.fsub(builder.load(target, align=8), product, **_FUSED)
        builder.store(difference, target, align=8)
        return context.get_dummy_value()

    return types.none(target, types.intp, source, types.intp, types.float64), generate
