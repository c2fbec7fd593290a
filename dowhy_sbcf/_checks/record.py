"""What a fit records about its own health, while the training rows are still at hand.

The record holds summaries only, so it can be saved with the model. Refuters refit hundreds of
times, so everything here works on a seeded subsample and costs a small part of the fit.
"""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from dowhy_sbcf._checks.overlap import error_ratio, summarise_balance, summarise_overlap
from dowhy_sbcf._checks.predictive import predictive_check
from dowhy_sbcf._model import Clustering, Query, arms_or_halves, schedule_for

if TYPE_CHECKING:
    from dowhy_sbcf._data import Sample
    from dowhy_sbcf._model import CausalPosterior, Settings


def summarise_fit(sample: Sample, posterior: CausalPosterior, settings: Settings) -> dict[str, Any]:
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
    schedule = schedule_for(settings, n_rows)
    overlap = None if scores is None else summarise_overlap(sample, scores, weights)
    if overlap and scores is not None and not posterior.has_propensity_model:
        overlap["error_ratio"] = error_ratio(sample, scores, weights)
    return {
        "n_rows": n_rows,
        "n_burnin": schedule.n_burnin,
        "thin": schedule.thin,
        "arms": [str(level) for level in sample.treatment.levels],
        **_effects(sample, posterior, query(few), weights[few]),
        "events": _events(sample, rows),
        "clusters": _clusters(sample),
        "overlap": overlap,
        "balance": summarise_balance(sample, scores, weights, many),
        "predictive": predictive_check(sample, posterior, query(some), some, rng),
    }


def sampler_traces(checks: dict[str, Any], posterior: CausalPosterior) -> dict[str, np.ndarray]:
    """Every trace, as [chains, draws], the average effects first."""
    arms, traces = checks["arms"][1:], {}
    suffixes = [f": {arm}" for arm in arms] if len(arms) > 1 else [""]
    by_arm = {"average_effect": checks["average"], "effect_sd": checks.get("effect_sd", ())}
    if posterior.n_groups:
        sds = posterior.cluster_sds.T.reshape(-1, posterior.n_chains, posterior.n_draws)
        sds = sds * (1.0 if posterior.binary else posterior.scale)
        traces["cluster_sd"], by_arm["cluster_effect_sd"] = sds[0], sds[1:] / posterior.coding.scale
    named = {
        kind + suffix: draws
        for kind, each in by_arm.items()
        for suffix, draws in zip(suffixes, each, strict=False)
    }
    return {
        name: np.array(draws, float) for name, draws in (named | traces | posterior.traces).items()
    }


def _effects(
    sample: Sample, posterior: CausalPosterior, query: Query, weights: np.ndarray
) -> dict[str, Any]:
    """The mean and sd of each arm's effects, as [arms, chains, draws], and the largest effect."""
    span = float(np.ptp(sample.y))
    if sample.outcome.binary and isinstance(sample.outcome.levels[0], float):
        span = sample.outcome.levels[1] - sample.outcome.levels[0]
    shares, unit = weights / weights.sum(), posterior.scale
    means, squares = np.zeros((2, posterior.coding.size, posterior.size))
    # Moments about one row's effect are exactly 0 if the effect cannot vary.
    firsts, largest = np.zeros_like(means), 0.0
    for index, start in product(range(len(means)), range(0, len(shares), 250)):
        block = slice(start, start + 250)
        draws = posterior.effect_draws(query.take(block), 0.0, index + 1.0)
        draws = draws.astype(float) / unit
        largest = max(largest, float(np.abs(draws.mean(axis=0)).max()))
        if not start:
            firsts[index] = draws[:, 0]
        draws -= firsts[index, :, None]
        means[index] += draws @ shares[block]
        squares[index] += draws**2 @ shares[block]
    if not np.isfinite(squares).all():
        raise FloatingPointError(
            "The fit gave effects that are not finite, so it was stopped. Look for extreme values "
            "in Y, sample_weight or propensity."
        )
    shape = -1, posterior.n_chains, posterior.n_draws
    return {
        "average": unit * (firsts + means).reshape(shape),
        "effect_sd": unit * np.sqrt(np.maximum(squares - means**2, 0)).reshape(shape),
        "outcome_range": span,
        "largest_effect": unit * largest * posterior.coding.scale,  # of a dose: of two of its sds
    }


def _events(sample: Sample, rows: np.ndarray) -> dict[str, list[int]] | None:
    """If most rows share one outcome, the others are events. Count both for each arm."""
    y = sample.y[rows]
    events = y != np.quantile(y, 0.5, method="lower")
    if events.mean() > 0.5:
        return None
    arms = arms_or_halves(sample)[rows]
    counts = np.bincount(arms, events).astype(int)
    return {"counts": counts.tolist(), "rows": np.bincount(arms).tolist()}


def _clusters(sample: Sample) -> dict[str, Any] | None:
    clustering = Clustering.of(sample)
    if clustering is None:
        return None
    return {
        "mean_size": len(sample.y) / len(sample.group_labels),
        "within_shares": clustering.within_shares.tolist(),
        "compared_within": clustering.compared_within.tolist(),
    }
