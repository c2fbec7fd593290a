"""The smooth, dense part of the model: curves of linear indexes, beside the forests."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dowhy_sbcf._model.standard_features import StandardFeatures
from dowhy_sbcf._sampler import CurveDraws, ForestDraws, pad_codes

_BLOCK_ROWS = 256


@dataclass(frozen=True, eq=False)
class Curve:
    regressor: int  # 0 for the prognostic surface, and then each of the treatment's
    values: CurveDraws
    # For each listed draw: the slope of the straight line that fits it best, and the variance that
    # is left about that line.
    gradients: np.ndarray
    bends: np.ndarray

    def take(self, draws: np.ndarray) -> Curve:
        places = self.values.places_of(draws)
        return Curve(
            self.regressor, self.values.take(draws), self.gradients[places], self.bends[places]
        )


@dataclass(frozen=True, eq=False)
class SmoothTerm:
    features: StandardFeatures
    curves: list[Curve]
    chances: np.ndarray  # [draw], as the forests had them: see `StandardFeatures.fills`
    shares: np.ndarray  # [regressor, draw]: of the surface's variance, beside the forest's

    @classmethod
    def of(
        cls,
        features: StandardFeatures,
        curves: list[tuple[int, CurveDraws]],
        chances: np.ndarray,
        codes: np.ndarray,
        forests: list[ForestDraws],
    ) -> SmoothTerm:
        """Variances are taken over the rows in `codes`. There is a forest for each regressor."""
        encoded, n_rows = features.encode(codes), codes.shape[1]
        totals, kept = np.zeros((len(forests), len(chances), n_rows)), []

        def centred(values: CurveDraws) -> np.ndarray:
            out = np.zeros((len(chances), encoded.shape[1]), np.float32)
            values.add_to(out, encoded)
            listed = out[values.draws, :n_rows].astype(float)
            return listed - listed.mean(axis=1, keepdims=True)

        for regressor, values in curves:
            if len(values.draws):
                curve, index = centred(values), centred(values.straight())
                gradients = np.sum(curve * index, axis=1) / np.sum(index**2, axis=1).clip(1e-12)
                bends = np.var(curve - gradients[:, None] * index, axis=1)
                kept.append(Curve(regressor, values, gradients, bends))
                totals[regressor, values.draws] += curve
        of_forests = [
            forest.predict(pad_codes(codes))[:, :n_rows].var(axis=1) for forest in forests
        ]
        own = totals.var(axis=2)
        return cls(features, kept, chances, own / (own + of_forests + 1e-12))

    def add_to(self, out: np.ndarray, regressor: int, encoded: np.ndarray) -> np.ndarray:
        """Add this regressor's curves to `out`, a forest's padded draws, and return it."""
        fills = None if encoded.all() else self._fills
        for curve in self._of(regressor):
            curve.values.add_to(out, encoded, fills)
        return out

    def total(self, regressor: int, encoded: np.ndarray) -> np.ndarray:
        """The sum over draws, padded."""
        parts = (curve.values.total(encoded) for curve in self._of(regressor))
        total, gaps = sum(parts, np.zeros(encoded.shape[1])), np.flatnonzero(~encoded.all(axis=0))
        for start in range(0, len(gaps), _BLOCK_ROWS):
            rows = gaps[start : start + _BLOCK_ROWS]
            some = pad_codes(encoded[:, rows])
            out = self.add_to(
                np.zeros((len(self.chances), some.shape[1]), np.float32), regressor, some
            )
            total[rows] = out.sum(axis=0, dtype=float)[: len(rows)]
        return total

    def variable_shares(self, regressor: int, n_variables: int) -> np.ndarray:
        """[draw, variable]: the share of the surface's variance that it has through the curves.

        Straight parts are added before they are squared, since two indexes may cancel.
        """
        slopes, squares = np.zeros((2, len(self.features), len(self.chances)))
        for curve in self._of(regressor):
            values, own = curve.values, curve.values.slopes.T.astype(float)
            span = slice(values.first_feature, values.first_feature + len(own))
            slopes[span, values.draws] += own * curve.gradients
            squares[span, values.draws] += own**2 * curve.bends / np.sum(own**2, axis=0).clip(1e-12)
        sizes = np.zeros(
            (
                max(n_variables, 1 + self.features.features.variables.max(initial=0)),
                len(self.chances),
            )
        )
        np.add.at(sizes, self.features.features.variables, slopes**2 + squares)
        return (sizes * self.shares[regressor] / sizes.sum(axis=0).clip(1e-300))[:n_variables].T

    def take(self, draws: np.ndarray) -> SmoothTerm:
        taken = [curve.take(draws) for curve in self.curves]
        return SmoothTerm(self.features, taken, self.chances[draws], self.shares[:, draws])

    def check(self, n_x: int, n_covariates: int, n_regressors: int, n_draws: int) -> None:
        self.features.check(n_covariates)
        variables, chances, shares = self.features.features.variables, self.chances, self.shares
        sound: list[object] = [
            chances.shape == (n_draws,) and ((chances >= 0) & (chances < 1)).all(),
            shares.shape == (1 + n_regressors, n_draws) and ((shares >= 0) & (shares <= 1)).all(),
        ]
        for curve in self.curves:
            values = curve.values
            values.check(len(variables), n_draws)
            used = variables[values.first_feature :][: values.slopes.shape[1]]
            sound += [
                curve.regressor == 0 or (curve.regressor <= n_regressors and (used < n_x).all()),
                curve.gradients.shape == curve.bends.shape == values.draws.shape,
                (curve.bends >= 0).all(),
            ]
        if not all(sound):
            raise ValueError("Its smooth surfaces are damaged.")

    @cached_property
    def _fills(self) -> np.ndarray:
        return self.features.fills(self.chances)

    def _of(self, regressor: int) -> list[Curve]:
        return [curve for curve in self.curves if curve.regressor == regressor]
