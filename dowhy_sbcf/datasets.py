"""The simulation designs of Caron, Baio and Manolopoulou, as the authors ran them.

Covariates are named ``X1``, ``X2``, ... as in the paper. Where the paper's text and its scripts
differ, these functions follow the scripts.
"""

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

__all__ = [
    "Study",
    "make_comparison",
    "make_growing_p",
    "make_prediction",
    "make_prognostic_vs_moderating",
    "make_sparsity",
    "make_targeted_selection",
    "make_ten_covariates",
]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A simulated study, with the truth behind it.

    Attributes
    ----------
    X : DataFrame of shape (n_samples, n_features)
        Covariates.
    T, Y : ndarray of shape (n_samples,)
        Treatment (0 or 1) and outcome.
    effect, prognostic, propensity : ndarray of shape (n_samples,)
        Each row's true effect, expected outcome without treatment, and chance of treatment.
    confounders : tuple of str
        The covariates on which the propensity depends.
    """

    X: pd.DataFrame
    T: np.ndarray
    Y: np.ndarray
    effect: np.ndarray
    prognostic: np.ndarray
    propensity: np.ndarray
    confounders: tuple[str, ...]

    @property
    def data(self) -> pd.DataFrame:
        """The covariates with columns ``"T"`` and ``"Y"``, for DoWhy."""
        return self.X.assign(T=self.T, Y=self.Y)

    @property
    def graph(self) -> nx.DiGraph:
        """A graph for DoWhy: confounders point at ``"T"``, and everything at ``"Y"``."""
        edges = [(name, "Y") for name in [*self.X.columns, "T"]]
        return nx.DiGraph(edges + [(name, "T") for name in self.confounders])

    def __repr__(self) -> str:
        return f"Study(n_samples={len(self.X)}, n_features={self.X.shape[1]})"


def make_ten_covariates(n_samples: int = 1000, *, random_state: int | None = None) -> Study:
    """Simulate ten correlated covariates, of which five matter.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    rng = np.random.default_rng(random_state)
    x = _covariates(rng, n_samples, 10, n_continuous=10, decay=0.6)
    prognostic = 3 + x[1] + 0.8 * np.sin(x[2]) + 0.7 * x[3] * x[4] - x[5]
    effect = 2 + 0.8 * x[1] - 0.3 * x[2] ** 2
    propensity = ndtr(-0.4 + 0.3 * x[1] + 0.2 * x[2])
    return _observe(rng, x, prognostic, effect, propensity, noise=1.0, confounders=(1, 2))


def make_prognostic_vs_moderating(
    n_samples: int = 1000, *, random_state: int | None = None
) -> Study:
    """Simulate five covariates: ``X1`` is only prognostic, ``X2`` only modifies the effect.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    rng = np.random.default_rng(random_state)
    x = _covariates(rng, n_samples, 5, n_continuous=5, decay=0.6)
    effect = 0.5 + 0.5 * x[2] ** 2
    return _observe(rng, x, 3 + x[1], effect, ndtr(-0.5 + 0.4 * x[1]), noise=1.0, confounders=(1,))


def make_comparison(
    n_samples: int = 1000, n_features: int = 25, *, random_state: int | None = None
) -> Study:
    """Simulate the paper's main comparison, in which ``X1`` and ``X21`` modify the effect.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    n_features : int, default=25
        Number of covariates, at least 21. The first 40%, or 20 at most, are continuous.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    _require_features(n_features, 21)
    rng = np.random.default_rng(random_state)
    x = _covariates(rng, n_samples, n_features, min(2 * n_features // 5, 20), decay=0.3)
    return _observe_comparison(rng, x, binary=21)


def make_growing_p(
    n_samples: int = 250, n_features: int = 150, *, random_state: int | None = None
) -> Study:
    """Simulate few rows and many covariates; ``X1`` and the first binary one modify the effect.

    Parameters
    ----------
    n_samples : int, default=250
        Number of rows.
    n_features : int, default=150
        Number of covariates, at least 5. The first half are continuous.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    _require_features(n_features, 5)
    rng = np.random.default_rng(random_state)
    n_continuous = math.ceil(n_features / 2)
    x = _covariates(rng, n_samples, n_features, n_continuous, decay=0.3)
    return _observe_comparison(rng, x, binary=n_continuous + 1)


def make_targeted_selection(n_samples: int = 1000, *, random_state: int | None = None) -> Study:
    """Simulate strong confounding: those with a poor outlook are treated more often.

    Parameters
    ----------
    n_samples : int, default=1000
        Number of rows.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    rng = np.random.default_rng(random_state)
    x = _covariates(rng, n_samples, 10, n_continuous=5, decay=0.5)
    prognostic = 5 * (2 + 0.5 * np.sin(np.pi * x[1]) - 0.25 * x[2] ** 2 + 0.75 * x[3] * x[9])
    effect = 1 + 2 * np.abs(x[4]) + x[10]
    propensity = 0.9 * expit(1.2 - prognostic / 5)
    noise = effect.std(ddof=1) / 2
    return _observe(rng, x, prognostic, effect, propensity, noise, confounders=(1, 2, 3, 9))


def make_sparsity(
    n_samples: int = 500, *, sparse: str | None = None, random_state: int | None = None
) -> Study:
    """Simulate five covariates that all matter, except to one surface.

    Parameters
    ----------
    n_samples : int, default=500
        Number of rows.
    sparse : {"propensity", "prognostic", "effect"}, optional
        The surface that depends on one covariate only.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    if sparse not in (None, "propensity", "prognostic", "effect"):
        raise ValueError(
            f"sparse must be None, 'propensity', 'prognostic' or 'effect', not {sparse!r}."
        )
    rng = np.random.default_rng(random_state)
    x = _covariates(rng, n_samples, 5, n_continuous=3, decay=0.3)
    prognostic, effect = _comparison_surfaces(x, binary=5)
    effect = effect - 0.4 * x[3] + 0.6 * x[2] * x[4]
    index = -0.2 + 0.8 * x[1] + rng.uniform(0, 0.1, n_samples)
    if sparse != "propensity":
        index = index - 0.1 * x[2] + 0.1 * x[3] * x[4] - 0.4 * x[5]
    if sparse == "prognostic":
        prognostic = 3 + 1.5 * (2 - np.abs(x[3]))
    if sparse == "effect":
        effect = 0.1 + np.abs(x[1] - 1)
    confounders = (1,) if sparse == "propensity" else (1, 2, 3, 4, 5)
    return _observe(rng, x, prognostic, effect, ndtr(index), 1.0, confounders)


def make_prediction(n_samples: int = 500, *, random_state: int | None = None) -> Study:
    """Simulate the regression task on which BART and DART are compared.

    Five of 50 covariates matter. The task has no treatment, so ``T`` is a coin with no effect.

    Parameters
    ----------
    n_samples : int, default=500
        Number of rows.
    random_state : int, optional
        Seed.

    Returns
    -------
    Study
    """
    rng = np.random.default_rng(random_state)
    x = _covariates(rng, n_samples, 50, n_continuous=10, decay=0.3)
    mean = 5 + 5 * np.sin(np.pi * x[1]) + 2.5 * (x[2] - 0.5) ** 2
    mean += 1.5 * np.abs(x[3]) + 2 * x[4] * (x[20] + 1)
    return _observe(rng, x, mean, np.zeros(n_samples), np.full(n_samples, 0.5), 1.0, ())


def _require_features(n_features: int, fewest: int) -> None:
    if n_features < fewest:
        raise ValueError(f"This design needs n_features of {fewest} or more, not {n_features}.")


def _covariates(
    rng: np.random.Generator, n_samples: int, n_features: int, n_continuous: int, decay: float
) -> dict[int, np.ndarray]:
    """Draw correlated columns, keyed from 1 so that formulas read as in the paper."""
    if n_samples < 2:
        raise ValueError(f"n_samples must be 2 or more, not {n_samples}.")
    lag = np.abs(np.subtract.outer(np.arange(n_features), np.arange(n_features)))
    root = np.linalg.cholesky(decay**lag + 0.1 * (lag > 0))
    columns = root @ rng.standard_normal((n_features, n_samples))
    columns[n_continuous:] = columns[n_continuous:] > ndtri(0.7)
    return dict(enumerate(columns, start=1))


def _comparison_surfaces(x: dict[int, np.ndarray], binary: int) -> tuple[np.ndarray, np.ndarray]:
    prognostic = 3 + 1.5 * np.sin(np.pi * x[1]) + 0.5 * (x[2] - 0.5) ** 2
    prognostic += 1.5 * (2 - np.abs(x[3])) + 1.5 * x[4] * (x[binary] + 1)
    return prognostic, 0.1 + np.abs(x[1] - 1) * (x[binary] + 2)


def _observe_comparison(rng: np.random.Generator, x: dict[int, np.ndarray], binary: int) -> Study:
    prognostic, effect = _comparison_surfaces(x, binary)
    index = -0.5 + 0.2 * x[1] + 0.1 * x[2] + 0.4 * x[binary] + rng.uniform(0, 0.1, len(effect))
    noise = prognostic.std(ddof=1) / 2
    return _observe(rng, x, prognostic, effect, ndtr(index), noise, confounders=(1, 2, binary))


def _observe(
    rng: np.random.Generator,
    x: dict[int, np.ndarray],
    prognostic: np.ndarray,
    effect: np.ndarray,
    propensity: np.ndarray,
    noise: float,
    confounders: tuple[int, ...],
) -> Study:
    treated = rng.binomial(1, propensity)
    outcome = prognostic + effect * treated + noise * rng.standard_normal(len(treated))
    X = pd.DataFrame({f"X{j}": column for j, column in x.items()})
    names = tuple(f"X{j}" for j in confounders)
    return Study(X, treated, outcome, effect, prognostic, propensity, names)
