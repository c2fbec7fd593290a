"""Make a fit's record, while the training rows are still at hand.

Refuters refit hundreds of times, so everything here works on a seeded subsample, and costs a small
part of the fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dowhy_sbcf._blocks import Cases, map_blocks, sorted_quantiles
from dowhy_sbcf._checks.balance import summarise_balance
from dowhy_sbcf._checks.record import (
    ClusterSummary,
    Events,
    FitRecord,
    FollowUp,
    MissingOutcomes,
    PredictiveCheck,
)
from dowhy_sbcf._checks.rollout import rollout_column
from dowhy_sbcf._data import Sample
from dowhy_sbcf._data.privacy import blurred
from dowhy_sbcf._model import BCFFit, Query, Settings
from dowhy_sbcf._model.agreement import effects_differ
from dowhy_sbcf._model.families import Family
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.targeting import without_propensity_model
from dowhy_sbcf._model.treatments import Basis
from dowhy_sbcf._model.weights import standardise

N_REPLICATES, PREDICTIVE_ROWS = 40, 100_000
_PROBED_ROWS, _BLOCK_ROWS = 128, 500
_UNCHECKED = PredictiveCheck([], np.zeros((0, 0)), np.zeros((0, 0, 0)))
UNLIKELY = 0.1  # a chance of having an outcome


CheckOutcomes = Callable[..., tuple[FollowUp | None, PredictiveCheck]]


def summarise_fit(
    sample: Sample, fit: BCFFit, settings: Settings, check_outcomes: CheckOutcomes | None = None
) -> FitRecord:
    """A design may bring its own check, in place of `_predictive_check`."""
    rng, n_rows, weights = np.random.default_rng(0), len(sample.y), sample.row_weights
    family, posterior, propensities = fit.family, fit.posterior, fit.rows.propensity
    basis, rows = posterior.basis, rng.permutation(np.flatnonzero(weights > 0))
    counted = rows if sample.observed is None else rows[sample.observed[rows]]
    few = rows[: _n_traced(n_rows, bool(family.link or fit.added_means))]
    few = few if settings.is_checked else few[:_BLOCK_ROWS]
    many = rows[: np.clip(2_000_000 // max(len(sample.names), 1), 1000, 20_000)]
    marginal = partial(_marginal_effects, fit)
    average, effect_sd, largest = _effects(marginal, fit.rows.take(few), weights[few], family.scale)
    probed = replace(fit.rows.take(rows[:_PROBED_ROWS]), groups=None)
    probes = np.hstack(marginal(probed)) * basis.typical_step
    sd = standardise(fit.observed.outcomes, None)[2]
    by_effect, others = {"average_effect": average, "effect_sd": effect_sd}, {}
    if posterior.clusters.n_clusters:
        sds = posterior.clusters.sds.T * (1.0 if family.link else family.scale)
        others["cluster_sd"] = sds[0]
        steps = np.hstack([basis.steps(*pair) for pair in basis.unit_contrasts])
        by_effect["cluster_effect_sd"] = np.sqrt(np.einsum("te,td->ed", steps**2, sds[1:] ** 2))
    by_chain = settings.n_chains, -1
    trusted = posterior.propensity.model.reads_codes
    follow_up, predictive, balance = None, _UNCHECKED, np.full((len(sample.names), 2), np.nan)
    if settings.is_checked:
        check = check_outcomes or partial(_predictive_check, n_jobs=settings.n_jobs)
        follow_up, predictive = check(sample, fit, counted, rng)
        balance = summarise_balance(sample, basis, propensities, many)
    return FitRecord(
        n_rows=n_rows,
        n_burnin=fit.schedule.n_burnin,
        thin=fit.schedule.thin,
        mixes_slowly=family.mixes_slowly,
        effect_labels=sample.treatment.effect_labels,
        effect_traces={
            name: each.reshape(len(average), *by_chain) for name, each in by_effect.items()
        },
        other_traces={name: each.reshape(by_chain) for name, each in (others | fit.traces).items()},
        effects_differ=effects_differ(probes / sd, settings.n_chains),
        outcome_range=float(np.ptp(blurred(np.sort(sample.y)))) * sample.outcome.units[1],
        largest_effect=float(largest.max()) * basis.typical_step,
        events=_events(sample, counted),
        clusters=_clusters(sample, fit),
        overlap=None if propensities is None else basis.overlap(sample, propensities, trusted),
        balance=balance,
        predictive=predictive,
        missing=_missing(sample, fit.response_chances),
        is_weighted=sample.weights is not None,
        has_rows_without_x=not sample.x.any(axis=0).all(),
        follow_up=follow_up,
        heavy_tails=fit.heavy_tails,
    )


def with_effects(
    record: FitRecord,
    draws_of: Callable[[Query], dict[str, np.ndarray]],
    query: Query,
    weights: np.ndarray,
    basis: Basis,
) -> dict[str, FitRecord]:
    """The record with the traces of other effects in place of its own, for each of those.

    `draws_of` gives each as [marginal effect, draw, row].
    """
    rows = np.random.default_rng(0).permutation(np.flatnonzero(weights > 0))
    few, names = rows[: _n_traced(len(weights), True)], draws_of(query.take(rows[:1]))

    def listed(block: Query) -> list[np.ndarray]:
        return [marginal for each in draws_of(block).values() for marginal in each]

    found = _effects(listed, query.take(few), weights[few], record.outcome_range)
    records = {}
    for name, *traces, largest in zip(
        names, *(np.split(a, len(names)) for a in found), strict=True
    ):
        average, sd = (each.reshape(record.average.shape) for each in traces)
        own = {**record.effect_traces, "average_effect": average, "effect_sd": sd}
        records[name] = replace(
            record, effect_traces=own, largest_effect=float(largest.max()) * basis.typical_step
        )
    return records


def _n_traced(n_rows: int, is_costly: bool) -> int:
    """An effect that needs a prognostic forest as well costs over twice as much."""
    return int(np.clip(n_rows // 5, 500, 5000)) // (2 if is_costly else 1)


def _marginal_effects(fit: BCFFit, query: Query) -> list[np.ndarray]:
    contrasts = fit.posterior.basis.unit_contrasts
    arms = [arm for _, arm in contrasts]  # all against the same control
    return list(fit.family.each_effect_draws(fit.posterior, query, contrasts[0][0], arms))


def _effects(
    draws_of: Callable[[Query], list[np.ndarray]], query: Query, weights: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and sd of some effects over the rows, as [effect, draw], and the largest of each."""
    shares = weights / weights.sum()
    for start in range(0, len(shares), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        effects = draws_of(query.take(block))
        if not start:
            # Moments about one row's effect are exactly 0 if the effect cannot vary.
            firsts = np.array([each[:, 0] for each in effects], float) / unit
            means, squares, largest = *np.zeros((2, *firsts.shape)), np.zeros(len(firsts))
        for index, each in enumerate(effects):
            draws = np.divide(each, unit, dtype=float)
            largest[index] = max(largest[index], np.abs(draws.mean(axis=0)).max())
            draws -= firsts[index, :, None]
            means[index] += draws @ shares[block]
            squares[index] += np.square(draws, out=draws) @ shares[block]
    if not np.isfinite(squares).all():
        raise FloatingPointError(
            "The fit gave effects that are not finite, so it was stopped. Look for extreme values "
            "in Y, sample_weight or propensity."
        )
    sds = np.sqrt(np.maximum(squares - means**2, 0))
    return unit * (firsts + means), unit * sds, unit * largest


def _events(sample: Sample, rows: np.ndarray) -> Events | None:
    y = sample.y[rows]
    events = y != np.quantile(y, 0.5, method="lower")
    if events.mean() > 0.5 or sample.event is not None:
        return None
    sides, names = sample.treatment.sides(sample.t, sample.weights)
    counts = np.bincount(sides[rows], events).astype(int)
    return Events(names, counts.tolist(), np.bincount(sides[rows]).tolist())


def _missing(sample: Sample, chances: np.ndarray) -> MissingOutcomes | None:
    if sample.observed is None:
        return None
    sides, names = sample.treatment.sides(sample.t, sample.weights)
    counts, rows = (
        np.bincount(each, minlength=len(names)) for each in (sides[~sample.observed], sides)
    )
    unlikely = np.average(chances < UNLIKELY, weights=sample.weights)
    return MissingOutcomes(names, counts.tolist(), rows.tolist(), float(unlikely))


def _clusters(sample: Sample, fit: BCFFit) -> ClusterSummary | None:
    if fit.clustering is None:
        return None
    shares, within = fit.clustering.within_shares, fit.clustering.compared_within
    size = len(sample.y) / len(sample.group_labels)
    return ClusterSummary(size, shares.tolist(), within.tolist(), rollout_column(sample))


def _predictive_check(
    sample: Sample, fit: BCFFit, rows: np.ndarray, rng: np.random.Generator, n_jobs: int | None
) -> tuple[None, PredictiveCheck]:
    """Statistics of each stratum's outcomes: observed, and in data drawn from the posterior."""
    rows = rows[:PREDICTIVE_ROWS]
    t, (origin, step) = sample.t[rows], sample.outcome.units
    few = np.linspace(0, fit.posterior.size - 1, N_REPLICATES).astype(np.intp)
    posterior = without_propensity_model(fit.posterior.take(few))
    replicate = partial(_replicated, fit.family.take(few), posterior)
    cases = Cases(fit.rows.take(rows), (t, rng.integers(2**63, size=len(t))))
    parts = map_blocks(replicate, cases, 2 * N_REPLICATES, n_jobs)
    replicated = np.hstack([part for _, part in parts])
    if fit.added_means:
        replicated += fit.added_means(few, rows)
    outcomes = np.vstack([sample.y[rows], (replicated - origin) / step])
    stratum = sample.treatment.strata(t)
    strata = np.unique(stratum).tolist()
    values = np.array([_statistics(outcomes.compress(stratum == each, axis=1)) for each in strata])
    values = values[:, : len(fit.family.statistics)]
    return None, PredictiveCheck(strata, values[:, :, 0], values[:, :, 1:])


def _replicated(family: Family, posterior: BCFPosterior, block: Cases) -> np.ndarray:
    t, seeds = block.arguments
    return family.posterior_predictive(posterior, block.query, t, np.random.default_rng(seeds[0]))


def _statistics(outcomes: np.ndarray) -> np.ndarray:
    """The first of the `outcomes` are the observed ones."""
    ascending = np.sort(outcomes)
    ascending[0] = blurred(ascending[0])
    tails = sorted_quantiles(ascending, [0.1, 0.9])
    return np.vstack([outcomes.mean(axis=1), outcomes.std(axis=1), tails])
