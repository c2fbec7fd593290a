"""The overlap of arms and of a dose: what a fit records of it, and when it is too poor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dowhy_sbcf._data import Sample, Treatment
from dowhy_sbcf._model.propensity import with_control
from dowhy_sbcf._model.treatments.base import OVERLAP_BINS, Histograms, Overlap

# A row is thinly covered if its chance of some arm is under this fraction of that arm's share.
THIN_COVER = 0.1
MAX_THIN_SHARE = 0.1
MAX_DOSE_EXPLAINED = 0.9
MIN_ERROR_RATIO, MAX_ERROR_RATIO = 0.6, 1.5
_CLUSTER_ADVICE = (
    " If whole clusters, such as villages, were randomised, pass their column as groups alone: "
    "leave it out of X and W, and in a graph draw no arrow from it to the treatment."
)


@dataclass(frozen=True)
class ArmOverlap(Overlap):
    """The counts are of each arm's propensity within each arm."""

    poor_share: float
    error_ratio: float  # of the propensities' squared error to the one that they imply

    @classmethod
    def of(cls, sample: Sample, propensities: np.ndarray, trusted: bool) -> ArmOverlap:
        arm = sample.t.astype(np.intp)
        chances = with_control(propensities)
        weights = sample.row_weights
        n_arms = chances.shape[1]
        shares = np.bincount(arm, weights, n_arms) / weights.sum()
        thin = (chances < THIN_COVER * shares).any(axis=1)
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
            poor_share=float(np.average(thin, weights=weights)),
            error_ratio=1.0 if trusted else _error_ratio(sample, chances),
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
            problems.append(
                f"Overlap is poor: {self.poor_share:.0%} of the rows had almost no chance of one "
                "of the arms, so their effects are extrapolated. Ask about rows that could have "
                "had either arm (often the treated: target_units='att' in DoWhy), and leave out "
                "covariates that only predict the treatment. See interpret.diagnostics(model)."
                + _CLUSTER_ADVICE
                * (self.poor_share > 0.5)
            )
        return problems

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

    @classmethod
    def of(cls, sample: Sample, propensities: np.ndarray) -> DoseOverlap:
        weights = sample.row_weights
        dose = sample.t - np.average(sample.t, weights=weights)
        residual = sample.t - propensities[:, 0]
        edges = np.linspace(-4, 4, OVERLAP_BINS + 1) * dose.std()
        counts = [np.histogram(values, edges, weights=weights)[0] for values in (dose, residual)]
        left = np.average(residual**2, weights=weights) / np.average(dose**2, weights=weights)
        return cls(edges, np.array([counts]), None, float(1 - left))

    def problems(self) -> list[str]:
        if self.explained <= MAX_DOSE_EXPLAINED:
            return []
        return [
            f"Overlap is poor: the covariates explain {self.explained:.0%} of the dose's variance, "
            "which leaves little to learn its effect from. Leave out covariates that only predict "
            "the dose. See interpret.diagnostics(model)."
        ]

    def histograms(
        self, treatment: Treatment, T0: Any, T1: Any, most: int, width: int
    ) -> Histograms:
        names = ["from its mean", "from the covariates' prediction"]
        return f"deviation of {treatment.name}", list(zip(names, self.counts[0], strict=True))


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
