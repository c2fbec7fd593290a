"""Give the part of an effect that a few large outcomes carry to the segment that they came from.

The forests leave such outcomes to the noise, and the correction of the average would hand them to
all rows alike. So segments are sought in which they gather. That search is blind to the treatment,
which leaves a fair test of whether they favour an arm there. In a share of the draws that equals
the probability of this, the segment gets its own doubly robust correction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import SeedSequence
from scipy.special import expit, log_expit, logit, logsumexp

from dowhy_sbcf._blocks import Query
from dowhy_sbcf._data import Sample, every_kth
from dowhy_sbcf._model.families.base import Family
from dowhy_sbcf._model.families.segments import FEWEST_EVENTS, Segments
from dowhy_sbcf._model.posterior import BCFPosterior
from dowhy_sbcf._model.propensity import with_control
from dowhy_sbcf._model.targeting import ObservedRows
from dowhy_sbcf._scores import Averaging, Score, correct

_EVENT = 4.0  # sds of the residuals
_PRIOR_ODDS = 0.1  # that the treatment changes a segment's events
# Quantiles of Jeffreys's prior on an arm's share of the events, as changes in the log odds.
_TILTS = logit(np.sin(np.pi / 2 * (np.arange(32) + 0.5) / 32) ** 2)
_LEAST_PROBABILITY = 0.05
_TOO_LIKELY = 0.25  # to be left to a family that cannot give a segment its own correction
_PREDICTIONS, _ROWS_A_ROUND, _MOST_ROWS = 500, 2000, 50_000
_LEAST_SLOPE = 1e-3  # of an effect forest's coding, by which its new leaves are divided


@dataclass(frozen=True, eq=False)
class RareGains:
    segments: Segments
    probabilities: np.ndarray  # [marginal effect, cell]: that the cell's effect is its own

    @classmethod
    def find(
        cls, posterior: BCFPosterior, sample: Sample, query: Query, votes: np.ndarray
    ) -> RareGains | None:
        """`votes` are 1 for the outcomes that are far too high, -1 for the low, and else 0."""
        events, counted = np.abs(votes), sample.row_weights > 0
        if sample.groups is not None:  # a cluster's events may be one and the same
            events /= np.bincount(sample.groups, events).clip(1)[sample.groups]
        if events.sum() < FEWEST_EVENTS:
            return None
        allowed = posterior.effects[0].split_shares
        variables = {j: each for j, each in enumerate(sample.x_encoder.variables) if allowed[j]}
        segments = Segments.of(sample.x, variables, events, counted)
        sides, votes = _sides(sample, query.propensity), events * votes
        probabilities = np.zeros((len(sides), len(segments.rules) + 1))
        for effect, cell in np.ndindex(probabilities.shape):
            inside, (side, chances) = counted & (segments.cells == cell), sides[effect]
            if events[inside].mean() > events[counted].mean():
                own = inside & (side != 0)
                probabilities[effect, cell] = _probability(votes[own], side[own], chances[own])
        return cls(segments, probabilities) if probabilities.max() > _LEAST_PROBABILITY else None

    def errors(
        self,
        overall: np.ndarray,
        score: Score,
        rows: ObservedRows,
        n_jobs: int | None,
        seed: SeedSequence,
    ) -> np.ndarray:
        """[error, cell, draw], from the `overall` ones. Cells that are not apart share theirs."""
        weights, cells = rows.sample.row_weights, self.segments.cells
        own = correct(score, Averaging(weights, rows.sample.groups, cells), n_jobs, seed).draws
        ranks = np.random.default_rng(seed.spawn(1)[0]).permutation(score.n_draws)
        apart = ranks + 0.5 < score.n_draws * self.probabilities[..., None]
        apart = np.concatenate([apart, [apart.any(axis=0)]])  # the level goes with any effect
        shares = ~apart * np.bincount(cells, weights)[:, None]
        pooled = np.sum(shares * own, axis=1) / shares.sum(axis=1)
        return np.where(apart, own, np.where(apart.any(axis=1), pooled, overall)[:, None])

    def shifted(
        self, posterior: BCFPosterior, effects: np.ndarray, levels: np.ndarray
    ) -> BCFPosterior:
        """As `posterior.shifted`, with a shift for each cell. It becomes a tree in each forest."""
        surfaces = list(posterior.effects)
        for index, shifts in enumerate(posterior.basis.constant_shifts(effects)):
            if shifts.any():
                surface = surfaces[index]
                slopes = surface.coding_slopes
                slopes = np.copysign(np.abs(slopes).clip(_LEAST_SLOPE), slopes)
                leaves = (shifts - shifts[0]) / slopes
                surfaces[index] = replace(
                    surface,
                    forest=self.segments.added_to(surface.forest, leaves),
                    coding_slopes=slopes,
                    constants=surface.constants + shifts[0],
                )
                levels = levels - surface.coding_intercepts * leaves
        forest = self.segments.added_to(posterior.baseline.forest, levels)
        return replace(
            posterior, baseline=replace(posterior.baseline, forest=forest), effects=surfaces
        )


def large(residuals: np.ndarray, sample: Sample) -> np.ndarray:
    """The signs of those that count as events, and 0 for the rest."""
    counted = sample.row_weights > 0
    scaled = counted * residuals / np.abs(residuals).max().clip(1e-300)
    return np.sign(scaled) * (np.abs(scaled) > _EVENT * scaled[counted].std())


def misses_rare_gains(
    family: Family, posterior: BCFPosterior, sample: Sample, query: Query
) -> bool:
    """Whether outcomes that this fit deems impossible gather in one arm of a segment.

    On a curved scale they look small, so the family would give their segment too little.
    """
    rows = np.arange(len(sample.y))[every_kth(len(sample.y), _MOST_ROWS)]
    sample, query = sample.take(rows), query.take(rows)
    votes = large(sample.y - family.outcome_draws(posterior, query, sample.t).mean(axis=0), sample)
    rng, n_repeats = np.random.default_rng(0), -(-_PREDICTIONS // posterior.size)
    # More rows must pass more predictions, or chance alone would bring ever more that do.
    for _ in range(0, len(rows), _ROWS_A_ROUND):
        events = np.flatnonzero(votes)
        if len(events) < FEWEST_EVENTS:
            return False
        again = np.tile(events, n_repeats)
        drawn = family.posterior_predictive(posterior, query.take(again), sample.t[again], rng)
        gaps = votes[events] * (sample.y[events] - drawn.reshape(-1, len(events)))
        votes[events] *= (gaps > 0).all(axis=0)
    gains = RareGains.find(posterior, sample, query, votes)
    return bool(gains and gains.probabilities.max() > _TOO_LIKELY)


def _sides(sample: Sample, propensities: np.ndarray | None) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each marginal effect: each row's side of it, as 1, -1 or 0, and its chance of a 1."""
    t, n_arms = sample.t, len(sample.treatment.arms)
    if not n_arms:
        expected = t.mean() if propensities is None else propensities[:, 0]
        return [(np.sign(t - expected), np.full(len(t), 0.5))]
    chances = np.ones((n_arms, len(t))) if propensities is None else with_control(propensities).T
    chances = chances.clip(1e-6)
    return [
        (1.0 * (t == arm) - (t == 0), chances[arm] / (chances[0] + chances[arm]))
        for arm in range(1, n_arms)
    ]


def _probability(votes: np.ndarray, sides: np.ndarray, chances: np.ndarray) -> float:
    """That high outcomes lean to one side and low ones to the other. Wider noise does not count."""
    if len(np.unique(sides)) < 2:
        return 0.0
    is_event = votes != 0
    log_odds = logit(chances[is_event]) + logit(np.mean(sides > 0)) - logit(chances.mean())
    tilted = log_odds + np.outer(np.append(0, _TILTS), np.sign(votes[is_event]))
    fits = np.sum(np.abs(votes[is_event]) * log_expit(sides[is_event] * tilted), axis=1)
    return float(expit(logsumexp(fits[1:]) - fits[0] + np.log(_PRIOR_ODDS / len(_TILTS))))
