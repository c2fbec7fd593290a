"""How well the model's ranking, and any of the user's own, put first those who benefit most."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from dowhy_sbcf._analysis.policies.gains import BUDGETS
from dowhy_sbcf._analysis.target import Target
from dowhy_sbcf._data.labels import label_index
from dowhy_sbcf._evidence.scores import Estimate, Ranking
from dowhy_sbcf._evidence.trial import Trial

_TESTED = ["autoc", "lower", "upper", "p_value"]
COMPARED = ["difference", "difference_lower", "difference_upper"]


@dataclass(frozen=True, eq=False)
class Rankings:
    """One for each of the target's leading arms."""

    trial: Trial
    target: Target
    sign: float
    priority: np.ndarray | None  # [arm, row of the target]
    alpha: float

    @cached_property
    def _own(self) -> list[Ranking]:
        return [
            self.trial.ranking(self.sign * self.trial.predicted[k]) for k in self.target.leading
        ]

    @cached_property
    def _others(self) -> list[Ranking]:
        if self.priority is None:
            return []
        scores = self.priority[self.target.leading][:, self.trial.rows]
        return [self.trial.ranking(rankdata(each)) for each in scores]

    @cached_property
    def _benefits(self) -> np.ndarray:
        return self.sign * self.trial.scores[self.target.leading]

    @property
    def autoc(self) -> Estimate:
        return self.trial.estimate(_autoc(self._own), self._benefits)

    def by_arm(self) -> pd.DataFrame:
        pairs = zip(self._own, self._benefits, strict=True)
        found = [self.trial.estimate(ranking.autoc(), each) for ranking, each in pairs]
        return self._tested(found, self._arms)

    def comparison(self) -> pd.DataFrame:
        loadings = {}
        if self._others:
            own, other = _autoc(self._own), _autoc(self._others)
            loadings = {"model": own, "priority": other, "difference": own - other}
        found = [self.trial.estimate(each, self._benefits) for each in loadings.values()]
        return self._tested(found, pd.Index(loadings, name="ranking"))

    def toc(self) -> pd.DataFrame:
        tables, shares = [], BUDGETS[1:]
        for ranking, benefits in zip(self._own, self._benefits, strict=True):
            everybody = ranking.between(0, 1)
            loadings = (ranking.between(0, share) / share - everybody for share in shares)
            tables.append(self._table(loadings, benefits, "excess").set_axis(_share_index(shares)))
        return self._by_arm(tables)

    def qini(self) -> pd.DataFrame:
        tables = []
        for k, benefits in enumerate(self._benefits):
            table = self._table(_firsts(self._own[k]), benefits, "gain")
            table["random"] = BUDGETS * table["gain"].iloc[-1]
            if self._others:
                gaps = map(np.subtract, _firsts(self._own[k]), _firsts(self._others[k]))
                table = with_priority(table, self._table(gaps, benefits, "difference"))
            tables.append(table.set_axis(_share_index(BUDGETS)))
        return self._by_arm(tables)

    def calibration(self, n_quantiles: int) -> pd.DataFrame:
        spans, tables = list(pairwise(np.linspace(0, 1, n_quantiles + 1)))[:: -int(self.sign)], []
        for ranking, k in zip(self._own, self.target.leading, strict=True):
            loadings = [n_quantiles * ranking.between(*span) for span in spans]
            table = self._table(loadings, self.trial.scores[k], "observed")
            table.insert(0, "predicted", [each @ self.trial.predicted[k] for each in loadings])
            tables.append(table.set_axis(pd.RangeIndex(1, n_quantiles + 1, name="quantile")))
        return self._by_arm(tables)

    def _tested(self, found: list[Estimate], index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(
            [[*each.row(self.alpha), each.p_value] for each in found], index, _TESTED
        )

    def _table(self, loadings: Iterable[np.ndarray], scores: np.ndarray, name: str) -> pd.DataFrame:
        rows = [self.trial.estimate(each, scores).row(self.alpha) for each in loadings]
        return pd.DataFrame(rows, columns=[name, "lower", "upper"])

    @property
    def _arms(self) -> pd.Index:
        return label_index([self.target.arms[k] for k in self.target.leading]).rename("treatment")

    def _by_arm(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(tables)
        return table.set_index([self._arms.repeat(len(tables[0])), table.index])


def with_priority(curve: pd.DataFrame, differences: pd.DataFrame) -> pd.DataFrame:
    differences = differences.set_axis(COMPARED, axis=1)
    return curve.assign(priority=curve["gain"] - differences["difference"]).join(differences)


def _autoc(rankings: list[Ranking]) -> np.ndarray:
    return np.array([ranking.autoc() for ranking in rankings]) / len(rankings)


def _firsts(ranking: Ranking) -> Iterator[np.ndarray]:
    return (ranking.between(0, share) for share in BUDGETS)


def _share_index(shares: np.ndarray) -> pd.Index:
    return pd.Index(shares.round(2), name="share_treated")
