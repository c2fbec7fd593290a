"""Saved models come back the same, and files that are not sound are refused."""

import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from dowhy_sbcf import BARTClassifier, ShrinkageBCF
from dowhy_sbcf._storage import archive
from tests.make_saved_fixture import FOLDER, QUESTIONS, answers, fit_models, load

pytestmark = pytest.mark.filterwarnings("ignore::dowhy_sbcf.FitWarning")

REFUSAL = "Cannot load .*model.sbcf"


@pytest.fixture(scope="module")
def models():
    return fit_models()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sbcf"


@pytest.fixture
def saved(models, path):
    models[""].save(path)
    return path


def replace_member(path, name, content):
    with zipfile.ZipFile(path) as source:
        members = {member: source.read(member) for member in source.namelist()}
    with zipfile.ZipFile(path, "w") as target:
        for member, data in {**members, name: content}.items():
            target.writestr(member, data)


def arrays_in(state):
    if isinstance(state, np.ndarray):
        yield state
    elif isinstance(state, (dict, list)):
        for item in state.values() if isinstance(state, dict) else state:
            yield from arrays_in(item)


@pytest.mark.parametrize("suffix", QUESTIONS)
def test_a_loaded_model_is_the_same(models, path, suffix):
    model = models[suffix]
    model.save(path)
    loaded = load(str(path), suffix)
    assert answers(loaded, suffix) == answers(model, suffix)
    assert repr(loaded.get_params()) == repr(model.get_params())
    assert repr(loaded.categories_) == repr(model.categories_)
    assert loaded._input_names == model._input_names
    assert list(loaded.split_probabilities_.index) == list(model.split_probabilities_.index)
    first = path.read_bytes()
    loaded.save(path)
    assert path.read_bytes() == first


def test_another_process_gets_the_same_answers(models, saved):
    script = (
        "import json, sys; from dowhy_sbcf import ShrinkageBCF;"
        "from tests.make_saved_fixture import answers;"
        "print(json.dumps(answers(ShrinkageBCF.load(sys.argv[1]), '')))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script, saved],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": "123"},
    )
    assert json.loads(output.splitlines()[-1]) == answers(models[""], "")


@pytest.mark.parametrize(
    ("version", "suffix"),
    [
        (version, suffix)
        for version in range(1, archive.VERSION + 1)
        for suffix in json.loads((FOLDER / f"format_{version}.json").read_text())
    ],
)
def test_files_of_every_format_load(version, suffix):
    expected = json.loads((FOLDER / f"format_{version}.json").read_text())[suffix]
    found = answers(load(FOLDER / f"format_{version}{suffix}.sbcf", suffix), suffix)
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.parametrize(("suffix", "was_corrected"), [("_count", True), ("_binary", False)])
def test_a_summary_of_format_2_says_whether_it_was_corrected(suffix, was_corrected):
    model = load(FOLDER / f"format_2{suffix}.sbcf", suffix)
    assert model.summary().doubly_robust is was_corrected


def test_the_file_holds_no_training_rows(small, path):
    rng, sizes = np.random.default_rng(0), []
    for n_rows in (5_003, 20_011):
        X, T = rng.normal(size=(n_rows, 2)), rng.integers(2, size=n_rows)
        small(n_burnin=5, n_draws=5).fit(X[:, 0] + T + rng.normal(size=n_rows), T, X=X).save(path)
        assert not any(n_rows in array.shape for array in arrays_in(archive.read_archive(path)[1]))
        sizes.append(path.stat().st_size)
    assert sizes[1] - sizes[0] < 15_000  # under a byte for each added row


def test_a_generator_as_seed_is_saved_as_none(small, trial, path):
    small(random_state=np.random.default_rng(0)).fit(trial.Y, trial.T).save(path)
    assert ShrinkageBCF.load(path).random_state is None


def test_the_users_own_propensity_model_is_left_out(small, trial, path):
    X, W = trial.X, trial.W
    model = small(model_propensity=LogisticRegression()).fit(trial.Y, trial.T, X=X, W=W)
    with pytest.warns(UserWarning, match="model_propensity is not saved"):
        model.save(path)
    loaded = ShrinkageBCF.load(path)
    assert loaded.model_propensity == "auto"
    assert_array_equal(loaded.effect_interval(X), model.effect_interval(X))
    for method in (loaded.prognostic_score, loaded.predict_propensity):
        with pytest.raises(ValueError, match="propensity="):
            method(X, W=W)
    score = loaded.prognostic_score(X, W=W, propensity=model.predict_propensity(X, W=W))
    assert_array_equal(score, model.prognostic_score(X, W=W))


def test_risk_differences_do_not_change_in_silence_without_that_model(small, trial, path):
    classifier = BARTClassifier(n_burnin=20, n_draws=20)
    model = small(model_propensity=classifier).fit(trial.Y > 1, trial.T, X=trial.X)
    with pytest.warns(UserWarning, match="effects and risks"):
        model.save(path)
    loaded = ShrinkageBCF.load(path)
    assert loaded.model_propensity.get_params() == classifier.get_params()
    with pytest.raises(ValueError, match="propensity="):
        loaded.effect(trial.X)
    scores = model.predict_propensity(trial.X)
    assert_array_equal(loaded.effect(trial.X, propensity=scores), model.effect(trial.X))


def test_a_failed_save_leaves_the_old_file_and_no_litter(models, saved, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        models["_dose"].save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_saving_again_keeps_links_and_permissions(models, saved):
    link = saved.with_name("latest.sbcf")
    link.symlink_to(saved)
    saved.chmod(0o640)
    models["_dose"].save(link)
    assert ShrinkageBCF.load(saved).discrete_treatment is False
    assert saved.stat().st_mode & 0o777 == 0o640


def test_bad_paths_are_named(models, tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        models[""].save(tmp_path / "absent" / "model.sbcf")
    with pytest.raises(ValueError, match="not a regular file"):
        models[""].save(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        ShrinkageBCF.load(tmp_path / "absent")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    data = saved.read_bytes()
    saved.write_bytes(data[: int(share * len(data))])
    with pytest.raises(ValueError, match=REFUSAL):
        ShrinkageBCF.load(saved)


def test_foreign_files_are_refused(path):
    path.write_text("y,t,x\n1,0,2\n")
    with pytest.raises(ValueError, match=REFUSAL):
        ShrinkageBCF.load(path)
    with path.open("wb") as file:
        np.savez(file, weights=np.ones(3))
    with pytest.raises(ValueError, match="holds no model"):
        ShrinkageBCF.load(path)
    replace_member(path, "model.json", '{"layers": []}')
    with pytest.raises(ValueError, match="another program"):
        ShrinkageBCF.load(path)


def test_a_newer_format_asks_for_an_upgrade(models, path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", archive.VERSION + 1)
        models[""].save(path)
    with pytest.raises(ValueError, match="Upgrade dowhy-sbcf"):
        ShrinkageBCF.load(path)


@pytest.mark.parametrize(
    ("dtype", "shape", "message"), [("|O", (1,), "numbers"), ("<f8", (10**13,), "size")]
)
def test_pickled_and_absurd_arrays_are_refused_unread(saved, dtype, shape, message):
    saved.write_bytes((FOLDER / "format_1.sbcf").read_bytes())  # which has no digest
    member = io.BytesIO()
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(member, header)
    replace_member(saved, "0.npy", member.getvalue() + bytes(8))
    with pytest.raises(ValueError, match=f"{REFUSAL}.*{message}"):
        ShrinkageBCF.load(saved)


def test_the_limit_on_size_holds_both_ways(models, saved, monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="would unpack to more"):
        ShrinkageBCF.load(saved)
    with pytest.raises(ValueError, match="too large to save"):
        models[""].save(saved)


@pytest.mark.parametrize(
    "damage",
    [
        lambda fit: fit.pop("posterior"),
        lambda fit: fit.update(x_encoder=fit["w_encoder"]),
        lambda fit: fit.update(group_labels=fit["group_labels"] * 2),
        lambda fit: fit["treatment"]["arms"].pop(),
        lambda fit: fit["family"].update(kind="probit", baseline=None),
        lambda fit: fit["posterior"]["basis"].update(kind="spline"),
        lambda fit: fit["family"].update(scale=0),
    ],
    ids=[
        "no posterior",
        "other columns",
        "more clusters",
        "fewer arms",
        "other family",
        "unknown kind",
        "no scale",
    ],
)
def test_parts_that_disagree_are_refused(saved, damage):
    state = archive.read_archive(saved)[1]
    damage(state["fit"]["model"])
    archive.write_archive(saved, state)
    with pytest.raises(ValueError, match=REFUSAL):
        ShrinkageBCF.load(saved)


@pytest.mark.parametrize("field", ["variable", "node", "level_set"])
def test_trees_that_point_out_of_bounds_are_refused(saved, field):
    state = archive.read_archive(saved)[1]
    state["fit"]["model"]["posterior"]["baseline"]["forest"]["splits"][field][0] = 120
    archive.write_archive(saved, state)
    with pytest.raises(ValueError, match=f"{REFUSAL}.*out of bounds"):
        ShrinkageBCF.load(saved)


@pytest.mark.parametrize(
    "change",
    [lambda a: a[:1], lambda a: a.astype(np.int8), lambda a: a * np.nan, lambda a: a[:, None]],
    ids=["one element", "integers", "not finite", "two axes"],
)
def test_impossible_leaves_are_refused_even_under_a_valid_digest(saved, change):
    state = archive.read_archive(saved)[1]
    splits = state["fit"]["model"]["posterior"]["effects"][0]["forest"]["splits"]
    splits["weight"] = change(splits["weight"])
    archive.write_archive(saved, state)
    with pytest.raises(ValueError, match=REFUSAL):
        ShrinkageBCF.load(saved)
