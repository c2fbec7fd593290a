"""A file as people save it gives the clean file's result, or a message that names the cause."""

import io
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

from dowhy_sbcf import ShrinkageBCF
from tests.dowhy.studies import METHOD, TINY

RNG = np.random.default_rng(0)
N = 300
CLEAN = pd.DataFrame(
    {
        "age": RNG.normal(50, 10, N).round(1),
        "city": RNG.choice(["Málaga", "Oslo", "Rome"], N),
        "größe": RNG.normal(170, 9, N).round(),
        "treated": RNG.choice(["no", "yes"], N),
        "spend": RNG.normal(size=N).round(2),
    }
)
GRAPH = nx.DiGraph([("age", "treated"), *((name, "spend") for name in CLEAN.columns[:-1])])
TEXT = CLEAN.to_csv(index=False)
HEADER, *ROWS = TEXT.splitlines(keepends=True)


def through_dowhy(data):
    model = CausalModel(data, "treated", "spend", graph=GRAPH)
    return model.estimate_effect(model.identify_effect(), METHOD, method_params=dict(TINY)).value


def by_position(data):
    Y, T, X = data.iloc[:, -1], data.iloc[:, -2], data.iloc[:, :-2]
    return ShrinkageBCF(**TINY).fit(Y, T, X=X).ate(X)


def said(route, data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            route(data)
        except ValueError as error:
            return str(error)
    return " ".join(str(w.message) for w in caught)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def with_cell(column, value, row=40):
    data = CLEAN.astype(object)
    data.loc[row, column] = value
    return data.to_csv(index=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n\r\n"),
        CLEAN.to_csv(index=False, quoting=1),
        HEADER + "".join(ROWS).upper(),
        HEADER + "".join(ROWS).replace(",", ", "),
        CLEAN.to_csv(),
        HEADER + ",,,,\n" + "".join(ROWS) + ", ,,,\n" * 3,
        TEXT.replace("yes", "Yes ", 9),
        TEXT.replace("Málaga", "Ma\u0301laga", 9),
    ],
    ids=range(9),
)
def test_harmless_differences_give_the_clean_result(text):
    assert through_dowhy(read(text)) == through_dowhy(CLEAN)
    assert by_position(read(text).iloc[:, -5:]) == by_position(CLEAN)


IN_THE_CELLS = {
    "title": ("Spending in 2021,,,,\n" + TEXT, "'spend'|Its columns are 'Spending in 2021'"),
    "header twice": (TEXT + TEXT, "'treated'|'spend'"),
    "stray cell": (with_cell("age", "5O.1"), "'age'.*'5O.1'"),
    "Stata's code": (with_cell("age", ".a"), "'age'.*'.a'"),
    "totals": (TEXT + "Total,,,,12.5\n", "treatment.*missing.*position 300"),
}
IN_THE_HEADER = {
    "semicolons": (CLEAN.to_csv(index=False, sep=";"), "Its columns are 'age;city;"),
    "bare title": ("Spending in 2021\n" + TEXT, "Its columns are 'Spending in 2021'"),
    "no header": ("".join(ROWS), "no column.*Its columns are"),
    "capitals": (HEADER.upper() + "".join(ROWS), "treatment.*has 'TREATED'"),
    "spaces": (HEADER.replace(",", ", ") + "".join(ROWS), "has ' treated'"),
    "one confounder": (TEXT.replace("age", "Age", 1), "graph has 'age'.*data has 'Age'"),
    "one modifier": (TEXT.replace("city", "City ", 1), "'city' is not a column.*'City '"),
    "read as Latin-1": (TEXT.encode().decode("latin-1"), "'größe' is not a column.*'grÃ"),
    "mark read as Latin-1": ("ï»¿" + TEXT, "graph has 'age'.*ï»¿age"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("route", "name"),
    [(through_dowhy, name) for name in IN_THE_HEADER]
    + [(route, name) for name in IN_THE_CELLS for route in (through_dowhy, by_position)],
)
def test_the_cause_is_named(route, name):
    text, cause = (IN_THE_CELLS | IN_THE_HEADER)[name]
    assert pd.Series([said(route, read(text))]).str.contains(cause).all(), said(route, read(text))


def test_a_column_that_became_the_index_is_named():
    assert "'age' is the data's index" in said(through_dowhy, read(TEXT, index_col=0))


def test_a_node_that_is_unobserved_on_purpose_draws_no_warning():
    data = CLEAN.assign(x1=1.0, x10=2.0)
    graph = nx.DiGraph([*GRAPH.edges, ("mood", "spend"), ("x11", "spend")])
    model = CausalModel(data, "treated", "spend", graph=graph)
    estimand = model.identify_effect()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*is not a column")
        assert model.estimate_effect(estimand, METHOD, method_params=dict(TINY)).value is not None
