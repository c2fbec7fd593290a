"""The printed tables of one part. A peer's scores are in columns such as "AIPW's gap: width"."""

import numpy as np
import pandas as pd

from benchmarks.reliability import troubles
from benchmarks.reliability.cases import MAKERS
from benchmarks.reliability.questions import QUESTIONS
from benchmarks.runner import show

_COMPOSED = ["effect", "overlap", "weights", "clusters", "rows", "modifiers", "plan"]
TRAITS = {
    "real": ["assignment", "effect", "modifiers", "plan"],
    "composed": [*_COMPOSED, "arms", "extremes", "sites"],
    "doses": [*_COMPOSED, "response", "dose"],
    "times": [*_COMPOSED, "censoring", "quiet"],
}


def report(part, table):
    # The forest sees every column, so it is no peer of a fit whose effects may not use W.
    against_forest = _ratio(table, "root PEHE", "forest's root PEHE")
    table = table.assign(
        **{name: _column(table, name) for name in ["average error", "width", "root PEHE"]},
        **{
            "row coverage": _column(table, "row coverage"),
            "AIPW's coverage": _column(table, "AIPW's all rows: coverage"),
            "error / AIPW": _ratio(table, "average error", "AIPW's all rows: error"),
            "PEHE / forest": against_forest.where(table["modifiers"] == "all"),
            "warned": table["warnings"].map(bool),
            "chains": _column(table, "chain warning"),
            "miss": _ratio(table, "average error", "width"),
        },
    )
    kinds = [("**all**", table), *table.groupby("outcome")]
    traits = [(f"{t}: {value}", rows) for t in TRAITS[part] for value, rows in table.groupby(t)]
    asked = [question for question in QUESTIONS if f"{question}: coverage" in table]
    show(f"{part}: by question", [_question(question, table) for question in asked])
    show(f"{part}: coverage of each question", [_coverage(*each, asked) for each in kinds + traits])
    cases = [] if part == "real" else _by_case(table)
    show(f"{part}: by case", [_case(*each, asked) for each in kinds[:1] + cases])
    show(f"{part}: by kind of outcome", [_summary(*each) for each in kinds])
    show(f"{part}: by design", [_summary(*each) for each in traits])
    show(f"{part}: the five averages that miss by the most widths", _worst(table, "miss"))
    if table["PEHE / forest"].notna().any():
        show(f"{part}: the five worst against the forest", _worst(table, "PEHE / forest"))
    if "refusal" in table:
        refused = table.dropna(subset="refusal").iterrows()
        show(
            f"{part}: refused", [{"study": _name(row), "why": row["refusal"]} for _, row in refused]
        )
    if "checkout's absurd" in table:
        ratios = [_against(*each) for each in kinds + cases]
        show(f"{part}: ours over the other checkout's", ratios)
    print(f"\nCoverage {table['coverage'].mean():.3f}; {table['seconds'].sum():.0f} CPU seconds.")


def _column(rows, name):
    """All gaps if a peer was not run, or if no study has this score."""
    return rows.get(name, pd.Series(np.nan, rows.index))


def _ratio(rows, ours, theirs):
    return _column(rows, ours) / _column(rows, theirs)


def _text(number, digits=2):
    return "-" if np.isnan(number) else f"{number:.{digits}f}"


def _median(values):
    return _text(values.dropna().median())


def _question(question, rows):
    coverage, width, error = (f"{question}: {name}" for name in ["coverage", "width", "error"])
    return {
        "question": question,
        "studies": len(rows),
        "coverage": _text(rows[coverage].mean(), 3),
        "AIPW's coverage": _text(_column(rows, f"AIPW's {coverage}").mean(), 3),
        "width / AIPW": _median(_ratio(rows, width, f"AIPW's {width}")),
        "error / AIPW": _median(_ratio(rows, error, f"AIPW's {error}")),
        "error / uncorrected": _median(_ratio(rows, error, f"{question}: model error")),
    }


def _coverage(label, rows, asked):
    shares = {question: _text(rows[f"{question}: coverage"].mean()) for question in asked}
    return {"": label, "studies": len(rows), **shares}


def _by_case(table):
    names = [troubles.NONE, *troubles.CASES, troubles.QUIET]
    cases = [(name, table[[name in each for each in table["cases"]]]) for name in names]
    return [(name, rows) for name, rows in cases if len(rows)]


def _case(label, rows, asked):
    null = _column(rows, "detected")[_column(rows, "constant").eq(True)].dropna()
    every = rows[[f"{question}: coverage" for question in asked]].mean(axis=1)
    return {
        "case": label,
        "studies": len(rows),
        "coverage, all questions": _text(every.mean(), 3),
        "coverage, all rows": _text(rows["all rows: coverage"].mean(), 3),
        "row coverage": _text(rows["row coverage"].mean(), 3),
        "false detection": f"{_text(null.mean())} of {len(null)}",
        "chains": _text(rows["chains"].mean()),
        "width / AIPW": _median(_ratio(rows, "all rows: width", "AIPW's all rows: width")),
    }


def _summary(label, rows):
    shares = ["coverage", "AIPW's coverage", "row coverage", "warned", "chains"]
    return {
        "kind": label,
        "studies": len(rows),
        "absurd": int(rows["absurd"].sum()),
        **{name: _text(rows[name].mean()) for name in shares},
        **{name: _median(rows[name]) for name in ["error / AIPW", "PEHE / forest"]},
        **{name: _text(rows[name].mean(), 3) for name in ["average error", "root PEHE"]},
    }


def _against(label, rows):
    """Ratios of totals, and so of means, over the studies that neither package refused."""
    rows = rows[_column(rows, "refusal").isna() & _column(rows, "checkout's refusal").isna()]

    def ratio(ours, theirs):
        totals = [_column(rows, name).sum() for name in (ours, f"checkout's {theirs}")]
        return _text(totals[0] / totals[1] if totals[1] else np.nan, 3)

    return {
        "": label,
        "studies": len(rows),
        **{name: ratio(name, name) for name in ["root PEHE", "average error", "fit seconds"]},
        "summary's error": ratio("all rows: error", "average error"),
    }


def _name(row):
    return f"seed {row['seed']}" if row["name"] in MAKERS else row["name"]


def _worst(table, by):
    columns = ["average error", "width", "root PEHE", "error / AIPW", "PEHE / forest"]
    return [
        {
            "study": _name(row),
            "outcome": row["outcome"],
            "absurd": "yes" if row["absurd"] else "no",
            **{name: _text(row[name], 3) for name in columns},
            "warned": "yes" if row["warned"] else "no",
        }
        for _, row in table.sort_values(["absurd", by], ascending=False).head(5).iterrows()
    ]
