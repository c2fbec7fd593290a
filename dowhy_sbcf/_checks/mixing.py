"""R-hats and effective sample sizes of draws given as [chains, draws]. They agree with ArviZ's.

The rank-normalised ones follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Every fit
needs them, and ArviZ 0.23 cannot serve: its import adds a fifth to ours, warns, and fails both
without a writable home and when two processes, such as a refuter's, import it at once.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata


def split_r_hat(draws: np.ndarray) -> float:
    """Gelman and Rubin's R-hat over the halves of each chain; 1 if there is too little to say."""
    if draws.shape[1] < 8 or not np.ptp(draws):
        return 1.0
    within, total = _variances(_halves(draws) / np.abs(draws).max())
    return float(np.sqrt(total / np.maximum(within, 1e-30)))


def r_hat(draws: np.ndarray) -> float:
    """The larger of the rank-normalised R-hats for location and for spread."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    with np.errstate(divide="ignore", invalid="ignore"):
        pairs = (_variances(_rank_normalised(values)) for values in (halves, folded))
        return float(np.sqrt(np.fmax.reduce([total / within for within, total in pairs])))


def bulk_ess(draws: np.ndarray) -> float:
    return _effective_size(_rank_normalised(_halves(draws)))


def tail_ess(draws: np.ndarray) -> float:
    ends = np.quantile(draws, [0.05, 0.95])
    return min(_effective_size(_halves(1.0 * (draws <= end))) for end in ends)


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _rank_normalised(draws: np.ndarray) -> np.ndarray:
    return ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: np.ndarray) -> tuple[np.floating, np.floating]:
    """Within chains, and in all."""
    n_draws, within = draws.shape[1], draws.var(axis=1, ddof=1).mean()
    return within, within * (n_draws - 1) / n_draws + draws.mean(axis=1).var(ddof=1)


def _effective_size(draws: np.ndarray) -> float:
    """Geyer's rule: sum pairs of autocorrelations while they are positive, and let none rise."""
    if not np.ptp(draws):
        return float(draws.size)
    n_draws, (within, total) = draws.shape[1], _variances(draws)
    spectra = np.abs(np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * n_draws)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[:n_draws] / n_draws
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    n_pairs = max((n_draws - 1) // 2, 1)
    pairs = correlations[: 2 * n_pairs].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else n_pairs - 1
    leftover = correlations[2 * last] if pairs[last] >= 0 else max(correlations[2 * last], 0)
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + leftover
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
