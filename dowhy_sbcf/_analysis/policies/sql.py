"""A tree of rules as a SQL expression that chooses as the tree does."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sqlglot import Dialect, exp

from dowhy_sbcf._analysis.rules import Condition, Node, RuleTree
from dowhy_sbcf._data.columns import Column
from dowhy_sbcf._data.labels import plain, spelling
from dowhy_sbcf._data.messages import label
from dowhy_sbcf._data.values import DURATIONS, LABELS, NUMBERS


def case_of(tree: RuleTree, results: Sequence[Any], is_flag: Sequence[bool]) -> Any:
    """`results` has one for each node, and `is_flag` says which covariates are Booleans."""

    def visit(node: Node, remaining: Iterator[Any]) -> Any:
        result = next(remaining)
        if node.condition is None:
            return _literal(result)
        j = node.condition.column
        name = exp.Column(this=exp.Identifier(this=str(tree.encoder.headers[j]), quoted=True))
        test = _test(node.condition, name, tree.encoder.columns[j], is_flag[j])
        first, second = (visit(child, remaining) for child in node.children)
        return exp.case().when(test, first).else_(second)

    found = visit(tree.root, iter(results))
    always = exp.convert(1).eq(1)
    return found if tree.root.children else exp.case().when(always, found)


def written(cases: dict[str, Any], dialect: str | None) -> str:
    """Several are named, and separated by commas."""
    known = sorted(filter(None, Dialect.classes))
    if not (dialect is None or (isinstance(dialect, str) and dialect.lower() in known)):
        raise ValueError(f"dialect must be None or one of {', '.join(known)}, not {dialect!r}.")
    parts = list(cases.values())
    if len(parts) > 1:
        names = (exp.Identifier(this=name, quoted=True) for name in cases)
        parts = [exp.Alias(this=case, alias=name) for case, name in zip(parts, names, strict=True)]
    return ",\n".join(part.sql(dialect and dialect.lower(), pretty=True) for part in parts)


def _test(condition: Condition, name: Any, column: Column, is_flag: bool) -> Any:
    """A comparison with NULL is never true, so missing values fail unless they are named."""
    if column.kind == LABELS or is_flag:
        levels = (False, True) if column.kind != LABELS else column.levels
        passes = condition.passes(np.arange(len(levels), dtype=float))
        if not condition.missing_passes:
            return _among(name, levels, passes)
        # So do levels that the fit never saw.
        return exp.or_(name.is_(exp.null()), exp.not_(exp.paren(_among(name, levels, ~passes))))
    tests = []
    if condition.threshold is not None:
        tests.append(name <= _bound(column, condition.threshold))
    elif known := [_literal(each) for each in condition.levels if not np.isnan(each)]:
        tests.append(name.isin(*known))
    codes = [] if column.missing_code is None else [_literal(column.missing_code)]
    if condition.missing_passes:
        return exp.or_(*tests, name.is_(exp.null()), *map(name.eq, codes))
    return exp.and_(*tests, *map(name.neq, codes))


def _among(name: Any, levels: Sequence[Any], chosen: np.ndarray) -> Any:
    """Text is compared without regard to case or outer spaces, as the model reads it."""
    named = [level for level, is_chosen in zip(levels, chosen, strict=True) if is_chosen]
    if not named:
        return exp.convert(1).eq(0)
    is_text = all(isinstance(level, str) and level == level.strip() for level in levels)
    if not is_text or len(set(map(spelling, levels))) < len(levels):
        return name.isin(*map(_literal, named))
    lowered = [
        exp.Lower(this=_literal(each)) if each != each.lower() else _literal(each) for each in named
    ]
    return exp.Lower(this=exp.Trim(this=name.copy())).isin(*lowered)


def _bound(column: Column, threshold: float) -> Any:
    if column.kind == NUMBERS:
        return _literal(threshold)
    if column.kind == DURATIONS:
        seconds = exp.Literal.string(label(threshold / 1e6))
        return exp.Interval(this=seconds, unit=exp.var("SECOND"))
    return exp.Literal.string(str(pd.Timestamp(column.from_floats(np.array([threshold]))[0])))


def _literal(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return exp.convert(value) if isinstance(value, Real) else exp.Literal.string(label(value))
