"""The default on studies composed at random, with every shape of outcome."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.reliability import composed, fits
from benchmarks.reliability.study import score
from tests.scores.calibration import assert_calibrated

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_the_default_is_calibrated():
    scores = []
    for seed, shape in enumerate(2 * list(composed.SHAPES), start=5000):
        study = composed.make(seed, outcome=shape, rows=500, arms=2, spared=True)
        scores.append(score(fits.ours(study, seed), study))
    assert_calibrated(pd.DataFrame(scores))


@pytest.mark.parametrize("shape", composed.SHAPES)
@pytest.mark.extended
def test_every_composed_study_gets_a_finite_and_sensible_answer(shape):
    for seed in 6000 + 4 * list(composed.SHAPES).index(shape) + np.arange(4):
        study = composed.make(int(seed), outcome=shape)
        estimate = fits.ours(study, int(seed), n_chains=1, n_draws=100)
        scores = score(estimate, study)
        assert np.isfinite(estimate.row_intervals).all(), study.traits
        assert not scores["absurd"], study.traits
        assert scores["average error"] < max(scores["width"], 0.1), study.traits  # 4 sds
        assert scores["root PEHE"] < 1, study.traits
