"""A fit remembers its study, in memory alone, and says when an average is only the model's."""

import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from dowhy_sbcf import ShrinkageBCF, interpret
from dowhy_sbcf._storage.archive import read_archive
from tests.data.designs import DESIGNS, make_table
from tests.scores.studies import BLIND, SHORT, TINY, average, confounded, sd_of

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")
OWN_AVERAGE = "model's own average"


def arguments_of(data):
    design = {"sample_weight": data["weight"], "groups": pd.Series(data.index % 20, data.index)}
    covariates = {"X": data[["sex", "noise"]], "W": data[["age"]]}
    return {"Y": data["Y"], "T": data["T"], **covariates, **design}


STUDY = arguments_of(confounded(600))
X = STUDY["X"]


@pytest.fixture(scope="module")
def model():
    return ShrinkageBCF(**TINY, **BLIND).fit(**STUDY)


@pytest.fixture(scope="module", params=["file", "pickle"])
def loaded(model, request, tmp_path_factory):
    if request.param == "pickle":
        return pickle.loads(pickle.dumps(model))
    model.save(path := tmp_path_factory.mktemp("saved") / "model.sbcf")
    return ShrinkageBCF.load(path)


QUESTIONS = {
    "summary": lambda model, **rows: model.summary(**rows).table,
    "groups": lambda model, **rows: interpret.group_effects(model, by="sex", **rows),
    "the treated": lambda model, **rows: interpret.group_effects(model, by=STUDY["T"], **rows),
    "projection": lambda model, **rows: interpret.linear_projection(model, **rows),
}
REFITS = {
    "sensitivity": lambda model, **rows: interpret.sensitivity(model, **rows).benchmarks,
    "validation": lambda model, **rows: interpret.validate(model, cv=3, **rows).calibration,
}


@pytest.mark.parametrize("question", [*QUESTIONS, *REFITS])
def test_the_training_rows_need_not_be_passed_again(model, question):
    ask = (QUESTIONS | REFITS)[question]
    remembered = ask(model)
    for rows in [{"X": X}, STUDY] + [{"X": X.to_numpy()}] * (question in QUESTIONS):
        assert_frame_equal(ask(model, **rows), remembered, check_index_type=False)


def test_the_weights_are_remembered(model):
    shares = np.bincount(X["sex"], STUDY["sample_weight"]) / STUDY["sample_weight"].sum()
    assert interpret.group_effects(model, by="sex")["share"].tolist() == pytest.approx(shares)
    weighted, alike = (average(model.summary(X, sample_weight=w)) for w in (None, np.ones(600)))
    assert alike["estimate"] - weighted["estimate"] > 2 * sd_of(weighted)
    assert interpret.sensitivity(model).effect == pytest.approx(weighted["estimate"])


def test_a_group_may_be_named_by_a_column_of_w(small):
    model = small(effect_covariates=["noise"])
    model.fit(STUDY["Y"], STUDY["T"], X=X[["noise"]], W=X[["sex"]])
    table = interpret.group_effects(model, by="sex")
    assert (abs(table["effect"] - [0, 2]) < 3 * sd_of(table)).all()
    assert (abs(table["model_effect"] - [0, 2]) > 3 * sd_of(table)).all()


def test_the_treated_may_be_asked_for_by_the_treatments_name(small):
    enrolled = STUDY["T"].rename("enrolled")
    model = small().fit(**STUDY | {"T": enrolled})
    table = interpret.group_effects(model, by="enrolled")
    assert_frame_equal(table, interpret.group_effects(model, by=enrolled))
    assert table["doubly_robust"].all()


def test_an_unknown_name_is_answered_with_the_columns_of_x_and_w(model):
    with pytest.raises(ValueError, match=r"'height'.*Its columns are .*sex.*noise.*age"):
        interpret.group_effects(model, by="height")


@pytest.mark.usefixtures("blank_images")
def test_the_report_needs_only_a_path(model, tmp_path):
    remembered = interpret.report(model, path=tmp_path / "a.html").read_text()
    rows = STUDY | {"groups": None}  # which would add the clusters' own effects to each row's
    passed = interpret.report(model, path=tmp_path / "b.html", **rows).read_text()
    assert re.findall(r"\d+\.\d+", remembered) == re.findall(r"\d+\.\d+", passed)
    assert "hidden confounder" in remembered
    assert OWN_AVERAGE not in remembered


def test_a_copy_remembers_too(model):
    assert_frame_equal(QUESTIONS["groups"](copy.deepcopy(model)), QUESTIONS["groups"](model))


@pytest.mark.parametrize("rows", [slice(300), slice(None, None, -1)], ids=["some", "reordered"])
def test_other_rows_get_the_models_own_average_unless_they_bring_outcomes(model, rows):
    others = {name: values[rows] for name, values in STUDY.items()}
    summary, table = model.summary(others["X"]), QUESTIONS["groups"](model, X=others["X"])
    assert not summary.doubly_robust
    assert re.search(f"{OWN_AVERAGE}.* pass Y= and T=", str(summary))
    assert average(summary)["estimate"] == pytest.approx(model.ate(others["X"]), abs=1e-4)
    assert not table["doubly_robust"].any()
    assert table["effect"].equals(table["model_effect"])

    summary, table = model.summary(**others), QUESTIONS["groups"](model, **others)
    assert summary.doubly_robust
    assert OWN_AVERAGE not in str(summary)
    assert table["doubly_robust"].all()
    assert (abs(table["effect"] - [0, 2]) < 3 * sd_of(table)).all()
    assert np.ptp(table["model_effect"]) < 0.5


def test_other_outcomes_for_the_same_rows_are_not_taken_for_the_remembered_ones(model):
    raised = model.summary(**STUDY | {"Y": STUDY["Y"] + 5 * STUDY["T"]})
    before = average(model.summary())["estimate"]
    assert average(raised)["estimate"] == pytest.approx(before + 5, abs=1e-3)


def test_a_loaded_model_keeps_its_summary_but_not_the_rows(model, loaded):
    assert_frame_equal(loaded.summary().table, model.summary().table, rtol=1e-5)
    assert loaded.summary().doubly_robust
    assert OWN_AVERAGE in str(loaded.summary(X))
    assert not interpret.group_effects(loaded, X, by="sex")["doubly_robust"].any()
    with pytest.raises(ValueError, match="pass X"):
        interpret.group_effects(loaded, by="sex")


@pytest.mark.parametrize("question", ["groups", "the treated"])
def test_a_loaded_model_is_corrected_by_the_rows_outcomes(model, loaded, question):
    ask = QUESTIONS[question]
    assert_frame_equal(ask(loaded, **STUDY), ask(model), atol=1e-4)


@pytest.mark.parametrize("argument", ["sample_weight", "groups"])
def test_a_loaded_model_asks_for_forgotten_weights_or_clusters(loaded, argument):
    with pytest.raises(ValueError, match=f"pass {argument}="):
        loaded.summary(**STUDY | {argument: None})


def test_groups_that_the_outcomes_chose_keep_the_posteriors_average(small):
    rows = {"X": X, "W": STUDY["W"]}
    model = small().fit(STUDY["Y"], STUDY["T"], **rows)
    found = interpret.subgroups(model, max_depth=1)
    planned = interpret.group_effects(model, by=found.assign(X))
    means = pd.Series(model.effect(X)).groupby(found.assign(X)).mean()
    assert found.leaves["effect"].tolist() == pytest.approx(means.tolist(), abs=1e-4)
    means = pd.Series(model.effect(**rows)).groupby(found.assign(X)).mean()
    assert planned["model_effect"].tolist() == pytest.approx(means.tolist(), abs=1e-4)
    assert (abs(planned["effect"] - means) > 1e-2).any()


def test_ate_is_the_plain_mean_of_effect_even_for_weighted_training_rows():
    model = ShrinkageBCF(**SHORT).fit(**STUDY | {"groups": None})
    effects, row = model.effect(X), average(model.summary())
    assert model.ate(X) == pytest.approx(effects.mean())
    assert model.ate_draws(X).mean() == pytest.approx(effects.mean(), abs=1e-4)
    assert model.ate(X) - row["estimate"] > 2 * sd_of(row)
    assert model.effect(X[:10]) == pytest.approx(effects[:10], abs=1e-5)


def fit_to_own_arrays(design, n_rows, as_table):
    kind, options, columns = DESIGNS[design]
    data = make_table(n_rows).astype({"weight": float, "T": float})
    columns = {"X": ["age", "dose"][: 1 + (design != "dose")], "W": ["income"], **columns}
    given = {name: as_table(data[c]) for name, c in (columns | {"sample_weight": "weight"}).items()}
    return kind(**TINY, **options).fit(**given), given


def views_of(model):
    names = ["intention_to_treat_", "direct_", "indirect_", "treated_"]
    return [model, *(getattr(model, name) for name in names if hasattr(type(model), name))]


@pytest.mark.parametrize("as_table", [np.array, copy.deepcopy], ids=["arrays", "frames"])
@pytest.mark.parametrize("design", DESIGNS)
def test_changing_the_data_after_the_fit_changes_nothing(design, as_table):
    model, given = fit_to_own_arrays(design, 160, as_table)

    def answers():
        tables = [model.summary().table, interpret.linear_projection(model)]
        return [table.select_dtypes("number").to_numpy() for table in tables]

    # Refits read the coded rows, which these answers do not show.
    for held in vars(model._fit.training.rows.sample).values():
        if isinstance(held, np.ndarray):
            assert not any(np.shares_memory(held, np.asarray(each)) for each in given.values())
    before = answers()
    for values in given.values():
        values[:] = np.array(values)[::-1]
    for each, expected in zip(answers(), before, strict=True):
        np.testing.assert_array_equal(each, expected)


def lengths_in_file(state):
    if isinstance(state, np.ndarray):
        return set(state.shape)
    if not isinstance(state, dict | list):
        return set()
    items = state.values() if isinstance(state, dict) else state
    return {len(state)}.union(*map(lengths_in_file, items))


def lengths_in_pickle(model, path):
    lengths = set()

    class Collector(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
                lengths.update(value.shape)

    with path.open("wb") as file:
        Collector(file).dump(model)
    return lengths


@pytest.mark.parametrize("design", DESIGNS)
def test_nothing_in_a_file_or_a_pickle_has_an_entry_for_each_row(design, tmp_path):
    """Even after questions, whose answers it may have cached."""
    n_rows = 331
    for view in views_of(fit_to_own_arrays(design, n_rows, copy.deepcopy)[0]):
        assert view.summary().doubly_robust
        interpret.linear_projection(view)
        view.save(tmp_path / "model")
        assert n_rows not in lengths_in_file(read_archive(tmp_path / "model")[1])
        assert n_rows not in lengths_in_pickle(view, tmp_path / "pickle")
