"""A row or a cluster on which much of an average rests is named."""

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores.studies import COVARIATES, TINY, confounded

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
DATA = confounded(600).rename(lambda row: f"patient {row}")
SITES = pd.Series([f"site {row % 30}" for row in range(600)], DATA.index)
ROW = 100 + DATA["sex"][100:].argmax()  # its sex is 1
RESTS = "Much of this average rests on"


def fit(data, **design):
    return ShrinkageBCF(**TINY).fit(data["Y"], data["T"], X=data[COVARIATES], **design)


def with_a_heavy_row(n_left_out=0):
    """The row is new to the model, two sds from its mean, and has 30 times the usual weight."""
    weights, later = 1.0 * (np.arange(600) >= n_left_out), confounded(600, 1).set_axis(DATA.index)
    row, weights[ROW] = DATA.iloc[ROW], 30
    later.iloc[ROW] = row.mask(row.index == "Y", row["age"] + row["T"] * row["effect"] + 2)
    return {"X": later[COVARIATES], "Y": later["Y"], "T": later["T"], "sample_weight": weights}


@pytest.fixture(scope="module")
def model():
    return fit(DATA)


@pytest.mark.parametrize(
    "design", [{}, {"sample_weight": DATA["weight"], "groups": SITES}], ids=["plain", "survey"]
)
def test_none_is_named_in_an_ordinary_study(design):
    model = fit(DATA, **design)
    assert RESTS not in str(model.summary())
    assert "carried_by" not in interpret.group_effects(model, by="sex")
    assert "carried_by" not in interpret.group_effects(model, by=DATA["T"])
    assert "carried_by" not in interpret.linear_projection(model)


@pytest.mark.parametrize("n_left_out", [0, 50])
def test_a_heavy_row_is_named_by_its_label_and_in_its_own_group_alone(model, n_left_out):
    rows, name = with_a_heavy_row(n_left_out), f"row patient {ROW}"
    assert f"{RESTS} {name}" in str(model.summary(**rows))
    assert interpret.group_effects(model, by="sex", **rows)["carried_by"].tolist() == ["", name]


def test_a_row_of_an_array_is_named_by_its_position(model):
    arrays = {name: np.asarray(values) for name, values in with_a_heavy_row().items()}
    assert f"{RESTS} row {ROW}," in str(model.summary(**arrays))


def test_a_cluster_with_most_of_the_rows_is_named():
    sites = SITES.mask((DATA["sex"] == 1) & (np.arange(600) >= 50), "capital")
    model = fit(DATA, groups=sites)
    assert f"{RESTS} cluster capital" in str(model.summary())
    carriers = interpret.group_effects(model, by="sex")["carried_by"]
    assert carriers.tolist() == ["", "cluster capital"]
