"""How far the covariates differ between treatments, before and after the propensity."""

import numpy as np

from dowhy_sbcf._data import Sample, Variable
from dowhy_sbcf._model.treatments import Basis


def summarise_balance(
    sample: Sample, basis: Basis, propensities: np.ndarray | None, rows: np.ndarray
) -> np.ndarray:
    """Each covariate's worst imbalance, as [covariates, 2]: raw, then given the propensity."""
    weights = sample.row_weights[rows] / sample.row_weights[rows].sum()
    propensities = None if propensities is None else propensities[rows]
    contrasts = basis.balance_contrasts(sample.t[rows], propensities, weights)
    columns = [*sample.x[:, rows], *sample.w[:, rows]]
    balance = np.full((len(columns), 2), np.nan)
    flat = contrasts.reshape(-1, len(rows))
    for j, (codes, variable) in enumerate(zip(columns, sample.variables, strict=True)):
        gaps = _standardised_gaps(codes, variable, flat, weights)
        balance[j, : len(contrasts)] = gaps.reshape(len(contrasts), -1).max(axis=1, initial=0)
    return balance


def _standardised_gaps(
    codes: np.ndarray, variable: Variable, contrasts: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Each contrast of a column in standard deviations; of its worst level if categorical."""
    if variable.n_levels:
        share = np.bincount(codes, weights)
        gaps = np.array([np.bincount(codes, contrast) for contrast in contrasts])
        # The floor keeps the noise in rare levels from passing for imbalance.
        return np.max(np.abs(gaps) / np.sqrt(np.maximum(share * (1 - share), 0.01)), axis=1)
    missing = codes == 0
    if missing.all():
        return np.zeros(len(contrasts))
    values = np.array([np.where(missing, codes[~missing].mean(), codes), missing])
    values -= (values @ weights)[:, None]
    spread = np.sqrt(values**2 @ weights)
    return np.max(np.abs(contrasts @ values.T) / np.maximum(spread, 0.1), axis=1)
