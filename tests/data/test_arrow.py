"""Arrow columns give the answers of NumPy ones, whatever their type and role."""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from dowhy_sbcf import interpret
from tests.data.designs import COVARIATES, fit, make_table, through_dowhy

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_table()
DATA = DATA.assign(**{name: (DATA[name] * 64).round() / 64 for name in DATA.select_dtypes(float)})
DATA["income"] = DATA["income"].round()
FLAGS = ["T", "Z", "cured"]


def converted(column, kind):
    if kind == "narrow":
        kinds = {"i": pa.uint8(), "f": pa.float32()}
        return pa.array(column).cast(kinds.get(column.dtype.kind, pa.large_string()))
    if kind == "dictionary" and column.name not in ("age", "income"):  # which would be levels
        return pa.array(column).dictionary_encode()
    if kind == "decimal" and column.name != "city":
        return pa.array([Decimal(value) for value in column.tolist()])
    if kind == "text":
        return pa.array([str(value) for value in column.tolist()])
    return pa.array(column == 1 if kind == "boolean" and column.name in FLAGS else column)


@pytest.fixture(params=["plain", "narrow", "boolean", "dictionary", "decimal", "text"])
def arrow(request):
    table = pa.table({name: converted(column, request.param) for name, column in DATA.items()})
    return table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize("design", ["arms", "dose", "time", "instrument", "mediation"])
def test_every_role_of_a_fit(arrow, design):
    found, expected = (fit(design, data) for data in (arrow, DATA))
    assert_array_equal(found.effect(arrow[COVARIATES]), expected.effect(DATA[COVARIATES]))


def test_every_role_in_dowhy_and_interpret(arrow):
    found, expected = (through_dowhy(data, target_units="att") for data in (arrow, DATA))
    assert found.value == expected.value
    assert_array_equal(*(each.estimate_conditional_effects("age") for each in (found, expected)))
    assert_array_equal(found.estimator.effect_tt(arrow), expected.estimator.effect_tt(DATA))
    tables = [
        interpret.group_effects(e, data[COVARIATES], by=data["Z"], sample_weight=data["weight"])
        for e, data in [(found, arrow), (expected, DATA)]
    ]
    assert_array_equal(*(table.sort_values("effect").astype(float) for table in tables))
