"""How kernels are compiled, and cached on disk.

Kernels pass constants as `np.int64(0)` or `np.bool_(True)`: for a bare literal, numba would compile
the callee once more.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from dowhy_sbcf._compile import compile_cached, digest_of

from .compiler.calls import address_of
from .compiler.random import GENERATOR
from .compiler.references import Reference

# Kernels never allocate, so they run without numba's reference counting (`_nrt`).
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True}
_ENTRY_OPTIONS = {**_OPTIONS, "nogil": True}
if numba.version_info.short <= (0, 68):
    from .compiler.linking import EntryCompiler, KernelCompiler

    _KERNEL_OPTIONS["pipeline_class"] = KernelCompiler
    _ENTRY_OPTIONS["pipeline_class"] = EntryCompiler
_compiling = threading.Lock()
# Every fit starts with the first. `mcmc.ahead` compiles the others meanwhile.
_FIRST_STEP, _PATIENCE = "_rebuild", 60  # the second is in seconds
AHEAD = (
    "rebuild_indexes",
    "update_indexes",
    "update_noise",
    "add_forests",
    "_add_curves",
)
# It passes over the package's `__init__`, which would take seconds to import DoWhy and EconML.
_HELPER = """
import sys
sys.modules["dowhy_sbcf"] = package = type(sys)("dowhy_sbcf")
package.__path__, sys.path = sys.argv[1:2], sys.argv[2:]
from dowhy_sbcf._sampler.mcmc.ahead import compile_ahead
compile_ahead()
"""


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function that only other kernels call."""
    return numba.njit(**_KERNEL_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a kernel that is always compiled into its callers."""
    return numba.njit(forceinline=True, **_KERNEL_OPTIONS)(function)


def separate(function: Callable[..., Any]) -> Any:
    """Mark a kernel that keeps its own registers: one first called by `inlined` code would not."""
    return numba.njit(forceinline=False, **_KERNEL_OPTIONS)(function)


class _OnMiss(event.Listener):
    """Numba calls this when the cache lacks a kernel."""

    announced = False
    helper: "subprocess.Popen[bytes] | None" = None

    def on_start(self, compilation: event.Event) -> None:
        if not self.announced:
            self.announced = True
            message = "dowhy-sbcf: compiling the sampler, once for this installation"
            print(message, file=sys.stderr, flush=True)
        if compilation.data["dispatcher"].__name__ == _FIRST_STEP:
            self.helper = _start_helper()

    def on_end(self, _: event.Event) -> None:
        pass


def _start_helper() -> "subprocess.Popen[bytes] | None":
    """Numba compiles one function at a time, so only another process can use a second core.

    Whatever it fails to leave in the cache is compiled here as usual.
    """
    if getattr(sys, "frozen", False):  # the executable is then the user's own program
        return None
    arguments = [str(Path(__file__).parents[1]), *sys.path]
    settings = os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}  # type: ignore[attr-defined]
    silent: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable or "", "-c", _HELPER, *arguments], env=settings, **silent
        )
    return None


_on_miss = _OnMiss()


class entry:
    """A kernel that Python calls. It is compiled, for one signature, at its first call."""

    _options = _ENTRY_OPTIONS

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled_for(arguments)(*arguments)

    def _compiled_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        if self._compiled is None:
            with _compiling:
                self._compiled = self._compiled or self._compile(arguments)
        return self._compiled

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        types = self._types_of(arguments)
        if _on_miss.helper and self._function.__name__ in AHEAD:
            with suppress(subprocess.TimeoutExpired):
                _on_miss.helper.wait(_PATIENCE)
            _on_miss.helper.kill()
        with event.install_listener("numba:compile", _on_miss):
            return compile_cached(self._function, types, _SOURCE_DIGEST, **self._options)

    def _types_of(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(map(numba.typeof, arguments))


class step(entry):
    """A part of a sweep, which takes a reference to a chain's state, and its generator.

    Sweeps call it by its address, so it is compiled only once a model needs it.
    """

    _options = _ENTRY_OPTIONS | {"no_cpython_wrapper": True}
    _address = 0

    def address(self, state: Any) -> int:
        self._address = self._address or address_of(self._compiled_for((state,)))
        return self._address

    def _types_of(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return Reference(*super()._types_of(arguments)), GENERATOR


def digest_of_folder(folder: Path) -> str:
    """Of every file at any depth: a kernel's code also depends on constants from other files."""
    return digest_of(map(Path.read_bytes, sorted(folder.rglob("*.py"))))


_SOURCE_DIGEST = digest_of_folder(Path(__file__).parent)
