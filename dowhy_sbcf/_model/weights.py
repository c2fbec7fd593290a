"""Survey weights as counts, and weighted standardisation."""

import numpy as np
from scipy.special import ndtri


def effective_counts(weights: np.ndarray | None) -> np.ndarray | None:
    """Weights that add up to Kish's effective sample size."""
    return None if weights is None else weights * weights.sum() / np.sum(weights**2)


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective sample size, of weights that share a sign."""
    return float(weights.sum() ** 2 / np.sum(weights**2)) if weights.any() else 0.0


def standardise(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, float, float]:
    """Return the standardised values as float32, the mean and the sd."""
    centre = float(np.average(values, weights=weights))
    reach = float(np.abs(values - centre).max()) or 1.0  # keeps the squares from overflowing
    scale = reach * float(np.sqrt(np.average(((values - centre) / reach) ** 2, weights=weights)))
    return ((values - centre) / (scale or 1.0)).astype(np.float32), centre, scale or 1.0


def mean_probit(events: np.ndarray, weights: np.ndarray | None) -> float:
    return float(ndtri(np.average(events, weights=weights).clip(1e-6, 1 - 1e-6)))
