"""What a fit records about its own health, while the training rows are still at hand.

The record holds summaries only, so it can be saved with the model. Refuters refit hundreds of
times, so everything here works on a seeded subsample and costs a small part of the fit.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from dowhy_sbcf._model import Query

if TYPE_CHECKING:
    from dowhy_sbcf._data import Sample, Variable
    from dowhy_sbcf._model import CausalPosterior

OVERLAP_BINS = 40
# A row is thinly covered if its chance of some arm is under this fraction of that arm's share.
THIN_COVER = 0.1
MAX_THIN_SHARE = 0.1
MAX_DOSE_EXPLAINED = 0.9
MAX_R_HAT = 1.1
N_REPLICATES = 40
STATISTICS = ("mean", "sd", "10th percentile", "90th percentile")


class FitWarning(UserWarning):
    """The fit finished, but its chains disagree or the arms overlap poorly."""


def summarise_fit(sample: Sample, posterior: CausalPosterior) -> dict[str, Any]:
    """Record convergence, overlap, balance and a predictive check, without any training row."""
    rng = np.random.default_rng(0)
    n_rows = len(sample.y)
    weights = np.ones(n_rows) if sample.weights is None else sample.weights
    rows = rng.permutation(np.flatnonzero(weights > 0))
    scores = posterior.training_propensity
    if scores is None:
        scores = sample.propensity

    def query(part: np.ndarray) -> Query:
        return Query(sample.x, sample.w, scores, sample.groups).take(part)

    n_columns = max(len(sample.x) + len(sample.w), 1)
    # A risk difference needs the prognostic forest as well, which triples its cost.
    few = rows[: np.clip(n_rows // 2, 1000, 5000) // (3 if posterior.binary else 1)]
    some = rows[:2000]
    many = rows[: np.clip(2_000_000 // n_columns, 1000, 20_000)]
    return {
        "n_rows": n_rows,
        "arms": [str(level) for level in sample.treatment.levels],
        "average": _average_effects(sample, posterior, query(few), weights[few]),
        "overlap": None if scores is None else _overlap(sample, scores, weights),
        "balance": _balance(sample, scores, weights, many),
        "predictive": _predictive_check(sample, posterior, query(some), some, rng),
    }


def warn_if_unhealthy(checks: dict[str, Any]) -> None:
    """Raise a `FitWarning` for each problem in the record."""
    for problem in find_problems(checks):
        warnings.warn(problem, FitWarning, stacklevel=3)


def find_problems(checks: dict[str, Any]) -> list[str]:
    """Say what is wrong with a fit, and the way out; nothing if it is healthy."""
    problems = []
    r_hat = max(split_r_hat(draws) for draws in checks["average"])
    # The R-hat of short chains is noisy, so they get some slack.
    if r_hat > MAX_R_HAT + 8 / checks["average"].shape[-1]:
        problems.append(
            f"The chains disagree about the average effect (R-hat {r_hat:.2f}), so its interval "
            "is not reliable. Raise n_burnin and n_draws, or thin, and fit again."
        )
    overlap = checks["overlap"] or {}
    if overlap.get("thin_share", 0) > MAX_THIN_SHARE:
        problems.append(
            f"Overlap is poor: {overlap['thin_share']:.0%} of the rows had almost no chance of "
            "one of the arms, so their effects are extrapolated. Ask about rows that could have "
            "had either arm (often the treated: target_units='att' in DoWhy), and leave out "
            "covariates that only predict the treatment. See interpret.diagnostics(model)."
        )
    if overlap.get("dose_explained", 0) > MAX_DOSE_EXPLAINED:
        problems.append(
            f"Overlap is poor: the covariates explain {overlap['dose_explained']:.0%} of the "
            "dose's variance, which leaves little to learn its effect from. Leave out covariates "
            "that only predict the dose. See interpret.diagnostics(model)."
        )
    return problems


def split_r_hat(draws: np.ndarray) -> float:
    """Gelman and Rubin's R-hat over the halves of each chain; 1 if there is too little to say."""
    half = draws.shape[1] // 2
    if half < 4:
        return 1.0
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    within = halves.var(axis=1, ddof=1).mean()
    if within == 0:
        return 1.0
    return float(np.sqrt((half - 1) / half + halves.mean(axis=1).var(ddof=1) / within))


def _average_effects(
    sample: Sample, posterior: CausalPosterior, query: Query, weights: np.ndarray
) -> np.ndarray:
    """Draws of each arm's average effect, as [arms, chains, draws]."""
    if sample.treatment.discrete:
        contrasts = [(0.0, float(arm)) for arm in range(1, len(sample.treatment.levels))]
    else:
        centre = float(sample.t.mean())
        contrasts = [(centre, centre + 1)]
    blocks = [slice(start, start + 250) for start in range(0, len(weights), 250)]
    totals = [
        sum(posterior.effect_draws(query.take(block), t0, t1) @ weights[block] for block in blocks)
        for t0, t1 in contrasts
    ]
    return np.reshape(totals, (-1, posterior.n_chains, posterior.n_draws)) / weights.sum()


def _all_arms(scores: np.ndarray) -> np.ndarray:
    return np.column_stack([1 - scores.sum(axis=1), scores])


def _overlap(sample: Sample, scores: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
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
    cells = np.minimum((scores * OVERLAP_BINS).astype(np.intp), OVERLAP_BINS - 1)
    counts = [np.bincount(arm * OVERLAP_BINS + c, weights, n_arms * OVERLAP_BINS) for c in cells.T]
    return {
        "edges": np.linspace(0, 1, OVERLAP_BINS + 1),
        "counts": np.reshape(counts, (n_arms - 1, n_arms, OVERLAP_BINS)),
        "thin_share": float(np.average(thin, weights=weights)),
    }


def _balance(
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


def _predictive_check(
    sample: Sample,
    posterior: CausalPosterior,
    query: Query,
    rows: np.ndarray,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """`STATISTICS` of each arm's outcomes, observed and in data replicated from the posterior."""
    t, y = sample.t[rows], sample.y[rows]
    draws = np.linspace(0, posterior.size - 1, N_REPLICATES).astype(np.intp)
    replicated = posterior.replicate(query, t, draws, rng)
    levels = sample.outcome.levels
    if levels and not posterior.binary and isinstance(levels[0], float):
        # With a dose, two values are fitted as numbers, and come back in their own units.
        replicated = (replicated - levels[0]) / (levels[1] - levels[0])
    outcomes = np.vstack([y, replicated])
    arm = t.astype(np.intp) if sample.treatment.discrete else np.zeros(len(t), np.intp)
    arms = np.unique(arm)
    values = np.array([_statistics(outcomes[:, arm == a]) for a in arms])
    if sample.outcome.binary:
        values = values[:, :1]
    return {"arms": arms, "observed": values[:, :, 0], "replicated": values[:, :, 1:]}


def _statistics(outcomes: np.ndarray) -> np.ndarray:
    tails = np.quantile(outcomes, [0.1, 0.9], axis=1)
    return np.vstack([outcomes.mean(axis=1), outcomes.std(axis=1), tails])
