"""Which covariates matter: what the forest splits on, and what moves its predictions."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from typing_extensions import Unpack

from dowhy_sbcf._analysis.arguments import TargetOptions, resolve
from dowhy_sbcf._analysis.heterogeneity import (
    CLOSE_CALL,
    DETECTION_THRESHOLD,
    SAMPLE_ROWS,
    agreement,
    variation_evidence,
)
from dowhy_sbcf._analysis.target import Target, bounds, check_fraction
from dowhy_sbcf._data import PROPENSITY_NAME
from dowhy_sbcf._model import Query, Splits

Surfaces = Callable[[Query], list[np.ndarray]]  # draws on each scale, the user's first

# Most draws must use a selected covariate alike, and hardly any the other way. Asking for nearly
# all would lose real modifiers whenever one chain has dropped them.
MIN_EVIDENCE = 0.7
MAX_EVIDENCE_AGAINST = 0.025
_NEAR = 0.1  # about as far as another seed moves a covariate's evidence
_HINT = 0.9  # evidence of variation that noise seldom reaches
SELECTED, NARROWLY, SUGGESTIVE = "yes", "yes, narrowly", "suggestive"
# Every covariate is shuffled in a few rows, and the leading ones again in many.
SCREENING_ROWS = 32
CLOSE_ROWS = 400
N_LEADERS = 8


def importance(
    model: Any,
    X: Any = None,
    *,
    forest: str = "effect",
    alpha: float = 0.05,
    **options: Unpack[TargetOptions],
) -> pd.DataFrame:
    """Rank the covariates, and select those whose role the data establish.

    Correlated covariates share credit. If either of two can stand in for the other, draws use
    one or the other, so both get part of the importance and neither may be selected, even though
    `heterogeneity` detects variation. Keep one of them and fit again to see their joint role.

    Parameters
    ----------
    model : ShrinkageBCF or DoWhy estimate
        A fitted model. An estimate brings its own rows and contrast.
    X : table of shape (n_samples, n_features), optional
        The rows over which importance is measured, in a seeded sample of a few hundred.
    forest : {"effect", "prognostic"}, default="effect"
        What modifies the effect, or what predicts the outcome under ``T0``.
    alpha : float, default=0.05
        Intervals hold ``1 - alpha`` of the posterior. The selection does not depend on it.
    **options
        ``T0``, ``T1``, ``W``, ``propensity``, ``groups`` and ``sample_weight``: see
        `dowhy_sbcf.interpret`.

    Returns
    -------
    DataFrame
        A row a covariate, most important first.

        - ``importance``, ``importance_lower``, ``importance_upper``: the standard deviation of
          the effect (or prognostic score) that is due to the covariate, its interactions
          included, in the outcome's units. It is measured by shuffling the covariate.
        - ``evidence``, ``evidence_against``: the posterior probabilities that the covariate acts
          in the estimated way, and in the opposite way. In the other draws it plays no part.
          Outside the normal family the worst of an effect's scales counts, as in `heterogeneity`,
          so a covariate that only moves the baseline has importance but little evidence.
        - ``selected``: the evidence is at least 0.7, that against at most 0.025 and, for the
          effect, `heterogeneity` detects variation.
        - ``split_probability``, ``split_lower``, ``split_upper``, ``split_mc_error``: the
          forest's probability of splitting on it, with the mean's Monte Carlo standard error.
        - ``inclusion_probability``: the share of draws that split on it at least once.
    """
    if not isinstance(forest, str) or forest not in ("effect", "prognostic"):
        raise ValueError(f"forest must be 'effect' or 'prognostic', not {forest!r}.")
    check_fraction(alpha, "alpha")
    return importance_of(resolve(model, X, options), forest, alpha)


def importance_of(target: Target, forest: str, alpha: float) -> pd.DataFrame:
    target = target.sample_for_draws(SAMPLE_ROWS)
    if forest == "effect":
        forests = target.model.effect_splits(*target.contrast)
        shuffler = _Shuffler(target, target.draws_on_each_scale)
        varies = min(variation_evidence(shuffler.base, target)) >= DETECTION_THRESHOLD
    else:
        if target.model.w_encoder.names and target.query.w is None:
            raise ValueError("The prognostic forest uses W as well: pass W=.")
        forests = [target.model.prognostic_splits()]
        target = _with_fixed_propensity(target)
        shuffler, varies = _Shuffler(target, _prognostic_surface(target)), True
    splits = _split_table(forests, target.model.n_chains, alpha)
    table = shuffler.table(forests[0].names, splits["split_probability"].to_numpy(), alpha)
    supported = table["evidence"] >= MIN_EVIDENCE
    table["selected"] = varies & supported & (table["evidence_against"] <= MAX_EVIDENCE_AGAINST)
    table = pd.concat([table, splits], axis=1)
    table.index = pd.Index(forests[0].names, name="covariate", tupleize_cols=False)
    return table.sort_values("importance", ascending=False, kind="stable")


def verdicts_of(table: pd.DataFrame, variation_evidence: float) -> np.ndarray:
    """`selected` in words, with the cases on either side of its thresholds named as such."""
    evidence, against = table["evidence"], table["evidence_against"]
    clear = (evidence >= MIN_EVIDENCE + _NEAR) & (against <= MAX_EVIDENCE_AGAINST / 2)
    clear &= variation_evidence >= CLOSE_CALL[1]
    near = evidence - against >= MIN_EVIDENCE - _NEAR
    near &= table["importance"] >= table["importance"].max() / 2
    cases = [table["selected"] & clear, table["selected"], near & (variation_evidence >= _HINT)]
    return np.select(cases, [SELECTED, NARROWLY, SUGGESTIVE], "not shown")


def _split_table(forests: list[Splits], n_chains: int, alpha: float) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    lower, upper = bounds(np.mean([splits.draws(rng) for splits in forests], axis=0), alpha)
    conditional = np.mean([splits.conditional_means() for splits in forests], axis=0)
    # Split probabilities mix slowly, so whole chains are the only independent batches.
    n_batches = min(n_chains if n_chains > 1 else 4, len(conditional))
    batches = pd.DataFrame([part.mean(axis=0) for part in np.array_split(conditional, n_batches)])
    return pd.DataFrame(
        {
            "split_probability": np.mean([splits.mean for splits in forests], axis=0),
            "split_lower": lower,
            "split_upper": upper,
            "split_mc_error": batches.sem().to_numpy(float),
            "inclusion_probability": np.any([s.used for s in forests], axis=0).mean(axis=0),
        }
    )


def _prognostic_surface(target: Target) -> Surfaces:
    under_control = partial(target.model.outcome_draws, t=target.each_arm()[0].contrast[0])
    return lambda query: [target.by_block(under_control, query)]


def _with_fixed_propensity(target: Target) -> Target:
    """Pin the propensity, which has its own row, so that shuffling a covariate leaves it be."""
    if not target.model.uses_propensity:
        return target
    return replace(
        target, query=replace(target.query, propensity=target.model.propensities(target.query))
    )


class _Shuffler:
    """Measures how predictions change when rows take one covariate from other rows."""

    def __init__(self, target: Target, surfaces: Surfaces) -> None:
        self.target, self.surfaces = target, surfaces
        self.base = surfaces(target.query)
        # Small samples are shuffled several times over, to have enough pairs.
        rng, n_rows = np.random.default_rng(0), len(target)
        rounds = range(-(-SAMPLE_ROWS // n_rows))
        self.rows = np.concatenate([rng.permutation(n_rows) for _ in rounds])
        self.donors = np.concatenate([rng.permutation(n_rows) for _ in rounds])
        weights = target.weights[self.rows] * target.weights[self.donors]
        self.weights = weights / weights.sum()

    def table(self, names: list[Hashable], shares: np.ndarray, alpha: float) -> pd.DataFrame:
        sizes = ["importance", "importance_lower", "importance_upper"]
        columns = [*sizes, "evidence", "evidence_against"]
        found = np.zeros((len(names), len(columns)))
        leaders = np.arange(len(names))
        if len(names) > N_LEADERS:
            found[:] = [self.measure(name, SCREENING_ROWS, alpha) for name in names]
            # A covariate that matters in few rows can escape screening, but not the splits.
            leading = [np.argsort(-found[:, 0])[:N_LEADERS], np.argsort(-shares)[: N_LEADERS // 2]]
            leaders = np.unique(np.concatenate([*leading, np.flatnonzero(found[:, 3] > 0.5)]))
        for j in leaders:
            found[j] = self.measure(names[j], CLOSE_ROWS, alpha)
        return pd.DataFrame(found, columns=columns)

    def measure(self, name: Hashable, n_pairs: int, alpha: float) -> list[float]:
        """Importance, its interval, and evidence. Pairs with equal values need no prediction."""
        field, index = self._locate(name)
        values = getattr(self.target.query, field)
        values = values if field == "propensity" else values[index][:, None]
        differing = np.flatnonzero((values[self.rows] != values[self.donors]).any(axis=1))
        if not len(differing):
            return [0.0] * 5
        pairs = differing[:n_pairs]
        rows, weights = self.rows[pairs], self.weights[pairs]
        weights = weights * self.weights[differing].sum() / weights.sum()
        query = self.target.query.take(rows)
        shuffled = getattr(query, field).copy()
        shuffled[index] = getattr(self.target.query.take(self.donors[pairs]), field)[index]
        query = replace(query, **{field: shuffled})
        changes = [
            new - base[:, rows] for new, base in zip(self.surfaces(query), self.base, strict=True)
        ]
        # Half the mean squared change is the variance due to the covariate (Jansen's estimator).
        sd = np.sqrt(changes[0] ** 2 @ weights / 2)
        n_chains = self.target.model.n_chains
        shares = np.array([agreement(change, weights, n_chains) for change in changes])
        return [sd.mean(), *bounds(sd, alpha), shares[:, 0].min(), shares[:, 1].max()]

    def _locate(self, name: Hashable) -> tuple[str, Any]:
        if name == PROPENSITY_NAME:
            return "propensity", slice(None)
        if name in self.target.model.x_encoder.names:
            return "x", self.target.position(name)
        return "w", self.target.model.w_encoder.names.index(name)
