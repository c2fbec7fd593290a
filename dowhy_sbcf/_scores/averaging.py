"""Which averages are asked for. Each is a coefficient of a weighted regression on the rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Averaging:
    """Each cell of rows has its own regression on `basis`, or else on a constant: its mean.

    Its *columns* are the coefficients, cell after cell. Several quantities may be regressed at
    once, and a matrix with an entry for each two of those is [cell, (quantity, basis), the same].
    """

    weights: np.ndarray
    clusters: np.ndarray | None = None  # any integers; without them, rows are independent
    cells: np.ndarray | None = None  # numbered from 0
    basis: sparse.csr_array | None = None  # [row, regressor]

    @cached_property
    def n_cells(self) -> int:
        return 1 if self.cells is None else int(self.cells.max()) + 1

    @property
    def width(self) -> int:
        return 1 if self.basis is None else self.basis.shape[1]

    @cached_property
    def design(self) -> sparse.csr_array:
        """[row, column]."""
        return self.spread(np.ones((1, 1, len(self.weights))))

    def numbered(self, labels: np.ndarray) -> np.ndarray:
        """A number for each of the sets into which the cells cut the rows of each label."""
        keys = labels if self.cells is None else labels.astype(np.int64) * self.n_cells + self.cells
        return np.unique(keys, return_inverse=True)[1]

    def spread(self, values: np.ndarray, units: np.ndarray | None = None) -> sparse.csr_array:
        """`values` [layer, quantity, row] times the regressors, and summed within `units`.

        The result is [(layer, unit), (cell, quantity, basis)].
        """
        (n_layers, n_quantities, n_rows), width = values.shape, self.width
        rows, places, entries = np.arange(n_rows), np.zeros(1, np.intp), np.ones(1)
        if self.basis is not None:
            listed = self.basis.tocoo()
            rows, places, entries = listed.row, listed.col, listed.data
        units = np.arange(n_rows) if units is None else units
        n_units, cells = int(units.max()) + 1, 0 if self.cells is None else self.cells[rows]
        down = np.arange(n_layers)[:, None, None] * n_units + units[rows]
        across = (cells * n_quantities + np.arange(n_quantities)[:, None]) * width + places
        data, *coordinates = map(
            np.ravel, np.broadcast_arrays(values[..., rows] * entries, down, across)
        )
        shape = n_layers * n_units, self.n_cells * n_quantities * width
        return sparse.csr_array((data, tuple(coordinates)), shape=shape)

    def products(self, left: sparse.csr_array, right: sparse.csr_array) -> np.ndarray:
        """The matrix of sums over the units, of two results of `spread`."""
        listed, size = (left.T @ right).tocoo(), left.shape[1] // self.n_cells
        blocks = np.zeros((self.n_cells, size, size))
        blocks[listed.row // size, listed.row % size, listed.col % size] = listed.data
        return blocks

    def for_each_regressor(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix of the quantities alone, widened to suit those of `products`."""
        return np.kron(matrix, np.ones((self.width, self.width)))

    def inverse(self, matrix: np.ndarray) -> np.ndarray:
        """A generalised one, since a cell's rows may be unable to tell some errors apart."""
        squares = self.design.multiply(self.design).T @ self.weights
        sizes = np.sqrt(np.where(squares > 0, squares, 1)).reshape(self.n_cells, self.width)
        sizes = np.tile(sizes, matrix.shape[1] // self.width)
        scales = sizes[:, :, None] * sizes[:, None, :]
        return np.linalg.pinv(matrix / scales, _ROUNDING) / scales

    def times(self, matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values`, and the result, are [quantity, column, draw]."""
        n_draws = values.shape[-1]
        by_cell = values.reshape(-1, self.n_cells, self.width, n_draws).swapaxes(0, 1)
        product = matrix @ by_cell.reshape(self.n_cells, -1, n_draws)
        return product.reshape(by_cell.shape).swapaxes(0, 1).reshape(values.shape)

    def by_quantity(self, values: np.ndarray) -> np.ndarray:
        """From [(cell, quantity, basis)] to [quantity, column]."""
        by_cell = values.reshape(self.n_cells, -1, self.width)
        return by_cell.swapaxes(0, 1).reshape(by_cell.shape[1], -1)
