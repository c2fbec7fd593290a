"""What a propensity estimates: the chance of each arm, or the expected dose."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.features import Features
from dowhy_sbcf._model.point_predictor import Regressors, fit_mean, fit_probit
from dowhy_sbcf._model.weights import effective_counts

TRUSTED_OVERLAP = 0.3  # as a share of the usual; rows with less are weighted down


@dataclass(frozen=True)
class ArmProbabilities:
    n_arms: int
    fit_predictor = staticmethod(fit_probit)

    @property
    def size(self) -> int:
        return self.n_arms - 1

    def observed(self, t: np.ndarray) -> np.ndarray:
        """What the propensities are the expectation of, as [row, propensity]."""
        return 1.0 * (t[:, None] == np.arange(1, self.n_arms))

    def informative_rows(self, t: np.ndarray) -> int:
        return 2 * int(np.bincount(t.astype(int)).min())

    def responses(self, t: np.ndarray) -> list[np.ndarray]:
        """For the built-in model. With several arms each gets a predictor, the control's first."""
        return [t] if self.n_arms == 2 else [(t == arm) * 1.0 for arm in range(self.n_arms)]

    def precisions(self, sample: Sample, propensities: np.ndarray) -> np.ndarray:
        return np.ones(1)  # an arm's chance gives its variance

    def propensities(self, predictions: np.ndarray) -> np.ndarray:
        chances = ndtr(predictions).clip(1e-6, 1 - 1e-6)
        return chances if self.n_arms == 2 else chances[:, 1:] / chances.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class ExpectedDose:
    size = 1
    fit_predictor = staticmethod(fit_mean)

    def observed(self, t: np.ndarray) -> np.ndarray:
        return t[:, None]

    def informative_rows(self, t: np.ndarray) -> int:
        return len(t)

    def responses(self, t: np.ndarray) -> list[np.ndarray]:
        return [t]

    def precisions(self, sample: Sample, propensities: np.ndarray) -> np.ndarray:
        """Without these, an average would count each row by the variance of its dose."""
        if sample.t_is_estimated:  # its variance is least where its error leans against the row
            return np.ones(1)
        codes, allowed = np.concatenate([sample.x, sample.w]), np.ones(len(sample.names), bool)
        counts, gaps = effective_counts(sample.weights), np.abs(sample.t - propensities[:, 0])
        by_forest = Regressors(codes, sample.variables, allowed, Features.of([], []), counts)
        sizes = fit_mean(gaps, by_forest, np.random.SeedSequence(0)).predict(codes).clip(0)
        variances = (sizes / (sizes.max() or 1)) ** 2 + 1e-12
        usual = np.average(variances, weights=sample.row_weights * variances)
        return usual / variances.clip(TRUSTED_OVERLAP * usual)

    def propensities(self, predictions: np.ndarray) -> np.ndarray:
        return predictions


PropensityTarget = ArmProbabilities | ExpectedDose


def with_control(propensities: np.ndarray) -> np.ndarray:
    """The chances of all arms, from those of all but the control."""
    return np.column_stack([1 - propensities.sum(axis=1), propensities])
