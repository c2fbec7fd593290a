"""A number such as -999 that stands for a missing value."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dowhy_sbcf import ShrinkageBCF
from dowhy_sbcf._data.sample import prepare
from tests.dowhy.studies import TINY

RNG = np.random.default_rng(0)
Y, T, AGE = RNG.normal(size=400), RNG.integers(2, size=400), RNG.uniform(20, 60, 400)
PLACE = np.arange(400)


def coded(code, values=AGE, n_rows=40):
    return np.where(n_rows > PLACE, code, values)[:, None]


@pytest.mark.parametrize("n_rows", [5, 40, 300])
@pytest.mark.parametrize("values", [AGE, AGE.round(), AGE // 10], ids=["any", "whole", "few"])
@pytest.mark.parametrize("code", [-99, -999, 9999, 32741, 2.0**127])
def test_it_is_coded_as_a_gap_would_be(code, values, n_rows):
    found, expected = (prepare(Y, T, coded(each, values, n_rows)).x for each in (code, np.nan))
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "X",
    [coded(99), coded(-500), coded(-999, n_rows=2), coded(-999, coded(np.nan, n_rows=80)[:, 0])],
    ids=["near", "no code", "rare", "beside gaps"],
)
def test_other_far_values_stay_numbers(X):
    assert prepare(Y, T, X).x[0, 0] > 0


def test_rules_see_it_as_a_gap_too():
    numbers = prepare(Y, T, coded(-999)).x_encoder.to_numeric(coded(-999))
    assert_array_equal(numbers, coded(np.nan))


@pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
def test_a_saved_model_knows_the_code(tmp_path):
    ShrinkageBCF(**TINY).fit(Y + T * (PLACE < 40), T, X=coded(-999)).save(tmp_path / "model")
    code, gap, low = ShrinkageBCF.load(tmp_path / "model").effect([[-999], [np.nan], [-998]])
    assert code == gap != low
