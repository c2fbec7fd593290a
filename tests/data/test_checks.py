"""Bad input is refused with its cause, and unusual but sound input is not."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dowhy_sbcf._data import check_draws_size, encode_groups, limits
from tests.data.reading import prepare

pytestmark = pytest.mark.filterwarnings("error")

N = 120
RNG = np.random.default_rng(0)
Y, T, X = RNG.normal(size=N), RNG.integers(0, 2, N), pd.DataFrame({"age": RNG.normal(size=N)})
THREE_ARMS = RNG.choice(["none", "mail", "call"], N)
DOSE = RNG.random(N)


def prepared(**changes):
    return prepare(**{"Y": Y, "T": T, "X": X, **changes})


def column(values):
    return {"X": X.assign(odd=values)}


def cycle(*labels):
    return [labels[i % len(labels)] for i in range(N)]


def first_is(value, values):
    return [value, *values[1:]]


REFUSALS = [
    ({"Y": Y[1:]}, "Y has 119, T has 120"),
    ({"Y": [], "T": [], "X": None}, "no rows"),
    ({"Y": pd.Series(Y).sample(frac=1, random_state=0)}, "Y and X carry different indexes"),
    ({"groups": pd.Series(T, index=range(1, N + 1))}, "X and groups carry different indexes"),
    ({"Y": first_is(np.nan, Y)}, "outcome Y is missing.*position 0"),
    ({"Y": first_is(np.inf, Y)}, "outcome Y is infinite"),
    ({"Y": np.ones(N)}, "outcome Y is constant"),
    ({"Y": Y * 1e200}, "Change its unit"),
    ({"Y": np.c_[Y, Y]}, "Y must be a single column"),
    ({"Y": cycle("1,5", "2,5")}, "outcome Y holds numbers or dates as text"),
    ({"Y": cycle("yes", "?")}, "outcome Y.*looks like a missing value"),
    ({"Y": cycle("low", "mid", "high")}, "numeric or binary"),
    ({"Y": pd.Categorical(T + 1, [2, 1], ordered=True), "T": Y > 0}, "direction is in doubt"),
    ({"Y": cycle("A", "A-", "A")}, "nothing says which is the event"),
    ({"discrete_outcome": True}, "discrete_outcome=True is for two"),
    ({"discrete_outcome": "yes"}, "discrete_outcome must be"),
    ({"T": first_is(None, T)}, "treatment T is missing"),
    ({"T": first_is(np.inf, T)}, "treatment T is infinite"),
    ({"T": np.zeros(N)}, "treatment T has only one arm"),
    ({"T": np.arange(N) < 4}, "Arm True.*too few rows: 4"),
    ({"T": DOSE}, "discrete_treatment=False"),
    ({"T": np.arange(N) % 12}, "discrete_treatment=False"),
    ({"T": cycle("drug", "placebo", "n/a")}, "'n/a', which looks like a missing value"),
    ({"T": THREE_ARMS, "categories": ["none", "mail"]}, "categories lists"),
    ({"T": THREE_ARMS, "categories": "none"}, "categories must be"),
    ({"T": THREE_ARMS, "discrete_treatment": False}, "must hold numbers"),
    ({"T": DOSE * (np.arange(N) < 3), "discrete_treatment": False}, "too few rows: 3"),
    ({"discrete_treatment": "auto"}, "discrete_treatment must be"),
    ({"propensity": first_is(1.0, DOSE)}, r"outside \(0, 1\)"),
    ({"propensity": first_is(np.nan, DOSE)}, "propensity is missing"),
    ({"propensity": np.c_[DOSE, DOSE]}, "must sum to 1"),
    ({"T": THREE_ARMS, "propensity": DOSE}, "a column for each arm"),
    ({"T": THREE_ARMS, "propensity": np.c_[DOSE, DOSE]}, "less than 1"),
    ({"sample_weight": first_is(-1, DOSE)}, "sample_weight is negative"),
    ({"sample_weight": np.zeros(N)}, "sample_weight is zero"),
    ({"sample_weight": T}, "only one arm.*positive weight"),
    ({"groups": np.ones(N)}, "only one cluster"),
    ({"groups": cycle("a", None, "b")}, "groups is missing"),
    ({"X": np.ones((N, 2, 2))}, "3 dimensions"),
    ({"X": sparse.eye(N).tocsr()}, "toarray"),
    ({"X": "age"}, "X must be an array"),
    ({"X": X.rename(columns={"age": "(propensity)"})}, "reserved"),
    (column(first_is(-np.inf, DOSE)), "'odd' of X is infinite"),
    (column(DOSE * 1j), "'odd' of X holds complex"),
    (column([[1]] * N), "'odd' of X holds lists"),
    (column([f"P-{i}" for i in range(N)]), "'odd'.*identifier"),
    (column(T), "'odd' of X is a copy or recoding of the treatment"),
    (column(np.where(T, "a", "b")), "recoding of the treatment"),
    (column(first_is(np.nan, 1 - T)), "recoding of the treatment"),
    (column(np.where(T, DOSE, np.nan)), "treatment T, through the rows in which it is missing"),
    ({"T": THREE_ARMS, "W": THREE_ARMS == "mail"}, "'W0' of W.*recoding of the treatment"),
    ({"T": DOSE, "discrete_treatment": False, "W": 5 * DOSE}, "recoding of the treatment"),
    (column(Y), "'odd' of X is a copy or recoding of the outcome"),
    (column(first_is(np.nan, np.exp(-Y))), "recoding of the outcome"),
    (column(Y.round(1)), "'odd' of X is a copy or recoding of the outcome Y"),
    ({"Y": Y > 0, "W": np.sign(Y)}, "recoding of the outcome"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS, ids=[m for _, m in REFUSALS])
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        prepared(**changes)


@pytest.mark.parametrize(
    "labels",
    [
        ("1,5", "2,25", "3"),
        ("12 %", "7 %"),
        (1, 2, "-"),
        ("1", "2", "?"),
        ("$1,200.50", "(300)", "\u22124", "1 000"),
        (*"123456789", "about 3"),
        tuple(f"{i} kg" for i in range(50, 70)),
        ("2020-01-31 10:00", "2021-03-01T10:00:00Z"),
        ("31.01.2020", "1/2/21", "-"),
        ("Jan 5, 2020", "5 March 2021"),
    ],
    ids=lambda labels: str(labels[0]),
)
def test_numbers_and_dates_as_text_are_refused_unless_declared_as_levels(labels):
    with pytest.raises(ValueError, match=r"'odd' of X holds numbers or dates as text"):
        prepared(**column(cycle(*labels)))
    declared = prepared(**column(pd.Categorical(cycle(*labels))))
    assert len(np.unique(declared.x[1])) == len(labels)


@pytest.mark.parametrize(
    "labels",
    [
        ("1) $0 - $100", "2) $100 - $200", "7) $1,000 +"),
        ("18-24", "25-34", "65+"),
        ("0", "1", "2", "3+"),
        ("36 months", "60 months"),
        ("A+", "A-", "A"),
        ("Jan", "May", "Dec"),
        ("none", "unknown", "?"),
        tuple(f"E{i}.9" for i in range(60)),
    ],
    ids=lambda labels: labels[0],
)
def test_real_labels_are_accepted(labels):
    assert len(np.unique(prepared(**column(cycle(*labels))).x[1])) == len(labels)


def test_a_european_file_is_refused_until_it_is_read_as_one():
    text = X.assign(y=Y).to_csv(sep=";", decimal=",", index=False)
    wrong = pd.read_csv(io.StringIO(text), sep=";")
    with pytest.raises(ValueError, match=r"'age' of X holds numbers or dates as text.*decimal="):
        prepared(X=wrong[["age"]])
    right = pd.read_csv(io.StringIO(text), sep=";", decimal=",")
    np.testing.assert_array_equal(prepared(X=right[["age"]]).x, prepared().x)


def test_strong_predictors_and_chance_matches_are_not_taken_for_copies():
    assert len(prepared(Y=1e9 * DOSE.round(1) + Y, W=DOSE.round(1)).w) == 1
    assert len(prepared(Y=100 * (np.arange(N) // 3) + T, W=np.arange(N) // 3).w) == 1
    assert len(prepared(T=DOSE > 0.5, W=DOSE).w) == 1
    assert len(prepared(W=first_is(1 - T[0], T)).w) == 1
    wide = np.random.default_rng(1).integers(0, 2, (10, 2000))
    with pytest.warns(UserWarning, match="is constant in"):
        assert len(prepare(Y[:10], [0, 1] * 5, wide).x) == 2000


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("Unnamed: 0", np.arange(N), "identifier"),
        ("number", 1000 + RNG.permutation(N), "identifier"),
        ("patient_id", RNG.choice(10**9, N, replace=False), "identifier"),
        ("notes", np.nan, "no values at all"),
    ],
)
def test_row_numbers_and_empty_columns_get_a_warning(name, values, message):
    with pytest.warns(UserWarning, match=message) as caught:
        prepared(X=X.assign(**{name: values}))
    assert name in str(caught[0].message)


def test_distinct_whole_amounts_get_no_warning():
    assert len(prepared(X=X.assign(paid=RNG.choice(10**6, N, replace=False))).x) == 2


@pytest.mark.parametrize(
    ("failure", "success"),
    [(False, True), (1, 2), (-1, 100), ("no", "Yes"), ("FALSE", "TRUE"), ("not ill", "ill")],
)
def test_a_binary_outcome_is_recognised(failure, success):
    sample = prepared(Y=np.where(Y > 0, success, failure))
    assert sample.outcome.labels == (failure, success)
    np.testing.assert_array_equal(sample.y, Y > 0)


@pytest.mark.parametrize("convert", [np.asarray, pd.Categorical])
def test_success_among_other_labels_must_be_chosen(convert):
    labels = np.where(Y > 0, "dead", "alive")
    with pytest.raises(ValueError, match="Y == 'alive' or Y == 'dead'"):
        prepared(Y=convert(labels))
    ordered = pd.Categorical(labels, ["dead", "alive"], ordered=True)
    np.testing.assert_array_equal(prepared(Y=ordered).y, Y <= 0)


def test_two_values_can_be_fitted_as_continuous():
    sample = prepared(Y=np.sign(Y)[:, None], discrete_outcome=False)
    assert (sample.outcome.binary, sample.outcome.column) == (False, True)
    np.testing.assert_array_equal(sample.y, np.sign(Y))


def test_categories_pick_the_control():
    assert prepared(T=THREE_ARMS).treatment.arms == ("none", "call", "mail")
    arms = ["call", "none", "mail"]
    ordered = pd.Categorical(THREE_ARMS, arms, ordered=True)
    for changes in {"T": THREE_ARMS, "categories": arms}, {"T": ordered}:
        sample = prepared(**changes)
        np.testing.assert_array_equal(np.take(arms, sample.t.astype(int)), THREE_ARMS)
        assert sample.treatment.encode("mail", "T1") == 2
    with pytest.raises(ValueError, match=r"T1 has the value 1.*'call', 'none', 'mail'"):
        sample.treatment.encode(1, "T1")


def test_zero_and_one_match_false_and_true():
    assert prepared(T=T > 0).treatment.encode([1, 0], "T1").tolist() == [1, 0]


def test_every_form_of_propensity_gives_the_arms_but_the_control():
    expected = DOSE[:, None]
    for form in DOSE, expected, np.c_[1 - DOSE, DOSE], pd.DataFrame({1: DOSE, 0: 1 - DOSE}):
        np.testing.assert_allclose(prepared(propensity=form).propensity, expected)
    np.testing.assert_array_equal(prepared(propensity=0.3).propensity, np.full((N, 1), 0.3))


def test_a_constant_factor_changes_no_bit_of_the_weights():
    weights = prepared(sample_weight=DOSE).weights
    np.testing.assert_allclose(weights, DOSE / DOSE.mean(), rtol=1e-6)
    for factor in 1e-200, 3.7, 1e200:
        np.testing.assert_array_equal(prepared(sample_weight=factor * DOSE).weights, weights)
    assert prepared(sample_weight=np.full(N, 0.1)).weights is None


def test_a_new_cluster_keeps_its_code_in_any_company():
    labels = prepared(groups=cycle("b", "a")).group_labels
    codes = encode_groups(["b", "new", "a", "newer"], labels)
    assert (codes[0], codes[2]) == (1, 0)
    assert 0 > codes[1] != codes[3] < 0
    assert encode_groups(["newer"], labels) == codes[3]
    assert encode_groups(["A ", "NEW"], labels).tolist() == [0, codes[1]]


def test_a_name_shared_by_x_and_w_is_told_apart():
    sample = prepared(W=-X)
    assert (sample.x_encoder.names, sample.w_encoder.names) == (["age"], ["age (W)"])
    np.testing.assert_array_equal(sample.w_encoder.encode(-X), sample.w)


def test_limits_are_enforced_before_any_work():
    too_long = np.broadcast_to(0.0, limits.MAX_ROWS + 1)
    with pytest.raises(ValueError, match="random sample of the rows"):
        prepare(too_long, too_long)
    with pytest.raises(ValueError, match="columns; the limit"):
        prepared(X=np.broadcast_to(0.0, (N, limits.MAX_COLUMNS + 1)))
    with pytest.raises(ValueError, match="arms; the limit"):
        prepared(T=[f"arm {i}" for i in range(N)])
    rows = np.arange(2 * limits.MAX_LEVELS + 2)
    with pytest.raises(ValueError, match="levels; the limit"):
        prepare(np.sin(rows), rows % 2, pd.Categorical(rows // 2))
    with pytest.raises(ValueError, match="rows at a time"):
        check_draws_size(1000, limits.MAX_DRAW_CELLS)


def respelt(labels):
    ways = [str.upper, " {} ".format, "{}\u200b".format, str, str, str]
    return [ways[i % 6](label) for i, label in enumerate(labels)]


@pytest.mark.parametrize("argument", ["Y", "T", "X", "W", "groups"])
def test_labels_that_differ_by_case_or_spaces_are_one(argument):
    labels = np.random.default_rng(1).choice(["Yes", "no"] + ["Maybe"] * (argument != "Y"), N)
    clean, messy = prepared(**{argument: labels}), prepared(**{argument: respelt(labels)})
    for name in ("y", "t", "x", "w", "groups"):
        np.testing.assert_array_equal(getattr(messy, name), getattr(clean, name))
    assert (messy.treatment, messy.outcome) == (clean.treatment, clean.outcome)


def test_categories_that_differ_by_case_stay_apart():
    genotypes = cycle("AA", "Aa", "aa")
    sample = prepared(X=pd.Categorical(genotypes), T=sorted(genotypes), categories=genotypes[:3])
    assert (len(np.unique(sample.x)), len(np.unique(sample.t))) == (3, 3)
    np.testing.assert_array_equal(sample.x_encoder.encode(genotypes), sample.x)


@pytest.mark.parametrize(
    ("argument", "values"),
    [("Y", Y), ("Y", 1 * (Y > 0)), ("T", T), ("T", 1.0 * T), ("W", DOSE)]
    + [(name, DOSE) for name in ("propensity", "sample_weight")],
)
def test_numbers_as_text_are_those_numbers(argument, values):
    texts = [f" {value!r}" for value in values.tolist()]
    clean, messy = prepared(**{argument: values}), prepared(**{argument: texts})
    for name in ("y", "t", "w", "propensity", "weights"):
        np.testing.assert_array_equal(getattr(messy, name), getattr(clean, name))
