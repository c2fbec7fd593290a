"""Bayesian additive regression trees as scikit-learn estimators."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from dowhy_sbcf._data import Encoder, check_aligned
from dowhy_sbcf._data.labels import has_string_names, label_index
from dowhy_sbcf._effects import Cases, LazyDraws
from dowhy_sbcf._estimators.parameters import interval_ends, regression_settings, seed_sequence
from dowhy_sbcf._model import Query, check_budget
from dowhy_sbcf._model.bart import BARTPosterior, NormalBART, ProbitBART


@dataclass(kw_only=True, eq=False, repr=False)
class _Parameters(BaseEstimator):
    n_trees: int = 200
    depth_prior: tuple[float, float] = (0.95, 2.0)
    sparse: bool = False
    sparsity_prior: tuple[float, float, float | None] = (0.5, 1.0, None)
    split_weights: Mapping[Any, float] | None = None
    soft: bool = False
    min_samples_leaf: int = 5
    n_chains: int = 1
    n_burnin: int | None = 1000
    n_draws: int | None = 1000
    thin: int | None = 1
    progress: bool = False
    n_jobs: int | None = None
    random_state: int | np.random.RandomState | np.random.Generator | None = None


class BaseBART(_Parameters):
    """What the regressor and the classifier share."""

    _posterior_type: type[BARTPosterior]
    _posterior: BARTPosterior
    _encoder: Encoder
    _learnt_probabilities: bool
    n_features_in_: int

    def fit(self, X: Any, y: Any) -> BaseBART:
        """Sample the posterior.

        Parameters
        ----------
        X : array or data frame of shape (n_rows, n_features)
            Numeric, boolean, string, categorical or date columns, which may have missing values.
        y : array of shape (n_rows,)
            The target.

        Returns
        -------
        self
        """
        settings = regression_settings(self.get_params(deep=False))
        check_budget(settings)
        seed = seed_sequence(self.random_state)
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        X = _check_table(X, fewest_rows=2)
        target, fitted = self._encode_target(column_or_1d(y, warn=True))
        check_aligned(X=X, y=y if isinstance(y, (pd.Series, pd.DataFrame)) else target)
        encoder = Encoder.learn(X, "X")
        check_budget(settings, len(target), len(encoder.names))
        posterior = self._posterior_type.fit(target, encoder.encode(X), encoder, settings, seed)
        fitted |= {"_posterior": posterior, "_encoder": encoder}
        fitted["_learnt_probabilities"] = settings.sparse
        fitted["n_features_in_"] = len(encoder.names)
        if has_string_names(X):
            fitted["feature_names_in_"] = np.array(encoder.names, dtype=object)
        # One assignment, so that an interrupted refit cannot leave parts of two fits.
        kept = {name: value for name, value in vars(self).items() if name != "feature_names_in_"}
        self.__dict__ = kept | fitted
        return self

    def predict_draws(self, X: Any) -> np.ndarray:
        """Return draws of each row's expected target, as (n_chains * n_draws, n_rows).

        For the classifier, that is the probability of ``classes_[1]``.
        """
        return self._lazy(X).matrix()

    def predict_interval(self, X: Any, alpha: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
        """Return the lower and upper ends of ``1 - alpha`` credible intervals.

        They are for each row's expected target, as in ``predict_draws``, and leave out the noise
        of a new observation.
        """
        probabilities = interval_ends(alpha)
        low, high = self._lazy(X).quantiles(probabilities)
        return low, high

    @property
    def split_counts_(self) -> pd.Series:
        """The posterior mean number of splits on each column, over the whole forest."""
        check_is_fitted(self)
        splits = self._posterior.splits
        return pd.Series(splits.counts.mean(axis=0), label_index(splits.names), name="split_count")

    @property
    def split_probabilities_(self) -> pd.Series:
        """Each column's posterior mean split probability."""
        check_is_fitted(self)
        splits = self._posterior.splits
        index = label_index(splits.names)
        return pd.Series(splits.mean, index, name="split_probability", copy=True)

    @property
    def feature_importances_(self) -> np.ndarray:
        """In the order of ``X``: DART's split probabilities, or BART's shares of the splits."""
        counts = self.split_counts_.to_numpy()
        if self._learnt_probabilities or not counts.any():
            return self.split_probabilities_.to_numpy(copy=True)
        return counts / counts.sum()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    def _encode_target(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """Return the target as the sampler takes it, and the attributes that it determines."""
        raise NotImplementedError

    def _lazy(self, X: Any) -> LazyDraws:
        check_is_fitted(self)
        X = _check_table(X, fewest_rows=1)
        if isinstance(X, np.ndarray) and X.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {X.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        posterior, cases = self._posterior, Cases(Query(self._encoder.encode(X)))
        return LazyDraws(posterior.draws, posterior.mean, cases, len(posterior.forest), self.n_jobs)


class BARTRegressor(RegressorMixin, BaseBART):
    """Bayesian additive regression trees (BART), or DART with ``sparse=True``.

    Parameters
    ----------
    n_trees : int, default 200
        The number of trees.
    depth_prior : (float, float), default (0.95, 2.0)
        ``(base, power)``: a node at depth d splits with probability ``base / (1 + d) ** power``.
    sparse : bool, default False
        Learn the split probabilities, under a Dirichlet prior.
    sparsity_prior : tuple, default (0.5, 1.0, None)
        ``(a, b, rho)``: the Dirichlet concentration c has ``c / (c + rho) ~ Beta(a, b)``. None
        sets ``rho`` to the number of columns.
    split_weights : mapping, optional
        Prior weights by column name. Columns that are left out have weight 1.
    soft : bool, default False
        Let splits on ordered columns be gradual, which suits smooth functions.
    min_samples_leaf : int, default 5
        The fewest training rows that a leaf may hold.
    n_chains : int, default 1
        The number of independent chains.
    n_burnin, n_draws : int, default 1000
        For each chain, the sweeps discarded and the draws kept.
    thin : int, default 1
        The sweeps for each kept draw.
    progress : bool, default False
        Show a progress bar during long fits.
    n_jobs : int, optional
        The threads for sampling and prediction; -1 is all cores. Results do not depend on it.
    random_state : int, RandomState or Generator, optional
        The seed. NumPy's global random state is never used.

    Attributes
    ----------
    split_counts_, split_probabilities_ : Series
        Each column's posterior mean number of splits, and split probability.
    feature_importances_ : ndarray of shape (n_features,)
        In the order of ``X``, the split probabilities if ``sparse``, else the shares of the splits.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had names that are all strings.
    """

    _posterior_type = NormalBART

    def predict(self, X: Any) -> np.ndarray:
        """Return the posterior mean of the target for each row of ``X``."""
        return self._lazy(X).mean()

    def _encode_target(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        return check_array(y, ensure_2d=False, dtype=np.float64, input_name="y"), {}


class BARTClassifier(ClassifierMixin, BaseBART):
    """Probit BART for two classes, or probit DART with ``sparse=True``.

    It takes the parameters of ``BARTRegressor``, with ``n_trees=50`` by default.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, sorted.
    split_counts_, split_probabilities_, feature_importances_, n_features_in_, feature_names_in_
        As in ``BARTRegressor``.
    """

    classes_: np.ndarray
    _posterior_type = ProbitBART
    __init__ = partialmethod(_Parameters.__init__, n_trees=50)  # type: ignore[assignment]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the posterior mean probabilities of ``classes_``, as (n_rows, 2)."""
        probability = self._lazy(X).mean()
        return np.column_stack([1 - probability, probability])

    def predict(self, X: Any) -> np.ndarray:
        """Return the more probable class for each row of ``X``."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _encode_target(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        if pd.isna(y).any():
            raise ValueError("Input y contains NaN: every row needs a class.")
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) == 1:
            raise ValueError(f"y has only one class, {classes[0]}, but two are needed.")
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes; for "
                "more than two, wrap the estimator in sklearn.multiclass.OneVsRestClassifier."
            )
        return codes.astype(np.float64), {"classes_": classes}


def _check_table(X: Any, fewest_rows: int) -> Any:
    """Hold arrays to scikit-learn's rules, and leave a frame's columns their own types."""
    if not hasattr(X, "columns"):
        if isinstance(X, (list, tuple)) and np.asarray(X).dtype.kind == "U":
            X = np.array(X, dtype=object)  # NumPy would turn the numbers among them into text
        return check_array(
            X, dtype=None, ensure_all_finite=False, ensure_min_samples=fewest_rows, input_name="X"
        )
    if X.shape[0] < fewest_rows or X.shape[1] == 0:
        raise ValueError(f"X has shape {X.shape}, but needs {fewest_rows} row(s) and a column.")
    return X
