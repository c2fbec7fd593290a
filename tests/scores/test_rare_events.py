"""With few events, a full correction would add more noise than it removes bias."""

import numpy as np
import pytest

from dowhy_sbcf import ShrinkageBCF
from tests.scores.studies import COVARIATES, SHORT, confounded

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_fifteen_events_keep_the_models_own_precision():
    data, y = confounded(1500), np.zeros(1500, int)
    y[np.random.default_rng(0).choice(1500, 15, replace=False)] = 1
    X = data[COVARIATES]
    robust, plain = (
        ShrinkageBCF(**SHORT, doubly_robust=flag).fit(y, data["T"], X=X).ate_draws(X)
        for flag in (True, False)
    )
    # The two fits share their draws, of which each event has one in a hundred corrected.
    assert np.mean(abs(robust - plain) > 1e-3 * plain.std()) == pytest.approx(0.15, abs=0.01)
    assert robust.std() < 1.2 * plain.std()  # 1.36 times, if all are corrected
