"""Dates as text are read or refused, never labels, and every date dtype works on every route."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dowhy import CausalModel
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._data import Encoder
from tests.dowhy.studies import METHOD, TINY
from tests.marks import with_extended

RNG = np.random.default_rng(0)
N = 160
OFFSETS = RNG.integers(0, 60, N) * 11
DAYS = pd.Timestamp("2021-01-01 09:05:07") + pd.to_timedelta(OFFSETS, "D")
FORMATS = (
    """
%Y-%m-%d|%d/%m/%Y|%m/%d/%y|%d.%m.%Y|%d. %m. %Y|%Y. %m. %d.|%Y %m %d|%d %m %Y|%Y_%m_%d|%m/%Y|%m-%Y
%Y-%m|%Ym%m|%m/%y|%d/%m|%d.%m.|%Y-%j|%G-W%V|%G-W%V-%u|%Y%m%dT%H%M%SZ|%Y%m%d %H:%M|%Y%m%d_%H%M%S
%Y-%m-%d %H:%M:%S+00|%Y-%m-%d %H:%M:%S CET|%Y-%m-%dT%H:%M:%S.%f+05:30|%Y-%m-%d %H:%M:%S -0500
%Y-%m-%dT%H:%M:%S+01:00[Europe/Paris]|%Y-%m-%d %H:%M:%S America/New_York|%Y-%m-%dZ|%Y-%m-%d+01:00
%m/%d/%Y %I:%M %p|%m/%d/%Y, %I:%M:%S p.m.|%d/%m/%Y %Hh%M|%d.%m.%Y um %H:%M Uhr|%H:%M %d/%m/%Y
%Y年%m月%d日|%Y年%m月|%Y년 %m월 %d일|%Y年%m月%d日 %H時%M分|令和3年%m月%d日|%Y/%m/%d (%a)|%d.%m.%Y r.
%d%b%Y|%d%b%Y:%H:%M:%S|%d-%b-%y|%b-%y|%b %d|%d %b|%B %Y|%b '%y|%B %dth, %Y|%dth of %B %Y|%Y-%b-%d
%A, %d %B %Y|%a %b %d %H:%M:%S %Y|%a, %d %b %Y %H:%M:%S GMT|%a %b %d %H:%M:%S +0000 %Y|%a %d/%m/%Y
%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)|%B %d, %Y at %I:%M %p
%d/%b/%Y:%H:%M:%S +0000|%d-%b-%y %I.%M.%S.%f %p|%Y-%m-%d-%H.%M.%S|'%Y-%m-%d'|="%d/%m/%Y"
%Y-%m-%d %Hh|%Y-%m-%d %H|%Y-%m-%dT%H|%m/%d/%Y %I %p|%Y-%m-%d_%H-%M-%S|Week %V, %G|%Y, %m, %d
%d\\%m\\%Y|%Y-%m-%d/%Y-%m-28|%j days %H:%M:%S|P%jDT%HH%MM%SS
""".replace("\n", "|")
    .strip("|")
    .split("|")
)
MONTHS = {
    "{d}. {m} {y}": "Januar Februar März April Mai Juni Juli August September Oktober Nov Dezember",
    "{m} {y}": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "{d} de {m} de {y}": "enero febrero marzo abril mayo junio julio agosto sep octubre nov dic",
    "{d} {m} {y} года": "января февраля марта апреля мая июня июля авг сент окт ноября декабря",
    "{d}.{m}.{y}": "I II III IV V VI VII VIII IX X XI XII",
    "{d}. {m}kuuta {y}": "tammi helmi maalis huhti touko kesä heinä elo syys loka marras joulu",
}


def learn(values, name="when"):
    return Encoder.learn(pd.DataFrame({name: values}), "X")


def codes_of(values):
    return learn(values).encode(pd.DataFrame({"when": values}))


@pytest.mark.parametrize("form", FORMATS)
def test_dates_as_text_keep_their_order_or_are_refused(form):
    texts = DAYS.strftime(form)
    try:
        codes = codes_of(texts)[0].astype(int)
    except ValueError as error:
        assert "'when' of X holds numbers or dates as text" in str(error)  # noqa: PT017
    else:
        assert learn(texts).columns[0].kind != "labels"
        assert (np.diff(codes[np.argsort(DAYS)]) >= 0).all()


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", " %Y/%m/%d ", "%d.%m.%Y", "%m/%d/%Y %H:%M", "%d %B %Y", "%b %d, %Y"]
)
def test_dates_that_leave_no_doubt_give_the_codes_of_a_clean_column(form):
    clean = pd.Series(DAYS.normalize()).mask(np.arange(N) == 3)
    texts = clean.dt.strftime(form).fillna("")
    assert_array_equal(codes_of(texts), codes_of(clean))
    assert_array_equal(learn(clean).encode(texts.to_frame("when")), codes_of(clean))


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m-%d-%Y", "%d.%m.%Y %H:%M", "%y-%m-%d"])
@pytest.mark.parametrize("n_dates", [2, 100])
def test_a_day_and_a_month_that_could_be_swapped_are_refused(form, n_dates):
    days = DAYS[(DAYS.day <= 12) & (DAYS.day != DAYS.month)].unique()[:n_dates]
    with pytest.raises(ValueError, match="'when' of X holds numbers or dates as text"):
        learn(np.resize(days.strftime(form), N))


@pytest.mark.parametrize("form", MONTHS)
def test_dates_in_other_languages_are_refused(form):
    names = MONTHS[form].split()
    with pytest.raises(ValueError, match="or dates as text"):
        learn([form.format(d=day.day, m=names[day.month - 1], y=day.year) for day in DAYS])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([*DAYS[:20].strftime("%d/%m/%Y"), *map(str, range(43000, 43020))], "as text"),
        (["2020-01-03", "2020-02-03", "43831"], "as text.*'43831'"),
        ([*DAYS[:20].strftime("%Y-%m-%d"), "TBD"], "as text.*such as 'TBD'"),
        ([*["0", "1"] * (N // 2 - 1), "0", "O"], "as text.*such as 'O'"),
        ([f"R$ {i}" for i in range(16)], "as text"),
        ([f"{i}{unit}" for i in range(1, 9) for unit in "kMB"], "as text"),
        ([*(f"{i},5" for i in range(20)), *["n/a"] * 100], "as text"),
        ([*map(str, range(50)), "<1"], "as text"),
    ],
)
def test_text_that_is_mostly_dates_or_numbers_is_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        learn(np.resize(labels, N))


def test_many_quarters_are_refused():
    with pytest.raises(ValueError, match="or dates as text"):
        learn([f"Q{i % 4 + 1} {2000 + i % 7}" for i in range(N)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "labels",
    [
        ["January", "May", "March"],
        [f"Decile {i}" for i in range(10, 30)],
        [f"2020Q{i}" for i in range(1, 5)],
        [f"shop {i}" for i in range(80)],
        [f"{age}-{age + 4}" for age in range(0, 90, 5)],
        [f"{year}-{year + 4}" for year in range(1930, 2020, 5)],
        [f"E{10 + i}.{i % 9}" for i in range(30)],
        [f"Set {i}" for i in range(1, 25)],
        [f"Out {i}" for i in range(1, 25)],
        ["Set 1 Rep 2", "Set 2 Rep 1"],
        ["List 1-2", "List 3-4"],
        ["OCT1", "OCT2"],
        ["0", "1", "2", "3+"],
        ["Spring 2020", "Autumn 2020", "Spring 2021"],
        ["Q1", "Q2", "Q3", "Q4"],
        ["2h", "12h", "24h"],
    ],
    ids=lambda labels: labels[0],
)
def test_labels_that_only_resemble_dates_are_kept(labels):
    assert set(learn(np.resize(labels, N)).columns[0].levels) == set(labels)


@pytest.mark.parametrize(
    ("values", "stray"),
    [
        (DAYS, 44321),
        (DAYS, "31/02/2021"),
        (DAYS.date, 0.5),
        (DAYS.date, datetime.time(0)),
        (OFFSETS, DAYS[0]),
        (OFFSETS % 3, datetime.date(2021, 3, 1)),
        (np.resize(["1-2", "6+"], N), datetime.datetime(2021, 5, 3)),
    ],
)
def test_one_cell_of_another_kind_is_shown(values, stray):
    column = pd.Series(values).astype(object)
    column[7] = stray
    with pytest.raises(ValueError, match=r"'when' of X mixes dates.*position 7") as caught:
        learn(column)
    assert repr(stray) in str(caught.value)


def test_date_objects_may_be_extreme_and_of_mixed_types_but_not_of_mixed_zones():
    dates = [datetime.date(9999, 12, 31), datetime.datetime(1, 1, 2), np.datetime64("2020"), None]
    assert list(np.argsort(learn(dates).encode(pd.DataFrame({"when": dates}))[0])) == [3, 1, 2, 0]
    with pytest.raises(ValueError, match=r"dates and dates with a time zone.*position 2"):
        learn(pd.Series([DAYS[0], DAYS[1], DAYS[2].tz_localize("UTC")], dtype=object))


MIDNIGHTS = DAYS.normalize()
SECONDS = pd.to_timedelta(OFFSETS, "s")
TIMES = (pd.Timestamp(0) + SECONDS).time
COLUMNS = {
    **{f"numpy {u}": MIDNIGHTS.to_numpy().astype(f"M8[{u}]") for u in ("D", "h", "s", "ms", "ns")},
    "numpy durations": OFFSETS.astype("m8[D]"),
    "zoned": pd.Series(MIDNIGHTS.tz_localize("Asia/Tokyo")),
    "period": pd.Series(DAYS.to_period("D")),
    "objects": pd.Series(DAYS.date),
    **{
        f"arrow {kind}": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values).cast(kind)))
        for values, kind in [
            (DAYS.date, pa.date32()),
            (DAYS.date, pa.date64()),
            (DAYS, pa.timestamp("s")),
            (DAYS, pa.timestamp("ns", "Europe/Rome")),
            (SECONDS, pa.duration("ms")),
            (TIMES, pa.time32("s")),
            (TIMES, pa.time64("ns")),
        ]
    },
}
ONE_OF_EACH = ["numpy ns", "numpy durations", "period", "objects", "arrow time64[ns]"]
POLARS = {
    "date": pl.Series(list(DAYS.date)),
    "datetime": pl.Series(DAYS.to_numpy()).cast(pl.Datetime("ms")),
    "zoned": pl.Series(DAYS.to_numpy()).dt.replace_time_zone("Asia/Tokyo"),
    "duration": pl.Series(SECONDS.to_numpy().astype("m8[us]")),
    "time": pl.Series(list(TIMES)),
}
T = RNG.integers(2, size=N)
Y = 3.0 * T * (OFFSETS > 330) + RNG.normal(size=N) / 3
TRUTH = 3.0 * (OFFSETS > 330)


def assert_finds_the_step(effects):
    assert np.corrcoef(np.ravel(effects), TRUTH)[0, 1] > 0.8


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", with_extended(COLUMNS, set(COLUMNS) - set(ONE_OF_EACH)))
def test_every_dtype_works_through_dowhy(kind, tmp_path):
    data = pd.DataFrame({"when": COLUMNS[kind], "T": T, "Y": Y})
    data["when"] = data["when"].mask(np.arange(N) == 3)
    model = CausalModel(data, "T", "Y", common_causes=["when"])
    estimand, params = model.identify_effect(), {**TINY, "sample_weight": 1 + T}
    result = model.estimate_effect(estimand, METHOD, method_params=params)
    assert_finds_the_step(result.estimator.effect(data))
    assert len(result.estimate_conditional_effects("when", 3)) == 4
    assert result.estimator._observed_common_causes.shape == (N, 1)
    model.refute_estimate(estimand, result, "data_subset_refuter", num_simulations=1)
    assert "when" in interpret.report(result, tmp_path / "page.html", refit=False).read_text()


def tables():
    for kind, column in COLUMNS.items():
        yield pytest.param(column if "numpy" in kind else column.to_frame("when"), id=kind)
        if "arrow" in kind:
            yield pytest.param(pa.table({"when": pa.array(column)}), id=f"table of {kind}")
    for kind, column in POLARS.items():
        yield pytest.param(pl.DataFrame({"when": column}), id=f"polars {kind}")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("X", list(tables()))
def test_every_dtype_works_directly_and_in_econmls_wrapper(X, tmp_path):
    model = ShrinkageBCF(**TINY).fit(Y, T, X=X)
    effects = model.effect(X)
    assert_finds_the_step(effects)
    assert_allclose(ShrinkageBCF(**TINY).dowhy.fit(Y, T, X=X).effect(X), effects)
    model.save(tmp_path / "model")
    assert_allclose(ShrinkageBCF.load(tmp_path / "model").effect(X), effects)
    assert model.shap_values(X[:3])["Y0"]["T0_1"].values.shape == (3, 1)
    assert len(interpret.subgroups(model, X).assign(X)) == N
    name = model.cate_feature_names()[0]
    assert len(interpret.group_effects(model, X, by=name)) > 1
    assert len(interpret.effect_curve(model, X, covariate=name)) > 1
    assert len(interpret.linear_projection(model, X)) == 2
