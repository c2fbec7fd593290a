"""The propensity score: known, from the built-in model, or from the user's own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._data import Sample
from dowhy_sbcf._model.propensity.base import LeftOutPropensity, NoPropensityModel, PropensityModel
from dowhy_sbcf._model.propensity.built_in import BuiltInPropensity, fit_built_in
from dowhy_sbcf._model.propensity.custom import CustomPropensity, fit_custom
from dowhy_sbcf._model.propensity.targets import (
    TRUSTED_OVERLAP,
    ArmProbabilities,
    ExpectedDose,
    PropensityTarget,
    with_control,
)
from dowhy_sbcf._model.settings import Settings


class SharedPropensity(NamedTuple):
    """One that is fitted already, for all the outcomes of a study."""

    model: PropensityModel
    values: np.ndarray | None


def fit_propensity(
    target: PropensityTarget,
    sample: Sample,
    settings: Settings,
    seed: np.random.SeedSequence,
    table: pd.DataFrame | None,
    assigned: np.ndarray | None = None,
) -> tuple[PropensityModel, np.ndarray | None]:
    """The model, and the training rows' own. The user's model reads `table`: X beside W.

    `assigned` has each row's cluster, if whole clusters were treated.
    """
    if isinstance(settings.model_propensity, SharedPropensity):
        return settings.model_propensity
    if sample.propensity is not None or settings.model_propensity is None:
        return NoPropensityModel(), sample.propensity
    chosen = settings.propensity_covariates
    allowed = np.array([chosen is None or name in chosen for name in sample.names], bool)
    if isinstance(settings.model_propensity, str) or not allowed.any():
        return fit_built_in(target, sample, allowed, np.random.SeedSequence(0), assigned)
    assert table is not None
    used = [name for name, kept in zip(sample.names, allowed, strict=True) if kept]
    return fit_custom(settings.model_propensity, target, sample, table, used, seed)
