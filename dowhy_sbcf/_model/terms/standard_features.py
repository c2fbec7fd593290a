"""The features of the smooth surfaces: each covariate in its own spacing, with mean 0 and sd 1."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._data.columns import Column
from dowhy_sbcf._data.knots import MAX_KNOTS
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._sampler import pad_codes
from dowhy_sbcf._sampler.layout import FEATURE_UNIT, FEATURE_ZERO, GOLDEN_STEP

_STEP_BITS = 9  # a feature is tabulated at every 512th code
_GRID = np.arange((2**16 >> _STEP_BITS) + 1) << _STEP_BITS
_REACH = 3.99  # sds, at which a feature is cut off so that no row has much leverage
_SURVEYED_ROWS = 20_000
_MOST_LEVELS, _MOST_MARKS = 30, 150
_BLOCK_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class StandardFeatures:
    """A missing number counts as the mean, and has an indicator of its own."""

    features: Features
    tables: np.ndarray  # float32 [feature, point of the grid]
    seen: np.ndarray  # [feature, place]: the codes of its covariate's knots or levels, and then 0s
    has_missing: np.ndarray

    @classmethod
    def learn(cls, sample: Sample, wanted: list[int]) -> StandardFeatures:
        """Of these covariates, counted through X and then W, in this order."""
        columns, variables = sample.x_encoder.columns + sample.w_encoder.columns, sample.variables
        variables = [replace(v, marks=()) if len(v.marks) > _MOST_MARKS else v for v in variables]
        features = Features.of(
            variables, [j for j in wanted if columns[j].n_levels <= _MOST_LEVELS]
        )
        rows = every_kth(len(sample.y), _SURVEYED_ROWS)
        codes = np.concatenate([sample.x[:, rows], sample.w[:, rows]])
        tables = np.zeros((len(features), len(_GRID)), np.float32)
        seen = np.zeros((len(features), MAX_KNOTS), np.uint16)
        for index, (j, code) in enumerate(zip(features.variables, features.codes, strict=True)):
            column = columns[j]
            known = np.arange(1, column.n_levels + 1) if column.n_levels else column.positions
            tables[index], seen[index, : len(known)] = _tabulate(column, codes[j], code), known
        has_missing = np.array([columns[j].has_missing for j in features.variables], np.uint8)
        varies = np.flatnonzero(tables.any(axis=1))
        return cls(features.take(varies), tables[varies], seen[varies], has_missing[varies])

    def __len__(self) -> int:
        return len(self.features)

    def encode(self, codes: np.ndarray) -> np.ndarray:
        """Padded codes, with 0 for what training never saw. Given X alone, W's mean nothing."""
        n_rows, known = codes.shape[1], np.flatnonzero(self.features.variables < len(codes))
        encoded = pad_codes(np.broadcast_to(np.uint16(FEATURE_ZERO), (len(self), n_rows)))
        size = max(_BLOCK_CELLS // max(n_rows, 1), 1)
        for start in range(0, len(known), size):
            block = known[start : start + size]
            encoded[block, :n_rows] = self._encode(block, codes[self.features.variables[block]])
        return encoded

    def fills(self, chances: np.ndarray) -> np.ndarray:
        """[feature, draw]: an unseen value stands for the same known one as in the draw's trees."""
        quantiles = (chances + GOLDEN_STEP * self.features.variables[:, None]) % 1
        places = (quantiles * np.count_nonzero(self.seen, axis=1)[:, None]).astype(np.intp)
        return self._encode(np.arange(len(self)), np.take_along_axis(self.seen, places, axis=1))

    def check(self, n_covariates: int) -> None:
        features, size = self.features, len(self)
        if not (
            features.codes.shape == self.has_missing.shape == (size,)
            and np.isin(features.variables, np.arange(n_covariates)).all()
            and self.tables.shape == (size, len(_GRID))
            and self.seen.shape == (size, MAX_KNOTS)
            and (np.abs(self.tables) < 4).all()
        ):
            raise ValueError("Its smooth surfaces are damaged.")

    def _encode(self, block: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """`codes` are those of each feature's covariate."""
        levels, highest = self.features.codes[block, None], self.seen[block].max(axis=1)[:, None]
        unseen = ((codes == 0) & (self.has_missing[block, None] == 0)) | (codes > highest)
        if (levels >= 0).any():
            marks = np.where(codes == levels, np.uint16(65535), np.uint16(1))
            codes = np.where(levels < 0, codes, marks)
        places, flat = (codes >> _STEP_BITS) + block[:, None] * len(_GRID), self.tables.ravel()
        below, shares = (
            flat.take(places),
            (codes & (2**_STEP_BITS - 1)) * np.float32(2.0**-_STEP_BITS),
        )
        values = (below + shares * (flat[1:].take(places) - below)) * (codes > 0)
        return (values / FEATURE_UNIT + FEATURE_ZERO).astype(np.uint16) * ~unseen


def _tabulate(column: Column, codes: np.ndarray, level: int) -> np.ndarray:
    """An indicator is read at the two ends of the grid. A negative `level` asks for the value."""
    if level >= 0:
        observed, values = codes == level, 1.0 * (_GRID > FEATURE_ZERO)
    else:
        knots = (column.knots - column.knots[0]) / np.ptp(column.knots)
        observed, values = (
            np.interp(a, column.positions, knots) for a in (np.sort(codes[codes > 0]), _GRID)
        )
    if not len(observed) or observed.min() == observed.max():
        return np.zeros(len(_GRID))
    return np.clip((values - observed.mean()) / observed.std(), -_REACH, _REACH)
