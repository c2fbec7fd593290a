"""Covariates become codes that keep their order, whatever container and dtype they came in."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dowhy_sbcf._data import Encoder
from dowhy_sbcf._data.knots import learn_knots, place
from dowhy_sbcf._storage import reporting_damage
from dowhy_sbcf._storage.labels import label_from_state, label_to_state
from dowhy_sbcf._storage.schema import ENCODER

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
SHAPES = {
    "normal": RNG.normal(size=3000),
    "long tail": RNG.lognormal(0, 4, 3000),
    "mostly zero": np.where(RNG.random(3000) < 0.85, 0, RNG.lognormal(8, 1, 3000)),
    "counts": RNG.poisson(3, 3000).astype(float),
    "one outlier": np.append(RNG.random(2999), 1e18),
    "tiny": RNG.normal(size=3000) * 1e-310,
}


def codes_of(table):
    return Encoder.learn(table, "X").encode(table)


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(1)
    n = 60
    days = pd.to_timedelta(rng.integers(0, 900, n), "D")
    frame = pd.DataFrame(
        {
            "income": rng.normal(size=n),
            "größe": rng.integers(0, 9, n).astype(float),
            "city": rng.choice(["Oslo", "Rome", "東京"], n),
            "sex": rng.choice(["f", "m"], n),
            "grade": pd.Categorical(rng.choice(list("ACD"), n), list("DCBA"), ordered=True),
            "joined": pd.Timestamp("2020-01-01") + days,
            "seen": pd.Timestamp("2020-01-01", tz="Europe/Paris") + days,
            "stay": days,
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.1)


@pytest.mark.parametrize("shape", SHAPES)
def test_positions_keep_the_order_and_cuts_separate_the_knots(shape):
    values = np.sort(SHAPES[shape])
    encoder = Encoder.learn(values, "X")
    codes, cuts = encoder.encode(values)[0].astype(int), encoder.variables[0].cuts
    assert codes[0] < 0.1 * 65535 < 0.9 * 65535 < codes[-1]
    assert (np.diff(codes) >= 0).all()
    assert min(len(np.unique(values)) - 1, 200) <= len(cuts) <= 255
    at_knots = encoder.encode(encoder.columns[0].knots)[0]
    assert ((at_knots[:-1] < cuts) & (cuts < at_knots[1:])).all()


@pytest.mark.parametrize("shape", sorted(set(SHAPES) - {"tiny"}))
def test_the_compiled_interpolation_agrees_with_numpy(shape):
    values = SHAPES[shape]
    knots, positions = learn_knots(np.sort(values[:2000]))
    values = np.concatenate([values, values + 0.3, [np.nan, -1e308, 1e308]])
    out = np.empty(len(values), np.uint16)
    place(values, knots, positions, out)
    expected = np.nan_to_num(np.interp(values, knots, positions))
    np.testing.assert_allclose(out, expected, rtol=0, atol=0.501)


def test_a_position_is_half_rank_and_half_value():
    # Rank fractions are 0, 1/2 and 1; value fractions 0, 1/10 and 1.
    np.testing.assert_allclose(codes_of([0, 1, 10] * 5)[0, :3], [1, 0.3 * 65535, 65535], atol=2)


def test_a_cut_isolates_a_large_tie():
    values = SHAPES["mostly zero"]
    encoder = Encoder.learn(values, "X")
    above_first_cut = encoder.encode(values)[0] > encoder.variables[0].cuts[0]
    np.testing.assert_array_equal(above_first_cut, values > 0)


def test_a_value_that_occurs_once_in_many_rows_gets_its_own_cuts():
    values = np.tile([0.0, 2.0], 100_000)
    values[123_457] = 1
    assert len(Encoder.learn(values, "X").variables[0].cuts) == 2


def test_variables_describe_their_columns(mixed):
    frame = mixed.assign(constant=1, nothing=np.nan)
    encoder = Encoder.learn(frame, "X")
    found = {
        name: (min(len(variable.cuts), 3), variable.n_levels, variable.smooth)
        for name, variable in zip(encoder.names, encoder.variables, strict=True)
    }
    assert found["city"] == (0, 3, False)
    assert found["sex"] == (1, 0, False)
    assert found["grade"] == (2, 0, True)
    assert found["joined"] == found["income"] == (3, 0, True)
    assert found["constant"] == found["nothing"] == (0, 0, False)
    assert [variable.has_missing for variable in encoder.variables] == list(frame.isna().any())
    np.testing.assert_array_equal(encoder.encode(frame) == 0, frame.isna().T)


def test_ordered_categories_keep_their_order_even_if_unused(mixed):
    codes = Encoder.learn(mixed["grade"], "X").encode(list("DCBA"))[0].astype(int)
    assert (np.diff(codes) > 0).all()


CONVERSIONS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow": lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow table": pa.Table.from_pandas,
    "polars": lambda frame: pl.from_pandas(frame).cast({"grade": pl.Enum(list("DCBA"))}),
    "objects": lambda frame: frame.astype({c: object for c in frame if c != "grade"}),
    "categories": lambda frame: frame.astype({"city": "category", "sex": "category"}),
    "seconds": lambda frame: frame.astype({"joined": "M8[s]", "stay": "m8[s]"}),
    "calendar dates": lambda frame: frame.assign(joined=frame["joined"].dt.date),
    "periods": lambda frame: frame.assign(joined=frame["joined"].dt.to_period("D")),
    "other zone": lambda frame: frame.assign(seen=frame["seen"].dt.tz_convert("Asia/Tokyo")),
    "decimals": lambda frame: frame.assign(income=frame["income"].map(Decimal)),
    "sparse": lambda frame: frame.astype({"income": pd.SparseDtype(float)}),
    "blank text": lambda frame: frame.fillna({"city": " "}),
    "capitals": lambda frame: frame.assign(city=frame["city"].str.upper() + " "),
    "numbers as text": lambda frame: frame.assign(income=frame["income"].map(repr)),
    "repeated index": lambda frame: frame.set_axis([7] * len(frame)),
    "dict": lambda frame: dict(frame.items()),
}


@pytest.mark.parametrize("conversion", CONVERSIONS)
def test_containers_and_dtypes_do_not_change_the_codes(mixed, conversion):
    table, expected = CONVERSIONS[conversion](mixed), codes_of(mixed)
    np.testing.assert_array_equal(codes_of(table), expected)
    np.testing.assert_array_equal(Encoder.learn(mixed, "X").encode(table), expected)
    np.testing.assert_array_equal(Encoder.learn(table, "X").encode(mixed), expected)


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: np.broadcast_to(a, a.shape),  # read-only
        lambda a: a.astype(">f8"),
        lambda a: a.astype(np.float16),
        lambda a: a.astype(object),
        lambda a: np.ma.array(np.nan_to_num(a, nan=99), mask=np.isnan(a)),
        lambda a: a.tolist(),
    ],
)
def test_the_layout_of_an_array_does_not_change_the_codes(convert):
    array = np.random.default_rng(2).integers(0, 9, (40, 3)).astype(float)
    array[3, 1] = np.nan
    np.testing.assert_array_equal(codes_of(convert(array)), codes_of(array))


def test_columns_are_matched_by_name_and_bare_arrays_by_position(mixed):
    encoder = Encoder.learn(mixed, "X")
    np.testing.assert_array_equal(encoder.encode(mixed.iloc[:, ::-1]), codes_of(mixed))
    np.testing.assert_array_equal(encoder.encode(mixed.to_numpy()), codes_of(mixed))
    numbered = mixed.set_axis(range(mixed.shape[1]), axis=1)
    reordered = Encoder.learn(numbered, "X").encode(numbered.iloc[:, ::-1])
    np.testing.assert_array_equal(reordered, codes_of(mixed))


def test_a_repeated_column_is_numbered_but_two_columns_cannot_share_a_name(mixed):
    assert Encoder.learn(mixed[["income", "income"]], "X").names == ["income", "income.1"]
    with pytest.raises(ValueError, match="different columns named 'a'"):
        Encoder.learn(mixed[["income", "größe"]].set_axis(["a", "a"], axis=1), "X")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X: X.drop(columns="sex"), "missing: 'sex'"),
        (lambda X: X.to_numpy()[:, 1:], "has 7 columns.*fitted with 8"),
        (lambda X: None, "X is None"),
        (lambda X: X.assign(income="1,5"), "'income'.*numbers or dates as text"),
        (lambda X: X.assign(income="high"), "'income'.*must hold numbers"),
        (lambda X: X.assign(income=np.inf), "'income'.*infinite"),
        (lambda X: X.assign(joined=2020), "'joined'.*held dates"),
        (lambda X: X.assign(joined=X["seen"]), "'joined'.*time zone"),
    ],
)
def test_other_columns_at_prediction_are_refused(mixed, change, message):
    with pytest.raises(ValueError, match=message):
        Encoder.learn(mixed, "X").encode(change(mixed))


@pytest.mark.parametrize(("name", "code"), [("city", 4), ("sex", 0), ("grade", 0)])
def test_an_unseen_level_gets_a_warning_and_a_code_of_its_own(mixed, name, code):
    with pytest.warns(UserWarning, match=f"'{name}'.*not seen in training.*'new'"):
        assert Encoder.learn(mixed[name], "X").encode(["new"]).tolist() == [[code]]


def test_a_value_first_missing_at_prediction_gets_a_warning():
    encoder = Encoder.learn(pd.DataFrame({"age": [1, 2, 3]}), "X")
    with pytest.warns(UserWarning, match="missing values in 'age'") as caught:
        assert encoder.encode([None, 3]).tolist() == [[0, 65535]]
    assert caught[0].filename == __file__


def test_the_numeric_form_round_trips(mixed):
    encoder = Encoder.learn(mixed, "X")
    restored = encoder.from_numeric(encoder.to_numeric(mixed).to_numpy())
    np.testing.assert_array_equal(encoder.encode(restored), codes_of(mixed))


def test_the_state_round_trips_through_json(mixed):
    frame = mixed.assign(band=pd.cut(mixed["income"], 4)).rename(columns={"sex": 3})
    state = json.dumps(ENCODER.write(Encoder.learn(frame, "X")), allow_nan=False)
    np.testing.assert_array_equal(ENCODER.read(json.loads(state)).encode(frame), codes_of(frame))


@pytest.mark.parametrize(
    "damage",
    [
        {"values": "other"},
        {"knots": [2.0, 1.0, 3.0]},
        {"knots": None},
        {"positions": [1, 65535]},
        {"positions": [0, 5, 65535]},
        {"positions": [1, 5, 70000]},
        {"levels": [{"type": "pickle", "value": ""}]},
    ],
)
def test_a_damaged_state_is_refused(damage):
    state = ENCODER.write(Encoder.learn([1, 2, 3], "X"))
    state["columns"][0].update(damage)
    with pytest.raises(ValueError, match="damaged"), reporting_damage("file"):
        ENCODER.read(state)


@pytest.mark.parametrize(
    "label",
    [
        *["a", 1, 1.0, True, None, np.inf, (1, ("b", 2.5)), b"\xff", Decimal("1.10")],
        pd.Timestamp("2020-01-01 03:00", tz="UTC"),
        pd.Timedelta("1D"),
        pd.Period("2020Q2"),
        pd.Interval(0.5, np.inf),
        datetime.date(2020, 1, 2),
    ],
    ids=repr,
)
def test_labels_come_back_with_their_type(label):
    restored = label_from_state(json.loads(json.dumps(label_to_state(label), allow_nan=False)))
    assert restored == label
    assert type(restored) is type(label)
