"""Arrays in the padding and alignment that the kernels expect."""

import math
import mmap
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from dowhy_sbcf._data import Variable

from . import layout
from .compiler.simd import LANES


def padded(n_rows: int) -> int:
    return -(-n_rows // LANES) * LANES


def pad_codes(*blocks: np.ndarray) -> np.ndarray:
    """Stack blocks of codes, and fill the last vector of rows."""
    n_rows = blocks[0].shape[1]
    codes = np.ones((sum(map(len, blocks)), padded(n_rows)), np.uint16)
    np.concatenate(blocks, out=codes[:, :n_rows])
    return codes


def aligned_floats(n_arrays: int, length: int, new: Callable[..., Any] = np.zeros) -> np.ndarray:
    """Arrays that start on a cache line."""
    memory = new(n_arrays * length + LANES, np.float32)
    first = -memory.ctypes.data % 64 // 4
    return memory[first : first + n_arrays * length].reshape(n_arrays, length)


def untouched_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """For room that is seldom filled: only the pages that are used cost time or memory."""
    memory = mmap.mmap(-1, math.prod(shape) * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(memory, dtype).reshape(shape)


def new_nodes() -> np.ndarray:
    """At this spacing, stores to a child do not hold up loads from its parent (4K aliasing)."""
    nodes = aligned_floats(2 * layout.MAX_PLAN + 1, layout.BLOCK + 3 * LANES)
    nodes[0] = 1
    return nodes


def level_set_bytes(variables: list[Variable]) -> int:
    return (max((variable.n_levels for variable in variables), default=0) + 9) // 8
