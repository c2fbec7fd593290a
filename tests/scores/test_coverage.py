"""A seeded slice of the reliability benchmark: every question, in every kind of study.

The hard cases need more studies than a test can fit, and are left to the benchmark.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from benchmarks.reliability import composed, doses, fits, times
from benchmarks.reliability.questions import QUESTIONS
from tests.scores.calibration import assert_calibrated

pytestmark = pytest.mark.extended
# A true coverage of 0.92 fails each check with at most this chance. One of 0.8 fails that of a
# question with a chance of 0.98, or 0.91 for the treated and the controls, which doses lack.
PROMISED, FALSE_ALARM = 0.92, 0.005
SMALL = {"rows": 300, "columns": 6, "effect": "varying", "spared": True}


def studies():
    for seed, shape in enumerate(6 * list(composed.SHAPES), start=5000):
        yield "arms", seed, composed.make(seed, outcome=shape, rows=500, arms=2, spared=True)
    for seed in range(7000, 7050):
        yield "doses", seed, doses.make(seed, **SMALL)
        yield "times", seed, times.make(seed, **SMALL)


@pytest.fixture(scope="module")
def results():
    return pd.DataFrame(
        {"kind": kind, **fits.evaluate(study, seed)} for kind, seed, study in studies()
    )


def fewest(n_studies):
    return binom.ppf(FALSE_ALARM, n_studies, PROMISED)


@pytest.mark.parametrize("question", QUESTIONS)
def test_each_question_is_covered(results, question):
    covered = results[f"{question}: coverage"].dropna()
    assert covered.sum() >= fewest(len(covered))


@pytest.mark.parametrize("kind", ["arms", "doses", "times"])
def test_each_kind_of_study_is_covered(results, kind):
    """A study's questions share its noise, so the standard error is over studies."""
    columns = [f"{question}: coverage" for question in QUESTIONS]
    covered = results.loc[results["kind"] == kind, columns].mean(axis=1)
    assert covered.mean() > PROMISED - 2.6 * covered.sem()


@pytest.mark.parametrize("question", QUESTIONS)
def test_no_question_is_covered_by_a_needlessly_wide_interval(results, question):
    """A normal error has a median size of 0.17 of its interval's width."""
    ratios = (results[f"{question}: error"] / results[f"{question}: width"]).dropna()
    assert np.median(ratios) > 0.17 / 2


def test_the_forests_own_averages_and_rows_are_calibrated(results):
    assert_calibrated(results[results["kind"] == "arms"])
