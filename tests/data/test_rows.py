"""Empty rows and rows of weight 0 change nothing, and a row of totals is refused."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import interpret
from tests.data.designs import COVARIATES, DESIGNS, fit, make_table, through_dowhy
from tests.data.reading import prepare

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_table()
WITH_GAPS = DATA.reindex([-1, *range(70), -2, *range(70, 160), -3])
ABSURD = DATA[:9].assign(age=1e6, city="z", Y=1e9, spend=0, dose=-1e3, M=50, site=99, weight=0)
WITH_ZEROS = pd.concat([DATA[:5], ABSURD.set_axis(range(-9, 0)), DATA[5:]])


@pytest.mark.parametrize("design", DESIGNS)
def test_rows_that_do_not_count_change_no_draw(design):
    clean = fit(design, DATA)
    for messy in (fit(design, WITH_GAPS), fit(design, WITH_ZEROS)):
        assert_array_equal(*(model.effect_draws(DATA[COVARIATES]) for model in (messy, clean)))
        assert str(messy.summary()) == str(clean.summary())


@pytest.mark.parametrize("data", [WITH_GAPS, WITH_ZEROS], ids=["empty", "weight 0"])
def test_nor_do_they_change_an_estimate_or_its_evidence(data):
    clean, messy = (through_dowhy(each, target_units="att") for each in (DATA, data))
    assert messy.value == pytest.approx(clean.value)
    assert messy.get_confidence_intervals() == pytest.approx(clean.get_confidence_intervals())
    assert str(interpret.sensitivity(messy)) == str(interpret.sensitivity(clean))
    costs = [{"cost": each["age"].dropna() / 100} for each in (data, DATA)]
    judged = [interpret.validate(e, cv=2, **c) for e, c in zip((messy, clean), costs, strict=True)]
    assert str(judged[0]) == str(judged[1])


def test_the_users_own_propensity_model_does_not_see_them():
    models = (fit("binary", d, model_propensity=LogisticRegression()) for d in (DATA, WITH_ZEROS))
    assert len({str(model.summary()) for model in models}) == 1


def test_averages_leave_out_empty_rows_and_effects_keep_their_place():
    model, X, gaps = fit("binary", DATA), DATA[COVARIATES], WITH_GAPS[COVARIATES]
    for name in ("ate", "ate_interval", "ate_draws", "const_marginal_ate", "ate_inference"):
        assert str(getattr(model, name)(gaps)) == str(getattr(model, name)(X))
    weighted = [(rows[COVARIATES], rows["weight"]) for rows in (WITH_GAPS, DATA)]
    assert len({str(model.summary(rows, sample_weight=w)) for rows, w in weighted}) == 1
    assert len(model.effect(gaps)) == len(gaps)
    assert_frame_equal(
        interpret.group_effects(model, gaps, by=WITH_GAPS["city"].str.upper()),
        interpret.group_effects(model, X, by=DATA["city"].str.upper()),
    )
    assert_frame_equal(
        interpret.policy(model, gaps, cost=WITH_GAPS["score"]).table,
        interpret.policy(model, X, cost=DATA["score"]).table,
    )


def test_an_error_counts_positions_in_the_users_own_table():
    data = WITH_GAPS.copy()
    data.iloc[100, data.columns.get_loc("Y")] = np.nan
    with pytest.raises(ValueError, match=r"missing .* 1 row \(at position 100\)"):
        fit("arms", data)


@pytest.mark.parametrize("data", [DATA[:0], DATA.reindex([-1, -2])], ids=["no rows", "empty rows"])
@pytest.mark.parametrize("design", [*DESIGNS, "DoWhy"])
def test_an_empty_table_is_named(design, data):
    with pytest.raises(ValueError, match="no rows"):
        through_dowhy(data) if design == "DoWhy" else fit(design, data)


@pytest.mark.parametrize("place", [0, 77, 160])
@pytest.mark.parametrize("design", [*DESIGNS, "DoWhy"])
def test_a_row_of_totals_is_named_wherever_it_is(design, place):
    totals = DATA.sum(numeric_only=True).round(1).to_frame().T.assign(city="Total")
    data = pd.concat([DATA[:place], totals, DATA[place:]], ignore_index=True)
    with pytest.raises(ValueError, match=f"position {place} .* row of totals"):
        through_dowhy(data) if design == "DoWhy" else fit(design, data)


def test_one_large_value_is_no_total():
    Y = np.append(DATA["spend"][1:], DATA["spend"][1:].sum())
    assert len(prepare(Y, DATA["T"], DATA[COVARIATES]).y) == 160


def test_gaps_in_every_column_do_not_make_empty_rows_count():
    data = DATA.assign(age=DATA["age"].mask(DATA.index < 5), city=DATA["city"].shift(-5))
    model, X = fit("binary", data), data[COVARIATES]
    assert model.ate(X.reindex(range(200))) == model.ate(X)
    data.loc[0, "city"] = None
    model, X = fit("binary", data), data[COVARIATES]
    assert model.ate(X) == pytest.approx(model.effect(X).mean())


def test_rows_of_weight_zero_shape_no_table_but_keep_their_own_line():
    clean, messy = (through_dowhy(data) for data in (DATA, WITH_ZEROS))
    for ask in [
        partial(interpret.effect_curve, covariate="age"),
        partial(interpret.group_effects, by="city"),
        interpret.linear_projection,
        lambda found: found.estimate_conditional_effects("age").to_frame(),
    ]:
        assert_frame_equal(ask(messy), ask(clean))
    assert len(interpret.policy(messy).table) == len(interpret.effect_table(messy)) == 169
