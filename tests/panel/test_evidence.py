"""Breaks from parallel trends, the plot and the report."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from dowhy_sbcf import interpret, plots
from tests.panel.studies import COVARIATES, TINY, fit, rollout

pytestmark = pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:Trends were not")
DATA = rollout(200)


@pytest.fixture(scope="module")
def model():
    return fit(DATA)


def test_a_steady_drift_is_a_relative_break_of_one():
    """The adopters gain 0.3 on the others in each period, and the treatment does nothing."""
    data = rollout(200, dates=(3, 99))
    noise = np.random.default_rng(0).normal(size=len(data))
    data["Y"] = 0.3 * data["time"] * (data["cohort"] == 3) + 0.01 * noise
    found = interpret.sensitivity(fit(data, None))
    expected = 0.6, 0.3, 1.0
    assert (found.effect, found.largest_break, found.robustness_value) == pytest.approx(
        expected, rel=0.02
    )
    assert found.interval_robustness_value < 1
    assert_allclose(found.bounds(0.5), [0.3, 0.9, 0.3, 0.9], atol=0.015)


def test_a_far_exposure_with_a_lone_adopter_sets_no_yardstick():
    data = rollout(200, dates=(3, 99))
    lone = data["unit"] == data["unit"][data["cohort"] == 3].iloc[0]
    data.loc[lone, "T"] = 1 * (data["time"][lone] >= 5)
    data["Y"] = 0.01 * np.random.default_rng(0).normal(size=len(data))
    data.loc[lone & (data["time"] == 0), "Y"] += 5
    model = fit(data, None)
    assert model.event_study()["effect"][-5] == pytest.approx(5, abs=0.1)
    assert interpret.sensitivity(model).largest_break < 0.1


def test_bounds_start_at_the_interval_and_reach_zero_where_they_say(model):
    found = interpret.sensitivity(model, alpha=0.1)
    assert_allclose(found.bounds(0), [model.att(), model.att(), *model.att_interval(alpha=0.1)])
    assert found.bounds(found.robustness_value)["lower"] == pytest.approx(0, abs=1e-9)
    nearer_end = found.bounds(found.interval_robustness_value)["interval_lower"]
    assert nearer_end == pytest.approx(0, abs=1e-9)
    # The largest break is itself uncertain.
    assert (
        found.bounds(1)["interval_lower"]
        < found.interval[0] - found.effect + found.bounds(1).iloc[0]
    )
    reversed_ = interpret.sensitivity(model, T0=1, T1=0, alpha=0.1)
    assert_allclose(reversed_.bounds(1).to_numpy()[[1, 0, 3, 2]], -found.bounds(1))


def test_what_it_cannot_bound_is_refused(model, trial_model):
    with pytest.raises(ValueError, match="relative_break must be"):
        interpret.sensitivity(model).bounds(-1)
    with pytest.raises(ValueError, match="without sample_weight"):
        interpret.sensitivity(model, sample_weight=DATA["age"] > 0)
    two_periods = fit(rollout(100, 2, dates=(1, 99)))
    assert np.isnan(two_periods.pretrend_p_value())
    with pytest.raises(ValueError, match="Add earlier periods"):
        interpret.sensitivity(two_periods)
    with pytest.raises(ValueError, match="needs a panel"):
        plots.event_study(trial_model)


def test_the_plot_draws_the_table(model):
    ax, table = plots.event_study(model, ax=Figure().subplots()), model.event_study()
    band, intervals, points = ax.collections
    assert_allclose(points.get_offsets(), table["effect"].reset_index())
    for lines, ends in [(band, ["band_lower", "band_upper"]), (intervals, ["lower", "upper"])]:
        assert_allclose(np.array(lines.get_segments())[..., 1], table[ends])


@pytest.mark.usefixtures("blank_images")
def test_the_report_says_what_it_rests_on(model, reloaded, tmp_path):
    page = interpret.report(model, tmp_path / "report.html").read_text()
    for words in [
        "among treated rows",
        "The effect in each period",
        "Breaks, over the largest",
        "would have been par",
    ]:
        assert words in page
    assert "hidden confounder" not in page
    rows = DATA[COVARIATES][DATA["T"] == 1]
    assert (
        "The effect in each period"
        in interpret.report(reloaded(model), rows, tmp_path / "r").read_text()
    )
    short = fit(rollout(100, 2, dates=(1, 99)), None, TINY)
    assert "Add earlier periods" in interpret.report(short, tmp_path / "r").read_text()


@pytest.mark.parametrize("every", [1, 2])
def test_breaks_add_up_over_the_periods_that_an_adopter_misses(every):
    data = rollout(200, 9, dates=(7, 99))
    data["Y"] = data["time"] * (data["cohort"] == 7) + 0.01 * np.sin(data.index**2)
    misses = data["exposure"].between(-3, -1) & (data["unit"] % every == 0)
    found = interpret.sensitivity(fit(data[~misses], None))
    assert (found.largest_break, found.robustness_value) == pytest.approx((1, 1), rel=0.02)
    with pytest.raises(TypeError, match="has no contours"):
        plots.sensitivity_contours(found)
