"""The overlap of arms and of a dose: what a fit records of it, and when it is too poor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from dowhy_sbcf._data import Sample, Treatment, Variable, every_kth
from dowhy_sbcf._data.messages import listing
from dowhy_sbcf._model.propensity import with_control
from dowhy_sbcf._model.treatments.base import OVERLAP_BINS, Histograms, Overlap

# A row is thinly covered if its chance of some arm is under this fraction of that arm's share.
THIN_COVER = 0.1
MAX_THIN_SHARE = 0.1
MAX_DOSE_EXPLAINED = 0.9
MIN_ERROR_RATIO, MAX_ERROR_RATIO = 0.6, 1.5
_REACH = 4  # of a dose's histograms, in its sds
_MOST_CULPRITS, _N_BINS, _SEARCHED_ROWS = 4, 10, 5000
_LEAST_EXPLAINED = 0.05  # of the propensity's variance, by a covariate that is named
_KEEP_THEM = (
    " Keep every covariate that may affect the outcome: without it this warning might go, but the "
    "effect would be confounded. See interpret.diagnostics(model)."
)
_CLUSTER_ADVICE = (
    " If whole clusters, such as villages, were randomised, pass their column as groups alone: "
    "leave it out of X and W, and in a graph draw no arrow from it to the treatment."
)


@dataclass(frozen=True)
class ArmOverlap(Overlap):
    """The counts are of each arm's propensity within each arm."""

    poor_share: float
    error_ratio: float  # of the propensities' squared error to the one that they imply
    culprits: list[str]  # the covariates at fault, if it is poor
    # By each arm's description: the share of its rows that had almost no chance of another arm.
    unmatched: dict[str, float]

    @classmethod
    def of(cls, sample: Sample, propensities: np.ndarray, trusted: bool) -> ArmOverlap:
        arm = sample.t.astype(np.intp)
        chances = with_control(propensities)
        weights = sample.row_weights
        n_arms = chances.shape[1]
        sizes = np.bincount(arm, weights, n_arms)
        lacking = chances < THIN_COVER * sizes / sizes.sum()
        poor_share = float(np.average(lacking.any(axis=1), weights=weights))
        alone = (lacking & (arm[:, None] != np.arange(n_arms))).any(axis=1)
        unmatched = np.bincount(arm, weights * alone, n_arms) / sizes.clip(1e-300)
        probits = ndtri(chances.clip(1e-3, 1 - 1e-3))
        names = map(sample.treatment.describe, sample.treatment.arms)
        top = (
            1.0 if n_arms <= 4 else float(propensities.max())
        )  # among many arms every chance is small
        bins = np.minimum((propensities / top * OVERLAP_BINS).astype(np.intp), OVERLAP_BINS - 1)
        counts = [
            np.bincount(arm * OVERLAP_BINS + b, weights, n_arms * OVERLAP_BINS) for b in bins.T
        ]
        return cls(
            edges=np.linspace(0, top, OVERLAP_BINS + 1),
            counts=np.reshape(counts, (n_arms - 1, n_arms, OVERLAP_BINS)),
            poor_share=poor_share,
            error_ratio=1.0 if trusted else _error_ratio(sample, chances),
            culprits=_culprits(sample, probits) if poor_share > MAX_THIN_SHARE else [],
            unmatched=dict(zip(names, unmatched.tolist(), strict=True)),
        )

    def problems(self) -> list[str]:
        problems = []
        if not MIN_ERROR_RATIO < self.error_ratio < MAX_ERROR_RATIO:
            fault = "They are much surer of the treatment than they should be"
            if self.error_ratio < 1:
                fault = "They foretell the treatment too well, as a model does for its own rows"
            problems.append(
                f"The chances from model_propensity or propensity= do not fit these rows. {fault}, "
                "which widens the intervals and can bias the effect. Use calibrated chances of "
                "held-out rows, or leave out both arguments."
            )
        if self.poor_share > MAX_THIN_SHARE:
            is_divided = min(self.unmatched.values(), default=self.poor_share) > 0.5
            problems.append(
                f"Overlap is poor: {self.poor_share:.0%} of the rows had almost no chance of one "
                f"of the arms{_blame(self.culprits)}, so their effects are extrapolated, and so "
                f"is part of the average. {self._supported()}{_KEEP_THEM}"
                + _CLUSTER_ADVICE
                * is_divided
            )
        return problems

    def _supported(self) -> str:
        """Which average needs no extrapolation, and how to ask for it."""
        shares = list(self.unmatched.values())
        if min(shares, default=1) <= MAX_THIN_SHARE:
            arm = int(np.argmin(shares))
            in_dowhy = f", or target_units={'att' if arm else 'atc'!r} in DoWhy"
            return (
                f"The data support the average over the rows with {list(self.unmatched)[arm]}, "
                f"{1 - shares[arm]:.0%} of which have peers in every arm: pass the arms as by= to "
                f"interpret.group_effects{in_dowhy * (len(shares) == 2)}."
            )
        if self.poor_share > 1 - MAX_THIN_SHARE:
            return "Too few rows are left for the data to support any average."
        sizes = self.counts[0].sum(axis=1)
        least = THIN_COVER * sizes / sizes.sum()
        rule = f"gives every arm over {THIN_COVER:g} times its share of the rows"
        if len(least) == 2:
            rule = f"lies between {least[1]:.2g} and {1 - least[0]:.3g}"
        return (
            f"The data support only the average over the other {1 - self.poor_share:.0%}, for "
            f"which predict_propensity {rule}: mark them in by= of interpret.group_effects."
        )

    def histograms(
        self, treatment: Treatment, T0: Any, T1: Any, most: int, width: int
    ) -> Histograms:
        arms = treatment.arms
        pair = [arms.index(T0), arms.index(T1)]
        if len(arms) == 2:
            shown, counts = pair[1], self.counts[0] if pair[1] else self.counts[0, :, ::-1]
        else:
            shown = pair[1] or pair[0]  # the control's own propensity is not recorded
            counts = self.counts[shown - 1]
        named = [(treatment.describe(arm, width), counts[i]) for i, arm in enumerate(arms)]
        if len(arms) > most:
            others = (f"the other {len(arms) - 2} arms", np.delete(counts, pair, 0).sum(axis=0))
            named = [named[pair[0]], named[pair[1]], others]
        return treatment.describe_propensity(arms[shown], width), named


@dataclass(frozen=True)
class DoseOverlap(Overlap):
    """The counts are of the centred dose, and of its residual."""

    explained: float  # the share of the dose's variance
    culprits: list[str]  # the covariates at fault, if that is too much

    @classmethod
    def of(cls, sample: Sample, propensities: np.ndarray) -> DoseOverlap:
        weights = sample.row_weights
        dose = sample.t - np.average(sample.t, weights=weights)
        residual = sample.t - propensities[:, 0]
        edges = np.linspace(-_REACH, _REACH, OVERLAP_BINS + 1) * dose.std()
        counts = [np.histogram(values, edges, weights=weights)[0] for values in (dose, residual)]
        left = np.average(residual**2, weights=weights) / np.average(dose**2, weights=weights)
        culprits = _culprits(sample, propensities) if 1 - left > MAX_DOSE_EXPLAINED else []
        return cls(edges, np.array([counts]), None, float(1 - left), culprits)

    def problems(self) -> list[str]:
        if self.explained <= MAX_DOSE_EXPLAINED:
            return []
        spread = self.edges[-1] / _REACH * np.sqrt(1 - self.explained)
        return [
            f"Overlap is poor: the covariates explain {self.explained:.0%} of the dose's variance"
            f"{_blame(self.culprits)}. The data support only the average effect of a small change, "
            f"of about {spread:.2g}, in the dose that each row got: that of a larger one is "
            f"extrapolated.{_KEEP_THEM}"
        ]

    def histograms(
        self, treatment: Treatment, T0: Any, T1: Any, most: int, width: int
    ) -> Histograms:
        names = ["from its mean", "from the covariates' prediction"]
        return f"deviation of {treatment.name}", list(zip(names, self.counts[0], strict=True))


def thin_share(sample: Sample, propensities: np.ndarray | None) -> float:
    """Of the rows: those that had almost no chance of one of the arms."""
    if propensities is None or not sample.treatment.discrete:
        return 0.0
    chances, weights = with_control(propensities), sample.row_weights
    lacking = chances < THIN_COVER * np.average(chances, axis=0, weights=weights)
    return float(np.average(lacking.any(axis=1), weights=weights))


def selection(sample: Sample, propensities: np.ndarray | None) -> float:
    """The most that the covariates explain of the choice between an arm and the control."""
    if propensities is None or not sample.treatment.discrete:
        return 0.0
    chances, weights = with_control(propensities).T.clip(1e-9), sample.row_weights
    control, others, means = chances[0], chances[1:], np.sum(chances * weights, axis=1)
    within = np.sum(control * others / (control + others) * weights, axis=1)
    return float(np.max(1 - within * (1 / means[0] + 1 / means[1:])))


def _blame(culprits: list[str]) -> str:
    return f", mostly because of {listing(culprits)}" if culprits else ""


def _culprits(sample: Sample, scores: np.ndarray) -> list[str]:
    """The covariates that explain most of `scores` [row, score], each beyond those before it."""
    rows = every_kth(len(scores), _SEARCHED_ROWS)
    columns = [*sample.x[:, rows], *sample.w[:, rows]]
    bins, left = list(map(_binned, columns, sample.variables)), scores[rows] - scores[rows].mean(0)
    least, found = _LEAST_EXPLAINED * np.sum(left**2), []

    def fitted(cells: np.ndarray) -> np.ndarray:
        return np.transpose([np.bincount(cells, a) / np.bincount(cells) for a in left.T])[cells]

    def gain(cells: np.ndarray) -> float:
        """Beyond what so many cells would explain by chance."""
        return float(np.sum(fitted(cells) ** 2) - np.sum(left**2) * cells.max() / len(cells))

    for _ in range(min(_MOST_CULPRITS, len(bins))):
        gains = [0.0 if j in found else gain(cells) for j, cells in enumerate(bins)]
        if max(gains) <= least:
            break
        found.append(int(np.argmax(gains)))
        left -= fitted(bins[found[-1]])
    return [str(sample.names[j]) for j in found]


def _binned(codes: np.ndarray, variable: Variable) -> np.ndarray:
    """Numbered from 0: levels, or else ranges with as many rows each, and the missing values."""
    if not variable.n_levels and len(variable.cuts) >= _N_BINS:
        edges = np.quantile(codes, np.arange(1, _N_BINS) / _N_BINS)
        codes = np.searchsorted(edges, codes) + (codes > 0)
    return np.unique(codes, return_inverse=True)[1]


def _error_ratio(sample: Sample, chances: np.ndarray) -> float:
    """Their squared error over the one that they imply; 1 if chance can explain the gap."""
    weights = sample.row_weights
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
