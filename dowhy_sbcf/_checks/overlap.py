"""How well the arms overlap, and how well the propensity balances them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from dowhy_sbcf._data import Sample, Variable

OVERLAP_BINS = 40
# A row is thinly covered if its chance of some arm is under this fraction of that arm's share.
THIN_COVER = 0.1


def error_ratio(sample: Sample, scores: np.ndarray, weights: np.ndarray) -> float:
    """The scores' squared error over the one that they imply; 1 if chance can explain the gap."""
    if not sample.treatment.discrete:
        return 1.0
    chances = _all_arms(scores)
    implied = 1 - np.sum(chances**2, axis=1)
    errors = 2 - implied - 2 * chances[np.arange(len(chances)), sample.t.astype(np.intp)]
    gaps = weights * (errors - implied)
    variances = 4 * (np.sum(chances**3, axis=1) - (1 - implied) ** 2)
    variance = np.sum(weights**2 * variances)
    if sample.groups is not None:  # a cluster's rows may share their treatment
        variance = max(variance, np.sum(np.bincount(sample.groups, gaps) ** 2))
    if gaps.sum() ** 2 <= 16 * variance:
        return 1.0
    return float(np.sum(weights * errors) / np.sum(weights * implied))


def _all_arms(scores: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - scores.sum(axis=1), scores])


def summarise_overlap(sample: Sample, scores: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    """Histograms: of each arm's propensity within each arm, or of the dose and its residual."""
    if not sample.treatment.discrete:
        dose = sample.t - np.average(sample.t, weights=weights)
        residual = sample.t - scores[:, 0]
        edges = np.linspace(-4, 4, OVERLAP_BINS + 1) * dose.std()
        counts = [np.histogram(v, edges, weights=weights)[0] for v in (dose, residual)]
        left = np.average(residual**2, weights=weights) / np.average(dose**2, weights=weights)
        return {"edges": edges, "counts": np.array([counts]), "dose_explained": float(1 - left)}
    arm, chances = sample.t.astype(np.intp), _all_arms(scores)
    n_arms = chances.shape[1]
    shares = np.bincount(arm, weights, n_arms) / weights.sum()
    thin = (chances < THIN_COVER * shares).any(axis=1)
    top = 1.0 if n_arms <= 4 else float(scores.max())  # among many arms every chance is small
    cells = np.minimum((scores / top * OVERLAP_BINS).astype(np.intp), OVERLAP_BINS - 1)
    counts = [np.bincount(arm * OVERLAP_BINS + c, weights, n_arms * OVERLAP_BINS) for c in cells.T]
    return {
        "edges": np.linspace(0, top, OVERLAP_BINS + 1),
        "counts": np.reshape(counts, (n_arms - 1, n_arms, OVERLAP_BINS)),
        "thin_share": float(np.average(thin, weights=weights)),
    }


def summarise_balance(
    sample: Sample, scores: np.ndarray | None, weights: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Each covariate's worst imbalance, as [covariates, 2]: raw, then given the propensity."""
    t, weights = sample.t[rows], weights[rows] / weights[rows].sum()
    if sample.treatment.discrete:
        contrasts = _arm_contrasts(t, None if scores is None else scores[rows], weights)
    else:
        contrasts = _dose_contrasts(t, None if scores is None else scores[rows, 0], weights)
    columns = [*sample.x[:, rows], *sample.w[:, rows]]
    variables = [*sample.x_encoder.variables, *sample.w_encoder.variables]
    balance = np.full((len(columns), 2), np.nan)
    flat = contrasts.reshape(-1, len(rows))
    for j, (codes, variable) in enumerate(zip(columns, variables, strict=True)):
        gaps = _standardised_gaps(codes, variable, flat, weights)
        balance[j, : len(contrasts)] = gaps.reshape(len(contrasts), -1).max(axis=1, initial=0)
    return balance


def _arm_contrasts(t: np.ndarray, scores: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """Row weights whose product with a column is an arm's mean less the control's."""
    arms, index = np.unique(t.astype(np.intp), return_inverse=True)
    schemes = [weights]
    if scores is not None:
        own = _all_arms(scores)[np.arange(len(t)), arms[index]]
        schemes.append(weights / np.maximum(own, 1e-3))
    within = np.array(schemes)[:, None, :] * (index == np.arange(len(arms))[:, None])
    within /= within.sum(axis=2, keepdims=True)
    return within - within[:, :1]


def _dose_contrasts(t: np.ndarray, expected: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """Row weights whose product with a standardised column is its correlation with the dose."""
    doses = np.array([t] if expected is None else [t, t - expected])
    doses -= (doses @ weights)[:, None]
    spread = np.sqrt(doses**2 @ weights)[:, None]
    return (doses * weights / np.where(spread > 0, spread, 1))[:, None, :]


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
