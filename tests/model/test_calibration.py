"""The default on studies composed at random, with every shape of outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from benchmarks.reliability import composed, fits
from benchmarks.reliability.study import score
from tests.marks import with_extended

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


def test_the_default_is_calibrated():
    scores = []
    for seed, shape in enumerate(6 * list(composed.SHAPES), start=5000):
        study = composed.make(seed, outcome=shape, rows=500, arms=2)
        scores.append(score(fits.ours(study, seed), study))
    scores = pd.DataFrame(scores)
    assert not scores["absurd"].any()
    assert scores["coverage"].sum() >= binom.ppf(0.005, len(scores), 0.95)
    assert scores["row coverage"].mean() > 0.9 - 3 * scores["row coverage"].sem()
    # Errors in posterior sds. The mean square's error is 0.16, and exact fits pull it below 1.
    assert 0.4 < np.mean((3.92 * scores["bias"] / scores["width"]) ** 2) < 1.45


@pytest.mark.parametrize("shape", composed.SHAPES)
@pytest.mark.parametrize("studies", with_extended([range(1), range(1, 4)], [range(1, 4)]))
def test_every_composed_study_gets_a_finite_and_sensible_answer(shape, studies):
    for seed in 6000 + 4 * list(composed.SHAPES).index(shape) + np.array(studies):
        study = composed.make(int(seed), outcome=shape)
        estimate = fits.ours(study, int(seed), n_chains=1, n_draws=100)
        scores = score(estimate, study)
        assert np.isfinite(estimate.row_intervals).all(), study.traits
        assert not scores["absurd"], study.traits
        assert scores["average error"] < max(scores["width"], 0.1), study.traits  # 4 sds
        assert scores["root PEHE"] < 1, study.traits
