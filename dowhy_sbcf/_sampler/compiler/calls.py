"""Calls by address, so that a kernel need not be compiled together with what it may call."""

import ctypes
import sys
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types

from .simd import intrinsic


def address_of(compiled: Any) -> int:
    """Of a numba function that has one signature, for `call`."""
    (result,) = compiled.overloads.values()
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@cache
def address_of_yield() -> int:
    """Of the operating system's function that lets another thread have this core."""
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@intrinsic
def call(_: Any, address: Any, first: Any, second: Any) -> Any:
    """Call a numba function that was compiled for just these types, and returns nothing."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, taken = context.call_conv, signature.args[1:]
        kind = convention.get_function_type(types.none, taken)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        convention.call_function(builder, function, types.none, taken, arguments[1:])
        return context.get_dummy_value()

    return types.none(types.int64, first, second), generate


@intrinsic
def call_c(_: Any, address: Any) -> Any:
    """Call a C function that takes no arguments."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [])
        return context.get_dummy_value()

    return types.none(types.int64), generate
