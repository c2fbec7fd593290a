"""A vector of `LANES` float32 values for kernels.

Row passes are short loops over a few hundred values. Written on this type they compile to packed
instructions on any processor, with no alias checks, remainder loops or `fastmath`.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

# Callers leave out an intrinsic's first argument, which numba's own types do not say.
intrinsic: Any = extending.intrinsic


@intrinsic
def keep_loops_rolled(_: Any) -> Any:
    """Ask for compact code in the calling kernel.

    Unrolled, our vector loops run out of registers, and loops over a tree's few splits only start
    more slowly.
    """

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.types.none(), generate


LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="dowhy_sbcf.Vector")


_vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(_: Any) -> Any:
        return lambda left, right: _vector if left == right == _vector else None

    @lower_builtin(operation, _Vector, _Vector)
    def lowering(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=("contract",))


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any]:
    first = arguments[0]
    if isinstance(signature.args[0], types.Array):
        first = context.make_array(signature.args[0])(context, builder, first).data
    lanes = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
    return builder.bitcast(builder.gep(first, [arguments[1]]), lanes.as_pointer()), lanes


@intrinsic
def view(_: Any, matrix: Any, row: Any, start: Any) -> Any:
    """`matrix[row, start:]` as a bare pointer, which costs less than a slice."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(array.shape, 1))
        return builder.gep(array.data, [builder.add(offset, arguments[2])])

    return types.CPointer(matrix.dtype)(matrix, types.intp, types.intp), generate


@intrinsic
def advance(_: Any, pointer: Any, start: Any) -> Any:
    """A view's part from `start` on."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.intp), generate


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """`array[start : start + LANES]`, of a contiguous array or view of float32 or uint16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, lanes = _address(context, builder, signature, arguments)
        values = builder.load(address, align=2)
        return values if lanes == _FLOATS else builder.uitofp(values, _FLOATS)

    return _vector(array, types.intp), generate


@intrinsic
def load_within(_: Any, codes: Any, start: Any, low: Any, high: Any) -> Any:
    """`load` of uint16 codes, clipped as integers, which leaves the multipliers free."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments)[0], align=2)
        for comparison, bound in zip("<>", arguments[2:], strict=True):
            bounds = repeat(builder, bound)
            values = builder.select(
                builder.icmp_unsigned(comparison, values, bounds), bounds, values
            )
        return builder.uitofp(values, _FLOATS)

    return _vector(codes, types.intp, types.uint16, types.uint16), generate


@intrinsic
def load_bits(_: Any, codes: Any, start: Any, word: Any) -> Any:
    """For uint16 codes below 32, the bits of `word` in those places."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        places = builder.load(_address(context, builder, signature, arguments)[0], align=2)
        words = repeat(builder, arguments[2])
        shifted = builder.lshr(words, builder.zext(places, words.type))
        return builder.sitofp(builder.and_(shifted, words.type([1] * LANES)), _FLOATS)

    return _vector(codes, types.intp, types.uint32), generate


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments)[0], align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _vector), generate


def repeat(builder: Any, number: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, lanes)(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, lanes)(None))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[0], signature.args[0], types.float32)
        return repeat(builder, number)

    return _vector(value), generate


@intrinsic
def square_root(_: Any, values: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return _vector(_vector), generate


@intrinsic
def where_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(left < right, then, otherwise)`."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _vector(_vector, _vector, _vector, _vector), generate


@intrinsic
def where_above(_: Any, codes: Any, start: Any, cut: Any, wrap: Any, then: Any) -> Any:
    """`then` where a uint16 code is above `cut`, else 0. If `wrap` is 1, code 0 is the highest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_address(context, builder, signature, arguments)[0], align=2)
        cut, wrap = (builder.fptoui(a, ir.IntType(16)) for a in arguments[2:4])
        # Processors compare signed numbers in one step, so the codes are moved by half their range.
        origin = builder.add(wrap, wrap.type(-(2**15)))
        values = builder.sub(values, repeat(builder, origin))
        above = builder.icmp_signed(">", values, repeat(builder, builder.sub(cut, origin)))
        return builder.select(above, arguments[4], _FLOATS(None))

    return _vector(codes, types.intp, types.float32, types.float32, _vector), generate


def _reduce(builder: Any, values: Any, combine: Any) -> Any:
    """Combine the two halves of a vector until one number is left."""
    width = LANES
    while width > 1:
        width //= 2
        masks = [ir.VectorType(_INDEX, width)(list(range(i, i + width))) for i in (0, width)]
        values = combine(*(builder.shuffle_vector(values, values, mask) for mask in masks))
    return builder.fpext(builder.extract_element(values, _INDEX(0)), ir.DoubleType())


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum of the lanes, as a float64."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _reduce(builder, arguments[0], builder.fadd)

    return types.float64(_vector), generate


@intrinsic
def largest(_: Any, values: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def larger(left: Any, right: Any) -> Any:
            return builder.select(builder.fcmp_ordered("<", left, right), right, left)

        return _reduce(builder, arguments[0], larger)

    return types.float64(_vector), generate
