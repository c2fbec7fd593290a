"""How kernels are compiled, and cached on disk.

Kernels pass constants as `np.int64(0)` or `np.bool_(True)`: for a bare literal, numba would compile
the callee once more.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import event

from .._compile import compile_cached, digest_of

# Kernels never allocate, so they run without numba's reference counting (`_nrt`).
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True}
_ENTRY_OPTIONS = {**_OPTIONS, "nogil": True}
if numba.version_info.short <= (0, 68):
    from .linking import EntryCompiler, KernelCompiler

    _KERNEL_OPTIONS["pipeline_class"] = KernelCompiler
    _ENTRY_OPTIONS["pipeline_class"] = EntryCompiler
_compiling = threading.Lock()

# Callers leave out an intrinsic's first argument, which numba's own types do not say.
intrinsic: Any = extending.intrinsic


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function that only other kernels call."""
    return numba.njit(**_KERNEL_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a kernel that is always compiled into its callers."""
    return numba.njit(forceinline=True, **_KERNEL_OPTIONS)(function)


def separate(function: Callable[..., Any]) -> Any:
    """Mark a kernel that keeps its own registers: one first called by `inlined` code would not."""
    return numba.njit(forceinline=False, **_KERNEL_OPTIONS)(function)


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


class _Announcer(event.Listener):
    """Numba calls this when the cache misses."""

    announced = False

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            message = "dowhy-sbcf: compiling the sampler, once for this installation (about 30 s)"
            print(message, file=sys.stderr, flush=True)

    def on_end(self, _: event.Event) -> None:
        pass


_announcer = _Announcer()


class entry:
    """A kernel that Python calls. It is compiled, for one signature, at its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            with _compiling:
                self._compiled = self._compiled or self._compile(arguments)
        return self._compiled(*arguments)

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        types = tuple(numba.typeof(argument) for argument in arguments)
        with event.install_listener("numba:compile", _announcer):
            return compile_cached(self._function, types, _SOURCE_DIGEST, **_ENTRY_OPTIONS)


def _affects_kernels(source: bytes) -> bool:
    marks = b"@kernel", b"@inlined", b"@separate", b"@entry", b"@intrinsic", b"np.dtype("
    return any(mark in source for mark in marks)


_SOURCE_DIGEST = digest_of(
    filter(_affects_kernels, map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))
)
