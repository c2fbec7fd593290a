"""Compile a function with numba, and keep the code on disk if there is a place for it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def compile_cached(
    function: Callable[..., Any], types: tuple[Any, ...], **options: Any
) -> Callable[..., Any]:
    """For arguments of these numba types only."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        compiled = numba.njit(**options)(function)
    try:
        compiled.compile(types)
    except OSError:  # a full disk: the code is there, only not cached
        if not compiled.signatures:
            raise
    compiled.disable_compile()
    return compiled
