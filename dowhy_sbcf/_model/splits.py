"""The prior and the posterior of a forest's split probabilities, by the user's names."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dowhy_sbcf._data import Variable
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._model.settings import ForestSettings
from dowhy_sbcf._sampler import UNIFORM


def check_names(named: Iterable[Hashable], known: Sequence[Hashable], argument: str) -> None:
    unknown = [name for name in named if name not in known]
    if unknown:
        choice = f"Choose from {listing(list(known))}." if len(known) else "It has no covariates."
        raise ValueError(f"{argument} names {listing(unknown)}, which it cannot use. {choice}")


def can_split(variable: Variable) -> bool:
    return bool(len(variable.cuts) or variable.n_levels or variable.has_missing)


def split_weights(
    settings: ForestSettings, names: Sequence[Hashable], variables: Sequence[Variable]
) -> np.ndarray:
    """The paper's k for each variable: 0 if the forest may not, or cannot, split on it."""
    allowed = set(names if settings.covariates is None else settings.covariates)
    return np.array(
        [
            settings.split_weights.get(name, 1.0) if name in allowed and can_split(variable) else 0
            for name, variable in zip(names, variables, strict=True)
        ],
        float,
    )


@dataclass(frozen=True)
class Splits:
    """Given a draw, the probabilities are Dirichlet(concentration * prior + counts).

    Smooth curves take their share of each draw from the forest, or else a covariate that they
    explain in full would seem to play no part.
    """

    names: list[Hashable]
    counts: np.ndarray  # [draw, name]
    prior: np.ndarray
    concentrations: np.ndarray
    smooth: np.ndarray  # [draw, name]: shares of the surface's variance

    @classmethod
    def pooled(cls, parts: list["Splits"], shares: np.ndarray | None = None) -> "Splits":
        """Of forests with the same covariates and prior, as if they were one."""
        weights = np.ones(len(parts)) if shares is None else shares / shares.max()
        counts = np.einsum("p,pdn->dn", weights, [part.counts for part in parts]).round()
        concentrations = np.einsum("p,pd->d", weights, [part.concentrations for part in parts])
        smooth = np.average([part.smooth for part in parts], axis=0, weights=weights)
        return cls(parts[0].names, counts, parts[0].prior, concentrations, smooth)

    def _parameters(self) -> np.ndarray:
        return self.concentrations[:, None] * self.prior + self.counts

    def _with_smooth(self, probabilities: np.ndarray) -> np.ndarray:
        return self.smooth + (1 - self.smooth.sum(axis=1, keepdims=True)) * probabilities

    @property
    def used(self) -> np.ndarray:
        """[draw, name]."""
        return (self.counts > 0) | (self.smooth > 0)

    def conditional_means(self) -> np.ndarray:
        totals = self.concentrations + self.counts.sum(axis=1)
        return self._with_smooth(self._parameters() / totals[:, None])

    @cached_property
    def mean(self) -> np.ndarray:
        return self.conditional_means().mean(axis=0)

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        if not self.prior.any() or self.concentrations.min() >= UNIFORM:
            return self.conditional_means()
        # Gamma(a) is Gamma(a + 1) * U ** (1 / a), which in logarithms does not underflow.
        parameters = self._parameters()
        with np.errstate(divide="ignore"):
            logs = np.log(rng.gamma(parameters + 1))
            logs -= rng.exponential(size=logs.shape) / parameters
        gammas = np.exp(logs - logs.max(axis=1, keepdims=True))
        return self._with_smooth(gammas / gammas.sum(axis=1, keepdims=True))
