"""BART and DART: one forest, with the priors of Chipman, George and McCulloch."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Encoder
from dowhy_sbcf._model.chains import sample
from dowhy_sbcf._model.families import Response
from dowhy_sbcf._model.families.noise import noise_prior
from dowhy_sbcf._model.priors import forest_prior
from dowhy_sbcf._model.settings import Settings
from dowhy_sbcf._model.splits import Splits, check_names, split_weights
from dowhy_sbcf._model.weights import mean_probit, standardise
from dowhy_sbcf._sampler import ForestDraws, ProbitLikelihood, Problem, pad_codes

# With its centre and scale, and the forest's prior sd, two of which span the data.
_Scaled = tuple[Response, float, float, float]


@dataclass(frozen=True)
class BARTPosterior(ABC):
    """The linear predictor is `centre + scale * forest`."""

    forest: ForestDraws
    centre: float
    scale: float
    splits: Splits

    @classmethod
    def fit(
        cls,
        y: np.ndarray,
        x: np.ndarray,
        encoder: Encoder,
        settings: Settings,
        seed: np.random.SeedSequence,
    ) -> BARTPosterior:
        check_names(settings.prognostic.split_weights, encoder.names, "split_weights")
        (values, likelihood, offset, _), centre, scale, forest_sd = cls._response(y, x, encoder)
        weights = split_weights(settings.prognostic, encoder.names, encoder.variables)
        prior = forest_prior(settings.prognostic, settings, weights, forest_sd)
        data = pad_codes(x), encoder.variables, values, [prior], likelihood, np.zeros((0, len(y)))
        draws = sample(Problem(*data, offset=offset, sample_terms=False), settings, seed)
        forest = draws.forests[0].scaled(draws.coefficients[:, 0])
        counts = forest.count_splits(len(encoder.names))
        names, smooth = list(encoder.names), np.zeros(counts.shape)
        splits = Splits(names, counts, prior.shares, draws.concentrations[:, 0], smooth)
        return cls(forest, centre, scale, splits)

    @staticmethod
    @abstractmethod
    def _response(y: np.ndarray, x: np.ndarray, encoder: Encoder) -> _Scaled: ...

    def draws(self, query: Query) -> np.ndarray:
        fit = self.forest.predict(pad_codes(query.x))[:, : len(query)].astype(float)
        return self.centre + self.scale * fit

    def mean(self, query: Query) -> np.ndarray:
        return self.draws(query).mean(axis=0)


class NormalBART(BARTPosterior):
    @staticmethod
    def _response(y: np.ndarray, x: np.ndarray, encoder: Encoder) -> _Scaled:
        values, centre, scale = standardise(y, None)
        likelihood = noise_prior(values, x, encoder.variables, np.zeros((0, len(y))))
        return Response(values, likelihood), centre, scale, float(np.ptp(values)) / 4 or 1e-12

    def mean(self, query: Query) -> np.ndarray:
        return self.centre + self.scale * self.forest.mean(pad_codes(query.x))[: len(query)]


class ProbitBART(BARTPosterior):
    @staticmethod
    def _response(y: np.ndarray, x: np.ndarray, encoder: Encoder) -> _Scaled:
        centre = mean_probit(y, None)
        return Response(y, ProbitLikelihood(), centre), centre, 1.0, 1.5

    def draws(self, query: Query) -> np.ndarray:
        return ndtr(super().draws(query))
