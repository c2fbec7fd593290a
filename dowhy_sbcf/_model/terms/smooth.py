"""The smooth, dense part of a term: curves of linear indexes, beside its forest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dowhy_sbcf._model.terms.standard_features import StandardFeatures
from dowhy_sbcf._sampler import CurveDraws, ForestDraws, pad_codes

_BLOCK_ROWS = 256


@dataclass(frozen=True, eq=False)
class IndexFeatures:
    """What the indexes of all terms are made of."""

    features: StandardFeatures
    chances: np.ndarray  # [draw], as the forests had them: see `StandardFeatures.fills`

    @property
    def owners(self) -> np.ndarray:
        """Each feature's covariate."""
        return self.features.features.variables

    @cached_property
    def fills(self) -> np.ndarray:
        return self.features.fills(self.chances)

    def check(self, n_covariates: int, n_draws: int) -> None:
        self.features.check(n_covariates)
        if self.chances.shape != (n_draws,) or ((self.chances < 0) | (self.chances >= 1)).any():
            raise ValueError("Its smooth surfaces are damaged.")


@dataclass(frozen=True, eq=False)
class Curve:
    values: CurveDraws
    # For each listed draw: the slope of the straight line that fits it best, and the variance that
    # is left about that line.
    gradients: np.ndarray
    bends: np.ndarray

    def take(self, draws: np.ndarray) -> Curve:
        places = self.values.places_of(draws)
        return Curve(self.values.take(draws), self.gradients[places], self.bends[places])


@dataclass(frozen=True, eq=False)
class Smooth:
    curves: list[Curve]
    shares: np.ndarray  # [draw]: of the term's variance, beside the forest's

    @classmethod
    def of(
        cls,
        curves: list[CurveDraws],
        forest: ForestDraws,
        features: StandardFeatures,
        codes: np.ndarray,
    ) -> Smooth:
        """Variances are taken over the rows in `codes`."""
        encoded, n_rows = features.encode(codes), codes.shape[1]
        total, kept = np.zeros((len(forest), n_rows)), []

        def centred(values: CurveDraws) -> np.ndarray:
            out = np.zeros((len(forest), encoded.shape[1]), np.float32)
            values.add_to(out, encoded)
            listed = out[values.draws, :n_rows].astype(float)
            return listed - listed.mean(axis=1, keepdims=True)

        for values in curves:
            if len(values.draws):
                curve, index = centred(values), centred(values.straight())
                gradients = np.sum(curve * index, axis=1) / np.sum(index**2, axis=1).clip(1e-12)
                bends = np.var(curve - gradients[:, None] * index, axis=1)
                kept.append(Curve(values, gradients, bends))
                total[values.draws] += curve
        own, other = total.var(axis=1), forest.predict(pad_codes(codes))[:, :n_rows].var(axis=1)
        return cls(kept, own / (own + other + 1e-12))

    def add_to(self, out: np.ndarray, indexes: IndexFeatures, encoded: np.ndarray) -> np.ndarray:
        """Add the curves to `out`, a forest's padded draws, and return it."""
        fills = None if encoded.all() else indexes.fills
        for curve in self.curves:
            curve.values.add_to(out, encoded, fills)
        return out

    def total(self, indexes: IndexFeatures, encoded: np.ndarray) -> np.ndarray:
        """The sum over draws, padded."""
        parts = (curve.values.total(encoded) for curve in self.curves)
        total, gaps = sum(parts, np.zeros(encoded.shape[1])), np.flatnonzero(~encoded.all(axis=0))
        for start in range(0, len(gaps), _BLOCK_ROWS):
            rows = gaps[start : start + _BLOCK_ROWS]
            some = pad_codes(encoded[:, rows])
            out = np.zeros((len(self.shares), some.shape[1]), np.float32)
            total[rows] = self.add_to(out, indexes, some).sum(axis=0, dtype=float)[: len(rows)]
        return total

    def variable_shares(self, owners: np.ndarray, n_variables: int) -> np.ndarray:
        """[draw, variable]: the share of the term's variance that it has through the curves.

        Straight parts are added before they are squared, since two indexes may cancel.
        """
        slopes, squares = np.zeros((2, len(owners), len(self.shares)))
        for curve in self.curves:
            values, own = curve.values, curve.values.slopes.T.astype(float)
            span = slice(values.first_feature, values.first_feature + len(own))
            slopes[span, values.draws] += own * curve.gradients
            squares[span, values.draws] += own**2 * curve.bends / np.sum(own**2, axis=0).clip(1e-12)
        sizes = np.zeros((max(n_variables, 1 + owners.max(initial=0)), len(self.shares)))
        np.add.at(sizes, owners, slopes**2 + squares)
        return (sizes * self.shares / sizes.sum(axis=0).clip(1e-300))[:n_variables].T

    def take(self, draws: np.ndarray) -> Smooth:
        return Smooth([curve.take(draws) for curve in self.curves], self.shares[draws])

    def check(self, owners: np.ndarray, n_variables: int, n_draws: int) -> None:
        shares = self.shares
        sound: list[object] = [shares.shape == (n_draws,) and ((shares >= 0) & (shares <= 1)).all()]
        for curve in self.curves:
            values = curve.values
            values.check(len(owners), n_draws)
            sound += [
                (owners[values.first_feature :][: values.slopes.shape[1]] < n_variables).all(),
                curve.gradients.shape == curve.bends.shape == values.draws.shape,
                (curve.bends >= 0).all(),
            ]
        if not all(sound):
            raise ValueError("Its smooth surfaces are damaged.")
