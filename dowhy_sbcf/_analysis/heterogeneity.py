"""Does the effect vary?

The posterior sd of the effects is never zero, even when the true effect is constant: each draw
wobbles in its own way. Real variation shows as draws that wobble in the same way.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from typing_extensions import Unpack

from dowhy_sbcf import _wording as wording
from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.target import Target, bounds
from dowhy_sbcf._estimators.parameters import check_flag
from dowhy_sbcf._model.families import Link

SAMPLE_ROWS = 5000
# The pattern is estimated from the same data, so this is stricter than the 5% of false alarms
# that it is meant to stay under; benchmarks/decisions.py measures them.
DETECTION_THRESHOLD = 0.98
CLOSE_CALL = (0.95, 0.99)  # evidence that another seed could take across the threshold


@dataclass(frozen=True, repr=False)
class Heterogeneity(wording.Printable):
    """How much the effect varies between rows. Prints as plain words.

    Attributes
    ----------
    detected : bool
        Whether `evidence` reaches `threshold`. False means "not shown", never "constant".
    evidence : float
        The posterior probability that effects rise and fall with the estimated pattern; noise
        alone gives 0.5 to 0.9. Outside the normal family, the lowest of its values in the
        outcome's units and on the model's own scales, such as that of probits.
    threshold : float
        The evidence that `detected` needs.
    through_baseline : bool
        Outside the normal family: the effects vary, but the rows' different baselines alone may
        explain it, as when the treatment multiplies everybody's outcome alike.
    sd, sd_interval : float, tuple of float
        Posterior mean and interval of the standard deviation of the rows' effects.
    share_helped, share_helped_interval : float, tuple of float
        The same for the share of rows whose expected outcome improves.
    sd_draws : ndarray of shape (n_draws,)
        The posterior of the standard deviation.
    """

    detected: bool
    evidence: float
    threshold: float
    through_baseline: bool
    sd: float
    sd_interval: tuple[float, float]
    share_helped: float
    share_helped_interval: tuple[float, float]
    sd_draws: np.ndarray
    _title: str
    _outcome: str
    _units: str
    _alpha: float
    _lower_is_better: bool
    _evidence_by_scale: tuple[float, ...]
    _link: Link | None
    _clusters_included: bool | None  # None if the model has no clusters

    def __str__(self) -> str:
        if not self.sd_draws.any():
            return f"The model gives all these rows the same {self._title}."
        spread = wording.interval(self.sd_interval, self._alpha)
        helped = wording.interval(self.share_helped_interval, self._alpha, wording.percent)
        lines = [
            self._finding() + self._notes(),
            self._evidence_in_words(),
            f"Standard deviation of the effects: {wording.number(self.sd)} ({spread}).",
            f"Share of {self._units} in which it {'lowers' if self._lower_is_better else 'raises'} "
            f"{self._outcome}: {wording.percent(self.share_helped)} ({helped}).",
        ]
        return "\n".join(lines)

    def _shown(self) -> list[Any]:
        way = "lowers" if self._lower_is_better else "raises"
        rows = {
            "standard deviation of the effects": (self.sd, *self.sd_interval),
            f"share of {self._units} in which it {way} {self._outcome}": (
                self.share_helped,
                *self.share_helped_interval,
            ),
        }
        return [*str(self).splitlines()[:2], wording.estimates(rows, "measure")]

    def _evidence_in_words(self) -> str:
        first, *others = self._evidence_by_scale
        own, on_link = map(wording.probability, (first, min(others, default=first)))
        sure = f"The model is {own} sure that the true effects rise and fall with its estimates"
        if self._link is not None:
            name, baseline = self._link
            sure += f", and {on_link} sure of a pattern beyond {baseline} (on the {name} scale)"
        needed = wording.percent(self.threshold)
        return f"{sure}. Noise alone often gives up to 90%, so it takes {needed} to count."

    def _finding(self) -> str:
        if self.detected:
            clusters = " or between clusters" if self._clusters_included else ""
            return f"The {self._title} varies with the covariates{clusters}."
        if self._link and self.through_baseline:
            whose = "their and their clusters'" if self._clusters_included else "their"
            return (
                f"The {self._title} differs between rows, but {whose} different "
                f"{self._link.baseline}s may explain all of that."
            )
        return f"The data do not show that the {self._title} varies, nor that it is constant."

    def _notes(self) -> str:
        close = " That is a close call, which another seed could reverse."
        return close * (CLOSE_CALL[0] <= self.evidence < CLOSE_CALL[1]) + self._cluster_note()

    def _cluster_note(self) -> str:
        if self._clusters_included is None:
            return ""
        if self._clusters_included:
            return " Clusters' own effects are included, so differences between clusters count."
        return " Clusters' own effects are left out; pass groups= to include them."


def heterogeneity(
    model: Any,
    X: Any = None,
    *,
    lower_is_better: bool = False,
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> Heterogeneity:
    """Say whether the effect varies between rows, and by how much.

    Beyond 5,000 rows it works on a seeded sample of them. With ``groups``, which an estimate
    brings along with its rows, differences between clusters count as variation.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows to describe.
    lower_is_better : bool, default=False
        Count a row as helped if the treatment lowers its outcome.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior. The verdict does not depend on it.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    Heterogeneity
    """
    check_flag(lower_is_better, "lower_is_better")
    return heterogeneity_of(resolve(model, X, options), lower_is_better, alpha)


def heterogeneity_of(target: Target, lower_is_better: bool, alpha: float) -> Heterogeneity:
    target = target.sample_for_draws(SAMPLE_ROWS)
    scales = target.draws_on_each_scale()
    evidence = variation_evidence(scales, target)
    draws = scales[0]
    sd = np.sqrt(_centred(draws, target.weights) ** 2 @ target.weights)
    helped = np.minimum((draws < 0 if lower_is_better else draws > 0) @ target.weights, 1)
    detected = min(evidence) >= DETECTION_THRESHOLD
    return Heterogeneity(
        detected=detected,
        evidence=min(evidence),
        threshold=DETECTION_THRESHOLD,
        through_baseline=not detected and evidence[0] >= DETECTION_THRESHOLD,
        sd=float(sd.mean()),
        sd_interval=bounds(sd, alpha),
        share_helped=float(helped.mean()),
        share_helped_interval=bounds(helped, alpha),
        sd_draws=sd,
        _title=target.title,
        _outcome=target.model.outcome.mean_name,
        _units=target.model.estimand.units,
        _alpha=alpha,
        _lower_is_better=lower_is_better,
        _evidence_by_scale=tuple(evidence),
        _link=target.model.family.link,
        _clusters_included=target.query.groups is not None if target.model.group_labels else None,
    )


def evidence_in_words(result: Heterogeneity, outcome: str) -> str:
    """For the report, which draws its own conclusion."""
    return (
        " ".join(str(replace(result, _outcome=outcome)).splitlines()[1:]) + result._cluster_note()
    )


def variation_evidence(scales: list[np.ndarray], target: Target) -> list[float]:
    weights, n_chains = target.weights, target.model.n_chains
    scales = _with_lone_rows_pooled(scales, target)
    return [agreement(_centred(draws, weights), weights, n_chains)[0] for draws in scales]


def agreement(draws: np.ndarray, weights: np.ndarray, n_chains: int) -> tuple[float, float]:
    """The shares of draws that point with, and against, the mean of the other chains.

    Leaving a draw's own chain out keeps a chain that is stuck on noise from confirming itself.
    A single chain is cut in two.
    """
    total = draws.sum(axis=0)
    folds = np.array_split(draws, max(n_chains, 2))
    products = np.concatenate([fold @ ((total - fold.sum(axis=0)) * weights) for fold in folds])
    return float(np.mean(products > 0)), float(np.mean(products < 0))


def _with_lone_rows_pooled(scales: list[np.ndarray], target: Target) -> list[np.ndarray]:
    """A lone row's cluster effect echoes its noise in every chain, and would pass for evidence."""
    if target.query.groups is None:
        return scales
    _, places, sizes = np.unique(target.query.groups, return_inverse=True, return_counts=True)
    if not (lone := sizes[places] == 1).any():
        return scales
    pooled = target.draws_on_each_scale(replace(target.query, groups=None))
    for own, draws in zip(scales, pooled, strict=True):
        draws += np.mean((own - draws)[:, lone], axis=1, keepdims=True)
        draws[:, ~lone] = own[:, ~lone]
    return pooled


def _centred(draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Subtracting one row first makes a constant draw exactly zero, free of rounding.
    shifted = draws - draws[:, :1]
    shifted -= (shifted @ weights)[:, None]
    return shifted
