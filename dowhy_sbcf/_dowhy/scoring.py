"""The methods for new rows that DoWhy's estimator for EconML has, in its shapes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from dowhy_sbcf._data.treatments import is_one_unit
from dowhy_sbcf._dowhy.columns import require_columns
from dowhy_sbcf._dowhy.options import one_value
from dowhy_sbcf._dowhy.study import Study
from dowhy_sbcf._dowhy.target import Target
from dowhy_sbcf._estimators import ForestEstimator
from dowhy_sbcf._estimators.explanations import explain
from dowhy_sbcf._estimators.inference import for_rows


class ScoringMixin:
    """Each method takes a frame with every column of X, and answers for the estimate's contrast."""

    confidence_level: float
    _study: Study | None
    _target: Target | None

    @property
    def estimator(self) -> ForestEstimator:
        """The fitted model, under the name that DoWhy uses for EconML's models."""
        return self._fitted().model

    def effect(self, df: pd.DataFrame | None = None) -> np.ndarray:
        """Return each row's posterior mean effect.

        Parameters
        ----------
        df : DataFrame, optional
            Rows with every possible effect modifier; other columns may be there too. By
            default, the estimate's target units.

        Returns
        -------
        ndarray of shape (n_rows, 1)
        """
        return self._target_for(df).effects[:, None].copy()

    def effect_interval(self, df: pd.DataFrame | None = None) -> np.ndarray:
        """Return the ends of each row's interval at ``confidence_level``, as (2, 1, n_rows)."""
        target = self._target_for(df)
        ends = target.model.effect_interval(**target.arguments, alpha=1 - self.confidence_level)
        return np.broadcast_to(np.reshape(ends, (2, 1, -1)), (2, 1, len(target.units))).copy()

    def effect_inference(self, df: pd.DataFrame | None = None) -> Any:
        """Return EconML's ``InferenceResults`` for each row's effect."""
        target = self._target_for(df)
        return for_rows(target.model.effect_inference(**target.arguments), len(target.units))

    def effect_tt(self, df: pd.DataFrame, treatment_value: Any = None) -> pd.Series:
        """Return the effect on each row that got ``treatment_value``, and 0 for the others.

        Parameters
        ----------
        df : DataFrame
            As in ``effect``, with the treatment's column too.
        treatment_value : optional
            By default, that of the estimate.
        """
        study, contrast = self._fitted(), self._asked().rows
        require_columns(df, study.treatments, "the estimand")
        treated = one_value(study.fitted.treatment, treatment_value, "treatment_value")
        treated = contrast["T1"] if treated is None else treated
        effects = study.target_of_new_rows(df, "df", contrast["T0"], treated).effects
        encode = study.fitted.treatment.encode
        got_it = encode(df[study.treatment], str(study.treatment)) == encode(treated, "T1")
        return pd.Series(np.where(got_it, effects, 0.0), df.index)

    def shap_values(
        self,
        df: pd.DataFrame,
        *,
        feature_names: Sequence[str] | None = None,
        treatment_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        background_samples: int | None = 100,
    ) -> dict[str, dict[str, Any]]:
        """Explain ``effect`` for these rows, in the form of ``ShrinkageBCF.shap_values``."""
        study, rows = self._fitted(), self._target_for(df).rows
        model, estimator = study.fitted, study.model
        t0, t1 = model.encode_contrast(rows["T0"], rows["T1"])
        contrast = (t0, t1) if is_one_unit(t0, t1) else (float(t0), float(t1))
        usual = dict(zip(model.basis.unit_contrasts, estimator.cate_treatment_names(), strict=True))
        name = usual.get(contrast, f"{study.treatment}: {rows['T1']} against {rows['T0']}")
        names = {
            "feature_names": estimator.cate_feature_names(),
            "treatment_names": [name],
            "output_names": estimator.cate_output_names(),
        }
        given = feature_names, treatment_names, output_names
        return explain(model, rows["X"], [contrast], names, given, background_samples)

    def _target_for(self, df: pd.DataFrame | None) -> Target:
        asked = self._asked()
        if df is None:
            return asked
        if not isinstance(df, pd.DataFrame):
            raise TypeError(f"df must be a pandas DataFrame, not {type(df).__name__}.")
        return self._fitted().target_of_new_rows(df, "df", asked.rows["T0"], asked.rows["T1"])

    def _fitted(self) -> Study:
        if self._study is None:
            raise NotFittedError(
                "This estimator is not fitted. Call fit first; fit_estimator=False needs an "
                "earlier estimate_effect with the same method_name."
            )
        return self._study

    def _asked(self) -> Target:
        if self._target is None:
            raise NotFittedError("There is no estimate yet. Call estimate_effect first.")
        return self._target
