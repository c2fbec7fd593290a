"""A refusal names its real cause, and no hint leads to a wrong option."""

import numpy as np
import pandas as pd
import pytest

from tests.data.reading import prepare
from tests.dowhy.studies import EDGES, TINY, estimate, make_data, make_model

DATA = make_data(200)


def refusal(function, *arguments, **named):
    with pytest.raises((TypeError, ValueError)) as caught:
        function(*arguments, **named)
    return str(caught.value)


def prepared(**changes):
    return prepare(**{"Y": DATA.Y, "T": DATA["T"], "X": DATA[["age"]], **changes})


def test_the_stray_cell_comes_first_among_numbers_with_commas():
    column = [f"{value:.2f}".replace(".", ",") for value in DATA.gene[1:]]
    assert "such as 'tbc'," in refusal(prepared, X=[*column, "tbc"])


def test_a_constant_covariate_gets_a_warning_unless_its_gaps_vary():
    W = pd.DataFrame({"year": 2020, "site": "Oslo", "flag": DATA["gene"].gt(0).map({True: 1})})
    with pytest.warns(UserWarning, match="W is constant in 'year', 'site':"):
        prepared(W=W)


@pytest.mark.parametrize(
    ("T", "options", "wrong"),
    [
        (np.arange(200) % 65, {}, "categories"),
        (np.arange(200) % 65, {"categories": range(65)}, "categories"),
        ([f"arm {chr(97 + i % 26)}{chr(97 + i % 5)}" for i in range(200)], {}, "dose"),
        (np.ones(200), {}, "placebo"),
    ],
)
def test_no_hint_for_the_treatment_is_a_dead_end(T, options, wrong):
    message = refusal(prepared, T=T, **options)
    assert message.startswith("The treatment")
    assert wrong not in message


@pytest.mark.parametrize(
    ("params", "hint"),
    [
        ({"model_y": 1}, "leave it out"),
        ({"model_final": 1}, "leave it out"),
        ({"model_t": 1}, "'model_propensity'"),
        ({"n_estimators": 1}, "'effect_trees'"),
        ({"propensity_score_column": "score"}, "'propensity'"),
        ({"target_units": "att"}, "estimate_effect itself"),
        ({"fit_params": {"n_jobs": 1}}, "not under fit_params"),
        ({"min_samples_split": 1}, "The options are"),
        ({"max_depth": 1}, "The options are"),
        ({"random_seed": 1}, "'random_state'"),
        ({"sample_weight": "Score"}, "The data has 'score'"),
        ({"effect_modifiers": ["genes"]}, "The data has 'gene'"),
    ],
)
def test_hints_for_options_lead_to_the_right_one(params, hint):
    assert hint in refusal(estimate, make_model(DATA), params, sampler=TINY)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_methods_that_identify_the_effect_are_offered():
    hidden = [("hidden", "T"), ("hidden", "Y")]
    with_instrument = refusal(estimate, make_model(DATA, EDGES + hidden))
    assert "The graph has 'hidden'" in with_instrument
    assert "name with 'iv.'" in with_instrument
    assert "method" not in refusal(estimate, make_model(DATA, [("T", "Y"), *hidden]))


def test_an_error_about_a_missing_column_lists_those_that_are_there():
    data = make_data(100)
    merged = data.merge(data[["wealth"]], left_index=True, right_index=True)
    with pytest.raises(ValueError, match=r"graph has 'wealth'.*Its columns are 'wealth_x', 'gene'"):
        estimate(make_model(merged), sampler=TINY)
