"""What the scores of composed studies must show, however many there are."""

import numpy as np
from scipy.stats import binom, chi2


def assert_calibrated(scores):
    assert not scores["absurd"].any()
    assert scores["coverage"].sum() >= binom.ppf(0.005, len(scores), 0.95)
    assert scores["row coverage"].mean() > 0.9 - 3 * scores["row coverage"].sem()
    # Errors in posterior sds. Their squares are chi-squared, but exact fits pull the mean below 1.
    low, high = chi2.ppf([1e-6, 0.994], len(scores))
    assert low < np.sum((3.92 * scores["bias"] / scores["width"]) ** 2) < high
