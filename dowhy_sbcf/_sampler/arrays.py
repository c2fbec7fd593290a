"""Arrays in the padding and alignment that the kernels expect."""

import numpy as np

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


def aligned_floats(n_arrays: int, length: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    memory = np.zeros(n_arrays * length + LANES, np.float32)
    first = -memory.ctypes.data % 64 // 4
    return memory[first : first + n_arrays * length].reshape(n_arrays, length)


def new_nodes(block: int = layout.BLOCK + 3 * LANES) -> np.ndarray:
    """At this spacing, stores to a child do not hold up loads from its parent (4K aliasing)."""
    nodes = aligned_floats(2 * layout.MAX_PLAN + 1, block)
    nodes[0] = 1
    return nodes


def new_basis(n_functions: int) -> np.ndarray:
    return aligned_floats(n_functions, layout.GROVE_BLOCK + LANES)


def level_set_bytes(variables: list[Variable]) -> int:
    return (max((variable.n_levels for variable in variables), default=0) + 9) // 8
