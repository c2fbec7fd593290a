"""A database that runs a policy's SQL chooses as the policy does."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
import sqlglot

from dowhy_sbcf import interpret

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAME, ODD, ARM = 'a "b"; --', "O'Brien\\'); DROP TABLE t; --", "it's `on`"
N = 600


def column(kind, rng):
    """Its values, and the rows that benefit."""
    numbers, third = rng.normal(size=N), rng.integers(3, size=N)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta((30 * numbers).round(), "D")
    texts = np.array([ODD, "Äpfel", "north"], object)[third]
    return {
        "numbers": (numbers, numbers > 0.3),
        "gaps that benefit": (
            np.where(third == 0, np.nan, numbers),
            (third == 0) | (numbers < -0.5),
        ),
        "gaps alone": (np.where(third == 0, np.nan, numbers), third == 0),
        "a code for missing": (np.where(third == 0, -999, numbers), (third == 0) | (numbers > 0.5)),
        "flags": (numbers > 0, numbers > 0),
        "dates": (dates, numbers > 0),
        "labels": (texts, third == 0),
        "labels with gaps": (np.where(numbers > 1, None, texts), (numbers > 1) | (third == 0)),
        "two labels": (np.where(third == 0, ODD, "no"), third == 0),
        "ordered labels": (
            pd.Categorical(texts, ["north", ODD, "Äpfel"], ordered=True),
            third != 1,
        ),
    }[kind]


def run(sql, table):
    with sqlite3.connect(":memory:") as database:
        table.to_sql("t", database)
        return [
            row[0] if len(row) == 1 else row for row in database.execute(f"SELECT {sql} FROM t")
        ]


KINDS = "numbers, gaps that benefit, gaps alone, a code for missing, flags, dates, labels"
KINDS += ", labels with gaps, two labels, ordered labels"


@pytest.mark.parametrize("kind", KINDS.split(", "))
def test_sql_chooses_as_the_tree_does(small, kind):
    rng = np.random.default_rng(0)
    (values, benefits), T = column(kind, rng), rng.choice(["off", ARM], N)
    X = pd.DataFrame({NAME: values})
    Y = 2 * (T == ARM) * benefits + rng.normal(0, 0.2, N)
    found = interpret.policy(small(categories=["off", ARM]).fit(Y, T, X=X), cost=1, max_depth=2)
    assert np.mean(found.table["treat"] == benefits) > 0.95
    later = pd.DataFrame({NAME: column(kind, rng)[0]})
    if "labels" in kind:
        later = later.astype(object)
        later.iloc[:4, 0] = ["unseen", " NORTH ", None, ""]
    elif kind != "flags":
        later.iloc[0, 0] = None
    assert run(found.to_sql(), later) == found.assign(later).tolist()
    for dialect in ("mysql", "bigquery", "postgres"):
        (parsed,) = sqlglot.parse(found.to_sql(dialect), dialect)
        assert {each.name for each in parsed.find_all(sqlglot.exp.Column)} == {NAME}
        assert ARM in {each.name for each in parsed.find_all(sqlglot.exp.Literal)}


def test_several_treatments_get_a_column_each_and_a_lone_leaf_is_a_case_too(small):
    rng = np.random.default_rng(0)
    X, T = (
        pd.DataFrame({"x": rng.normal(size=N)}),
        pd.DataFrame(rng.integers(2, size=(N, 2)), columns=["a", "b"]),
    )
    model = small().fit(2 * T["a"] * np.sign(X["x"]) + T["b"] + rng.normal(0, 0.2, N), T, X=X)
    for cost in (0, 9):
        found = interpret.policy(model, cost=cost, max_depth=1)
        assert found.to_sql().startswith("CASE")
        assert run(found.to_sql(), X) == found.table["treatment"].tolist()
    with pytest.raises(ValueError, match="dialect"):
        found.to_sql("excel")


@pytest.mark.parametrize("rates", [[0.1, 0.2, 0.3, 0.4], [0.7, 0.9]])
@pytest.mark.parametrize(("fitted", "later"), [(np.float32, float), (float, np.float32)])
def test_a_threshold_keeps_clear_of_fractions_in_either_precision(small, rates, fitted, later):
    rng = np.random.default_rng(0)
    X, T = pd.DataFrame({"rate": rng.choice(rates, N)}), rng.integers(2, size=N)
    benefits = X["rate"] == rates[-1]
    model = small().fit(2 * T * benefits + rng.normal(0, 0.2, N), T, X=X.astype(fitted))
    found = interpret.policy(model, cost=1, max_depth=1)
    assert run(found.to_sql(), X.astype(later)) == benefits.tolist()
    assert found.assign(X.astype(later)).tolist() == benefits.tolist()
