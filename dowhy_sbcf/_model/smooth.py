"""The smooth, dense part of the model: curves of linear indexes, beside the forests."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._sampler import CurveDraws, pad_codes
from dowhy_sbcf._sampler.layout import FEATURE_UNIT, FEATURE_ZERO

_STEP_BITS = 9  # a feature is tabulated at every 512th code
_GRID = np.arange((2**16 >> _STEP_BITS) + 1) << _STEP_BITS
_REACH = 3.99  # sds, at which a feature is cut off so that no row has much leverage
_SURVEYED_ROWS = 20_000
_MOST_LEVELS = 30
_BLOCK_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class StandardFeatures:
    """The covariates in their own spacing, with mean 0 and sd 1. A missing number is the mean."""

    features: Features
    tables: np.ndarray  # float32 [feature, point of the grid]

    @classmethod
    def learn(cls, sample: Sample, wanted: list[int]) -> StandardFeatures:
        """Of these covariates, counted through X and then W, in this order."""
        columns, variables = sample.x_encoder.columns + sample.w_encoder.columns, sample.variables
        features = Features.of(
            variables, [j for j in wanted if columns[j].n_levels <= _MOST_LEVELS]
        )
        rows = every_kth(len(sample.y), _SURVEYED_ROWS)
        codes = np.concatenate([sample.x[:, rows], sample.w[:, rows]])
        tables = np.zeros((len(features), len(_GRID)), np.float32)
        for table, j, code in zip(tables, features.variables, features.codes, strict=True):
            if code >= 0:
                seen, values = codes[j] == code, 1.0 * (_GRID > FEATURE_ZERO)
            else:
                knots, positions = columns[j].knots, columns[j].positions
                knots = (knots - knots[0]) / (knots[-1] - knots[0])
                seen, values = (
                    np.interp(a, positions, knots) for a in (codes[j][codes[j] > 0], _GRID)
                )
            if len(seen) and seen.std() > 0:
                table[:] = np.clip((values - seen.mean()) / seen.std(), -_REACH, _REACH)
        varies = tables.any(axis=1)
        return cls(features.take(varies), tables[varies])

    @classmethod
    def none(cls) -> StandardFeatures:
        return cls(Features.of([], []), np.zeros((0, len(_GRID)), np.float32))

    def __len__(self) -> int:
        return len(self.features)

    def encode(self, codes: np.ndarray) -> np.ndarray:
        """Padded feature codes. If `codes` has X alone, those of W mean nothing."""
        n_rows, known = codes.shape[1], np.flatnonzero(self.features.variables < len(codes))
        encoded = pad_codes(np.broadcast_to(np.uint16(FEATURE_ZERO), (len(self), n_rows)))
        size = max(_BLOCK_CELLS // max(n_rows, 1), 1)
        for start in range(0, len(known), size):
            block = known[start : start + size]
            encoded[block, :n_rows] = self._values(block, codes) / FEATURE_UNIT + FEATURE_ZERO
        return encoded

    def _values(self, block: np.ndarray, codes: np.ndarray) -> np.ndarray:
        own, levels = codes[self.features.variables[block]], self.features.codes[block]
        indicators = levels >= 0
        own[indicators] = np.where(own[indicators] == levels[indicators, None], 65535, 1)
        places, flat = (own >> _STEP_BITS) + block[:, None] * len(_GRID), self.tables.ravel()
        below, shares = flat[places], (own & (2**_STEP_BITS - 1)) * np.float32(2.0**-_STEP_BITS)
        return (below + shares * (flat[places + 1] - below)) * (own > 0)


@dataclass(frozen=True, eq=False)
class Curve:
    regressor: int  # 0 for the prognostic surface, and then each of the treatment's
    values: CurveDraws
    shares: np.ndarray  # [draw]: of its surface's variance, which the forest and the curves share


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    features: StandardFeatures
    curves: list[Curve]

    @classmethod
    def of(
        cls,
        features: StandardFeatures,
        curves: list[tuple[int, CurveDraws]],
        codes: np.ndarray,
        forest_variances: np.ndarray,
    ) -> SmoothTerm:
        """`forest_variances` are [regressor, draw], over the rows in `codes`."""
        encoded, totals, variances = features.encode(codes), forest_variances.copy(), []
        curves = [(regressor, values) for regressor, values in curves if len(values.draws)]
        for regressor, values in curves:
            out = np.zeros((totals.shape[1], encoded.shape[1]), np.float32)
            values.add_to(out, encoded)
            variances.append(out[:, : codes.shape[1]].var(axis=1, dtype=float))
            totals[regressor] += variances[-1] + 1e-12
        pairs = zip(curves, variances, strict=True)
        return cls(features, [Curve(r, values, own / totals[r]) for (r, values), own in pairs])

    def add_to(self, out: np.ndarray, regressor: int, encoded: np.ndarray) -> np.ndarray:
        """Add this regressor's curves to `out`, a forest's padded draws, and return it."""
        for curve in self._of(regressor):
            curve.values.add_to(out, encoded)
        return out

    def total(self, regressor: int, encoded: np.ndarray) -> np.ndarray:
        """The sum over draws, padded."""
        parts = (curve.values.total(encoded) for curve in self._of(regressor))
        return sum(parts, np.zeros(encoded.shape[1]))

    def shares(self, regressor: int, n_draws: int, n_variables: int) -> np.ndarray:
        """[draw, variable]: the share of the surface's variance that it has through the curves."""
        shares = np.zeros((n_draws, n_variables))
        for curve in self._of(regressor):
            draws, squares = curve.values.draws, curve.values.slopes.astype(float) ** 2
            squares *= (curve.shares[draws] / squares.sum(axis=1).clip(1e-300))[:, None]
            variables = self.features.features.variables[curve.values.first_feature :]
            for variable, column in zip(variables, squares.T, strict=False):
                shares[draws, variable] += column
        return shares

    def take(self, draws: np.ndarray) -> SmoothTerm:
        taken = [Curve(c.regressor, c.values.take(draws), c.shares[draws]) for c in self.curves]
        return replace(self, curves=taken)

    def check(self, n_x: int, n_covariates: int, n_regressors: int, n_draws: int) -> None:
        features, tables = self.features.features, self.features.tables
        sound = (
            features.variables.shape == features.codes.shape
            and np.isin(features.variables, np.arange(n_covariates)).all()
            and tables.shape == (len(features), len(_GRID))
            and (np.abs(tables) < 4).all()
        )
        for curve in self.curves:
            curve.values.check(len(features), n_draws)
            used = features.variables[curve.values.first_feature :][: curve.values.slopes.shape[1]]
            sound = (
                sound
                and curve.regressor <= n_regressors
                and (curve.regressor == 0 or (used < n_x).all())
                and curve.shares.shape == (n_draws,)
                and ((curve.shares >= 0) & (curve.shares <= 1)).all()
            )
        if not sound:
            raise ValueError("Its smooth surfaces are damaged.")

    def _of(self, regressor: int) -> list[Curve]:
        return [curve for curve in self.curves if curve.regressor == regressor]
