"""What a fit records about its own health. It holds summaries only, so it can be saved."""

from dataclasses import dataclass

import numpy as np

from dowhy_sbcf._model.treatments.base import OVERLAP_BINS, Overlap


@dataclass(frozen=True)
class Events:
    """If most rows share one outcome, the others are events. Counted for each side compared."""

    sides: list[str]
    counts: list[int]
    rows: list[int]


@dataclass(frozen=True)
class MissingOutcomes:
    """Counted for each side compared."""

    sides: list[str]
    counts: list[int]
    rows: list[int]
    unlikely_share: float  # of the rows: those that had little chance of an outcome

    def __str__(self) -> str:
        parts = zip(self.counts, self.rows, self.sides, strict=True)
        counts = "; ".join(f"{n:,} of {rows:,} with {side}" for n, rows, side in parts)
        return (
            f"The outcome is missing in {sum(self.counts):,} of {sum(self.rows):,} rows "
            f"({counts}). They count in the averages, on the assumption that they are like the "
            "other rows with the same covariates and treatment."
        )


@dataclass(frozen=True)
class ClusterSummary:
    mean_size: float
    within_shares: list[float]  # these two are as in `Clustering`
    compared_within: list[bool]
    rollout_column: str  # along which the treatment switches on for good; empty if there is none


@dataclass(frozen=True)
class PredictiveCheck:
    strata: list[int]
    observed: np.ndarray  # [stratum, statistic]
    replicated: np.ndarray  # [stratum, statistic, replicate]


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The survival of each arm's own rows."""

    times: np.ndarray
    kaplan_meier: np.ndarray  # [arm, time]
    fitted: np.ndarray  # [arm, mean and sd, time]
    unfollowed_share: float  # of the rows: their like are almost never followed to the horizon


@dataclass(frozen=True, eq=False)
class FitRecord:
    n_rows: int
    n_burnin: int
    thin: int
    mixes_slowly: bool
    effect_labels: list[str]  # a suffix for each marginal effect's traces
    # By name, as [effect, chain, draw]: the average effect, and how much it varies.
    effect_traces: dict[str, np.ndarray]
    other_traces: dict[str, np.ndarray]  # by name, as [chain, draw]
    effects_differ: bool  # between the chains, by enough to matter
    outcome_range: float
    largest_effect: float
    events: Events | None
    clusters: ClusterSummary | None
    overlap: Overlap | None
    balance: np.ndarray  # [covariate, raw or adjusted]
    predictive: PredictiveCheck
    missing: MissingOutcomes | None
    is_weighted: bool
    has_rows_without_x: bool  # in which every column of X is missing
    follow_up: FollowUp | None  # of a time to an event
    heavy_tails: bool | None = None  # of the noise. It serves refuters, and is not saved.

    @property
    def average(self) -> np.ndarray:
        return self.effect_traces["average_effect"]

    def traces(self) -> dict[str, np.ndarray]:
        """A copy of every trace, as [chain, draw], the average effects first."""
        named = {
            name + label: draws
            for name, each in self.effect_traces.items()
            for label, draws in zip(self.effect_labels, each, strict=True)
        }
        return {name: np.array(draws, float) for name, draws in (named | self.other_traces).items()}

    def check(
        self, shape: tuple[int, ...], n_covariates: int, n_strata: int, n_statistics: int
    ) -> None:
        """Refuse a record from a file unless it fits a model with this shape of effect traces."""
        predictive, strata = self.predictive, self.predictive.strata
        missing = self.missing
        shapes = [
            *((trace, shape) for trace in self.effect_traces.values()),
            *((trace, shape[1:]) for trace in self.other_traces.values()),
            (self.balance, (n_covariates, 2)),
            (predictive.observed, (len(strata), n_statistics)),
            (predictive.replicated[..., 0], predictive.observed.shape),
        ]
        if self.overlap is not None:
            shapes.append((self.overlap.edges, (OVERLAP_BINS + 1,)))
            shapes.append((self.overlap.counts, (shape[0], max(n_strata, 2), OVERLAP_BINS)))
        if self.follow_up is not None:
            n_times = len(self.follow_up.times)
            shapes.append((self.follow_up.kaplan_meier, (n_strata, n_times)))
            shapes.append((self.follow_up.fitted, (n_strata, 2, n_times)))
        if not (
            all(array.shape == expected for array, expected in shapes)
            and set() < set(strata) <= set(range(n_strata))
            and len(self.effect_labels) == shape[0]
            and self.n_rows > 0
            and not (missing and {len(missing.counts), len(missing.rows)} != {len(missing.sides)})
            and np.isfinite(self.average).all()
        ):
            raise ValueError("Its record of the fit is damaged.")
