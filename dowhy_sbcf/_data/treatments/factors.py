"""Several treatments at once. Each combination of their levels is an arm, labelled by a tuple."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dowhy_sbcf._data.limits import MAX_ARMS
from dowhy_sbcf._data.messages import label, listing
from dowhy_sbcf._data.tables import is_scalar, read_table
from dowhy_sbcf._data.treatments.arms import Arms
from dowhy_sbcf._data.treatments.base import ECONML_NAMES, Names


class FactorialTerm(NamedTuple):
    name: str
    order: int  # 1 for a main effect, 2 for the interaction of two treatments, and so on
    values: np.ndarray  # [arm]


@dataclass(frozen=True)
class Factors(Arms):
    factors: Sequence[Arms] = ()

    @classmethod
    def of(cls, factors: list[Arms], codes: np.ndarray, declared: Any) -> Factors:
        """`codes` are [factor, row]. Only the combinations that rows got are arms."""
        found = np.unique(codes.astype(np.intp), axis=1).T.tolist()
        if len(found) > MAX_ARMS:
            raise ValueError(
                f"The columns of T come in {len(found):,} combinations; the limit is {MAX_ARMS}. "
                "Merge some levels, or move a treatment into X."
            )
        arms = tuple(
            tuple(each.arms[k] for each, k in zip(factors, row, strict=True)) for row in found
        )
        if declared is not None and set(declared) != set(arms):
            raise ValueError(
                f"categories lists {listing(declared)}, but the combinations in T are "
                f"{listing(arms, MAX_ARMS)}. List exactly those, with the control first."
            )
        name = ", ".join(each.name for each in factors)
        treatment = cls(name, declared or arms, declared is not None, tuple(factors))
        if sum(term.order == 1 for term in treatment.terms) < sum(len(f.arms) - 1 for f in factors):
            raise ValueError(
                f"Some columns of T ({name}) follow from the others, so their effects cannot be "
                "told apart. Drop one, or make one column of arms of them."
            )
        return treatment

    @property
    def parts(self) -> tuple[Arms, ...]:
        return tuple(self.factors)

    @cached_property
    def terms(self) -> list[FactorialTerm]:
        """As many as there are arms but the control. A fractional design lacks the highest."""
        kept: list[FactorialTerm] = []
        known = np.ones((1, len(self.arms)))
        for term in self._all_terms():
            if np.linalg.matrix_rank(wider := np.vstack([known, term.values])) == len(wider):
                kept, known = [*kept, term], wider
            if len(known) == len(self.arms):
                break
        return kept

    def _all_terms(self) -> Iterator[FactorialTerm]:
        """Centred, so that a main effect is the mean over the other treatments' levels."""
        levels = [
            [
                (factor.describe(level), np.equal(own, k) - 1 / len(factor.arms))
                for k, level in enumerate(factor.arms)
            ][1:]
            for factor, own in zip(self.factors, self._codes.T, strict=True)
        ]
        for order in range(1, len(levels) + 1):
            for chosen in combinations(levels, order):
                for names, values in (zip(*each, strict=True) for each in product(*chosen)):
                    yield FactorialTerm(" and ".join(names), order, np.prod(values, axis=0))

    @cached_property
    def _codes(self) -> np.ndarray:
        """[arm, factor]."""
        return np.array(
            [[f.arms.index(v) for f, v in zip(self.factors, arm, strict=True)] for arm in self.arms]
        )

    def named_contrasts(self) -> list[tuple[str, str, np.ndarray]]:
        values = np.array([term.values for term in self.terms])
        weights = np.linalg.inv((values[:, 1:] - values[:, :1]).T)
        return [
            ("main effect" if term.order == 1 else "interaction", term.name, own)
            for term, own in zip(self.terms, weights, strict=True)
        ]

    @property
    def has_control(self) -> bool:
        has_each = all(factor.has_control for factor in self.factors)
        return self.declared or (has_each and not self._codes[0].any())

    def renamed(self, name: str, arms: tuple[str, ...]) -> Arms:
        return Arms(name, arms)

    def describe(self, T: Any, width: int = sys.maxsize) -> str:
        each = max(width // len(self.factors), 6)
        return ", ".join(f.describe(v, each) for f, v in zip(self.factors, T, strict=True))

    def is_one(self, T: Any) -> bool:
        values = list(T.values()) if isinstance(T, Mapping) else T
        if is_scalar(T) or isinstance(T, pd.DataFrame):
            return is_scalar(T)
        return len(values) <= len(self.factors) and all(map(is_scalar, values))

    def encode(self, T: Any, argument: str) -> np.ndarray:
        is_one = self.is_one(T)
        columns = self._levels(T, argument) if is_one else self.by_name(T, argument).values()
        codes = [
            factor.encode(values, f"{argument}[{factor.name!r}]")
            for factor, values in zip(self.factors, columns, strict=True)
        ]
        given = np.reshape(codes, (len(codes), -1)).astype(np.intp)
        places = pd.MultiIndex.from_arrays(self._codes.T).get_indexer(
            pd.MultiIndex.from_arrays(given)
        )
        if (places < 0).any():
            odd = [f.arms[k] for f, k in zip(self.factors, given[:, places.argmin()], strict=True)]
            raise ValueError(
                f"{argument} has the combination {self.describe(odd)}, which no training row got. "
                f"Use one of {listing(self.arms, MAX_ARMS)}."
            )
        return places.astype(float).reshape(() if is_one else -1)

    def by_name(self, T: Any, argument: str = "T") -> dict[str, pd.Series]:
        if getattr(T, "ndim", 0) == 1:  # of tuples, as a policy gives them
            T = list(T)
        frame, named = read_table(T, argument)
        names, headers = [factor.name for factor in self.factors], list(map(str, frame.columns))
        if named and set(names) <= set(headers):
            return {name: frame.iloc[:, headers.index(name)] for name in names}
        if len(headers) != len(names) or (named and set(names) & set(headers)):
            raise ValueError(f"{argument} must have a value for each of {listing(names, 12)}.")
        return {name: frame.iloc[:, j] for j, name in enumerate(names)}

    def _levels(self, T: Any, argument: str) -> list[Any]:
        """One level stands for all treatments. Those that a mapping leaves out are not given."""
        names = [factor.name for factor in self.factors]
        if is_scalar(T):
            return [T] * len(names)
        if isinstance(T, Mapping) or (isinstance(T, pd.Series) and T.index.dtype.kind != "i"):
            named = {str(name): level for name, level in T.items()}
            if unknown := named.keys() - names:
                raise ValueError(
                    f"{argument} names {listing(unknown)}, but the treatments are {listing(names)}."
                )
            for factor in self.factors:
                if factor.name not in named:
                    factor.require_control(f"what {argument} leaves out")
            return [named.get(factor.name, factor.control) for factor in self.factors]
        if len(T) != len(names):
            raise ValueError(f"{argument} must have a value for each of {listing(names, 12)}.")
        return list(T)

    def _as_spelt_in_arms(self, T: Any, argument: str) -> Any:
        return self.arms[int(self.encode(T, argument))] if T is not None and self.is_one(T) else T

    def complete_contrast(self, T0: Any, T1: Any, names: Names = ECONML_NAMES) -> tuple[Any, Any]:
        """As in EconML, the 1 that goes without saying is that of every treatment."""
        if T1 is None and (every := (1,) * len(self.factors)) in self.arms[1:] and T0 is None:
            T1 = every
        return super().complete_contrast(T0, T1, names)

    def admits(self, values: Any) -> bool:
        columns = self.by_name(values).values()
        return all(f.admits(own) for f, own in zip(self.factors, columns, strict=True))

    def rows_given(self, given: Any, T: Any, asked: str) -> np.ndarray:
        return self.encode(given, "T") == self.encode(T, asked)

    def effect_names(self, name: str) -> list[str]:
        return [
            ", ".join(f"{f.name}_{label(v)}" for f, v in zip(self.factors, arm, strict=True))
            for arm in self.arms[1:]
        ]
