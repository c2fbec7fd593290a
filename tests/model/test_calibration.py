"""The default on studies composed at random, with every shape of outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2

from benchmarks.reliability import composed, fits
from benchmarks.reliability.study import score
from tests.marks import short_and_long

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")


@short_and_long("rounds", 2, 6)
def test_the_default_is_calibrated(rounds):
    scores = []
    for seed, shape in enumerate(rounds * list(composed.SHAPES), start=5000):
        study = composed.make(seed, outcome=shape, rows=500, arms=2)
        scores.append(score(fits.ours(study, seed), study))
    scores = pd.DataFrame(scores)
    assert not scores["absurd"].any()
    assert scores["coverage"].sum() >= binom.ppf(0.005, len(scores), 0.95)
    assert scores["row coverage"].mean() > 0.9 - 3 * scores["row coverage"].sem()
    # Errors in posterior sds. Their squares are chi-squared, but exact fits pull the mean below 1.
    low, high = chi2.ppf([1e-6, 0.994], len(scores))
    assert low < np.sum((3.92 * scores["bias"] / scores["width"]) ** 2) < high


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
