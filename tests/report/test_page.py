"""The report says what was found, stands alone, and keeps users' text as text."""

import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from dowhy_sbcf import FitWarning, interpret
from dowhy_sbcf._wording import number


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data


def test_it_leads_with_the_finding_and_is_reproducible(trial_model, trial, tmp_path, reloaded):
    model = reloaded(trial_model)
    first = interpret.report(model, trial.X, tmp_path / "a.html")
    lead, _ = Page(first).text.split("pass Y= and T=", 1)
    assert f"raises Y by {number(trial_model.ate(trial.X))}" in lead
    assert "probably differs between them, most clearly by age" in lead
    second = interpret.report(model, trial.X, str(tmp_path / "b.html"))
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.usefixtures("blank_images")
def test_a_fit_needs_none_of_its_data_passed_again(trial_model, trial, tmp_path):
    alone = interpret.report(trial_model, tmp_path / "a.html")
    assert "pass Y= and T=" not in Page(alone).text
    assert f"raises Y by {number(trial_model.ate(trial.X))}" in Page(alone).text
    rows = {"Y": trial.Y, "T": trial.T, "W": trial.W}
    with_rows = interpret.report(trial_model, trial.X, tmp_path / "b.html", **rows)
    assert alone.read_bytes() == with_rows.read_bytes()


def test_names_and_levels_stay_text(small, tmp_path):
    rng = np.random.default_rng(0)
    name, level = '"><script>alert(1)</script> $\\x{$ 年齢', "<iframe src=x>\x01&amp;"
    X = pd.DataFrame({name: rng.choice([level, "b", "c"], 300)})
    T = pd.Series(rng.choice(["<b>no", "<u>yes"], 300), name="</title><i>")
    Y = (3.0 * (T == "<u>yes") * (X[name] == level) + rng.normal(0, 0.3, 300)).rename("<em>")
    model = small(categories=["<b>no", "<u>yes"]).fit(Y, T, X=X)
    labels = {
        "rows": "<b>$x^{$",
        "money": "<i>$",
        "<em>": ("<u>$\\y{$", "<link>"),
        "<b>no": "<script>",
    }
    terms = {"cost": 1, "value": 2, "spend": 50, "labels": labels}
    page = Page(interpret.report(model, X, tmp_path / "page.html", **terms))
    assert not page.tags & {"script", "iframe", "b", "u", "i", "em", "link"}
    assert f"{name} is {level}" in page.text
    assert ("alt", f"The effect along {name}") in page.attributes
    sources = [value for key, value in page.attributes if key in ("src", "href")]
    assert len(sources) >= 5
    for source in sources:
        image = ElementTree.fromstring(base64.b64decode(source.split("base64,")[1]))
        assert not [element for element in image.iter() if element.tag.endswith("script")]
    assert "<script" not in interpret.subgroups(model, X)._repr_html_()


@pytest.mark.usefixtures("blank_images")
def test_a_doubtful_fit_is_flagged_at_the_top(small, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    T = X[:, 0] + 0.3 * rng.normal(size=400) > 0
    Y = rng.normal(size=400)
    with pytest.warns(FitWarning):
        # Each row comes twice, with opposite outcomes, so chance cannot pass for an effect.
        model = small().fit(np.r_[Y, -Y], np.r_[T, T], X=np.r_[X, X])
    text = Page(interpret.report(model, X, tmp_path / "p.html", lower_is_better=False)).text
    lead, rest = text.split("Methods and diagnostics")
    for words in ("no clear effect", "Do not rely on", "none like them", "Wait."):
        assert words in lead
    assert "Overlap is poor" in rest


def test_each_arm_of_a_binary_outcome_where_lower_is_better(small, tmp_path):
    rng = np.random.default_rng(0)
    T = pd.Series(rng.choice(["a", "b", "c"], 900), name="drug")
    died = pd.Series(rng.random(900) < T.map({"a": 0.5, "b": 0.1, "c": 0.9}), name="died")
    path = interpret.report(small().fit(died, T), path=tmp_path / "p.html", lower_is_better=True)
    text = Page(path).text
    assert re.search(r"drug = b lowers the chance that died is 1 by \d\d\.\d percentage p", text)
    assert "drug = c raises it" in text
    assert "Choose drug = b for all rows" in text
    assert "fewer cases of died" in text


@pytest.mark.usefixtures("blank_images")
def test_the_evidence_comes_last_and_randomisation_spares_the_confounding(trial_model, tmp_path):
    def page(**keywords):
        return Page(interpret.report(trial_model, tmp_path / "p.html", **keywords)).text

    plain, methods = page().split("Methods and diagnostics")
    assert "nothing unrecorded drives both T and Y" in plain
    assert f"explain {interpret.sensitivity(trial_model).robustness_value:.1%}" in methods
    assert "in 4 folds" in methods
    assert not re.search("confound|unrecorded", page(randomised=True))
    assert page(refit=False).count("refit=False") == 2


@pytest.mark.usefixtures("blank_images")
def test_rows_that_the_model_has_not_seen_are_judged_without_refits(small, trial, tmp_path):
    model = small().fit(trial.Y[:200], trial.T[:200], X=trial.X[:200])
    later = {"Y": trial.Y[200:], "T": trial.T[200:], "refit": False}
    text = Page(interpret.report(model, trial.X[200:], tmp_path / "p.html", **later)).text
    assert "Judged on 200 held-out rows" in text


@pytest.mark.usefixtures("blank_images")
def test_the_worst_remaining_imbalance_leads_its_table(small, tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2000, 9)), columns=[*"abcdefgh", "forgotten"])
    known = 0.45 * X.iloc[:, :8].sum(axis=1)
    T = rng.binomial(1, 1 / (1 + np.exp(-known - 0.3 * X["forgotten"])))
    model = small().fit(rng.normal(size=2000), T, X=X, propensity=1 / (1 + np.exp(-known)))
    assert interpret.diagnostics(model).balance.index[-1] == "forgotten"
    text = Page(interpret.report(model, X, tmp_path / "p.html")).text
    assert "Left after weighting\nforgotten" in text


def test_a_missing_path_or_folder_is_refused(trial_model, trial, tmp_path):
    with pytest.raises(TypeError, match="path must name a file"):
        interpret.report(trial_model, trial.X)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        interpret.report(trial_model, trial.X, tmp_path / "nowhere" / "page.html")


@pytest.mark.usefixtures("blank_images")
def test_differences_between_clusters_are_not_laid_on_a_covariate(small, tmp_path):
    rng = np.random.default_rng(0)
    village, X = np.arange(600) % 20, pd.DataFrame({"age": rng.normal(size=600)})
    T = rng.integers(0, 2, 600)
    Y = T * (village % 2) * 3 + rng.normal(size=600)
    model = small().fit(Y, T, X=X, groups=village)
    text = Page(interpret.report(model, X, tmp_path / "p.html", groups=village)).text
    assert "perhaps only between the groups that they come in" in text
    assert "20 clusters" in text
    assert "Age is" not in text
