"""Compile a function with numba, and keep the code on disk if there is a place for it."""

import gc
import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numba


def digest_of(sources: Iterable[bytes]) -> str:
    """Call this on import: later, an upgrade may have replaced the files of the running code."""
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


def compile_cached(
    function: Callable[..., Any], types: tuple[Any, ...], source_digest: str, **options: Any
) -> Callable[..., Any]:
    """For arguments of these numba types only."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but dowhy-sbcf's kernels use vector instructions and cannot "
            "run as plain Python. Unset NUMBA_DISABLE_JIT and start Python again."
        )
    # Numba's cache only watches the function's own file as it is now, so the name says the rest.
    function.__qualname__ = f"{function.__name__}_{source_digest}"
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba has no folder to write to, as in a read-only container
        compiled = numba.njit(**options)(function)
    with _without_collections():
        compiled.compile(types)
    compiled.disable_compile()
    return compiled


@contextmanager
def _without_collections() -> Iterator[None]:
    """Each would walk all that DoWhy has imported, and together they took a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
