"""The inner loops of matrix products, written out so that their sums stay in registers.

BLAS would round differently with each number of threads, and is slow on matrices this small.
Every processor adds the same numbers in the same order, however wide its registers are.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import LANES, intrinsic, repeat

TILE = 4  # columns of a product, and at most as many rows, that are summed at a time
DOUBLES = 8
_FUSED = {"flags": ("contract",)}


def _vector_at(builder: Any, first: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(first, [offset]), vector.as_pointer())


def _add_shuffled(builder: Any, left: Any, right: Any, lanes: list[int], step: int) -> Any:
    """The sums of some lanes of two vectors, numbered through, and those `step` further on."""
    mask = ir.VectorType(ir.IntType(32), len(lanes))
    masks = mask(lanes), mask([lane + step for lane in lanes])
    return builder.fadd(*(builder.shuffle_vector(left, right, each) for each in masks))


def _totals(builder: Any, sums: list[Any]) -> Any:
    """The total of each of four vectors, as one vector, by the cheapest shuffles."""
    width = sums[0].type.count
    woven, paired = (
        [first + lane for first in range(0, width, 4) for lane in pattern]
        for pattern in ([0, width, 1, width + 1], [0, 1, width, width + 1])
    )
    low, high = (_add_shuffled(builder, sums[k], sums[k + 1], woven, 2) for k in (0, 2))
    totals = _add_shuffled(builder, low, high, paired, 2)
    while totals.type.count > 4:
        lanes = [lane for lane in range(totals.type.count) if lane % 8 < 4]
        totals = _add_shuffled(builder, totals, totals, lanes, 4)
    return totals


def _sum_tile(
    builder: Any, lefts: list[Any], rights: list[Any], first: int, size: Any, width: int
) -> list[Any]:
    """For each left row, its products with the right ones, over `width` lanes from `first`."""
    floats = ir.VectorType(ir.FloatType(), width)
    sums = [[cgutils.alloca_once_value(builder, floats(None)) for _ in rights] for _ in lefts]
    with cgutils.for_range_slice(builder, size.type(first), size, size.type(LANES)) as (i, _):
        held = [builder.load(_vector_at(builder, row, i, floats), align=4) for row in lefts]
        for column, row in enumerate(rights):
            right = builder.load(_vector_at(builder, row, i, floats), align=4)
            below = column if lefts is rights else 0  # the diagonal's upper half is not read
            for left, own in zip(held[below:], sums[below:], strict=True):
                product = builder.fmul(left, right, **_FUSED)
                total = builder.fadd(builder.load(own[column]), product, **_FUSED)
                builder.store(total, own[column])
    return [_totals(builder, [builder.load(each) for each in own]) for own in sums]


@intrinsic
def add_gram(
    _: Any, matrix: Any, length: Any, n_rows: Any, size: Any, gram: Any, width: Any
) -> Any:
    """Add the lower triangle of `matrix[:n_rows, :size]` times its transpose to `gram`.

    Both are flat views, with rows of this `length` and `width`, and room for tiles to overhang.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        matrix, length, n_rows, size, gram, width = arguments
        number, doubles = size.type, ir.VectorType(ir.DoubleType(), TILE)
        # Without AVX-512, twelve sums of half a vector and the four being read fill the registers.
        is_wide = "+avx512f" in context.codegen().magic_tuple()[2]
        height, lanes = (TILE, LANES) if is_wide else (TILE - 1, LANES // 2)

        def rows_from(first: Any, count: int) -> list[Any]:
            numbers = (builder.add(first, number(k)) for k in range(count))
            return [builder.gep(matrix, [builder.mul(each, length)]) for each in numbers]

        def add_tile(a: Any, b: Any, lefts: list[Any], rights: list[Any]) -> None:
            parts = [
                _sum_tile(builder, lefts, rights, first, size, lanes)
                for first in range(0, LANES, lanes)
            ]
            for k, halves in enumerate(zip(*parts, strict=True)):
                totals = builder.fpext(halves[0] if is_wide else builder.fadd(*halves), doubles)
                cell = builder.add(builder.mul(builder.add(a, number(k)), width), b)
                cells = _vector_at(builder, gram, cell, doubles)
                builder.store(builder.fadd(builder.load(cells, align=8), totals), cells, align=8)

        with cgutils.for_range_slice(builder, number(0), n_rows, number(height)) as (a, _):
            lefts, end = rows_from(a, height), builder.add(a, number(0 if is_wide else height))
            end = builder.select(builder.icmp_signed("<", end, n_rows), end, n_rows)
            with cgutils.for_range_slice(builder, number(0), end, number(TILE)) as (b, _):
                add_tile(a, b, lefts, rows_from(b, TILE))
            if is_wide:
                add_tile(a, a, lefts, lefts)
        return context.get_dummy_value()

    return types.none(matrix, *[types.intp] * 3, gram, types.intp), generate


@intrinsic
def subtract_outer(
    _: Any, matrix: Any, stride: Any, first: Any, size: Any, column: Any, factor: Any
) -> Any:
    """Take `factor * outer(column, column)` off the upper triangle, from the row `first` on.

    The matrix is a square view of float64, and the last tile may overhang it.
    """

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        matrix, stride, first, size, column, factor = arguments
        number, doubles = stride.type, ir.VectorType(ir.DoubleType(), DOUBLES)
        with cgutils.for_range_slice(builder, first, size, number(TILE)) as (v, _):
            numbers = [builder.add(v, number(k)) for k in range(TILE)]
            rows = [builder.gep(matrix, [builder.mul(each, stride)]) for each in numbers]
            values = (builder.load(builder.gep(column, [each])) for each in numbers)
            factors = [repeat(builder, builder.fmul(each, factor), DOUBLES) for each in values]
            start = builder.and_(v, number(-DOUBLES))
            with cgutils.for_range_slice(builder, start, size, number(DOUBLES)) as (u, _):
                source = builder.load(_vector_at(builder, column, u, doubles), align=8)
                for row, own in zip(rows, factors, strict=True):
                    cells = _vector_at(builder, row, u, doubles)
                    product = builder.fmul(own, source, **_FUSED)
                    rest = builder.fsub(builder.load(cells, align=8), product, **_FUSED)
                    builder.store(rest, cells, align=8)
        return context.get_dummy_value()

    return types.none(matrix, *[types.intp] * 3, column, types.float64), generate
