"""Stretches in which nothing happens, or nobody is left.

Over seeds, with 800 draws, a width varies by about 4% and an estimate by 2% of that width. The
tolerances are about four times the sd of the difference between two fits.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dowhy_sbcf import interpret
from dowhy_sbcf._data.follow_up import kaplan_meier, restricted_mean

pytestmark = pytest.mark.filterwarnings("ignore:.*chains:dowhy_sbcf.FitWarning")
N, LONG = 400, 1e7
_rng = np.random.default_rng(0)
X, T = _rng.normal(size=(N, 2)), np.arange(N) % 2
ONSET = _rng.exponential(np.exp(0.7 * X[:, 0] + T * (0.3 + 0.6 * X[:, 1])))
LOST = _rng.uniform(1, 5, N)


@pytest.fixture(scope="module")
def fit(small):
    def fit(onset, lost, horizon, X=X):
        model = small(horizon=horizon, n_draws=400)
        return model.fit(np.minimum(onset, lost), T, X=X, event=onset <= lost)

    return fit


def answers(model, times):
    """Estimates and widths: of the average, the summary, a group, new rows and the curves."""
    tables = [
        model.summary().table.loc[["effect"]],
        interpret.group_effects(model, by=X[:, 1] > 0),
        model.survival_difference(X, times=times, average=True),
    ]
    ends = [np.mean(model.effect_interval(2 * X), axis=1), model.ate_interval(X)]
    low, high = np.vstack([*ends, *(table[["lower", "upper"]] for table in tables)]).T
    return (low + high) / 2, high - low


def assert_alike(found, expected):
    assert (np.abs(found[0] - expected[0]) < 0.15 * expected[1]).all()
    assert_allclose(found[1], expected[1], rtol=0.22)


def test_a_quiet_start_changes_nothing(fit):
    times, later = np.array([0.5, 1.5]), fit(ONSET + LONG, LOST + LONG, 2 + LONG)
    assert_alike(answers(later, times + LONG), answers(fit(ONSET, LOST, 2), times))
    assert_array_equal(later.survival_curve(3 * X[:20], T=1, times=LONG / 2), 1)


def test_the_default_horizon_moves_with_a_quiet_start(fit):
    plain, later = (fit(ONSET + each, LOST + each, None, None).horizon_ for each in (0, 5000))
    assert later - 5000 == pytest.approx(plain, rel=0.1)


@pytest.mark.parametrize(
    ("onset", "lost", "end"),
    [
        (ONSET, np.inf, ONSET.max()),
        (np.minimum(ONSET, 2), LOST, 2),
        (ONSET, 15.0, 15),
    ],
    ids=["all had the event", "the rest had it at once", "the last few were lost"],
)
def test_a_horizon_after_the_last_row_changes_nothing(fit, onset, lost, end):
    near, far = (fit(onset, lost, horizon) for horizon in (end, LONG))
    assert_alike(answers(far, [0.5, 1.5]), answers(near, [0.5, 1.5]))
    assert_allclose(far.survival_curve(3 * X[:20], T=1, times=LONG / 2), 0, atol=1e-20)
    assert interpret.heterogeneity(far).detected
    follow_up = np.minimum(onset, lost), onset <= lost, np.ones(N)
    assert restricted_mean(*follow_up, LONG) == pytest.approx(restricted_mean(*follow_up, end))


def test_a_last_event_by_chance_does_not_allow_a_far_horizon(fit):
    onset = np.append([5.5, 5.5], ONSET[2:])
    with pytest.raises(ValueError, match="no row of arm 0 was followed beyond 5"):
        fit(onset, np.append([6, 6], LOST[2:] / 4), LONG)


@pytest.mark.parametrize("begins", [0.03, 0.7, 2], ids=["early", "middle", "the rest are cured"])
def test_a_stretch_with_survivors_counts_by_the_gap_between_the_curves(fit, begins):
    onset, lost = (each + LONG * (each > begins) for each in (ONSET, LOST))
    model, chances, variance = fit(onset, lost, 2 + LONG, None), [], 0
    for rows in (T == 0, T == 1):
        Y, event = np.minimum(onset, lost)[rows], (onset <= lost)[rows]
        distinct, survival = kaplan_meier(Y, event, np.ones(len(Y)))
        chances.append(survival[distinct <= begins][-1])
        at_risk = np.sum(Y[event & (begins >= Y), None] <= Y, axis=1)
        variance += chances[-1] ** 2 * np.sum(1 / at_risk / (at_risk - 1))  # Greenwood's
    error = np.sqrt(variance)
    assert model.ate() / LONG == pytest.approx(chances[1] - chances[0], abs=0.3 * error)
    assert np.ptp(model.ate_interval()) / LONG == pytest.approx(2 * 1.96 * error, rel=0.22)


def test_the_curve_is_flat_in_a_quiet_middle(fit):
    onset, lost = (each + LONG * (each > 0.7) for each in (ONSET, LOST))
    curve = fit(onset, lost, 2 + LONG, None).survival_curve(T=0, times=[0.8, LONG / 2, LONG + 0.6])
    assert np.ptp(curve["survival"]) < 1e-9
