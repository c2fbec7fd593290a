"""Compile a function with numba, and keep the code on disk if there is a place for it."""

import gc
import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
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
    name = function.__qualname__ = f"{function.__name__}_{source_digest}"
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        folder = Path(compiled.stats.cache_path)
        _remove_damaged(_cache_files(folder, name))
    except (RuntimeError, OSError):  # there is no folder to write to
        compiled, folder = numba.njit(**options)(function), None
    try:
        with _collector_paused():
            compiled.compile(types)
    except OSError:  # a full disk: the code is there, only not cached
        if not compiled.signatures:
            raise
    if folder and compiled.stats.cache_misses:
        with suppress(OSError):
            for file in _cache_files(folder, name):
                _seal_of(file).write_bytes(_checksum(file))
    compiled.disable_compile()
    return compiled


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, and Python would search them for cycles many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _cache_files(folder: Path, name: str) -> list[Path]:
    return list(folder.glob(f"*.{name}-*.nb[ci]"))


def _remove_damaged(files: list[Path]) -> None:
    """Numba would fail on a truncated file at every start, and run a garbled one."""
    for file in files:
        seal = _seal_of(file)
        if not seal.exists() or seal.read_bytes() != _checksum(file):
            file.unlink(missing_ok=True)


def _seal_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.sha256")


def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).digest()
