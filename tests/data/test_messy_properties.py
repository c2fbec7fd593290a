"""Any generated study ends in a finite answer or in one of our own errors."""

import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dowhy_sbcf import _data
from dowhy_sbcf._storage.schema import ENCODER

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

POOLS = {
    "float64": st.floats(-1e300, 1e300),
    "float32": st.floats(width=32, allow_infinity=False),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "bool": st.booleans(),
    "Int8": st.none() | st.integers(-128, 127),
    "boolean": st.none() | st.booleans(),
    "double[pyarrow]": st.none() | st.floats(-9, 9),
    "string[pyarrow]": st.none() | st.text(max_size=4),
    "category": st.none() | st.integers(0, 9) | st.text("abAB 1", max_size=2),
    "datetime64[us]": st.none() | st.datetimes(),
    "timedelta64[s]": st.none() | st.integers(-(10**9), 10**9),
    "object": st.none() | st.floats() | st.booleans() | st.text(max_size=3) | st.dates(),
}
NAMES = st.integers(0, 3) | st.text(max_size=3) | st.tuples(st.integers(0, 1), st.just("a"))


@st.composite
def columns(draw, n_rows, dtypes=tuple(POOLS)):
    """Rows drawn at random from a few values that Hypothesis chooses."""
    dtype = draw(st.sampled_from(dtypes))
    pool = pd.Series(draw(st.lists(POOLS[dtype], min_size=1, max_size=6)), dtype=dtype)
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    return pool.iloc[rng.integers(0, len(pool), n_rows)].reset_index(drop=True)


@st.composite
def tables(draw, n_rows):
    names = draw(st.lists(NAMES, max_size=4, unique=True))
    frame = pd.DataFrame({i: draw(columns(n_rows)) for i in range(len(names))}, index=range(n_rows))
    return frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1) if names else None


@st.composite
def studies(draw):
    """Arguments of a fit. The covariates are always odd, and at most one other argument is."""
    n_rows = draw(st.sampled_from([30, 60, 14]))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    scale = 10.0 ** draw(st.integers(-12, 12))
    arms = draw(st.sampled_from([2, 3, 0]))
    study = {
        "Y": draw(st.sampled_from([scale * rng.normal(size=n_rows), rng.random(n_rows) < 0.3])),
        "T": rng.permutation(n_rows) % arms if arms else scale * rng.random(n_rows),
        "X": draw(tables(n_rows)),
        "W": draw(st.none() | tables(n_rows)),
        "sample_weight": draw(st.sampled_from([None, rng.lognormal(0, 3, n_rows)])),
        "groups": draw(st.sampled_from([None, rng.integers(0, 4, n_rows), np.arange(n_rows)])),
    }
    if draw(st.integers(0, 2)) == 1:
        odd = draw(st.sampled_from(["Y", "T", "propensity", "sample_weight", "groups"]))
        study[odd] = draw(columns(n_rows))
    return study, bool(arms)


def raised_by_our_checks(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    return Path(_data.__file__).parent in Path(last.filename).parents and last.line.startswith(
        "raise"
    )


def count_answers(check, *strategies):
    """Run `check` on generated input. Refusing all of it would pass, but for this count."""
    counts = Counter()

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(st.tuples(*strategies))
    def run(arguments):
        try:
            check(*arguments)
        except (ValueError, TypeError) as error:
            if not raised_by_our_checks(error) or "saved" in str(error):
                raise
            counts["refused"] += 1
        else:
            counts["answered"] += 1

    run()
    return counts


def test_a_fit_ends_in_a_finite_answer_or_in_our_own_error(small):
    def check(generated):
        study, discrete = generated
        model = small(n_chains=1, n_burnin=10, n_draws=10, discrete_treatment=discrete).fit(**study)
        try:
            control, treated = model.categories_[:2] if discrete else (0, 1)
            draws = model.effect_draws(study["X"], T0=control, T1=treated)
        except (ValueError, TypeError) as error:
            raise AssertionError("A model refused the rows that it was fitted to.") from error
        assert np.isfinite(draws).all()
        assert np.isfinite(model.split_probabilities_.to_numpy()).all()

    counts = count_answers(check, studies())
    assert counts["answered"] >= 70, counts


def test_any_new_column_gets_codes_in_range_or_our_own_error():
    def check(training, new):
        encoder = ENCODER.read(ENCODER.write(_data.Encoder.learn(training, "X")))
        codes, n_levels = encoder.encode(new), encoder.variables[0].n_levels
        assert codes.shape == (1, 12)
        assert not n_levels or codes.max() <= n_levels + 1
        assert not codes[0, new.isna()].any()

    counts = count_answers(check, columns(12), columns(12))
    assert counts["answered"] >= 70, counts
