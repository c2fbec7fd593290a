"""A handful of events is not evidence, and many still are."""

import warnings

import numpy as np
import pytest

from dowhy_sbcf import FitWarning, ShrinkageBCF


def fit(events, sizes=(500, 500), amount=None):
    """`events` and `sizes` are those of the control, then of the treated."""
    rng = np.random.default_rng(0)
    T = np.repeat([0, 1], sizes)
    Y = np.concatenate([np.arange(size) < n for n, size in zip(events, sizes, strict=True)])
    Y = Y if amount is None else Y * rng.uniform(amount, 1.2 * amount, len(T))
    X = rng.normal(size=(len(T), 3))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        model = ShrinkageBCF(random_state=0).fit(Y, T, X=X)
    return model.ate_interval(X), any("too few events" in str(each.message) for each in caught)


@pytest.mark.parametrize("amount", [None, 80], ids=["binary", "spend"])
@pytest.mark.parametrize(
    ("events", "sizes"),
    [((0, 2), (500, 500)), ((4, 0), (500, 500)), ((19, 0), (950, 50))],
    ids=["Fisher's p 0.5", "0.12", "0.62"],
)
def test_what_an_exact_test_cannot_tell_from_chance_is_not_significant(events, sizes, amount):
    (low, high), warned = fit(events, sizes, amount)
    assert low < 0 < high
    assert warned


def test_too_few_failures_count_as_too_few_events():
    (low, high), warned = fit((500, 498))
    assert low < 0 < high
    assert warned


@pytest.mark.parametrize(
    ("events", "sizes"), [((0, 20), (500, 500)), ((3, 16), (20, 20)), ((5, 10), (3000, 30))]
)
def test_clear_evidence_stays_significant_and_holds_the_observed_difference(events, sizes):
    (low, high), warned = fit(events, sizes)
    assert 0 < low < events[1] / sizes[1] - events[0] / sizes[0] < high
    assert not warned
