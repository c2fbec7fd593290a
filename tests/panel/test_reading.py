"""A long table as users hold it, and those that are no panel."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from dowhy_sbcf import FitWarning, ShrinkageBCF, ShrinkageBCFDiD, interpret
from tests.panel.studies import COVARIATES, TINY, fit, rollout

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:Trends were not")
DATA = rollout(120)
X = DATA[COVARIATES][:30]
MONTHS = pd.period_range("2019-10", periods=6, freq="M")


@pytest.fixture(scope="module")
def clean():
    return fit(DATA)


def assert_alike(model, clean):
    assert_array_equal(model.effect_draws(X, exposure=1), clean.effect_draws(X, exposure=1))
    assert_frame_equal(model.event_study(), clean.event_study())


@pytest.mark.parametrize(
    "periods",
    [
        np.array([1990, 1991, 1995, 1996, 2000, 2010]),
        np.array(["8", "9", "10", "11", "12", "13"]),
        MONTHS,
        MONTHS.to_timestamp(),
        MONTHS.to_timestamp().tz_localize("Asia/Tokyo"),
        MONTHS.strftime("%Y-%m"),
        np.array(["2019q3", "2019Q4", "2020Q1", "2020-Q2", "2020Q3", "2021Q1"]),
        MONTHS.strftime("25 %b %Y"),
        pd.Categorical(list("fedcba"), list("fedcba"), ordered=True),
        pd.Categorical([1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1]),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_only_the_order_of_periods_counts(clean, periods, reloaded):
    model = fit(DATA.assign(time=periods[DATA["time"].to_numpy()]))
    assert_alike(model, clean)
    assert_array_equal(reloaded(model).effect(X, cohort=periods[3]), clean.effect(X, cohort=3))


def test_the_order_of_rows_and_empty_ones_change_nothing(clean):
    shuffled = DATA.sample(frac=1, random_state=0)
    data = pd.concat([shuffled[:50], pd.DataFrame(index=[-1]), shuffled[50:]])
    before = data.copy()
    model = fit(data)
    assert_frame_equal(data, before)
    assert_allclose(model.effect_draws(X, exposure=1), clean.effect_draws(X, exposure=1), atol=1e-6)
    assert_frame_equal(model.event_study(), clean.event_study())
    tables = (
        interpret.group_effects(m, by=d["age"] > 0) for m, d in [(model, data), (clean, DATA)]
    )
    assert_frame_equal(*tables, atol=1e-6)


def test_arrays_and_other_units_give_the_same(clean):
    named = {name: DATA[name].to_numpy() for name in ("T", "unit", "time")}
    model = ShrinkageBCFDiD(**TINY).fit(DATA[["Y"]].to_numpy(), X=DATA[COVARIATES].values, **named)
    assert_array_equal(model.effect(X.values, exposure=0), clean.effect(X, exposure=0)[:, None])
    levels = 1e6 * np.random.default_rng(0).normal(size=120)[DATA["unit"]]
    moved = fit(DATA.assign(Y=1024 * DATA["Y"] + levels))
    assert moved.att() / 1024 == pytest.approx(clean.att(), abs=0.2 * np.ptp(clean.att_interval()))


def test_covariates_that_change_are_read_before_adoption(clean):
    data = DATA.assign(age=DATA["age"] + 5 * DATA["T"] - (DATA["time"] == 0))
    model = fit(data)
    assert_alike(model, clean)
    for rows in ({}, {"X": data[COVARIATES]}):
        assert str(interpret.subgroups(model, **rows)) == str(interpret.subgroups(clean))
        assert str(model.summary(**rows)).startswith(str(clean.summary()))


def test_what_is_left_out_is_counted(clean):
    always = rollout(7, dates=(0,)).assign(unit=lambda d: d["unit"] + 1000)
    model = fit(pd.concat([always, DATA], ignore_index=True))
    assert_alike(model, clean)
    assert "Left out as treated from the start: 7 units." in str(model.summary())
    everybody = rollout(120, dates=(2, 5))
    assert "for want of comparison units: 120 treated rows." in str(fit(everybody).summary())
    gap = DATA[(DATA["exposure"] != -1) | (DATA["unit"] != DATA["unit"][DATA["T"].idxmax()])]
    assert "first treated row of 1 unit with a gap" in str(fit(gap).summary())


def test_a_missing_outcome_is_a_missed_period_that_still_dates_adoption():
    data = DATA.assign(Y=DATA["Y"].mask((DATA["exposure"] == 0) & (DATA["unit"] % 2 == 0)))
    with pytest.raises(ValueError, match="missing_outcome='at_random'"):
        fit(data)
    model = fit(data, options=TINY | {"missing_outcome": "at_random"})
    counts = data.dropna().query("T == 1").groupby("exposure").size()
    assert model.att_by("exposure")["n_rows"].tolist() == counts.tolist()
    assert f"for want of an outcome: {data['Y'].isna().sum()} rows" in str(model.summary())


def named(data):
    return data.assign(unit="shop " + data["unit"].astype(str), time=data["time"] + 2001)


FIRST_ADOPTER = DATA["unit"][DATA["cohort"] == 2].iloc[0]
OFF = DATA["T"].mask((DATA["unit"] == FIRST_ADOPTER) & (DATA["time"] == 4), 0)
FAULTS = {
    rf"switches off in 1 of the units \('shop {FIRST_ADOPTER}'\).* 2005": named(DATA.assign(T=OFF)),
    "'shop 1' has several rows in period 2003": named(DATA).iloc[[*range(len(DATA)), 8]],
    "no comparison units": rollout(40, dates=(3,)),
    "If it means 'ever treated'": DATA.assign(T=1 * (DATA["cohort"] < 99)),
    "order in time is in doubt": DATA.assign(time=np.take(list("abcdef"), DATA["time"])),
    "time is missing": DATA.assign(time=DATA["time"].mask(DATA.index == 3)),
    "unit is missing": DATA.assign(unit=DATA["unit"].mask(DATA.index == 3)),
    "a panel needs one with two values": DATA.assign(T=DATA["exposure"].clip(-1) + 1),
    "never changes within a unit": DATA.assign(Y=DATA["age"]),
    "whether a unit ever adopts": DATA.assign(noise=DATA["cohort"] < 99),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_panel_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        fit(FAULTS[message])


def test_groups_must_be_fixed_and_leave_two_to_compare_with():
    with pytest.raises(ValueError, match="groups changes over time for the unit 0, 1"):
        fit(DATA, groups="time")
    with pytest.raises(ValueError, match="two groups that are not yet treated"):
        fit(rollout(60, dates=(2, 99)), groups="cohort")


@pytest.mark.parametrize(
    "option",
    [
        {"anticipation": -1},
        {"anticipation": 1.5},
        {"anticipation": 4},
        {"outcome_family": "count"},
        {"discrete_treatment": False},
        {"doubly_robust": False},
        {"horizon": 3},
    ],
)
def test_an_option_that_cannot_apply_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        fit(DATA, options=TINY | option)


def test_a_plain_fit_says_that_it_looks_like_a_panel(reloaded, recwarn):
    plain, given = ShrinkageBCF(**TINY), {"X": DATA[["age", "time"]], "groups": DATA["unit"]}
    with pytest.warns(FitWarning, match="looks like a panel.* along 'time'.* ShrinkageBCFDiD"):
        plain.fit(DATA["Y"], DATA["T"], **given)
    assert "looks like a panel" in str(reloaded(plain).summary())
    coin = np.random.default_rng(0).integers(2, size=len(DATA))
    assert "panel" not in str(plain.fit(DATA["Y"], coin, **given).summary())


def test_a_late_entrant_is_read_as_if_it_had_drifted_like_the_others():
    data = DATA[(DATA["time"] > 2) | (DATA["cohort"] < 99) | (DATA["unit"] % 2 == 0)]
    data = data.assign(age=data["age"].round())
    assert_alike(fit(data.assign(age=data["age"] + data["time"] - 1)), fit(data))


def test_questions_about_the_fits_own_rows_read_them_as_the_fit_did(clean):
    data = DATA.assign(age=DATA["age"] + 5 * DATA["T"]).set_axis(DATA.index[::-1] * 2)
    model, treated = fit(data), DATA["T"].to_numpy() == 1
    assert "as they change: age." in str(model.summary())
    for rows in (slice(None), treated):
        typed, read = data[COVARIATES][rows], DATA[COVARIATES][rows]
        for ask in ("effect", "const_marginal_effect", "ate_draws"):
            assert_array_equal(getattr(model, ask)(typed), getattr(clean, ask)(read))
        assert_frame_equal(model.summary(typed).table, clean.summary(read).table)
    others = data[COVARIATES][treated].reset_index(drop=True)
    assert_array_equal(model.effect(others), clean.effect(others))


def test_a_stray_date_is_refused_but_a_thin_period_is_not():
    stray = DATA.assign(time=DATA["time"] + 0.1 * (DATA.index == 2))
    with pytest.raises(ValueError, match=r"time is 2\.1 in only 1 of the rows"):
        fit(stray)
    thin = fit(DATA[(DATA["time"] != 1) | (DATA["unit"] < 5)])
    assert "uneven" not in str(thin.summary())
    assert "unevenly spaced" in str(fit(DATA[DATA["time"] != 1]).summary())
