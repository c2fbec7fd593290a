"""Notice when the named modifiers leave out variation that biases the average effect."""

from collections.abc import Hashable

import numpy as np
from scipy.stats import chi2

from dowhy_sbcf._checks import FitWarning
from dowhy_sbcf._data.messages import warn

MAX_ROWS = 20_000
LEVEL = 1e-3


def warn_if_effect_follows_propensity(
    residual: np.ndarray,
    treated: np.ndarray,
    propensity: np.ndarray,
    weights: np.ndarray,
    controls: list[Hashable],
) -> None:
    """Score test for an effect left in the residuals that varies with the propensity.

    The fit averages whatever variation the effect forest cannot see with weights p (1 - p). That
    differs from the plain average, or the average on the treated, if it is related to p.
    """
    if np.ptp(propensity) < 1e-6:
        return
    powers = np.column_stack([propensity, propensity**2])
    powers -= np.average(powers, axis=0, weights=weights * propensity * (1 - propensity))
    propensities = powers * (weights * (treated - propensity) * residual)[:, None]
    total = propensities.sum(axis=0)
    if total @ np.linalg.pinv(propensities.T @ propensities) @ total > chi2.isf(LEVEL, df=2):
        warn(
            "The effect seems to vary with confounders that are not among the named effect "
            f"modifiers ({', '.join(map(str, controls))}), which can bias its average. Add them "
            "to effect_modifiers, or name none.",
            FitWarning,
        )
