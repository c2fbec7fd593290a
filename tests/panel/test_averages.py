"""A panel's averages: against the textbook, the truth, and their own sampling error."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dowhy_sbcf import FitWarning, interpret
from tests.marks import short_and_long
from tests.panel.studies import SHORT, TINY, fit, rollout, textbook

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:Trends were not")
DATA = rollout()


@pytest.fixture(scope="module")
def model():
    return fit(DATA, options=SHORT)


def with_weights(data):
    return data.assign(weight=np.random.default_rng(0).uniform(1, 4, len(data)))


def with_gaps(data):
    """Adopters keep the periods around their adoption, from which the textbook measures."""
    is_lost = np.random.default_rng(0).random(len(data)) < 0.2
    return data[~is_lost | data["exposure"].isin([-1, 0])]


CASES = {
    "staggered": (DATA, 0),
    "two periods": (rollout(n_periods=2, dates=(1, 99)), 0),
    "all treated in the end": (rollout(dates=(2, 3, 5)), 0),
    "gaps": (with_gaps(DATA), 0),
    "weights": (with_weights(DATA), 0),
    "anticipation": (DATA, 1),
}


@pytest.mark.parametrize("case", CASES)
def test_without_covariates_they_are_the_textbooks(case):
    data, anticipation = CASES[case]
    weight = "weight" if "weight" in data else None
    model = fit(data, None, TINY | {"anticipation": anticipation}, sample_weight=weight)
    rows = data.assign(found=textbook(data, anticipation), weight=data.get("weight", 1.0)).dropna()

    def mean(rows):
        return np.average(rows["found"], weights=rows["weight"])

    assert model.att() == pytest.approx(mean(rows))
    assert model.summary().table["estimate"].item() == pytest.approx(mean(rows))
    assert model.ate() == pytest.approx(mean(rows), abs=1e-5)
    for name, column in [("exposure", "exposure"), ("cohort", "cohort"), ("period", "time")]:
        expected = {key: mean(part) for key, part in rows.groupby(column)}
        assert model.att_by(name)["effect"].to_dict() == pytest.approx(expected)
        assert model.att_by(name)["n_rows"].tolist() == rows.groupby(column).size().tolist()
        by_column = interpret.group_effects(model, by=data[column])
        assert by_column["effect"].to_dict() == pytest.approx(expected)


def test_a_group_is_compared_with_its_own_kind():
    """Its trend is its own, and no covariate tells the model so."""
    data = DATA.assign(north=DATA["noise"] > 0)
    data["Y"] += data["north"] * data["time"]
    found = interpret.group_effects(fit(data, None), by=data["north"])["effect"]
    assert_allclose(found, [textbook(part).mean() for _, part in data.groupby("north")])


def test_a_projection_is_that_of_the_long_differences():
    treated, model = DATA["T"] == 1, fit(DATA, None)
    found = interpret.linear_projection(model, covariates=DATA[["exposure"]].clip(0))
    slope = stats.linregress(DATA["exposure"][treated], textbook(DATA)[treated]).slope
    assert found.loc["exposure", "coefficient"] == pytest.approx(slope)


def test_with_two_periods_the_error_is_welchs():
    data = CASES["two periods"][0]
    changes = data.groupby("unit").agg(change=("Y", lambda y: y.diff().iloc[-1]), T=("T", "max"))
    welch = stats.ttest_ind(
        *(changes["change"][changes["T"] == t] for t in (1, 0)), equal_var=False
    )
    ends = fit(data, None).event_study().loc[0, ["lower", "upper"]]
    assert np.ptp(ends) == pytest.approx(np.ptp(welch.confidence_interval()), rel=0.01)


def test_covariates_remove_the_bias_of_unequal_trends(model):
    truth, (low, high) = DATA["effect"][DATA["T"] == 1].mean(), model.att_interval()
    assert low < truth < high < textbook(DATA).mean()
    table = model.event_study()
    truths = DATA.groupby("exposure")["effect"].mean()[table.index]
    assert truths.between(table["band_lower"], table["band_upper"]).all()
    assert (table["band_upper"] > table["upper"]).drop(-1).all()
    assert model.pretrend_p_value() > 0.05
    assert (table.loc[-1] == 0).all()


def test_the_rows_interval_leaves_out_the_spread_of_known_effects(model):
    row = model.summary().table.iloc[0]
    assert (row["population_lower"], row["population_upper"]) == model.att_interval()
    assert row["upper"] - row["lower"] < 0.95 * np.ptp(model.att_interval())


def test_groups_and_slopes_find_the_modifier(model):
    old, treated = DATA["age"] > 0, DATA[DATA["T"] == 1]
    table = interpret.group_effects(model, by=old, alpha=0.01)
    assert table["doubly_robust"].all()
    assert treated["effect"].groupby(old).mean().between(table["lower"], table["upper"]).all()
    slopes = interpret.linear_projection(model, covariates=["age", "noise"], alpha=0.01)
    assert slopes.loc["age", "lower"] > 0.3
    assert slopes.loc["noise", "lower"] < 0 < slopes.loc["noise", "upper"]


def test_a_break_before_adoption_is_not_shrunk_and_warns():
    data = DATA.assign(Y=DATA["Y"] + 0.8 * (DATA["exposure"] == -2))
    with pytest.warns(FitWarning, match="Trends were not parallel before adoption"):
        model = fit(data, options=SHORT)
    assert model.event_study().loc[-2, "effect"] > 0.6


def test_anticipation_is_shown_but_neither_tested_nor_averaged():
    data = DATA.assign(Y=DATA["Y"] + 1.0 * (DATA["exposure"] == -1))
    model = fit(data, options=SHORT | {"anticipation": 1})
    table, (low, high) = model.event_study(), model.att_interval(alpha=0.01)
    assert table.loc[-1, "effect"] == pytest.approx(1, abs=0.2)  # four standard errors
    assert table.loc[-2, "effect"] == 0
    assert low < DATA["effect"][DATA["T"] == 1].mean() < high
    assert model.pretrend_p_value() > 0.01


def noise_study(seed, n_adopters, group_size):
    """No effect. Units drift, and so do their groups."""
    rng, n_units = np.random.default_rng(seed), 40 * group_size
    unit, time = np.divmod(np.arange(4 * n_units), 4)
    group = unit // group_size
    walks = [rng.normal(size=(size, 4)).cumsum(axis=1) for size in (n_units, 40)]
    adopted = (group < n_adopters) & (time >= 2 + group % 2)
    columns = {"unit": unit, "time": time, "group": group, "T": adopted}
    return pd.DataFrame(columns | {"Y": walks[0][unit, time] + walks[1][group, time]})


@pytest.mark.parametrize(("n_adopters", "group_size"), [(1, 1), (5, 1), (3, 6), (20, 6)])
@short_and_long("n_studies", 25, 200)
def test_intervals_and_the_test_hold_with_few_adopters(n_adopters, group_size, n_studies):
    studies = (noise_study(seed, n_adopters, group_size) for seed in range(n_studies))
    models = [fit(data, None, groups="group") for data in studies]
    ends = np.array([model.att_interval(alpha=0.1) for model in models])
    most = stats.binom.ppf(0.999, n_studies, 0.1)
    assert np.sum(ends.prod(axis=1) > 0) <= most
    assert sum(model.pretrend_p_value() < 0.1 for model in models) <= most
    # An interval that knew the true error would span 3.3 of those.
    assert np.ptp(ends, axis=1).mean() < 7 * np.std([model.att() for model in models])


def test_the_code_for_never_adopting_cannot_move_a_slope(model):
    tables = [
        interpret.linear_projection(model, covariates=DATA[["age", "cohort"]].replace(99, never))
        for never in (0, 9999)
    ]
    assert_allclose(*(each[["coefficient", "lower"]] for each in tables), atol=1e-6)
    with pytest.raises(ValueError, match="'cohort' is infinite"):
        interpret.linear_projection(model, covariates=DATA[["cohort"]].replace(99, np.inf))


def test_a_small_group_is_taken_to_be_noisier_than_its_large_comparisons():
    data = rollout(363, 2, dates=(99,))
    data["group"], data["T"] = data["unit"] // 30, 1 * (data["unit"] >= 360) * data["time"]
    data["Y"] = np.random.default_rng(0).normal(size=len(data))
    reach = np.ptp(fit(data, None, groups="group").att_interval()) / 2
    assert 1.96 < reach / np.sqrt(2 / 3) < 4.5  # in true sds, with two degrees of freedom at least
