"""Neither a saved file nor a pickle holds a row's value, or a hash of a row."""

import copy
import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.tree import DecisionTreeClassifier

from dowhy_sbcf import ShrinkageBCF, ShrinkageBCFDiD
from dowhy_sbcf._data.privacy import blurred
from dowhy_sbcf._estimators import effect_model_of
from dowhy_sbcf._storage.archive import read_archive
from tests.data.designs import DESIGNS, fit, make_table
from tests.dowhy.studies import TINY
from tests.make_saved_fixture import FOLDER, answers, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = make_table(161)
DAYS = pd.Timestamp("1960") + pd.to_timedelta(DATA["age"].round(2) * 100, "D")
DATA["age"] = DAYS.dt.round("D")
OWN = [DATA[name] for name in ("income", "score", "dose", "M", "Y", "spend")]
OWN.append((DATA["age"] - pd.Timestamp(0)) / pd.Timedelta("1us"))


def arrays_in(state):
    if isinstance(state, dict | list):
        for item in state.values() if isinstance(state, dict) else state:
            yield from arrays_in(item)
    elif isinstance(state, np.ndarray | int | float):
        yield np.ravel(state)


def arrays_of_pickle(model):
    found = []

    class Collector(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, np.ndarray | int | float) and not np.asarray(value).dtype.names:
                found.append(np.ravel(value))

    Collector(io.BytesIO()).dump(model)
    return [array for array in found if array.dtype.kind in "iuf"]


def has_hashes(arrays):
    return any(a.dtype.kind in "iu" and (np.abs(a + 0.0) > 2**48).any() for a in arrays)


def as_panel():
    unit, time = np.divmod(np.arange(len(DATA)), 3)
    given = {"unit": unit, "time": time, "X": DATA[["age", "score"]], "W": DATA[["income"]]}
    return ShrinkageBCFDiD(**TINY).fit(DATA["Y"], time > unit % 3, **given)


@pytest.mark.parametrize("design", [*DESIGNS, "panel"])
def test_no_value_of_a_row_is_stored(design, tmp_path):
    model = as_panel() if design == "panel" else fit(design, DATA)
    model.save(tmp_path / "model")
    # What is worked out from a single value gives it away too.
    extremes = [[np.ptp(each), 3 * each.max(), each.min() / 3] for each in OWN]
    secrets = np.concatenate(OWN + extremes)
    for arrays in list(arrays_in(read_archive(tmp_path / "model")[1])), arrays_of_pickle(model):
        stored = np.sort(np.concatenate([a for a in arrays if a.dtype == float]))
        low, high = np.sort([secrets * (1 - 1e-12), secrets * (1 + 1e-12)], axis=0)
        assert not secrets[stored.searchsorted(low) < stored.searchsorted(high)].size
        assert not has_hashes(arrays)


def test_a_propensity_model_that_memorises_adds_no_hashes():
    model = fit("binary", DATA, model_propensity=DecisionTreeClassifier())
    assert effect_model_of(model).propensity_model.folds
    assert not has_hashes(arrays_of_pickle(model))


def test_a_copy_still_knows_the_training_rows_and_a_pickle_does_not():
    model = fit("binary", DATA)
    assert copy.deepcopy(model)._fit.training is not None
    assert pickle.loads(pickle.dumps(model))._fit.training is None


@pytest.mark.parametrize("suffix", json.loads((FOLDER / "format_2.json").read_text()))
def test_a_file_of_format_2_loses_its_hashes_when_it_is_saved_again(suffix, tmp_path):
    old = FOLDER / f"format_2{suffix}.sbcf"
    assert has_hashes(arrays_in(read_archive(old)[1]))
    model = load(old, suffix)
    model.save(tmp_path / "model")
    version, state = read_archive(tmp_path / "model")
    assert (version, has_hashes(arrays_in(state)), "fingerprint" in str(state)) == (3, False, False)
    assert not has_hashes(arrays_of_pickle(model))
    assert answers(load(tmp_path / "model", suffix), suffix) == answers(model, suffix)
    assert effect_model_of(ShrinkageBCF.load(FOLDER / "format_2.sbcf")).record.is_weighted


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.integers(-30, 30) | st.integers(-(10**6), 10**6), min_size=1, max_size=80))
def test_blurring_keeps_the_order_the_range_and_what_is_shared(values):
    values = np.sort(np.array(values, float))
    found = blurred(values)
    assert (np.diff(found) >= 0).all()
    assert (np.diff(found)[np.diff(values) == 0] == 0).all()
    slack = 1e-6 * np.ptp(values) or abs(values[0]) / 5  # a lone value is only rounded
    assert found[0] <= values[0] + slack
    assert found[-1] >= values[-1] - slack
    shared = np.sum(values[:, None] == values, axis=1) >= 5  # and so over a twentieth
    assert_array_equal(found[shared], values[shared])


def test_blurring_follows_a_change_of_units():
    values = np.sort(np.random.default_rng(0).lognormal(size=100).round(1))
    assert_allclose(blurred(3.7 * values - 12), 3.7 * blurred(values) - 12)


def test_values_within_a_group_cannot_be_told_from_the_result():
    values = np.arange(40.0) ** 2
    moved = values + 3 * (np.arange(40) == 21) - 3 * (np.arange(40) == 22)
    assert_allclose(blurred(moved), blurred(values))


@pytest.mark.parametrize("incomes", [np.repeat(DATA["income"][:50], 6), DATA["income"][:1]])
def test_a_person_with_many_rows_or_the_only_value_is_blurred_too(incomes):
    assert not np.isin(blurred(np.sort(incomes)), incomes).any()
