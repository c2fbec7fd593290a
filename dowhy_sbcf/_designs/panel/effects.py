"""The posterior of a panel's effects, on coded rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder, Sample, Variable
from dowhy_sbcf._designs.panel.misfit import Calendar
from dowhy_sbcf._model import Splits
from dowhy_sbcf._model.projection import Projection, is_typical
from dowhy_sbcf._model.terms import EffectSurface
from dowhy_sbcf._model.terms.smooth import IndexFeatures
from dowhy_sbcf._sampler import pad_codes


@dataclass(frozen=True)
class DatedQuery(Query):
    cohorts: np.ndarray | None = None  # the place of the period of adoption
    exposures: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class PanelEffects:
    """For rows that come without W or their cohort, an effect is its mean among like adopters.

    Without an exposure it is the mean over the exposures of all treated rows, the same for every
    row. So a covariate does not seem to modify the effect just by hastening adoption.
    """

    surfaces: list[EffectSurface]
    indexes: IndexFeatures
    profiles: np.ndarray  # [surface, exposure]; in these two, a last column is for no exposure
    shared: np.ndarray  # [draw, exposure]
    cohort_encoder: Encoder
    exposure_encoder: Encoder
    typical: np.ndarray  # a code for each column of W, and for the cohort
    # Of the effect less its value at those codes, by the fields that a query lacks.
    means: dict[str, Projection] = field(default_factory=dict)
    calendar: Calendar | None = None

    @property
    def n_exposures(self) -> int:
        return self.shared.shape[1] - 1

    def draws(self, query: Query) -> np.ndarray:
        """[draw, row]."""
        query, draws = _dated(query), self._at_typical(_dated(query))
        lacking = [name for name in self._varying if getattr(query, name) is None]
        if projection := self.means.get(" ".join(lacking)):
            draws += projection(self._regressed_on(query, lacking))[0]
        if self.calendar and query.cohorts is not None and query.exposures is not None:
            draws += self.calendar.draws(query.cohorts, query.exposures)
        return draws

    def projected(self, treated: Sample, query: Query, n_jobs: int | None) -> PanelEffects:
        """With its means among these rows, for each set of fields that a query may lack."""
        means, varying = {}, self._varying
        for lacking in (list(each) for size in (1, 2, 3) for each in combinations(varying, size)):
            if lacking != ["exposures"]:
                encoders = self._encoders(treated.x_encoder, treated.w_encoder, lacking)
                columns = [column for each in encoders for column in each.columns]
                names: list[Hashable] = list(range(len(columns)))
                codes = self._regressed_on(_dated(query), lacking)
                rows = replace(
                    treated, x=codes, x_encoder=Encoder("X", columns, names, names, False)
                )
                gaps = partial(_gaps, self, lacking, len(query.x))
                means[" ".join(lacking)] = Projection.fit(
                    gaps, rows, replace(query, x=codes), n_jobs
                )
        return replace(self, means=means)

    def splits(self, names: list[Hashable]) -> Splits:
        return EffectSurface.pooled_splits(self.surfaces, names, self.indexes.owners)

    def check(self, x: Encoder, w: Encoder, n_draws: int) -> None:
        others: list[Variable] = w.variables + self.cohort_encoder.variables
        shapes, width = (self.profiles.shape, self.shared.shape), self.n_exposures + 1
        is_shaped = shapes == ((len(self.surfaces), width), (n_draws, width))
        is_shaped &= not self.calendar or self.calendar.is_whole(n_draws, self.n_exposures)
        is_dated = len(self.cohort_encoder.names) == len(self.exposure_encoder.names) == 1
        if not (is_shaped and is_dated and self.surfaces and is_typical(self.typical, others)):
            raise ValueError("Its parts do not belong together.")
        self.indexes.check(len(x.names + w.names), n_draws)
        for surface in self.surfaces:
            surface.check(x.variables + others, self.indexes.owners, n_draws)
        for key, projection in self.means.items():
            encoders = self._encoders(x, w, key.split())
            projection.check([each for one in encoders for each in one.variables], 1, n_draws)

    @property
    def _varying(self) -> list[str]:
        """The fields of a query, beside X, that can change an effect."""
        n_cohorts = len(self.cohort_encoder.columns[0].knots)
        sizes = {"w": len(self.typical), "cohorts": n_cohorts, "exposures": self.n_exposures}
        return [name for name, size in sizes.items() if size > 1]

    def _encoders(self, x: Encoder, w: Encoder, lacking: list[str]) -> list[Encoder]:
        """Those that go with `_regressed_on`."""
        encoders = {"w": w, "cohorts": self.cohort_encoder, "exposures": self.exposure_encoder}
        return [x, *(encoders[name] for name in self._varying if name not in lacking)]

    def _regressed_on(self, query: DatedQuery, lacking: list[str]) -> np.ndarray:
        given = [name for name in self._varying if name not in lacking]
        return np.vstack([query.x, *(self._codes(query, name) for name in given)])

    def _codes(self, query: DatedQuery, name: str) -> np.ndarray:
        """Typical ones, if the query lacks this field."""
        if (values := getattr(query, name)) is None:
            typical = self.typical[:-1] if name == "w" else self.typical[-1:]
            return np.broadcast_to(typical[:, None], (len(typical), len(query)))
        encoder = self.cohort_encoder if name == "cohorts" else self.exposure_encoder
        return values if name == "w" else encoder.encode(values[:, None])

    def _at_typical(self, query: DatedQuery) -> np.ndarray:
        n_rows = len(query)
        exposures = np.full(n_rows, -1) if query.exposures is None else query.exposures
        codes = pad_codes(query.x, self._codes(query, "w"), self._codes(query, "cohorts"))
        features, total = self.indexes.features.encode(codes[:, :n_rows]), self.shared[:, exposures]
        for surface, factors in zip(self.surfaces, self.profiles[:, exposures], strict=True):
            if factors.any():
                total += surface.draws(codes, self.indexes, features)[:, :n_rows] * factors
        return total


def _dated(query: Query) -> DatedQuery:
    return DatedQuery(**vars(query))


def _gaps(effects: PanelEffects, lacking: list[str], n_x: int, query: Query) -> np.ndarray:
    """After those of X, the query's `x` has the further codes on which a mean is regressed."""
    without: dict[str, Any] = dict.fromkeys(lacking)
    whole = replace(_dated(query), x=query.x[:n_x])
    whole = replace(whole, exposures=None) if "exposures" in lacking else whole
    return (effects.draws(whole) - effects.draws(replace(whole, **without)))[None]
