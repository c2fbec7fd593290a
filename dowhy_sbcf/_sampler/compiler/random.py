"""A NumPy generator for kernels, which call NumPy's own C functions by their addresses.

Numba would compile its copies of those functions, which adds a second to the first fit.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, bound_function, infer_getattr, signature
from numba.extending import lower_builtin, models, register_model

from .simd import intrinsic

# The methods that kernels may call, and their names in NumPy's C interface.
_METHODS = {
    "random": "random_standard_uniform",
    "standard_normal": "random_standard_normal",
    "standard_exponential": "random_standard_exponential",
    "standard_gamma": "random_standard_gamma",
}
_ADDRESS = ir.IntType(64)


class _Generator(types.Type):
    def __init__(self) -> None:
        super().__init__(name="dowhy_sbcf.Generator")


GENERATOR = _Generator()


def addresses_of(rng: np.random.Generator) -> np.ndarray:
    """For `generator_at`, and valid while `rng` lives."""
    return np.array([*_functions(), rng.bit_generator.ctypes.bit_generator.value], np.int64)


@cache
def _functions() -> list[int | None]:
    library = ctypes.CDLL(np.random._generator.__file__)  # type: ignore[attr-defined]
    return [ctypes.cast(library[name], ctypes.c_void_p).value for name in _METHODS.values()]


@intrinsic
def generator_at(_: Any, addresses: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return context.make_array(addresses)(context, builder, arguments[0]).data

    return GENERATOR(addresses), generate


@register_model(_Generator)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ADDRESS.as_pointer())


class _Methods(AttributeTemplate):
    key = _Generator


def _define(place: int, name: str) -> None:
    @bound_function(f"generator.{name}")
    def typing(_: Any, _generator: Any, arguments: Any, _keywords: Any) -> Any:
        return signature(types.float64, *[types.float64] * len(arguments))

    @lower_builtin(f"generator.{name}", _Generator, types.VarArg(types.float64))
    def lowering(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        addresses, *parameters = arguments
        function, state = (
            builder.load(builder.gep(addresses, [_ADDRESS(k)])) for k in (place, len(_METHODS))
        )
        kind = ir.FunctionType(ir.DoubleType(), [_ADDRESS, *(each.type for each in parameters)])
        return builder.call(builder.inttoptr(function, kind.as_pointer()), [state, *parameters])

    setattr(_Methods, f"resolve_{name}", typing)


for _place, _name in enumerate(_METHODS):
    _define(_place, _name)
infer_getattr(_Methods)
