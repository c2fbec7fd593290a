"""A training row that has most of an average's variance is named."""

import numpy as np
import pytest

from dowhy_sbcf import ShrinkageBCF, interpret
from tests.scores.studies import COVARIATES, SHORT, confounded

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
DATA = confounded(600)
ROW = DATA["sex"].argmax()
IS_ROW = np.arange(600) == ROW


@pytest.mark.parametrize(("outlier", "weight"), [(80, 1), (3, 40)], ids=["outlier", "heavy"])
def test_it_is_named_in_its_own_group_alone(outlier, weight):
    Y, weights = DATA["Y"] + outlier * IS_ROW, np.where(IS_ROW, weight, 1)
    model = ShrinkageBCF(**SHORT).fit(Y, DATA["T"], X=DATA[COVARIATES], sample_weight=weights)
    assert f"rests on row {ROW}," in str(model.summary())
    assert interpret.group_effects(model, by="sex")["carried_by"].tolist() == ["", f"row {ROW}"]
