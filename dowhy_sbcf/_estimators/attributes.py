"""The public attributes of a fitted ``ShrinkageBCF``."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from dowhy_sbcf._estimators.fitted import FittedMixin
from dowhy_sbcf._model import Splits


class AttributesMixin(FittedMixin):
    """Attributes derived from the fit on demand, so that changing one cannot change the model."""

    @property
    def split_probabilities_(self) -> pd.DataFrame:
        """Each covariate's posterior mean split probability, with a column for each forest.

        It is 0 where a forest may not use the covariate. With more than two arms, each has a
        column ``"effect: <label>"``, and ``"effect"`` is their mean.
        """
        prognostic = self._posterior.splits("prognostic")
        covariates = [*self._x_encoder.names, *self._w_encoder.names]
        names = list(dict.fromkeys([*covariates, *prognostic.names]))
        arms = self._treatment.levels[1:]
        effects = [
            _probabilities(self._posterior.splits("effect", arm), names)
            for arm in range(1, max(1, len(arms)) + 1)
        ]
        columns = {
            "prognostic": _probabilities(prognostic, names),
            "effect": np.mean(effects, axis=0),
        }
        if len(arms) > 1:
            columns |= {f"effect: {arm}": effect for arm, effect in zip(arms, effects, strict=True)}
        return pd.DataFrame(columns, index=label_index(names))

    @property
    def feature_importances_(self) -> np.ndarray:
        """The effect forest's split probabilities, in the order of the columns of ``X``."""
        return self.split_probabilities_["effect"].to_numpy()[: self.n_features_in_].copy()

    @property
    def categories_(self) -> list[Hashable]:
        """The arms' labels, control first; empty for a dose."""
        return list(self._treatment.levels)

    @property
    def n_features_in_(self) -> int:
        """The number of columns of ``X``."""
        return len(self._x_encoder.names)

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns of ``X``, if it had names that are all strings."""
        if not self._fit.named_features:
            raise AttributeError("feature_names_in_ is set only if X has string column names.")
        return np.array(self._x_encoder.names, dtype=object)


def label_index(names: Sequence[Hashable]) -> pd.Index:
    """Return an index with one entry a name, even where the names are tuples."""
    return pd.Index(names, tupleize_cols=False)


def _probabilities(splits: Splits, names: Sequence[Hashable]) -> np.ndarray:
    by_name = dict(zip(splits.names, splits.mean, strict=True))
    return np.array([by_name.get(name, 0.0) for name in names], dtype=float)
